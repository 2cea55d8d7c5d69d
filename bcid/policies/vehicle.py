"""The four-state vehicle policy, whose memory is the previous and the present decision."""

from collections.abc import Mapping, Sequence
from typing import Any

from pydantic import Field

from bcid.policies.base import STOP, Command, Percept, Policy, User
from bcid.settings import Name
from bcid.trials import INSTANT_S

FORWARD = Command("forward")
# By whether the previous decision, and the present one, was to go forward.
STATES = {
    (False, True): "forward for a pause",
    (True, True): "forward continuously",
    (True, False): "stop for a pause",
    (False, False): "stopped continuously",
}


class Vehicle(Policy):
    forward: Name
    stop: Name
    period_s: float = Field(1.0, ge=0.1, le=10)
    hold_s: float = Field(2.0, ge=0, le=30)

    def intents(self) -> Sequence[str]:
        return (self.forward,)

    def leanings(self) -> Sequence[str]:
        return (self.stop,)

    def commands(self) -> Sequence[str]:
        return (FORWARD.name,)

    def actions(self) -> Mapping[str, str]:
        return {self.forward: "drive forward", self.stop: "stop"}

    def start(self, user: User) -> "_Driving":
        return _Driving(self)


class _Driving:
    def __init__(self, settings: Vehicle) -> None:
        self._settings = settings
        self._was_forward = False
        self._is_forward = False
        self._period_end_s = 0.0
        self._started_s = 0.0
        self._last_wanted_s = 0.0

    def step(self, percept: Percept) -> Command | None:
        now_s = percept.time_s
        is_due = now_s >= self._period_end_s - INSTANT_S
        is_wanted = percept.intent == self._settings.forward
        if self._is_forward:
            return self._while_driving(percept, is_due, is_wanted)
        if self._was_forward and not is_due:  # A stop lasts for at least one period.
            return None
        if is_wanted:
            self._started_s = now_s
            self._last_wanted_s = now_s
            return self._begin_period(now_s, forward=True)
        self._was_forward = False
        return None

    def _while_driving(self, percept: Percept, is_due: bool, is_wanted: bool) -> Command | None:
        settings = self._settings
        now_s = percept.time_s
        if is_wanted:
            self._last_wanted_s = now_s
        if percept.leaning == settings.stop:  # A stop does not wait for the period's end.
            return self._begin_period(now_s, forward=False)
        if not is_due:
            return None
        # One intent drives for one period. After more than one, the vehicle keeps going for `hold_s` from the last.
        # A leaning does not extend that time, because a resting user can lean forward for long.
        was_wanted_again = self._last_wanted_s > self._started_s
        is_confirmed = self._was_forward or was_wanted_again or percept.leaning == settings.forward
        is_held = now_s - self._last_wanted_s < max(settings.hold_s, settings.period_s) - INSTANT_S
        return self._begin_period(now_s, forward=is_confirmed and is_held)

    def _begin_period(self, now_s: float, forward: bool) -> Command:
        self._was_forward = self._is_forward
        self._is_forward = forward
        self._period_end_s = now_s + self._settings.period_s
        return FORWARD if forward else STOP

    def view(self) -> Mapping[str, Any]:
        return {"state": STATES[self._was_forward, self._is_forward]}
