"""Measures how large each channel is in calibration, and from that, what the gate should expect of it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bcid.config.schema import Config
from bcid.dsp.filters import PASS_THROUGH, Band, design
from bcid.dsp.frontend import Frontend, Source
from bcid.dsp.quality import Limits, clip_only
from bcid.engine.engine import samples_in
from bcid.engine.gain_watch import MOST_FACTOR, REJECTING_FACTOR, within
from bcid.errors import InputError, about
from bcid.recordings.recording import Recording

# A channel's usual level is its median, and its high level its 90th percentile.
USUAL_PERCENTILE = 50
HIGH_PERCENTILE = 90
# The high level is capped, or a noisy calibration would let artifacts pass later.
HIGH_OVER_USUAL = 2.0
# A loud signal may fill half of the time, or only a few trials. So its usual and high levels are these percentiles.
LOUD_USUAL_PERCENTILE = 25
LOUD_HIGH_PERCENTILE = 98
# Samples are clipped this far above the usual level in the bands, so that hum and drift pass and are filtered out.
CLIP_OVER_USUAL = 1000.0
CLIP_OVER_PEAK = 12.0
# A channel whose every step is this small, against its usual level, is flat.
STILL_SHARE = 3e-3
DEAD_UV = 1e-20


def source_in(recording: Recording, channels: Sequence[str], rate: float) -> Source:
    """Where a recording holds these channels. If it lacks one, the error names the file."""
    with about(recording.name):
        return recording.layout.source(channels, rate)


def filters_for(config: Config, rate: float, bands: Sequence[Band] | None = None) -> np.ndarray:
    """The filters of the config's decoder, unless `bands` are given."""
    with about(f"{config.path}: decoder"):
        return design(bands or config.decoder.bands(rate), rate, notch_mains=True)


def _levels(recording: Recording, channels: Sequence[str], rate: float, sos: np.ndarray, window: int) -> np.ndarray:
    """(windows, channels): the RMS in the bands of `sos`, of windows that do not overlap and are not marked bad."""
    frontend = Frontend(source_in(recording, channels, rate), sos, window, window, clip_only(len(channels)))
    found = [
        frontend.rms()
        for _ in frontend.feed(recording.samples)
        if not recording.bad.overlaps(frontend.sample - window, frontend.sample)
    ]
    return np.reshape(found, (-1, len(channels)))


class LevelMeter:
    """Measures the levels of some recordings, and remembers them, because several checks ask for the same.

    Levels are an array of (windows, channels) for each recording.
    """

    def __init__(self, recordings: Sequence[Recording], sos: np.ndarray) -> None:
        self.recordings = recordings
        self.sos = sos
        self.rate = recordings[0].layout.rate
        self._measured: dict[tuple[tuple[str, ...], int, bool], list[np.ndarray]] = {}

    def levels(self, channels: Sequence[str], window: int, in_bands: bool = True) -> list[np.ndarray]:
        """The RMS of each window: in the bands of `sos`, or else of the whole signal."""
        key = (tuple(channels), window, in_bands)
        if key not in self._measured:
            sos = self.sos if in_bands else PASS_THROUGH
            self._measured[key] = [_levels(run, channels, self.rate, sos, window) for run in self.recordings]
        return self._measured[key]


def at_one_gain(recordings: Sequence[Recording], like: Recording, config: Config) -> tuple[list[Recording], list[str]]:
    """Rescale each recording whose channels are all far larger or smaller than those of `like`; and notes on that."""
    if len(recordings) == 1 or config.signal.is_loud:
        return list(recordings), []
    rate = like.layout.rate
    channels = config.channels_in(like.layout)
    sos = filters_for(config, rate)
    levels = {}
    for recording in recordings:
        found = _levels(recording, channels, rate, sos, samples_in(1.0, rate))
        levels[recording.name] = max(float(np.median(found)), DEAD_UV) if found.size else np.nan
    scaled = []
    notes = []
    for recording in recordings:
        gain = levels[recording.name] / levels[like.name]
        layout = recording.layout
        if within(gain, MOST_FACTOR) and not within(gain, REJECTING_FACTOR):
            layout = replace(layout, scale_uv=tuple(scale / gain for scale in layout.scale_uv))
            notes.append(f"{recording.name}: it is {gain:.2g} times as large as {like.name}, so it was rescaled.")
        scaled.append(replace(recording, layout=layout))
    return scaled, notes


def gate_limits(meter: LevelMeter, channels: Sequence[str], window: int, is_loud: bool = False) -> Limits:
    """What the gate should expect of these channels. `is_loud` says that the trials may be far larger than rest."""
    in_bands = np.concatenate(meter.levels(channels, window))
    whole = np.concatenate(meter.levels(channels, window, in_bands=False))
    if not len(in_bands):
        marked = any(recording.bad.spans for recording in meter.recordings)
        cause = "every window is marked bad; see stream.bad_marks" if marked else "shorter than one window"
        raise InputError(f"{', '.join(recording.name for recording in meter.recordings)}: {cause}")
    percentiles = (LOUD_USUAL_PERCENTILE, LOUD_HIGH_PERCENTILE) if is_loud else (USUAL_PERCENTILE, HIGH_PERCENTILE)
    usual, high = np.maximum(np.percentile(in_bands, percentiles, axis=0), DEAD_UV)
    if is_loud:
        peak = np.percentile(whole, LOUD_HIGH_PERCENTILE, axis=0)
    else:
        peak = np.median(whole, axis=0)
        high = np.minimum(high, HIGH_OVER_USUAL * usual)
    clip = np.maximum(CLIP_OVER_USUAL * usual, CLIP_OVER_PEAK * peak)
    return Limits(limit_uv=clip, still_uv=STILL_SHARE * usual, usual_uv=usual, high_uv=high)
