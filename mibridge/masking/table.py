"""The ranked table of imputers."""

from __future__ import annotations

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

from mibridge.errors import listing
from mibridge.masking.summary import Score
from mibridge.tables import Ranking, Table

Summary = Mapping[str, Score]
_MEASURES = ("moo", "moort", "mooen", "moo_se", "mooen_se", "delta", "delta_se", "moort_se")


class ImputerRanking(Ranking):
    """Imputers by masking score; smaller is better. ``by_variable`` is a second table."""

    by_variable: Table
    seed: int

    def _shown(self) -> pd.DataFrame:
        return self._frame.drop(columns=["moort_se", "proper", "error"])


def ranked_rows(summaries: Mapping[str, Summary], by: str) -> list[dict[str, object]]:
    names = sorted(summaries, key=lambda name: summaries[name][by].value)
    rows: list[dict[str, object]] = []
    for name in names:
        scores = {**summaries[name], "delta": summaries[name][by] - summaries[names[0]][by]}
        row: dict[str, object] = {"imputer": name}
        for measure, score in scores.items():
            row |= {measure: score.value, f"{measure}_se": score.std_error}
        rows.append(row)
    return rows


def overall_frame(
    summaries: Mapping[str, Summary],
    failures: Mapping[str, str],
    proper: Mapping[str, bool | None],
    by: str,
) -> pd.DataFrame:
    rows = ranked_rows(summaries, by) + [{"imputer": name} for name in failures]
    frame = pd.DataFrame(rows).reindex(columns=["imputer", *_MEASURES])
    frame["proper"] = pd.array([proper.get(name) for name in frame["imputer"]], "boolean")
    frame["error"] = [failures.get(name, "") for name in frame["imputer"]]
    return frame


def by_variable_table(summaries: Mapping[Hashable, Mapping[str, Summary]], by: str) -> Table:
    rows = [
        row | {"variable": label}
        for label, of_column in summaries.items()
        for row in ranked_rows(of_column, by)
    ]
    frame = pd.DataFrame(rows).reindex(columns=["imputer", "variable", *_MEASURES])
    notes = ["moo and mooen add up to the totals, so a column with more gaps contributes less."]
    return Table(frame, "Masking scores by variable", notes)


def tie_notes(frame: pd.DataFrame, by: str) -> list[str]:
    rivals = frame.iloc[1:]
    tied = rivals["imputer"][np.abs(rivals["delta"]) <= 2 * rivals["delta_se"]]
    if not len(tied):
        return []
    return [
        f"By {by}, {listing(frame['imputer'][:1])} cannot be told apart from {listing(tied)}: the "
        "difference is within two standard errors."
    ]
