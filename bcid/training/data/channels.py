"""Which electrodes to decode, and what the gate should expect of each, from calibration's own signal."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from bcid.config.schema import Config
from bcid.dsp.filters import PASS_THROUGH, Band, design
from bcid.dsp.frontend import Frontend, Source
from bcid.dsp.quality import Limits, clip_only
from bcid.engine.electrode_watch import most_left_out
from bcid.engine.engine import samples_in
from bcid.engine.gain_watch import MOST_FACTOR, REJECTING_FACTOR, within
from bcid.errors import InputError, about
from bcid.recordings.recording import Recording

# A channel's high level is its 90th percentile. It is capped, or a noisy calibration would let artifacts pass later.
HIGH_PERCENTILE, HIGH_OVER_USUAL = 90, 2.0
# A loud signal may fill half of the time, or only a few trials. Its usual and high levels are these percentiles.
LOUD_SIGNAL_PERCENTILES = (25, 98)
# Samples are clipped this far above the usual level in the bands, so that hum and drift pass and are filtered out.
CLIP_OVER_USUAL, CLIP_OVER_PEAK = 1000.0, 12.0
# A channel whose every step is this small, against its usual level, is flat.
STILL_SHARE = 3e-3
DEAD_UV = 1e-20
# An electrode is bad if its level is LOUD times the others' upper quartile, or FAINT times their lower one.
LOUD, FAINT, LEAST_OTHERS = 3.5, 0.12, 3
# It must be so for this share of the time. It is also bad if the gate finds a fault in it alone for as long.
BAD_SHARE = 0.1
# A loud electrode is still good if its power is within this factor of the others' at most of these frequencies.
MOST_OVER_OTHERS, COMPARED_HZ = 2.0, (4.0, 40.0)
FAULT_WORDS = {"nan": "NaN", "artifact": "noisy"}


def source_in(recording: Recording, channels: Sequence[str], rate: float) -> Source:
    with about(recording.name):
        return recording.layout.source(channels, rate)


def filters_for(config: Config, rate: float, bands: Sequence[Band] | None = None) -> np.ndarray:
    """Those of the config's decoder, unless `bands` are given."""
    with about(f"{config.path}: decoder"):
        return design(bands or config.decoder.bands(rate), rate, notch_mains=True)


def _levels(recording: Recording, channels: Sequence[str], rate: float, sos: np.ndarray, window: int) -> np.ndarray:
    """(windows, channels): the RMS in the bands of `sos`, of windows that do not overlap and are not marked bad."""
    n = len(channels)
    frontend = Frontend(source_in(recording, channels, rate), sos, window, window, clip_only(n))
    found = [
        frontend.rms()
        for _ in frontend.feed(recording.samples)
        if not recording.bad.overlaps(frontend.sample - window, frontend.sample)
    ]
    return np.reshape(found, (-1, n))


def at_one_gain(recordings: Sequence[Recording], like: Recording, config: Config) -> tuple[list[Recording], list[str]]:
    """Rescale each recording whose channels are all far larger or smaller than those of `like`; and notes on that."""
    if len(recordings) == 1 or config.signal.is_loud:
        return list(recordings), []
    rate, channels = like.layout.rate, config.channels_in(like.layout)
    sos, levels = filters_for(config, rate), {}
    for recording in recordings:
        found = _levels(recording, channels, rate, sos, samples_in(1.0, rate))
        levels[recording.name] = max(float(np.median(found)), DEAD_UV) if found.size else np.nan
    scaled, notes = [], []
    for recording in recordings:
        gain, layout = levels[recording.name] / levels[like.name], recording.layout
        if within(gain, MOST_FACTOR) and not within(gain, REJECTING_FACTOR):
            layout = replace(layout, scale_uv=tuple(scale / gain for scale in layout.scale_uv))
            notes.append(f"{recording.name}: it is {gain:.2g} times as large as {like.name}, so it was rescaled.")
        scaled.append(replace(recording, layout=layout))
    return scaled, notes


def gate_limits(
    recordings: Sequence[Recording], channels: Sequence[str], sos: np.ndarray, window: int, is_loud: bool = False
) -> Limits:
    """`is_loud` says that the trials may be far larger than rest."""
    rate = recordings[0].layout.rate
    in_bands, whole = (
        np.concatenate([_levels(recording, channels, rate, filters, window) for recording in recordings])
        for filters in (sos, PASS_THROUGH)
    )
    if not len(in_bands):
        marked = any(recording.bad.spans for recording in recordings)
        cause = "every window is marked bad; see stream.bad_marks" if marked else "shorter than one window"
        raise InputError(f"{', '.join(recording.name for recording in recordings)}: {cause}")
    if is_loud:
        usual, high = np.maximum(np.percentile(in_bands, LOUD_SIGNAL_PERCENTILES, axis=0), DEAD_UV)
        peak = np.percentile(whole, LOUD_SIGNAL_PERCENTILES[1], axis=0)
        return Limits(np.maximum(CLIP_OVER_USUAL * usual, CLIP_OVER_PEAK * peak), STILL_SHARE * usual, usual, high)
    usual, high = np.maximum(np.percentile(in_bands, [50, HIGH_PERCENTILE], axis=0), DEAD_UV)
    clip = np.maximum(CLIP_OVER_USUAL * usual, CLIP_OVER_PEAK * np.median(whole, axis=0))
    return Limits(clip, STILL_SHARE * usual, usual, np.minimum(high, HIGH_OVER_USUAL * usual))


def _only_a_rhythm(recordings: Sequence[Recording], channels: Sequence[str], c: int) -> bool:
    """Whether a loud channel is like the others at most frequencies, as one over a strong rhythm is."""
    from scipy.signal import welch

    for recording in recordings:
        source = source_in(recording, channels, recording.layout.rate)
        second = samples_in(1.0, source.rate)
        if len(signal := np.nan_to_num(recording.samples[:, source.columns] * np.array(source.scale_uv))) < second:
            continue
        hz, power = welch(signal, source.rate, nperseg=second, axis=0)
        power = power[(hz >= COMPARED_HZ[0]) & (hz <= COMPARED_HZ[1])]
        others = np.percentile(np.delete(power, c, axis=1), 75, axis=1).clip(DEAD_UV)
        if not np.median(power[:, c] / others) < MOST_OVER_OTHERS:
            return False
    return True


def _unlike_the_others(
    recordings: Sequence[Recording], channels: Sequence[str], sos: np.ndarray, is_loud: bool
) -> dict[str, str]:
    rate = recordings[0].layout.rate
    runs = [found for r in recordings if len(found := _levels(r, channels, rate, sos, samples_in(1.0, rate)))]
    if not runs:
        return {}
    levels = np.array([np.percentile(run, LOUD_SIGNAL_PERCENTILES[0] if is_loud else 50, axis=0) for run in runs])
    shares = np.array([len(run) for run in runs])
    shares = shares / shares.sum()
    bad = {}
    for c, label in enumerate(channels):
        level, others = levels[:, c], np.delete(levels, c, axis=1)
        faint, loud = level <= np.maximum(DEAD_UV, 1e-3 * np.median(levels, axis=1)), np.zeros(len(level), bool)
        live = [row[row > max(DEAD_UV, 1e-3 * np.median(row))] for row in others if row.size]
        if live and min(map(len, live)) >= LEAST_OTHERS:
            low, high = np.array([np.percentile(row, [25, 75]) for row in live]).T
            faint, loud = faint | (level < FAINT * low), level > LOUD * high
            loud &= loud.any() and not _only_a_rhythm(recordings, channels, c)
        if shares[faint | loud].sum() >= BAD_SHARE:
            causes = [text for text, when in (("flat or nearly so", faint), ("far too large", loud)) if when.any()]
            bad[label] = " in some runs and ".join(causes) + (" in others" if len(causes) > 1 else "")
    return bad


def _failing_alone(
    recordings: Sequence[Recording], channels: Sequence[str], sos: np.ndarray, is_loud: bool
) -> dict[str, str]:
    rate = recordings[0].layout.rate
    second = samples_in(1.0, rate)
    limits, seconds = gate_limits(recordings, channels, sos, second, is_loud), 0
    faults = [Counter[str]() for _ in channels]
    for recording in recordings:
        frontend = Frontend(source_in(recording, channels, rate), sos, second, second, limits)
        for _ in frontend.feed(recording.samples):
            if recording.bad.overlaps(frontend.sample - second, frontend.sample):
                continue
            seconds += 1
            if frontend.has_fault and len(found := frontend.faults()) <= max(most_left_out(len(channels)), 1):
                for c, fault in found.items():
                    faults[c][FAULT_WORDS.get(fault, fault)] += 1
    return {
        label: f"{counts.most_common(1)[0][0]} for {counts.total() / seconds:.0%} of the time"
        for label, counts in zip(channels, faults)
        if counts and counts.total() >= BAD_SHARE * seconds
    }


def bad_electrodes(
    recordings: Sequence[Recording], channels: Sequence[str], sos: np.ndarray, is_loud: bool = False
) -> dict[str, str]:
    """Each one, with what is wrong with it. For a loud signal, an EMG channel is not compared with the EEG."""
    bad = {
        label: "marked bad in the file"
        for recording in recordings
        for label, column in zip(channels, source_in(recording, channels, recording.layout.rate).columns)
        if column in recording.bad_columns()
    }
    layout = recordings[0].layout
    others = [label for label in channels if label not in bad]
    alike = [
        label for label, column in zip(others, layout.find(others)) if not is_loud or layout.roles[column] == "eeg"
    ]
    bad |= _unlike_the_others(recordings, alike, sos, is_loud) if alike else {}
    others = [label for label in channels if label not in bad]
    return bad | (_failing_alone(recordings, others, sos, is_loud) if others else {})


def described(bad: Mapping[str, str]) -> str:
    return ", ".join(f"{label} ({cause})" for label, cause in bad.items())


def choose_channels(recordings: Sequence[Recording], config: Config) -> tuple[list[str], dict[str, str]]:
    """The channels to decode, and the bad ones that are left out."""
    layout = recordings[0].layout
    wanted = config.channels_in(layout)
    bad = bad_electrodes(recordings, wanted, filters_for(config, layout.rate), config.signal.is_loud)
    kept = [label for label in wanted if label not in bad]
    # The default channels may include many unused inputs. Of channels that the config lists, most must be good.
    if bad and len(kept) < (max(2, len(bad) + 1) if config.stream.channels else min(2, len(wanted))):
        raise InputError(
            f"too many electrodes are bad: {described(bad)}. Mend them and record again, or choose others in "
            "stream.channels."
        )
    return kept, bad
