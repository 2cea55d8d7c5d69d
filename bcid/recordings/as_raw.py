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
    layout, channel = recording.layout, recording.stream.channels[column]
    to_volts = layout.scale_uv[column] * 1e-6
    if layout.roles[column] != "other":
        return ("eeg", to_volts) if layout.roles[column] == "eeg" else ("stim", 1.0)
    described = f"{channel.type} {layout.labels[column]}".lower()
    if kind := next((kind for kind in BODY_SIGNALS if kind in described), None):
        return kind, to_volts
    return "misc", to_volts if microvolts_in(channel.unit) else 1.0


def _annotations(recording: Recording) -> mne.Annotations:
    rate, total = recording.layout.rate, len(recording.samples)
    gaps = [] if recording.stamps is None else confirmed_gaps(recording.stamps, rate)
    marks = [(m.sample, m.sample, m.text) for m in recording.markers] + [(at, at, GAP) for at, _ in gaps]
    marks += [(max(start, 0), min(end, total), GAP) for start, end in recording.bad.spans]
    onsets, durations = [start / rate for start, _, _ in marks], [(end - start) / rate for start, end, _ in marks]
    return mne.Annotations(onsets, durations, [text for _, _, text in marks])


def to_raw(recording: Recording) -> mne.io.RawArray:
    layout = recording.layout
    types, scales = zip(*(type_and_scale(recording, column) for column in range(len(layout.labels))))
    info = mne.create_info(list(layout.labels), layout.rate, list(types))
    raw = mne.io.RawArray(recording.samples.T * np.array(scales)[:, None], info, verbose="warning")
    raw.info["bads"] = [raw.ch_names[column] for column in sorted(recording.bad_columns())]
    return raw.set_annotations(_annotations(recording), verbose="warning")
