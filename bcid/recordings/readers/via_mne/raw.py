"""Opens a file as MNE's `Raw`, and takes its contents from that: GDF, FIF, BrainVision, EEGLAB and more."""

import importlib.util
import tempfile
import warnings
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bcid.errors import InputError, pip_install
from bcid.recordings.readers import formats
from bcid.recordings.readers.contents import SEAM, Annotation, Contents
from bcid.recordings.readers.formats import Format
from bcid.recordings.readers.via_mne import brainvision, gdf
from bcid.streams.description import Channel, check_signal
from bcid.streams.markers import marker_key
from bcid.streams.settings import microvolts_in

TYPES = {"eeg": "EEG", "stim": "Trigger", "eog": "EOG", "ecg": "ECG", "emg": "EMG"}
OPTIONS: dict[str, dict[str, Any]] = {"fieldtrip": {"info": None}, "nicolet": {"ch_type": "eeg"}}


class Unit(NamedTuple):
    """A channel's unit in the file, and what MNE's values must be multiplied by to be in it."""

    name: str
    factor: float


def fif_started(path: Path) -> datetime | None:
    import mne

    with warnings.catch_warnings(action="ignore"):
        started = mne.io.read_info(path, verbose="error")["meas_date"]
    return started and started.replace(tzinfo=None)


def ant_started(path: Path) -> datetime | None:
    import mne

    with warnings.catch_warnings(action="ignore"):
        started = mne.io.read_raw_ant(path, verbose="error").info["meas_date"]
    return started and started.replace(tzinfo=None)


def _open(path: Path, kind: Format, notes: list[str]) -> Any:
    """The file as a `Raw`, with its samples loaded."""
    import mne
    from scipy.io import loadmat

    reader = getattr(mne.io, f"read_raw_{kind.reader}" if kind.reader else "read_raw", None)
    if not reader:
        raise InputError(f"this MNE does not read {kind.name} files; run `{pip_install('--upgrade', 'mne')}`")
    with warnings.catch_warnings(action="ignore"), mne.use_log_level("error"), tempfile.TemporaryDirectory() as folder:
        if kind is formats.BRAINVISION:
            path = brainvision.readable_copy(path, Path(folder), notes)
        elif kind is formats.GDF:
            path = gdf.readable_link(path, Path(folder))
        elif kind is formats.EEGLAB:  # MNE would first build every channel, however many.
            found = loadmat(path, variable_names=["nbchan", "EEG"], simplify_cells=True)
            check_signal(int(found.get("EEG", found).get("nbchan", 1)))
        raw = reader(path, **OPTIONS.get(kind.reader, {}))
        check_signal(len(raw.ch_names), raw.info["sfreq"])
        return raw.load_data()


def _units(raw: Any, path: Path, kind: Format) -> list[Unit]:
    if kind is formats.GDF:
        # MNE converts to volts only for some spellings of the unit, so bcid undoes that and reads the unit itself.
        factors = 1 / np.array(raw._raw_extras[0]["units"], float)
        return [Unit(name, factor) for name, factor in zip(gdf.units(path, len(raw.ch_names)), factors)]
    declared_units = getattr(raw, "_orig_units", None) or {}
    found = []
    for index, name in enumerate(raw.ch_names):
        declared = declared_units.get(name, "")
        if kind is formats.BRAINVISION:
            found.append(Unit(declared.replace("n/a", ""), 1 / raw.info["chs"][index]["range"]))
        elif microvolts := microvolts_in(declared):
            found.append(Unit(declared, 1e6 / microvolts))
        elif kind is formats.FIF:
            found.append(Unit("V", 1.0))
        else:
            found.append(Unit("uV", 1e6))
    return found


def _annotations(raw: Any, path: Path, kind: Format) -> list[Annotation]:
    if kind is formats.GDF:
        return gdf.events(raw, path)
    marks = raw.annotations
    seconds = np.nan_to_num([marks.onset - raw.first_time, marks.duration])
    onsets, lengths = np.rint(seconds * raw.info["sfreq"])
    found = [
        Annotation(int(at), str(text), int(length), channels=channels)
        for at, text, length, channels in zip(onsets, marks.description, lengths, marks.ch_names)
    ]
    if kind is formats.BRAINVISION:  # The first segment only dates the file.
        return [mark for mark in found if (mark.sample, mark.text) != (0, "New Segment/")]
    if kind.reader == "eeglab":  # Among numbered events, EEGLAB's boundary is -99.
        return [mark._replace(text=SEAM) if marker_key(mark.text) == "-99" else mark for mark in found]
    return found


def read_mne(path: Path, kind: Format) -> Contents:
    """Read a file through MNE. The samples are turned back into the file's own units."""
    if kind.package and importlib.util.find_spec(kind.package) is None:
        raise InputError(f"{kind.name} files need a package that is not installed: run `{pip_install(kind.package)}`")
    notes: list[str] = []
    raw = _open(path, kind, notes)
    types = [TYPES.get(ch_type, "MISC") for ch_type in raw.get_channel_types()]
    if kind is formats.BRAINVISION and "EEG" not in types:  # MNE did not know how their unit is spelt.
        types = ["EEG" if ch_type == "MISC" else ch_type for ch_type in types]
    channels = []
    samples = np.empty((raw.n_times, len(raw.ch_names)), dtype=np.float32)
    for column, (name, ch_type, unit) in enumerate(zip(raw.ch_names, types, _units(raw, path, kind))):
        if ch_type == "Trigger":
            unit = Unit("", 1.0)
        channels.append(Channel(name, ch_type, unit.name))
        samples[:, column] = raw.get_data([column])[0] * unit.factor
    annotations = _annotations(raw, path, kind)
    return Contents(float(raw.info["sfreq"]), channels, samples, annotations, notes, bad_channels=raw.info["bads"])
