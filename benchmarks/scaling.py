"""Ten times the rows: the time of 100,000 x 8 over that of 10,000 x 8, and the peak memory."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial

import mibridge as mi
from measuring import Ratio, correlated_frame, peak_megabytes, seconds

FORMULAS = ["x1 ~ x2", "x1 ~ x2 + x3 + x4"]
IMPUTERS = ("gaussian_em", "ccmv", "mean", "random_hot_deck", "nearest_hot_deck")


def routines(rows: int) -> dict[str, Callable[[], object]]:
    frame = correlated_frame(rows, 8, 0.1)
    imputations = mi.impute(frame, "gaussian_em", m=5, seed=1)
    logistic = "I(x1 > 0) ~ x2 + x3"
    scoring = {"max_cells": None, "draws": 5, "folds": 2, "seed": 1, "parallel": False}
    return {
        "missing_patterns": partial(mi.missing_patterns, frame),
        "little_test": partial(mi.little_test, frame),
        "ampute": partial(mi.ampute, frame.fillna(0), 0.2, "mar", seed=1),
        "fit_incomplete": lambda: mi.fit_incomplete(frame).riv,
        "compare_incomplete": partial(
            mi.compare_incomplete, frame, [mi.Normal(covariance="diagonal"), mi.Normal()]
        ),
        "compare_models": partial(mi.compare_models, imputations, FORMULAS),
        "nested_test": partial(mi.nested_test, imputations, *FORMULAS[::-1]),
        "pool": partial(mi.pool, imputations, FORMULAS[1]),
        "pool, logistic": partial(mi.pool, imputations, logistic, family="binomial"),
        **{f"impute, {x}": partial(mi.impute, frame, x, m=5, seed=1) for x in IMPUTERS},
        **{
            f"compare_imputers, {x}": partial(mi.compare_imputers, frame, [x], **scoring)
            for x in ("gaussian_em", "ccmv", "mmg", "amelia")
        },
    }


def ratios() -> Iterator[Ratio]:
    warnings.simplefilter("ignore", mi.MibridgeWarning)
    few, many = routines(10_000), routines(100_000)
    for name in few:
        short, long = seconds(few[name]), seconds(many[name], repeats=2)
        small, large = peak_megabytes(few[name]), peak_megabytes(many[name])
        yield Ratio(f"{name}: time", long / short, 12, f"{long:.3g} s", True)
        yield Ratio(f"{name}: memory", large / small, 12, f"{large:.0f} MB", True)
