"""Small simulated data sets with known truth."""

import datetime as dt

import numpy as np
import pandas as pd

HOSTILE = ["<script>", "$x$", 'a"); quit(); ("', "=SUM(A1)"]


def with_gaps(frame, rate, rng, columns=None):
    frame = frame.copy()
    for label in frame.columns if columns is None else columns:
        frame[label] = frame[label].mask(rng.random(len(frame)) < rate)
    return frame


def equicorrelated(p, rho):
    return np.full((p, p), rho) + (1 - rho) * np.eye(p)


def normal_frame(n=200, p=4, rho=0.5, rate=0.15, seed=0, covariance=None):
    """Columns x1, x2, ...; the last is complete, so that no row is empty."""
    rng = np.random.default_rng(seed)
    covariance = equicorrelated(p, rho) if covariance is None else np.asarray(covariance)
    values = rng.standard_normal((n, len(covariance))) @ np.linalg.cholesky(covariance).T
    frame = pd.DataFrame(values, columns=[f"x{j + 1}" for j in range(len(covariance))])
    return with_gaps(frame, rate, rng, frame.columns[:-1])


def survey(n=240, rate=0.12, seed=0):
    """Numbers, categories, and a response for each family."""
    rng = np.random.default_rng(seed)
    x, z = rng.normal(size=(2, n))
    group = rng.choice(["south", "north", "east"], n)
    effect = 0.6 * x + 0.4 * (group == "north")
    frame = pd.DataFrame(
        {
            "y": 1 + effect + 0.3 * z + rng.normal(size=n),
            "event": pd.Categorical(np.where(effect + rng.logistic(size=n) > 0, "yes", "no")),
            "count": rng.poisson(np.exp(0.5 + effect / 2)).astype(float),
            "x": x,
            "gdp.pc": np.exp(z / 2 + 3),
            "group": pd.Categorical(group, ["south", "north", "east"]),
            "grade": pd.Categorical(rng.choice(list("abcd"), n), ordered=True),
            "flag": rng.random(n) < 0.4,
            "dose": rng.integers(1, 4, n),
        }
    )
    return with_gaps(frame, rate, rng, ["y", "event", "count", "x", "gdp.pc", "group"])


def everyday_frame(seed, n=150):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "household income": rng.normal(5e4, 1e4, n),
            0: rng.normal(size=n).astype("float32"),
            "年齢": pd.array(rng.integers(18, 90, n), "Int16"),
            "arrow": pd.array(rng.integers(0, 9, n), "int64[pyarrow]"),
            "boxed": pd.Series(rng.normal(size=n), dtype=object),
            "smokes": pd.array(rng.random(n) < 0.4, "boolean"),
            "owns": pd.Series(rng.random(n) < 0.5, dtype=object),
            "région": rng.choice(["Île", "sud", "None"], n),
            "stars": pd.Categorical(rng.choice([1, 2, 4], n), [1, 2, 3, 4], ordered=True),
            "colour": pd.Categorical(rng.choice(["r", "g"], n), ["r", "unused", "g"]),
        }
    )
    frame = with_gaps(frame, 0.1, rng).assign(
        visits=rng.integers(0, 5, n),
        id=np.arange(n),
        card=rng.integers(2**60, 2**62, n),
        comment=[f"remark {k}" for k in range(n)],
        seen=pd.date_range("2020-01-01", periods=n, tz="UTC"),
        born=[dt.date(1990, 1, 1 + k % 28) for k in range(n)],
        tags=[[k] for k in range(n)],
    )
    frame.index = pd.MultiIndex.from_arrays([rng.integers(0, 9, n), ["a"] * n], names=["k", None])
    return frame
