"""statsmodels' MICE and scikit-learn's IterativeImputer beside ours. Smaller is better."""

import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer
from statsmodels.imputation.mice import MICEData

import mibridge as mi
from measuring import Ratio, correlated_frame, seconds

CYCLES, REPETITIONS, SLOPE = 5, 300, 0.5


def statsmodels_mice(frame: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    np.random.seed(rng.integers(2**32))  # it draws from the global stream
    chain = MICEData(frame.assign(keeps_empty_rows=rng.normal(size=len(frame))))
    chain.update_all(CYCLES)
    return chain.data[frame.columns].set_axis(frame.index)


IMPUTERS: dict[str, Any] = {
    "mice": "mice",
    "amelia": "amelia",
    "mmg": "mmg",
    "GaussianEM(proper=True)": mi.GaussianEM(proper=True),
    "statsmodels": statsmodels_mice,
    "scikit-learn": IterativeImputer(sample_posterior=True, max_iter=CYCLES),
}


def covers_the_slope(seed: int) -> dict[str, float]:
    """200 rows of y = x / 2 + z / 2 + noise, with about half of x missing, depending on y."""
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(seed)
    x, z, noise = rng.normal(size=(3, 200))
    y = SLOPE * (x + z) + noise
    frame = pd.DataFrame({"y": y, "x": np.where(rng.logistic(size=200) < y, np.nan, x), "z": z})
    covered = {}
    for name, imputer in IMPUTERS.items():
        pooled = mi.pool(mi.impute(frame, imputer, m=5, seed=seed), "y ~ x + z").to_pandas()
        covered[name] = float(pooled["conf_low"][1] <= SLOPE <= pooled["conf_high"][1])
    return covered


def ratios() -> Iterator[Ratio]:
    warnings.simplefilter("ignore")
    frame = correlated_frame(5000, 10, 0.1)
    times = {
        name: seconds(partial(mi.impute, frame, x, m=5, seed=1), 2) for name, x in IMPUTERS.items()
    }
    for name, taken in times.items():
        what = f"{name}, 5,000 x 10, m = 5: time over scikit-learn's"
        yield Ratio(what, taken / times["scikit-learn"], None, f"{taken:.3g} s")

    air = mi.load_dataset("airquality").iloc[:, :4].astype(float).rename(columns={"Solar.R": "Sun"})
    scores = (
        mi.compare_imputers(air, IMPUTERS, seed=1, parallel=False).to_pandas().set_index("imputer")
    )
    for name, row in scores.iterrows():
        what = f"{name}, airquality: MOOEN over scikit-learn's"
        detail = f"{row['mooen']:.3f}; {row['delta']:.3f} +- {row['delta_se']:.3f} behind the best"
        yield Ratio(what, row["mooen"] / scores["mooen"]["scikit-learn"], None, detail)

    runs = mi.simulate(covers_the_slope, REPETITIONS, seed=1).repetitions.to_pandas()
    for name in IMPUTERS:
        detail = f"+- {runs[name].sem():.3f} over {len(runs)} runs; should be 0.95"
        yield Ratio(f"{name}: coverage of a slope's interval", runs[name].mean(), None, detail)
