"""Value labels to categories."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Mapping
from typing import Any

import pandas as pd

from mibridge.data.files.codes import is_code, without_codes
from mibridge.data.files.request import Request

# SPSS labels the 0 of this column, which numbers the imputations.
_IMPUTATION_NUMBER = "Imputation_"


def with_labels(
    name: Hashable, series: pd.Series, labels: Mapping[Any, str], ordered: bool, request: Request
) -> pd.Series:
    """Categories in code order, if every value has a label. Otherwise the codes themselves."""
    if not labels or name == _IMPUTATION_NUMBER:
        return series
    if declared := request.missing_codes(name):
        dropped = is_code(pd.Series(list(labels)), declared)
        dropped = dropped | is_code(pd.Series(list(labels.values())), declared)
        gone = [code for code, drop in zip(labels, dropped, strict=True) if drop]
        series = without_codes(series, [*declared, *gone])
        labels = {code: label for code, label in labels.items() if code not in gone}
    present = set(series.dropna().unique())
    if not present <= labels.keys() or not labels:
        if used := sorted(present & labels.keys()):
            shown = ", ".join(f"{_code_text(code)} = {labels[code]!r}" for code in used[:10])
            request.note(
                f"Column {name!r} keeps its codes, because only some have labels: {shown}. If "
                "one of those means missing, list it in missing=.",
                warn=True,
            )
        return series
    codes, uses = sorted(labels), Counter(labels.values())
    levels = [
        labels[code]
        if labels[code] and uses[labels[code]] == 1
        else f"{labels[code]} ({_code_text(code)})".strip()
        for code in codes
    ]
    positions = series.astype(object).map({code: k for k, code in enumerate(codes)})
    positions = positions.astype(float).fillna(-1).to_numpy(int)
    return pd.Series(pd.Categorical.from_codes(positions, levels, ordered), index=series.index)


def _code_text(code: Any) -> str:
    return str(code).removesuffix(".0")
