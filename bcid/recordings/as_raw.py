"""Turns a recording into MNE's `Raw`."""

import mne
import numpy as np

from bcid.recordings.recording import Recording
from bcid.streams.settings import microvolts_in
from bcid.streams.timing.gaps import confirmed_gaps

GAP = "BAD_gap"
BODY_SIGNALS = ("eog", "ecg", "emg")


def type_and_scale(recording: Recording, column: int) -> tuple[str, float]:
    """MNE's type for a channel, and the factor to volts. What is no voltage keeps its values."""
    layout = recording.layout
    channel = recording.stream.channels[column]
    to_volts = layout.scale_uv[column] * 1e-6
    if layout.roles[column] == "eeg":
        return "eeg", to_volts
    if layout.roles[column] == "trigger":
        return "stim", 1.0
    described = f"{channel.type} {layout.labels[column]}".lower()
    for kind in BODY_SIGNALS:
        if kind in described:
            return kind, to_volts
    return "misc", to_volts if microvolts_in(channel.unit) else 1.0


def _annotations(recording: Recording) -> mne.Annotations:
    """The markers, the gaps and the bad stretches."""
    rate = recording.layout.rate
    total = len(recording.samples)
    gaps = [] if recording.stamps is None else confirmed_gaps(recording.stamps, rate)
    marks = [(marker.sample, marker.sample, marker.text) for marker in recording.markers]
    marks += [(at, at, GAP) for at, _ in gaps]
    marks += [(max(start, 0), min(end, total), GAP) for start, end in recording.bad.spans]
    onsets = [start / rate for start, _, _ in marks]
    durations = [(end - start) / rate for start, end, _ in marks]
    return mne.Annotations(onsets, durations, [text for _, _, text in marks])


def to_raw(recording: Recording) -> mne.io.RawArray:
    """The recording in volts, with its markers and bad marks as annotations."""
    layout = recording.layout
    types, scales = zip(*(type_and_scale(recording, column) for column in range(len(layout.labels))))
    info = mne.create_info(list(layout.labels), layout.rate, list(types))
    raw = mne.io.RawArray(recording.samples.T * np.array(scales)[:, None], info, verbose="warning")
    raw.info["bads"] = [raw.ch_names[column] for column in sorted(recording.bad_columns())]
    return raw.set_annotations(_annotations(recording), verbose="warning")
