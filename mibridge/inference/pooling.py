"""Pool estimates over the imputations by Rubin's rules."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from mibridge.arguments import number_between
from mibridge.errors import InputError
from mibridge.imputers.imputations import Imputations
from mibridge.imputers.protocol import Remarks
from mibridge.inference.caveats import check_imputations, imputation_notes
from mibridge.inference.foreign_fits import fit_each
from mibridge.inference.prediction import pooled_predictions
from mibridge.inference.rubin import combine
from mibridge.models.completed import Completed
from mibridge.models.regressions import Regressions
from mibridge.tables import Table
from mibridge.tasks import one_blas_thread


class PooledFormula(Table):
    """A formula's pooled coefficients."""

    _imputations: Imputations
    _formula: str
    _family: str

    def predict(
        self, new_data: pd.DataFrame, *, interval: str = "confidence", confidence: float = 0.95
    ) -> Table:
        """Pooled predictions for complete new rows, on the scale of the response.

        ``interval`` is "confidence", for the mean response, or "prediction", for one new
        observation of a Gaussian response.
        """
        confidence = number_between("confidence", confidence, 0, 1)
        frame = pooled_predictions(
            self._imputations, self._formula, self._family, new_data, interval, confidence
        )
        title = f"Predictions of {self._formula}, with {confidence:.0%} {interval} intervals"
        return Table(frame, title, self.notes)


def pool(
    imputations: Imputations,
    model: str | Callable[[pd.DataFrame], Any],
    *,
    family: str = "gaussian",
    confidence: float = 0.95,
    complete_df: float | None = None,
) -> Table:
    """Fit a model to every imputation, and combine the fits by Rubin's rules.

    ``model`` is a formula, whose ``family`` is "gaussian", "binomial" (logistic) or "poisson". Or
    it is a function of a completed frame that returns a statsmodels-like result, or
    ``{name: (estimate, variance)}``. The degrees of freedom are Barnard and Rubin's, from
    ``complete_df`` if it is given and otherwise from the fit's residual degrees of freedom.
    """
    check_imputations(imputations, "pool")
    confidence = number_between("confidence", confidence, 0, 1)
    complete_df = _checked_df(complete_df)
    if isinstance(model, str):
        return _pool_formula(imputations, model, family, confidence, complete_df)
    if not callable(model):
        raise InputError(
            f"model must be a formula such as 'y ~ a + b', or a function of a frame, not {model!r}."
        )
    if family != "gaussian":
        raise InputError("family applies to a formula; a function chooses its own model.")
    remarks = Remarks()
    terms, estimates, variances, residual_df = fit_each(imputations, model, remarks)
    pooled = combine(estimates, variances, complete_df or residual_df, confidence)
    remarks.give_warnings()
    notes = remarks.notes + imputation_notes(imputations, None)
    return Table(
        pd.DataFrame({"term": terms} | pooled), f"Pooled over {len(estimates)} imputations", notes
    )


def pool_scalar(
    estimates: Any,
    variances: Any,
    name: str = "estimate",
    *,
    confidence: float = 0.95,
    complete_df: float | None = None,
) -> Table:
    """Pool one quantity, given its estimate and its variance in each imputation."""
    try:
        values, squares = np.asarray(estimates, float), np.asarray(variances, float)
    except (TypeError, ValueError):
        raise InputError("estimates and variances must be lists of numbers.") from None
    if values.ndim != 1 or values.shape != squares.shape or len(values) < 2:
        raise InputError("estimates and variances need one number each for at least 2 imputations.")
    if not np.isfinite([values, squares]).all() or (squares < 0).any():
        raise InputError("estimates must be finite, and variances finite and not negative.")
    confidence = number_between("confidence", confidence, 0, 1)
    pooled = combine(
        values[:, None], squares[:, None], _checked_df(complete_df) or np.inf, confidence
    )
    return Table(pd.DataFrame({"term": [name]} | pooled), f"Pooled over {len(values)} imputations")


def _checked_df(given: float | None) -> float | None:
    return given if given in (None, np.inf) else number_between("complete_df", given, 0, np.inf)


def _pool_formula(
    imputations: Imputations, text: str, family: str, confidence: float, complete_df: float | None
) -> PooledFormula:
    with one_blas_thread:
        regressions = Regressions(Completed.of(imputations), {text: text}, family)
        design, span, model = regressions.design, regressions.span(text), regressions.models[text]
        if not span.kept:
            raise InputError(f"{text!r} has no coefficient to pool.")
        fitted = regressions.fit(text).coefficients()
    several = family == "gaussian" and len(model.responses) > 1
    prefixes = [f"{design.names[j]}:" for j in model.responses] if several else [""]
    to_terms = np.kron(np.eye(len(prefixes)), span.to_terms)
    variances = np.einsum("ij,lij->li", to_terms, to_terms @ fitted.covariances)
    df = complete_df or fitted.residual_df
    pooled = combine(fitted.estimates @ to_terms.T, variances, df, confidence)
    # An aliased term keeps its row, with no numbers in it, as in R.
    is_kept = np.tile(np.isin(model.predictors, span.kept), len(prefixes))
    numbers = np.full((len(is_kept), len(pooled)), np.nan)
    numbers[is_kept] = np.column_stack(list(pooled.values()))
    frame = pd.DataFrame(numbers, columns=list(pooled))
    frame.insert(0, "term", [x + design.names[j] for x in prefixes for j in model.predictors])
    regressions.remarks.give_warnings()
    notes = regressions.remarks.notes + imputation_notes(
        imputations, regressions.columns, [model.formula]
    )
    title = f"{text} ({family}), pooled over {design.m} imputations of {design.n:,} rows"
    return PooledFormula(
        frame, title, notes, _imputations=imputations, _formula=text, _family=family
    )
