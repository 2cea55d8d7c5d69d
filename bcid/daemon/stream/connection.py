"""Connects the daemon to one suitable EEG stream, checks its true rate, and drops it when it has died."""

import threading
import time

from bcid.config.schema import Config
from bcid.daemon.live_session import LiveSession
from bcid.daemon.stream.finder import Finder
from bcid.daemon.stream.readers import EegReader, MarkerSink
from bcid.errors import InputError
from bcid.logs import log
from bcid.streams.description import Description

# Arming waits for the first check of the rate, so checks are more frequent until one has a result.
FIRST_RATE_CHECK_S = 0.05
RATE_CHECK_S = 0.5


class Connection:
    """The daemon's link to the EEG stream. `reader` is None while no stream is connected."""

    def __init__(self, session: LiveSession) -> None:
        self.reader: EegReader | None = None
        self._session = session
        markers = MarkerSink(session.add_markers, self._clock_offset)
        self.finder = Finder(session.spec.config.stream, self._check_stream, markers)
        self._closed = threading.Event()

    def start(self) -> None:
        self.finder.start()
        threading.Thread(target=self._watch_rate, name="rate", daemon=True).start()

    def close(self) -> None:
        self._closed.set()
        self.finder.close()

    def configure(self, config: Config) -> None:
        if self.reader:
            self.reader.configure(config)
        self.finder.configure(config.stream)

    def _clock_offset(self) -> float | None:
        reader = self.reader  # Read once, because the markers' threads ask.
        return reader.timing.clock.offset_s if reader else None

    def _check_stream(self, stream: Description) -> None:
        """Raises if the stream is unsuitable. After a reconnection, it must have the same rate and channels."""
        spec = self._session.spec
        segment = self._session.segment
        if not stream.matches(spec.config.stream.selector()):
            raise InputError("the reloaded config names another stream")
        if segment is None:
            spec.match_stream(stream)
            return
        old = segment.stream
        if stream.rate != old.rate:
            raise InputError(f"its rate is now {stream.rate:g} Hz, and was {old.rate:g} Hz; restart bcid to accept it")
        if (stream.channels, stream.format, stream.resolution_uv) != (old.channels, old.format, old.resolution_uv):
            raise InputError("its channels, their units or their format have changed; restart bcid to accept that")
        spec.match_stream(stream)

    def connect(self) -> Description | None:
        """Start reading the stream that the finder has opened, if there is one."""
        inlet = self.finder.take()
        if inlet is None:
            return None
        try:
            self._check_stream(inlet.description)  # Again, in case of a reload since the finder's check.
        except InputError:
            self.finder.discard(inlet)
            return None
        self.reader = EegReader(inlet, self._session.spec.config)
        log.info("stream_connected", stream=str(inlet.description))
        return inlet.description

    def disconnect(self) -> None:
        if self.reader:
            self.finder.discard(self.reader.inlet)
            self.reader = None

    def wait_for_rate_check(self, timeout_s: float) -> None:
        deadline = time.monotonic() + timeout_s
        while self._rate_unknown() and time.monotonic() < deadline:
            if self._closed.wait(FIRST_RATE_CHECK_S):
                return

    def _rate_unknown(self) -> bool:
        reader = self.reader
        if reader is None or not reader.flowing:
            return False
        meter = reader.meter
        return meter is not None and meter.right is None

    def _watch_rate(self) -> None:
        while not self._closed.wait(FIRST_RATE_CHECK_S if self._rate_unknown() else RATE_CHECK_S):
            reader = self.reader
            meter = reader.meter if reader else None
            if reader is None or meter is None:
                continue
            was_wrong = meter.right is False
            meter.judge(reader.inlet.correction_s)
            if meter.right is False and not was_wrong:
                log.error("wrong_rate", alarm=reader.rate_alarm())

    def rate_refusal(self) -> str | None:
        return self.reader.rate_refusal() if self.reader else None

    def alarms(self) -> tuple[str | None, ...]:
        return (self.finder.problem, self.reader.rate_alarm() if self.reader else None)
