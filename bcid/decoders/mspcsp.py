"""MSPCSP: spatial CSP (W1), then a second CSP over time (W2), scored by shrinkage LDA."""

import numpy as np
from pydantic import Field

from bcid.decoders.base import Arrays, Edges, Examples, Order, Scorer, Shape, take
from bcid.decoders.linear import LinearDecoder, lda_against_rest
from bcid.decoders.spatial import against_rest, normalised_covariances
from bcid.dsp.covariance import FLOOR, row_power
from bcid.dsp.filters import Band
from bcid.dsp.kernel import Array, kernel

RANK_CUT = 1e-3
RIDGE = 0.05


@kernel
def project(window: Array, w1: Array, w2: Array) -> Array:
    """For each end, the log power of each spatial output after W2, then its plain log variance.

    `w1` is (ends * pairs, channels). `w2` is (ends, components, samples), padded with rows of zeros.
    """
    pairs = w1.shape[0] // w2.shape[0]
    outputs = np.dot(w1, window.T)
    plain = row_power(outputs)
    features = np.empty(2 * w1.shape[0])
    for end in range(w2.shape[0]):
        temporal = row_power(np.dot(outputs[end * pairs : (end + 1) * pairs], w2[end].T))
        for p in range(pairs):
            features[2 * end * pairs + p] = np.log(temporal[p])
            features[(2 * end + 1) * pairs + p] = np.log(plain[end * pairs + p])
    return features


def _temporal_covariance(outputs: Array, basis: Array) -> Array:
    """The Toeplitz matrix of the mean autocorrelation of `outputs` (..., samples), in `basis`."""
    from scipy.linalg import matmul_toeplitz

    n = outputs.shape[-1]
    spectrum = (np.abs(np.fft.rfft(outputs.reshape(-1, n), 2 * n)) ** 2).mean(axis=0)
    autocorrelation = np.fft.irfft(spectrum)[: len(basis)] / n
    return basis.T @ matmul_toeplitz(autocorrelation, basis)


def _temporal_filter(own: Array, other: Array, basis: Array) -> Array:
    """W2, (components, samples): the components in which `own` has more power than `other`."""
    a, b = _temporal_covariance(own, basis), _temporal_covariance(other, basis)
    values, vectors = np.linalg.eigh(a + b)
    kept = values > RANK_CUT * values[-1]
    whitener = vectors[:, kept] / np.sqrt(values[kept] + RIDGE * values[-1])
    gains, rotation = np.linalg.eigh(whitener.T @ (a - b) @ whitener)
    return (basis @ whitener @ rotation[:, gains > 0] * np.sqrt(gains[gains > 0])).T


def _cosine_basis(shape: Shape, high_hz: float) -> Array:
    """Orthonormal cosines up to twice the band's edge. They span the signal whatever the sample rate."""
    n = shape.window_samples
    count = min(n, int(4 * high_hz * n / shape.rate) + 8)
    basis = np.cos(np.pi * np.outer(np.arange(n) + 0.5, np.arange(count)) / n)
    return basis / np.linalg.norm(basis, axis=0)


class Mspcsp(LinearDecoder):
    band: Edges = (8.0, 30.0)
    order: Order = 4
    pairs: int = Field(3, ge=1, le=16)
    shrinkage: float = Field(0.01, gt=0, lt=1)

    def bands(self, rate: float) -> list[Band]:
        return [Band(*self.band, self.order)]

    def fit_features(self, examples: Examples) -> Arrays:
        periods, labels = np.array([p[0] for p in examples.periods]), examples.period_labels
        covs = normalised_covariances(list(periods))
        filters = against_rest(covs, labels, len(examples.shape.classes), self.pairs, self.shrinkage)
        basis = _cosine_basis(examples.shape, self.band[1])
        w1, w2 = [], []
        for k, contrast in enumerate(filters):
            for end, own in zip(np.split(contrast, 2), (labels == k, labels != k)):
                outputs = (periods @ end.T).transpose(0, 2, 1)
                sd = np.sqrt(np.mean(outputs**2, axis=(0, 2)) + FLOOR)[:, None]
                w1.append(end / sd)
                w2.append(_temporal_filter(outputs[own] / sd, outputs[~own] / sd, basis))
        rows = max(1, *map(len, w2))
        return {
            "w1": np.concatenate(w1),
            "w2": np.array([np.pad(w, ((0, rows - len(w)), (0, 0))) for w in w2]),
        }

    def features(self, arrays: Arrays, shape: Shape) -> Scorer:
        w1 = take(arrays, "w1", None, len(shape.channels))
        w2 = take(arrays, "w2", None, None, shape.window_samples)
        return lambda window: project(window[0], w1, w2)

    def classify(self, features: Array, labels: Array, classes: int) -> tuple[Array, Array]:
        return lda_against_rest(features, labels, classes)
