"""Raw chunks in, filtered windows out: the gate, the filter bank and the ring buffer in one pass."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bcid import limits
from bcid.dsp import quality
from bcid.dsp.filters import filter_in_place, thinning
from bcid.dsp.head import CHECK_EVERY_S, HeadCheck
from bcid.dsp.kernel import kernel, kernel_part
from bcid.dsp.lanes import aligned_zeros, copy_rows
from bcid.dsp.quality import Gate, Limits, band_rms, clean_samples, has_any_fault, note_levels, window_quality
from bcid.errors import InputError

# The filters ring after a fault, so a window must start this long after it.
SETTLE_S = 0.25
# Samples that pass through all stages together: few enough to stay in the first-level cache.
BLOCK = 64


@dataclass(frozen=True)
class Source:
    """Where the decoded channels lie in a stream, and what their values mean."""

    rate: float
    width: int
    columns: Sequence[int]
    scale_uv: Sequence[float]
    rail: float = np.inf
    labels: Sequence[str] = ()


@kernel_part
def _pick(raw: np.ndarray, columns: np.ndarray, out: np.ndarray) -> None:
    """Copy these columns of `raw` to `out`."""
    in_order = columns.size == raw.shape[1]
    for c in range(columns.size):
        in_order &= columns[c] == c
    if in_order:
        copy_rows(raw, out, 1)
        return
    for t in range(raw.shape[0]):
        for c in range(columns.size):
            out[t, c] = raw[t, columns[c]]


class _Bank(NamedTuple):
    """The filters, and the ring buffer that they fill.

    columns  (channels,)                     where each decoded channel is in the stream
    sos      (bands, sections, 6)            the filters
    state    (bands, sections, 2, channels)  their memory
    ring     (bands, 2 * rows, channels)     each sample twice, a window apart, so that a window is always one slice
    scratch  (2, BLOCK, channels)            room for one block
    """

    columns: np.ndarray
    sos: np.ndarray
    state: np.ndarray
    ring: np.ndarray
    scratch: np.ndarray


class _Sizes(NamedTuple):
    """Lengths in samples. They are all whole numbers, because Numba takes such a tuple fastest.

    window      of a window
    reach       how far back from a window's end a fault rejects it
    stride      the ring holds every so-many-th sample
    rms_stride  a level is measured on every so-many-th of those
    """

    window: int
    reach: int
    stride: int
    rms_stride: int


@kernel_part
def _filter_block(bank: _Bank, clean: np.ndarray, at: int, stride: int) -> None:
    """Filter `clean` into each band of the ring. It starts `at` samples into a window's length."""
    rows = bank.ring.shape[1] // 2
    for band in range(len(bank.sos) - 1, -1, -1):  # The first band is filtered in place, so it goes last.
        block = clean
        if band > 0:
            block = bank.scratch[1, : len(clean)]
            copy_rows(clean, block, 1)
        filter_in_place(bank.sos[band], bank.state[band], block)
        kept = block[stride - 1 - at % stride :]
        copy_rows(kept, bank.ring[band, at // stride :], stride)
        copy_rows(kept, bank.ring[band, rows + at // stride :], stride)


@kernel
def _push(
    raw: np.ndarray, first: int, end: int, rate: float, gate: Gate, bank: _Bank, sizes: _Sizes
) -> tuple[int, bool, float]:
    """Take in the samples from number `first` on, and judge the window that ends at sample `end`.

    Returns its quality, whether any channel had a fault, and its level. They hold only if `raw` completes the window.
    """
    done = 0
    while done < len(raw):
        at = (first + done) % sizes.window
        count = min(BLOCK, len(raw) - done, sizes.window - at)
        clean = bank.scratch[0, :count]
        _pick(raw[done : done + count], bank.columns, clean)
        clean_samples(gate, clean, first + done, rate)
        _filter_block(bank, clean, at, sizes.stride)
        done += count
    level = 1.0
    knows_levels = gate.usual_uv[0] > 0
    if knows_levels and first + done == end:
        first_row = end % sizes.window // sizes.stride
        rms = band_rms(bank.ring, first_row, sizes.window // sizes.stride, sizes.rms_stride)
        level = note_levels(gate, rms, float(end - sizes.window))
    since = end - sizes.reach
    return window_quality(gate, since), has_any_fault(gate, since), level


class Frontend:
    """Turns raw samples into judged windows. The first ends at `window_samples`, and then one each `hop_samples`.

    sample     How many samples it has taken in.
    has_fault  Whether any channel, ignored or not, had a fault in the latest window.
    level      That window's size in the median channel, as a multiple of calibration's.
    head       The check that the signal comes from a head, or None if the limits have no sample of one.
    """

    def __init__(
        self, source: Source, sos: np.ndarray, window_samples: int, hop_samples: int, expected: Limits, stride: int = 1
    ) -> None:
        """With a `stride`, which must divide the window and the hop, windows hold only every so-many-th sample."""
        channels = len(source.columns)
        ring_shape = (len(sos), 2 * window_samples // stride, channels)
        if 8 * np.prod(ring_shape, dtype=float) > limits.RING_BYTES:
            raise InputError("the window needs over 1 GiB; use fewer channels or bands, or a shorter window")
        self.sample = 0
        self.has_fault = False
        self.level = 1.0
        self.head = None if expected.correlations is None else HeadCheck(expected.correlations, channels)
        self._source = source
        self._rate = float(source.rate)
        self._hop = hop_samples
        self._next_end = window_samples
        self._next_head_check = 0
        self._gap = -np.inf
        self._gap_before = -np.inf
        self._gate = quality.new_gate(np.array(source.scale_uv, dtype=float), source.rail, expected)
        self._sizes = _Sizes(
            window=int(window_samples),
            reach=int(window_samples + round(SETTLE_S * source.rate)),
            stride=int(stride),
            rms_stride=thinning(source.rate / stride),
        )
        self._bank = _Bank(
            columns=np.array(source.columns, dtype=np.uint32),
            sos=np.array(sos, dtype=float, order="C"),
            state=aligned_zeros(*sos.shape[:2], 2, channels),
            ring=aligned_zeros(*ring_shape),
            scratch=aligned_zeros(2, BLOCK, channels),
        )

    def feed(self, samples: np.ndarray) -> Iterator[int]:
        """Take in (samples, stream channels), and yield the quality of each window as it completes."""
        if samples.ndim != 2 or samples.shape[1] != self._source.width:
            raise ValueError(f"expected samples of shape (n, {self._source.width}), not {samples.shape}")
        done = 0
        while done < len(samples):
            # The kernel is compiled for one type, so that no input can start the compiler.
            part = samples[done : done + self._next_end - self.sample].astype(np.float64, order="C")
            found, self.has_fault, self.level = _push(
                part, self.sample, self._next_end, self._rate, self._gate, self._bank, self._sizes
            )
            done += len(part)
            self.sample += len(part)
            if self.sample == self._next_end:
                self._next_end += self._hop
                yield self._judge_whole_window(found)

    def _judge_whole_window(self, of_channels: int) -> int:
        """The window's quality, given the worst fault of its channels."""
        if of_channels in (quality.NAN, quality.RAILED, quality.FLAT):
            return of_channels
        if self._gap > self.sample - self._sizes.reach:
            return quality.GAP
        if self.head is None:
            return of_channels
        if self.sample >= self._next_head_check:
            self._next_head_check = self.sample + int(CHECK_EVERY_S * self._rate)
            self.head.judge(self.thinned_window())
        if of_channels == quality.OK and self.head.rejects:
            return quality.NOT_EEG
        return of_channels

    def _first_row(self) -> int:
        return self.sample % self._sizes.window // self._sizes.stride

    def window(self) -> np.ndarray:
        """A view of the latest window, (bands, samples, channels). The next chunk overwrites it."""
        first = self._first_row()
        return self._bank.ring[:, first : first + self._sizes.window // self._sizes.stride]

    def thinned_window(self) -> np.ndarray:
        """The samples of the latest window that the gate measures, newest first."""
        return self.window()[:, :: -self._sizes.rms_stride]

    def rms(self) -> np.ndarray:
        """Each channel's RMS in the latest window, over all bands, as the gate measures it."""
        sizes = self._sizes
        return band_rms(self._bank.ring, self._first_row(), sizes.window // sizes.stride, sizes.rms_stride)

    def mark_gap(self) -> None:
        """Samples are missing before the next one. The jump from the last sample is not signal, so it is dropped."""
        self._gap_before = self._gap
        self._gap = self.sample
        self._gate.last_input[:] = np.nan

    def withdraw_gap(self) -> None:
        """The last gap turned out to be a late time stamp."""
        self._gap = self._gap_before

    def rescale(self, factor: float) -> None:
        """Multiply the signal by this from now on, and what is remembered of it too. Its size is judged afresh."""
        gate = self._gate
        for values in (gate.scale_uv, gate.rail_uv, gate.last_input, gate.last_output):
            values *= factor
        for values in (self._bank.state, self._bank.ring):
            values *= factor
        gate.last_fault[quality.ARTIFACT] = -np.inf
        gate.last_fault[quality.NOISY] = -np.inf

    def ignore(self, channels: Sequence[int]) -> None:
        """From now on, the faults of these channels reject no window. They are still filtered and judged."""
        self._gate.ignored[:] = 0.0
        self._gate.ignored[list(channels)] = 1.0
        if self.head:
            self.head.leave_out(channels)

    def faults(self) -> dict[int, str]:
        """Each channel that has a fault in the latest window, with the worst one."""
        is_recent = self._gate.last_fault >= self.sample - self._sizes.reach
        worst = is_recent.argmax(axis=0).tolist()
        faulty = np.flatnonzero(is_recent.any(axis=0)).tolist()
        return {channel: quality.CHANNEL_FAULTS[worst[channel]] for channel in faulty}
