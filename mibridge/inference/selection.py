"""Compare models after imputation."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from mibridge.arguments import one_of
from mibridge.errors import InputError
from mibridge.imputers.imputations import Imputations
from mibridge.inference.caveats import check_imputations, imputation_notes
from mibridge.inference.rubin import relative_increase, within_and_between
from mibridge.models.regressions import Regressions
from mibridge.tables import Ranking

CRITERIA = ("aic", "bic", "aic_corrected", "bic_corrected")


def compare_models(
    source: Imputations, models: Any, *, family: str = "gaussian", by: str = "aic_corrected"
) -> Ranking:
    """Rank formulas by information criteria that allow for the missing information."""
    check_imputations(source, "compare_models")
    by = one_of("by", by, CRITERIA)
    named = dict(models) if isinstance(models, Mapping) else {text: text for text in models}
    regressions = Regressions(source, named, family)
    if len({tuple(model.responses) for model in regressions.models.values()}) > 1:
        raise InputError("The candidates have different responses, so they cannot be compared.")
    rows = []
    for name in named:
        fits = regressions.fit(name).fits()
        within, between = within_and_between(fits.estimates, fits.covariances)
        trace = np.trace(relative_increase(within[0], between[0]))
        rows.append((name, fits.n_params, fits.stacked_deviances[0], trace))
    frame = pd.DataFrame(rows, columns=["model", "n_params", "deviance", "tr_riv"])
    for name, price in (("aic", 2), ("bic", np.log(regressions.design.n))):
        frame[name] = frame["deviance"] + price * frame["n_params"]
    for name in ("aic", "bic"):
        frame[f"{name}_corrected"] = frame[name] + frame["tr_riv"]
    frame["delta"] = frame[by] - frame[by].min()
    regressions.remarks.give_warnings()
    columns = [x for model in regressions.models.values() for x in model.formula.columns]
    notes = regressions.remarks.notes + imputation_notes(source, columns)
    return Ranking(frame.sort_values(by, kind="stable"), f"Models by {by}", notes)
