"""Timing, peak memory and plain R, for the benchmarks."""

from __future__ import annotations

import subprocess
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Ratio:
    """``value`` must be at least ``target`` or, with ``at_most``, no more than it."""

    what: str
    value: float
    target: float | None
    detail: str
    at_most: bool = False

    def __str__(self) -> str:
        goal = verdict = ""
        if self.target is not None:
            met = self.value <= self.target if self.at_most else self.value >= self.target
            goal, verdict = (
                f"{'<=' if self.at_most else '>='} {self.target:g}",
                "ok" if met else "MISSED",
            )
        return f"{self.what:<70}{self.value:>8.3g}  {goal:<8}{verdict:<7}{self.detail}"


def seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The least of several runs, since other load only ever adds time."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return min(times)


def peak_megabytes(work: Callable[[], object]) -> float:
    """The most that Python and numpy held at once, beyond what they held before."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def plain_r(job: str, frame: pd.DataFrame, *arguments: object) -> list[float]:
    """The numbers that a function of peers.R prints, run by Rscript on ``frame``."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "data.csv"
        frame.to_csv(path, index=False, float_format="%.17g")
        command = ["Rscript", Path(__file__).with_name("peers.R"), job, path, *map(str, arguments)]
        output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    return [float(word) for word in output.splitlines()[-1].split()]


def against(what: str, work: Callable[[], object], theirs: float, target: float | None) -> Ratio:
    """How many times faster ``work`` is than a peer that took ``theirs`` seconds."""
    ours = seconds(work)
    detail = f"{ours:.3g} s against {theirs:.3g} s; peak {peak_megabytes(work):.0f} MB"
    return Ratio(what, theirs / ours, target, detail)


def correlated_frame(n: int, p: int, rate: float, seed: int = 0) -> pd.DataFrame:
    """Normal columns x1, x2, ... with correlation 0.3, missing completely at random."""
    rng = np.random.default_rng(seed)
    values = np.sqrt(0.7) * rng.standard_normal((n, p)) + np.sqrt(0.3) * rng.standard_normal((n, 1))
    gaps = rng.random((n, p)) < rate
    values[gaps & ~gaps.all(axis=1, keepdims=True)] = np.nan
    return pd.DataFrame(values, columns=[f"x{j + 1}" for j in range(p)])
