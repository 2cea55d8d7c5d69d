"""From out-of-fold scores to calibrated probabilities, and to intent thresholds for any false rate."""

from collections.abc import Sequence

import numpy as np

from bcid.control.intent import EVIDENCE_S, intents_of_run, softmax
from bcid.decoders.model import OperatingPoint
from bcid.dsp.kernel import Array
from bcid.training.metrics import IntentScorer, Scored, each_trial

# A model with no skill keeps the order of its scores, but gets probabilities next to uniform.
GAINS = (0.01, 30.0)
SIGMAS = np.arange(0.0, 10.01, 0.05)
# No threshold is below this share of its class's usual log odds. A strong user loses no command by that,
# and gains a margin against drift.
FLOOR_SHARE = 0.3


def fit_gain(scores: Array, labels: Array) -> float:
    """The factor on the scores that makes them most likely, with classes balanced. It moves no answer."""
    from scipy.optimize import minimize_scalar
    from scipy.special import log_softmax

    classes = scores.shape[1]
    weights = 1 / np.bincount(labels, minlength=classes)[labels]
    doubt = 0.01  # Keeps the gain finite when the classes separate perfectly.
    targets = weights[:, None] * (np.eye(classes)[labels] * (1 - doubt) + doubt / classes)
    spread = float(np.std(scores - scores.mean(axis=1, keepdims=True))) or 1.0

    def loss(log_gain: float) -> float:
        return -float(np.sum(targets * log_softmax(np.exp(log_gain) / spread * scores, axis=1)))

    return float(np.exp(minimize_scalar(loss, bounds=np.log(GAINS), method="bounded").x)) / spread


def to_probabilities(scores: Array, gain: float) -> Array:
    probabilities = np.empty_like(scores)
    for row, out in zip(scores, probabilities):
        softmax(row, gain, out)
    return probabilities


def _levels(runs: Sequence[Scored], scorer: IntentScorer, idle: int, hop_s: float) -> Array:
    """(3, classes): the mean and spread of each class's smoothed log odds at rest, and its floor."""
    from scipy.signal import lfilter

    classes, leak = runs[0].probabilities.shape[1], np.exp(-hop_s / EVIDENCE_S)

    def log_odds(p: Array) -> Array:
        return np.nan_to_num(np.log(p * (classes - 1) / (1 - p)))

    smoothed = [lfilter([1 - leak], [1, -leak], log_odds(run.probabilities), axis=0) for run in runs]
    levels = np.zeros((3, classes))
    for k in range(classes):
        quiet = np.concatenate([own[mask, k] for own, mask in zip(smoothed, scorer.quiet(k))])
        cued = np.concatenate([log_odds(r.accepted(r.inside(t))[:, k]) for r, t in each_trial(runs) if t.label == k])
        levels[2, k] = max((1.0 if k == idle else FLOOR_SHARE) * np.median(cued), 0.1 * np.std(cued), 1e-6)
        if k != idle and len(quiet) > 1:  # The idle class never fires; its floor only sets when it leans.
            levels[:2, k] = quiet.mean(), quiet.std()
    return levels


def operating_points(runs: Sequence[Scored], scorer: IntentScorer, idle: int, hop_s: float) -> list[OperatingPoint]:
    """Raise each class's threshold in steps of its spread at rest, running the real intent stage each time.

    A threshold at which rest gave n false intents gives about n + 2/3 (the Poisson median) in as much
    new rest, so that is its bound. Beyond the last false intent, the bound falls as a Gaussian process crosses a level.
    """
    mean, spread, floor = _levels(runs, scorer, idle, hop_s)
    tried = []
    for sigmas in SIGMAS:
        thresholds = np.maximum(mean + sigmas * spread, floor)
        intents = [intents_of_run(run.probabilities, thresholds, idle, hop_s, EVIDENCE_S) for run in runs]
        tried.append((thresholds, scorer.score(intents)))
    counts = np.maximum.accumulate([results.false_count for _, results in reversed(tried)])[::-1]
    silent_from = SIGMAS[np.argmax(counts == 0)] if counts[-1] == 0 else np.inf
    expected = (counts + 2 / 3) * np.exp(-np.maximum(SIGMAS**2 - silent_from**2, 0) / 2)
    return [
        OperatingPoint(
            thresholds=tuple(thresholds),
            false_bound=60 * count / max(results.rest_s, hop_s),
            false_per_minute=results.false_per_minute,
            hit_rate=results.hit_rate,
            latency_s=results.latency_s,
        )
        for (thresholds, results), count in zip(tried, expected)
    ]
