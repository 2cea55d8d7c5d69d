"""Reads the parts of a GDF file that MNE leaves out or misreads: its date, its units and its events."""

from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from bcid.recordings.readers.contents import Annotation
from bcid.streams.description import check_signal, decode_header

# Where things are in the header. A part for the channels follows the fixed one, with each field for all in turn.
DATE_AT = 168
CHANNEL_COUNT_AT = 252
FIXED_HEADER_BYTES = 256
LABEL_AND_SENSOR_BYTES = 96
# A unit has 8 bytes. In GDF 1 they are all text. GDF 2 has 6 of text for each channel, and then a code for each.
UNIT_BYTES = 8
GDF_2_UNIT_TEXT_BYTES = 6
UNITS_BY_CODE = {4256: "V", 4274: "mV", 4275: "uV", 4276: "nV"}
# Codes of events. A code with END added marks that event's end.
ARTIFACTS = range(257, 267)
NEW_SEGMENT = 0x7FFE
END = 0x8000
# GDF 2 counts days from the year 0, in which 1970 began on this day.
DAYS_TO_1970 = 719529


def gdf_started(path: Path) -> datetime | None:
    with path.open("rb") as file:
        head = file.read(FIXED_HEADER_BYTES)
    date = head[DATE_AT:]
    if head.startswith(b"GDF 1"):
        return datetime.strptime(date[:14].decode(), "%Y%m%d%H%M%S")
    days = int.from_bytes(date[:8], "little") / 2**32
    if not days:
        return None
    return datetime(1970, 1, 1) + timedelta(seconds=round((days - DAYS_TO_1970) * 86400))


def readable_link(path: Path, folder: Path) -> Path:
    """Check the count of channels, and link to the file from `folder`, with the extension that MNE insists on."""
    check_signal(int(np.fromfile(path, "<u2", 1, offset=CHANNEL_COUNT_AT)[0]))
    link = folder / "recording.gdf"
    link.symlink_to(path.resolve())
    return link


def units(path: Path, count: int) -> list[str]:
    """The unit of each of the `count` channels."""
    with path.open("rb") as file:
        has_codes = file.read(5) == b"GDF 2"
        file.seek(FIXED_HEADER_BYTES + LABEL_AND_SENSOR_BYTES * count)
        field = file.read(UNIT_BYTES * count)
    width = GDF_2_UNIT_TEXT_BYTES if has_codes else UNIT_BYTES
    cells = [field[at : at + width] for at in range(0, width * count, width)]
    texts = [decode_header(cell.partition(b"\0")[0].strip()) for cell in cells]
    if not has_codes:
        return texts
    codes = np.frombuffer(field[width * count :], "<u2").tolist()
    return [UNITS_BY_CODE.get(code, text) for code, text in zip(codes, texts)]


def _event_rate(extras: dict[str, Any], path: Path) -> float:
    """The rate at which the table of events counts, or 0. Older versions of MNE do not keep it."""
    if "event_sfreq" in extras:
        return extras["event_sfreq"]
    table_at = int(extras["data_offset"] + extras["n_records"] * extras["bytes_tot"])
    table_head = np.fromfile(path, "u1", 4, offset=table_at)
    return int.from_bytes(table_head[1:].tobytes(), "little")


def events(raw: Any, path: Path) -> list[Annotation]:
    """The file's events. MNE leaves out their table's own rate, each one's channel, and those that end another."""
    extras = raw._raw_extras[0]
    rate = raw.info["sfreq"]
    ratio = rate / float(_event_rate(extras, path) or rate)
    columns = [column.tolist() for column in (extras["events"] or [])[1:]]  # The first item is their number.
    found = []
    # The events are taken backwards, so that an end is known by the time that its start comes.
    next_with_code: dict[int, int] = {}
    for at, code, channel, stated_length in sorted(zip(*columns), reverse=True):
        next_with_code[code] = at
        end = next_with_code.pop(code + END, at)
        length = max(stated_length, end - at)
        is_bad = code in ARTIFACTS or code == NEW_SEGMENT
        channels = raw.ch_names[channel - 1 : channel] if channel else []
        found.append(Annotation(round(at * ratio), str(code), round(length * ratio), is_bad, channels))
    return found[::-1]
