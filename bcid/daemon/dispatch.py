"""Applies each event to the engine, and passes the result on to the devices, the fault latch's file and the log."""

import time

from bcid.actuators.base import Context
from bcid.actuators.fleet import Fleet
from bcid.actuators.worker import Delivery
from bcid.daemon.live_session import LiveSession, RunSpec
from bcid.daemon.snapshot import Counters
from bcid.daemon.systemd import Latch, Notifier
from bcid.engine.safety import EventKind, State
from bcid.logs import log
from bcid.policies.base import STOP, Command
from bcid.recordings.session import DELIVERIES


class Dispatcher:
    """The way from the engine to the outside: the devices, the latch, the log and systemd."""

    def __init__(self, session: LiveSession, latch: Latch) -> None:
        self.counters = Counters()
        self.notifier = Notifier()
        self.latch = latch
        self.was_armed_or_stopped = False
        self._session = session
        self.fleet = self.new_fleet(session.spec)
        if latch.cause_at_start:
            self.apply(EventKind.FAULT, f"{latch.cause_at_start}, before the restart", send=False)

    def new_fleet(self, spec: RunSpec) -> Fleet:
        context = Context(spec.model.header.classes if spec.model else (), spec.config.path.parent)
        return Fleet(spec.config.actuators if spec.mode == "run" else (), context, self._delivered)

    def use_fleet(self, fleet: Fleet) -> None:
        self.fleet = fleet

    def send(self, command: Command, sample: int, issued: float) -> None:
        self.fleet.send(command, sample, issued)
        self.counters.add_command(command.name)

    def apply(self, kind: EventKind, detail: str = "", send: bool = True) -> None:
        """Apply one event, and stop the devices if it calls for that. Pass `send=False` if they are stopped already."""
        now = time.monotonic()
        supervisor = self._session.supervisor
        before = supervisor.state
        stop = self._session.apply(kind, detail, now)
        if stop and send:
            self.send(STOP, self._session.sample, now)
        if stop or kind is EventKind.ARM:
            self.was_armed_or_stopped = True
        if supervisor.state is not before:
            self._announce_state(before, kind)

    def _announce_state(self, before: State, kind: EventKind) -> None:
        """Pass a change of the safety state, by an event of this kind, on to the latch, the log and systemd."""
        supervisor = self._session.supervisor
        if supervisor.state is State.FAULT:
            self.latch.set(supervisor.cause)
        elif before is State.FAULT:
            self.latch.clear()
        write_log = log.error if supervisor.state is State.FAULT else log.info
        write_log("state", state=supervisor.state.value, cause=supervisor.cause or kind.value)
        self.notifier.send(self.status_line())

    def apply_device_events(self, now: float) -> None:
        for kind, detail in self.fleet.events(now):
            self.apply(kind, detail)

    def status_line(self) -> str:
        """The state, as systemd shows it."""
        supervisor = self._session.supervisor
        return f"STATUS={supervisor.state.value} {supervisor.cause}".strip()

    def _delivered(self, delivery: Delivery) -> None:
        """Count and record what became of a command. It runs on the actuator's own thread."""
        self.counters.deliveries.append((time.time(), delivery))
        if (segment := self._session.segment) and segment.recorder:
            segment.recorder.add_record(DELIVERIES, time.monotonic(), delivery)
