"""Completed frames made elsewhere, checked against their data and stored as imputed cells."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from mibridge import __version__
from mibridge.arrays import Floats
from mibridge.bridge.encode import as_floats, content_of
from mibridge.data.columns import Column, Kind, read_column
from mibridge.data.dataset import Dataset, check_frame
from mibridge.errors import InputError, counted, listing
from mibridge.imputers.imputations import Imputations
from mibridge.imputers.protocol import Cells, Remarks

# Files round numbers: Stata's default float keeps about seven digits.
_SAME_NUMBER = 1e-6


def read_frames(frames: Iterable[pd.DataFrame], data: pd.DataFrame) -> Imputations:
    if isinstance(frames, pd.DataFrame) or not isinstance(frames, Iterable):
        raise InputError("frames must be a list of completed DataFrames.")
    dataset = Dataset.from_frame(data)
    gaps = {j: np.flatnonzero(column) for j, column in enumerate(dataset.missing.T) if column.any()}
    drawn: dict[int, list[Floats]] = {j: [] for j in gaps}
    m = 0
    for m, frame in enumerate(frames, 1):
        values = completed_values(frame, dataset, f"frames[{m - 1}]")
        for j, rows in gaps.items():
            drawn[j].append(values[rows, j])
    if m == 0:
        raise InputError("frames is empty.")
    cells = {j: Cells(rows, np.array(drawn[j])) for j, rows in gaps.items()}
    remarks = Remarks()
    for j, cell in cells.items():
        if left := int(np.isnan(cell.values).any(axis=0).sum()):
            remarks.warn(
                f"Left missing in {dataset.names([j])} ({counted(left, 'cell')}): the frames do "
                "not fill them."
            )
    info = dict.fromkeys(("imputer", "seed", "parallel", "proper", "columns"))
    known = {"options": {}, "m": m, "versions": {"mibridge": __version__}}
    cells = {j: cell for j, cell in cells.items() if not np.isnan(cell.values).all()}
    remarks.give_warnings()
    return Imputations._from_cells(
        data,
        dataset.columns,
        cells,
        m,
        info | known | {"events": [], "convergence": []},
        remarks.notes,
    )


def completed_values(frame: pd.DataFrame, data: Dataset, name: str) -> Floats:
    """A completed frame in the data's own codes. Its observed cells must be the data's."""
    check_frame(frame, name)
    labels = data.labels(range(len(data.columns)))
    if odd := [x for x in labels if x not in frame.columns] + [x for x in frame if x not in labels]:
        raise InputError(f"{name} and the data must have the same columns: see {listing(odd)}.")
    if len(frame) != len(data):
        raise InputError(f"{name} has {counted(len(frame), 'row')}, and the data {len(data):,}.")
    values = np.empty(data.values.shape)
    for j, column in enumerate(data.columns):
        series, seen = frame[column.label], ~data.missing[:, j]
        values[:, j] = in_codes(series, column, name)
        slack = _SAME_NUMBER if column.kind is Kind.NUMERIC else 0
        changed = seen & ~np.isclose(values[:, j], data.values[:, j], rtol=slack, atol=0)
        if changed.any():
            raise InputError(
                f"{name} differs from the data in an observed cell: column {column.label!r}, row "
                f"{listing(frame.index[changed][:1])}. The rows must be in the same order."
            )
        if column.kind is Kind.DATE and not np.isnan(values[~seen, j]).all():
            raise InputError(f"{name} imputes dates in {column.label!r}; convert them to numbers.")
    return values


def in_codes(series: pd.Series, column: Column, name: str) -> Floats:
    if column.levels is None:
        if column.kind is not Kind.DATE and content_of(series) not in ("float", "integer", "empty"):
            raise InputError(f"Column {column.label!r} is numeric in the data but not in {name}.")
        return read_column(column.label, series)[1]
    if column.kind is Kind.BOOLEAN and content_of(series) in ("float", "integer"):
        series, column = pd.Series(as_floats(series)), replace(column, levels=(0.0, 1.0))
    levels, cells = pd.Index(column.levels, dtype=object), series.astype(object)
    try:
        codes = levels.get_indexer(cells)
    except TypeError:  # lists and dicts, whose levels are their reprs
        codes = levels.get_indexer(cells.map(repr))
    strangers = cells[(codes < 0) & series.notna().to_numpy()]
    if len(strangers):
        raise InputError(
            f"{name} has {listing(strangers.unique(), 3)} in column {column.label!r}, which the "
            "data do not have as a level."
        )
    return np.where(codes < 0, np.nan, codes)
