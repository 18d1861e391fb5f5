"""A covariance matrix's distinct entries as a vector: its upper triangle, row by row."""

from __future__ import annotations

import functools

import numpy as np

from mibridge.arrays import Floats, Integers


@functools.cache
def pairs(p: int) -> tuple[Integers, Integers]:
    return np.triu_indices(p)


def vech(matrices: Floats) -> Floats:
    first, second = pairs(matrices.shape[-1])
    return matrices[..., first, second]


def covariance_of_vech(covariances: Floats) -> Floats:
    """n times the covariance of the sample covariances: σ_ik σ_jl + σ_il σ_jk."""
    first, second = pairs(covariances.shape[-1])
    i, j = first[:, None], second[:, None]
    return (
        covariances[..., i, first] * covariances[..., j, second]
        + covariances[..., i, second] * covariances[..., j, first]
    )


def block_diagonal(first: Floats, second: Floats) -> Floats:
    """Of two stacks of square matrices."""
    a, b = first.shape[-1], second.shape[-1]
    result = np.zeros((*first.shape[:-2], a + b, a + b))
    result[..., :a, :a], result[..., a:, a:] = first, second
    return result
