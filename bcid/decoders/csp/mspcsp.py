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

    An end is the `pairs` filters at one extreme of a contrast.
    `w1` is (channels, ends * pairs), and `w2` is (ends, samples / stride, components). They are padded, and so are
    `outputs` and `components`, which receive the products. `components` has a row for each pair.
    """
    ends, samples, _ = w2.shape
    pairs = len(components)
    first = len(window) - 1 - (samples - 1) * stride
    multiply(window[first::stride], w1, outputs)
    plain = band_rms(outputs.reshape(1, samples, -1), 0, samples, 1)
    features = np.empty(2 * ends * pairs)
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
    pairs = w1.shape[0] // w2.shape[0]
    n = w2.shape[2]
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
    lags = np.abs(np.subtract.outer(np.arange(n), np.arange(n)))
    return np.fft.irfft(spectrum)[lags] / length


def _temporal_filter(own: np.ndarray, other: np.ndarray, n: int) -> np.ndarray:
    """W2, (n, components): the components in which `own` has more power than `other`."""
    inside = _temporal_covariance(own, n)
    outside = _temporal_covariance(other, n)
    values, vectors = np.linalg.eigh(inside + outside)
    kept = values > RANK_CUT * values[-1]
    whitener = vectors[:, kept] / np.sqrt(values[kept] + RIDGE * values[-1])
    gains, rotation = np.linalg.eigh(whitener.T @ (inside - outside) @ whitener)
    return whitener @ rotation[:, gains > 0] * np.sqrt(gains[gains > 0])


def _stacked(temporal_filters: list[np.ndarray]) -> np.ndarray:
    """The W2 of all ends, as (ends, components, samples). Zeros fill up an end that has fewer components."""
    most = max(1, *(w2.shape[1] for w2 in temporal_filters))
    return np.array([np.pad(w2, ((0, 0), (0, most - w2.shape[1]))).T for w2 in temporal_filters])


class Mspcsp(CspDecoder):
    """The log power of each spatial filter's output, with and without a filter over time."""

    band: Edges = (8.0, 30.0)
    order: Order = 4
    pairs: int = Field(3, ge=1, le=16)
    shrinkage: float = Field(0.01, gt=0, lt=1)

    def bands(self, rate: float) -> list[Band]:
        return [Band(*self.band, self.order)]

    def stride(self, shape: Shape) -> int:
        longest = int(shape.rate / (SAMPLES_PER_CYCLE * self.band[1]))
        return max(1, min(longest, shape.window_samples // 2))

    def fit_features(self, examples: Examples) -> Arrays:
        stride = self.stride(examples.shape)
        samples = examples.shape.window_samples // stride
        periods = np.array([period[0, ::stride] for period in examples.periods])
        labels = examples.period_labels
        covs = normalised_covariances(list(periods))
        filters = one_vs_others(covs, labels, examples.shape.classes, self.pairs, self.shrinkage)
        w1 = []
        w2 = []
        for k, contrast in enumerate(filters):
            # The first end has the most power in the trials of class k, and the second in the others.
            for end, own in zip(np.split(contrast, 2), (labels == k, labels != k)):
                outputs = (periods @ end.T).transpose(0, 2, 1)
                rms = np.sqrt(np.mean(outputs**2, axis=(0, 2)) + FLOOR)[:, None]
                w1.append(end / rms)
                w2.append(_temporal_filter(outputs[own] / rms, outputs[~own] / rms, samples))
        return {"w1": np.concatenate(w1), "w2": _stacked(w2), "own_sums": np.ones(1)}

    def features(self, arrays: Arrays, shape: Shape) -> Scorer:
        stride = self.stride(shape)
        samples = shape.window_samples // stride
        w1 = stored_array(arrays, "w1", None, len(shape.channels))
        w2 = stored_array(arrays, "w2", None, None, samples)
        if "own_sums" not in arrays:
            return lambda window: project_by_blas(window[0], stride, w1, w2)
        ends, component_count, _ = w2.shape
        outputs = padded_zeros(samples, len(w1))
        components = padded_zeros(len(w1) // ends, component_count)
        # A mean over padded components is too small, unless they are scaled up.
        scale = np.sqrt(components.shape[1] / component_count)
        padded_w1 = padded(w1.T)
        padded_w2 = padded(w2.mT * scale)
        return lambda window: project(window[0], stride, padded_w1, padded_w2, outputs, components)
