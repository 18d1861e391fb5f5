"""The columns of a data set that a Gaussian imputer can work with, as one matrix."""

from __future__ import annotations

import numpy as np

from mibridge.arrays import Booleans, Floats
from mibridge.data.dataset import Dataset
from mibridge.imputers.protocol import Cells, Engine, carry_along, set_aside


class NumericView:
    """Numeric columns as they are, and complete categorical ones as indicators that only predict.

    ``source`` gives, for each matrix column, the data column that it comes from.
    """

    def __init__(self, data: Dataset, engine: Engine, title: str) -> None:
        usable = set_aside(engine, data)
        categorical = [j for j in usable if data.columns[j].is_categorical]
        incomplete = [j for j in categorical if data.missing[:, j].any()]
        reason = f"{title} cannot fill a categorical column; Mice() and Amelia() can"
        carry_along(engine, data, incomplete, reason)
        engine.why_missing |= dict.fromkeys(categorical, reason)
        engine.informs = [j for j in usable if j not in incomplete]
        engine.fills = self.numeric = [j for j in usable if j not in categorical]
        source: list[int] = []
        level: list[float] = []
        for j in engine.informs:
            levels = [np.nan] if j in self.numeric else np.unique(data.observed(j))[1:].tolist()
            source += [j] * len(levels)
            level += levels
        self.source, self._level = np.array(source, int), np.array(level)
        self.is_numeric = np.isnan(self._level)

    def matrix(self, data: Dataset) -> Floats:
        values = data.values[:, self.source]
        return np.where(self.is_numeric | np.isnan(values), values, values == self._level)

    def flags(self, cells: Booleans) -> Booleans:
        """Flags on the data's cells, moved to the matrix's."""
        return cells[:, self.source] & self.is_numeric

    def cells(self, data: Dataset, draws: Floats) -> dict[int, Cells]:
        """Split (the missing numeric cells in row order, m) draws by column."""
        rows, places = np.nonzero(data.missing[:, self.numeric])
        return {
            self.numeric[place]: Cells(rows[places == place], draws[places == place].T.copy())
            for place in np.unique(places)
        }
