"""Covariance, band power and the tangent space of one filtered window."""

import numpy as np

from bcid.dsp.kernel import kernel, kernel_part, summing_kernel

# Keeps a logarithm finite on rank-deficient data. Far below the power of any EEG, even in volts.
FLOOR = 1e-24


@kernel
def covariance(window: np.ndarray) -> np.ndarray:
    """The covariance of a (samples, channels) window, X'X / n. A band-passed signal has no mean to remove."""
    return np.dot(window.T, window) / window.shape[0]


@kernel
def shrink(cov: np.ndarray, amount: float) -> np.ndarray:
    """Blend `cov` with the multiple of the identity that has the same trace."""
    out = (1.0 - amount) * cov
    ridge = amount * np.trace(cov) / cov.shape[0] + FLOOR
    for i in range(cov.shape[0]):
        out[i, i] += ridge
    return out


@summing_kernel
def row_power(rows: np.ndarray) -> np.ndarray:
    """The mean square of each row."""
    out = np.empty(rows.shape[0])
    for i in range(rows.shape[0]):
        total = 0.0
        for t in range(rows.shape[1]):
            total += rows[i, t] * rows[i, t]
        out[i] = total / rows.shape[1] + FLOOR
    return out


@summing_kernel
def at_unit_size(window: np.ndarray, stride: int) -> np.ndarray:
    """A (bands, samples, channels) window, divided by the RMS of every `stride`th sample back from its last."""
    bands, samples, channels = window.shape
    total = 0.0
    count = 0
    for band in range(bands):
        for t in range(samples - 1, -1, -stride):
            for c in range(channels):
                total += window[band, t, c] * window[band, t, c]
            count += channels
    factor = 1.0 / np.sqrt(total / count + FLOOR)
    scaled = np.empty((bands, samples, channels))
    for band in range(bands):
        for t in range(samples):
            for c in range(channels):
                scaled[band, t, c] = factor * window[band, t, c]
    return scaled


@kernel
def spatial_power(window: np.ndarray, filters: np.ndarray) -> np.ndarray:
    """The power of each output of `filters`, which is (outputs, channels)."""
    return row_power(np.dot(filters, window.T))


@kernel
def tangent_vector(window: np.ndarray, whitener: np.ndarray, shrinkage: float) -> np.ndarray:
    """The upper triangle of logm(W C W). Its length is the Riemannian distance."""
    shrunk = shrink(covariance(window), shrinkage)
    whitened = np.dot(np.dot(whitener, shrunk), whitener)
    values, vectors = np.linalg.eigh(whitened)
    n = values.size
    scaled = np.empty((n, n))
    for j in range(n):
        log = np.log(max(values[j], FLOOR))
        for i in range(n):
            scaled[i, j] = vectors[i, j] * log
    return upper_triangle(np.dot(scaled, vectors.T))


@kernel_part
def upper_triangle(matrix: np.ndarray) -> np.ndarray:
    """The upper triangle of a symmetric matrix as a vector, weighted so that its length is that of the whole."""
    n = len(matrix)
    out = np.empty(n * (n + 1) // 2)
    at = 0
    for i in range(n):
        for j in range(i, n):
            out[at] = matrix[i, j] if i == j else matrix[i, j] * np.sqrt(2.0)
            at += 1
    return out
