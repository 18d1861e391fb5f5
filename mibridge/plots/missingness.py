"""Where the gaps are."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from mibridge.plots.canvas import IMPUTED, figure_of, panels, text

_PRESENT = "#DCE9F2"
_COLOURS = LinearSegmentedColormap.from_list("missing", [_PRESENT, IMPUTED])
_MOST_BANDS, _MOST_COLUMNS, _MOST_PATTERNS = 600, 80, 12


def missingness_map(missing: pd.DataFrame, ax: Any = None) -> Figure:
    """A line for each column, the most incomplete first. Long data are averaged in bands."""
    shares = missing.mean().sort_values(ascending=False, kind="stable")
    shown = shares.iloc[:_MOST_COLUMNS]
    (panel,) = panels(ax, size=(7.5, 1.3 + max(0.135, min(0.22, 4 / len(shown))) * len(shown)))
    bands = np.array_split(missing[shown.index].to_numpy(float), min(len(missing), _MOST_BANDS))
    picture = np.array([band.mean(axis=0) for band in bands]).T
    extent = (0.5, len(missing) + 0.5, len(shown) - 0.5, -0.5)
    panel.imshow(
        picture, _COLOURS, vmin=0, vmax=1, aspect="auto", interpolation="none", extent=extent
    )
    panel.hlines(np.arange(len(shown) - 1) + 0.5, *extent[:2], color="white", linewidth=1)
    labels = [f"{text(name, 24)} ({_percent(share)})" for name, share in shown.items()]
    panel.set_yticks(range(len(shown)), labels, fontsize=9 if len(shown) < 25 else 7.5)
    panel.tick_params(axis="y", length=0)
    panel.set_xlabel("Row")
    part = (
        f" (the {len(shown)} most incomplete of {len(shares)} columns)"
        if len(shown) < len(shares)
        else ""
    )
    panel.set_title(f"Missing cells{part}", loc="left", fontsize=10)
    _key(panel)
    return figure_of(panel)


def pattern_grid(patterns: pd.DataFrame, counts: pd.Series, ax: Any = None) -> Figure:
    """The commonest patterns, over the columns that have gaps."""
    top = patterns.iloc[:_MOST_PATTERNS]
    shown = top.loc[:, top.any()] if top.any(axis=None) else top
    shown = shown.iloc[:, :_MOST_COLUMNS]
    (panel,) = panels(ax, size=(7.5, 1.7 + 0.22 * len(shown)))
    panel.pcolormesh(
        shown.to_numpy(float), cmap=_COLOURS, vmin=0, vmax=1, edgecolor="white", linewidth=1.5
    )
    panel.invert_yaxis()
    names = [text(name, 16) for name in shown.columns]
    slant: dict[str, Any] = (
        {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if len(names) > 7 else {}
    )
    panel.set_xticks(
        np.arange(len(names)) + 0.5, names, fontsize=9 if len(names) < 25 else 7, **slant
    )
    rows = [f"{count:,} row{'s' * (count != 1)}" for count in counts.iloc[: len(shown)]]
    panel.set_yticks(np.arange(len(rows)) + 0.5, rows, fontsize=9)
    panel.tick_params(length=0)
    panel.spines[:].set_visible(False)
    part = (
        f"The {len(shown)} commonest of {len(patterns):,} patterns"
        if len(shown) < len(patterns)
        else "Every pattern"
    )
    panel.set_title(part, loc="left", fontsize=10)
    _key(panel)
    return figure_of(panel)


def _percent(share: float) -> str:
    return "<1%" if 0 < share < 0.005 else f"{share:.0%}"


def _key(panel: Any) -> None:
    handles = [Patch(color=_PRESENT, label="observed"), Patch(color=IMPUTED, label="missing")]
    place = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0}
    panel.legend(handles=handles, ncols=2, frameon=False, fontsize=9, **place)
