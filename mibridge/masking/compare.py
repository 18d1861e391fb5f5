"""Rank imputers by how well they draw observed cells that were hidden from them."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mibridge.arguments import child_seeds, one_of, seed_or_drawn, whole_number
from mibridge.arrays import Integers
from mibridge.data.dataset import Dataset
from mibridge.errors import FitError, InputError, counted
from mibridge.imputers.choice import named_imputers
from mibridge.imputers.protocol import Engine, Remarks
from mibridge.masking import scores, table
from mibridge.masking.cells import Scheme, assign_folds
from mibridge.masking.folds import CellScores, Rules, score_fold
from mibridge.masking.summary import CRITERIA, charge_for_undrawn_cells, summarise
from mibridge.masking.table import ImputerRanking
from mibridge.tasks import Parallel, Runner

_FOLDS, _TASKS, _SAMPLE, _SUMMARY = range(4)  # what a stream of random numbers is for


def compare_imputers(
    data: pd.DataFrame,
    imputers: Any = None,
    *,
    folds: int = 5,
    draws: int = 20,
    masking: str | int = "one",
    estimator: str = "fair",
    columns: Any = None,
    by: str = "mooen",
    seed: int | None = None,
    parallel: Parallel = True,
    loss: str = "squared",
    distance: str = "kolmogorov",
    repeats: int = 1,
    max_subsets: int = 30,
    max_cells: int | None = 200_000,
    timeout: float | None = None,
    progress: bool | None = None,
) -> ImputerRanking:
    """Rank imputers by cross-fitted masking scores. Smaller is better.

    Each imputer is trained on all folds but one. In that fold, observed cells are hidden and drawn
    ``draws`` times given the rest of their row. ``moo`` measures prediction, ``moort`` calibration,
    and ``mooen`` both. ``imputers`` is a list or a dict, by default Amelia, mice and Gaussian-MMG.
    """
    by, seed = one_of("by", by, CRITERIA), seed_or_drawn(seed)
    distance = one_of("distance", distance, scores.DISTANCES)
    runner = Runner(parallel, timeout, progress)
    dataset = Dataset.from_frame(data)
    if len(dataset) < 2:
        raise InputError("data has one row, which cannot be split into folds.")
    folds = whole_number("folds", folds, 2, len(dataset))
    remarks = Remarks()
    engines = {name: spec._bind(dataset) for name, spec in named_imputers(imputers).items()}
    scorable = _columns_to_score(dataset, engines, columns, remarks)
    usable = [
        j for j, column in enumerate(dataset.columns) if not column.is_carried or j in scorable
    ]
    rules = Rules(
        Scheme.read(masking, whole_number("max_subsets", max_subsets, 1), dataset, usable),
        np.isin(np.arange(len(dataset.columns)), scorable),
        _units(dataset, scorable),
        whole_number("draws", draws, 2),
        one_of("estimator", estimator, ("fair", "paper")),
        one_of("loss", loss, scores.LOSSES),
    )
    rows = _rows_to_score(dataset, rules, max_cells, seed, remarks)
    repeats = whole_number("repeats", repeats, 1)
    results, failures = _cross_fit(dataset, engines, rules, rows, folds, repeats, seed, runner)
    for rivals in zip(*results.values(), strict=True):
        charge_for_undrawn_cells(list(rivals))

    (summary_seed,) = child_seeds(seed, 1, _SUMMARY)

    def summaries(column: int | None) -> dict[str, table.Summary]:
        return {x: summarise(runs, distance, summary_seed, column) for x, runs in results.items()}

    proper = {name: engine.proper for name, engine in engines.items()}
    frame = table.overall_frame(summaries(None), failures, proper, by)
    by_variable = table.by_variable_table(
        {dataset.columns[j].label: summaries(j) for j in scorable}, by
    )
    _remark_on_imputers(dataset, engines, results, failures, remarks)
    remarks.give_warnings()
    title = f"Imputers by {by} (smaller is better): {folds} folds, {rules.draws} draws, seed {seed}"
    notes = [*table.tie_notes(frame, by), *remarks.notes]
    return ImputerRanking(frame, title, notes, by_variable=by_variable, seed=seed)


def _columns_to_score(
    data: Dataset, engines: dict[str, Engine], columns: Any, remarks: Remarks
) -> list[int]:
    """By default, what every imputer can draw, and whatever has gaps that some imputer can fill."""
    by_some = {j for engine in engines.values() for j in engine.fills if data.varies[j]}
    if columns is not None:
        chosen = data.positions(columns, "columns")
        if not chosen:
            raise InputError("columns is empty.")
        if unusable := [j for j in chosen if j not in by_some]:
            raise InputError(
                f"columns names {data.names(unusable)}, which no imputer here can draw."
            )
        return sorted(chosen)
    by_all = by_some.intersection(*(engine.fills for engine in engines.values()))
    chosen = sorted(j for j in by_some if j in by_all or data.missing[:, j].any())
    if not chosen:
        raise InputError("No column can be scored: none varies and can be drawn by the imputers.")
    if left_out := sorted(by_some.difference(chosen)):
        remarks.note(
            f"Not scored, being complete and not drawn by every imputer: {data.names(left_out)}."
        )
    return chosen


def _units(data: Dataset, scorable: list[int]) -> np.ndarray:
    units = np.full(len(data.columns), np.nan)
    for j in scorable:
        if data.columns[j].levels is None:
            units[j] = data.observed(j).std(ddof=1)
    return units


def _rows_to_score(
    data: Dataset, rules: Rules, max_cells: int | None, seed: int, remarks: Remarks
) -> Integers:
    counts = (~data.missing & rules.scorable).sum(axis=1)
    if rules.scheme.samples_subsets(int(counts.max())):
        remarks.note(
            f"Rows with more than {rules.scheme.most_subsets} subsets to mask were scored on a "
            "weighted sample of that many (max_subsets)."
        )
    copies = np.array([rules.scheme.copies_a_row(count) for count in range(counts.max() + 1)])
    total = int(copies[counts].sum())
    if max_cells is None or total <= whole_number("max_cells", max_cells, 1):
        return data.rows
    size = max(2, int(len(data) * max_cells / total))
    remarks.note(
        f"Scored on a random sample of {size:,} of the {len(data):,} rows, about {max_cells:,} "
        "masked cells (max_cells). Training used all the rows outside each fold."
    )
    rng = np.random.default_rng(child_seeds(seed, 1, _SAMPLE))
    return np.sort(rng.choice(len(data), size, replace=False))


def _cross_fit(
    data: Dataset,
    engines: dict[str, Engine],
    rules: Rules,
    rows: Integers,
    folds: int,
    repeats: int,
    seed: int,
    runner: Runner,
) -> tuple[dict[str, list[CellScores]], dict[str, str]]:
    """Each imputer's scores for ``rows`` in each repeat, and the reasons of those that failed."""
    places, tasks = [], []
    for repeat, folds_seed in enumerate(child_seeds(seed, repeats, _FOLDS)):
        fold_of = assign_folds(len(data), folds, folds_seed)
        for fold, task_seed in enumerate(child_seeds(seed, folds, _TASKS, repeat)):
            held_out = np.flatnonzero(fold_of[rows] == fold)
            for name, engine in engines.items() if len(held_out) else ():
                places.append((name, repeat, held_out))
                arguments = (engine, data, fold_of == fold, rows[held_out], rules, task_seed)
                tasks.append(partial(score_fold, *arguments))
    shape = (len(rows), len(data.columns))
    results = {name: [CellScores.empty(shape) for _ in range(repeats)] for name in engines}
    failures: dict[str, str] = {}
    for (name, repeat, held_out), part in zip(places, runner.run(tasks, "Masking"), strict=True):
        if isinstance(part, str):
            failures.setdefault(name, part)
        else:
            results[name][repeat].put(held_out, part)
    for name, runs in results.items():
        if all((run.undrawn == (run.weight > 0)).all() for run in runs):
            failures.setdefault(name, "It drew none of the masked cells.")
    if len(failures) == len(engines):
        reasons = " ".join(f"{name}: {reason}" for name, reason in failures.items())
        raise FitError(f"No imputer could be scored. {reasons}")
    return {name: runs for name, runs in results.items() if name not in failures}, failures


def _remark_on_imputers(
    data: Dataset,
    engines: dict[str, Engine],
    results: dict[str, list[CellScores]],
    failures: dict[str, str],
    remarks: Remarks,
) -> None:
    for name, reason in failures.items():
        remarks.warn(f"{name} failed and is not ranked. {reason}")
    speakers: dict[str, list[str]] = {}
    for name, runs in results.items():
        undrawn = np.any([run.undrawn for run in runs], axis=0)
        if undrawn.any():
            remarks.note(
                f"{name} did not draw {counted(undrawn.sum(), 'masked cell')} of "
                f"{data.names(np.flatnonzero(undrawn.any(axis=0)))}. Each was charged the worst "
                "loss of any imputer or of a random value of its column."
            )
        said = engines[name].remarks.notes + [note for run in runs for note in run.remarks.notes]
        for note in dict.fromkeys(said):
            speakers.setdefault(note, []).append(name)
    for note, names in speakers.items():
        remarks.note(f"{', '.join(names)}: {note}")
