"""The completed data sets."""

from __future__ import annotations

import copy
import html
import operator
from collections.abc import Iterable, Sequence
from typing import Any, overload

import numpy as np
import pandas as pd

from mibridge.data.columns import Column
from mibridge.errors import InputError, counted
from mibridge.imputers.filling import completed_dtype, filled
from mibridge.imputers.protocol import Cells
from mibridge.tables import Frozen, note_line


class Imputations(Frozen, Sequence[pd.DataFrame]):
    """A sequence of m completed frames, each built when it is asked for.

    The data are held once and the imputed cells m times. ``notes`` holds the caveats.
    """

    notes: tuple[str, ...]
    _data: pd.DataFrame
    _columns: tuple[Column, ...]
    _cells: dict[int, Cells]
    _dtypes: dict[int, Any]
    _m: int
    _info: dict[str, Any]

    def __init__(self, *arguments: object, **options: object) -> None:
        raise InputError("Imputations come from impute() or Imputations.from_frames().")

    @classmethod
    def _from_cells(
        cls,
        data: pd.DataFrame,
        columns: tuple[Column, ...],
        cells: dict[int, Cells],
        m: int,
        info: dict[str, Any],
        notes: Iterable[str],
    ) -> Imputations:
        self = cls.__new__(cls)
        dtypes = {j: completed_dtype(data.dtypes.iloc[j], cell.values) for j, cell in cells.items()}
        for j, cell in cells.items():
            # Models read these numbers directly, and must see what the frames show.
            storage = getattr(dtypes[j], "numpy_dtype", dtypes[j])
            if isinstance(storage, np.dtype) and storage.kind == "f" and storage.itemsize < 8:
                cell.values[:] = cell.values.astype(storage)
        self._set(_data=data.copy(), _columns=columns, _cells=cells, _dtypes=dtypes)
        self._set(_m=m, _info=info, notes=tuple(notes))
        return self

    @classmethod
    def from_frames(cls, frames: Iterable[pd.DataFrame], data: pd.DataFrame) -> Imputations:
        """Imputations made elsewhere: completed ``frames`` of the incomplete ``data``."""
        from mibridge.imputers.from_frames import read_frames

        return read_frames(frames, data)

    @property
    def data(self) -> pd.DataFrame:
        """A copy of the incomplete data."""
        return self._data.copy()

    @property
    def info(self) -> dict[str, Any]:
        """How they were made: imputer, options, seed, versions, logged events, convergence."""
        return copy.deepcopy(self._info)

    def __len__(self) -> int:
        return self._m

    @overload
    def __getitem__(self, which: int) -> pd.DataFrame: ...

    @overload
    def __getitem__(self, which: slice) -> list[pd.DataFrame]: ...

    def __getitem__(self, which: int | slice) -> pd.DataFrame | list[pd.DataFrame]:
        if isinstance(which, slice):
            return [self[k] for k in range(self._m)[which]]
        if not -self._m <= operator.index(which) < self._m:
            raise IndexError(f"There are {counted(self._m, 'imputation')}, numbered from 0.")
        frame = self._data.copy()
        for j, cell in self._cells.items():
            dtype = self._dtypes[j]
            array = filled(frame.iloc[:, j], self._columns[j], dtype, cell.rows, cell.values[which])
            frame.isetitem(j, pd.Series(array, index=frame.index, dtype=dtype, copy=False))
        return frame

    def long(self, include: bool = False) -> pd.DataFrame:
        """All the frames stacked, with ``.imp`` (from 1) and ``.id`` (the index) in front.

        ``include=True`` puts the incomplete data first, as ``.imp`` 0.
        """
        if taken := [name for name in (".imp", ".id") if name in self._data.columns]:
            raise InputError(f"The data already have a column {taken[0]!r}; rename it first.")
        frames = [self._data, *self] if include else list(self)
        stacked = pd.concat(frames, ignore_index=True)
        n = len(self._data)
        stacked.insert(0, ".id", self._data.index.to_flat_index()[np.tile(range(n), len(frames))])
        stacked.insert(0, ".imp", np.repeat(np.arange(0 if include else 1, self._m + 1), n))
        return stacked

    def _headline(self) -> str:
        rows, columns = self._data.shape
        cells = sum(int((~np.isnan(cell.values[0])).sum()) for cell in self._cells.values())
        source = f" by {self._info['imputer']}" if self._info["imputer"] else ""
        seed = f", seed {self._info['seed']}" if self._info["seed"] is not None else ""
        return (
            f"{counted(self._m, 'imputation')}{source}{seed}: {counted(cells, 'cell')} imputed in "
            f"{counted(rows, 'row')} and {counted(columns, 'column')}"
        )

    def __repr__(self) -> str:
        return "\n".join([self._headline(), *map(note_line, self.notes)])

    def _repr_html_(self) -> str:
        notes = "".join(f"<li>{html.escape(note)}</li>" for note in self.notes)
        return f"<div><b>{html.escape(self._headline())}</b><ul>{notes}</ul></div>"
