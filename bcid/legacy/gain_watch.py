"""FROZEN. The watch on the gain that models of formats 3 and 4 run with. Today's is `bcid.engine.gain_watch`."""

from collections import deque
from statistics import median
from typing import NamedTuple

import numpy as np

from bcid.dsp import geometry
from bcid.dsp.frontend import Frontend

# The level is judged over this long.
JUDGE_S = 2.5
# A stream that starts at this multiple of calibration's level, or its inverse, is rescaled. Decoders adapt to less.
START_FACTOR = 2.0
# Later, a window at this multiple or its inverse is rejected. No rhythm changes most electrodes by so much.
SUDDEN_FACTOR = 3.0
# Beyond this, the cause is a wrong unit or no EEG at all.
MOST_FACTOR = 30.0
SHRINKAGE = 0.01


def within(level: float, factor: float) -> bool:
    return 1 / factor < level < factor


def channel_covariance(window: np.ndarray) -> np.ndarray:
    """The covariance of a (bands, samples, channels) window, with the bands added up."""
    return np.sum(window.mT @ window, axis=0) / window.shape[1]


class _Measured(NamedTuple):
    level: float
    covariance: np.ndarray


class GainWatchOfFormat3:
    """Has the front end make up for a change of gain.

    gain    The factor that the front end makes up for.
    jumped  Whether a further change waits for a disarm.
    """

    def __init__(self, frontend: Frontend, usual_covariance: np.ndarray, hop_s: float) -> None:
        self.gain = 1.0
        self.jumped = False
        self._frontend = frontend
        self._starting = True
        self._whitener = geometry.power(geometry.shrunk(usual_covariance, SHRINKAGE), -0.5)
        self._recent = deque[_Measured](maxlen=max(2, round(JUDGE_S / hop_s)))

    def step(self, armed: bool) -> bool:
        """Take in the front end's latest window, and say whether it may be decoded."""
        level = self._frontend.level
        is_measuring = self._starting or len(self._recent) > 0
        if not is_measuring and within(level, SUDDEN_FACTOR):
            return True
        self._recent.append(_Measured(level, channel_covariance(self._frontend.window())))
        if len(self._recent) != self._recent.maxlen:
            return within(level, START_FACTOR if self._starting else SUDDEN_FACTOR)
        changed = self._judge(armed)
        return not changed and within(level, SUDDEN_FACTOR)

    def _judge(self, armed: bool) -> bool:
        """Rescale the signal if that is due and allowed. Returns whether it is at another scale, or was until now."""
        level = median(window.level for window in self._recent)
        limit = START_FACTOR if self._starting or self.jumped else SUDDEN_FACTOR
        changed = not within(level, limit) and within(self.gain * level, MOST_FACTOR) and self._is_same_eeg(level)
        as_calibrated = within(self.gain * level, START_FACTOR)
        self.jumped = changed and armed and not (self._starting or as_calibrated)
        if changed and not self.jumped:
            factor = 1 / self.gain if as_calibrated else level
            self._frontend.rescale(1 / factor)
            self.gain = 1.0 if as_calibrated else self.gain * factor
        if not self.jumped and (changed or within(level, SUDDEN_FACTOR)):
            self._starting = False
            self._recent.clear()
        return changed

    def _is_same_eeg(self, level: float) -> bool:
        """A gain scales every mixture of the channels alike. Noise, a loose reference or a strong rhythm does not."""
        mean = np.mean([window.covariance for window in self._recent], axis=0)
        covariance = geometry.shrunk(mean, SHRINKAGE)
        powers = np.linalg.eigvalsh(self._whitener @ covariance @ self._whitener) / level**2
        return all(within(power, START_FACTOR**2) for power in np.percentile(powers, [25, 75]))

    def alarms(self) -> list[str]:
        if self.jumped:
            return [
                "the scale of every channel changed suddenly, so nothing will move. Check the amplifier's gain. "
                "To go on at the new scale, disarm, wait a moment, and arm again."
            ]
        if self.gain == 1.0:
            return []
        return [
            f"every channel is {self.gain:.2g} times as large as in calibration, as after a change of gain. "
            "bcid has rescaled the signal, and goes on."
        ]
