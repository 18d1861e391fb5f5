"""Pool a model's estimates over the imputations."""

from __future__ import annotations

import numpy as np
import pandas as pd

from mibridge.arguments import number_between
from mibridge.errors import InputError
from mibridge.imputers.imputations import Imputations
from mibridge.inference.caveats import check_imputations, imputation_notes
from mibridge.inference.rubin import combine
from mibridge.models.regressions import Regressions
from mibridge.tables import Table


def pool(
    imputations: Imputations, model: str, *, family: str = "gaussian", confidence: float = 0.95
) -> Table:
    """Fit a formula to every imputation, and combine the fits by Rubin's rules.

    ``family`` is "gaussian", "binomial" (logistic) or "poisson". The degrees of freedom are
    Barnard and Rubin's.
    """
    check_imputations(imputations, "pool")
    confidence = number_between("confidence", confidence, 0, 1)
    if not isinstance(model, str):
        raise InputError(f"model must be a formula such as 'y ~ a + b', not {model!r}.")
    regressions = Regressions(imputations, {model: model}, family)
    design, span, spec = regressions.design, regressions.spans[model], regressions.models[model]
    if not span.kept:
        raise InputError(f"{model!r} has no coefficient to pool.")
    fitted = regressions.fit(model).coefficients()
    several = family == "gaussian" and len(spec.responses) > 1
    prefixes = [f"{design.names[j]}:" for j in spec.responses] if several else [""]
    to_terms = np.kron(np.eye(len(prefixes)), span.to_terms)
    variances = np.einsum("ij,lij->li", to_terms, to_terms @ fitted.covariances)
    pooled = combine(fitted.estimates @ to_terms.T, variances, fitted.residual_df, confidence)
    # An aliased term keeps its row, with no numbers in it, as in R.
    frame = pd.DataFrame(pooled, index=[f"{x}{j}" for x in prefixes for j in span.kept])
    frame = frame.reindex([f"{x}{j}" for x in prefixes for j in spec.predictors])
    frame.insert(0, "term", [x + design.names[j] for x in prefixes for j in spec.predictors])
    regressions.remarks.give_warnings()
    notes = regressions.remarks.notes + imputation_notes(imputations, spec.formula.columns)
    title = f"{model} ({family}), pooled over {design.m} imputations of {design.n:,} rows"
    return Table(frame, title, notes)
