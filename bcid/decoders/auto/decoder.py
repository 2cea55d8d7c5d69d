"""The default decoder, as it runs in a session. It follows drift, and can go on without an electrode.

The running mean follows drift, but would also absorb a long rest or a held command. Those move it along the directions
of the classes, while a shifted cap or drying gel moves it in all directions. So the mean may lower a score only in
proportion to how far it has moved in the *other* directions. Whatever it takes beyond that is restored to the score.
"""

from collections.abc import Sequence
from statistics import median
from typing import Literal

import numpy as np

from bcid.decoders.auto import fitting
from bcid.decoders.auto.discriminant import Discriminant, damping
from bcid.decoders.auto.prior import bands_at
from bcid.decoders.auto.running_mean import MEMORY_S, SHRINKAGE, RunningMean
from bcid.decoders.base import Arrays, Decoder, Examples, Scorer, Shape, Traits
from bcid.dsp import geometry
from bcid.dsp.filters import Band, thinning
from bcid.electrodes import is_motor
from bcid.trials import INSTANT_S

# On clean public recordings, muscle at the temples reaches 8 for a few seconds, and the motor strip stays under 4.
NOISY_OVER_MEDIAN = 8.0
LEAST_CHANNELS = 5
# The running mean may always change a score by this many standard deviations.
FREE_CHANGE = 0.12
# It may also change it by a multiple of its shift in the other directions: in the first minute, and after it.
EARLY_MULTIPLE = 1.0
LATE_MULTIPLE = 0.15
# A held command shifts the other directions by less than this. More is real drift, so the multiple then grows.
HELD_COMMAND_SHIFT = 0.3
# A score is restored over this many seconds, so that a brief wander of the mean is still followed.
RESTORE_S = 20.0
# No electrode is called noisy until the mean has had this long to adapt to the day.
ADAPTING_S = 10.0
# Scores saturate here, in standard deviations, so that no single window can carry a decision.
SATURATION = 1.3


class Auto(Decoder):
    """A linear discriminant on tangent features. `area` says which electrodes may carry the classes."""

    traits = Traits(uses_prior=True, learns_rest=True, scales_itself=True, caches_features=True, scale_free=True)

    area: Literal["motor", "all"] = "motor"

    def cap_warning(self, channels: Sequence[str]) -> str | None:
        if self.area == "all" or any(map(is_motor, channels)):
            return None
        return (
            "Warning: none of these electrodes is known to lie over the motor area (rows FC, C and CP), where imagined "
            "movement shows. Add C3 and C4, or name the electrodes in stream.labels. For another mental task, set "
            "`decoder: {kind: auto, area: all}`."
        )

    def stride(self, shape: Shape) -> int:
        return thinning(shape.rate)

    def bands(self, rate: float) -> list[Band]:
        return bands_at(rate)

    def fit(self, examples: Examples) -> Arrays:
        return fitting.fit(examples, motor_only=self.area == "motor").arrays()

    def scorer(self, arrays: Arrays, shape: Shape, hop_s: float) -> Scorer:
        fitted = Discriminant.from_arrays(arrays, shape, len(self.bands(shape.rate)))
        return AutoScorer(fitted, hop_s, shape.rate)


def noisy_electrodes(signal: np.ndarray, expected: np.ndarray, left_out: Sequence[int]) -> tuple[int, ...]:
    """The noisy electrodes: those of `left_out` that still are, or else the noisiest of all, if it is over the limit.

    Neighbouring electrodes share most of their signal, and `auto` reads the little that they do not. So noise that is
    too small to change an electrode's amplitude can still swamp what the decoder takes from it.
    `signal` is (samples, channels) in one band, and `expected` its usual covariance. With P the inverse of that and
    C the signal's, (P C P)_ee / P_ee is the power that the others do not explain at electrode e, over its usual.
    """
    if len(expected) < LEAST_CHANNELS:
        return ()
    precision = np.linalg.inv(expected)
    found = geometry.shrunk(signal.T @ signal / len(signal), SHRINKAGE)
    ratios = np.sum(precision @ found * precision, axis=1) / precision.diagonal()
    limit = NOISY_OVER_MEDIAN * max(median(ratios.tolist()), 1.0)
    suspects = left_out or [int(ratios.argmax())]
    return tuple(channel for channel in suspects if ratios[channel] > limit)


def _axes(means: np.ndarray) -> np.ndarray:
    """Orthonormal rows that span the classes' directions, and leave at least one direction free."""
    _, sizes, directions = np.linalg.svd(means, full_matrices=False)
    return directions[sizes > 1e-6 * sizes[0]][: means.shape[1] - 1]


class AutoScorer:
    """Scores each window at the running mean, and restores what that mean took from a long rest or a held command.

    `noisy` holds the channels that did not follow their neighbours, when last judged.
    """

    def __init__(self, full_fit: Discriminant, hop_s: float, rate: float) -> None:
        self.noisy: tuple[int, ...] = ()
        self._full_fit = full_fit
        self._hop_s = hop_s
        self._rate = rate
        self._all = list(range(full_fit.reference.shape[1]))
        # The upper band's covariance that noise is judged against, and how much signal had been seen by then.
        self._expected = full_fit.reference[-1]
        self._expected_s = 0.0
        self._start(self._all)

    def _use(self, kept: list[int]) -> None:
        """Take the fit for these channels."""
        self._kept = kept
        self._fit = self._full_fit if kept == self._all else self._full_fit.on_channels(kept)
        self._axes = _axes(self._fit.means)
        self._typical = float(self._fit.typical[0])

    def _start(self, kept: list[int]) -> None:
        """Start from calibration's mean, on these channels."""
        self._use(kept)
        self._running = RunningMean(self._fit.reference, self._hop_s, self._rate, self._fit.log_terms)
        self._settled = False
        self._anchor_at(self._fit.reference)
        self._restored = np.zeros(len(self._fit.bias))
        self._early_excess = np.zeros(len(self._fit.bias))

    def _anchor_at(self, mean: np.ndarray) -> None:
        """Drift is measured from here."""
        self._anchor = mean
        self._anchor_whiteners = geometry.power(mean, -0.5)

    def leave_out(self, channels: Sequence[int]) -> None:
        """Go on without these channels. If one returns, nothing is known of it, so the mean starts afresh."""
        kept = [c for c in self._all if c not in channels]
        if not set(kept) <= set(self._kept):
            self._start(kept)
            return
        rows = [self._kept.index(c) for c in kept]
        self._running.keep(rows)
        self._anchor_at(self._anchor[:, rows][:, :, rows])
        self._use(kept)

    def __call__(self, window: np.ndarray) -> np.ndarray:
        seen_s = self._running.seen_s
        kept = window if self._fit is self._full_fit else window.take(self._kept, axis=2)
        features = self._fit.as_read(self._running.features(kept))
        length = np.sqrt(features @ features)
        scores = damping(length, self._typical) * (self._fit.weights @ features)
        scores += self._fit.bias + self._restored
        if self._running.seen_s != seen_s:  # The mean has taken a step.
            self._restore_scores(self._running.seen_s - seen_s)
            self._find_noisy(window)
        return SATURATION * np.tanh(scores / SATURATION)

    def _restore_scores(self, step_s: float) -> None:
        """Work out how much more the mean has taken from each score than its drift allows, and give that back."""
        moved = self._fit.as_read(self._running.seen_from(self._anchor_whiteners))
        along_classes = self._axes.T @ (self._axes @ moved)
        drift = np.linalg.norm(moved - along_classes) / self._typical
        multiple = LATE_MULTIPLE if self._settled else EARLY_MULTIPLE
        bound = FREE_CHANGE + multiple * drift * max(1.0, drift / HELD_COMMAND_SHIFT)
        taken = self._fit.weights @ moved
        excess = self._early_excess + taken - np.clip(taken, -bound, bound)
        self._restored = self._restored + min(step_s / RESTORE_S, 1.0) * (excess - self._restored)
        if not self._settled and self._running.seen_s >= MEMORY_S - INSTANT_S:
            self._settled = True
            self._early_excess = excess
            self._anchor_at(self._running.mean)

    def _find_noisy(self, window: np.ndarray) -> None:
        """Judge the upper band against the last mean of all electrodes from when none was noisy."""
        self.noisy = ()
        if self._expected_s >= ADAPTING_S:
            left_out = [c for c in self._all if c not in self._kept]
            self.noisy = noisy_electrodes(window[-1], self._expected, left_out)
        if not self.noisy and self._fit is self._full_fit:
            self._expected = self._running.mean[-1]
            self._expected_s = self._running.seen_s
