"""What the replications share: their options, and a table of published figures beside ours."""

from __future__ import annotations

import argparse
import math
import re
import zlib
from collections.abc import Callable, Mapping
from pathlib import Path

import pandas as pd

import mibridge as mi

Study = Callable[[int], Mapping[str, float]]
# A published figure, alone or with its own standard error. None where there is none.
Published = float | tuple[float, float] | None


def parser(description: str | None) -> argparse.ArgumentParser:
    options = argparse.ArgumentParser(description=description)
    options.add_argument("studies", nargs="*", help="the studies to run (default: all)")
    options.add_argument("--share", type=float, default=1.0, help="of the published repetitions")
    options.add_argument("--most", type=int, help="repetitions at most, in any one study")
    options.add_argument("--checkpoints", type=Path, help="a folder from which to resume")
    options.add_argument("--workers", type=int, help="processes to use; 0 for none")
    return options


class Replication:
    def __init__(self, options: argparse.Namespace) -> None:
        self.options = options

    def run(self, studies: Mapping[str, Callable[[Replication], None]]) -> None:
        if unknown := set(self.options.studies) - set(studies):
            raise SystemExit(f"Unknown study {unknown.pop()!r}. Choose from: {', '.join(studies)}")
        for name in self.options.studies or studies:
            print(f"\n### {(studies[name].__doc__ or name).splitlines()[0]}\n")
            print("| Design | Quantity | Published | Ours | MC error | Runs | Gap |")
            print("|---|---|--:|--:|--:|--:|--:|")
            studies[name](self)

    def simulate(self, design: str, study: Study, repetitions: int) -> pd.DataFrame:
        """A row for each repetition that finished. The seed follows from the design's name."""
        options, checkpoint = self.options, None
        repetitions = max(2, min(round(repetitions * options.share), options.most or repetitions))
        if options.checkpoints:
            options.checkpoints.mkdir(parents=True, exist_ok=True)
            checkpoint = options.checkpoints / (re.sub(r"\W+", "-", design) + ".jsonl")
        parallel = True if options.workers is None else options.workers or False
        seed = zlib.crc32(design.encode()) % 2**31
        result = mi.simulate(
            study, repetitions, seed=seed, parallel=parallel, checkpoint=checkpoint
        )
        if len(result.failures):
            print(
                f"| {design} | *failed repetitions* | | {len(result.failures)} | | {repetitions} | "
                "|"
            )
        return result.repetitions.to_pandas().drop(columns=["repetition", "seed"])

    def compare(
        self, design: str, study: Study, repetitions: int, published: Mapping[str, Published]
    ) -> pd.DataFrame:
        """Print the mean of each quantity in ``published``."""
        runs = self.simulate(design, study, repetitions)
        for quantity, figure in published.items():
            values = runs[quantity].dropna()
            report(design, quantity, figure, values.mean(), values.sem(), len(values))
        return runs


def rate(figure: float, repetitions: int) -> tuple[float, float]:
    """A published proportion with its binomial standard error."""
    return figure, math.sqrt(figure * (1 - figure) / repetitions)


def report(
    design: str, quantity: str, published: Published, ours: float, error: float, runs: int
) -> None:
    """The gap is in standard errors of the difference, and bold beyond three."""
    figure, their_error = published if isinstance(published, tuple) else (published, 0.0)
    gap = ""
    if figure is not None and (both := math.hypot(error, their_error)) > 0:
        z = (ours - figure) / both
        gap = f"**{z:+.1f}**" if abs(z) > 3 else f"{z:+.1f}"
    shown = "" if figure is None else f"{figure:.4g}"
    print(
        f"| {design} | {quantity} | {shown} | {ours:.4g} | {error:.2g} | {runs} | {gap} |",
        flush=True,
    )
