"""Reads the text tables that the OpenBCI GUI exports."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bcid.errors import InputError
from bcid.recordings.readers.alignment import UNIX_MS, UNIX_S, TimeBase
from bcid.recordings.readers.contents import CUT_LINE_NOTE
from bcid.recordings.recording import Recording, build_recording
from bcid.streams.description import Channel, Description, check_signal
from bcid.streams.markers import Marker, marker_key
from bcid.streams.settings import StreamSettings
from bcid.text import decode_text

BOARD_CHANNELS = (16, 8, 4)
_CLOCK_TIME = re.compile(r"\d:\d\d")
_CHANNEL_COUNT = re.compile(r"Number of channels\s*=\s*(\d+)")


class Line(NamedTuple):
    number: int
    text: str


class Row(NamedTuple):
    line_number: int
    cells: list[str]


def _cells(line: str, width: int = 0) -> list[str]:
    """Split a line. The GUI writes a space after most commas between values, and in some countries a comma within."""
    line = line.rstrip(" ,;\t")
    every_comma_separates = line.count(",") + 1 == width or re.search(r"\.\d+,\S", line)
    marks = ("\t", ";") if every_comma_separates else ("\t", ";", ", ")
    separator = next((mark for mark in marks if mark in line), ",")
    return [cell.strip(' "').replace(",", ".") for cell in line.split(separator)]


def _comments_and_lines(text: str) -> tuple[str, list[Line]]:
    """The comments as one text, and the other lines that are not empty."""
    comments = []
    lines = []
    for number, line in enumerate(text.splitlines(), 1):
        if line.lstrip('"').startswith("%"):
            comments.append(line)
        elif line.strip(" ,;\t"):
            lines.append(Line(number, line))
    return "\n".join(comments), lines


def _is_heading(line: Line) -> bool:
    return line.text.lstrip('" ')[:1].isalpha()


def _rows(lines: list[Line], names: list[str]) -> list[Row]:
    """Split the lines of values. `names` are those of the columns, if the file has any."""
    if not lines:
        raise InputError("it holds no samples")
    width = len(names or _cells(lines[0].text))
    check_signal(max(width, len(_cells(lines[0].text, width))))
    return [Row(line.number, _cells(line.text, width)) for line in lines]


def _last_is_cut_short(rows: list[Row], text: str) -> bool:
    if len(rows) < 2:
        return False
    last = rows[-1].cells
    before = rows[-2].cells
    if len(last) >= len(rows[0].cells) and text.endswith(("\n", "\r")):
        return False
    return len(last) < len(before) or len(last[-1]) < len(before[-1])


def _table(rows: list[Row]) -> np.ndarray:
    """The rows as numbers. A column of formatted times becomes NaN."""
    width = len(rows[0].cells)
    numeric = [column for column, cell in enumerate(rows[0].cells) if not _CLOCK_TIME.search(cell)]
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
    is_time = np.isnan(table[0]) | (table[0] > UNIX_S)
    n_times = int(is_time.sum())
    n_inputs = table.shape[1] - 1 - n_times
    if stated := _CHANNEL_COUNT.search(comments):
        n_eeg = int(stated[1])
    else:
        n_eeg = next((count for count in BOARD_CHANNELS if count <= n_inputs), 0)
    eeg = ["EXG"] * min(n_eeg, n_inputs)
    others = [f"Aux {number + 1}" for number in range(n_inputs - n_eeg)]
    return ["Sample Index", *eeg, *others] + ["Timestamp"] * n_times


def _eeg_columns(names: list[str]) -> list[int]:
    columns = [column for column, name in enumerate(names) if name.upper().startswith(("EXG", "EEG"))]
    if not columns:
        raise InputError(f"it has no EXG channel among its columns: {', '.join(names)}")
    return columns


def _markers(table: np.ndarray, names: list[str]) -> list[Marker]:
    markers = []
    for column, name in enumerate(names):
        if name.startswith("Marker"):
            codes = table[:, column]
            markers += [Marker(int(at), marker_key(str(codes[at]))) for at in np.flatnonzero(np.nan_to_num(codes))]
    return markers


def _unix_times(table: np.ndarray, names: list[str], rate: float) -> np.ndarray | None:
    """Each sample's time in seconds, from the first column of Unix time. None if there is none of use."""
    for column, name in enumerate(names):
        last = table[-1, column]
        if name.startswith("Timestamp") and last > UNIX_S:
            times = table[:, column] / (1000 if last > UNIX_MS else 1)
            # A spreadsheet may have rounded the times until they are useless.
            is_fine_enough = np.ptp(times) > 0 and len(np.unique(times)) > len(times) / rate
            return times if is_fine_enough else None
    return None


def _counted_stamps(index: np.ndarray, rate: float) -> np.ndarray | None:
    """Stamps from a Cyton's 8-bit packet counter, which shows each lost packet. The file's times jitter too much."""
    steps = np.diff(index) % 256
    step = float(np.median(steps)) if len(steps) else 0.0
    if not (step and index.max() in (254, 255) and np.mean(steps == step) > 0.5):
        return None
    return np.concatenate([[0.0], np.cumsum(np.maximum(steps / step, 1))]) / rate


def read_openbci(path: Path, settings: StreamSettings) -> Recording:
    """Read an OpenBCI file. Its columns are a sample index, microvolts, other inputs, and times."""
    text = decode_text(path.read_bytes(), str(path))
    comments, lines = _comments_and_lines(text)
    names = []
    if lines and _is_heading(lines[0]):
        heading = lines.pop(0)
        names = _cells(heading.text.replace(", ", ","))
    rows = _rows(lines, names)
    notes = []
    if _last_is_cut_short(rows, text):
        rows.pop()
        notes.append(CUT_LINE_NOTE)
    table = _table(rows)
    names = (names or _default_names(comments, table))[: table.shape[1]]

    stated_rate = re.search(r"Sample Rate\s*=\s*([1-9]\d*(?:\.\d+)?)", comments)
    rate = float(stated_rate[1]) if stated_rate else settings.rate
    if not rate:
        raise InputError("its header has no line `%Sample Rate = ...`; set stream.rate")
    eeg = _eeg_columns(names)
    check_signal(len(eeg), rate)
    stated_count = _CHANNEL_COUNT.search(comments)
    if stated_count and int(stated_count[1]) != len(eeg):
        notes.append(
            f"its header counts {stated_count[1]} channels, but it has {len(eeg)} columns of EEG, which are read."
        )
    inputs = [column for column, name in enumerate(names) if name.startswith(("Accel", "Aux", "Analog", "Digital"))]
    channels = [Channel(f"Ch{number}", "EEG", "uV") for number in range(1, len(eeg) + 1)]
    channels += [Channel(names[column], "MISC") for column in inputs]
    stream = Description(path.stem, "EEG", rate, "double64", tuple(channels))

    stamps = None
    report_notes: list[str] = []
    times = _unix_times(table, names, rate)
    if times is not None:
        time_base = TimeBase(stream, times, settings.rate, measure=settings.timestamps == "auto")
        stamps = time_base.stamps
        report_notes = time_base.notes
        settings = settings.model_copy(update={"rate": time_base.rate})
    counted = _counted_stamps(table[:, 0], settings.rate or rate)
    if counted is not None:
        stamps = counted

    samples = table[:, eeg + inputs]
    markers = _markers(table, names)
    return build_recording(
        str(path), stream, samples, stamps, markers, settings, notes, report_notes=report_notes, has_gains=True
    )
