"""How draws for masked cells compare with the values that were masked."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from mibridge.plots.canvas import GREY, IMPUTED, OBSERVED, SMALL_PANEL, figure_of, panels, text

_MOST_POINTS, _BINS = 250, 10


def overimputation(cells: pd.DataFrame, ax: Any = None) -> Figure:
    parts = list(cells.groupby("variable", sort=False))
    axes = panels(ax, len(parts), (2.9, 2.7) if len(parts) > 1 else (5.0, 4.2))
    for panel, (name, part) in zip(axes, parts, strict=True):
        shown = part.sample(min(len(part), _MOST_POINTS), random_state=0)
        for covered, colour, marker in ((True, OBSERVED, "o"), (False, IMPUTED, "x")):
            rows = shown[shown["covered"] == covered]
            panel.vlines(
                rows["observed"], rows["low"], rows["high"], color=colour, alpha=0.35, linewidth=0.7
            )
            panel.plot(rows["observed"], rows["imputed"], marker, color=colour, markersize=3)
        ends = [part["observed"].min(), part["observed"].max()]
        panel.plot(ends, ends, color=GREY, linewidth=0.8)
        panel.set_title(f"{text(name, 18)}: {part['covered'].mean():.0%} covered", fontsize=10)
        panel.set(xlabel="Observed", ylabel="Imputed")
        panel.locator_params(nbins=4)
    return figure_of(axes[0])


def rank_histograms(ranks: Mapping[str, pd.Series], ax: Any = None) -> Figure:
    """Flat is calibrated, a U means draws too narrow, and a hump means draws too wide."""
    axes = panels(ax, len(ranks), SMALL_PANEL)
    heights = {name: np.histogram(x, _BINS, (0, 1), density=True)[0] for name, x in ranks.items()}
    top = 1.15 * max(1.3, *(height.max() for height in heights.values()))
    for panel, (name, height) in zip(axes, heights.items(), strict=True):
        panel.bar((np.arange(_BINS) + 0.5) / _BINS, height, 0.92 / _BINS, color=OBSERVED)
        panel.axhline(1, color="black", linewidth=1, linestyle="--")
        panel.set(xlabel="Rank among the draws", xticks=[0, 0.5, 1], ylim=(0, top))
        panel.set_title(text(name, 28), fontsize=10)
    axes[0].set_ylabel("Density")
    return figure_of(axes[0])
