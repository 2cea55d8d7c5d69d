"""The decoder `muscle`: a clenched jaw on the cap's own electrodes, or any muscle under an EMG channel.

A tense muscle raises the power above 25 Hz. A change of gain, a tug on the cap and most loose electrodes raise the slow
rhythms as much, so the rise of those is taken off. Each channel's rise is then a share of its own rise in calibration,
and most of the channels that showed the muscle must agree.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from bcid.api import Band, Decoder, Examples, InputError, Shape, Signal

# It ends below the mains, whose hum grows as an electrode loosens. So it is also the same at 125 Hz as at any rate.
MUSCLE_BAND = Band(25, 45)
SLOW_BAND = Band(4, 12)
# The muscle is measured in the end of a window, so that the switch answers and lets go quickly.
RECENT_S = 0.3
# A person need not stay tense throughout a trial, so its level is this percentile of its windows.
TENSE_PERCENTILE = 70
# The level of a kind of rest, such as talking, is this percentile of its windows.
LOUD_REST_PERCENTILE = 70
# The switch turns this far along the way from the loudest rest to a tense muscle, which leaves room for tiring.
TURNING_SHARE = 0.3
# The slow rhythms wax by themselves, so only their rise beyond this is taken off.
SLOW_WAXING = 0.25
# It is taken off only if that leaves this share of the muscle's rise. On an EMG channel it may not.
LEAST_SHARE_LEFT = 0.4
# A channel shows the muscle if it has this share of the best channel's rise.
RESPONDING_SHARE = 0.5
# Rises are logarithms of a power's ratio. No channel counts as having a smaller one than this in a trial.
LEAST_RISE = 0.1
# The turn from rest to tense is no sharper than this share of a tense muscle's rise.
LEAST_WIDTH = 0.1
# A channel that rises this far, while the others do not, has a loose electrode. It is ten times the power.
LOOSE_RISE = 2.3
LEAST_CHANNELS_TO_COMPARE = 3
TINY_POWER = 1e-30


def _log_powers(window: np.ndarray, rate: float) -> np.ndarray:
    """(2, channels): that of the muscle's band in the window's end, and that of the slow band in all of it."""
    recent = window[0, -max(2, round(RECENT_S * rate)) :]
    return np.log(np.array([np.mean(recent**2, axis=0), np.mean(window[1] ** 2, axis=0)]) + TINY_POWER)


def _rises(log_powers: np.ndarray, at_rest: np.ndarray, slow_weight: float) -> np.ndarray:
    """Each channel's rise over rest, from (..., 2, channels)."""
    above_rest = log_powers - at_rest
    return above_rest[..., 0, :] - slow_weight * np.maximum(above_rest[..., 1, :] - SLOW_WAXING, 0.0)


def _agreed(shares: np.ndarray) -> np.ndarray:
    """The share that most channels reach. Of two channels, both must."""
    return np.sort(shares, axis=-1)[..., (shares.shape[-1] - 1) // 2]


def _responding(tense_rises: np.ndarray) -> np.ndarray:
    return np.flatnonzero(tense_rises >= RESPONDING_SHARE * tense_rises.max())


class Muscle(Decoder):
    input_signal = Signal("muscle", is_loud=True)

    def default_channels(self, usual: Sequence[str], labels: Sequence[str]) -> Sequence[str]:
        return [*usual, *(label for label in labels if "EMG" in label.upper() and label not in usual)]

    def bands(self, rate: float) -> list[Band]:
        return [MUSCLE_BAND, SLOW_BAND]

    def fit(self, examples: Examples) -> Mapping[str, np.ndarray]:
        classes = examples.shape.classes
        if len(classes) != 2 or "rest" not in classes:
            raise InputError("`muscle` needs two classes: one for the tense muscle, and `rest`")

        def measured(windows: Sequence[np.ndarray]) -> np.ndarray:
            return np.array([_log_powers(window, examples.shape.rate) for window in windows])

        windows, labels = examples.in_trials()
        in_trials = measured(windows)
        is_rest = labels == classes.index("rest")
        tense = in_trials[~is_rest]
        rests = [in_trials[is_rest], *map(measured, examples.other_rest)]
        at_rest = np.median(rests[0], axis=0)

        plain, less_slow = (np.percentile(_rises(tense, at_rest, w), TENSE_PERCENTILE, axis=0) for w in (0.0, 1.0))
        slow_weight = float(less_slow.max() >= LEAST_SHARE_LEFT * plain.max())
        tense_rises = np.maximum(less_slow if slow_weight else plain, LEAST_RISE)
        channels = _responding(tense_rises)

        def level(log_powers: np.ndarray, percentile: float) -> float:
            shares = _rises(log_powers, at_rest, slow_weight) / tense_rises
            return float(np.percentile(_agreed(shares[:, channels]), percentile))

        tense_level = level(tense, TENSE_PERCENTILE)
        loudest_rest = min(max(level(rest, LOUD_REST_PERCENTILE) for rest in rests), tense_level)
        way = tense_level - loudest_rest
        return {
            "at_rest": at_rest,
            "slow_weight": np.array(slow_weight),
            "tense_rises": tense_rises,
            "turning_level": np.array(loudest_rest + TURNING_SHARE * way),
            "width": np.array(max(way / 3, LEAST_WIDTH)),
        }

    def scorer(self, arrays: Mapping[str, np.ndarray], shape: Shape, hop_s: float) -> "_Scorer":
        return _Scorer(arrays, shape)


class _Scorer:
    """It can go on without an electrode, unless no other shows the muscle. `noisy` names one that rises alone."""

    def __init__(self, arrays: Mapping[str, np.ndarray], shape: Shape) -> None:
        count = len(shape.channels)
        self._rate = shape.rate
        self._is_tense_class = np.array([name != "rest" for name in shape.classes])
        self._at_rest = arrays["at_rest"].reshape(2, count)
        self._tense_rises = arrays["tense_rises"].reshape(count)
        self._slow_weight = float(arrays["slow_weight"])
        self._turning_level = float(arrays["turning_level"])
        self._width = float(arrays["width"])
        self.leave_out(())

    def leave_out(self, channels: Sequence[int]) -> None:
        self.noisy: tuple[int, ...] = ()
        self._left_out = list(channels)
        self._channels = np.setdiff1d(_responding(self._tense_rises), channels).astype(int)

    def __call__(self, window: np.ndarray) -> np.ndarray:
        """The score saturates, so that a hard clench leaves no more evidence behind than a gentle one."""
        log_powers = _log_powers(window, self._rate)
        if not len(self._channels):
            return np.full(len(self._is_tense_class), np.nan)
        shares = _rises(log_powers, self._at_rest, self._slow_weight) / self._tense_rises
        level = float(_agreed(shares[self._channels]))
        if level < self._turning_level:
            self.noisy = self._loose(log_powers[0] - self._at_rest[0])
        else:
            self.noisy = ()
        return self._is_tense_class * np.tanh((level - self._turning_level) / self._width)

    def _loose(self, rises: np.ndarray) -> tuple[int, ...]:
        """Once one is left out, only those are judged: a further one could never show that it has been mended."""
        if len(rises) < LEAST_CHANNELS_TO_COMPARE:
            return ()
        suspects = self._left_out or [int(rises.argmax())]
        others = max(float(np.median(rises)), 0.0)
        return tuple(channel for channel in suspects if rises[channel] - others > LOOSE_RISE)
