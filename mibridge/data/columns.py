"""What kind of variable a column is, and its values as numbers."""

from __future__ import annotations

import re
from collections.abc import Hashable
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

import numpy as np
import pandas as pd

from mibridge.arrays import Floats
from mibridge.bridge.encode import LARGEST_EXACT_DOUBLE, as_floats, content_of, encode_column
from mibridge.bridge.values import plain_nan
from mibridge.errors import InputError

MOST_STRING_CATEGORIES = 25
_FEWEST_ROWS_TO_SPOT_AN_IDENTIFIER = 8
_NAMED_LIKE_AN_IDENTIFIER = re.compile(r"(?:^|[^A-Za-z])(?i:id)$|[a-z](?:Id|ID)$|^(?i:id)[_. ]")


class Kind(StrEnum):
    NUMERIC = "numeric"
    BOOLEAN = "boolean"
    NOMINAL = "nominal"
    ORDINAL = "ordinal"
    IDENTIFIER = "identifier"
    TEXT = "text"
    DATE = "date"


@dataclass(frozen=True)
class Column:
    """``levels`` is what the codes stand for, or None where the values are quantities."""

    label: Hashable
    kind: Kind
    levels: tuple[Any, ...] | None = None

    @property
    def is_categorical(self) -> bool:
        return self.kind in (Kind.BOOLEAN, Kind.NOMINAL, Kind.ORDINAL)

    @property
    def is_carried(self) -> bool:
        """Whether imputers pass it through untouched unless an option gives it a role."""
        return self.kind in (Kind.IDENTIFIER, Kind.TEXT, Kind.DATE)


def read_column(label: Hashable, series: pd.Series) -> tuple[Column, Floats]:
    """The column's kind, and its values or level codes as floats with NaN for missing."""
    content = content_of(series)
    if content == "category":
        return _read_categories(label, series)
    if content == "boolean":
        return Column(label, Kind.BOOLEAN, (False, True)), as_floats(series)
    if content in ("date", "datetime", "timedelta"):
        return Column(label, Kind.DATE), plain_nan(encode_column(series).data)
    if content not in ("float", "integer", "empty"):
        return _read_text(label, series, may_be_categories=content == "string")
    values = as_floats(series)
    if np.isinf(values).any():
        row = series.index[np.isinf(values)][:1].tolist()[0]
        raise InputError(
            f"Column {label!r} is infinite in row {row!r}. Replace infinities with numbers, or "
            "with NaN if they stand for missing values."
        )
    if content == "integer" and (np.abs(values) >= LARGEST_EXACT_DOUBLE).any():
        levels, codes = _factorize(series)
        return Column(label, Kind.IDENTIFIER, levels), codes
    named_so = content == "integer" and _NAMED_LIKE_AN_IDENTIFIER.search(str(label))
    return Column(
        label, Kind.IDENTIFIER if named_so and _one_a_row(values) else Kind.NUMERIC
    ), values


def _read_categories(label: Hashable, series: pd.Series) -> tuple[Column, Floats]:
    codes = series.cat.codes.to_numpy()
    values = np.where(codes < 0, np.nan, codes)
    kind = Kind.ORDINAL if series.cat.ordered else Kind.NOMINAL
    kind = Kind.IDENTIFIER if _one_a_row(values) else kind
    return Column(label, kind, tuple(series.cat.categories)), values


def _read_text(
    label: Hashable, series: pd.Series, may_be_categories: bool
) -> tuple[Column, Floats]:
    levels, codes = _factorize(series)
    most = min(MOST_STRING_CATEGORIES, max(2, np.isfinite(codes).sum() / 2))
    if may_be_categories and len(levels) <= most:
        return Column(label, Kind.NOMINAL, levels), codes
    return Column(label, Kind.IDENTIFIER if _one_a_row(codes) else Kind.TEXT, levels), codes


def _factorize(series: pd.Series) -> tuple[tuple[Any, ...], Floats]:
    try:
        codes, levels = pd.factorize(series, sort=True)
    except TypeError:  # lists, dicts, or values with no order among them
        codes, levels = pd.factorize(series.map(repr).where(series.notna()), sort=True)
    return tuple(levels), np.where(codes < 0, np.nan, codes)


def _one_a_row(values: Floats) -> bool:
    if len(values) < _FEWEST_ROWS_TO_SPOT_AN_IDENTIFIER or np.isnan(values).any():
        return False
    return len(pd.unique(values)) == len(values)
