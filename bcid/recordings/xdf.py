"""Encodes and decodes the chunks of XDF 1.0. A file that is cut short is read up to its last whole chunk."""

import os
import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from bcid import limits
from bcid.errors import InputError, reason
from bcid.streams.description import Description, describe

MAGIC = b"XDF:"
BOUNDARY = bytes.fromhex("43A546DCCBF5410FB30ED5467383CBE4")
STAMPED = 8  # The byte that precedes a sample with a time stamp: that stamp's size.
STAMP_BYTES = 1 + STAMPED  # With that byte.
# A length or a count is a "varint": one byte that gives its width, and then the number.
VARINT_WIDTHS = (1, 4, 8)
OVER_LIMIT = f"a chunk's length is over the limit of {limits.XDF_CHUNK_BYTES >> 20} MiB"


class Tag(IntEnum):
    FILE_HEADER = 1
    STREAM_HEADER = 2
    SAMPLES = 3
    CLOCK_OFFSET = 4
    BOUNDARY = 5
    STREAM_FOOTER = 6


def _varint(n: int) -> bytes:
    return struct.pack("<BB", 1, n) if n < 256 else struct.pack("<BI", 4, n)


def chunk(tag: Tag, content: bytes, stream: int | None = None) -> bytes:
    """A whole chunk: its length, its tag, its stream's id if it has one, and the content."""
    head = struct.pack("<H", tag) if stream is None else struct.pack("<HI", tag, stream)
    return b"".join((_varint(len(head) + len(content)), head, content))


def file_header(datetime: str) -> bytes:
    xml = f'<?xml version="1.0"?><info><version>1.0</version><datetime>{datetime}</datetime></info>'
    return MAGIC + chunk(Tag.FILE_HEADER, xml.encode())


@dataclass
class Footer:
    """A stream's first stamp, last stamp and sample count so far."""

    first: float = 0.0
    last: float = 0.0
    count: int = 0

    def add(self, first: float, last: float, count: int) -> None:
        if not self.count:
            self.first = float(first)
        self.last = float(last)
        self.count += count

    def encode(self, stream: int) -> bytes:
        fields = f"<first_timestamp>{self.first!r}</first_timestamp><last_timestamp>{self.last!r}</last_timestamp>"
        xml = f'<?xml version="1.0"?><info>{fields}<sample_count>{self.count}</sample_count></info>'
        return chunk(Tag.STREAM_FOOTER, xml.encode(), stream)


def _row_type(description: Description) -> np.dtype:
    return np.dtype([("flag", "u1"), ("stamp", "<f8"), ("values", description.dtype, (len(description.channels),))])


def strings_chunk(
    stream: int, stamps: Sequence[float] | np.ndarray, rows: Sequence[Sequence[bytes]] | np.ndarray
) -> bytes:
    """A Samples chunk of a string stream, with a stamp on every sample."""
    parts = [_varint(len(stamps))]
    for stamp, row in zip(stamps, rows):
        parts.append(struct.pack("<Bd", STAMPED, stamp))
        parts += [_varint(len(text)) + text for text in row]
    return chunk(Tag.SAMPLES, b"".join(parts), stream)


def numbers_chunk(stream: int, description: Description, stamps: Sequence[float] | np.ndarray, values: Any) -> bytes:
    """A Samples chunk of a numeric stream, with a stamp on every sample."""
    rows = np.empty(len(stamps), _row_type(description))
    rows["flag"] = STAMPED
    rows["stamp"] = stamps
    rows["values"] = values
    return chunk(Tag.SAMPLES, _varint(len(rows)) + rows.tobytes(), stream)


def _read_varint(data: bytes, at: int) -> tuple[int, int]:
    """The number, and where it ends."""
    if at < len(data) and data[at] in VARINT_WIDTHS:
        end = at + 1 + data[at]
        if end <= len(data):
            return int.from_bytes(data[at + 1 : end], "little"), end
    raise InputError("a length field is damaged")


def decode_samples(body: bytes, description: Description, previous: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
    """(stamps, values) of one Samples chunk. `previous` is the stream's last stamp before it."""
    count, at = _read_varint(body, 0)
    is_text = description.format == "string"
    n_channels = len(description.channels)
    # The bytes of one sample's values. For text it is the least: a length takes two bytes.
    row_bytes = 2 * n_channels if is_text else description.dtype.itemsize * n_channels
    if count * (1 + row_bytes) > len(body) - at:
        raise InputError("a chunk holds fewer samples than it claims")

    # Numbers with a stamp on every sample, as bcid writes them, are one array.
    if not is_text and count * (STAMP_BYTES + row_bytes) == len(body) - at:
        rows = np.frombuffer(body, _row_type(description), count, at)
        if (rows["flag"] == STAMPED).all():
            return rows["stamp"], rows["values"]

    period_s = 1 / description.rate if description.rate else 0.0
    stamps = np.empty(count)
    cells = []
    for row in range(count):
        if at + STAMP_BYTES <= len(body) and body[at] == STAMPED:
            (previous,) = struct.unpack_from("<d", body, at + 1)
            at += STAMP_BYTES
        elif at < len(body) and body[at] == 0:
            previous += period_s
            at += 1
        else:
            raise InputError("a time stamp is damaged")
        stamps[row] = previous
        if is_text:
            for _ in range(n_channels):
                length, at = _read_varint(body, at)
                cells.append(body[at : at + length])
                at += length
        else:
            cells.append(body[at : at + row_bytes])
            at += row_bytes
    if at != len(body):
        raise InputError("a chunk's samples do not fill it exactly")
    values = np.array(cells, dtype=object) if is_text else np.frombuffer(b"".join(cells), description.dtype)
    return stamps, values.reshape(count, n_channels)


@dataclass(frozen=True, slots=True)
class Chunk:
    """A chunk as it was read. `stream` is 0 if it belongs to none.

    Samples beyond the limits are not read. `skipped` then says why, which matters only if they are needed.
    """

    tag: int
    stream: int
    body: bytes
    skipped: str = ""

    @property
    def has_samples(self) -> bool:
        """Whether a Samples chunk's count, the varint at its start, is above zero."""
        if self.skipped:
            return True
        width = min(self.body[0], 8) if self.body else 0
        return any(self.body[1 : 1 + width])


class Reader:
    """Reads chunks one at a time, and stops at the first that is not whole.

    Afterwards `end` is where the last whole chunk ends, and `note` tells of any bytes beyond it.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.streams: dict[int, Description] = {}
        self.end = self.size = 0
        self._damage = "is cut short"

    @property
    def note(self) -> str | None:
        if self.end == self.size:
            return None
        return f"the file {self._damage} at byte {self.end}; the last {self.size - self.end} bytes are left out"

    def __iter__(self) -> Iterator[Chunk]:
        try:
            with self.path.open("rb") as file:
                self.size = os.fstat(file.fileno()).st_size
                if file.read(len(MAGIC)) != MAGIC:
                    raise InputError("not an XDF file: it does not start with 'XDF:'")
                self.end = len(MAGIC)
                while width := file.read(1):
                    length = int.from_bytes(file.read(min(width[0], 8)), "little")
                    if width[0] not in VARINT_WIDTHS:
                        self._damage = "is damaged"
                        return
                    if length > limits.XDF_CHUNK_BYTES and file.tell() + length > self.size:
                        raise InputError(OVER_LIMIT)
                    if length < 2 or file.tell() + length > self.size:
                        return
                    yield self._next(file, length)
                    self.end = file.tell()
        except OSError as error:
            raise InputError(f"{self.path}: cannot read it: {reason(error)}") from error
        except InputError as error:
            raise self.damaged(error) from error

    def damaged(self, error: Exception) -> InputError:
        """The error to raise for damage at the present place in the file."""
        if self.end == 0:
            return InputError(f"{self.path}: {reason(error)}")
        return InputError(f"{self.path}: at byte {self.end}, {reason(error)}. `bcid repair` saves what comes before.")

    def _next(self, file: BinaryIO, length: int) -> Chunk:
        """Read the chunk whose `length` has just been read."""
        head = file.read(min(length, 6))
        tag = int.from_bytes(head[:2], "little")
        stream = int.from_bytes(head[2:], "little")
        skipped = OVER_LIMIT if length > limits.XDF_CHUNK_BYTES else ""
        if tag == Tag.SAMPLES and stream in self.streams:
            skipped = self.streams[stream].refusal or skipped
            if skipped:
                file.seek(length - len(head), os.SEEK_CUR)
                return Chunk(tag, stream, b"", skipped)
        if skipped:
            raise InputError(skipped)
        body = file.read(length - len(head))
        if tag not in (Tag.STREAM_HEADER, Tag.SAMPLES, Tag.CLOCK_OFFSET, Tag.STREAM_FOOTER):
            return Chunk(tag, 0, head[2:] + body)
        if tag == Tag.STREAM_HEADER and stream not in self.streams:
            self.streams[stream] = describe(body, checked=False)
        elif tag == Tag.STREAM_HEADER or stream not in self.streams:
            raise InputError(f"stream {stream} has no header, or two")
        if tag == Tag.CLOCK_OFFSET and len(body) != 16:
            raise InputError("a clock offset is damaged")
        return Chunk(tag, stream, body)

    def samples(self, found: Chunk) -> tuple[np.ndarray, np.ndarray]:
        """The stamps and the values of a Samples chunk."""
        try:
            if found.skipped:
                raise InputError(found.skipped)
            return decode_samples(found.body, self.streams[found.stream])
        except InputError as error:
            raise self.damaged(error) from error

    def values(self, found: Chunk) -> np.ndarray:
        """The values of a Samples chunk, as (samples, channels)."""
        _, values = self.samples(found)
        return values
