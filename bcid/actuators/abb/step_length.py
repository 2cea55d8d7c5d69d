"""How long a step may be, for a server that answers only once the step is over.

Such a server does not report the speed override set on the pendant. Yet every step must be answered in time, because a
late answer is the only sign of a pause or a dead connection. So each task starts with a step that is short enough for
the lowest override, and the steps grow while they are answered quickly.
"""

MIN_OVERRIDE = 0.01
MAX_GROWTH = 4.0
# The resolution of a position on the wire.
MIN_STEP_MM = 0.01
# Version 1 of BcidServer.mod refuses a step that takes longer than this at the requested speed.
STEP_S = 0.1


class StepLength:
    """`length_mm` is the limit for the next step. The very first is tiny, to measure the controller's overhead."""

    def __init__(self, speed_mm_s: float, reply_s: float) -> None:
        self.length_mm = MIN_STEP_MM
        self._speed_mm_s = speed_mm_s
        self._reply_s = reply_s
        self._overhead_s = reply_s

    @property
    def _budget_s(self) -> float:
        """The travel time to aim for: half of the reply timeout that is left after the overhead."""
        return (self._reply_s - self._overhead_s) / 2

    @property
    def _safe_mm(self) -> float:
        """A step that is answered in time even at the lowest override."""
        return max(2 * MIN_STEP_MM, self._speed_mm_s * MIN_OVERRIDE * self._budget_s)

    def restart(self) -> None:
        """Go back to a safe length, because the pendant's speed may have changed since the last task."""
        self.length_mm = min(self.length_mm, self._safe_mm)

    def update(self, length_mm: float, seconds: float) -> None:
        """Set the next step's limit, given that one of this length was answered after `seconds`."""
        self._overhead_s = min(self._overhead_s, seconds)
        # The measured overhead includes the first step's travel, which matters at the very lowest speeds.
        travel_s = (seconds - self._overhead_s) * length_mm / max(length_mm - MIN_STEP_MM, MIN_STEP_MM / 10)
        growth = self._budget_s / travel_s if travel_s * MAX_GROWTH > self._budget_s else MAX_GROWTH
        grown_mm = length_mm * growth if length_mm > MIN_STEP_MM else 0.0
        self.length_mm = min(max(grown_mm, self._safe_mm), self._speed_mm_s * STEP_S)
