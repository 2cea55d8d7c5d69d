"""The tangent vectors of a window, in a third of the time that an eigendecomposition takes.

For x from 1e-6 to 1, log x = sum of weight (1 / (x + pole) - 1 / (1 + pole)) over ten terms, to within 0.001. So the
logarithm of a covariance matrix of trace 1 is a sum of inverses. Shrinkage keeps its eigenvalues in that range.
"""

import numpy as np

from bcid.dsp.covariance import FLOOR, upper_triangle
from bcid.dsp.kernel import kernel, kernel_part
from bcid.dsp.lanes import LANES, copy_rows, load, multiply, padded_zeros, store


def log_terms() -> np.ndarray:
    """(terms, 2): each pole, and its weight by least squares."""
    poles = np.geomspace(1.5e-7, 6.0, 10)
    x = np.geomspace(1e-6, 1.0, 600)
    basis = poles / (x[:, None] + poles) - poles / (1 + poles)
    weights = poles * np.linalg.lstsq(basis, np.log(x))[0]
    return np.column_stack([poles, weights])


@kernel_part
def _negative_inverse(matrix: np.ndarray, row: np.ndarray) -> None:
    """Replace a positive definite matrix by minus its inverse. `row` is room for one of its rows.

    It is Gauss-Jordan elimination, in the form that keeps the matrix symmetric.
    """
    for k in range(len(matrix)):
        pivot = matrix[k, k]
        for c in range(0, row.size, LANES):
            store(row, c, load(matrix[k], c))
        row[k] = pivot - 1.0
        for c in range(0, row.size, LANES):
            scaled = load(row, c) * (1.0 / pivot)
            for i in range(len(matrix)):
                store(matrix[i], c, load(matrix[i], c) - row[i] * scaled)
        matrix[k, k] = -1.0 / pivot


@kernel_part
def _mix(target: np.ndarray, own: float, source: np.ndarray, other: float, identity: float) -> None:
    """target = own * target + other * source + identity * I."""
    for i in range(len(target)):
        for c in range(0, target.shape[1], LANES):
            store(target[i], c, own * load(target[i], c) + other * load(source[i], c))
        target[i, i] += identity


@kernel
def _tangent(
    window: np.ndarray, whitener: np.ndarray, shrinkage: float, terms: np.ndarray, work: np.ndarray
) -> np.ndarray:
    """The tangent vector of one band's (samples, channels). `work` is room for three matrices and the samples."""
    n = len(whitener)
    matrix = work[:n]
    term = work[n : 2 * n]
    log = work[2 * n : 3 * n]
    samples = work[3 * n :]

    # The shrunk covariance, times the number of samples.
    copy_rows(window, samples, 1)
    multiply(samples[:, :n].T, samples, matrix)
    ridge = shrinkage * np.trace(matrix) / n + FLOOR * len(samples)
    _mix(matrix, 1.0 - shrinkage, matrix, 0.0, ridge)

    # Whiten it from both sides.
    multiply(whitener[:, :n], matrix, term)
    multiply(term[:, :n], whitener, matrix)

    # Its logarithm is that of its trace, plus the sum of inverses for the matrix of trace 1.
    trace = np.trace(matrix)
    _mix(log, 0.0, log, 0.0, np.log(trace / len(samples)))
    spare_row = samples[0]
    for t in range(len(terms)):
        pole = terms[t, 0]
        weight = terms[t, 1]
        _mix(term, 0.0, matrix, 1.0 / trace, pole)
        _negative_inverse(term, spare_row)
        _mix(log, 1.0, term, -weight, -weight / (1.0 + pole))
    return upper_triangle(log)


def fast_tangents(window: np.ndarray, whiteners: np.ndarray, shrinkage: float, terms: np.ndarray) -> np.ndarray:
    """`tangent_vector` of each band, joined. `whiteners` is padded, and `terms` is from `log_terms`."""
    bands, samples, channels = window.shape
    work = padded_zeros(3 * channels + samples, channels)
    return np.concatenate([_tangent(window[b], whiteners[b], shrinkage, terms, work) for b in range(bands)])


def small_exp(tangents: np.ndarray) -> np.ndarray:
    """The matrix exponential, by a series and squaring. It is within 0.2% for eigenvalues up to 3."""
    part = tangents / 64
    return np.linalg.matrix_power(np.eye(part.shape[-1]) + part + part @ part / 2, 64)
