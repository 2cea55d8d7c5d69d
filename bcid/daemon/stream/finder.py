"""Finds and opens the EEG stream and the marker streams, so that the decision thread never waits for it."""

import os
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress

import pylsl

from bcid.daemon.stream.readers import MarkerReader, MarkerSink
from bcid.errors import InputError, reason
from bcid.logs import log
from bcid.streams.description import Description, how_to_choose
from bcid.streams.lsl.inlet import CONNECTION_ERRORS, Inlet
from bcid.streams.lsl.network import discover, obstacles, route
from bcid.streams.settings import CUE_STREAM, StreamSettings

SEARCH_EVERY_S = 1.0
RETRY_S = 0.1
# One search may miss a stream, so a marker stream counts as gone only when none has found it for this long.
GONE_AFTER_S = 3.0
# The source_id of this process's own cues, which the conductor records directly.
OWN_CUES = f"{CUE_STREAM}-{os.getpid()}"
Found = list[tuple[pylsl.StreamInfo, Description]]


class Finder:
    """Searches for streams on a thread of its own, and opens those that the config asks for.

    `check_stream` raises `InputError` for an unsuitable stream. `problem` says why no stream is usable.
    """

    def __init__(
        self, settings: StreamSettings, check_stream: Callable[[Description], object], markers: MarkerSink
    ) -> None:
        self._settings = settings
        self.problem: str | None = None
        self.ambiguous = False
        self._check_stream = check_stream
        self._markers = markers
        self._in_use: Inlet | None = None
        self._opened: deque[Inlet] = deque()
        self._discarded: deque[Inlet] = deque()
        self._marker_readers: dict[str, MarkerReader] = {}
        self._started_at = time.monotonic()
        self._markers_seen_at: dict[str, float] = {}
        self._missing_markers: str | None = None
        self.has_marker_stream = True  # Until the first searches have shown otherwise.
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._search, name="lsl", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def configure(self, settings: StreamSettings) -> None:
        self._settings = settings

    def marker_alarms(self) -> list[str]:
        alarms = [self._missing_markers, *(reader.alarm for reader in list(self._marker_readers.values()))]
        return [alarm for alarm in alarms if alarm]

    def take(self) -> Inlet | None:
        return self._opened.popleft() if self._opened else None

    def discard(self, inlet: Inlet) -> None:
        """Give an inlet back. Closing can block, so the finder's thread does it, by dropping the last reference."""
        self._discarded.append(inlet)

    def close(self) -> None:
        self._done.set()
        readers = list(self._marker_readers.values())
        for reader in readers:
            reader.done.set()
        for thread in (self._thread, *(reader.thread for reader in readers)):
            if thread.is_alive():
                thread.join(1.0)

    def _search(self) -> None:
        while not self._done.is_set():
            try:
                found = discover()
                while self._discarded:
                    self._discarded.popleft()
                    self._in_use = None
                self._find_eeg(found)
                self._find_markers(found)
                self._miss_markers(found)
            except Exception as error:
                self._set_problem(reason(error))
            self._done.wait(self._pause_s())

    def _pause_s(self) -> float:
        """How long to wait before the next search."""
        if self._in_use:
            return SEARCH_EVERY_S
        return 0.0 if self.problem is None else RETRY_S

    def _set_problem(self, problem: str | None, level: str = "error") -> None:
        if problem and problem != self.problem:
            getattr(log, level)("no_usable_stream", cause=problem)
        self.problem = problem

    def _find_eeg(self, found: Found) -> None:
        selector = self._settings.selector()
        matches = [(info, stream) for info, stream in found if stream.matches(selector)]
        if not self._in_use or self._in_use.description.matches({"type": "EEG"}):
            of_type_eeg = [(info, stream) for info, stream in matches if stream.matches({"type": "EEG"})]
            matches = of_type_eeg or matches
        if len(matches) > 1:
            streams = [stream for _, stream in matches]
            listed = "; ".join(map(str, streams))
            self._set_problem(f"{len(streams)} streams match the config: {listed}. {how_to_choose(streams)}")
        self.ambiguous = len(matches) > 1
        if self.ambiguous:
            return
        if self._in_use:
            self._in_use.synchronise()
            self._set_problem(None)
        elif not matches:
            others = "; ".join(str(stream) for _, stream in found if stream.matches({})) or "none"
            hints = "".join(f". Note that {obstacle}" for obstacle in obstacles())
            wanted = " and ".join(f"stream.{key}: {value}" for key, value in selector.items())
            self._set_problem(f"no stream matches {wanted}. Signals in reach: {others}{hints}", "warning")
        else:
            self._open(*matches[0])

    def _open(self, info: pylsl.StreamInfo, stream: Description) -> None:
        try:
            inlet = Inlet(info)
            self._check_stream(inlet.description)
            inlet.open()
        except InputError as error:
            self._set_problem(f"{stream} is refused: {error}")
        except CONNECTION_ERRORS:
            self._set_problem(f"{stream} does not answer", "warning")
        else:
            self._set_problem(None)
            self._in_use = inlet
            self._opened.append(inlet)

    def _find_markers(self, found: Found) -> None:
        """Open each marker stream that is new, or has a new address.

        A marker stream may be silent for hours, so only a change of address shows that its connection is dead.
        """
        self._marker_readers = {uid: reader for uid, reader in self._marker_readers.items() if reader.thread.is_alive()}
        for info, stream in found:
            if not self._settings.takes_markers(stream) or stream.source_id == OWN_CUES:
                continue
            old = self._marker_readers.get(info.uid())
            new_route = route(info)
            if old is None or old.route != new_route:
                with suppress(InputError, *CONNECTION_ERRORS):
                    inlet = Inlet(info)
                    inlet.open()
                    if old:
                        old.done.set()
                    self._marker_readers[inlet.uid] = MarkerReader(inlet, new_route, self._markers)
                    log.info("markers_connected", stream=str(stream))

    def _miss_markers(self, found: Found) -> None:
        """Raise an alarm if a marker stream that the config lists, or that was there before, is not there."""
        now = time.monotonic()
        others = [stream for _, stream in found if stream.source_id != OWN_CUES and not stream.is_from_bcid]
        for stream in filter(self._settings.takes_markers, others):
            self._markers_seen_at[stream.name] = now
        listed = self._settings.markers
        seen_at = dict.fromkeys(listed or (), self._started_at) | self._markers_seen_at
        gone = {name for name, when in seen_at.items() if now - when > GONE_AFTER_S}
        self.has_marker_stream = len(gone) < len(seen_at) or now - self._started_at < GONE_AFTER_S
        expected = [name for name in seen_at if name != CUE_STREAM] if listed is None else listed
        missing = [name for name in expected if name in gone]
        alarm = self._alarm_for_missing(missing, others) if missing else None
        if alarm and alarm != self._missing_markers:
            log.warning("markers_missing", alarm=alarm)
        self._missing_markers = alarm

    def _alarm_for_missing(self, names: list[str], streams: list[Description]) -> str:
        states = [f"{name!r} is lost" if name in self._markers_seen_at else f"{name!r} is missing" for name in names]
        in_reach = sorted({repr(stream.name) for stream in streams if stream.is_markers})
        return (
            f"the marker stream {' and '.join(states)}, so its cues are not recorded. "
            f"Marker streams in reach: {', '.join(in_reach) or 'none'}."
        )
