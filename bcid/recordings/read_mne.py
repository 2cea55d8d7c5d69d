"""Reads what MNE reads: EDF, BDF, GDF, FIF, BrainVision, EEGLAB, NEDF, CNT and more."""

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from bcid import limits
from bcid.errors import InputError, reason
from bcid.recordings.recording import Recording, assemble
from bcid.streams.description import Channel, Description
from bcid.streams.markers import Marker
from bcid.streams.settings import MICROVOLTS, StreamSettings, microvolts_in

TYPES = {"eeg": "EEG", "stim": "Trigger", "eog": "EOG", "ecg": "ECG", "emg": "EMG"}
# MNE converts these to volts only if it knows the unit's very spelling, so its conversion is undone.
UNIT_IN_HEADER = (".edf", ".bdf")


def _open_cnt(mne: Any, path: Path, bits: int | None) -> tuple[Any, list[str]]:
    try:
        return mne.io.read_raw_cnt(path, data_format=f"int{bits}" if bits else "auto"), []
    except RuntimeError:
        if bits:
            raise
    # In EEG, neighbouring samples are more alike than samples two apart. Read as 16 bits, one 32-bit
    # sample fills two rows, and then it is the other way round.
    narrow = mne.io.read_raw_cnt(path, data_format="int16", recompute_n_samples=True)
    data = narrow.get_data(stop=min(narrow.n_times, 10_000))
    ratio = np.mean(np.abs(data[:, 1:] - data[:, :-1])) / np.mean(np.abs(data[:, 2:] - data[:, :-2]))
    if not abs(ratio - 1) > 0.05:
        raise InputError("its header does not tell the sample width; set stream.cnt_bits to 16 or 32")
    bits = 32 if ratio > 1 else 16
    note = f"its header does not tell the sample width; its values show {bits} bits (stream.cnt_bits overrides)"
    return mne.io.read_raw_cnt(path, data_format=f"int{bits}", recompute_n_samples=True), [note]


def _open(path: Path, settings: StreamSettings) -> tuple[Any, list[str]]:
    import mne

    with (
        warnings.catch_warnings(record=True) as caught,
        mne.use_log_level("warning"),
        np.errstate(all="ignore"),
    ):
        warnings.simplefilter("always")
        if path.suffix.lower() == ".cnt":
            raw, notes = _open_cnt(mne, path, settings.cnt_bits)
        else:
            raw, notes = mne.io.read_raw(path, preload=False), []
        if len(raw.ch_names) > limits.CHANNELS or not 0 < raw.info["sfreq"] <= limits.RATE_HZ:
            raise InputError(f"it is beyond the limits of {limits.CHANNELS} channels and {limits.RATE_HZ:g} Hz")
        raw.load_data()
    if any("does not match the file size" in str(warning.message) for warning in caught):
        notes.append("the file is shorter or longer than its header says; its whole records are read")
    return raw, notes


def _unit(raw: Any, name: str, suffix: str) -> tuple[str, float]:
    """The channel's unit in the file, and what MNE's values must be multiplied by to be in it."""
    declared = (getattr(raw, "_orig_units", None) or {}).get(name, "")
    if suffix in UNIT_IN_HEADER:
        applied = raw._raw_extras[0]["units"][raw.ch_names.index(name)]
        return declared if microvolts_in(declared) else "", 1 / applied
    if microvolts := microvolts_in(declared):
        return declared, 1e6 / microvolts
    return ("V", 1.0) if suffix in (".fif", ".gz") else ("uV", 1e6)


def read_mne(path: Path, settings: StreamSettings) -> Recording:
    try:
        raw, notes = _open(path, settings)
    except InputError:
        raise
    except Exception as error:  # MNE's parsers fail in many ways on a damaged file.
        raise InputError(f"MNE cannot read it: {reason(error)[:300]}") from error
    channels, samples = [], np.empty((raw.n_times, len(raw.ch_names)), dtype=np.float32)
    for column, (name, kind) in enumerate(zip(raw.ch_names, raw.get_channel_types())):
        unit, factor = ("", 1.0) if kind == "stim" else _unit(raw, name, path.suffix.lower())
        channels.append(Channel(name, TYPES.get(kind, "MISC"), unit))
        samples[:, column] = raw.get_data([column])[0] * factor
    rate = float(raw.info["sfreq"])
    onsets = np.rint((raw.annotations.onset - raw.first_time) * rate)
    # MNE names a BrainVision marker `Stimulus/S  1`; its padding should not have to be typed.
    markers = [Marker(int(at), re.sub(r"\s+", " ", text)) for at, text in zip(onsets, raw.annotations.description)]
    if settings.unit and settings.unit not in MICROVOLTS.values() and any(channel.unit for channel in channels):
        # A scale for counts is meant for the live stream; this file has been scaled already.
        settings = settings.model_copy(update={"unit": None})
    stream = Description(path.stem, "EEG", rate, "float32", tuple(channels))
    return assemble(str(path), stream, samples, None, markers, settings, notes)
