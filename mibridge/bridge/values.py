"""An R object as plain buffers, so that it can be built without R and sent to another process."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

NA_INTEGER = np.iinfo(np.int32).min
NA_INTEGER64 = np.iinfo(np.int64).min
# R's NA is one particular NaN.
NA_REAL_BITS = 0x7FF80000000007A2


@dataclass(frozen=True, eq=False)
class RValue:
    """``data`` is an array (double, integer, logical) or a list (character, list).

    Any other ``kind`` names an R type that we do not convert, and has no data.
    """

    kind: str
    data: Any
    attributes: dict[str, RValue] = field(default_factory=dict)

    def strings(self, attribute: str) -> list[str]:
        found = self.attributes.get(attribute)
        return list(found.data) if found is not None and found.kind == "character" else []

    def parts(self) -> dict[str, RValue]:
        """A named list's items."""
        return dict(zip(self.strings("names"), self.data or (), strict=True))

    def inherits(self, r_class: str) -> bool:
        return r_class in self.strings("class")

    def with_attributes(self, attributes: Mapping[str, Any]) -> RValue:
        added = {name: from_python(value) for name, value in attributes.items()}
        return RValue(self.kind, self.data, self.attributes | added)


NULL = RValue("NULL", None)


def doubles(values: Any) -> RValue:
    data = np.array(values, dtype=np.float64)
    data.view(np.uint64)[np.isnan(data)] = NA_REAL_BITS
    return RValue("double", data)


def integers(values: Any, missing: Any = False, kind: str = "integer") -> RValue:
    return RValue(kind, np.where(missing, NA_INTEGER, values).astype(np.int32))


def factor(codes: Any, levels: Sequence[str], ordered: bool) -> RValue:
    """``codes`` count from 0, with -1 for missing."""
    r_class = ["ordered", "factor"] if ordered else ["factor"]
    attributes = {"levels": RValue("character", list(levels)), "class": r_class}
    return integers(codes.astype(np.int32) + 1, codes < 0).with_attributes(attributes)


def data_frame(names: Sequence[str], columns: Sequence[RValue], n_rows: int) -> RValue:
    automatic_row_names = integers([NA_INTEGER, -n_rows] if n_rows else [])
    attributes = {
        "names": RValue("character", list(names)),
        "class": "data.frame",
        "row.names": automatic_row_names,
    }
    return RValue("list", list(columns)).with_attributes(attributes)


def from_python(value: Any) -> RValue:
    """Options as R wants them: a dict is a named list, and like scalars make a vector."""
    if isinstance(value, RValue):
        return value
    if value is None:
        return NULL
    if isinstance(value, Mapping):
        items = RValue("list", [from_python(item) for item in value.values()])
        return items.with_attributes({"names": RValue("character", list(value))})
    if isinstance(value, str):
        return RValue("character", [value])
    if isinstance(value, list | tuple):
        if value and all(isinstance(item, str) for item in value):
            return RValue("character", list(value))
        if not value or any(isinstance(item, str) or not np.isscalar(item) for item in value):
            return RValue("list", [from_python(item) for item in value])
    return _from_array(np.asarray(value))


def _from_array(array: np.ndarray) -> RValue:
    flat = array.ravel(order="F")
    vector = integers(flat, kind="logical") if array.dtype == bool else doubles(flat)
    return vector.with_attributes({"dim": integers(array.shape)}) if array.ndim > 1 else vector


def to_python(value: RValue) -> Any:
    """An engine's reply as dicts, lists of strings and arrays. R has no scalars, so none come."""
    if value.kind == "list":
        items = [to_python(item) for item in value.data]
        names = value.strings("names")
        return dict(zip(names, items, strict=True)) if "names" in value.attributes else items
    if value.kind not in ("double", "integer", "logical"):
        return value.data
    data = value.data
    if value.kind != "double" and (data == NA_INTEGER).any():
        data = np.where(data == NA_INTEGER, np.nan, data)
    elif value.kind == "logical":
        data = data.astype(bool)
    elif value.kind == "double":
        data = plain_nan(data)
    if "dim" in value.attributes:
        return data.reshape(value.attributes["dim"].data, order="F")
    return data


def plain_nan(data: np.ndarray) -> np.ndarray:
    """R's own NA is a signalling NaN, on which numpy's arithmetic warns."""
    return np.where(np.isnan(data), np.nan, data)
