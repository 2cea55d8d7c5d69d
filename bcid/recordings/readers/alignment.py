"""Corrects a recording's time stamps, and finds the sample at each marker's time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bcid.errors import InputError
from bcid.streams.description import Description
from bcid.streams.timing.arrival import JUMP_S
from bcid.streams.timing.gaps import confirmed_gaps
from bcid.streams.timing.rate import TOLERANCE, rounded_rate, stamped_rate

# Jitter only delays stamps, so the least late stamp within this long is taken to be on time.
JITTER_WINDOW_S = 3.0
# Stamps whose rate is off by this factor are in another unit than seconds.
OTHER_UNIT_FACTOR = 100.0
# A recording program measures its first and last clock offsets within this long of its start and its end.
MARGIN_S = 10.0
# It measures one at least this often.
OFFSET_EVERY_S = 6.0
# A shorter step forward is taken for lost samples without a word.
LONG_GAP_S = 1.0
# Unix time is above the first in seconds, and above the second in milliseconds.
UNIX_S = 1e9
UNIX_MS = 1e11
CLOCK_ADVICE = "Stamp every stream with LSL's local_clock(), or use `bcid record`, which puts them on one clock."


def _lag(stamps: np.ndarray, rate: float) -> np.ndarray:
    """How far each stamp is behind a clock that counts samples. Loss raises it for good, and jitter for a moment."""
    return stamps - np.arange(len(stamps)) / rate


def _jitter_window(rate: float) -> int:
    """`JITTER_WINDOW_S` in samples."""
    return round(JITTER_WINDOW_S * rate) + 1


def samples_at(times: np.ndarray, stamps: np.ndarray, rate: float) -> np.ndarray:
    """The sample at each time, or -1 for a time outside the signal or in a gap.

    Each sample is dated by the least late stamp of the next few seconds. Unlike a fitted line, that keeps the gaps.
    """
    from scipy.ndimage import minimum_filter1d

    steady = np.arange(len(stamps)) / rate
    half = max(1, round(JITTER_WINDOW_S * rate / 2))
    lag = np.nan_to_num(stamps - steady, nan=np.inf)
    least_lag = minimum_filter1d(lag, 2 * half + 1, mode="nearest", origin=-half)
    # No sample is dated after one that follows it.
    dated = np.minimum.accumulate((steady + least_lag)[::-1])[::-1]
    index = np.searchsorted(dated, times - 0.5 / rate).clip(0, len(stamps) - 1)
    is_near = np.abs(dated[index] - times) <= max(0.5, 1 / rate)
    return np.where(is_near, index, -1)


class Offset(NamedTuple):
    """A clock offset of `seconds`, measured at `when` on the stream's clock, and written after `samples` of it."""

    samples: int
    when: float
    seconds: float


def with_offsets(stamps: np.ndarray, offsets: Sequence[Offset], rate: float) -> np.ndarray:
    """Interpolate a bcid recording's clock offsets. A fit would not do: its markers were stamped with these values."""
    if not offsets:
        return stamps
    steps = np.abs(np.diff(stamps, prepend=stamps[0]))
    window = _jitter_window(rate)
    points: list[tuple[int, float]] = []  # Each is a sample, and the offset there.
    for offset in offsets:
        # An offset is written just before the samples that it came with.
        first = min(offset.samples, len(stamps) - 1)
        near = stamps[first : first + window]
        at = first + int(np.argmin(np.abs(near - offset.when)))
        previous_at, previous_s = points[-1] if points else (0, offset.seconds)
        change_s = abs(offset.seconds - previous_s)
        steps_since = steps[previous_at : at + window]
        if change_s > JUMP_S and steps_since.max(initial=0) > change_s / 2:
            at = previous_at + int(np.argmax(steps_since))  # The clock was set, and the offset changed with it.
            points.append((at - 1, previous_s))
        points.append((max(at, previous_at), offset.seconds))
    indices, values = np.array(points).T
    return stamps + np.interp(np.arange(len(stamps)), np.maximum.accumulate(indices), values)


def _recounted(stamps: np.ndarray, declared: float, rate: float) -> np.ndarray:
    """The stamps at the true `rate`. liblsl counts a chunk's stamps back from its last at the declared rate."""
    index = np.arange(len(stamps))
    steps_in_samples = np.diff(stamps, append=np.inf) * declared
    ends = np.flatnonzero(np.abs(steps_in_samples - 1) > 0.01)
    chunk_end = ends[np.searchsorted(ends, index).clip(0, len(ends) - 1)]
    return stamps[chunk_end] - (chunk_end - index) / rate


class Jump(NamedTuple):
    """The stamps went back by `seconds` at `sample`, from `time`, and stayed there."""

    sample: int
    time: float
    seconds: float


def _lasting_step_back(lag: np.ndarray, at: int, step_s: float, rate: float) -> float | None:
    """How many seconds the clock jumped back at a sample where the stamps step by `step_s`. None if it did not."""
    window = _jitter_window(rate)
    level = lag[max(0, at - window) : at].min()
    size_s = float(level - lag[at : at + window].min())
    if not JUMP_S < size_s < -1.5 * step_s:
        return None
    # Stamps also step back as a backlog clears. Only a clock's jump has a steady lag before it.
    look_back = max(window, round(min(2.5 * size_s * rate, at)))
    lag_before = lag[max(0, at - look_back) : at]
    if np.percentile(lag_before, 80) > level + size_s / 2:
        return None
    return size_s


def _without_jumps(stamps: np.ndarray, rate: float) -> tuple[np.ndarray, list[Jump], int]:
    """The stamps with backward jumps of the clock removed, the jumps that lasted, and how many others were undone."""
    steps = np.diff(stamps, prepend=stamps[0] - 1 / rate) - 1 / rate  # Zero where the stamps are regular.
    lag = _lag(stamps, rate)
    corrected = stamps.copy()
    jumps = []
    undone = 0
    for at in np.flatnonzero(steps < -JUMP_S).tolist():
        size_s = _lasting_step_back(lag, at, steps[at], rate)
        if size_s is None:
            continue
        # A step forward of the same size, before or after, means that the clock was only off in between.
        opposites = np.flatnonzero(np.abs(steps - size_s) < 0.02 * size_s + 0.03)
        if len(opposites):
            opposite = int(opposites[np.argmin(np.abs(opposites - at))])
            stretch = slice(min(at, opposite), max(at, opposite))
            shift_s = size_s if opposite > at else -size_s
            steps[opposite] = 0.0
            undone += 1
        else:
            stretch = slice(at, None)
            shift_s = size_s
            jumps.append(Jump(at, float(stamps[at - 1]), size_s))
        corrected[stretch] += shift_s
        lag[stretch] += shift_s
    return corrected, jumps, undone


class TimeBase:
    """A signal's true `rate`, and its corrected `stamps` in seconds. `notes` warn of each correction."""

    def __init__(self, stream: Description, stamps: np.ndarray, configured: float | None, measure: bool = True) -> None:
        """`configured` is `stream.rate` in the config. With `measure` off, the stamps never change the rate."""
        self.notes: list[str] = []
        self.rate = configured or stream.rate
        stamps, stamp_rate = self._settle_rate(stream, stamps, configured, measure)
        # What stamps, and the markers' times, are multiplied by to count the signal's seconds.
        self._scale = 1.0
        if abs(stamp_rate / self.rate - 1) > TOLERANCE:
            self._scale = stamp_rate / self.rate
        self.stamps, self._jumps, undone = _without_jumps(stamps * self._scale, self.rate)
        self._note_jumps(undone)

    def _settle_rate(
        self, stream: Description, stamps: np.ndarray, configured: float | None, measure: bool
    ) -> tuple[np.ndarray, float]:
        """Choose `rate` from the header, the config and the stamps. Returns the stamps, and the rate that they show."""
        expected = self.rate * stream.speed
        stamp_rate = stamped_rate(stamps, expected) or expected
        if not stamp_rate:
            raise InputError(f"{stream} declares no rate, and its stamps show none; set stream.rate")
        true = rounded_rate(stamp_rate / stream.speed)

        # The header and the stamps agree with each other, and the config with neither.
        if configured and abs(stamp_rate / expected - 1) > TOLERANCE and abs(stream.rate / true - 1) < TOLERANCE:
            self.notes.append(
                f"stream.rate is {configured:g} Hz, but its header and its stamps agree on {stream.rate:g} Hz. "
                "The stamps are taken to count samples, and the markers are placed from the first sample on."
            )
            return stamps[0] + (stamps - stamps[0]) * stream.rate / configured, expected

        if expected and not 1 / OTHER_UNIT_FACTOR < stamp_rate / expected < OTHER_UNIT_FACTOR:
            self.notes.append(f"its clock does not count seconds, but about {expected / stamp_rate:.0g} a second.")
        elif stamp_rate != expected and configured:
            self.notes.append(f"stream.rate is {configured:g} Hz and is used, but its stamps show {true:g} Hz.")
        elif stamp_rate != expected and measure:
            self.rate = true
            self.notes.append(
                f"its stamps show a true rate of {true:g} Hz, which is used, where it declares {stream.rate:g} Hz. "
                f"To run live, set stream.rate: {true:g}. If the stamps are what is wrong, set it to the real rate."
            )
        if stream.rate and abs(stamp_rate / stream.speed / stream.rate - 1) > TOLERANCE:
            stamps = _recounted(stamps, stream.rate, stamp_rate)
        return stamps, stamp_rate

    def _note_jumps(self, undone: int) -> None:
        if undone:
            self.notes.append(f"its clock jumped and came back {undone} times; those stamps are put in line.")
        for jump in self._jumps[:3]:
            self.notes.append(
                f"its clock jumps back by {jump.seconds:.1f} s, {jump.sample / self.rate:.1f} s into the signal. "
                "The samples are taken to run on. If the markers' clock jumped too, and their order does not show it, "
                f"the later cues are that much early. {CLOCK_ADVICE}"
            )

    def check_jumps_ahead(self, end_s: float, last_marker: float) -> None:
        """Stamps that jump ahead show lost samples, unless they then run on past `end_s`, when the recorder stopped."""
        lag = _lag(self.stamps, self.rate)
        # The stamps of a backlog jump ahead too, but come back as it clears.
        gaps = [
            (at, lost_s)
            for at, lost_s in confirmed_gaps(self.stamps, self.rate)
            if lost_s > LONG_GAP_S and lag[at:].min() - lag[at - 1] > LONG_GAP_S
        ]
        if not gaps:
            return
        ahead_s = sum(lost_s for _, lost_s in gaps)
        first_at, _ = gaps[0]
        said = f"its stamps jump ahead by {ahead_s:.1f} s in all, first {first_at / self.rate:.1f} s into the signal."
        overrun_s = self.stamps[-1] - end_s
        only_signal_overruns = overrun_s > OFFSET_EVERY_S and last_marker - end_s < OFFSET_EVERY_S
        jumps_explain_it = ahead_s > JITTER_WINDOW_S and abs(overrun_s - ahead_s) < OFFSET_EVERY_S
        if only_signal_overruns and jumps_explain_it:
            for at, lost_s in gaps:
                self.stamps[at:] -= lost_s
            self.notes.append(
                f"{said} The recorder's clock did not, so the samples are taken to run on. If the markers' clock "
                f"jumped too, the later cues are that much late. {CLOCK_ADVICE}"
            )
        else:
            self.notes.append(
                f"{said} That is taken for lost samples. If instead its clock was set, and that of the markers was "
                f"not, the later cues are misplaced. {CLOCK_ADVICE}"
            )

    def check_duration(self, recorded_s: tuple[float, float], last_marker: float) -> None:
        """Warn if the stamps span another time than the recording took. Stamps that count samples hide a wrong rate."""
        start, end = recorded_s
        duration_s = end - start
        first = float(self.stamps[0])
        last = float(self.stamps[-1])
        slip_s = abs(last - end) - MARGIN_S
        if self.notes or abs(first - start) > MARGIN_S or slip_s < 0.1 * duration_s or duration_s < 3 * MARGIN_S:
            return
        markers_run_to_the_end = min(last, end - 0.25 * duration_s) < last_marker < end + MARGIN_S
        # A signal that merely stopped early would have no markers after it.
        if markers_run_to_the_end and (last > end or last_marker > last):
            true = rounded_rate(len(self.stamps) / (end - first + MARGIN_S / 4))
            self.notes.append(
                f"its stamps span {last - first:.0f} s, but the recorder's clock ran for {duration_s:.0f} s. "
                f"If they only count samples, the true rate is about {true:g} Hz and the cues are misplaced; "
                "then set stream.rate."
            )

    def marker_samples(self, source: Description, times: np.ndarray) -> np.ndarray:
        """The sample of each of a stream's markers, or -1."""
        times, resets = self._follow_jumps(times * self._scale)
        indices = samples_at(times, self.stamps, self.rate)
        if resets and times[resets[0] - 1] - times[resets[0]] > JITTER_WINDOW_S / 3:
            self.notes.append(
                f"the clock of the markers {source.name!r} jumps back at marker {resets[0] + 1}, and the signal's "
                f"does not, so the later cues may be misplaced. {CLOCK_ADVICE}"
            )
        self._note_unplaced(source, times, indices < 0)
        return indices

    def _follow_jumps(self, times: np.ndarray) -> tuple[np.ndarray, list[int]]:
        """The markers' times without the jumps that they share with the signal, and the markers at any other jump."""
        resets = (np.flatnonzero(np.diff(times) < -JUMP_S) + 1).tolist()
        shifted_s = 0.0
        for jump in self._jumps:
            for at in resets:
                # The markers on either side of the reset, on the clock as it was just before this jump.
                before = times[at - 1] - shifted_s
                after = times[at] - shifted_s + jump.seconds
                if before <= jump.time + 1 <= after + 2:
                    resets.remove(at)
                    times = np.concatenate([times[:at], times[at:] + jump.seconds])
                    break
            shifted_s += jump.seconds
        return times, resets

    def _note_unplaced(self, source: Description, times: np.ndarray, is_unplaced: np.ndarray) -> None:
        first = float(np.nanmin(self.stamps))
        last = float(np.nanmax(self.stamps))
        is_within = (first < times) & (times < last)
        outside = int(np.sum(is_unplaced & ~is_within))
        unmatched = int(np.sum(is_unplaced))
        if outside == len(times) > 0 or outside > max(2, len(times) / 10):
            self.notes.append(
                f"{outside} of the {len(times)} markers of {source.name!r} fall outside the signal, so the two may be "
                f"on different clocks, and any other cues misplaced: the markers run from {np.nanmin(times):.0f} to "
                f"{np.nanmax(times):.0f} s, and the signal from {first:.0f} to {last:.0f} s. {CLOCK_ADVICE}"
            )
        elif unmatched:
            self.notes.append(f"{unmatched} markers fall outside the signal or in its gaps, and are left out")
