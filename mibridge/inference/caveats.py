"""What a result should say about the imputations behind it."""

from __future__ import annotations

from collections.abc import Iterable

from mibridge.errors import InputError, listing
from mibridge.imputers.imputations import Imputations


def check_imputations(given: object, function: str) -> Imputations:
    if not isinstance(given, Imputations):
        raise InputError(
            f"{function} takes the Imputations that impute() returns, not {type(given).__name__}. "
            "For frames completed elsewhere, use Imputations.from_frames(frames, data)."
        )
    if len(given) < 2:
        raise InputError(
            f"{function} needs at least 2 imputations to measure the variance between them, and "
            "m = 1. Impute again with, say, m=20."
        )
    return given


def imputation_notes(imputations: Imputations, columns: Iterable[str]) -> list[str]:
    """Where the imputations fall short of proper and congenial, for models on these columns."""
    info, names = imputations._info, list(dict.fromkeys(columns))
    imputed = {str(imputations._columns[j].label) for j in imputations._cells}
    if not imputed.intersection(names):
        return []
    notes = []
    if info["proper"] is False:
        notes.append(
            "The imputations are improper: they ignore the uncertainty in the imputation model, so "
            "standard errors and corrections are too small."
        )
    if unfinished := sum(run.get("converged") is False for run in info["convergence"]):
        notes.append(f"The imputer did not converge in {unfinished} of the imputations.")
    if info["options"].get("empri"):
        notes.append(
            "Amelia's ridge prior (empri) shrinks covariances, which makes the imputations "
            "uncongenial: associations are understated, and selection favours smaller models."
        )
    if info["columns"] is not None:
        known = {str(column.label) for column in imputations._columns}
        unseen = [x for x in names if x in known and x not in map(str, info["columns"])]
        if unseen:
            notes.append(
                f"The imputer did not use {listing(unseen)}, so its effect is biased towards zero "
                "(the imputations are not congenial with the model)."
            )
    return notes
