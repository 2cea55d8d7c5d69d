"""The Riemannian geometry of covariance matrices. Every function takes stacks, (..., channels, channels)."""

import functools
from collections.abc import Callable

import numpy as np

from bcid.dsp.covariance import FLOOR

MEAN_STEPS = 3


def _on_eigenvalues(matrices: np.ndarray, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * function(values)[..., None, :]) @ vectors.mT


def power(covs: np.ndarray, exponent: float) -> np.ndarray:
    """The matrix power C^exponent."""
    return _on_eigenvalues(covs, lambda values: np.maximum(values, FLOOR) ** exponent)


def roots(covs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """C^1/2 and C^-1/2, from one decomposition."""
    values, vectors = np.linalg.eigh(covs)
    root = np.sqrt(np.maximum(values, FLOOR))[..., None, :]
    return (vectors * root) @ vectors.mT, (vectors / root) @ vectors.mT


def log(covs: np.ndarray) -> np.ndarray:
    """The matrix logarithm."""
    return _on_eigenvalues(covs, lambda values: np.log(np.maximum(values, FLOOR)))


def exp(tangents: np.ndarray) -> np.ndarray:
    """The matrix exponential."""
    return _on_eigenvalues(tangents, np.exp)


def shrunk(covs: np.ndarray, amount: float) -> np.ndarray:
    """(1 - amount) C + amount mean(diag C) I."""
    level = np.trace(covs, axis1=-2, axis2=-1)[..., None, None] / covs.shape[-1]
    return (1 - amount) * covs + (amount * level + FLOOR) * np.eye(covs.shape[-1])


def seen_from(reference: np.ndarray, covs: np.ndarray) -> np.ndarray:
    """The tangent matrices log(R^-1/2 C R^-1/2): how each covariance C differs from the reference R."""
    whitener = power(reference, -0.5)
    return log(whitener @ covs @ whitener)


def geometric_mean(covs: np.ndarray) -> np.ndarray:
    """The matrix from which the tangents average to zero, over the first axis. One loud trial barely moves it."""
    mean = covs.mean(axis=0)
    for _ in range(MEAN_STEPS):
        root = power(mean, 0.5)
        mean = root @ exp(seen_from(mean, covs).mean(axis=0)) @ root
    return mean


@functools.cache
def _triangle(channels: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The row and the column of each entry of the upper triangle, and its weight in a tangent vector."""
    rows, columns = np.triu_indices(channels)
    return rows, columns, np.where(rows == columns, 1.0, np.sqrt(2.0))


def to_vectors(tangents: np.ndarray) -> np.ndarray:
    """(..., bands, channels, channels) to (..., features), in the order and scale of `tangent_vector`."""
    rows, columns, scale = _triangle(tangents.shape[-1])
    return (tangents[..., rows, columns] * scale).reshape(*tangents.shape[:-3], -1)


def to_matrices(vectors: np.ndarray, channels: int) -> np.ndarray:
    """The inverse of `to_vectors`."""
    rows, columns, scale = _triangle(channels)
    entries = vectors.reshape(*vectors.shape[:-1], -1, len(rows)) / scale
    tangents = np.empty((*entries.shape[:-1], channels, channels))
    tangents[..., rows, columns] = entries
    tangents[..., columns, rows] = entries
    return tangents
