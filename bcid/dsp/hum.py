"""Measures mains hum. The filters remove it, but it means that an electrode is losing contact."""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from bcid.dsp.filters import MAINS_HZ
from bcid.dsp.frontend import Source
from bcid.errors import first_few

# Amplitudes of up to 70 µV are ordinary on a cap that decodes well.
HUM_UV = 150.0
# In a file, hum counts once it has been there for this many seconds.
LASTING_S = 3
BATCH_S = 4


def hum_uv(seconds: np.ndarray, rate: float) -> np.ndarray:
    """The amplitude at 50 or 60 Hz, whichever is larger, of each (samples, channels) stretch of about a second."""
    samples = seconds.shape[-2]
    mains = np.array([hz for hz in MAINS_HZ if hz < rate / 2] or MAINS_HZ)
    taper = np.hanning(samples + 2)[1:-1]
    waves = np.exp(-2j * np.pi * np.outer(mains, np.arange(samples)) / rate)
    probes = 2 * taper / taper.sum() * waves
    with np.errstate(all="ignore"):
        centred = seconds - seconds.mean(axis=-2, keepdims=True)
        amplitudes = np.abs(probes @ centred).max(axis=-2)
        # A step or a spike has some of every frequency. Hum is much of what changes from sample to sample.
        steps = np.diff(seconds, axis=-2).std(axis=-2)
        return np.where(amplitudes > 0.25 * steps, amplitudes, 0.0)


def hum_warning(amplitudes_uv: Mapping[str, float]) -> str | None:
    """A warning that names the channels that hum, loudest first, or None if none does."""
    loud = [label for label, uv in amplitudes_uv.items() if uv > HUM_UV]
    loud.sort(key=lambda label: -amplitudes_uv[label])
    if not loud:
        return None
    named = first_few(f"{label} ({amplitudes_uv[label]:.0f} µV)" for label in loud)
    most_hum = len(loud) > 1 and 2 * len(loud) > len(amplitudes_uv)
    advice = "the ground and reference electrodes" if most_hum else "the gel and the lead"
    return f"mains hum on {named}. Check {advice}, and move power cables away."


class HumMeter:
    """Finds lasting hum in a file's samples. It takes chunks of any size, and measures a second at a time."""

    def __init__(self, source: Source) -> None:
        self._labels = source.labels
        self._rate = source.rate
        self._columns = list(source.columns)
        self._scale_uv = np.array(source.scale_uv)
        self._waiting: list[np.ndarray] = []
        self._waiting_samples = 0
        self._humming_s = Counter[int]()
        self._loudest_uv = np.zeros(len(self._columns))

    def feed(self, samples: np.ndarray) -> None:
        """Take in (samples, stream channels)."""
        self._waiting.append(samples[:, self._columns])
        self._waiting_samples += len(samples)
        if self._waiting_samples >= BATCH_S * self._rate:
            self._measure()

    def _measure(self) -> None:
        """Measure the whole seconds that are waiting, and keep the remainder."""
        second = max(2, round(self._rate))
        seconds = self._waiting_samples // second
        if seconds == 0:
            return
        whole, remainder = np.split(np.concatenate(self._waiting), [seconds * second])
        self._waiting = [remainder]
        self._waiting_samples = len(remainder)
        with np.errstate(all="ignore"):
            stretches = (whole * self._scale_uv).reshape(seconds, second, -1)
            amplitudes = hum_uv(stretches, self._rate)
        _, humming_channels = np.nonzero(amplitudes > HUM_UV)
        self._humming_s.update(humming_channels.tolist())
        self._loudest_uv = np.maximum(self._loudest_uv, amplitudes.max(axis=0))

    def warning(self) -> str | None:
        """The warning for all that was fed so far, if any channel hummed for `LASTING_S`."""
        self._measure()
        amplitudes_uv = {
            label: float(self._loudest_uv[channel]) if self._humming_s[channel] >= LASTING_S else 0.0
            for channel, label in enumerate(self._labels)
        }
        return hum_warning(amplitudes_uv)
