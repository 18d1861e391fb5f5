"""Recognise several imputations stacked in one table."""

from __future__ import annotations

import pandas as pd

# The column that numbers the imputations; then the one that numbers the rows, and others to drop.
LAYOUTS = {
    ".imp": (".id",),  # mice
    "_mi_m": ("_mi_id", "_mi_miss"),  # Stata's flong and mlong
    "_mj": ("_mi",),  # Stata's ice
    "Imputation_": (),  # SPSS
    "_Imputation_": (),  # SAS
    "imp": (),  # Amelia
}


def numbering_column(frame: pd.DataFrame) -> str | None:
    labels = list(frame.columns)
    name = next((name for name in LAYOUTS if labels.count(name) == 1), None)
    # An ordinary variable may be called imp too.
    return None if name == "imp" and not _numbers_repeats(frame, name) else name


def is_stack_of_several(frame: pd.DataFrame) -> bool:
    name = numbering_column(frame)
    return name is not None and frame[name].astype(str).nunique() > 1


def _numbers_repeats(frame: pd.DataFrame, name: str) -> bool:
    numbers = frame[name]
    if numbers.dtype.kind not in "iuf" or numbers.hasnans:
        return False
    counts = numbers.value_counts().sort_index()
    if len(counts) < 2:
        return True
    if counts.min() < 2 or not (numbers.is_monotonic_increasing or counts.nunique() == 1):
        return False
    first, second = (
        frame[numbers == number].drop(columns=name).head(counts.iloc[:2].min())
        for number in counts.index[:2]
    )
    agree = first.astype(str).to_numpy() == second.astype(str).to_numpy()
    return bool(agree.size and (agree | first.isna().to_numpy()).mean() > 0.5)
