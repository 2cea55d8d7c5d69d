"""Reads what MNE reads: GDF, FIF, BrainVision, EEGLAB and more."""

import importlib.util
import re
import tempfile
import warnings
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from bcid.errors import InputError, pip_install
from bcid.recordings.readers import formats
from bcid.recordings.readers.contents import SEAM, Annotation, Contents, length_note
from bcid.recordings.readers.formats import Format
from bcid.streams.description import Channel, check_signal, decode_header
from bcid.streams.markers import marker_key
from bcid.streams.settings import microvolts_in

TYPES = {"eeg": "EEG", "stim": "Trigger", "eog": "EOG", "ecg": "ECG", "emg": "EMG"}
GDF_UNITS = {4256: "V", 4274: "mV", 4275: "uV", 4276: "nV"}
# An event's code with GDF_END added marks its end.
GDF_ARTIFACTS, GDF_NEW_SEGMENT, GDF_END = range(257, 267), 0x7FFE, 0x8000
# GDF 2 counts days from the year 0, in which 1970 began on this day.
GDF_DAYS_TO_1970 = 719529
BRAINVISION_BYTES = {"INT_16": 2, "UINT_16": 2, "INT_32": 4, "IEEE_FLOAT_32": 4}
NO_MARKERS = "Brain Vision Data Exchange Marker File, Version 1.0\n"
OPTIONS: dict[str, dict[str, Any]] = {"fieldtrip": {"info": None}, "nicolet": {"ch_type": "eeg"}}


def _brainvision_file(path: Path, name: str) -> Path:
    """The companion that the header names or, if the set was renamed, the one with the header's name."""
    named = path.parent / re.split(r"[\\/]", name.replace("$b", path.stem))[-1]
    return named if named.is_file() or not path.with_suffix(named.suffix).is_file() else path.with_suffix(named.suffix)


def _brainvision_value(header: str, key: str) -> str:
    found = re.search(rf"(?m)^{key} *= *([^\r\n]*)", header)
    return found[1].strip() if found else ""


def brainvision_started(path: Path) -> datetime | None:
    markers = _brainvision_file(path, _brainvision_value(decode_header(path.read_bytes()), "MarkerFile"))
    found = re.search(r"=New Segment,.*,(\d{14})\d{6}", decode_header(markers.read_bytes()))
    return datetime.strptime(found[1], "%Y%m%d%H%M%S") if found else None


def gdf_started(path: Path) -> datetime | None:
    with path.open("rb") as file:
        head = file.read(184)
    if head.startswith(b"GDF 1"):
        return datetime.strptime(head[168:182].decode(), "%Y%m%d%H%M%S")
    days = int.from_bytes(head[168:176], "little") / 2**32
    return datetime(1970, 1, 1) + timedelta(seconds=round((days - GDF_DAYS_TO_1970) * 86400)) if days else None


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


def _check_brainvision_size(header: str, data_bytes: int, notes: list[str]) -> None:
    """MNE goes by the count of channels and the file's size alone, and garbles the signal if either is wrong."""
    count = int(_brainvision_value(header, "NumberOfChannels"))
    labels = len(set(re.findall(r"(?m)^Ch(\d+) *=", header.partition("[Channel Infos]")[2].partition("\n[")[0])))
    if labels != count:
        raise InputError(f"its NumberOfChannels is {count}, but it lists {labels} channels; correct its header")
    width = BRAINVISION_BYTES.get(_brainvision_value(header, "BinaryFormat"))
    if width is None or _brainvision_value(header, "DataFormat") != "BINARY":
        return
    held, left_over = divmod(data_bytes, width * count)
    stated = int(_brainvision_value(header, "DataPoints") or 0) or held
    if (left_over or stated != held) and _brainvision_value(header, "DataOrientation") == "VECTORIZED":
        raise InputError("it is stored channel by channel, and its size does not fit its header; copy it again")
    if stated != held:
        notes.append(length_note(stated, held, held))
    elif left_over:
        notes.append("its data end within a sample, so it was not copied whole, or its header is another file's.")


def _brainvision_copy(path: Path, copy: Path, notes: list[str]) -> None:
    """Copy the header without the parts that MNE trips over, and give the copy its companions, even if renamed."""
    header = re.split(r"\[Co(?:mment|ordinates)\]", decode_header(path.read_bytes()))[0]
    check_signal(max(map(int, re.findall(r"NumberOfChannels *= *(\d+)", header)), default=0))
    for key, name in re.findall(r"(?m)^(DataFile|MarkerFile) *= *([^\r\n]*\.\w+)", header):
        file = _brainvision_file(path, name)
        linked = copy.with_suffix(file.suffix)
        header = re.sub(rf"(?m)^{key}.*", f"{key}={linked.name}", header)
        if not file.is_file() and key == "DataFile":
            raise InputError(f"its data file {file.name} is missing; keep it beside the header")
        if not file.is_file():
            notes.append(f"its file of markers, {file.name}, is missing; keep it beside the header.")
            linked.write_text(NO_MARKERS)
        elif key == "DataFile":
            if path.suffix.lower() == ".vhdr":  # The data of an .ahdr have a channel that it does not list.
                _check_brainvision_size(header, file.stat().st_size, notes)
            linked.symlink_to(file.resolve())
        else:
            linked.write_text(re.sub("Codepage=.*", "Codepage=UTF-8", decode_header(file.read_bytes())), "utf-8")
    copy.write_text(re.sub("Codepage=.*", "Codepage=UTF-8", header), "utf-8")


def _open(path: Path, kind: Format, notes: list[str]) -> Any:
    import mne
    from scipy.io import loadmat

    if not (reader := getattr(mne.io, f"read_raw_{kind.reader}".rstrip("_"), None)):
        raise InputError(f"this MNE does not read {kind.name} files; run `{pip_install('--upgrade', 'mne')}`")
    with warnings.catch_warnings(action="ignore"), mne.use_log_level("error"), tempfile.TemporaryDirectory() as folder:
        if kind is formats.BRAINVISION:
            _brainvision_copy(path, path := Path(folder, f"recording{path.suffix.lower()}"), notes)
        elif kind is formats.GDF:
            check_signal(int(np.fromfile(path, "<u2", 1, offset=252)[0]))
            Path(folder, "recording.gdf").symlink_to(path.resolve())  # MNE goes by the extension.
            path = Path(folder, "recording.gdf")
        elif kind is formats.EEGLAB:  # MNE would first build every channel, however many.
            found = loadmat(path, variable_names=["nbchan", "EEG"], simplify_cells=True)
            check_signal(int(found.get("EEG", found).get("nbchan", 1)))
        raw = reader(path, **OPTIONS.get(kind.reader, {}))
        check_signal(len(raw.ch_names), raw.info["sfreq"])
        return raw.load_data()


def _gdf_units(path: Path, count: int) -> list[str]:
    """MNE converts to volts only for some spellings of the unit, so bcid undoes that and reads the unit itself."""
    with path.open("rb") as file:
        version = file.read(5)
        file.seek(256 + 96 * count)
        field = file.read(8 * count)
    width = 6 if version == b"GDF 2" else 8
    units = [decode_header(field[at : at + width].partition(b"\0")[0].strip()) for at in range(0, width * count, width)]
    codes = np.frombuffer(field[6 * count :], "<u2").tolist()
    return [GDF_UNITS.get(code, unit) for code, unit in zip(codes, units)] if width == 6 else units


def _units(raw: Any, path: Path, kind: Format) -> list[tuple[str, float]]:
    """Each channel's unit in the file, and what MNE's values must be multiplied by to be in it."""
    if kind is formats.GDF:
        return list(zip(_gdf_units(path, len(raw.ch_names)), 1 / np.array(raw._raw_extras[0]["units"], float)))
    found = []
    for index, name in enumerate(raw.ch_names):
        declared = (getattr(raw, "_orig_units", None) or {}).get(name, "")
        if kind is formats.BRAINVISION:
            found.append((declared.replace("n/a", ""), 1 / raw.info["chs"][index]["range"]))
        elif not (microvolts := microvolts_in(declared)):
            found.append(("V", 1.0) if kind is formats.FIF else ("uV", 1e6))
        else:
            found.append((declared, 1e6 / microvolts))
    return found


def _gdf_events(raw: Any, path: Path) -> list[Annotation]:
    """MNE leaves out the event table's own rate, each event's channel, and the events that end another."""
    extras, found, ends = raw._raw_extras[0], [], dict[int, int]()
    table = np.fromfile(path, "u1", 4, offset=int(extras["data_offset"] + extras["n_records"] * extras["bytes_tot"]))
    table_hz = extras["event_sfreq"] if "event_sfreq" in extras else int.from_bytes(table[1:].tobytes(), "little")
    ratio = raw.info["sfreq"] / float(table_hz or raw.info["sfreq"])
    for at, code, channel, length in sorted(zip(*(column.tolist() for column in (extras["events"] or [])[1:])))[::-1]:
        ends[code] = at
        size, is_bad = max(length, ends.pop(code + GDF_END, at) - at), code in (*GDF_ARTIFACTS, GDF_NEW_SEGMENT)
        channels = raw.ch_names[channel - 1 : channel] if channel else []
        found.append(Annotation(round(at * ratio), str(code), round(size * ratio), is_bad, channels))
    return found[::-1]


def _annotations(raw: Any) -> list[Annotation]:
    marks = raw.annotations
    onsets, lengths = np.rint(np.nan_to_num([marks.onset - raw.first_time, marks.duration]) * raw.info["sfreq"])
    found = zip(onsets, marks.description, lengths, marks.ch_names)
    return [Annotation(int(at), str(text), int(length), False, channels) for at, text, length, channels in found]


def read_mne(path: Path, kind: Format) -> Contents:
    if kind.package and importlib.util.find_spec(kind.package) is None:
        raise InputError(f"{kind.name} files need a package that is not installed: run `{pip_install(kind.package)}`")
    notes: list[str] = []
    raw = _open(path, kind, notes)
    types = [TYPES.get(ch_type, "MISC") for ch_type in raw.get_channel_types()]
    if kind is formats.BRAINVISION and "EEG" not in types:  # MNE did not know how their unit is spelt.
        types = ["EEG" if ch_type == "MISC" else ch_type for ch_type in types]
    channels, samples = [], np.empty((raw.n_times, len(raw.ch_names)), dtype=np.float32)
    for column, (name, ch_type, (unit, factor)) in enumerate(zip(raw.ch_names, types, _units(raw, path, kind))):
        channels.append(Channel(name, ch_type, "" if ch_type == "Trigger" else unit))
        samples[:, column] = raw.get_data([column])[0] * (1.0 if ch_type == "Trigger" else factor)
    annotations = _gdf_events(raw, path) if kind is formats.GDF else _annotations(raw)
    if kind is formats.BRAINVISION:  # The first segment only dates the file.
        annotations = [a for a in annotations if (a.sample, a.text) != (0, "New Segment/")]
    if kind.reader == "eeglab":  # Among numbered events, EEGLAB's boundary is -99.
        annotations = [a._replace(text=SEAM) if marker_key(a.text) == "-99" else a for a in annotations]
    return Contents(float(raw.info["sfreq"]), channels, samples, annotations, notes, raw.info["bads"])
