"""The quality gate. It keeps bad samples out of the filters, and judges each channel as the decoder sees it."""

from typing import NamedTuple

import numpy as np

from bcid.dsp.filters import TINY
from bcid.dsp.kernel import kernel, kernel_part
from bcid.dsp.lanes import aligned_zeros

# The qualities of a window. They are numbers, so that a kernel can use them. Of the first four, the first that applies
# counts, because a railed channel also looks like an artifact.
NAN = 0
RAILED = 1
FLAT = 2
ARTIFACT = 3
GAP = 4
NOT_EEG = 5
OK = 6
QUALITIES = ("nan", "railed", "flat", "artifact", "gap", "not_eeg", "ok")

# One channel can have the first four of those, or be noisy. That rejects no window, but may have the channel left out.
NOISY = 4
CHANNEL_FAULTS = ("nan", "railed", "flat", "artifact", "noisy")

HIGH_PASS_HZ = 1.0
# A channel is flat once it has stood still for this many seconds, and for this many samples.
FLAT_S = 0.1
FLAT_SAMPLES = 8
# A channel that sticks this far from zero is at the amplifier's rail.
RAILED_UV = 10_000.0
NOT_A_VOLTAGE_UV = 1e15
# A window's amplitude in the decoder's bands, as a multiple of the channel's own in calibration.
ARTIFACT_OVER_HIGH = 3.5
NOISY_OVER_HIGH = 2.0
FLAT_UNDER_USUAL = 0.15


class Limits(NamedTuple):
    """What the gate expects of the signal. Without the optional fields, only single samples are judged.

    limit_uv      (channels,)  A high-passed sample is clipped here, and is then an artifact.
    still_uv      (channels,)  A step of at most this is no change.
    usual_uv      (channels,)  The median RMS of a window in the decoder's bands, in calibration.
    high_uv       (channels,)  A high value of that RMS.
    correlations               A sample of calibration's windows, by which `bcid.dsp.head` knows this head.
    """

    limit_uv: np.ndarray
    still_uv: np.ndarray
    usual_uv: np.ndarray | None = None
    high_uv: np.ndarray | None = None
    correlations: np.ndarray | None = None


def clip_only(channels: int, limit_uv: float = NOT_A_VOLTAGE_UV) -> Limits:
    """For a signal with no calibration to judge it by."""
    return Limits(limit_uv=np.full(channels, limit_uv), still_uv=np.zeros(channels))


class Gate(NamedTuple):
    """The gate's settings and its memory. Each row has one value a channel.

    scale_uv       Microvolts for each unit of the stream.
    rail_uv        A sample this large is at the limit of the stream's format.
    limit_uv, still_uv, usual_uv and high_uv are as in `Limits`. The last two are 0 if they are not known.
    ignored        1 for a channel whose faults reject no window.
    last_input     The last sample that was a number, or NaN at the start and after a gap.
    last_output    The high-pass filter's last output.
    still_samples  For how many samples the channel has not changed.
    last_fault     One row for each of CHANNEL_FAULTS: the last sample that had it.
    """

    scale_uv: np.ndarray
    rail_uv: np.ndarray
    limit_uv: np.ndarray
    still_uv: np.ndarray
    usual_uv: np.ndarray
    high_uv: np.ndarray
    ignored: np.ndarray
    last_input: np.ndarray
    last_output: np.ndarray
    still_samples: np.ndarray
    last_fault: np.ndarray


def new_gate(scale_uv: np.ndarray, rail: float, limits: Limits) -> Gate:
    """A gate that has seen nothing yet. `rail` is in the stream's own units."""
    channels = len(scale_uv)

    def row(values: np.ndarray | float | None) -> np.ndarray:
        made = aligned_zeros(channels)
        if values is not None:
            made[:] = values
        return made

    return Gate(
        scale_uv=row(scale_uv),
        rail_uv=row(rail * scale_uv),
        limit_uv=row(limits.limit_uv),
        still_uv=row(limits.still_uv),
        usual_uv=row(limits.usual_uv),
        high_uv=row(limits.high_uv),
        ignored=row(0.0),
        last_input=row(np.nan),
        last_output=row(0.0),
        still_samples=row(0.0),
        last_fault=np.full((len(CHANNEL_FAULTS), channels), -np.inf),
    )


@kernel_part
def clean_samples(gate: Gate, block: np.ndarray, first: int, rate: float) -> None:
    """Scale a (samples, channels) block to microvolts, high-pass it, and note faults. `first` is its sample number.

    A sample that is no number repeats the last good one, and the output is clipped at the artifact
    limit. So nothing can ring in the filters behind for longer than a signal of that size does.
    """
    pole = np.exp(-2 * np.pi * HIGH_PASS_HZ / rate)
    flat_samples = max(FLAT_S * rate, FLAT_SAMPLES)
    samples, channels = block.shape
    sizes = np.empty(channels)
    steps = np.empty(channels)
    # Each stage is a short loop that only chooses between values, so that it compiles to vector instructions.
    for t in range(samples):
        # The step from the last sample that was a number.
        for c in range(channels):
            sample = block[t, c] * gate.scale_uv[c]
            last_input = gate.last_input[c]
            is_number = abs(sample) < NOT_A_VOLTAGE_UV
            has_last_input = abs(last_input) < np.inf
            step = sample - last_input
            steps[c] = step if is_number & has_last_input else 0.0
            sizes[c] = abs(sample)
            gate.last_input[c] = sample if is_number else last_input

        # The high-pass filter, and the clipping.
        faults = 0
        for c in range(channels):
            limit = gate.limit_uv[c]
            output = pole * (gate.last_output[c] + steps[c]) + TINY
            output = min(max(output, -limit), limit)
            gate.last_output[c] = output
            block[t, c] = output
            faults += abs(output) >= limit

        # For how long each channel has stood still.
        for c in range(channels):
            is_number = sizes[c] < NOT_A_VOLTAGE_UV
            is_still = is_number & (abs(steps[c]) <= gate.still_uv[c])
            still_samples = gate.still_samples[c] + 1.0
            still_samples = still_samples if is_still else 0.0
            gate.still_samples[c] = still_samples
            faults += (not is_number) | (still_samples >= flat_samples) | (sizes[c] >= gate.rail_uv[c])

        if faults:
            _note_faults(gate, sizes, flat_samples, first + t)


@kernel_part
def _note_faults(gate: Gate, sizes: np.ndarray, flat_samples: float, sample: int) -> None:
    """Note each channel's worst fault in the sample that was just cleaned. `sizes` has its absolute values."""
    for c in range(sizes.size):
        is_flat = gate.still_samples[c] >= flat_samples
        is_number = sizes[c] < NOT_A_VOLTAGE_UV
        if not is_number:
            fault = NAN
        elif sizes[c] >= gate.rail_uv[c] or (is_flat and sizes[c] >= RAILED_UV):
            fault = RAILED
        elif is_flat:
            fault = FLAT
        elif abs(gate.last_output[c]) >= gate.limit_uv[c]:
            fault = ARTIFACT
        else:
            continue
        gate.last_fault[fault, c] = sample


@kernel
def band_rms(ring: np.ndarray, first: int, length: int, stride: int) -> np.ndarray:
    """Each channel's RMS in every `stride`th of `length` samples from `first`, with the power of all bands added up."""
    bands, _, channels = ring.shape
    rms = np.zeros(channels)
    for band in range(bands):
        for t in range(first + length - 1, first - 1, -stride):
            row = ring[band, t]
            for c in range(channels):
                rms[c] += row[c] * row[c]
    samples = (length + stride - 1) // stride
    for c in range(channels):
        rms[c] = np.sqrt(rms[c] / samples)
    return rms


@kernel_part
def _median(values: np.ndarray) -> float:
    """The median of positive numbers. For a few dozen it is faster than NumPy's, which takes seconds to compile."""
    lower_middle = 0.0
    upper_middle = 0.0
    for i in range(values.size):
        smaller = 0
        for j in range(values.size):
            smaller += values[j] < values[i]
        if 2 * smaller < values.size:
            lower_middle = max(lower_middle, values[i])
        if 2 * smaller <= values.size:
            upper_middle = max(upper_middle, values[i])
    return (lower_middle + upper_middle) / 2


@kernel_part
def note_levels(gate: Gate, rms: np.ndarray, start: float) -> float:
    """Note the channels that are too loud or too faint in the window from sample `start`, and return the common level.

    The common level is the median channel's, as a multiple of calibration's. All electrodes rise and fall together, so
    a channel is noisy or flat only if it also stands out from that.
    """
    levels = np.empty(rms.size)
    for c in range(rms.size):
        levels[c] = rms[c] / gate.usual_uv[c]
    common = _median(levels)
    for c in range(rms.size):
        if rms[c] > ARTIFACT_OVER_HIGH * gate.high_uv[c]:
            fault = ARTIFACT
        elif rms[c] > NOISY_OVER_HIGH * gate.high_uv[c] * max(common, 1.0):
            fault = NOISY
        elif rms[c] < FLAT_UNDER_USUAL * gate.usual_uv[c] * min(common, 1.0):
            fault = FLAT
        else:
            continue
        gate.last_fault[fault, c] = max(gate.last_fault[fault, c], start)
    return common


@kernel_part
def window_quality(gate: Gate, since: int) -> int:
    """The worst fault from sample `since` on, among the channels that are not ignored."""
    for fault in range(ARTIFACT + 1):
        for c in range(gate.ignored.size):
            if gate.last_fault[fault, c] >= since and not gate.ignored[c]:
                return fault
    return OK


@kernel_part
def has_any_fault(gate: Gate, since: int) -> bool:
    """Whether any channel, ignored or not, had a fault or was noisy from sample `since` on."""
    for fault in range(NOISY + 1):
        for c in range(gate.ignored.size):
            if gate.last_fault[fault, c] >= since:
                return True
    return False
