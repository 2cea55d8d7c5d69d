"""Copies the intact part of a damaged XDF file, and gives each stream its footer."""

from contextlib import suppress
from pathlib import Path

from defusedxml import ElementTree

from bcid.errors import InputError, reason
from bcid.recordings import xdf


def _missing_footers(reader: xdf.Reader) -> dict[int, xdf.Footer]:
    """Read up to the first damage, and return a footer for each stream that lacks one."""
    footers: dict[int, xdf.Footer] = {}
    with suppress(InputError, ElementTree.ParseError, ValueError):
        for found in reader:
            if found.tag in (xdf.Tag.FILE_HEADER, xdf.Tag.STREAM_HEADER, xdf.Tag.STREAM_FOOTER):
                ElementTree.fromstring(found.body.decode(errors="replace"))
            if found.tag == xdf.Tag.STREAM_HEADER:
                footers[found.stream] = xdf.Footer()
            elif found.tag == xdf.Tag.STREAM_FOOTER or found.skipped:
                footers.pop(found.stream, None)  # Skipped samples are copied unread, so no footer can count them.
            elif found.tag == xdf.Tag.SAMPLES:
                footer = footers.get(found.stream, xdf.Footer())
                stamps, _ = xdf.decode_samples(found.body, reader.streams[found.stream], footer.last)
                if len(stamps):
                    footer.add(stamps[0], stamps[-1], len(stamps))
    return footers


def repair(source: Path, target: Path) -> int:
    """Write the copy, and return how many bytes were left out. Neither `source` nor an existing `target` is touched."""
    next(iter(xdf.Reader(source)), None)  # Raises if the file is missing or is not XDF, which the scan would hide.
    reader = xdf.Reader(source)
    footers = _missing_footers(reader)
    if not reader.streams:
        raise InputError(f"{source}: it ends before its first stream; there is nothing to save")
    try:
        with source.open("rb") as old, target.open("xb") as new:
            while block := old.read(min(1 << 20, reader.end - old.tell())):
                new.write(block)
            new.writelines(footer.encode(stream) for stream, footer in footers.items())
    except OSError as error:
        raise InputError(f"{target}: cannot write the copy: {reason(error)}") from error
    return reader.size - reader.end


def repaired_name(path: Path) -> Path:
    return path.with_name(f"{path.stem}-repaired.xdf")
