"""Checks a set of BrainVision files, and prepares a copy of it that MNE can read."""

import re
from datetime import datetime
from pathlib import Path

from bcid.errors import InputError
from bcid.recordings.readers.contents import length_note
from bcid.streams.description import check_signal, decode_header

VALUE_BYTES = {"INT_16": 2, "UINT_16": 2, "INT_32": 4, "IEEE_FLOAT_32": 4}
NO_MARKERS = "Brain Vision Data Exchange Marker File, Version 1.0\n"


def _companion(path: Path, name: str) -> Path:
    """The file that the header names or, if the set was renamed, the one with the header's name."""
    without_folders = re.split(r"[\\/]", name.replace("$b", path.stem))[-1]
    named = path.parent / without_folders
    if named.is_file():
        return named
    renamed = path.with_suffix(named.suffix)
    return renamed if renamed.is_file() else named


def _value(header: str, key: str) -> str:
    found = re.search(rf"(?m)^{key} *= *([^\r\n]*)", header)
    return found[1].strip() if found else ""


def brainvision_started(path: Path) -> datetime | None:
    """The date of the first segment, which is in the file of markers."""
    header = decode_header(path.read_bytes())
    markers = _companion(path, _value(header, "MarkerFile"))
    found = re.search(r"=New Segment,.*,(\d{14})\d{6}", decode_header(markers.read_bytes()))
    return datetime.strptime(found[1], "%Y%m%d%H%M%S") if found else None


def _check_size(header: str, data_bytes: int, notes: list[str]) -> None:
    """Hold the count of channels against the labels and the data. MNE would garble the signal if it were wrong."""
    count = int(_value(header, "NumberOfChannels"))
    channel_infos = header.partition("[Channel Infos]")[2].partition("\n[")[0]
    labels = len(set(re.findall(r"(?m)^Ch(\d+) *=", channel_infos)))
    if labels != count:
        raise InputError(f"its NumberOfChannels is {count}, but it lists {labels} channels; correct its header")
    width = VALUE_BYTES.get(_value(header, "BinaryFormat"))
    if width is None or _value(header, "DataFormat") != "BINARY":
        return
    held, left_over = divmod(data_bytes, width * count)
    stated = int(_value(header, "DataPoints") or 0) or held
    if (left_over or stated != held) and _value(header, "DataOrientation") == "VECTORIZED":
        raise InputError("it is stored channel by channel, and its size does not fit its header; copy it again")
    if stated != held:
        notes.append(length_note(stated, held, held))
    elif left_over:
        notes.append("its data end within a sample, so it was not copied whole, or its header is another file's.")


def _write_as_utf8(path: Path, text: str) -> None:
    path.write_text(re.sub("Codepage=.*", "Codepage=UTF-8", text), "utf-8")


def readable_copy(path: Path, folder: Path, notes: list[str]) -> Path:
    """Copy the header into `folder` without the parts that MNE trips over, and give the copy its companions."""
    copy = folder / f"recording{path.suffix.lower()}"
    header = re.split(r"\[Co(?:mment|ordinates)\]", decode_header(path.read_bytes()))[0]
    counts = [int(count) for count in re.findall(r"NumberOfChannels *= *(\d+)", header)]
    check_signal(max(counts, default=0))
    for key, name in re.findall(r"(?m)^(DataFile|MarkerFile) *= *([^\r\n]*\.\w+)", header):
        file = _companion(path, name)
        linked = copy.with_suffix(file.suffix)
        header = re.sub(rf"(?m)^{key}.*", f"{key}={linked.name}", header)
        if key == "DataFile":
            if not file.is_file():
                raise InputError(f"its data file {file.name} is missing; keep it beside the header")
            if path.suffix.lower() == ".vhdr":  # The data of an .ahdr have a channel that it does not list.
                _check_size(header, file.stat().st_size, notes)
            linked.symlink_to(file.resolve())
        elif file.is_file():
            _write_as_utf8(linked, decode_header(file.read_bytes()))
        else:
            notes.append(f"its file of markers, {file.name}, is missing; keep it beside the header.")
            linked.write_text(NO_MARKERS)
    _write_as_utf8(copy, header)
    return copy
