"""Which electrodes to decode: finds the bad ones in calibration's own signal."""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from bcid.config.schema import Config
from bcid.dsp.frontend import Frontend
from bcid.engine.electrode_watch import most_left_out
from bcid.engine.engine import samples_in
from bcid.errors import InputError
from bcid.recordings.recording import Recording
from bcid.training.data.levels import (
    DEAD_UV,
    LOUD_USUAL_PERCENTILE,
    USUAL_PERCENTILE,
    LevelMeter,
    filters_for,
    gate_limits,
    source_in,
)

# An electrode is bad if its level is LOUD times the others' upper quartile, or FAINT times their lower one.
LOUD = 3.5
FAINT = 0.12
# Quartiles take this many other electrodes that are not dead.
LEAST_OTHERS = 3
# An electrode is dead if it has no more than this share of the median level.
DEAD_SHARE = 1e-3
# It must be so for this share of the time. It is also bad if the gate finds a fault in it alone for as long.
BAD_SHARE = 0.1
# A loud electrode is still good if its power is within this factor of the others' at most of these frequencies.
MOST_OVER_OTHERS = 2.0
COMPARED_HZ = (4.0, 40.0)
FAULT_WORDS = {"nan": "NaN", "artifact": "noisy"}


def _only_a_rhythm(recordings: Sequence[Recording], channels: Sequence[str], channel: int) -> bool:
    """Whether a loud channel is like the others at most frequencies, as one over a strong rhythm is."""
    from scipy.signal import welch

    low_hz, high_hz = COMPARED_HZ
    for recording in recordings:
        source = source_in(recording, channels, recording.layout.rate)
        second = samples_in(1.0, source.rate)
        signal = np.nan_to_num(recording.samples[:, source.columns] * np.array(source.scale_uv))
        if len(signal) < second:
            continue
        hz, power = welch(signal, source.rate, nperseg=second, axis=0)
        power = power[(hz >= low_hz) & (hz <= high_hz)]
        others = np.percentile(np.delete(power, channel, axis=1), 75, axis=1).clip(DEAD_UV)
        if not np.median(power[:, channel] / others) < MOST_OVER_OTHERS:
            return False
    return True


def _faint_and_loud(levels: np.ndarray, channel: int) -> tuple[np.ndarray, np.ndarray]:
    """The runs in which a channel is far smaller than the others, and far larger. `levels` is (runs, channels)."""
    own = levels[:, channel]
    dead = own <= np.maximum(DEAD_UV, DEAD_SHARE * np.median(levels, axis=1))
    others = np.delete(levels, channel, axis=1)
    live = [row[row > max(DEAD_UV, DEAD_SHARE * np.median(row))] for row in others if row.size]
    if not live or min(map(len, live)) < LEAST_OTHERS:
        return dead, np.zeros(len(own), bool)
    lower, upper = np.array([np.percentile(row, [25, 75]) for row in live]).T
    return dead | (own < FAINT * lower), own > LOUD * upper


def _unlike_the_others(meter: LevelMeter, channels: Sequence[str], is_loud: bool) -> dict[str, str]:
    """The electrodes that are far smaller or larger than the others, each with its cause in words."""
    runs = [run for run in meter.levels(channels, samples_in(1.0, meter.rate)) if len(run)]
    if not runs:
        return {}
    percentile = LOUD_USUAL_PERCENTILE if is_loud else USUAL_PERCENTILE
    levels = np.array([np.percentile(run, percentile, axis=0) for run in runs])
    seconds = np.array([len(run) for run in runs])
    shares = seconds / seconds.sum()
    bad = {}
    for channel, label in enumerate(channels):
        faint, loud = _faint_and_loud(levels, channel)
        if loud.any() and _only_a_rhythm(meter.recordings, channels, channel):
            loud[:] = False
        if shares[faint | loud].sum() < BAD_SHARE:
            continue
        if faint.any() and loud.any():
            bad[label] = "flat or nearly so in some runs and far too large in others"
        else:
            bad[label] = "flat or nearly so" if faint.any() else "far too large"
    return bad


def _failing_alone(meter: LevelMeter, channels: Sequence[str], is_loud: bool) -> dict[str, str]:
    """The electrodes in which the gate often finds a fault while most others have none, each with its cause."""
    second = samples_in(1.0, meter.rate)
    limits = gate_limits(meter, channels, second, is_loud)
    most_at_once = max(most_left_out(len(channels)), 1)
    seconds = 0
    faults = [Counter[str]() for _ in channels]
    for recording in meter.recordings:
        frontend = Frontend(source_in(recording, channels, meter.rate), meter.sos, second, second, limits)
        for _ in frontend.feed(recording.samples):
            if recording.bad.overlaps(frontend.sample - second, frontend.sample):
                continue
            seconds += 1
            found = frontend.faults() if frontend.has_fault else {}
            if len(found) <= most_at_once:
                for channel, fault in found.items():
                    faults[channel][FAULT_WORDS.get(fault, fault)] += 1
    bad = {}
    for label, counts in zip(channels, faults):
        if counts and counts.total() >= BAD_SHARE * seconds:
            commonest, _ = counts.most_common(1)[0]
            bad[label] = f"{commonest} for {counts.total() / seconds:.0%} of the time"
    return bad


def bad_electrodes(meter: LevelMeter, channels: Sequence[str], is_loud: bool = False) -> dict[str, str]:
    """Each bad electrode, with what is wrong with it. For a loud signal, EMG is not compared with the EEG."""
    bad = {}
    for recording in meter.recordings:
        columns = source_in(recording, channels, recording.layout.rate).columns
        for label, column in zip(channels, columns):
            if column in recording.bad_columns():
                bad[label] = "marked bad in the file"

    alike = [label for label in channels if label not in bad]
    if is_loud:
        layout = meter.recordings[0].layout
        alike = [label for label, column in zip(alike, layout.find(alike)) if layout.roles[column] == "eeg"]
    if alike:
        bad |= _unlike_the_others(meter, alike, is_loud)

    remaining = [label for label in channels if label not in bad]
    if remaining:
        bad |= _failing_alone(meter, remaining, is_loud)
    return bad


def described(bad: Mapping[str, str]) -> str:
    """Bad electrodes and their causes, for a sentence."""
    return ", ".join(f"{label} ({cause})" for label, cause in bad.items())


def good_channels(meter: LevelMeter, wanted: Sequence[str], config: Config) -> tuple[list[str], dict[str, str]]:
    """Those of `wanted` to decode, and the bad ones that are left out. Raises if too few are good."""
    bad = bad_electrodes(meter, wanted, config.signal.is_loud)
    kept = [label for label in wanted if label not in bad]
    # The default channels may include many unused inputs. Of channels that the config lists, most must be good.
    least = max(2, len(bad) + 1) if config.stream.channels else min(2, len(wanted))
    if bad and len(kept) < least:
        raise InputError(
            f"too many electrodes are bad: {described(bad)}. Mend them and record again, or choose others in "
            "stream.channels."
        )
    return kept, bad


def choose_channels(recordings: Sequence[Recording], config: Config) -> tuple[list[str], dict[str, str]]:
    """As `good_channels`, for the config's channels and filters."""
    layout = recordings[0].layout
    wanted = config.channels_in(layout)
    return good_channels(LevelMeter(recordings, filters_for(config, layout.rate)), wanted, config)
