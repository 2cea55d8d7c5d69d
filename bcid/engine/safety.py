"""The safety state machine: who may arm, and what forces a stop."""

from enum import StrEnum

# The cause of a stop that names none.
BY_THE_OPERATOR = "stopped by the operator"


class State(StrEnum):
    WAITING = "waiting"
    DISARMED = "disarmed"
    ARMED = "armed"
    FAULT = "fault"


class EventKind(StrEnum):
    """Everything that the engine can be told, besides samples. Recordings store these names."""

    ARM = "arm"
    DISARM = "disarm"
    STOP = "stop"
    RESET = "reset"
    FAULT = "fault"
    SIGNAL = "signal"
    SIGNAL_LOST = "signal_lost"
    DEVICE_UP = "device_up"
    DEVICE_DOWN = "device_down"
    BUSY = "busy"
    DONE = "done"
    GAP = "gap"
    GAP_WITHDRAWN = "gap_withdrawn"
    STALE = "stale"
    FRESH = "fresh"
    PAUSE = "pause"
    RESUME = "resume"
    FALSE_RATE = "false_rate"
    TARGET = "target"
    TARGET_END = "target_end"
    TRIAL = "trial"
    CUE = "cue"


class Supervisor:
    """Only `arm` leads to `armed`, and only `reset` leads out of `fault`."""

    def __init__(self) -> None:
        self.state = State.WAITING
        self.cause = ""
        self._signal = False
        self._down: set[str] = set()

    def refusal(self) -> str | None:
        """Why `arm` would be ignored now."""
        if self.state is State.FAULT:
            return f"a fault is latched ({self.cause}); reset first"
        if self.state is State.WAITING:
            return "there is no usable stream"
        if self._down:
            return f"not connected: {', '.join(sorted(self._down))}"
        return None

    def apply(self, kind: EventKind, detail: str = "") -> bool:
        """Take one event, and say whether every actuator must be stopped."""
        if kind is EventKind.ARM and self.refusal() is None:
            self.state = State.ARMED
        elif kind is EventKind.DISARM:
            if self.state is State.ARMED:
                self.state = State.DISARMED
            return True
        elif kind is EventKind.RESET and self.state is State.FAULT:
            self.state = State.DISARMED if self._signal else State.WAITING
            self.cause = ""
        elif kind is EventKind.SIGNAL:
            self._signal = True
            if self.state is State.WAITING:
                self.state = State.DISARMED
        elif kind is EventKind.SIGNAL_LOST:
            self._signal = False
            return self._latch(detail or "the signal was lost")
        elif kind in (EventKind.STOP, EventKind.FAULT):
            return self._latch(detail or BY_THE_OPERATOR)
        elif kind is EventKind.DEVICE_UP:
            self._down.discard(detail)
        elif kind is EventKind.DEVICE_DOWN:
            self._down.add(detail)
            if self.state is State.ARMED:
                return self._latch(f"{detail} failed")
        return False

    def _latch(self, cause: str) -> bool:
        """Go to `fault`, where the first cause stays. Every actuator must then be stopped."""
        if self.state is not State.FAULT:
            self.state = State.FAULT
            self.cause = cause
        return True

    def restate(self) -> list[tuple[EventKind, str]]:
        """Events that bring a new supervisor to this one's state, except that they never arm it."""
        events = [(EventKind.DEVICE_DOWN, name) for name in sorted(self._down)]
        if self._signal:
            events.append((EventKind.SIGNAL, ""))
        if self.state is State.FAULT:
            events.append((EventKind.FAULT, self.cause))
        return events
