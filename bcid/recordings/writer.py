"""Writes an XDF file in whole chunks."""

import itertools
import os
import struct
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any, Self

import numpy as np

from bcid.recordings import xdf
from bcid.streams.description import Description

# Far below the readers' limit on a chunk, and small enough that replay needs little memory.
CHUNK_VALUES = 1 << 18
# As LabRecorder writes it. MNELAB fails on a colon in the time zone.
HEADER_DATE = "%Y-%m-%dT%H:%M:%S%z"


class XdfWriter:
    """A new XDF file. Chunks are buffered until `flush`. If a write fails, it is cut back to the last good one."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.size = 0
        self._file = path.open("xb", buffering=0)
        self._pending = [xdf.file_header(datetime.now().astimezone().strftime(HEADER_DATE))]
        self._streams: dict[int, Description] = {}
        self._footers: dict[int, xdf.Footer] = {}

    @classmethod
    def create_in(cls, directory: Path, stem: str) -> Self:
        """A new file, named for the time. An existing file is never opened."""
        name = f"{stem}-{datetime.now():%Y%m%d-%H%M%S}"
        for copy in itertools.count():
            with suppress(FileExistsError):
                return cls(directory / (f"{name}_{copy:03}.xdf" if copy else f"{name}.xdf"))
        raise AssertionError

    def add_stream(self, stream: int, description: Description) -> None:
        self._streams[stream] = description
        self._footers[stream] = xdf.Footer()
        self._pending.append(xdf.chunk(xdf.Tag.STREAM_HEADER, description.to_xml().encode(), stream))

    def add_samples(self, stream: int, stamps: Sequence[float] | np.ndarray, values: Any) -> None:
        """Add samples, with a stamp on each. The values of a string stream are bytes."""
        step = CHUNK_VALUES // max(len(self._streams[stream].channels), 1)
        for at in range(0, len(stamps), step):
            chunk_stamps = stamps[at : at + step]
            chunk_values = values[at : at + step]
            self._footers[stream].add(chunk_stamps[0], chunk_stamps[-1], len(chunk_stamps))
            if self._streams[stream].format == "string":
                self._pending.append(xdf.strings_chunk(stream, chunk_stamps, chunk_values))
            else:
                self._pending.append(xdf.numbers_chunk(stream, self._streams[stream], chunk_stamps, chunk_values))

    def add_offset(self, stream: int, local_time: float, offset: float) -> None:
        """Add a clock offset. The collection time is stored on the source's clock."""
        self._pending.append(xdf.chunk(xdf.Tag.CLOCK_OFFSET, struct.pack("<dd", local_time - offset, offset), stream))

    def flush(self) -> None:
        data = memoryview(b"".join(self._pending))
        self._pending = []
        written = 0
        try:
            while written < len(data):
                written += self._file.write(data[written:])
        except OSError:
            with suppress(OSError):
                self._file.truncate(self.size)
            raise
        self.size += written

    def checkpoint(self) -> None:
        """Write a boundary for readers that recover from damage, and get it all on to the disk."""
        self._pending.append(xdf.chunk(xdf.Tag.BOUNDARY, xdf.BOUNDARY))
        self.flush()
        os.fdatasync(self._file.fileno())

    def close(self) -> None:
        self._pending.append(b"".join(footer.encode(stream) for stream, footer in self._footers.items()))
        with self._file:
            self.flush()
            os.fdatasync(self._file.fileno())

    def abandon(self) -> None:
        with suppress(OSError):
            self._file.close()
