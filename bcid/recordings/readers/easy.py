"""Reads the `.easy` text tables of Neuroelectrics' NIC, and the `.info` file that it writes beside a recording."""

import re
from datetime import datetime
from pathlib import Path

import numpy as np

from bcid.errors import InputError, reason
from bcid.recordings.readers.alignment import UNIX_MS, TimeBase
from bcid.recordings.readers.contents import CUT_LINE_NOTE, length_note
from bcid.recordings.recording import Recording, build_recording
from bcid.streams.description import Channel, Description, check_signal, decode_header
from bcid.streams.markers import Marker
from bcid.streams.settings import StreamSettings
from bcid.text import decode_text

# What is assumed without an `.info` file.
USUAL_CHANNELS = (8, 20, 32)
USUAL_RATE_HZ = 500.0
# After the EEG come three optional columns of acceleration, an optional spare one, the marker and the time.
COLUMNS_AFTER_EEG = (2, 3, 5, 6)
MARKER_COLUMN = -2
TIME_COLUMN = -1


def _is_cut_short(line: str, line_before: str) -> bool:
    cells = line.split()
    cells_before = line_before.split()
    return len(cells) < len(cells_before) or len(cells[-1]) < len(cells_before[-1]) - 1


def _table(path: Path) -> tuple[np.ndarray, list[str]]:
    """The file's numbers, and any note on them."""
    lines = [line for line in decode_text(path.read_bytes(), str(path)).splitlines() if line.strip()]
    notes = []
    if len(lines) > 1 and _is_cut_short(lines[-1], lines[-2]):
        lines.pop()
        notes.append(CUT_LINE_NOTE)
    if not lines:
        raise InputError("it holds no samples")
    check_signal(max(1, len(lines[0].split()) - 2))
    try:
        return np.loadtxt(lines, ndmin=2, comments=None), notes
    except ValueError as error:
        raise InputError(f"it is not a table of numbers: {reason(error)}") from error


def easy_started(path: Path) -> datetime | None:
    with path.open("rb") as file:
        unix_ms = float(file.readline(65536).split()[-1])
    return datetime.fromtimestamp(unix_ms / 1000) if unix_ms > UNIX_MS else None


def _info_text(path: Path) -> str:
    """The text of the `.info` file that NIC writes beside a recording. It is empty if there is none."""
    info = path.with_suffix(".info")
    return decode_header(info.read_bytes()).replace("\0", "") if info.is_file() else ""


def lost_packets(path: Path) -> int:
    """How many packets were lost, by the `.info` file. That serves each format that NIC saves."""
    found = re.search(r"Number of packets lost:\s*(\d+)", _info_text(path), re.IGNORECASE)
    return int(found[1]) if found else 0


def _listed_labels(info: str) -> list[str]:
    # A Starstim's file lists the channels again among the stimulation's settings, each with its `Position`.
    labels: dict[int, str] = {}
    for number, label in re.findall(r"^\s*Channel (\d+):(?:\s*Position:)?[ \t]*(\S*)", info, re.MULTILINE):
        labels.setdefault(int(number), label)
    return [labels[number] for number in sorted(labels)]


def _channel_count(n_columns: int, labels: list[str], path: Path) -> int:
    """How many of the columns are EEG."""
    expected = (len(labels),) if labels else USUAL_CHANNELS
    for others in COLUMNS_AFTER_EEG:
        if n_columns - others in expected:
            return n_columns - others
    raise InputError(
        f"its {n_columns} columns do not fit {len(labels) or '8, 20 or 32'} channels; "
        f"keep its own {path.with_suffix('.info').name} beside it"
    )


def read_easy(path: Path, settings: StreamSettings) -> Recording:
    """Read an `.easy` file. Its columns are nanovolts, perhaps acceleration, a marker, and Unix milliseconds."""
    table, notes = _table(path)
    info = _info_text(path)
    labels = _listed_labels(info)
    stated_rate = re.search(r"EEG sampling rate:\s*([1-9]\d*)", info)
    rate = float(stated_rate[1]) if stated_rate else USUAL_RATE_HZ
    count = _channel_count(table.shape[1], labels, path)
    check_signal(count, rate)

    channels = tuple(Channel(label, "EEG", "nV") for label in labels or [""] * count)
    stream = Description(path.stem, "EEG", rate, "double64", channels)
    codes = np.nan_to_num(table[:, MARKER_COLUMN])
    markers = [Marker(int(at), f"{codes[at]:.0f}") for at in np.flatnonzero(codes)]
    time_base = TimeBase(stream, table[:, TIME_COLUMN] / 1000, settings.rate, measure=settings.timestamps == "auto")
    settings = settings.model_copy(update={"rate": time_base.rate})

    report_notes = list(time_base.notes)
    stated = re.search(r"Number of records of EEG:\s*(\d+)", info)
    if stated and abs(int(stated[1]) - len(table)) > rate:
        report_notes.append(length_note(int(stated[1]), len(table), len(table)))
    return build_recording(
        str(path), stream, table[:, :count], time_base.stamps, markers, settings, notes, report_notes=report_notes
    )
