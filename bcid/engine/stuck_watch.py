"""Ends a motion that goes on with no sign of rest, as one would for a stuck switch.

It is the last guard, for a fault that nothing else has recognised and that the decoder reads as endless imagery.
"""

from collections.abc import Mapping

from bcid.trials import INSTANT_S

# It is a sign of rest when accepted windows do not favour the moving class for this long in a row.
REST_S = 0.5


class StuckWatch:
    """Counts for how long the machine has moved since the last sign of rest.

    While `is_stuck`, nothing may start. That ends with a sign of rest, or when the operator arms again.
    """

    def __init__(self, max_motion_s: float, hop_s: float) -> None:
        self.is_stuck = False
        self._max_motion_s = max_motion_s
        self._hop_s = hop_s
        self._moving_class: str | None = None
        self._moved_s = 0.0
        self._rested_s = 0.0
        self._first_stuck_s: float | None = None

    def note_intent(self, intent: str) -> None:
        """The policy was given this intent, so its class is the one that moves the machine."""
        if self._moving_class is None:
            self._moving_class = intent

    def step(self, support: Mapping[str, float] | None, moving: bool, now_s: float) -> None:
        """Take in one window. `support` is None if it was not usable, which is no sign of rest."""
        if support is not None:
            self._rested_s = 0.0 if self._favours_motion(support) else self._rested_s + self._hop_s
        if self._rested_s >= REST_S - INSTANT_S:
            self.reset()
        elif moving:
            self._moved_s += self._hop_s
        if self._moved_s >= self._max_motion_s - INSTANT_S:
            self.is_stuck = True
            self._first_stuck_s = self._first_stuck_s or now_s

    def _favours_motion(self, support: Mapping[str, float]) -> bool:
        return self._moving_class is not None and support[self._moving_class] > 1 / len(support)

    def reset(self) -> None:
        self.is_stuck = False
        self._moving_class = None
        self._moved_s = 0.0
        self._rested_s = 0.0

    def alarms(self) -> list[str]:
        """What is wrong, and what the operator should do."""
        return [self._alarm()] if self.is_stuck else []

    def history(self) -> list[str]:
        """The first alarm, with its time."""
        return [f"at {self._first_stuck_s:.1f} s, {self._alarm()}"] if self._first_stuck_s else []

    def _alarm(self) -> str:
        return (
            f"the machine moved for {self._max_motion_s:g} s with no sign of rest, so it was stopped. It may move "
            "again once the subject rests. If they are resting now, check the cap, or train again."
        )
