"""Rubin's rules: arrays in, arrays out."""

from __future__ import annotations

import numpy as np
from scipy import special

from mibridge.arrays import Floats
from mibridge.models.fits import with_each_left_out

_LEAST_SHARE = 1e-4  # mice's floor on λ, which keeps the degrees of freedom finite


def combine(
    estimates: Floats, variances: Floats, complete_df: float, confidence: float
) -> dict[str, Floats]:
    """Pool (m, k) estimates with their variances.

    T = W + (1 + 1/m) B, with λ = (1 + 1/m) B / T. Barnard and Rubin's degrees of freedom are
    1/ν = λ²/(m − 1) + 1/ν_obs, where ν_obs = (1 − λ) ν_com (ν_com + 1)/(ν_com + 3).
    """
    m = len(estimates)
    estimate, within = estimates.mean(axis=0), variances.mean(axis=0)
    # Relative to one imputation, so that identical estimates give exactly zero.
    between = (1 + 1 / m) * (estimates - estimates[0]).var(axis=0, ddof=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        std_error = np.sqrt(within + between)
        riv = np.where(between == 0, 0.0, between / within)
        share = 1 - 1 / (1 + riv)
        floored = np.maximum(share, _LEAST_SHARE)
        inverse_df = floored**2 / (m - 1)
        if complete_df != np.inf:
            inverse_df += (complete_df + 3) / ((complete_df + 1) * complete_df * (1 - floored))
        df, statistic = 1 / inverse_df, estimate / std_error
    margin = special.stdtrit(df, (1 + confidence) / 2) * std_error
    return {
        "estimate": estimate,
        "std_error": std_error,
        "statistic": statistic,
        "df": df,
        "p_value": 2 * special.stdtr(df, -np.abs(statistic)),
        "conf_low": estimate - margin,
        "conf_high": estimate + margin,
        "riv": riv,
        "fmi": share + (1 - share) * 2 / (df + 3),
    }


def within_and_between(estimates: Floats, covariances: Floats) -> tuple[Floats, Floats]:
    """W and (1 + 1/m) B, over all imputations and then leaving out each in turn.

    With two imputations there is no B once one is left out, and those entries are NaN.
    """
    m = len(estimates)
    deviations = estimates - estimates[0]
    deviations = deviations - deviations.mean(axis=0)
    own = deviations[:, :, None] * deviations[:, None, :]
    total = own.sum(axis=0, keepdims=True)
    # The jackknife judges the estimate from m imputations, so it keeps that factor 1 + 1/m.
    without = (total - own * m / (m - 1)) / (m - 2) if m > 2 else np.full_like(own, np.nan)
    between = (1 + 1 / m) * np.concatenate([total / (m - 1), without])
    return with_each_left_out(covariances), between


def relative_increase(within: Floats, between: Floats) -> Floats:
    """L⁻¹ B L⁻ᵀ with W = LLᵀ: symmetric, and with the eigenvalues of W⁻¹B."""
    whitening = whitening_of(within)
    return whitening @ between @ whitening.swapaxes(-1, -2)


def whitening_of(covariance: Floats) -> Floats:
    """L⁻¹, scaled first so that parameters of very different sizes cost no digits."""
    sizes = np.sqrt(np.diagonal(covariance, axis1=-2, axis2=-1))
    correlation = covariance / sizes[..., :, None] / sizes[..., None, :]
    return np.linalg.inv(np.linalg.cholesky(correlation)) / sizes[..., None, :]
