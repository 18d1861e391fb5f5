"""Small simulated data sets with known truth."""

import numpy as np
import pandas as pd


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
