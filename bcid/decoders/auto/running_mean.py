"""Tangent features at a running mean of the covariances, which follows a new day or drying gel without labels."""

from collections.abc import Sequence

import numpy as np

from bcid.dsp import geometry
from bcid.dsp.covariance import tangent_vector
from bcid.dsp.filters import thinning
from bcid.dsp.lanes import padded
from bcid.dsp.tangent import fast_tangents, small_exp
from bcid.trials import INSTANT_S

SHRINKAGE = 0.003
# The mean starts at calibration's with the weight of this many seconds, and settles to this memory.
START_S = 2.0
MEMORY_S = 60.0
STEP_S = 1.0


class RunningMean:
    """A mean of the covariances that steps along the geodesic towards the latest windows, once a second.

    mean    (bands, channels, channels)
    seen_s  How much signal it has followed.
    """

    def __init__(self, start: np.ndarray, hop_s: float, rate: float, log_terms: np.ndarray) -> None:
        """A model before format 4 has no `log_terms`, and takes its logarithms by eigendecomposition."""
        self.seen_s = 0.0
        self._log_terms = log_terms
        self._is_exact = log_terms.size == 0
        self._hop_s = hop_s
        self._stride = thinning(rate)
        self._move_to(start)

    def _move_to(self, mean: np.ndarray) -> None:
        self.mean = mean
        self._root, whiteners = geometry.roots(mean)
        self._whiteners = whiteners if self._is_exact else padded(whiteners)
        self._since_step: list[np.ndarray] = []

    def keep(self, channels: Sequence[int]) -> None:
        """Go on with only these of the present channels."""
        self._move_to(self.mean[:, channels][:, :, channels])

    def tangents(self, window: np.ndarray) -> np.ndarray:
        """The tangent vector of a (bands, samples, channels) window."""
        if self._stride > 1:
            window = np.ascontiguousarray(window[:, :: -self._stride])
        if self._is_exact:
            bands = enumerate(self._whiteners)
            return np.concatenate([tangent_vector(window[band], whitener, SHRINKAGE) for band, whitener in bands])
        return fast_tangents(window, self._whiteners, SHRINKAGE, self._log_terms)

    def seen_from(self, whiteners: np.ndarray) -> np.ndarray:
        """The mean's own tangent vector, at the matrices that these whiten."""
        if self._is_exact:
            return geometry.to_vectors(geometry.log(whiteners @ self.mean @ whiteners))
        channels = self._root.shape[1]
        as_window = np.sqrt(channels) * self._root  # The mean is the covariance of these rows.
        return fast_tangents(as_window, padded(whiteners), 0.0, self._log_terms)

    def features(self, window: np.ndarray) -> np.ndarray:
        """As `tangents`, and the window then counts towards the mean."""
        tangents = self.tangents(window)
        self._since_step.append(tangents)
        step_s = len(self._since_step) * self._hop_s
        if step_s >= STEP_S - INSTANT_S:
            self._step(step_s)
        return tangents

    def _step(self, step_s: float) -> None:
        """Move towards the windows since the last step, which span `step_s`."""
        self.seen_s += step_s
        weight = step_s / min(START_S + self.seen_s, MEMORY_S)
        towards = geometry.to_matrices(np.mean(self._since_step, axis=0), self.mean.shape[1])
        exp = geometry.exp if self._is_exact else small_exp
        self._move_to(self._root @ exp(weight * towards) @ self._root)
