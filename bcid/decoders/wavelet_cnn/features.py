"""Time and wavelet-packet features of one window."""

import numpy as np

from bcid.dsp.covariance import FLOOR
from bcid.dsp.kernel import kernel, summing_kernel

LEVELS = 4
SUB_BANDS = 2**LEVELS
TIME_FEATURES = 6
BAND_FEATURES = 6
FEATURES = TIME_FEATURES + SUB_BANDS * BAND_FEATURES
# The order of a sub-band's features.
MEAN_SIZE, POWER, DEVIATION, SIZE_RATIO, SKEWNESS, KURTOSIS = range(BAND_FEATURES)


@summing_kernel
def moments(x: np.ndarray) -> tuple[float, float, float, float, float]:
    """Mean absolute value, mean square, variance, skewness and excess kurtosis."""
    total = 0.0
    size = 0.0
    square = 0.0
    for i in range(x.size):
        total += x[i]
        size += abs(x[i])
        square += x[i] * x[i]
    m2 = 0.0
    m3 = 0.0
    m4 = 0.0
    for i in range(x.size):
        d = x[i] - total / x.size
        m2 += d * d
        m3 += d * d * d
        m4 += d * d * d * d
    variance = m2 / x.size + FLOOR
    skewness = m3 / x.size / variance**1.5
    kurtosis = m4 / x.size / variance**2 - 3
    return size / x.size, square / x.size, variance, skewness, kurtosis


@kernel
def time_features(x: np.ndarray, out: np.ndarray) -> None:
    """RMS, Renyi entropy (order 2) of the energy, Hjorth mobility and complexity, length, mean size."""
    slope = x[1:] - x[:-1]
    size, square, variance, _, _ = moments(x)
    slope_size, _, slope_variance, _, _ = moments(slope)
    bend_variance = moments(slope[1:] - slope[:-1])[2]
    out[0] = np.sqrt(square)
    out[1] = -np.log((moments(x * x)[1] + FLOOR) / (x.size * square * square + FLOOR))
    out[2] = np.sqrt(slope_variance / variance)
    out[3] = np.sqrt(bend_variance / slope_variance) / out[2]
    out[4] = slope_size * slope.size
    out[5] = size


@summing_kernel
def wavelet_packet(x: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """The last level's nodes in order of frequency, with mirrored edges. `taps` is (low, high)."""
    length = taps.shape[1]
    nodes = x.copy().reshape(1, x.size)
    for _ in range(LEVELS):
        n = nodes.shape[1]
        children = np.empty((2 * nodes.shape[0], (n + length - 1) // 2))
        padded = np.empty(n + 2 * length)
        for node in range(nodes.shape[0]):
            for i in range(n):
                padded[length + i] = nodes[node, i]
            for i in range(length):
                mirrored = i % (2 * n)
                mirrored = mirrored if mirrored < n else 2 * n - 1 - mirrored
                padded[length - 1 - i] = nodes[node, mirrored]
                padded[length + n + i] = nodes[node, n - 1 - mirrored]
            for half in range(2):
                # Decimation reverses the spectrum of an odd node, so its children change places.
                child = children[2 * node + (half ^ (node & 1))]
                for i in range(child.size):
                    total = 0.0
                    for k in range(length):
                        total += taps[half, k] * padded[np.uint64(length + 2 * i + 1 - k)]
                    child[i] = total
        nodes = children
    return nodes


@kernel
def window_features(window: np.ndarray, scale: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """(channels, FEATURES): the time features, then six for each sub-band.

    Those are mean size, power, standard deviation, ratio of mean size to the neighbouring sub-band's,
    skewness and kurtosis. `scale` is each channel's standard deviation in calibration.
    """
    out = np.empty((window.shape[1], FEATURES))
    for c in range(window.shape[1]):
        x = window[:, c] / scale[c]
        time_features(x, out[c])
        nodes = wavelet_packet(x, taps)
        rows = out[c, TIME_FEATURES:].reshape(SUB_BANDS, BAND_FEATURES)
        for b in range(SUB_BANDS):
            size, square, variance, skewness, kurtosis = moments(nodes[b])
            rows[b, MEAN_SIZE] = size
            rows[b, POWER] = square
            rows[b, DEVIATION] = np.sqrt(variance)
            rows[b, SKEWNESS] = skewness
            rows[b, KURTOSIS] = kurtosis
        for b in range(SUB_BANDS):
            neighbour = b + 1 if b + 1 < SUB_BANDS else b - 1
            rows[b, SIZE_RATIO] = rows[b, MEAN_SIZE] / (rows[neighbour, MEAN_SIZE] + FLOOR)
    return out
