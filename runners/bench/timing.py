"""Timing two things in turn, and what a benchmark reports."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

Work = Callable[[int], object]  # It is given the number of the round.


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


class Times(NamedTuple):
    """In seconds."""

    ours: float
    peer: float


def duration(seconds: float) -> str:
    if seconds >= 1000:
        return f"{seconds:,.0f} s"
    for unit, scale in (("s", 1), ("ms", 1e3), ("us", 1e6)):
        if seconds * scale >= 1:
            return f"{seconds * scale:.3g} {unit}"
    return f"{seconds * 1e9:.3g} ns"


def race(ours: Work, peer: Work, rounds: int, at_least: float = 0.1) -> Times:
    """The median time of a call, over rounds in which the two take turns for `at_least` seconds each."""

    def lap(work: Work, number: int) -> float:
        start = time.perf_counter()
        calls = 0
        while calls == 0 or time.perf_counter() - start < at_least:
            work(number)
            calls += 1
        return (time.perf_counter() - start) / calls

    ours(0)  # Compiles.
    laps = [(lap(ours, number), lap(peer, number)) for number in range(rounds)]
    return Times(*np.median(laps, axis=0))


def faster(work: str, times: Times, peer: str, target: float | None) -> Row:
    """The ratio is how many times as fast as the peer we are."""
    return Row(work, duration(times.ours), f"{duration(times.peer)}, {peer}", times.peer / times.ours, target)


def longer(work: str, times: Times, peer: str, limit: float | None = None) -> Row:
    """The ratio is how many times as long as the peer we take."""
    ratio = times.ours / times.peer
    return Row(work, duration(times.ours), f"{duration(times.peer)}, {peer}", ratio, limit, at_most=True)
