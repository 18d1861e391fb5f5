"""Imputed values beside observed ones, and the chains that made them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from mibridge.plots.canvas import GREY, IMPUTED, OBSERVED, SMALL_PANEL, figure_of, panels, text

_MOST_CURVES, _MOST_LEVELS = 20, 12


def distributions(columns: Sequence[tuple[Any, pd.Series, pd.DataFrame]], ax: Any = None) -> Figure:
    """For each column its name, its observed values, and its imputed ones by imputation."""
    axes = panels(ax, len(columns), SMALL_PANEL)
    for panel, (name, observed, imputed) in zip(axes, columns, strict=True):
        is_discrete = isinstance(observed.dtype, pd.CategoricalDtype) or (
            observed.nunique() <= 6 and imputed.stack().dropna().isin(observed).all()
        )
        (_shares if is_discrete else _densities)(panel, observed, imputed)
        panel.set_title(f"{text(name, 22)} ({len(imputed):,} imputed)", fontsize=10)
    # Bars fill their panel, so the legend goes beside a curve or gets room made for it.
    keyed = next((panel for panel in axes if panel.lines), axes[0])
    if not keyed.lines:
        keyed.set_xlim(0, 1.7 * keyed.get_xlim()[1])
    keyed.legend(frameon=False, fontsize=8)
    return figure_of(axes[0])


def _densities(panel: Axes, observed: pd.Series, imputed: pd.DataFrame) -> None:
    low, high = (
        min(observed.min(), imputed.min(axis=None)),
        max(observed.max(), imputed.max(axis=None)),
    )
    # One bandwidth for every curve, so that their shapes can be compared.
    width = 1.06 * (observed.std() or 1) * max(min(len(observed), len(imputed)), 15) ** -0.2 / 1.5
    edges = np.linspace(low - 2 * width, high + 2 * width, 401)
    grid = (edges[1:] + edges[:-1]) / 2
    kernel = np.exp(-(((grid[:, None] - grid) / width) ** 2) / 2)

    def density(values: pd.Series) -> np.ndarray:
        heights = kernel @ np.histogram(values.dropna(), edges)[0] / max(values.count(), 1)
        # Cut off at the extremes, or smoothing would suggest impossible values that nobody drew.
        return np.where((grid >= low) & (grid <= high) | (low == high), heights, np.nan)

    for k in list(imputed.columns)[: _MOST_CURVES if len(imputed) >= 10 else 0]:
        panel.plot(grid, density(imputed[k]), color=IMPUTED, alpha=0.2, linewidth=0.7)
    panel.plot(grid, density(observed), color=OBSERVED, linewidth=2, label="observed")
    panel.plot(grid, density(imputed.stack()), "--", color=IMPUTED, linewidth=2, label="imputed")
    panel.set(yticks=[], ylim=(0, None))
    panel.locator_params(axis="x", nbins=4)


def _shares(panel: Axes, observed: pd.Series, imputed: pd.DataFrame) -> None:
    seen = observed.value_counts(normalize=True).sort_index()
    drawn = (
        imputed.astype(object)
        .stack()
        .value_counts(normalize=True)
        .reindex(list(seen.index), fill_value=0)
    )
    kept = np.sort(np.argsort(-seen.to_numpy(), kind="stable")[:_MOST_LEVELS])
    places = np.arange(len(kept))
    panel.barh(places - 0.2, seen.iloc[kept], 0.4, color=OBSERVED, label="observed")
    panel.barh(
        places + 0.2,
        drawn.iloc[kept],
        0.4,
        color=IMPUTED,
        hatch="////",
        edgecolor="white",
        linewidth=0,
        label="imputed",
    )
    names = [text(f"{x:g}" if isinstance(x, float) else x, 14) for x in seen.index[kept]]
    panel.set_yticks(places, names, fontsize=9)
    panel.invert_yaxis()
    panel.xaxis.set_major_formatter(PercentFormatter(1, 0))
    panel.locator_params(axis="x", nbins=4)


def traces(columns: Sequence[tuple[Any, pd.DataFrame, float]], ax: Any = None) -> Figure:
    """For each column its name, its imputed values' mean by iteration and chain, and R-hat."""
    axes = panels(ax, len(columns), SMALL_PANEL)
    for panel, (name, chains, rhat) in zip(axes, columns, strict=True):
        panel.plot(
            np.arange(1, len(chains) + 1),
            chains,
            color=OBSERVED,
            alpha=0.45,
            linewidth=0.9,
            marker="." * (len(chains) == 1),
        )
        verdict = f", R-hat {rhat:.2f}" if not np.isnan(rhat) else ""
        panel.set_title(f"{text(name, 20)}{verdict}", fontsize=10)
        panel.set(xlabel="Iteration", ylabel="Mean imputed")
        panel.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        panel.locator_params(axis="y", nbins=4)
    return figure_of(axes[0])


def em_histories(histories: Sequence[pd.Series], ax: Any = None) -> Figure:
    (panel,) = panels(ax, size=(6.4, 3.0))
    for moving in histories:
        colour = IMPUTED if len(moving) and moving.iloc[-1] else OBSERVED
        panel.plot(np.arange(1, len(moving) + 1), moving, color=colour, alpha=0.5, linewidth=1)
    panel.set(xlabel="EM iteration", ylabel="Parameters still moving", ylim=(0, None))
    panel.xaxis.set_major_locator(MaxNLocator(integer=True))
    panel.set_title(
        "A line for each imputation; it has converged when it reaches zero", fontsize=10
    )
    return figure_of(panel)


def time_series(observed: pd.Series, imputed: pd.DataFrame, title: str, ax: Any = None) -> Figure:
    """Both are indexed by time."""
    (panel,) = panels(ax, size=(6.4, 3.2))
    middle = imputed.mean(axis=1)
    path = pd.concat([observed, middle]).sort_index()
    panel.plot(path.index, path, color=GREY, linewidth=0.6, zorder=1)
    panel.plot(observed.index, observed, "o", color=OBSERVED, label="observed")
    if len(imputed):
        panel.vlines(
            imputed.index, *imputed.quantile([0.05, 0.95], axis=1).to_numpy(), color=IMPUTED
        )
        panel.plot(
            middle.index,
            middle,
            "D",
            color=IMPUTED,
            markersize=5,
            label="imputed: mean and middle 90%",
        )
    if path.index.dtype.kind in "iuf" and (path.index % 1 == 0).all():
        panel.xaxis.set_major_locator(MaxNLocator(integer=True))
    panel.set(xlabel=text(observed.index.name), ylabel=text(observed.name))
    panel.set_title(text(title, 60), fontsize=10)
    panel.legend(frameon=False, fontsize=9)
    return figure_of(panel)
