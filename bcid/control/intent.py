"""Intents: a leaky mean of calibrated log odds, which fires at a threshold."""

from collections.abc import Sequence

import numpy as np

from bcid.control.base import IDLE_CLASS, INSTANT_S
from bcid.dsp.kernel import Array, kernel

EVIDENCE_S = 1.0
REFRACTORY_S = 1.0
# Stopping needs less evidence than starting: a class leans at this share of its threshold.
LEANING = 0.5
NONE = -1


@kernel
def softmax(scores: Array, gain: float, out: Array) -> None:
    """Probabilities at single precision, so that another CPU's last bits do not reach the decisions."""
    top, total = scores.max(), 0.0
    for k in range(out.size):
        out[k] = np.exp(gain * (scores[k] - top)) + 1e-6
        total += out[k]
    for k in range(out.size):
        out[k] = np.float32(out[k] / total)


@kernel
def accumulate(
    probabilities: Array, state: Array, thresholds: Array, idle: int, hop_s: float, evidence_s: float
) -> tuple[int, int]:
    """Take in one window, and return (intent, leaning). A rejected window, all NaN, only leaks.

    `state` is each class's evidence, then the seconds until an intent may fire again.
    """
    classes = thresholds.size
    pace = 1.0 - np.exp(-hop_s / evidence_s)
    clean = not np.isnan(probabilities[0])
    state[classes] -= hop_s
    leader, lead = NONE, LEANING
    for k in range(classes):
        p = probabilities[k]
        state[k] += pace * ((np.log(p * (classes - 1) / (1.0 - p)) if clean else 0.0) - state[k])
        if clean and state[k] / thresholds[k] >= lead:
            leader, lead = k, state[k] / thresholds[k]
    if lead < 1.0 or leader == idle or state[classes] > INSTANT_S:
        return NONE, leader
    state[:classes] = 0.0  # The next intent must stand on windows of its own.
    state[classes] = REFRACTORY_S
    return leader, leader


@kernel
def accumulate_run(
    probabilities: Array, thresholds: Array, idle: int, hop_s: float, evidence_s: float
) -> tuple[Array, Array]:
    """`accumulate` over a whole run: each window's intent, and its evidence."""
    state = np.zeros(thresholds.size + 1)
    intents, evidence = np.empty(len(probabilities), np.int64), np.empty(probabilities.shape)
    for i in range(len(probabilities)):
        intents[i] = accumulate(probabilities[i], state, thresholds, idle, hop_s, evidence_s)[0]
        for k in range(thresholds.size):
            evidence[i, k] = state[k]
    return intents, evidence


def idle_index(classes: Sequence[str]) -> int:
    return list(classes).index(IDLE_CLASS) if IDLE_CLASS in classes else NONE
