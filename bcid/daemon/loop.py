"""The decision loop. It blocks on LSL alone, and hands everything else to other threads."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from bcid.config.schema import MOST_FALSE_A_MINUTE, Intent
from bcid.daemon.arming import LATCH_TIMEOUT_S, REQUEST_TIMEOUT_S, Arming
from bcid.daemon.conducting import Conducting, Programme
from bcid.daemon.cues.giver import give_cue
from bcid.daemon.cues.listener import Heard
from bcid.daemon.dispatch import Dispatcher
from bcid.daemon.live_session import LiveSession, RunSpec, Segment
from bcid.daemon.mailbox import Mailbox, SenderWaits, always_waits
from bcid.daemon.reload import CLOSE_TIMEOUT_S, Reloader
from bcid.daemon.snapshot import EngineState, Snapshot, engine_state
from bcid.daemon.stream.connection import Connection
from bcid.daemon.stream.readers import PULL_TIMEOUT_S, EegReader, Pull
from bcid.daemon.systemd import Latch
from bcid.engine.engine import Decision
from bcid.engine.ledger import EXIT
from bcid.engine.safety import EventKind, State
from bcid.logs import log
from bcid.policies.base import Command
from bcid.recordings.recorder import Recorder
from bcid.schedules.messages import Act, Moment

# With no new decision or request, a snapshot is published this often.
PUBLISH_EVERY_S = 0.04
# After a command, the loop lets go of the GIL for this long, so that the devices come before its bookkeeping.
HAND_OVER_S = 0.0002


class Daemon:
    """The live system: it reads the stream, steps the engine, and commands the devices.

    `run` is the decision thread. Other threads read `snapshot`, and call the other public methods.
    """

    def __init__(
        self, spec: RunSpec, auto_arm: bool = False, latch: Latch | None = None, programme: Programme | None = None
    ) -> None:
        self._session = LiveSession(spec, programme.conductor.take if programme else None)
        self._mailbox = Mailbox()
        self._connection = Connection(self._session)
        self._dispatcher = Dispatcher(self._session, latch or Latch())
        self._arming = Arming(self._session, self._connection, self._dispatcher, self._mailbox, auto_arm)
        self._reloader = Reloader(self._session, self._connection, self._dispatcher, self._arming, self._mailbox)
        self._conducting = Conducting(programme, self._session, self._dispatcher) if programme else None
        self._exiting = False
        self._has_ended = False
        self._usable_at = 0.0  # When the last clean and fresh window arrived.
        self._signal_at = 0.0  # When the last sample was taken.
        self._page_open_until = 0.0
        self._publish()
        self._publish_at = 0.0  # The first step publishes again.

    def request(self, kind: EventKind, sender_waits: SenderWaits = always_waits, cause: str = "") -> str | None:
        """Arm, disarm, stop or reset. Returns why it was refused, if it was. A stop may name its `cause`."""
        return self._arming.request(kind, sender_waits, cause)

    def reload(self, prepare: Callable[[RunSpec], None], sender_waits: SenderWaits = always_waits) -> str | None:
        """Load the config and the model again. Returns why it was refused, if it was."""
        return self._reloader.reload(prepare, sender_waits)

    def act(self, act: Act, sender_waits: SenderWaits = always_waits) -> str | None:
        """Start, pause or resume a calibration's cues. Returns why it was refused, if it was."""
        if self._conducting is None or self.snapshot.spec.mode != "calibrate":
            return "no calibration is running"
        return self._mailbox.request(partial(self._conducting.conductor.act, act), sender_waits, REQUEST_TIMEOUT_S)

    def page_drew(self, showing: int, when: float) -> None:
        """The subject's page has drawn this showing of a step."""
        if self._conducting:
            self._mailbox.post(partial(self._conducting.conductor.drawn, showing, when))

    def set_false_rate(self, text: str, sender_waits: SenderWaits = always_waits) -> str | None:
        """Change the false rate, until a reload or a restart. Returns why it was refused, if it was."""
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

    def page_is_open(self, until: float) -> None:
        """Count the subject's page as open until this time. It expires, so a console that hangs pauses a menu too."""
        self._page_open_until = until

    def exit(self) -> None:
        """Ask the loop to end. A signal handler may call this."""
        self._exiting = True

    def recorders(self) -> Sequence[Recorder]:
        """The recorder of each of the session's files. Call it after `run` has returned."""
        return self._session.recorders

    def run(self) -> None:
        """Decide until `exit` is called or the schedule runs out. Then stop the devices and close the files."""
        try:
            self._dispatcher.notifier.send("READY=1", self._dispatcher.status_line())
            self._connection.start()
            while not self._exiting:
                self._step()
        finally:
            self._shut_down()

    def _moment(self, now: float) -> Moment:
        segment = self._session.segment
        reader = self._connection.reader
        return Moment(
            now=now,
            state=self._session.supervisor.state,
            flowing=bool(reader and reader.flowing),
            page_open=now < self._page_open_until,
            recording=not (segment and segment.recorder and segment.recorder.alarm),
            busy=bool(segment and segment.engine.busy),
            has_model=self._session.spec.model is not None,
            signal_s=segment.engine.sample / segment.source.rate if segment else 0.0,
            signal_at=self._signal_at,
        )

    def _publish(self) -> None:
        now = time.monotonic()
        self._publish_at = now + PUBLISH_EVERY_S
        session = self._session
        segment = session.segment
        reader = self._connection.reader
        conducting = self._conducting
        self.snapshot = Snapshot(
            spec=session.spec,
            state=session.supervisor.state,
            cause=session.supervisor.cause,
            flowing=bool(reader and reader.flowing),
            delay_s=reader.timing.delay_s if reader else 0.0,
            jumped_back_s=reader.timing.clock.jumped_back_s if reader else 0.0,
            page_open=now < self._page_open_until,
            stream_alarms=self._connection.alarms(),
            marker_alarms=self._connection.finder.marker_alarms(),
            segment=segment,
            engine=engine_state(segment.engine) if segment else EngineState(),
            decision=segment.decision if segment else None,
            counters=self._dispatcher.counters,
            fleet=self._dispatcher.fleet,
            has_marker_stream=self._connection.finder.has_marker_stream,
            listener=session.listener,
            cued_trials=session.cued_trials,
            progress=conducting.conductor.progress(self._moment(now), self._has_ended) if conducting else None,
        )

    def _step(self) -> None:
        """One turn of the loop: take in what has happened elsewhere, publish, and wait for samples."""
        now = time.monotonic()
        self._dispatcher.notifier.ping_watchdog(now)
        self._dispatcher.apply_device_events(now)
        self._fault_on_wrong_stream()
        self._mailbox.run_pending(self._publish)
        if self._conducting:
            self._conduct(self._conducting)
        self._pause_policy(now)
        if now >= self._publish_at or self._session.supervisor.state is not self.snapshot.state:
            self._publish()
        if self._connection.reader:
            self._read(self._connection.reader)
        else:
            self._connect()

    def _fault_on_wrong_stream(self) -> None:
        """Latch a fault if a second stream matches the config, or if the rate is in doubt while armed."""
        connection = self._connection
        supervisor = self._session.supervisor
        if connection.finder.ambiguous and connection.reader and supervisor.state is not State.FAULT:
            self._dispatcher.apply(EventKind.FAULT, connection.finder.problem or "two streams match the config")
        if supervisor.state is State.ARMED and (cause := connection.rate_refusal()):
            self._dispatcher.apply(EventKind.FAULT, cause)

    def _connect(self) -> None:
        """Take the stream that the finder has opened, or else wait a little. A stream that returns leaves a gap."""
        stream = self._connection.connect()
        if stream is None:
            self._mailbox.wait(PULL_TIMEOUT_S)
        elif self._session.segment:
            self._dispatcher.apply(EventKind.GAP)
        else:
            self._session.start_segment(stream)

    def _conduct(self, conducting: Conducting) -> None:
        showing = conducting.conductor.showing
        conducting.tick(self._moment(time.monotonic()))
        if conducting.conductor.showing != showing:  # The pages are to show each new step at once.
            self._publish_at = 0.0
        if conducting.is_over:
            self.exit()

    def _pause_policy(self, now: float) -> None:
        """Pause the policy while a menu or bcid's own cues are unseen, and between attempts.

        It goes by the engine's own state, so each new segment gets its own event.
        """
        spec = self._session.spec
        segment = self._session.segment
        if segment is None or spec.mode != "run":
            return
        needs_page = spec.config.pauses_unseen_menu or spec.command == "practice"
        is_unseen = needs_page and now >= self._page_open_until
        is_held = self._conducting is not None and self._conducting.conductor.holds_policy
        should_pause = is_unseen or is_held
        if segment.engine.paused != should_pause:
            self._dispatcher.apply(EventKind.PAUSE if should_pause else EventKind.RESUME)

    def _read(self, reader: EegReader) -> None:
        was_flowing = reader.flowing
        pull = reader.pull()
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
        """Run the engine over one chunk. Whatever a command need not wait for comes after its hand-over."""
        assert pull.samples is not None and pull.stamps is not None
        # While bcid gives the cues itself, the lab's are only counted.
        engine_takes_cues = self._session.spec.takes_cues and self._conducting is None
        if engine_takes_cues:
            self._give_cues(segment, pull.samples, reader.sampled_at(pull))
        for output in segment.feed(pull.samples, pull.stamps, pull.stale, pull.now):
            if isinstance(output, Decision):
                self._act_on_decision(output, reader, pull.now)
            else:
                self._hand_over(output.commands, output.event.sample, pull.now)
                self._dispatcher.counters.add_event(output.event.kind)
        self._dispatcher.counters.add_samples(pull.samples)
        self._signal_at = reader.sampled_at(pull)
        if not engine_takes_cues:
            self._hear_cues(segment, pull.samples, self._signal_at)

    def _act_on_decision(self, decision: Decision, reader: EegReader, arrived_at: float) -> None:
        if decision.quality == "ok" and decision.fresh:
            self._usable_at = arrived_at
            self._renew_lease(reader)
        self._hand_over(decision.commands, decision.sample, arrived_at)
        self._publish_at = 0.0
        self._dispatcher.fleet.watch(decision.probabilities)
        self._dispatcher.counters.add_decision(decision, time.monotonic() - arrived_at)

    def _hand_over(self, commands: Sequence[Command], sample: int, arrived_at: float) -> None:
        """Give each command to the devices' threads, and let them run."""
        for command in commands:
            self._dispatcher.send(command, sample, arrived_at)
            time.sleep(HAND_OVER_S)

    def _hear_cues(self, segment: Segment, samples: np.ndarray, sampled_at: float) -> list[Heard]:
        """Count the markers that have come, by stream or in this chunk, and return the new cues among them.

        `sampled_at` is the time of the chunk's last sample.
        """
        listener = self._session.listener
        if segment.trigger_columns:
            listener.hear_triggers(segment.layout, segment.trigger_columns, samples, sampled_at)
        return list(listener.cues(self._session.spec.config))

    def _give_cues(self, segment: Segment, samples: np.ndarray, sampled_at: float) -> None:
        """Pass on the lab's cues before the chunk is decoded, so that none is later than it need be."""
        for name, when in self._hear_cues(segment, samples, sampled_at):
            chunk_end_s = (segment.engine.sample + len(samples)) / segment.source.rate
            give_cue(name, chunk_end_s + (when - sampled_at), self._session, self._dispatcher)

    def _between_chunks(self, reader: EegReader, now: float) -> None:
        had_usable_window = self._usable_at == now
        if had_usable_window:
            self._arming.try_auto_arm(now)
        faulted = self._session.supervisor.state is State.FAULT
        if faulted and self._session.spec.mode != "run" and not self._connection.finder.ambiguous:
            self._dispatcher.apply(EventKind.RESET)  # Nothing moves, so no fault need stay latched.
        self._session.between_chunks(now, reader.timing.clock.offset_s)

    def _shut_down(self) -> None:
        """Close the actuators, the recording, and LSL last: liblsl can abort the process as an inlet closes."""
        dispatcher = self._dispatcher
        try:
            dispatcher.fleet.stop_and_block(self._session.sample)
            dispatcher.notifier.send("STOPPING=1")
            dispatcher.fleet.close(CLOSE_TIMEOUT_S)
            dispatcher.apply(EventKind.DISARM, EXIT, send=False)
            if self._conducting:
                self._conducting.close(self._moment(time.monotonic()))
        finally:
            dispatcher.latch.wait(LATCH_TIMEOUT_S)
            self._session.close(2 * CLOSE_TIMEOUT_S)
            self._connection.close()
            self._has_ended = True
            self._publish()
