"""Measure each criterion's acceptance rate at a requested 1/500: pairs, n = 600, normal covariates."""

import sys

import numpy as np

import designs as d
from designs.draws import Candidates, Layout
from simstudy.metrics import mean


def criteria(width, rng):
    h, treated = rng.normal(size=(200, width)), np.arange(200) % 2
    pilot = d.pilot_beliefs(h.sum(axis=1) + rng.normal(size=200), treated, h)
    return {
        "Mahalanobis": (d.Mahalanobis(), 1000),
        "Propensity": (d.Propensity(), 1000),
        "Propensity, 4 splines": (d.Propensity(splines=4), 300),
        "LinearPropensity": (d.LinearPropensity(), 1000),
        "Density": (d.Density(), 200),
        "LinearDensity": (d.LinearDensity(), 1000),
        **({"ScoreBalance": (d.ScoreBalance(lambda x, b: np.tanh(x - b), [0.0] * width), 60)} if width < 5 else {}),
        "LinearScore": (d.LinearScore(lambda x, b: np.tanh(x - b), [0.0] * width), 1000),
        "Minimax, rectangle": (d.Minimax(d.Rectangle(0, 0.5)), 1000),
        "Minimax, ball": (d.Minimax(d.Ball(width**-0.5, 0.1)), 1000),
        "Minimax, pilot": (d.Minimax(pilot), 1000),
        "Custom": (d.Custom(lambda x: np.abs(x).max(axis=1), True), 300),
    }


if __name__ == "__main__":
    rng, layout = np.random.default_rng(0), Layout(np.arange(600) // 2, np.ones(300, np.int64), 0.5)
    for width in (4, 19):
        for name, (criterion, count) in list(criteria(width, rng).items())[: 1 if "--quick" in sys.argv else None]:
            drawers = [criterion.prepare(Candidates(rng.normal(size=(600, width)), layout)) for _ in range(20)]
            draws = mean(np.array([np.mean([draw(rng).draws for _ in range(count // 20)]) for draw in drawers]))
            print(f"{width} covariates, {name}: 1 in {draws.value:.0f} ({draws.mcse:.0f})", flush=True)
