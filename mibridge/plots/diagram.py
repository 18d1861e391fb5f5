"""The prediction-imputation diagram."""

from __future__ import annotations

from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from mibridge.plots.canvas import COLOURS, MARKERS, figure_of, panels, text
from mibridge.plots.labelling import label_points

_MEANINGS = {
    "moo": "Prediction error (MOO)",
    "mooen": "Imputation error (MOOEN)",
    "moort": "Miscalibration (MOORT)",
}


def prediction_imputation(scores: pd.DataFrame, y: str, ax: Any = None) -> Figure:
    """One panel, or one for each ``variable``. Bars span two standard errors either way."""
    scores = scores.dropna(subset=["moo", y])
    styles = {name: k for k, name in enumerate(sorted(set(scores["imputer"])))}
    split = "variable" in scores
    parts = list(scores.groupby("variable", sort=False)) if split else [(None, scores)]
    axes = panels(
        ax, len(parts), (3.8, 3.2) if split else (6.4, 4.4), across=2 if len(parts) == 4 else 3
    )
    for panel, (variable, part) in zip(axes, parts, strict=True):
        for _, row in part.iterrows():
            k = styles[row["imputer"]]
            colour, marker = COLOURS[k % len(COLOURS)], MARKERS[k % len(MARKERS)]
            panel.errorbar(
                row["moo"],
                row[y],
                2 * row[f"{y}_se"],
                2 * row["moo_se"],
                marker=marker,
                color=colour,
                markersize=7,
                elinewidth=1,
                markeredgecolor="white",
                markeredgewidth=0.5,
            )
        panel.set(xlabel=_MEANINGS["moo"], ylabel=_MEANINGS[y])
        panel.set_title(
            text(variable) if split else "Lower left is better; bars are ±2 standard errors",
            fontsize=10,
        )
        panel.margins(0.18)
        panel.locator_params(nbins=5)
    figure = figure_of(axes[0])
    figure.draw_without_rendering()
    for panel, (_, part) in zip(axes, parts, strict=True):
        errors = 2 * part[["moo_se", f"{y}_se"]].fillna(0).to_numpy()
        labels = [text(name, 26) for name in part["imputer"]]
        label_points(panel, part[["moo", y]].to_numpy(), errors, labels, 8 if split else 10)
    return figure
