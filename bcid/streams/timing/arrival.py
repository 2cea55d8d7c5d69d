"""What arrival times tell of a live stream: a stall, samples too old to act on, and a clock that LSL cannot correct."""

import math
from collections import deque

import numpy as np

# Stamps outside this range of delays come from some other clock.
PLAUSIBLE_DELAY_S = (-1.0, 30.0)
# A larger step in the stamps means that the clock was set. A smaller one is jitter.
JUMP_S = 0.25
# If samples seem to arrive this long before they were taken, their clock is ahead.
AHEAD_S = 0.1
MEMORY_S = 2.5
MAX_DRIFT = 2e-4  # Between two quartz clocks, in seconds per second.
# Pulls this close together belong to one chunk: liblsl hands a chunk over sample by sample.
BURST_S = 0.02
LONGEST_CHUNK_S = 2.0
# In seconds per second: how fast the drift estimate returns to zero after a stamp from the future.
RECOVERY = 0.1


class SignalClock:
    """Relates a live signal's stamps to the local clock: `offset_s` added to a stamp gives local time.

    For a foreign clock, the offset is the smallest recent delay.
    `slip` is how fast the stamps fall behind, in seconds per second, if they count samples at a wrong declared rate.
    """

    def __init__(self, slip: float = 0.0) -> None:
        self.offset_s = 0.0
        self.jumped_back_s = 0.0
        self._slip = max(slip, 0.0)
        # The least delay in this period of MEMORY_S, and in the one before.
        self._period_start = -np.inf
        self._min_s = np.inf
        self._min_before_s = np.inf
        # Of the last arrival.
        self._stamp = -np.inf
        self._now = -np.inf
        self._delay_s = np.inf

    def arrive(self, stamps: np.ndarray, now: float, correction_s: float, trusted: bool) -> None:
        """Take in one pull. `correction_s` is LSL's own offset, and `trusted` says that the stamps are on its clock."""
        stamp = float(stamps[-1])
        delay_s = now - stamp - correction_s
        if not math.isfinite(delay_s):
            return
        if delay_s - self._delay_s > JUMP_S:
            step_s = np.diff(stamps, prepend=self._stamp).min()
            if step_s < -JUMP_S:  # The clock was set back, so the earlier delays no longer hold.
                self.jumped_back_s = -float(step_s)
                self._min_s = np.inf
                self._min_before_s = np.inf
        if now - self._period_start > MEMORY_S:
            self._period_start = now
            self._min_before_s = self._min_s
            self._min_s = np.inf
        slipped_s = self._slip * min(now - self._now, MEMORY_S)
        self._min_s = min(self._min_s + slipped_s, delay_s)
        self._min_before_s += slipped_s
        self._stamp = stamp
        self._now = now
        self._delay_s = delay_s

        min_delay_s = min(self._min_s, self._min_before_s)
        foreign = not trusted or self.jumped_back_s or min_delay_s < -AHEAD_S
        self.offset_s = correction_s + (min_delay_s if foreign else 0.0)


class MarkerClock:
    """Relates a marker stream's stamps to the local clock. They may be on that, on the signal's, or on a foreign one.

    `late_s` is the last marker's delay, by the local clock or the signal's, whichever makes it smaller.
    """

    def __init__(self) -> None:
        self.foreign = False
        self.late_s = 0.0
        self._foreign_offset_s = np.inf
        self._now = 0.0

    def offset(self, stamp: float, now: float, correction_s: float, signal_offset_s: float | None) -> float:
        """What to add to a stamp that has just arrived. Markers on the signal's clock get the signal's very offset."""
        age_s = now - stamp
        known = [correction_s] if signal_offset_s is None else [correction_s, signal_offset_s]
        best_s = min(known, key=lambda offset_s: abs(age_s - offset_s))
        self.late_s = age_s - best_s
        self.foreign = not PLAUSIBLE_DELAY_S[0] < self.late_s < PLAUSIBLE_DELAY_S[1]
        if not self.foreign:
            return best_s
        remembered_s = self._foreign_offset_s + MAX_DRIFT * (now - self._now)
        self._now = now
        self._foreign_offset_s = remembered_s if 0 < age_s - remembered_s < JUMP_S else age_s
        return self._foreign_offset_s


class ArrivalTiming:
    """Judges how late a live signal's samples are, and how long a silence may last.

    `chunk_s` is the usual length of a chunk, and `delay_s` is the last sample's delay.
    It reads no clock itself. `now` is always on LSL's local clock, and `slip` is as in `SignalClock`.
    """

    def __init__(self, rate: float, stall_s: float, use_stamps: bool, slip: float = 0.0) -> None:
        self.clock = SignalClock(slip)
        self.arrived = -np.inf
        self.chunk_s = 0.0
        self.delay_s = 0.0
        self._rate = rate
        self.configure(stall_s, use_stamps)
        self._bursts: deque[int] = deque(maxlen=64)
        self._burst_start = -np.inf
        self._drift_s = 0.0

    def configure(self, stall_s: float, use_stamps: bool) -> None:
        self._stall_s = stall_s
        self._trusted: bool | None = None if use_stamps else False

    @property
    def stall_limit_s(self) -> float:
        return max(self._stall_s, 2.5 * self.chunk_s)

    def arrive(self, stamps: np.ndarray, now: float, correction_s: float) -> int:
        """Take in one pull, and return how many of its leading samples are too old to act on."""
        if now - self._burst_start > BURST_S:
            self._burst_start = now
            self._bursts.append(0)
        self._bursts[-1] += len(stamps)
        # The upper quartile: neither a split chunk nor a few backlogs move it.
        typical = sorted(self._bursts)[len(self._bursts) * 3 // 4]
        self.chunk_s = min(typical / self._rate, LONGEST_CHUNK_S)
        max_age_s = max(self._stall_s, 1.5 * self.chunk_s)

        delay = now - float(stamps[-1]) - correction_s
        if self._trusted is None:
            self._trusted = delay < PLAUSIBLE_DELAY_S[1]
        self._trusted = self._trusted and delay > PLAUSIBLE_DELAY_S[0]
        self.clock.arrive(stamps, now, correction_s, self._trusted)
        silent_s = min(now - self.arrived, 1.0)
        self.arrived = now
        if not self._trusted:
            self.delay_s = 0.0
            return max(0, len(stamps) - round(max_age_s * self._rate))
        # Stamps that count samples drift against the local clock. Delay that grows this slowly is drift, not lateness.
        recovered_s = min(self._drift_s + RECOVERY * silent_s, 0.0)
        self._drift_s = min(delay, max(self._drift_s + MAX_DRIFT * silent_s, recovered_s))
        self.delay_s = delay - self._drift_s
        oldest = now - correction_s - self._drift_s - max_age_s
        if self.delay_s > max_age_s:
            return len(stamps)
        return 0 if stamps[0] >= oldest else int(np.argmax(stamps >= oldest))
