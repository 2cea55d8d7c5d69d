"""The quality gate: finds bad samples, and keeps them out of the filters."""

import numpy as np

from bcid.dsp.filters import TINY
from bcid.dsp.kernel import Array, aligned_zeros, kernel

# Verdicts, in the order in which they explain a window: a railed channel also looks like an artifact.
QUALITIES = ("nan", "railed", "flat", "artifact", "gap", "ok")
NAN, RAILED, FLAT, ARTIFACT, GAP, OK = range(6)

# The gate is one (GATE_ROWS, channels) array. Rows NAN to ARTIFACT hold the last sample with that fault.
SCALE, RAIL, LIMIT, STILL, PREVIOUS, LEVEL, STILL_FOR, GATE_ROWS = range(4, 12)

HIGH_PASS_HZ = 1.0
FLAT_S = 0.1
FLAT_SAMPLES = 8
# A channel that sticks this far from zero is at the amplifier's rail.
RAILED_UV = 10_000.0
NOT_A_VOLTAGE_UV = 1e15


def new_gate(scale_uv: Array, rail: float, limit_uv: Array, still_uv: Array) -> Array:
    """`rail` is in the stream's own units. A step of at most `still_uv` counts as no change."""
    gate = aligned_zeros(GATE_ROWS, len(scale_uv))
    gate[: ARTIFACT + 1] = -np.inf
    gate[SCALE], gate[RAIL], gate[LIMIT], gate[STILL] = scale_uv, rail * scale_uv, limit_uv, still_uv
    gate[PREVIOUS] = np.nan
    return gate


@kernel
def _note_faults(gate: Array, c: int, x: float, level: float, now: float, flat_samples: float) -> None:
    flat = gate[STILL_FOR, c] >= flat_samples
    if not abs(x) < NOT_A_VOLTAGE_UV:
        gate[NAN, c] = now
    elif abs(x) >= gate[RAIL, c] or (flat and abs(x) >= RAILED_UV):
        gate[RAILED, c] = now
    elif flat:
        gate[FLAT, c] = now
    elif abs(level) >= gate[LIMIT, c]:
        gate[ARTIFACT, c] = now


@kernel
def condition(gate: Array, raw: Array, out: Array, first: int, rate: float) -> None:
    """Scale `raw` to microvolts, high-pass it into `out`, and note faults. `first` is its sample number.

    A sample that is no number repeats the last good one, and the output is clipped at the artifact
    limit. So nothing can ring in the filters behind for longer than a signal of that size does.
    """
    pole = np.exp(-2 * np.pi * HIGH_PASS_HZ / rate)
    flat_samples = max(FLAT_S * rate, FLAT_SAMPLES)
    for t in range(raw.shape[0]):
        faults = False
        for c in range(raw.shape[1]):  # Free of branches, so that it vectorises.
            x = raw[t, c] * gate[SCALE, c]
            number = abs(x) < NOT_A_VOLTAGE_UV
            last, bound, rail, still = gate[PREVIOUS, c], gate[LIMIT, c], gate[RAIL, c], gate[STILL, c]
            step = x - last
            step = step if number & (step == step) else 0.0
            y = pole * (gate[LEVEL, c] + step) + TINY
            y = bound if y > bound else y
            y = -bound if y < -bound else y
            run = gate[STILL_FOR, c] + 1.0
            run = run if number & (abs(step) <= still) else 0.0
            gate[PREVIOUS, c] = x if number else last
            gate[LEVEL, c], gate[STILL_FOR, c], out[t, c] = y, run, y
            faults |= (not number) | (abs(x) >= rail) | (run >= flat_samples) | (abs(y) >= bound)
        if faults:
            for c in range(raw.shape[1]):
                _note_faults(gate, c, raw[t, c] * gate[SCALE, c], gate[LEVEL, c], float(first + t), flat_samples)


@kernel
def verdict(gate: Array, since: int) -> int:
    """The worst fault on any channel from sample `since` on."""
    for fault in range(ARTIFACT + 1):
        for c in range(gate.shape[1]):
            if gate[fault, c] >= since:
                return fault
    return OK
