"""Reads the text tables that Neuroelectrics' software and the OpenBCI GUI export."""

import re
from datetime import datetime
from pathlib import Path

import numpy as np

from bcid.errors import InputError, reason
from bcid.recordings.readers.alignment import TimeBase
from bcid.recordings.readers.contents import length_note
from bcid.recordings.recording import Recording, build_recording
from bcid.streams.description import Channel, Description, check_signal, decode_header
from bcid.streams.markers import Marker, marker_key
from bcid.streams.settings import StreamSettings
from bcid.text import decode_text

EASY_CHANNELS, EASY_RATE_HZ = (8, 20, 32), 500.0
OPENBCI_CHANNELS = (16, 8, 4)
# Unix time is above the first in seconds, and above the second in milliseconds.
UNIX_S, UNIX_MS = 1e9, 1e11
_CLOCK_TIME = re.compile(r"\d:\d\d")


def _easy_table(path: Path) -> tuple[np.ndarray, list[str]]:
    lines = [line for line in decode_text(path.read_bytes(), str(path)).splitlines() if line.strip()]
    notes = []
    if len(lines) > 1:
        last, before = lines[-1].split(), lines[-2].split()
        if len(last) < len(before) or len(last[-1]) < len(before[-1]) - 1:
            lines, notes = lines[:-1], ["the last line is cut short, and is left out"]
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
    """That of the `.info` file that NIC writes beside a recording. It is empty if there is none."""
    info = path.with_suffix(".info")
    return decode_header(info.read_bytes()).replace("\0", "") if info.is_file() else ""


def lost_packets(path: Path) -> int:
    """By the `.info` file, which serves each format that NIC saves."""
    found = re.search(r"Number of packets lost:\s*(\d+)", _info_text(path), re.IGNORECASE)
    return int(found[1]) if found else 0


def _easy_info(path: Path) -> tuple[list[str], float]:
    """The labels and the rate, from the `.info` file beside it."""
    text = _info_text(path)
    rate = re.search(r"EEG sampling rate:\s*([1-9]\d*)", text)
    # A Starstim's file lists the channels again among the stimulation's settings, each with its `Position`.
    listed = re.findall(r"^\s*Channel (\d+):(?:\s*Position:)?[ \t]*(\S*)", text, re.MULTILINE)
    labels = {int(number): label for number, label in reversed(listed)}
    return [labels[number] for number in sorted(labels)], float(rate[1]) if rate else EASY_RATE_HZ


def read_easy(path: Path, settings: StreamSettings) -> Recording:
    """Its columns are nanovolts, perhaps acceleration, a marker, and Unix milliseconds."""
    (table, notes), (labels, rate) = _easy_table(path), _easy_info(path)
    # After the EEG come three optional columns of acceleration, an optional spare one, the marker and the time.
    counts = [table.shape[1] - extra for extra in (2, 3, 5, 6)]
    count = next((n for n in counts if n in ((len(labels),) if labels else EASY_CHANNELS)), None)
    if count is None:
        raise InputError(
            f"its {table.shape[1]} columns do not fit {len(labels) or '8, 20 or 32'} channels; "
            f"keep its own {path.with_suffix('.info').name} beside it"
        )
    channels = tuple(Channel(label, "EEG", "nV") for label in labels or [""] * count)
    codes = np.nan_to_num(table[:, -2])
    markers = [Marker(int(at), f"{codes[at]:.0f}") for at in np.flatnonzero(codes)]
    stream = Description(path.stem, "EEG", rate, "double64", channels)
    check_signal(count, rate)
    time_base = TimeBase(stream, table[:, -1] / 1000, settings.rate, measure=settings.timestamps == "auto")
    settings = settings.model_copy(update={"rate": time_base.rate})
    report_notes = list(time_base.notes)
    stated = re.search(r"Number of records of EEG:\s*(\d+)", _info_text(path))
    if stated and abs(int(stated[1]) - len(table)) > rate:
        report_notes.append(length_note(int(stated[1]), len(table), len(table)))
    return build_recording(
        str(path), stream, table[:, :count], time_base.stamps, markers, settings, notes, report_notes=report_notes
    )


def _cells(line: str, width: int = 0) -> list[str]:
    """The GUI writes a space after most commas between values, and in some countries a comma within them."""
    line = line.rstrip(" ,;\t")
    every_comma_separates = line.count(",") + 1 == width or re.search(r"\.\d+,\S", line)
    marks = ("\t", ";") if every_comma_separates else ("\t", ";", ", ")
    separator = next((mark for mark in marks if mark in line), ",")
    return [cell.strip(' "').replace(",", ".") for cell in line.split(separator)]


def _openbci_table(rows: list[tuple[int, list[str]]], width: int) -> np.ndarray:
    """A column of formatted times becomes NaN."""
    numeric = [column for column, cell in enumerate(rows[0][1]) if not _CLOCK_TIME.search(cell)]
    table = np.full((len(rows), width), np.nan)
    for row, (line, cells) in zip(table, rows):
        if len(cells) != width:
            raise InputError(f"line {line} has {len(cells)} values, where the others have {width}")
        try:
            row[numeric] = [float(cells[column]) for column in numeric]
        except ValueError:
            raise InputError(f"line {line} has a value that is not a number") from None
    return table


def _default_names(comments: str, table: np.ndarray) -> list[str]:
    """Column names for a file from a GUI before version 5, which has none. Three of acceleration follow the EEG."""
    times = np.isnan(table[0]) | (table[0] > UNIX_S)
    n_inputs, stated = table.shape[1] - 1 - int(times.sum()), re.search(r"Number of channels\s*=\s*(\d+)", comments)
    count = int(stated[1]) if stated else next((n for n in OPENBCI_CHANNELS if n <= n_inputs), 0)
    names = ["Sample Index", *["EXG"] * min(count, n_inputs), *(f"Aux {n + 1}" for n in range(n_inputs - count))]
    return names + ["Timestamp"] * int(times.sum())


def _counted_stamps(index: np.ndarray, rate: float) -> np.ndarray | None:
    """Stamps from a Cyton's 8-bit packet counter, which shows each lost packet. The file's times jitter too much."""
    steps = np.diff(index) % 256
    step = float(np.median(steps)) if len(steps) else 0.0
    if not (step and index.max() in (254, 255) and np.mean(steps == step) > 0.5):
        return None
    return np.concatenate([[0.0], np.cumsum(np.maximum(steps / step, 1))]) / rate


def read_openbci(path: Path, settings: StreamSettings) -> Recording:
    """Its columns are a sample index, microvolts, other inputs, and times."""
    text = decode_text(path.read_bytes(), str(path))
    lines = [(number, line) for number, line in enumerate(text.splitlines(), 1) if line.strip(" ,;\t")]
    comments = "\n".join(line for _, line in lines if line.lstrip('"').startswith("%"))
    lines = [(number, line) for number, line in lines if not line.lstrip('"').startswith("%")]
    names = _cells(lines.pop(0)[1].replace(", ", ",")) if lines and lines[0][1].lstrip('" ')[:1].isalpha() else []
    width = len(names or _cells(lines[0][1])) if lines else 1
    check_signal(max([width, *(len(_cells(line, width)) for _, line in lines[:1])]))
    rows = [(number, _cells(line, width)) for number, line in lines]
    notes = []
    if len(rows) > 1 and (len(rows[-1][1]) < len(rows[0][1]) or not text.endswith(("\n", "\r"))):
        last, before = rows[-1][1], rows[-2][1]
        if len(last) < len(before) or len(last[-1]) < len(before[-1]):
            rows, notes = rows[:-1], ["the last line is cut short, and is left out"]
    if not rows:
        raise InputError("it holds no samples")
    table = _openbci_table(rows, len(rows[0][1]))
    names = (names or _default_names(comments, table))[: table.shape[1]]
    stated = re.search(r"Sample Rate\s*=\s*([1-9]\d*(?:\.\d+)?)", comments)
    if not (rate := float(stated[1]) if stated else settings.rate):
        raise InputError("its header has no line `%Sample Rate = ...`; set stream.rate")
    if not (eeg := [column for column, name in enumerate(names) if name.upper().startswith(("EXG", "EEG"))]):
        raise InputError(f"it has no EXG channel among its columns: {', '.join(names)}")
    check_signal(len(eeg), rate)
    if (counted_eeg := re.search(r"Number of channels\s*=\s*(\d+)", comments)) and int(counted_eeg[1]) != len(eeg):
        notes.append(
            f"its header counts {counted_eeg[1]} channels, but it has {len(eeg)} columns of EEG, which are read."
        )
    inputs = [column for column, name in enumerate(names) if name.startswith(("Accel", "Aux", "Analog", "Digital"))]
    channels = [Channel(f"Ch{number}", "EEG", "uV") for number in range(1, len(eeg) + 1)]
    channels += [Channel(names[column], "MISC") for column in inputs]
    stream = Description(path.stem, "EEG", rate, "double64", tuple(channels))
    markers = [
        Marker(int(at), marker_key(str(table[at, column])))
        for column in (column for column, name in enumerate(names) if name.startswith("Marker"))
        for at in np.flatnonzero(np.nan_to_num(table[:, column]))
    ]
    stamps, report_notes = None, list[str]()
    if clocks := [c for c, name in enumerate(names) if name.startswith("Timestamp") and table[-1, c] > UNIX_S]:
        times = table[:, clocks[0]] / (1000 if table[-1, clocks[0]] > UNIX_MS else 1)
        # A spreadsheet may have rounded the times until they are useless.
        if np.ptp(times) > 0 and len(np.unique(times)) > len(times) / rate:
            time_base = TimeBase(stream, times, settings.rate, measure=settings.timestamps == "auto")
            stamps, report_notes = time_base.stamps, time_base.notes
            settings = settings.model_copy(update={"rate": time_base.rate})
    counted = _counted_stamps(table[:, 0], settings.rate or rate)
    stamps = stamps if counted is None else counted
    samples = table[:, eeg + inputs]
    return build_recording(
        str(path), stream, samples, stamps, markers, settings, notes, report_notes=report_notes, has_gains=True
    )
