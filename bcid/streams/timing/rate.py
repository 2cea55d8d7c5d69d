"""Measures the rate at which samples really come, without mistaking loss, jitter or a backlog for it.

The signal is cut into parts. With a wrong rate, every part is off by about the same amount. With bursts and backlogs
the parts differ, and with loss most chunks are still on time.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from bcid.streams.timing.arrival import PLAUSIBLE_DELAY_S

# The relative error that still counts as the right rate: above any clock's drift, and below 250 against 256 Hz.
TOLERANCE = 0.02
COMMON_HZ = np.array([100, 125, 128, 160, 200, 250, 256, 300, 500, 512, 600, 1000, 1024, 1200, 2000, 2048, 4096])
PARTS = 5
MIN_POINTS = 3
# The rate is wrong if the parts' largest error is within this factor of their smallest. Once a stream has had the right
# rate, the stricter factor applies, because a bad radio link can lose samples quite evenly.
MAX_SPREAD = 1.5
STRICT_MAX_SPREAD = 1.15
# A live stream is judged over each of these spans. Once found right, it must gain or lose SLIP_S in one to be wrong.
SPANS_S = (4.0, 8.0, 16.0)
SLIP_S = 0.32
FIRST_VERDICT_S = 0.8
# The tolerance for a stream that arrives too unevenly to be measured well.
ROUGH_TOLERANCE = 0.1
# A file is cut into parts of this length, and this share of them must agree that its rate is wrong.
FILE_PART_S = 3.0
FILE_AGREEMENT = 0.8


class Verdict(NamedTuple):
    """Whether a live stream's rate is `right`, and the rate `measured`. Each is None if it is not known."""

    right: bool | None = None
    measured: float | None = None


def rounded_rate(rate: float) -> float:
    """A measured rate as a data sheet would give it, such as 250 for 249.7."""
    nearest = float(COMMON_HZ[np.argmin(np.abs(COMMON_HZ - rate))])
    if abs(nearest / rate - 1) < 0.75 * TOLERANCE:
        return nearest
    return float(f"{rate:.0f}" if rate > 50 else f"{rate:.3g}")


def _periods(counts: np.ndarray, times: np.ndarray, parts: int) -> tuple[np.ndarray, float]:
    """The sample period between parts, and overall. Jitter only delays, so each part's least late time is used."""
    groups = np.array_split(np.arange(len(times)), min(parts, len(times)))
    chosen = np.array([group[len(group) // 2] for group in groups])
    for _ in range(2):
        lag = times - counts * np.median(np.diff(times[chosen]) / np.diff(counts[chosen]))
        # The ends of a group are left out, or the times chosen for two groups could be adjacent.
        inner = [group[len(group) // 5 : len(group) - len(group) // 5] for group in groups]
        chosen = np.array([group[np.argmin(lag[group])] for group in inner])
    counts = counts[chosen]
    times = times[chosen]
    overall = float((times[-1] - times[0]) / (counts[-1] - counts[0]))
    return np.diff(times) / np.diff(counts), overall


def _is_loss(stamps: np.ndarray, rate: float, slowdown: float) -> bool:
    """Whether lost samples explain why the signal takes `slowdown` times as long as it should at `rate`."""
    steps = np.diff(stamps) * rate
    # Within a chunk, stamps are either counted back at the declared rate or all taken at once.
    ends = np.flatnonzero((np.abs(steps - 1) > 0.01) & ((steps > 0.25) | (steps < 0)))
    if slowdown <= 1 or np.sum(steps - 1) < 0.5 * (slowdown - 1) * len(steps):
        return False
    if len(ends) < MIN_POINTS:
        return True
    steps_are_whole = np.mean(np.abs(steps[ends] - np.rint(steps[ends])) < 0.01) > 0.9
    if steps_are_whole:
        # Exact stamps show each loss. But a regular loss of a third or more is really a wrong rate.
        chunk_slowdowns = np.diff(stamps[ends + 1]) * rate / np.diff(ends)
        regular_share = np.mean(np.abs(chunk_slowdowns / np.median(chunk_slowdowns) - 1) < 0.05)
        return slowdown < 1.5 or bool(regular_share < 0.8)
    # With loss, most chunks still take as long as they should.
    chunk_slowdowns = np.diff(stamps[ends]) * rate / np.diff(ends)
    return bool(np.median(chunk_slowdowns) - 1 < 0.3 * (slowdown - 1))


def stamped_rate(stamps: np.ndarray, declared: float) -> float | None:
    """The rate that a whole recording's stamps show, or None if they do not contradict `declared`, which may be 0."""
    if len(stamps) < 100 or not np.isfinite(stamps).all():
        return None
    parts = int(np.clip(len(stamps) / (FILE_PART_S * (declared or 250)), PARTS, 200))
    periods, _ = _periods(np.arange(len(stamps)), stamps, parts)
    period = float(np.median(periods))
    if period <= 0:
        return None
    if not declared:
        return 1 / period
    error = period * declared - 1
    if abs(error) <= TOLERANCE:
        return None
    steps = np.diff(stamps)
    step = float(np.median(steps))
    step_fits = period / 1.5 < step < period * (1 + TOLERANCE)
    even = step_fits and np.mean(np.abs(steps / step - 1) < 0.01) >= FILE_AGREEMENT
    if even and abs(step * declared - 1) > TOLERANCE:  # Evenly spaced stamps give the rate despite any loss.
        return 1 / (period if period / step < 1 + TOLERANCE else step)
    if _is_loss(stamps, declared, 1 + error):
        return None
    agree = (periods * declared - 1) / error > 0.5
    return 1 / period if np.mean(agree) >= FILE_AGREEMENT else None


class RateMeter:
    """Judges a live stream by when its samples arrive, since stamps may only count at the declared rate.

    One thread calls `arrive`, and another `judge`. `right` says whether the samples come at `rate`, and is None
    until that is known. While it is not True, `measured` is the best estimate of the true rate.
    """

    def __init__(self, rate: float) -> None:
        self.rate = rate
        self.right: bool | None = None
        self.measured: float | None = None
        self._new: deque[tuple[float, np.ndarray]] = deque(maxlen=100_000)
        # Each recent sample's stamp, and when it arrived.
        self._stamps = np.zeros(0)
        self._arrived = np.zeros(0)
        self._least_delay_s = np.inf

    def arrive(self, stamps: np.ndarray, now: float) -> None:
        self._new.append((now, stamps))

    def judge(self, correction_s: float = 0.0) -> None:
        """Update `right` and `measured` from what has arrived. `correction_s` is LSL's clock offset."""
        new = [self._new.popleft() for _ in range(len(self._new))]
        if not new:
            return
        times, chunks = zip(*new)
        arrived = np.concatenate([self._arrived, np.repeat(times, [len(chunk) for chunk in chunks])])
        first = np.searchsorted(arrived, arrived[-1] - SPANS_S[-1] - 1)
        self._arrived = arrived[first:]
        self._stamps = np.concatenate([self._stamps, *chunks])[first:]
        delay_s = float(self._arrived[-1] - self._stamps[-1]) - correction_s
        behind = 0 < delay_s < PLAUSIBLE_DELAY_S[1] or delay_s > self._least_delay_s
        self._least_delay_s = min(self._least_delay_s, delay_s)
        with np.errstate(all="ignore"):
            verdicts = [self._judge_span(span_s, behind) for span_s in SPANS_S]
        if wrong := [verdict for verdict in verdicts if verdict.right is False]:
            # In this order, so that another thread never sees a wrong rate with no estimate.
            self.measured = wrong[-1].measured
            self.right = False
        elif any(verdict.right for verdict in verdicts):
            self.right = True
            self.measured = None
        elif self.right is None:
            self.measured = verdicts[-1].measured

    def _judge_span(self, span_s: float, behind: bool) -> Verdict:
        """The verdict on the last `span_s`. `behind` says that there may be a backlog to catch up on."""
        first = np.searchsorted(self._arrived, self._arrived[-1] - span_s)
        arrived = self._arrived[first:]
        stamps = self._stamps[first:]
        burst_ends = np.flatnonzero(np.diff(arrived, append=np.inf) > 0.5 / self.rate)
        observed_s = self._arrived[-1] - self._arrived[0]
        is_shortest_span = span_s == SPANS_S[0]
        needed_s = FIRST_VERDICT_S if is_shortest_span else span_s
        if len(burst_ends) < MIN_POINTS or observed_s < needed_s:
            return Verdict()

        # Each error is relative, and above zero if the samples come too slowly.
        periods, overall = _periods(burst_ends, arrived[burst_ends], PARTS)
        part_errors = periods * self.rate - 1
        error = overall * self.rate - 1
        stamp_error = float(stamps[-1] - stamps[0]) * self.rate / (len(stamps) - 1) - 1

        # Early on, or after a wrong rate, the tolerance is halved, so that jitter cannot make a wrong rate pass.
        is_early = observed_s < span_s
        tolerance = TOLERANCE / 2 if is_early or self.right is False else TOLERANCE
        if abs(error) <= tolerance:
            return Verdict(right=True)
        is_catching_up = error < 0 and behind and stamp_error > error / 2
        if is_early or is_catching_up:
            return Verdict()
        stamps_agree = abs(stamp_error - error) < max(error / 2, 0.01)
        if error > 0 and stamps_agree and _is_loss(stamps, self.rate, 1 + error):
            return Verdict(right=True)

        measured = 1 / overall
        sizes = part_errors * np.sign(error)
        max_spread = STRICT_MAX_SPREAD if self.right else MAX_SPREAD
        parts_agree = len(burst_ends) >= PARTS and sizes.max() <= max_spread * sizes.min()
        if parts_agree:
            slips_too_little = self.right and abs(error) < SLIP_S / span_s
            return Verdict(None if slips_too_little else False, measured)
        is_near = abs(error) < ROUGH_TOLERANCE or abs(float(np.median(part_errors))) <= TOLERANCE
        if is_near and self.right is None and not is_shortest_span:
            return Verdict(True, measured)
        return Verdict(None, measured)
