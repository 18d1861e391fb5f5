"""Small seeded versions of the studies in examples/replications."""

import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import masking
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


@pytest.mark.parametrize(
    ("script", "arguments", "quantity"),
    [
        (
            "deviance",
            ["theorem", "projection", "pairing", "selection", "non_nested"],
            "aic_equated",
        ),
        ("kiccd", ["--figure", "curves.png"], "I observed"),
    ],
)
def test_a_replication_prints_its_table(script, arguments, quantity, tmp_path):
    command = [sys.executable, Path(regression.__file__).with_name(f"{script}.py"), *arguments]
    done = subprocess.run(
        [*command, "--most", "2", "--workers", "0"], capture_output=True, text=True, cwd=tmp_path
    )
    assert done.returncode == 0, done.stderr
    ours = [row.split("|")[4] for row in done.stdout.splitlines() if f"| {quantity} |" in row]
    assert ours
    assert all(-1 <= float(figure) <= 1 for figure in ours)


def test_iris_gives_the_masking_papers_scores():
    """mice is left to the replication itself: one repetition of it outlasts this whole test."""
    names = [name for name in masking.IMPUTERS if name != "mice"]
    study = partial(masking.repetition, masking.load("iris", None), "mcar", names, False)
    ours = mi.simulate(study, 15, seed=1, parallel=False).to_pandas().set_index("quantity")["mean"]
    assert len(ours) == 18
    for quantity, value in ours.items():
        margin = {"abs": 0.03} if quantity.endswith("moort") else {"rel": 0.07}
        assert value == pytest.approx(masking.published_scores("iris")[quantity], **margin)
