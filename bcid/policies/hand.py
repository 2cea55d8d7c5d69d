"""The hand policy: close on fist imagery, open on rest."""

from collections.abc import Mapping, Sequence
from typing import Any

from pydantic import Field

from bcid.policies.base import STOP, Command, Percept, Policy, User
from bcid.settings import Name
from bcid.trials import IDLE_CLASS, INSTANT_S

CLOSE = Command("close")
OPEN = Command("open")
# By the last motion.
STATES = {CLOSE: "closed", OPEN: "open", None: "at rest"}


class Hand(Policy):
    close: Name
    open: Name = IDLE_CLASS
    travel_s: float = Field(1.5, ge=0.1, le=10)

    def intents(self) -> Sequence[str]:
        return (self.close,)

    def leanings(self) -> Sequence[str]:
        return (self.open,)

    def commands(self) -> Sequence[str]:
        return (CLOSE.name, OPEN.name)

    def targets(self) -> Sequence[str]:
        return (CLOSE.name,)

    def actions(self) -> Mapping[str, str]:
        return {self.close: "close the hand", self.open: "open it"}

    def start(self, user: User) -> "_Gripping":
        return _Gripping(self)


class _Gripping:
    def __init__(self, settings: Hand) -> None:
        self._settings = settings
        self._last: Command | None = None
        self._until_s: float | None = None

    def step(self, percept: Percept) -> Command | None:
        wanted = self._last
        if percept.intent == self._settings.close:
            wanted = CLOSE
        elif percept.leaning == self._settings.open:
            wanted = OPEN
        if wanted != self._last:
            self._last = wanted
            self._until_s = percept.time_s + self._settings.travel_s
            return wanted
        if self._until_s is not None and percept.time_s >= self._until_s - INSTANT_S:
            self._until_s = None
            return STOP
        return None

    def view(self) -> Mapping[str, Any]:
        return {"state": STATES[self._last]}
