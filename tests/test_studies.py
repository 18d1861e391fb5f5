"""Small seeded versions of the studies in examples/replications."""

from functools import partial

import numpy as np
import pytest

import mibridge as mi
import regression
from samples import normal_frame


@pytest.mark.parametrize("family", regression.PROTOTYPE)
def test_the_regression_designs_give_their_known_rates(family):
    runs = 30
    result = mi.simulate(partial(regression.repetition, family), runs, seed=1, parallel=False)
    ours = result.to_pandas().set_index("quantity")["mean"]
    for name, known in zip(regression.QUANTITIES, regression.PROTOTYPE[family], strict=True):
        assert ours[name] == pytest.approx(known, abs=3 * np.sqrt(known * (1 - known) / runs))
    assert ours["aic_two_moment"] > ours["aic"] > ours["mean of the m AICs"]


def test_the_calibrated_test_holds_its_size_where_the_plain_one_does_not():
    def study(seed):
        data = normal_frame(200, 3, rho=0, rate=0.35, seed=seed)
        imputations = mi.impute(
            data, mi.GaussianMMG([("x1", "x2"), ("x1", "x3"), ("x2", "x3")]), m=20, seed=seed
        )
        row = mi.nested_test(imputations, "x1 ~ x2 + x3", "x1 ~ 1").to_pandas().iloc[0]
        return {"calibrated": row["p_value"] < 0.05, "plain": row["statistic"] > 5.991}

    sizes = (
        mi.simulate(study, 700, seed=1, parallel=False).to_pandas().set_index("quantity")["mean"]
    )
    assert 0.035 <= sizes["calibrated"] <= 0.07
    assert sizes["plain"] > 0.15
