"""Timing two things in turn, and what a benchmark reports."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np


class Options(NamedTuple):
    quick: bool
    data: Path | None


class Row(NamedTuple):
    """`ratio` must reach `target`, or with `at_most` stay under it."""

    work: str
    ours: str
    peer: str
    ratio: float
    target: float | None = None
    at_most: bool = False


def duration(seconds: float) -> str:
    scale, unit = next((pair for pair in ((1, "s"), (1e3, "ms"), (1e6, "us")) if seconds * pair[0] >= 1), (1e9, "ns"))
    return f"{seconds * scale:.3g} {unit}"


def race(
    ours: Callable[[int], object], peer: Callable[[int], object], rounds: int, at_least: float = 0.1
) -> tuple[float, float]:
    """Median seconds for each call, over rounds in which the two take turns. Each call gets the round's number."""

    def lap(work: Callable[[int], object], number: int) -> float:
        start, calls = time.perf_counter(), 0
        while calls == 0 or time.perf_counter() - start < at_least:
            work(number)
            calls += 1
        return (time.perf_counter() - start) / calls

    ours(0)  # Compiles.
    first, second = np.median([(lap(ours, number), lap(peer, number)) for number in range(rounds)], axis=0)
    return first, second


def faster(work: str, times: tuple[float, float], peer: str, target: float | None) -> Row:
    return Row(work, duration(times[0]), f"{duration(times[1])}, {peer}", times[1] / times[0], target)
