"""The measures of `bcid.dsp.head` for one live window, compiled.

That module defines them in NumPy, for stacks of calibration's windows. On one small matrix, NumPy's many calls would
take longer than all the rest of a step.
"""

import numpy as np

from bcid.dsp.covariance import FLOOR
from bcid.dsp.kernel import kernel_part, summing_kernel


@summing_kernel
def _correlation(window: np.ndarray, channels: np.ndarray) -> np.ndarray:
    """As `head.correlation_of`, for these channels of a (bands, samples, channels) window."""
    bands, samples, _ = window.shape
    n = channels.size
    rows = np.empty((n, samples))
    correlation = np.zeros((n, n))
    for band in range(bands):
        for i in range(n):
            channel = channels[i]
            power = 0.0
            for t in range(samples):
                rows[i, t] = window[band, t, channel]
            for t in range(samples):
                power += rows[i, t] * rows[i, t]
            to_unit_length = 1.0 / np.sqrt(power + FLOOR)
            for t in range(samples):
                rows[i, t] *= to_unit_length
        for i in range(n):
            for j in range(i + 1):
                product = 0.0
                for t in range(samples):
                    product += rows[i, t] * rows[j, t]
                correlation[i, j] += product / bands
                correlation[j, i] = correlation[i, j]
    return correlation


@kernel_part
def _invert(matrix: np.ndarray) -> None:
    """Invert a positive definite matrix in place, by Gauss-Jordan elimination."""
    n = len(matrix)
    pivot_row = np.empty(n)
    for k in range(n):
        inverse_pivot = 1.0 / matrix[k, k]
        matrix[k, k] = 1.0
        for j in range(n):
            pivot_row[j] = matrix[k, j] * inverse_pivot
        for i in range(n):
            factor = matrix[i, k]
            matrix[i, k] = 0.0
            for j in range(n):
                matrix[i, j] -= factor * pivot_row[j]
        for j in range(n):
            matrix[k, j] = pivot_row[j]


@kernel_part
def _likeness(correlation: np.ndarray, weights: np.ndarray, shrinkage: float) -> float:
    """The sum of the partial correlations times `weights`."""
    n = len(correlation)
    precision = correlation.copy()
    for i in range(n):
        precision[i, i] += shrinkage
    _invert(precision)
    inverse_sizes = np.empty(n)
    for i in range(n):
        inverse_sizes[i] = 1.0 / np.sqrt(precision[i, i])
    likeness = 0.0
    for i in range(n):
        for j in range(n):
            likeness -= weights[i, j] * precision[i, j] * inverse_sizes[i] * inverse_sizes[j]
    return likeness


@summing_kernel
def measure(
    window: np.ndarray, channels: np.ndarray, weights: np.ndarray, shrinkage: float, last_correlation: np.ndarray
) -> tuple[float, float, float]:
    """The likeness, the variety and the change of these channels of a window.

    The change is from `last_correlation`, which is then overwritten with this window's.
    """
    correlation = _correlation(window, channels)
    n = channels.size
    squares = 0.0
    change = 0.0
    for i in range(n):
        for j in range(n):
            squares += correlation[i, j] ** 2
            change += (correlation[i, j] - last_correlation[i, j]) ** 2
            last_correlation[i, j] = correlation[i, j]
    variety = 1.0 - np.sqrt(squares) / n
    return _likeness(correlation, weights, shrinkage), variety, change
