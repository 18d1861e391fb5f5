"""Fitting, comparing and pooling, against lavaan and against lm with mice's pool."""

from collections.abc import Iterator

import mibridge as mi
from measuring import Ratio, against, correlated_frame, plain_r, seconds


def ratios() -> Iterator[Ratio]:
    wide = correlated_frame(5000, 20, 0.1)
    (theirs,) = plain_r("lavaan_saturated", wide)
    what = f"saturated fit, 5,000 x 20, {len(mi.missing_patterns(wide))} patterns: times lavaan"
    yield against(what, lambda: mi.fit_incomplete(wide).riv, theirs, 100)

    small = correlated_frame(500, 4, 0.2)
    models = [
        mi.Normal(covariance="diagonal"),
        mi.Normal(blocks=[["x1", "x2"], ["x3", "x4"]]),
        mi.Normal(blocks=[["x1", "x3"], ["x2", "x4"]]),
        mi.Normal(),
    ]
    (theirs,) = plain_r("lavaan_four", small)
    for compare in (mi.compare_models, mi.compare_incomplete):
        what = f"{compare.__name__}, four candidates, 500 x 4: times lavaan"
        yield against(what, lambda compare=compare: compare(small, models), theirs, 10)

    imputations = mi.impute(correlated_frame(10_000, 11, 0.1), "mmg", m=50, seed=1)
    formulas = mi.candidate_models("x1 ~ .", "nested", keep="x2", data=imputations.data)

    def compare_and_pool() -> None:
        mi.compare_models(imputations, formulas)
        for formula in formulas:
            mi.pool(imputations, formula)

    (theirs,) = plain_r("lm_and_pool", imputations.long(), *formulas)
    yield against(
        "ten formulas, n = 10,000, m = 50: times lm and pool", compare_and_pool, theirs, 30
    )

    subsets = mi.candidate_models("x1 ~ .", data=imputations.data)
    taken = seconds(lambda: mi.compare_models(imputations, subsets), repeats=1)
    yield Ratio(
        "1,024 subsets: time over R's for ten formulas", taken / theirs, None, f"{taken:.3g} s"
    )
