"""MSPCSP: spatial CSP (W1), then a second CSP over time (W2), scored by shrinkage LDA."""

import numpy as np
from pydantic import Field

from bcid.decoders.base import Arrays, Edges, Examples, Order, Scorer, Shape, stored_array
from bcid.decoders.csp.spatial import CspDecoder, normalised_covariances, one_vs_others
from bcid.dsp.covariance import FLOOR, row_power
from bcid.dsp.filters import Band
from bcid.dsp.kernel import kernel, summing_kernel
from bcid.dsp.lanes import multiply, padded, padded_zeros
from bcid.dsp.quality import band_rms

RANK_CUT = 1e-3
RIDGE = 0.05
# The band-passed signal is thinned to this many samples a cycle of the band's upper edge, or more. That
# loses nothing, and keeps the cost of W1 and W2 the same at any sample rate.
SAMPLES_PER_CYCLE = 3


@kernel
def project(
    window: np.ndarray, stride: int, w1: np.ndarray, w2: np.ndarray, outputs: np.ndarray, components: np.ndarray
) -> np.ndarray:
    """For each end, the log power of each spatial output after W2, then its plain log variance.

    `w1` is (channels, ends * pairs), and `w2` is (ends, samples / stride, components). They are padded, and so are
    `outputs` and `components`, which receive the products. `components` has a row for each pair.
    """
    ends, n, pairs = w2.shape[0], w2.shape[1], len(components)
    multiply(window[len(window) - 1 - (n - 1) * stride :: stride], w1, outputs)
    plain, features = band_rms(outputs.reshape(1, n, -1), 0, n, 1), np.empty(2 * ends * pairs)
    for end in range(ends):
        multiply(outputs[:, end * pairs : (end + 1) * pairs].T, w2[end], components)
        temporal = row_power(components)
        for p in range(pairs):
            features[2 * end * pairs + p] = np.log(temporal[p])
            features[(2 * end + 1) * pairs + p] = np.log(plain[end * pairs + p] ** 2 + FLOOR)
    return features


@summing_kernel
def project_by_blas(window: np.ndarray, stride: int, w1: np.ndarray, w2: np.ndarray) -> np.ndarray:
    """FROZEN. As `project`, on the stored W1 and W2. Models before format 3 need its order of sums to replay."""
    pairs, n = w1.shape[0] // w2.shape[0], w2.shape[2]
    thinned = np.empty((n, window.shape[1]))
    for t in range(n):
        row = window[window.shape[0] - 1 - (n - 1 - t) * stride]
        for c in range(row.size):
            thinned[t, c] = row[c]
    outputs = np.dot(w1, thinned.T)
    plain = row_power(outputs)
    features = np.empty(2 * pairs * w2.shape[0])
    for end in range(w2.shape[0]):
        rows = outputs[end * pairs : (end + 1) * pairs]
        temporal = row_power(np.dot(rows, w2[end].T))
        for p in range(pairs):
            features[2 * end * pairs + p] = np.log(temporal[p])
            features[(2 * end + 1) * pairs + p] = np.log(plain[end * pairs + p])
    return features


def _temporal_covariance(outputs: np.ndarray, n: int) -> np.ndarray:
    """The (n, n) Toeplitz matrix of the mean autocorrelation of `outputs`, which is (..., samples)."""
    length = outputs.shape[-1]
    spectrum = (np.abs(np.fft.rfft(outputs.reshape(-1, length), 2 * length)) ** 2).mean(axis=0)
    return np.fft.irfft(spectrum)[np.abs(np.subtract.outer(np.arange(n), np.arange(n)))] / length


def _temporal_filter(own: np.ndarray, other: np.ndarray, n: int) -> np.ndarray:
    """W2, (n, components): the components in which `own` has more power than `other`."""
    a, b = _temporal_covariance(own, n), _temporal_covariance(other, n)
    values, vectors = np.linalg.eigh(a + b)
    kept = values > RANK_CUT * values[-1]
    whitener = vectors[:, kept] / np.sqrt(values[kept] + RIDGE * values[-1])
    gains, rotation = np.linalg.eigh(whitener.T @ (a - b) @ whitener)
    return whitener @ rotation[:, gains > 0] * np.sqrt(gains[gains > 0])


class Mspcsp(CspDecoder):
    band: Edges = (8.0, 30.0)
    order: Order = 4
    pairs: int = Field(3, ge=1, le=16)
    shrinkage: float = Field(0.01, gt=0, lt=1)

    def bands(self, rate: float) -> list[Band]:
        return [Band(*self.band, self.order)]

    def stride(self, shape: Shape) -> int:
        return max(1, min(int(shape.rate / (SAMPLES_PER_CYCLE * self.band[1])), shape.window_samples // 2))

    def fit_features(self, examples: Examples) -> Arrays:
        stride = self.stride(examples.shape)
        n = examples.shape.window_samples // stride
        periods, labels = np.array([p[0, ::stride] for p in examples.periods]), examples.period_labels
        covs = normalised_covariances(list(periods))
        filters = one_vs_others(covs, labels, examples.shape.classes, self.pairs, self.shrinkage)
        w1, w2 = [], []
        for k, contrast in enumerate(filters):
            for end, own in zip(np.split(contrast, 2), (labels == k, labels != k)):
                outputs = (periods @ end.T).transpose(0, 2, 1)
                sd = np.sqrt(np.mean(outputs**2, axis=(0, 2)) + FLOOR)[:, None]
                w1.append(end / sd)
                w2.append(_temporal_filter(outputs[own] / sd, outputs[~own] / sd, n))
        most = max(1, *(w.shape[1] for w in w2))
        stacked = np.array([np.pad(w, ((0, 0), (0, most - w.shape[1]))).T for w in w2])
        return {"w1": np.concatenate(w1), "w2": stacked, "own_sums": np.ones(1)}

    def features(self, arrays: Arrays, shape: Shape) -> Scorer:
        stride = self.stride(shape)
        n = shape.window_samples // stride
        w1, w2 = stored_array(arrays, "w1", None, len(shape.channels)), stored_array(arrays, "w2", None, None, n)
        if "own_sums" not in arrays:
            return lambda window: project_by_blas(window[0], stride, w1, w2)
        work = padded_zeros(n, len(w1)), padded_zeros(len(w1) // len(w2), w2.shape[1])
        # A mean over padded components is too small, unless they are scaled up.
        w1, w2 = padded(w1.T), padded(w2.mT * np.sqrt(work[1].shape[1] / w2.shape[1]))
        return lambda window: project(window[0], stride, w1, w2, *work)
