"""A recording's samples in BrainVision's files, and whether such a file holds them already."""

import re
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np
from pybv import write_brainvision

from bcid.errors import InputError
from bcid.recordings.as_raw import type_and_scale
from bcid.recordings.recording import Recording
from bcid.streams.settings import microvolts_in
from bcid.text import as_cell

MICROVOLTS = "µV"
SAMPLE = np.dtype("<f4")
BIDS_TYPES = {"eeg": "EEG", "stim": "TRIG", "eog": "EOG", "ecg": "ECG", "emg": "EMG", "misc": "MISC"}
# Two files that differ at all usually do so within this many samples.
FIRST_SAMPLES = 1000


@dataclass(frozen=True)
class ExportedChannel:
    """`type` is BIDS's. `factor` turns the recording's values into `unit`."""

    name: str
    type: str
    unit: str
    factor: float
    is_bad: bool


def _names(labels: Sequence[str]) -> list[str]:
    """BIDS wants each name once, so a label that is repeated gets a number."""
    cells = [as_cell(label) for label in labels]
    seen = Counter[str]()
    names = []
    for cell in cells:
        names.append(cell if cells.count(cell) == 1 else f"{cell}-{seen[cell]}")
        seen[cell] += 1
    return names


def channels_of(recording: Recording) -> list[ExportedChannel]:
    channels = []
    bad_columns = recording.bad_columns()
    for column, name in enumerate(_names(recording.layout.labels)):
        kind, to_volts = type_and_scale(recording, column)
        unit = recording.stream.channels[column].unit
        if kind != "stim" and (kind != "misc" or microvolts_in(unit)):
            unit = MICROVOLTS
            factor = to_volts * 1e6
        else:
            unit = unit if kind == "misc" and re.fullmatch(r"[\w/^°]+", unit) else "n/a"
            factor = 1.0
        channels.append(ExportedChannel(name, BIDS_TYPES[kind], unit, factor, column in bad_columns))
    return channels


def values_of(recording: Recording, channels: Sequence[ExportedChannel]) -> np.ndarray:
    """(samples, channels), as they are stored. The format has no infinity, so that becomes NaN."""
    values = np.empty(recording.samples.shape, SAMPLE)
    with np.errstate(all="ignore"):
        for column, channel in enumerate(channels):
            values[:, column] = recording.samples[:, column].astype(float) * channel.factor
    values[np.abs(values) >= np.finfo(SAMPLE).max] = np.nan
    return values


def write_signal(
    header: Path, values: np.ndarray, channels: Sequence[ExportedChannel], rate: float, started: datetime | None
) -> None:
    in_volts = values.T * np.array([1e-6 if channel.unit == MICROVOLTS else 1.0 for channel in channels])[:, None]
    try:
        with warnings.catch_warnings(action="ignore"):  # It warns of every unit but microvolts.
            write_brainvision(
                data=in_volts,
                sfreq=float(rate),
                ch_names=[channel.name for channel in channels],
                unit=[channel.unit for channel in channels],
                resolution=1.0,
                meas_date=started,
                fname_base=header.stem,
                folder_out=header.parent,
            )
    except ValueError as error:
        raise InputError(f"BrainVision's format cannot hold it: {error}") from error
    if header.with_suffix(".eeg").stat().st_size != values.nbytes:  # NumPy can miss that its last write failed.
        raise OSError("the signal was not written whole")


def stored_values(data: Path, channel_count: int) -> np.ndarray:
    """The whole samples in a data file, which are read only when they are used."""
    length = data.stat().st_size // (SAMPLE.itemsize * channel_count) if data.is_file() else 0
    if not length:
        return np.empty((0, channel_count), SAMPLE)
    return np.memmap(data, SAMPLE, "r", shape=(length, channel_count))


def _is_multiple(stored: np.ndarray, values: np.ndarray) -> bool:
    stored, values = (np.nan_to_num(column.astype(float), posinf=0, neginf=0) for column in (stored, values))
    factor = stored @ values / (values @ values or 1.0)
    return bool(factor or not values.any()) and np.allclose(stored, factor * values, rtol=1e-5, atol=0)


def start_alike(stored: np.ndarray, values: np.ndarray, any_unit: bool) -> bool:
    """Whether the shorter of two signals is the start of the longer. With `any_unit`, their scales may differ."""
    common = min(len(stored), len(values))
    if any_unit:
        return all(map(_is_multiple, stored[:common].T, values[:common].T))
    first = min(common, FIRST_SAMPLES)
    if not np.allclose(stored[:first], values[:first], rtol=1e-6, atol=0, equal_nan=True):
        return False
    is_flat = np.array_equal(values[:common], np.broadcast_to(values[0], values[:common].shape), equal_nan=True)
    return not is_flat and np.allclose(stored[:common], values[:common], rtol=1e-6, atol=0, equal_nan=True)
