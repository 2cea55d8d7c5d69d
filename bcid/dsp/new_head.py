"""Tells a head from a test signal or a cap that is off when there is no calibration to judge by, as in a signal check.

It measures what `bcid.dsp.head` does, over a longer time. In place of the person's own pattern, it expects what every
head shows: electrodes that lie close together share the most. Its limits are wide, and it only warns.
"""

from collections.abc import Sequence

import numpy as np

from bcid.dsp import head
from bcid.dsp.head import Cause
from bcid.electrodes import position

JUDGED_S = 4.0
BAND_HZ = (8.0, 32.0)
# On the public recordings, no stretch had a variety under 0.04, and a test signal has under 0.01.
LEAST_VARIETY = 0.02
# Heads have a likeness of about 0.5 to 0.8, and noise of 0 ± 0.1.
LEAST_LIKENESS = 0.2


def _correlation_in_band(samples: np.ndarray, rate: float) -> np.ndarray:
    tapered = (samples - samples.mean(axis=0)) * np.sqrt(np.hanning(len(samples)))[:, None]
    frequencies = np.fft.rfftfreq(len(samples), 1 / rate)
    in_band = (frequencies >= BAND_HZ[0]) & (frequencies <= BAND_HZ[1])
    spectrum = np.fft.rfft(tapered, axis=0)[in_band]
    return head.correlation_of(np.vstack([spectrum.real, spectrum.imag])[None])


def _likeness(correlation: np.ndarray, places: np.ndarray) -> float:
    """The slope of the partial correlations on how near each two electrodes are."""
    distances = np.linalg.norm(places[:, None] - places, axis=2)
    spacing = np.sort(distances, axis=1)[:, 1].mean()
    nearness = head.double_centred(np.exp(-0.5 * (distances / spacing) ** 2))
    return float(np.vdot(nearness, head.partial_correlations(correlation)) / np.vdot(nearness, nearness))


def cause_of_doubt(samples: np.ndarray, rate: float, labels: Sequence[str]) -> Cause | None:
    """Why these raw (samples, channels) do not look like EEG, if they do not. It needs about JUDGED_S of them."""
    is_live = np.isfinite(samples).all(axis=0) & (samples != samples[0]).any(axis=0)  # The gate names the others.
    live = np.flatnonzero(is_live)
    if len(live) < 2 or rate < 2 * BAND_HZ[1]:
        return None
    checked = live[head.checked_electrodes(len(live))]
    correlation = _correlation_in_band(samples[:, checked].astype(float), rate)
    if head.variety_of(correlation) < LEAST_VARIETY:
        return Cause.ONE_SOURCE
    places = [position(labels[channel]) for channel in checked]
    if None in places or len(set(places)) < head.ENOUGH_ELECTRODES:
        return None
    return Cause.NO_PATTERN if _likeness(correlation, np.array(places)) < LEAST_LIKENESS else None
