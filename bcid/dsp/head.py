"""Tells the signal of a head from one that no head gives, whatever its size.

A head shows in how its electrodes go together. Three things are measured in a window's correlations:

- The **likeness**. The skull spreads each source over neighbouring electrodes, so neighbours share signal that the
  others do not explain. Their partial correlations form a pattern, which belongs to the cap and lasts from day to day.
  The likeness is the slope of a window's partial correlations on calibration's pattern: about 1 on a head, and about 0
  for a cap that is off or for inputs that float.
- The **variety**: the share of the signal that its strongest source does not explain. An amplifier's test signal is one
  source, and has next to none.
- The **change** since the last check. A head's sources wax and wane. A signal that repeats itself has next to none.
"""

from collections.abc import Sequence
from enum import Enum
from typing import NamedTuple

import numpy as np

from bcid.dsp import head_kernel
from bcid.dsp.covariance import FLOOR

CHECK_EVERY_S = 0.5
# More electrodes would cost time, and tell no more.
MOST_ELECTRODES = 16
# Three electrodes have no pattern at all. That of four changed on real heads when the person began to think.
LEAST_ELECTRODES = 5
# This many have shown a clear pattern on every real head.
ENOUGH_ELECTRODES = 8
SHRINKAGE = 0.05
# A window's likeness is weighed between that of noise, 0, and that of a head on a bad day.
BAD_DAY_LIKENESS = 0.55
# If the likeness of calibration's own windows spreads by more than this, the pattern is too faint to judge by.
MOST_SPREAD = 0.35
LEAST_SPREAD = 0.05
LEAST_WINDOWS = 10
# A window is one source if it has less than this share of calibration's variety. Under LEAST_ELECTRODES, one strong
# rhythm can fill every channel, so the share is smaller there.
ONE_SOURCE_SHARE = 0.2
ONE_SOURCE_SHARE_OF_FEW = 0.1
# A window repeats the last one if its change is under this share of that between calibration's windows.
REPEATING_SHARE = 0.005
# A clenched jaw or closed eyes can be nearly one steady source too. So those two limits are at most these shares of
# calibration's lower quartile.
ONE_SOURCE_SHARE_OF_LOW = 0.3
REPEATING_SHARE_OF_LOW = 0.02
# The doubt is a sum of log likelihood ratios. The signal is rejected from REJECTING_DOUBT until the doubt is back at 0.
REJECTING_DOUBT = 6.0
MOST_DOUBT = 12.0
# The doubt from a window that is one source, or repeats. A large artifact does so too, so it takes two to reject.
TEST_SIGNAL_DOUBT = 4.0
# One good window takes away at most this much doubt.
MOST_RELIEF = 4.0


class Cause(Enum):
    """Why a signal is taken for no EEG. Each value tells the operator what is likely wrong."""

    ONE_SOURCE = (
        "every electrode carries one and the same signal. The amplifier's test signal is probably switched on. "
        "If it is not, check the reference electrode."
    )
    REPEATING = (
        "it repeats itself. The amplifier's test signal is probably switched on, or its program keeps sending the same "
        "samples."
    )
    NO_PATTERN = (
        "neighbouring electrodes do not resemble each other as they do on a head. The cap is probably off, or the "
        "inputs are floating. If the cap is on, check its connector and the order of its channels."
    )

    def alarm(self) -> str:
        return f"the signal is not EEG: {self.value}"


def checked_electrodes(channels: int) -> np.ndarray:
    """The channels that are checked: all of them, or an even choice."""
    return np.linspace(0, channels - 1, min(channels, MOST_ELECTRODES)).round().astype(int)


def correlation_of(window: np.ndarray) -> np.ndarray:
    """The correlations between the channels of a (bands, samples, channels) window, averaged over its bands."""
    covariances = window.mT @ window
    sizes = np.sqrt(covariances.diagonal(axis1=1, axis2=2) + FLOOR)
    correlations = covariances / (sizes[:, :, None] * sizes[:, None, :])
    return correlations.sum(axis=0) / len(window)


def partial_correlations(correlations: np.ndarray) -> np.ndarray:
    """How much each two channels share that the others do not explain. Both are (..., channels, channels)."""
    precision = np.linalg.inv(correlations + SHRINKAGE * np.eye(correlations.shape[-1]))
    sizes = np.sqrt(precision.diagonal(axis1=-2, axis2=-1))
    return -precision / (sizes[..., :, None] * sizes[..., None, :])


def variety_of(correlations: np.ndarray) -> np.ndarray:
    """0 if all channels carry one signal, and near 1 if each has its own. `correlations` is (..., channels, channels).

    It is 1 less the RMS of the correlations, which is about the share that the strongest source does not explain.
    """
    return 1 - np.sqrt(np.square(correlations).sum(axis=(-2, -1))) / correlations.shape[-1]


def change_between(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The sum of the squared differences of two windows' correlations. Both are (..., channels, channels)."""
    return np.square(first - second).sum(axis=(-2, -1))


def double_centred(matrix: np.ndarray) -> np.ndarray:
    """Its entries off the diagonal, less the part that belongs to each channel alone (Székely and Rizzo's U-centring).

    Noise that is common to all inputs makes every pair alike, however strong it is on each. This takes that out.
    """
    n = len(matrix)
    off_diagonal = matrix - np.diag(matrix.diagonal())
    sums = off_diagonal.sum(axis=0)
    centred = off_diagonal - (sums[:, None] + sums) / (n - 2) + sums.sum() / ((n - 1) * (n - 2))
    np.fill_diagonal(centred, 0.0)
    return centred


class Pattern(NamedTuple):
    """A head's pattern. A window's likeness is the sum of its partial correlations times `weights`.

    `spread` is the standard deviation of the likeness in calibration.
    """

    weights: np.ndarray
    spread: float

    def log_odds_of_noise(self, likeness: float) -> float:
        """How much likelier this likeness is for noise than for a head on a bad day."""
        return BAD_DAY_LIKENESS * (BAD_DAY_LIKENESS / 2 - likeness) / self.spread**2


def _weights_for(partials: np.ndarray) -> np.ndarray:
    """The weights that give a window's slope on the mean of these partial correlations."""
    pattern = double_centred(partials.mean(axis=0))
    return pattern / (np.vdot(pattern, pattern) + FLOOR)


def likeness_to_their_mean(correlations: np.ndarray) -> np.ndarray:
    """The likeness of each of these (windows, channels, channels) to the pattern of them all."""
    partials = partial_correlations(correlations)
    return np.sum(_weights_for(partials) * partials, axis=(1, 2))


def find_pattern(correlations: np.ndarray) -> Pattern | None:
    """The pattern in calibration's (windows, channels, channels), or None if there is none to judge by."""
    windows, electrodes, _ = correlations.shape
    if electrodes < LEAST_ELECTRODES or windows < LEAST_WINDOWS:
        return None
    spread = float(np.sqrt(np.mean((likeness_to_their_mean(correlations) - 1) ** 2)))
    if spread > MOST_SPREAD:
        return None
    return Pattern(_weights_for(partial_correlations(correlations)), max(spread, LEAST_SPREAD))


class HeadCheck:
    """Weighs, window by window, whether the signal still comes from a head.

    pattern  Calibration's pattern, or None if these electrodes show none. Then only test signals are recognised.
    doubt    The evidence against a head.
    rejects  Whether the signal is taken for no EEG.
    cause    What the latest doubtful window looked like.
    """

    def __init__(self, usual_correlations: np.ndarray, channels: int) -> None:
        """`usual_correlations` has `correlation_of` some of calibration's windows, on the `checked_electrodes`."""
        self.doubt = 0.0
        self.rejects = False
        self.cause = Cause.NO_PATTERN
        self._usual_correlations = usual_correlations
        self._checked = checked_electrodes(channels)
        self.leave_out(())

    def leave_out(self, channels: Sequence[int]) -> None:
        """Judge without these channels from now on."""
        is_kept = ~np.isin(self._checked, channels)
        usual = self._usual_correlations[:, is_kept][:, :, is_kept]
        self.pattern = find_pattern(usual)
        self._channels = self._checked[is_kept]
        self._weights = np.ascontiguousarray(self.pattern.weights, float) if self.pattern else np.zeros(usual.shape[1:])
        self._last_correlation = np.full(usual.shape[1:], np.inf)  # So the first window repeats nothing.
        self._least_variety = -np.inf
        self._least_change = -np.inf
        is_few = len(self._channels) < LEAST_ELECTRODES
        if len(self._channels) > 1:
            share = ONE_SOURCE_SHARE_OF_FEW if is_few else ONE_SOURCE_SHARE
            low, median = np.percentile(variety_of(usual), [25, 50]).tolist()
            self._least_variety = min(share * median, ONE_SOURCE_SHARE_OF_LOW * low)
        if not is_few and len(usual) >= LEAST_WINDOWS:
            low, median = np.percentile(change_between(usual[1:], usual[:-1]), [25, 50]).tolist()
            self._least_change = min(REPEATING_SHARE * median, REPEATING_SHARE_OF_LOW * low)

    def judge(self, window: np.ndarray) -> None:
        """Take in one (bands, samples, channels) window, every CHECK_EVERY_S."""
        likeness, variety, change = head_kernel.measure(
            window, self._channels, self._weights, SHRINKAGE, self._last_correlation
        )
        log_odds = self.pattern.log_odds_of_noise(likeness) if self.pattern else -MOST_RELIEF
        if variety < self._least_variety:
            self.cause = Cause.ONE_SOURCE
            log_odds = max(log_odds, TEST_SIGNAL_DOUBT)
        elif change < self._least_change:
            self.cause = Cause.REPEATING
            log_odds = max(log_odds, TEST_SIGNAL_DOUBT)
        elif log_odds > 0:
            self.cause = Cause.NO_PATTERN
        self._add_doubt(log_odds)

    def _add_doubt(self, log_odds: float) -> None:
        step = min(max(log_odds, -MOST_RELIEF), REJECTING_DOUBT)
        self.doubt = min(max(self.doubt + step, 0.0), MOST_DOUBT)
        if self.doubt >= REJECTING_DOUBT:
            self.rejects = True
        elif self.doubt == 0.0:
            self.rejects = False
