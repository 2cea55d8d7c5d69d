"""Reads one inlet for the decision loop, and keeps the deadline that liblsl does not keep."""

import time
from dataclasses import dataclass

from pylsl.util import LostError

from bcid.config.schema import Config
from bcid.dsp.kernel import Array
from bcid.streams.inlet import Inlet
from bcid.streams.timing import Timing

WAKE_S = 0.05
# The deadline is kept this much early, so that the stop is on its way within the limit.
MARGIN_S = 0.02
# A silent inlet is kept this long, because a backlog may still come through it.
GRACE_S = 3.0


@dataclass(slots=True)
class Pull:
    """`lost` says why the signal counts as lost. If samples come with it, they came too late."""

    now: float
    samples: Array | None = None
    stamps: Array | None = None
    stale: int = 0
    lost: str | None = None


class Signal:
    def __init__(self, inlet: Inlet, config: Config) -> None:
        self.inlet = inlet
        self.timing = Timing(inlet.description.rate, config.safety.stall_s, config.stream.timestamps == "auto")
        self.flowing = False
        self.give_up_at = time.monotonic() + 2 * GRACE_S

    @property
    def deadline(self) -> float:
        return self.timing.arrived + self.timing.stall_limit_s

    def pull(self) -> Pull:
        deadline = self.deadline - MARGIN_S if self.flowing else float("inf")
        try:
            samples, stamps = self.inlet.pull(min(WAKE_S, max(deadline - time.monotonic(), 0.0)))
        except LostError:
            was_flowing, self.flowing, self.give_up_at = self.flowing, False, 0.0
            return Pull(time.monotonic(), lost="the stream's connection broke" if was_flowing else None)
        pull = Pull(time.monotonic())
        # Checked even when samples came: after a pause of this very process, they are a backlog.
        if pull.now >= deadline:
            pull.lost = f"no samples for {1000 * (pull.now - self.timing.arrived):.0f} ms"
            self.flowing, self.give_up_at = False, pull.now + GRACE_S
        if len(stamps):
            stale = self.timing.arrive(stamps, pull.now, self.inlet.correction_s)
            pull.samples, pull.stamps = samples, stamps
            pull.stale = len(stamps) if len(stamps) == self.inlet.most else stale  # A full pull has more behind it.
            self.flowing, self.give_up_at = True, float("inf")
        return pull
