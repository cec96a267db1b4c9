"""Measure each criterion's acceptance rate at a requested 1/500: pairs, n = 600, normal covariates."""

import sys

import numpy as np

import designs as d
from designs.draws import Candidates, Layout
from simstudy.measurement import mean


def criteria(width, rng):
    h, treated = rng.normal(size=(200, width)), np.arange(200) % 2
    pilot = d.pilot_beliefs(h.sum(axis=1) + rng.normal(size=200), treated, h)
    return {
        "Mahalanobis": (d.Mahalanobis(), 400),
        "Propensity": (d.Propensity(), 400),
        "Propensity, 4 splines": (d.Propensity(splines=4), 100),
        "LinearPropensity": (d.LinearPropensity(), 400),
        "Density": (d.Density(), 100),
        "LinearDensity": (d.LinearDensity(), 400),
        "LinearScore": (d.LinearScore(lambda x, b: np.tanh(x - b), [0.0] * width), 400),
        "Minimax, rectangle": (d.Minimax(d.Rectangle(0, 0.5)), 400),
        "Minimax, ball": (d.Minimax(d.Ball(width**-0.5, 0.1)), 400),
        "Minimax, pilot": (d.Minimax(pilot), 400),
        "Custom": (d.Custom(lambda x: np.abs(x).max(axis=1), True), 200),
    }


def measure(name, criterion, count, width):
    rng, layout = np.random.default_rng(width), Layout(np.arange(600) // 2, np.ones(300, np.int64), 0.5)
    drawers = [criterion.prepare(Candidates(rng.normal(size=(600, width)), layout)) for _ in range(20)]
    draws = mean(np.array([np.mean([draw(rng).draws for _ in range(count // 20)]) for draw in drawers]))
    print(f"{width} covariates, {name}: 1 in {draws.value:.0f} ({draws.mcse:.0f})", flush=True)


if __name__ == "__main__":
    cases = [(name, *case, w) for w in (4, 19) for name, case in criteria(w, np.random.default_rng(0)).items()]
    cases.append(("ScoreBalance", d.ScoreBalance(lambda x, b: np.tanh(x - b), [0.0]), 60, 1))  # Two fits a draw: slow.
    for case in cases[: 1 if "--quick" in sys.argv else None]:
        measure(*case)
