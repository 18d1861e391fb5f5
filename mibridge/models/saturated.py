"""The saturated normal's observed-data fit, on which the deterministic arm rests."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence

import numpy as np

from mibridge.arrays import Floats
from mibridge.data.dataset import Dataset
from mibridge.normal.collinearity import independent_columns
from mibridge.normal.em import fit_by_em
from mibridge.normal.failures import NormalFailure
from mibridge.normal.information import inverse_of
from mibridge.normal.statistics import PatternStatistics
from mibridge.normal.structures import Structure


@contextlib.contextmanager
def naming_failures(labels: Sequence[object], subject: str) -> Iterator[None]:
    try:
        yield
    except NormalFailure as failure:
        raise failure.named(labels, subject) from None


def orthonormal_predictors(matrix: Floats) -> Floats:
    """Columns with the same span and XᵀX = nI. The first column must be all ones."""
    matrix = matrix[:, independent_columns(matrix)]
    centred = matrix - np.append(0, matrix[:, 1:].mean(axis=0))
    return np.linalg.qr(centred)[0] * np.sqrt(len(matrix))


def covariance_from(information: Floats) -> Floats:
    diagonal = np.diagonal(information)
    if len(diagonal) and (
        (diagonal <= 0).any()
        or np.linalg.eigvalsh(information / np.sqrt(np.outer(diagonal, diagonal)))[0] < 1e-13
    ):
        raise NormalFailure(
            "the observed information is singular, so the data do not determine every parameter. "
            "Some columns are too seldom observed together."
        )
    return inverse_of(information)


class Saturated:
    """``between`` = I_obs⁻¹ − I_com⁻¹ is what B would be after infinitely many imputations."""

    def __init__(self, data: Dataset, columns: list[int], x: Floats | None, expected: bool) -> None:
        with naming_failures(data.labels(columns), "The saturated normal model of the data"):
            statistics = PatternStatistics(data.values[:, columns], x)
            structure = Structure.saturated(statistics.centre, statistics.scale)
            self.fit = fit = fit_by_em(statistics, structure)
            self.within = inverse_of(fit.complete_information(expected=True))
            self.between = np.zeros_like(self.within)
            if data.missing[:, columns].any():
                self.between = covariance_from(fit.incomplete_information(expected)) - self.within
