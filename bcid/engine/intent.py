"""Intents: a leaky sum of calibrated log odds, which fires at a threshold.

Evidence never falls below zero, so a long spell of one class does not delay the next, or a stop.
"""

import numpy as np

from bcid.dsp.kernel import kernel
from bcid.trials import INSTANT_S, NO_CLASS

EVIDENCE_S = 2.0
REFRACTORY_S = 1.0
# Stopping needs less evidence than starting: a policy is told of a `leaning` at this share of the threshold.
LEANING = 0.3


@kernel
def softmax(scores: np.ndarray, gain: float, out: np.ndarray) -> None:
    """Fill `out` with probabilities. At single precision, another CPU's last bits change no decision."""
    top = scores[0]
    for k in range(out.size):
        top = max(top, scores[k])
    total = 0.0
    for k in range(out.size):
        out[k] = np.exp(gain * (scores[k] - top)) + 1e-6
        total += out[k]
    for k in range(out.size):
        out[k] = np.float32(out[k] / total)


@kernel
def weigh_against_rest(scores: np.ndarray, gain: float, probabilities: np.ndarray, support: np.ndarray) -> None:
    """Fill `probabilities` and `support` from scores that end with that of a hidden rest class, which neither covers.

    A class's `support` is the probability whose log odds are the lesser of two: against the other classes, and
    against rest.
    """
    classes = probabilities.size
    softmax(scores[:classes], gain, probabilities)
    for k in range(classes):
        over_rest = 1.0 / (1.0 + (classes - 1) * np.exp(gain * (scores[classes] - scores[k])))
        support[k] = min(probabilities[k], np.float32(max(over_rest, 1e-6)))
    if np.isnan(scores.sum()):
        probabilities[:] = np.nan
        support[:] = np.nan


@kernel
def accumulate(
    support: np.ndarray,
    evidence: np.ndarray,
    since_s: float,
    thresholds: np.ndarray,
    idle: int,
    hop_s: float,
    evidence_s: float,
) -> tuple[int, int, float]:
    """Take in one window, and return (intent, leaning, the seconds since the last intent).

    With p a class's support among K, and weight = 1 - exp(-hop_s / evidence_s), its share of its threshold becomes

        evidence = max(0, evidence + weight * (log(p (K - 1) / (1 - p)) / threshold - evidence))

    A rejected window, all NaN, adds nothing, so the evidence only decays. All arrays are (classes,).
    """
    classes = thresholds.size
    weight = 1.0 - np.exp(-hop_s / evidence_s)
    clean = not np.isnan(support[0])
    if since_s == 0.0:  # An intent has just fired, and the next one needs new evidence.
        evidence[:] = 0.0
    since_s += hop_s
    leader = NO_CLASS
    lead = LEANING
    for k in range(classes):
        p = support[k]
        log_odds = np.log(p * (classes - 1) / (1.0 - p)) if clean else 0.0
        evidence[k] = max(0.0, evidence[k] + weight * (log_odds / thresholds[k] - evidence[k]))
        if clean and evidence[k] >= lead:
            leader = k
            lead = evidence[k]
    if lead < 1.0 or leader == idle or since_s < REFRACTORY_S - INSTANT_S:
        return NO_CLASS, leader, since_s
    return leader, leader, 0.0


@kernel
def intents_of_run(
    support: np.ndarray, thresholds: np.ndarray, idle: int, hop_s: float, evidence_s: float
) -> np.ndarray:
    """`accumulate` over a whole run, (windows, classes): each window's intent."""
    evidence = np.zeros(thresholds.size)
    since_s = 0.0
    intents = np.empty(len(support), np.int64)
    for i in range(len(support)):
        intents[i], _, since_s = accumulate(support[i], evidence, since_s, thresholds, idle, hop_s, evidence_s)
    return intents
