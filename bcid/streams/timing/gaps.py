"""Finds lost samples from time stamps, without mistaking jitter for loss.

A stamp that jumps ahead is reported as a gap, which is withdrawn if the next stamps catch up again. They never do after
real loss, so the size of such catching up measures the jitter. A jump that is within the jitter is not reported.
"""

import numpy as np

from bcid.dsp.kernel import kernel

# Once stamps have had no jitter for EXACT_S, one lost sample is a gap. Otherwise a gap is at least MIN_GAP_S long.
EXACT_S = 2.0
MIN_GAP_S = 0.02
CATCH_UP_S = 1.25
CAUGHT_UP_MEMORY_S = 5.0
JITTER_MEMORY_S = 30.0
MAX_JITTER_S = 2.0


@kernel
def _scan(stamps: np.ndarray, state: np.ndarray, rate: float, found: np.ndarray) -> int:
    """Fill `found` with (index, seconds lost) for a gap, and (index, 0) where the last one is withdrawn.

    It returns the number of rows filled. `state` carries these from one call to the next, all times in seconds:

    last         The last stamp.
    caught_up    How much the recent stamps have come early.
    jitter       The largest recent `caught_up`.
    exact_for    How long the stamps have had no jitter.
    lag          How much of the last gap the stamps have not yet caught up.
    jump         The length of that gap, or 0 once it is withdrawn.
    since_jump   How long ago it was.
    just_jumped  1 if the last stamp jumped, and otherwise 0.
    """
    period = 1.0 / rate
    caught_up_decay = 1.0 - period / CAUGHT_UP_MEMORY_S
    jitter_decay = 1.0 - period / JITTER_MEMORY_S
    count = 0
    last, caught_up, jitter, exact_for, lag, jump, since_jump, just_jumped = state
    for i in range(stamps.size):
        late = stamps[i] - last - period
        last = stamps[i]
        if not np.isfinite(late) or late < -MAX_JITTER_S:  # The first sample, or a clock that was reset.
            continue
        exact = exact_for >= EXACT_S
        allowed = 0.5 * period if exact else max(MIN_GAP_S, 1.5 * jitter + 1.5 * period)
        jumped = late > allowed
        whole_samples = exact and jumped and abs(late * rate - np.rint(late * rate)) < 0.02
        on_time = abs(late) < 0.02 * period
        exact_for = exact_for + period if on_time or whole_samples else 0.0
        caught_up = max(0.0, caught_up * caught_up_decay - late)
        jitter = min(max(jitter * jitter_decay, caught_up), MAX_JITTER_S)
        lag += late
        since_jump += period
        if jumped and not just_jumped:  # Stamps that jump at every sample are in some other unit.
            lag = late
            jump = late
            since_jump = 0.0
            found[count, 0] = i
            found[count, 1] = late
            count += 1
        elif jump > 0.0 and since_jump < CATCH_UP_S and lag < 0.25 * jump:
            jump = 0.0
            found[count, 0] = i
            found[count, 1] = 0.0
            count += 1
        just_jumped = 1.0 if jumped else 0.0
    for i, value in enumerate((last, caught_up, jitter, exact_for, lag, jump, since_jump, just_jumped)):
        state[i] = value
    return count


class GapFinder:
    """Finds the gaps in one signal's stamps. Its findings do not depend on how the stamps are chunked."""

    def __init__(self, rate: float) -> None:
        self._rate = float(rate)
        self._state = np.array([np.nan] + [0.0] * 7)  # As `_scan` lists it. There is no last stamp yet.
        self._found = np.empty((0, 2))

    def scan(self, stamps: np.ndarray) -> list[tuple[int, float]]:
        """(index, seconds) for each gap just before that index. An entry of 0 seconds withdraws the last gap."""
        if len(stamps) > len(self._found):
            self._found = np.empty((len(stamps), 2))
        count = _scan(stamps.astype(np.float64), self._state, self._rate, self._found)
        return [(int(index), lost) for index, lost in self._found[:count].tolist()] if count else []


def confirmed_gaps(stamps: np.ndarray, rate: float) -> list[tuple[int, float]]:
    """The gaps of a whole recording that were never withdrawn."""
    gaps: list[tuple[int, float]] = []
    for index, lost_s in GapFinder(rate).scan(stamps):
        if lost_s:
            gaps.append((index, lost_s))
        else:
            gaps.pop()
    return gaps
