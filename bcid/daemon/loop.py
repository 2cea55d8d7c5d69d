"""The decision loop. It blocks on LSL alone, and hands everything else to other threads."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bcid.config.schema import MOST_FALSE_A_MINUTE, Intent
from bcid.daemon.arming import LATCH_TIMEOUT_S, REQUEST_TIMEOUT_S, Arming
from bcid.daemon.dispatch import Dispatcher
from bcid.daemon.live_session import LiveSession, RunSpec, Segment
from bcid.daemon.mailbox import Mailbox, SenderWaits, always_waits
from bcid.daemon.reload import CLOSE_TIMEOUT_S, Reloader
from bcid.daemon.snapshot import EngineState, Snapshot, engine_state
from bcid.daemon.stream.connection import Connection
from bcid.daemon.stream.readers import PULL_TIMEOUT_S, EegReader, Pull
from bcid.daemon.systemd import Latch
from bcid.engine.engine import Decision
from bcid.engine.safety import EventKind, State
from bcid.logs import log
from bcid.recordings.recorder import Recorder
from bcid.streams.description import Description

# With no new decision or request, a snapshot is published this often.
PUBLISH_EVERY_S = 0.04
# After a command, the loop lets go of the GIL for this long, so that the devices come before its bookkeeping.
HAND_OVER_S = 0.0002


class Daemon:
    """`run` is the decision thread. Other threads read `snapshot`, and call the other public methods."""

    def __init__(self, spec: RunSpec, auto_arm: bool = False, latch: Latch | None = None) -> None:
        self._session, self._mailbox = LiveSession(spec), Mailbox()
        self._connection = Connection(self._session)
        self._dispatcher = Dispatcher(self._session, latch or Latch())
        parts = (self._session, self._connection, self._dispatcher)
        self._arming = Arming(*parts, self._mailbox, auto_arm)
        self._reloader = Reloader(*parts, self._arming, self._mailbox)
        self._exiting, self._usable_at, self._page_open_until = False, 0.0, 0.0
        self._publish()
        self._publish_at = 0.0  # The first step publishes again.

    def request(self, kind: EventKind, sender_waits: SenderWaits = always_waits) -> str | None:
        """Arm, disarm, stop or reset. Returns why it was refused, if it was."""
        return self._arming.request(kind, sender_waits)

    def reload(self, prepare: Callable[[RunSpec], None], sender_waits: SenderWaits = always_waits) -> str | None:
        return self._reloader.reload(prepare, sender_waits)

    def next_segment(self, **changes: Any) -> None:
        """Start a new file, with these changes to the spec. It is for calibration, which is never armed."""

        def start() -> None:
            self._session.use_spec(replace(self._session.spec, **changes))
            if segment := self._session.segment:
                self._session.start_segment(segment.stream)

        self._mailbox.post(start)

    def tell(self, kind: EventKind, detail: str) -> None:
        """Give the engine an event that cannot arm it, without waiting."""
        self._mailbox.post(lambda: self._dispatcher.apply(kind, detail))

    def set_false_rate(self, text: str, sender_waits: SenderWaits = always_waits) -> str | None:
        """Until a reload or a restart. Returns why it was refused, if it was."""
        if self.snapshot.spec.mode != "run":
            return f"`bcid {self.snapshot.spec.mode}` gives no intents to a device"
        try:
            intent = Intent.model_validate({"false_per_minute": text})
        except ValueError:
            return f"the false rate must be a number above 0, and at most {MOST_FALSE_A_MINUTE}"
        return self._mailbox.request(partial(self._use_false_rate, intent), sender_waits, REQUEST_TIMEOUT_S)

    def _use_false_rate(self, intent: Intent) -> None:
        spec = self._session.spec
        config = spec.config.model_copy(update={"intent": intent})
        self._session.use_spec(replace(spec, config=config))
        self._dispatcher.apply(EventKind.FALSE_RATE, str(intent.false_per_minute))
        log.info("false_rate_changed", false_per_minute=intent.false_per_minute)

    def add_markers(self, source: Description, stamps: np.ndarray, values: np.ndarray) -> None:
        self._session.add_markers(source, stamps, values)

    def page_is_open(self, until: float) -> None:
        """The subject's page counts as closed after this time, so a console that hangs pauses a menu too."""
        self._page_open_until = until

    def exit(self) -> None:
        """Ask the loop to end. A signal handler may call this."""
        self._exiting = True

    def recorders(self) -> Sequence[Recorder]:
        """The recorder of each of the session's files. Call it after `run` has returned."""
        return self._session.recorders

    def run(self) -> None:
        try:
            self._dispatcher.notifier.send("READY=1", self._dispatcher.status_line())
            self._connection.start()
            while not self._exiting:
                self._step()
        finally:
            self._shut_down()

    def _publish(self) -> None:
        self._publish_at = time.monotonic() + PUBLISH_EVERY_S
        session, segment, reader = self._session, self._session.segment, self._connection.reader
        self.snapshot = Snapshot(
            session.spec,
            session.supervisor.state,
            session.supervisor.cause,
            bool(reader and reader.flowing),
            reader.timing.delay_s if reader else 0.0,
            reader.timing.clock.jumped_back_s if reader else 0.0,
            time.monotonic() < self._page_open_until,
            self._connection.alarms(),
            segment,
            engine_state(segment.engine) if segment else EngineState(),
            segment.decision if segment else None,
            self._dispatcher.counters,
            self._dispatcher.fleet,
        )

    def _step(self) -> None:
        now, connection, dispatcher = time.monotonic(), self._connection, self._dispatcher
        dispatcher.notifier.ping_watchdog(now)
        dispatcher.apply_device_events(now)
        if connection.finder.ambiguous and connection.reader and self._session.supervisor.state is not State.FAULT:
            dispatcher.apply(EventKind.FAULT, connection.finder.problem or "two streams match the config")
        if self._session.supervisor.state is State.ARMED and (cause := connection.rate_refusal()):
            dispatcher.apply(EventKind.FAULT, cause)
        self._mailbox.run_pending(self._publish)
        self._pause_policy(now)
        if now >= self._publish_at or self._session.supervisor.state is not self.snapshot.state:
            self._publish()
        if connection.reader:
            self._read(connection.reader)
        elif (stream := connection.connect()) is None:
            self._mailbox.wait(PULL_TIMEOUT_S)
        elif self._session.segment:
            dispatcher.apply(EventKind.GAP)
        else:
            self._session.start_segment(stream)

    def _pause_policy(self, now: float) -> None:
        """While a menu is unseen, and between an assessment's attempts. Each new segment gets its own event."""
        spec, segment = self._session.spec, self._session.segment
        if segment is None or spec.mode != "run":
            return
        unseen = spec.config.pauses_unseen_menu and now >= self._page_open_until
        if segment.engine.paused != (pause := unseen or (spec.assesses and not segment.attempts.current)):
            self._dispatcher.apply(EventKind.PAUSE if pause else EventKind.RESUME)

    def _read(self, reader: EegReader) -> None:
        was_flowing, pull = reader.flowing, reader.pull()
        if pull.lost:
            log.warning("stream_stalled", cause=pull.lost)
            self._dispatcher.apply(EventKind.SIGNAL_LOST, pull.lost)
        if pull.samples is not None and (segment := self._session.segment):
            self._renew_lease(reader)
            if pull.lost or not was_flowing:
                self._dispatcher.apply(EventKind.SIGNAL)
            self._decide(segment, reader, pull)
            self._between_chunks(reader, pull.now)
        elif pull.now > reader.give_up_at:
            self._connection.disconnect()

    def _renew_lease(self, reader: EegReader) -> None:
        """Let motion go on until the stream stalls, or until no window has been usable for too long.

        The engine has the second limit too, but counts it in samples, which may be arriving too slowly.
        """
        config = self._session.spec.config
        limit_s = config.safety.max_rejected_s + config.window.hop + reader.timing.stall_limit_s
        self._dispatcher.fleet.allow_until(min(reader.deadline, self._usable_at + limit_s))

    def _decide(self, segment: Segment, reader: EegReader, pull: Pull) -> None:
        assert pull.samples is not None and pull.stamps is not None
        dispatcher, counters = self._dispatcher, self._dispatcher.counters
        for output in segment.feed(pull.samples, pull.stamps, pull.stale, pull.now):
            if isinstance(output, Decision) and output.quality == "ok" and output.fresh:
                self._usable_at = pull.now
                self._renew_lease(reader)
            for command in output.commands:
                sample = output.sample if isinstance(output, Decision) else output.event.sample
                dispatcher.send(command, sample, pull.now)
                time.sleep(HAND_OVER_S)
            if isinstance(output, Decision):
                self._publish_at = 0.0
                dispatcher.fleet.watch(output.probabilities)
                counters.add_decision(output, time.monotonic() - pull.now)
            else:
                counters.add_event(output.event.kind)
        counters.add_samples(pull.samples)

    def _between_chunks(self, reader: EegReader, now: float) -> None:
        if self._usable_at == now:
            self._arming.try_auto_arm(now)
        faulted = self._session.supervisor.state is State.FAULT
        if faulted and self._session.spec.mode != "run" and not self._connection.finder.ambiguous:
            self._dispatcher.apply(EventKind.RESET)  # Nothing moves, so no fault need stay latched.
        self._session.between_chunks(now, reader.timing.clock.offset_s)

    def _shut_down(self) -> None:
        """The actuators first, then the recording, and LSL last: liblsl can abort the process as an inlet closes."""
        dispatcher = self._dispatcher
        try:
            dispatcher.fleet.stop_and_block(self._session.sample)
            dispatcher.notifier.send("STOPPING=1")
            dispatcher.fleet.close(CLOSE_TIMEOUT_S)
            dispatcher.apply(EventKind.DISARM, "exit", send=False)
        finally:
            dispatcher.latch.wait(LATCH_TIMEOUT_S)
            self._session.close(2 * CLOSE_TIMEOUT_S)
            self._connection.close()
            self._publish()
