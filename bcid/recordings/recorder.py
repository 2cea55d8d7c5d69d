"""Records a live session on a separate thread, so that callers never wait for the disk."""

import json
import shutil
import threading
import time
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from bcid import limits
from bcid.errors import reason
from bcid.logs import log
from bcid.recordings.session import BCID_STREAMS, DECISIONS, DELIVERIES, END, EVENTS, SESSION, SIGNAL, Session
from bcid.recordings.writer import XdfWriter
from bcid.streams.description import Description

FIRST_MARKERS = max(BCID_STREAMS) + 1
FLUSH_S = 0.25
CHECKPOINT_S = 5.0
QUEUE_BYTES = 128 * limits.MIB
ITEM_OVERHEAD_BYTES = 500
# A backlog is written in parts of this many items, so that it is never copied whole.
BATCH_ITEMS = 128
_encode = json.JSONEncoder(separators=(",", ":")).encode


class Recorder:
    """Writes one file. After a failure it sets `alarm` and stops for good, so that no file has a hole in the middle."""

    def __init__(
        self, stem: Path, signal: Description, session: Callable[[], Session], now: float, min_free_mb: float
    ) -> None:
        """The file's name is `stem` with the time added."""
        self.alarm: str | None = None
        self._writer: XdfWriter | None = None
        self._stem = stem
        self._signal = signal
        self._session = session
        self._started_at = now
        self._min_free_bytes = min_free_mb * 1e6
        # Each item is (stream, when, what). `stream` is one of bcid's ids, a marker stream's description, or None for a
        # clock offset. They are plain tuples because the decision thread makes several for each chunk.
        self._queue: deque[tuple[Any, Any, Any]] = deque()
        self._bytes_in = self._bytes_out = 0  # Only one thread writes each, so neither needs a lock.
        self._marker_ids: dict[Description, int] = {}
        self._closing = threading.Event()
        self._finished_at = now
        self._thread = threading.Thread(target=self._run, name="recorder", daemon=True)
        self._thread.start()

    @property
    def path(self) -> Path | None:
        return self._writer.path if self._writer else None

    @property
    def size(self) -> int:
        return self._writer.size if self._writer else 0

    def samples(self, stamps: np.ndarray, values: np.ndarray) -> None:
        """Record samples. Call it after recording the events within them, and before recording their decisions."""
        self._bytes_in += values.nbytes + ITEM_OVERHEAD_BYTES
        if self._bytes_in - self._bytes_out > QUEUE_BYTES:
            self._fail("the disk does not keep up")
        self._put(SIGNAL, stamps, values)

    def add_record(self, stream: int, now: float, item: Any) -> None:
        """Write `item.as_dict()` to the stream of events, decisions or deliveries."""
        self._put(stream, now, item)

    def markers(self, source: Description, stamps: np.ndarray, values: np.ndarray) -> None:
        """Record a marker stream's samples. `stamps` are on the local clock."""
        self._put(source, stamps, values)

    def offset(self, now: float, offset_s: float) -> None:
        """Record what must be added to the signal's stamps for local time."""
        self._put(None, now, offset_s)

    def finish(self, now: float) -> None:
        """Ask for the file to be closed."""
        self._finished_at = now
        self._closing.set()

    def join(self, timeout_s: float) -> None:
        self._thread.join(timeout_s)

    def _put(self, stream: Any, when: Any, what: Any) -> None:
        if self.alarm is None:
            self._queue.append((stream, when, what))

    def _fail(self, cause: str) -> None:
        if self.alarm is None:
            self.alarm = f"recording stopped: {cause}"
            log.error("recording_stopped", cause=cause, path=str(self.path or self._stem.parent))

    def _run(self) -> None:
        try:
            self._record(self._open())
        except Exception as error:
            self._fail(reason(error))
            self._queue.clear()
            if self._writer:
                self._writer.abandon()

    def _disk_is_full(self, folder: Path) -> bool:
        free = shutil.disk_usage(folder).free
        if free < self._min_free_bytes:
            self._fail(f"the disk is nearly full: {free / 1e6:.0f} MB are free, under record.min_free_mb")
        return free < self._min_free_bytes

    def _open(self) -> XdfWriter:
        directory = self._stem.parent
        directory.mkdir(parents=True, exist_ok=True)
        if self._disk_is_full(directory):
            raise OSError
        writer = self._writer = XdfWriter.create_in(directory, self._stem.name)
        for stream, description in sorted({SIGNAL: self._signal, **BCID_STREAMS}.items()):
            writer.add_stream(stream, description)
            if stream != SIGNAL:
                writer.add_offset(stream, self._started_at, 0.0)
        writer.add_samples(SESSION, [self._started_at], [[self._session().to_bytes()]])
        writer.flush()
        log.info("recording_started", path=str(writer.path))
        return writer

    def _record(self, writer: XdfWriter) -> None:
        checkpoint = time.monotonic() + CHECKPOINT_S
        is_last = False
        while not is_last:
            is_last = self._closing.wait(FLUSH_S) or self.alarm is not None or self._disk_is_full(writer.path.parent)
            for _ in range(0, len(self._queue), BATCH_ITEMS):
                self._write_batch(writer)
            if time.monotonic() >= checkpoint:
                checkpoint = time.monotonic() + CHECKPOINT_S
                writer.checkpoint()
        if self.alarm is None:
            writer.add_samples(EVENTS, [self._finished_at], [[_encode({"kind": END}).encode()]])
        writer.close()
        log.info("recording_closed", path=str(writer.path), bytes=writer.size)

    def _write_batch(self, writer: XdfWriter) -> None:
        batch: dict[int, list[tuple[Any, Any]]] = {EVENTS: [], SIGNAL: [], DECISIONS: [], DELIVERIES: []}
        for _ in range(min(len(self._queue), BATCH_ITEMS)):
            stream, when, what = self._queue.popleft()
            if stream is None:
                writer.add_offset(SIGNAL, when, what)
            elif isinstance(stream, Description):
                writer.add_samples(self._marker_stream(writer, stream, float(when[0])), when, what)
            else:
                batch[stream].append((when, what))
        # Events go before their samples and decisions after, so that a file cut anywhere still verifies.
        for stream, items in batch.items():
            if stream != SIGNAL:
                texts = [[_encode(item.as_dict()).encode()] for _, item in items]
                writer.add_samples(stream, [when for when, _ in items], texts)
            elif items:
                stamps, chunks = zip(*items)
                writer.add_samples(SIGNAL, np.concatenate(stamps), np.concatenate(chunks))
                self._bytes_out += sum(values.nbytes + ITEM_OVERHEAD_BYTES for values in chunks)
        writer.flush()

    def _marker_stream(self, writer: XdfWriter, source: Description, now: float) -> int:
        """The id of a marker stream in the file. It is added when its first marker comes."""
        if source not in self._marker_ids:
            self._marker_ids[source] = FIRST_MARKERS + len(self._marker_ids)
            writer.add_stream(self._marker_ids[source], source)
            writer.add_offset(self._marker_ids[source], now, 0.0)
        return self._marker_ids[source]
