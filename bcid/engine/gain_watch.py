"""Keeps the gate's limits true when every channel is larger or smaller than in calibration, as at another gain.

The built-in decoders ignore the signal's size, but the gate does not: it would reject all of a larger signal, and
overlook the artifacts in a smaller one. So a signal that is the same EEG at another size is scaled back.
"""

import math
from collections import deque
from statistics import median
from typing import NamedTuple

import numpy as np

from bcid.dsp import geometry
from bcid.dsp.frontend import Frontend

# A window at this multiple of calibration's level, or its inverse, is rejected. No rhythm changes most electrodes so.
REJECTING_FACTOR = 3.0
# After such a window, and when a stream starts, the level is measured for this long.
MEASURE_S = 2.5
# If it is then off by this factor, the signal is rescaled.
RESCALING_FACTOR = 2.0
# Beyond this factor, the cause is a wrong unit or no EEG at all.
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


class GainWatch:
    """Measures the signal's size when there is a reason to, and has the front end make up for it.

    gain         The factor that the front end makes up for.
    jumped       Whether a further change waits for a disarm.
    wrong_level  The signal's level, while that rejects its windows and no gain explains it.
    """

    def __init__(self, frontend: Frontend, usual_covariance: np.ndarray, hop_s: float, scale_free: bool) -> None:
        """`scale_free` says that the decoder ignores the signal's size."""
        self.gain = 1.0
        self.jumped = False
        self.wrong_level: float | None = None
        self._frontend = frontend
        self._scale_free = scale_free
        self._starting = True
        self._whitener = geometry.power(geometry.shrunk(usual_covariance, SHRINKAGE), -0.5)
        self._measured = deque[_Measured](maxlen=max(2, round(MEASURE_S / hop_s)))

    def step(self, armed: bool) -> bool:
        """Take in the front end's latest window, and say whether it may be decoded."""
        level = self._frontend.level
        is_plausible = within(level, REJECTING_FACTOR)
        is_measuring = self._starting or self.gain != 1.0 or len(self._measured) > 0
        if is_plausible and not is_measuring:
            return True
        self._measured.append(_Measured(level, channel_covariance(self._frontend.thinned_window())))
        if len(self._measured) == self._measured.maxlen:
            self._judge(armed)
        return is_plausible and not self.jumped

    def _judge(self, armed: bool) -> None:
        """Act on the level that was measured. If nothing explains it, the measuring goes on."""
        level = median(window.level for window in self._measured)
        self.jumped = False
        self.wrong_level = None
        if self._is_back_as_calibrated(level):
            self._settle_on(1.0)
        elif within(level, RESCALING_FACTOR):
            self._settle_on(self.gain)
        elif not self._is_same_eeg(level):
            self.wrong_level = None if within(level, REJECTING_FACTOR) else level
        elif self._starting or not armed or self._is_safe_while_armed():
            self._settle_on(self.gain * level)
        else:
            self.jumped = True

    def _settle_on(self, gain: float) -> None:
        if gain != self.gain:
            self._frontend.rescale(self.gain / gain)
        self.gain = gain
        self._starting = False
        self._measured.clear()

    def _is_back_as_calibrated(self, level: float) -> bool:
        """Whether the signal would be nearer to calibration's size without the rescaling."""
        if level <= 0:
            return False
        unscaled = self.gain * level
        return within(unscaled, RESCALING_FACTOR) and abs(math.log(unscaled)) < abs(math.log(level))

    def _is_same_eeg(self, level: float) -> bool:
        """A gain scales every mixture of the channels alike. Noise, a loose reference or a strong rhythm does not."""
        head = self._frontend.head
        if head and head.doubt > 0:
            return False
        if not within(self.gain * level, MOST_FACTOR):
            return False
        covariance = np.mean([window.covariance for window in self._measured], axis=0)
        whitened = self._whitener @ geometry.shrunk(covariance, SHRINKAGE) @ self._whitener
        sizes = np.sqrt(np.linalg.eigvalsh(whitened)) / level
        return all(within(size, RESCALING_FACTOR) for size in np.percentile(sizes, [25, 75]))

    def _is_safe_while_armed(self) -> bool:
        """Whether a wrong guess could move nothing: the size means nothing to the decoder, and noise would be known."""
        head = self._frontend.head
        return self._scale_free and head is not None and head.pattern is not None

    def alarms(self) -> list[str]:
        """What is wrong, and what the operator should do."""
        if self.jumped:
            return [
                "the scale of every channel changed suddenly, so nothing will move. Check the amplifier's gain. "
                "To go on at the new scale, disarm, wait a moment, and arm again."
            ]
        if self.wrong_level is not None:
            size = "larger" if self.wrong_level > 1 else "smaller"
            return [
                f"the signal is far {size} than in calibration, and not as a change of gain would make it, so nothing "
                "will move. Check the cap, the reference and stream.unit."
            ]
        if self.gain == 1.0:
            return []
        return [
            f"every channel is {self.gain:.2g} times as large as in calibration, as after a change of gain. "
            "bcid has rescaled the signal, and goes on."
        ]
