"""Calibrates out-of-fold scores: as probabilities, as thresholds for any false rate, and as answers to a menu."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bcid.engine.intent import EVIDENCE_S, intents_of_run, softmax, weigh_against_rest
from bcid.model import OperatingPoint
from bcid.policies.base import MOST_DISTANCE, AnswerScale, Rounds, log_odds, peak_of
from bcid.training.metrics import PARTS, FalseRate, IntentScorer, each_trial, worst_rate
from bcid.trials import UNCUED_REST, ScoredRun

# A model with no skill keeps the order of its scores, but gets probabilities next to uniform.
GAINS = (0.01, 30.0)
# The thresholds that are tried, in standard deviations of the evidence at rest.
SIGMAS = np.arange(0.0, 10.01, 0.05)
# No threshold is below this share of its class's usual log odds. A strong user loses no command by that,
# and gains a margin against drift.
FLOOR_SHARE = 0.3
# If the model was also fitted on the rest that sets its thresholds, new rest gives this many times the false intents.
# That is so for the pauses behind a hidden rest class, and for the signal of a model with no trials.
SEEN_REST_MARGIN = 1.2
LEAST_ANSWERS = 4
# With no trials, imagery is taken to lie this many standard deviations above rest, and the level to drift this far.
UNTESTED_DISTANCE = 1.5
UNTESTED_DRIFT = 0.7
# A few runs show the drift only roughly, so its variance is doubled, and added to that of this much.
LEAST_DRIFT = 0.25


def fit_gain(scores: np.ndarray, labels: np.ndarray) -> float:
    """The factor on the scores that makes them most likely, with classes balanced. It changes no answer."""
    from scipy.optimize import minimize_scalar
    from scipy.special import log_softmax

    classes = scores.shape[1]
    weights = 1 / np.bincount(labels, minlength=classes)[labels]
    smoothing = 0.01  # Keeps the gain finite when the classes separate perfectly.
    targets = weights[:, None] * (np.eye(classes)[labels] * (1 - smoothing) + smoothing / classes)
    spread = float(np.std(scores - scores.mean(axis=1, keepdims=True))) or 1.0

    def loss(log_gain: float) -> float:
        return -float(np.sum(targets * log_softmax(np.exp(log_gain) / spread * scores, axis=1)))

    return float(np.exp(minimize_scalar(loss, bounds=np.log(GAINS), method="bounded").x)) / spread


def with_probabilities(raw: ScoredRun, gain: float, classes: int) -> ScoredRun:
    """Turn a run's scores into probabilities. `raw` holds scores in their place, and one more if rest is hidden."""
    scores = raw.probabilities
    probabilities = np.empty((len(scores), classes))
    if scores.shape[1] == classes:
        for row, out in zip(scores, probabilities):
            softmax(row, gain, out)
        return replace(raw, probabilities=probabilities)
    support = np.empty_like(probabilities)
    for row, probabilities_out, support_out in zip(scores, probabilities, support):
        weigh_against_rest(row, gain, probabilities_out, support_out)
    return replace(raw, probabilities=probabilities, against_rest=support)


class _Levels(NamedTuple):
    """The mean and the spread of each class's smoothed log odds at rest, and the lowest threshold that it may get."""

    mean: np.ndarray
    spread: np.ndarray
    floor: np.ndarray


def _smoothed_log_odds(run: ScoredRun, hop_s: float) -> np.ndarray:
    """(windows, classes), smoothed as the intent stage does. A rejected window adds nothing."""
    from scipy.signal import lfilter

    leak = np.exp(-hop_s / EVIDENCE_S)
    odds = np.nan_to_num(log_odds(run.support, run.support.shape[1]))
    return lfilter([1 - leak], [1, -leak], odds, axis=0)


def _floor(runs: Sequence[ScoredRun], label: int, is_idle: bool, smoothed: np.ndarray) -> float:
    """The lowest threshold of a class. It goes by the class's own trials or, with none, by its `smoothed` log odds."""
    in_trials = [run.support[run.inside(trial), label] for run, trial in each_trial(runs) if trial.label == label]
    support = np.concatenate([[], *in_trials])
    cued = log_odds(support[~np.isnan(support)], runs[0].support.shape[1])
    if cued.size:
        share = 1.0 if is_idle else FLOOR_SHARE
        return max(share * np.median(cued), 0.1 * np.std(cued), 1e-6)
    share = 1.0 if is_idle else 0.1
    return max(share * float(np.std(smoothed)), 1e-6)


def _levels(runs: Sequence[ScoredRun], scorer: IntentScorer, idle: int, hop_s: float) -> _Levels:
    smoothed = np.concatenate([_smoothed_log_odds(run, hop_s) for run in runs])
    classes = smoothed.shape[1]
    levels = _Levels(mean=np.zeros(classes), spread=np.zeros(classes), floor=np.zeros(classes))
    for label in range(classes):
        levels.floor[label] = _floor(runs, label, label == idle, smoothed[:, label])
        at_rest = smoothed[scorer.false_windows(label), label]
        if label != idle and len(at_rest) > 1:  # The idle class never fires; its floor only sets when it leans.
            levels.mean[label] = at_rest.mean()
            levels.spread[label] = at_rest.std()
    return levels


def _expected_counts(counts: np.ndarray) -> np.ndarray:
    """The false intents to expect in as much new rest, at each of `SIGMAS`, where this rest gave `counts`.

    A threshold at the height of the n-th highest false intent is crossed n times on average, so the curve goes
    through those points. Beyond the highest, it falls as a Gaussian process crosses a level.
    """
    counts = np.maximum.accumulate(counts[::-1])[::-1]
    drops = np.flatnonzero(np.diff(counts, prepend=np.inf))
    expected = np.interp(SIGMAS, SIGMAS[drops], counts[drops] + 1.0)
    silent_from = SIGMAS[drops[-1]] if counts[-1] == 0 else np.inf
    return expected * np.exp(-np.maximum(SIGMAS**2 - silent_from**2, 0) / 2)


def _worst_rates(counts: np.ndarray, seconds: np.ndarray) -> np.ndarray:
    """The false rate to expect of the worst kind of rest, at each of `SIGMAS`. `counts` is (SIGMAS, kinds, parts)."""
    expected = np.array([_expected_counts(kind) for kind in counts.sum(axis=2).T])
    return np.max(60 * expected.T / np.maximum(seconds.sum(axis=1), 1e-3), axis=1)


def _unseen_counts(counts: np.ndarray, seconds: np.ndarray, false_per_minute: float) -> np.ndarray:
    """(kinds, parts): each part's false intents, at the threshold that the other parts would have set."""
    found = np.zeros_like(counts[0])
    for part in range(PARTS):
        other_counts = np.delete(counts, part, axis=2)
        other_seconds = np.delete(seconds, part, axis=1)
        meets = _worst_rates(other_counts, other_seconds) <= false_per_minute
        lowest = meets.argmax() if meets.any() else -1
        found[:, part] = counts[lowest, :, part]
    return found


def operating_points(
    runs: Sequence[ScoredRun], scorer: IntentScorer, idle: int, hop_s: float, false_per_minute: float
) -> tuple[list[OperatingPoint], dict[str, FalseRate]]:
    """Raise each class's threshold in steps of its spread at rest, running the real intent stage each time.

    Also returns what the setting `false_per_minute` gave in each kind of rest, on signal that did not set it.
    """
    mean, spread, floor = _levels(runs, scorer, idle, hop_s)
    untested = not any(run.trials for run in runs)
    if untested:  # A minute is too short to show that the two hands differ.
        firing = np.arange(len(mean)) != idle
        mean[firing] = mean[firing].mean()
        spread[firing] = spread[firing].mean()
    tried = []
    for sigmas in SIGMAS:
        thresholds = np.maximum(mean + sigmas * spread, floor)
        intents = [intents_of_run(run.support, thresholds, idle, hop_s, EVIDENCE_S) for run in runs]
        tried.append((thresholds, scorer.score(intents)))
    counts = np.array([results.false_counts for _, results in tried])
    fitted_on_rest = untested or runs[0].against_rest is not None
    held_out_kinds = {spell.kind for run in runs for spell in run.spells} - {UNCUED_REST}
    was_seen = [fitted_on_rest and kind not in held_out_kinds for kind in scorer.kinds]
    seconds = scorer.seconds / np.where(was_seen, SEEN_REST_MARGIN, 1.0)[:, None]
    points = [
        OperatingPoint(
            thresholds=tuple(thresholds),
            false_bound=rate,
            false_per_minute=worst_rate(results.false_rates),
            hit_rate=results.hit_rate if results.class_hit_rates else None,
            latency_s=results.latency_s,
        )
        for (thresholds, results), rate in zip(tried, _worst_rates(counts, seconds))
    ]
    return points, scorer.false_rates(_unseen_counts(counts, seconds, false_per_minute))


def _mean_log_odds(answers: Sequence[np.ndarray], label: int) -> np.ndarray:
    """One number for each answer, which is (windows, classes). An answer with a rejected window is left out."""
    means = np.array([log_odds(support[:, label], support.shape[1]).mean() for support in answers])
    return means[np.isfinite(means)]


def _measured_scale(yes_by_run: Sequence[np.ndarray], no_by_run: Sequence[np.ndarray]) -> AnswerScale:
    """Split the answers' variance into that within a run, which is the spread, and that between runs, the drift."""
    yes = np.concatenate(yes_by_run)
    no = np.concatenate(no_by_run)
    offsets = [
        np.concatenate([own_yes - yes.mean(), own_no - no.mean()])
        for own_yes, own_no in zip(yes_by_run, no_by_run)
        if len(own_yes) or len(own_no)
    ]
    freedom = max(len(yes) + len(no) - len(offsets) - 1, 1)
    within_runs = sum(np.sum((offset - offset.mean()) ** 2) for offset in offsets) / freedom
    apart = max(float(yes.mean() - no.mean()), 0.0)
    spread = max(float(np.sqrt(within_runs)), apart / MOST_DISTANCE) + 1e-9

    between_runs = 0.0
    if len(offsets) > 1:
        by_chance = np.mean([within_runs / len(offset) for offset in offsets])
        run_means = [offset.mean() for offset in offsets]
        between_runs = max(float(np.var(run_means, ddof=1) - by_chance), 0.0)
    return AnswerScale(
        middle=float(yes.mean() + no.mean()) / 2,
        spread=spread,
        distance=apart / spread,
        drift=float(np.sqrt(LEAST_DRIFT**2 + 2 * between_runs / spread**2)),
    )


def answer_scale(runs: Sequence[ScoredRun], label: int, idle: int, windows: int) -> AnswerScale | None:
    """How a class's trials (yes) differ from rest (no), or None if there is too little of either to tell."""
    yes_by_run = [_mean_log_odds(run.support_in_trials(label), label) for run in runs]
    no_by_run = [_mean_log_odds(run.support_at_rest(idle, windows), label) for run in runs]
    no = np.concatenate(no_by_run)
    if len(no) < LEAST_ANSWERS:
        return None
    if not any(run.trials for run in runs):
        spread = float(no.std(ddof=1)) + 1e-9
        middle = float(no.mean()) + UNTESTED_DISTANCE / 2 * spread
        return AnswerScale(middle, spread, UNTESTED_DISTANCE, UNTESTED_DRIFT)
    if sum(map(len, yes_by_run)) < 2:
        return None
    return _measured_scale(yes_by_run, no_by_run)


def peaks_at_rest(runs: Sequence[ScoredRun], label: int, idle: int, rounds: Rounds) -> tuple[float, ...]:
    """How high a class's evidence rose in each trial of rest. It is empty if those are too few for a threshold."""
    trials = (trial for run in runs for trial in run.support_at_rest(idle, rounds.windows))
    peaks = (peak_of(support, label, rounds.hop_s) for support in trials)
    found = sorted(round(peak, 4) for peak in peaks if peak is not None)
    return tuple(found) if len(found) >= LEAST_ANSWERS else ()
