"""Carries out the operator's requests (arm, disarm, stop and reset) and `--arm`, and refuses unsafe arming."""

import time
from functools import partial

from bcid.actuators.fleet import Fleet
from bcid.daemon.dispatch import Dispatcher
from bcid.daemon.live_session import LiveSession
from bcid.daemon.mailbox import NO_ANSWER, Mailbox, SenderWaits
from bcid.daemon.stream.connection import Connection
from bcid.engine.safety import BY_THE_OPERATOR, EventKind
from bcid.logs import log
from bcid.policies.base import STOP

REQUEST_TIMEOUT_S = 2.0
LATCH_TIMEOUT_S = 1.0
AUTO_ARM_TIMEOUT_S = 10.0
RATE_TIMEOUT_S = 3.5


class Arming:
    """The gate through which the daemon is armed, disarmed, stopped and reset.

    Other threads call `request`. The other public methods run on the decision thread.
    """

    def __init__(
        self, session: LiveSession, connection: Connection, dispatcher: Dispatcher, mailbox: Mailbox, auto_arm: bool
    ) -> None:
        self._auto_arm = auto_arm
        self._reloading = False
        self._session = session
        self._connection = connection
        self._dispatcher = dispatcher
        self._mailbox = mailbox
        self._auto_arm_deadline = float("inf")
        self._stop_count = 0

    def _refusal(self) -> str | None:
        if (mode := self._session.spec.mode) != "run":
            return f"`bcid {mode}` moves nothing; use `bcid run`"
        if self._reloading:
            return "a reload is under way"
        return self._session.supervisor.refusal() or self._connection.rate_refusal()

    def begin_reload(self) -> None:
        """Refuse to arm until `end_reload`, and cancel a pending `--arm`."""
        self._reloading = True
        self._auto_arm = False

    def end_reload(self) -> None:
        self._reloading = False

    def try_auto_arm(self, now: float) -> None:
        """Carry out a pending `--arm`. The loop calls this after each usable window."""
        if not self._auto_arm:
            return
        self._auto_arm_deadline = min(self._auto_arm_deadline, now + AUTO_ARM_TIMEOUT_S)
        if self._dispatcher.was_armed_or_stopped:
            self._auto_arm = False
        elif now > self._auto_arm_deadline:  # A device that is switched on an hour later must not start to move.
            self._auto_arm = False
            log.warning("not_armed", cause=self._refusal(), advice="arm it with `bcid ctl`")
        elif self._refusal() is None:
            self._dispatcher.apply(EventKind.ARM)

    def request(self, kind: EventKind, sender_waits: SenderWaits, cause: str) -> str | None:
        """Arm, disarm, stop or reset. Returns why it was refused, if it was."""
        try:
            if kind in (EventKind.STOP, EventKind.DISARM):
                return self._halt(kind, cause)
            return self._arm_or_reset(kind, sender_waits)
        finally:
            if kind in (EventKind.STOP, EventKind.RESET):
                self._dispatcher.latch.wait(LATCH_TIMEOUT_S)

    def _halt(self, kind: EventKind, cause: str) -> str | None:
        """Stop the devices from this thread, in case the loop hangs. A halt is never withdrawn, however late it is."""
        fleet = self._dispatcher.fleet
        self._stop_count += 1
        fleet.stop_and_block(self._session.sample)
        if kind is EventKind.STOP:  # Store the fault now too: systemd's watchdog kills a loop that hangs.
            self._dispatcher.latch.set(cause or BY_THE_OPERATOR)
        try:
            self._mailbox.post(partial(self._record_halt, kind, cause, fleet)).result(REQUEST_TIMEOUT_S)
        except TimeoutError:
            return f"{NO_ANSWER}; the devices were stopped, and stay so"
        return None

    def _record_halt(self, kind: EventKind, cause: str, stopped_fleet: Fleet) -> None:
        has_new_fleet = stopped_fleet is not self._dispatcher.fleet
        self._dispatcher.apply(kind, cause, send=has_new_fleet)
        self._dispatcher.counters.add_command(STOP.name)
        stopped_fleet.unblock()

    def _arm_or_reset(self, kind: EventKind, sender_waits: SenderWaits) -> str | None:
        carry_out = partial(self._carry_out, kind, stops_before=self._stop_count)
        if kind is EventKind.ARM:  # Just after the start, a device may still be opening, and the rate unknown.
            deadline = time.monotonic() + RATE_TIMEOUT_S
            self._dispatcher.fleet.wait_for_first_try(REQUEST_TIMEOUT_S)
            self._connection.wait_for_rate_check(deadline - time.monotonic())
        return self._mailbox.request(carry_out, sender_waits, REQUEST_TIMEOUT_S)

    def _carry_out(self, kind: EventKind, stops_before: int) -> str | None:
        if stops_before != self._stop_count:
            return "a stop or a disarm came after it"
        if kind is EventKind.ARM and (refusal := self._refusal()):
            return refusal
        self._dispatcher.apply(kind)
        return None
