"""Delay embedding, and the largest Lyapunov exponent by the method of Rosenstein et al. (1993)."""

from collections.abc import Sequence

import numpy as np

from bcid.dsp.information import mutual_information, quantile_bins
from bcid.dsp.kernel import kernel


@kernel
def nearest_neighbours(x: np.ndarray, points: int, dimension: int, delay: int, theiler: int) -> np.ndarray:
    """For each of the first `points` embedded points, the nearest that is over `theiler` samples away."""
    nearest = np.full(points, -1)
    distances = np.empty(points)
    for i in range(points):
        distances[:] = 0.0
        for d in range(dimension):
            shifted = x[d * delay : d * delay + points]
            here = shifted[i]
            for j in range(points):
                distances[j] += (shifted[j] - here) ** 2
        best = np.inf
        for j in range(points):
            if distances[j] < best and abs(i - j) > theiler:
                best = distances[j]
                nearest[i] = j
    return nearest


@kernel
def lyapunov(x: np.ndarray, dimension: int, delay: int, theiler: int, steps: int) -> float:
    """The slope of the mean log distance between neighbours over `steps` samples, in nats a sample."""
    points = x.size - (dimension - 1) * delay - steps
    if points < 2 * theiler + 2:
        return np.nan
    nearest = nearest_neighbours(x, points, dimension, delay, theiler)
    slope = 0.0
    spread = 0.0
    for k in range(steps + 1):
        total = 0.0
        for i in range(points):
            squared = 1e-24
            for d in range(dimension):
                squared += (x[i + k + d * delay] - x[nearest[i] + k + d * delay]) ** 2
            total += 0.5 * np.log(squared)
        slope += (k - steps / 2) * total / points
        spread += (k - steps / 2) ** 2
    return slope / spread


def information_delay(series: Sequence[np.ndarray], longest: int) -> int:
    """The first minimum of the mutual information between a signal and its delayed copy."""
    binned = [quantile_bins(x, 8) for x in series]
    curve = [
        mutual_information(np.concatenate([b[:-lag] for b in binned]), np.concatenate([b[lag:] for b in binned]))
        for lag in range(1, longest + 1)
    ]
    return next((lag for lag in range(1, longest) if curve[lag] > curve[lag - 1]), longest)


def _false_share(x: np.ndarray, dimension: int, delay: int, theiler: int) -> float:
    here = np.arange(len(x) - dimension * delay)
    there = nearest_neighbours(x, len(here), dimension, delay, theiler)
    offsets = delay * np.arange(dimension + 1)
    apart = x[here[:, None] + offsets] - x[there[:, None] + offsets]
    near = np.linalg.norm(apart[:, :-1], axis=1)
    added = np.abs(apart[:, -1])
    return float(np.mean((added > 10 * near) | (np.hypot(near, added) > 2 * x.std())))


def false_neighbour_dimension(series: Sequence[np.ndarray], delay: int, theiler: int, highest: int) -> int:
    """The lowest dimension with under 2% false nearest neighbours, or else the one with the fewest."""
    shares = []
    for dimension in range(1, highest + 1):
        shares.append(np.mean([_false_share(x, dimension, delay, theiler) for x in series]))
        if shares[-1] < 0.02:
            return dimension
    return int(np.argmin(shares)) + 1
