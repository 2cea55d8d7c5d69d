"""Resamples whole recordings to one rate, so that they can be trained on together."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np

from bcid.recordings.recording import Recording
from bcid.streams.channels.layout import same_rate

# The stop band is deep enough that an electrode's DC offset of 100 mV does not turn into a tone.
KAISER = ("kaiser", 12.0)


def resampled(recording: Recording, rate: float) -> Recording:
    """The recording at `rate`. Its markers, gaps and bad marks keep their times. A sample at the rail becomes NaN."""
    from scipy.signal import resample_poly

    layout = recording.layout
    samples = recording.samples.astype(float)
    ratio = Fraction(rate / layout.rate).limit_denominator(1000)
    is_in_range = np.abs(samples) < (layout.rail or np.inf)
    samples[~is_in_range] = np.nan
    thinned = samples[:: max(1, len(samples) // 1000)]
    level = np.median(np.nan_to_num(thinned), axis=0)
    signal = level + resample_poly(samples - level, ratio.numerator, ratio.denominator, window=KAISER, padtype="edge")
    stamps = recording.stamps
    if stamps is not None:
        whole, part = np.divmod(np.arange(len(signal)) / float(ratio), 1)
        stamps = stamps[whole.astype(int).clip(max=len(stamps) - 1)] + part / layout.rate
    note = f"it was brought from {layout.rate:g} Hz to the {rate:g} Hz of the others."
    return replace(
        recording,
        layout=replace(layout, rate=rate, rail=None),
        samples=signal,
        stamps=stamps,
        markers=[replace(marker, sample=round(marker.sample * ratio)) for marker in recording.markers],
        report_notes=[*recording.report_notes, note],
        bad=recording.bad.moved(lambda span: (int(span[0] * ratio), int(span[1] * ratio) + 1)),
    )


def at_one_rate(recordings: Sequence[Recording]) -> list[Recording]:
    """The recordings, all at the lowest of their rates."""
    rate = min(recording.layout.rate for recording in recordings)
    return [each if same_rate(each.layout.rate, rate) else resampled(each, rate) for each in recordings]
