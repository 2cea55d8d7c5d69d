"""Scores held-out windows against their trials. Training and evaluation share every definition here."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bcid.trials import NO_CLASS, ScoredRun, Trial

# With less rest than this, false intents are counted in the trials of other classes.
LEAST_REST_S = 5.0
# A kind of rest that is shorter than this says too little of its own false rate.
LEAST_KIND_S = 15.0
# Each kind of rest is cut into this many parts, so that a threshold can be tested on a part that did not set it.
PARTS = 4
Z_95 = 1.959964


def each_trial(runs: Sequence[ScoredRun]) -> Iterator[tuple[ScoredRun, Trial]]:
    return ((run, trial) for run in runs for trial in run.trials)


class TrialResults(NamedTuple):
    """`right` has 1 for each right trial and 0 for each wrong one. In `confusion`, a row is the cue."""

    right: np.ndarray
    confusion: np.ndarray


def trial_results(runs: Sequence[ScoredRun], classes: int) -> TrialResults:
    """Judge each trial by its mean log probability. One with no accepted window counts as a guess."""
    right = []
    confusion = np.zeros((classes, classes), dtype=int)
    for run, trial in each_trial(runs):
        probabilities = run.accepted(run.inside(trial))
        if len(probabilities) == 0:
            right.append(1 / classes)
            continue
        answer = np.log(probabilities).mean(axis=0).argmax()
        confusion[trial.label, answer] += 1
        right.append(float(answer == trial.label))
    return TrialResults(np.array(right), confusion)


def balanced_accuracy(runs: Sequence[ScoredRun], right: np.ndarray) -> float:
    """The mean of each class's share of right trials. `right` is from `trial_results`."""
    labels = np.array([trial.label for _, trial in each_trial(runs)])
    return float(np.mean([right[labels == label].mean() for label in np.unique(labels)]))


def wilson_interval(share: float, n: int) -> tuple[float, float]:
    """Wilson's 95% interval for a share of `n` trials."""
    centre = share + Z_95**2 / (2 * n)
    width = Z_95 * np.sqrt(share * (1 - share) / n + Z_95**2 / (4 * n * n))
    scale = 1 + Z_95**2 / n
    low = float((centre - width) / scale)
    high = float((centre + width) / scale)
    return max(0.0, low), min(1.0, high)


def window_accuracy(runs: Sequence[ScoredRun]) -> tuple[float, tuple[float, float]] | None:
    """The share of windows that are right, and its 95% interval. It is None with fewer than two trials.

    The interval is over trials, because the windows of one trial are not independent.
    """
    shares = []
    for run, trial in each_trial(runs):
        probabilities = run.accepted(run.inside(trial))
        if len(probabilities):
            shares.append(np.mean(probabilities.argmax(axis=1) == trial.label))
    if len(shares) < 2:
        return None
    mean = float(np.mean(shares))
    width = Z_95 * float(np.std(shares, ddof=1) / np.sqrt(len(shares)))
    return mean, (max(0.0, mean - width), min(1.0, mean + width))


def chance_bound(runs: Sequence[ScoredRun]) -> float:
    """The least accuracy that always naming the commonest class would reach less than 5% of the time."""
    from scipy.stats import binom

    counts = np.bincount([trial.label for _, trial in each_trial(runs)])
    trials = counts.sum()
    most_by_luck = binom.ppf(0.95, trials, counts.max() / trials)
    return float((most_by_luck + 1) / trials)


def error_over_time(runs: Sequence[ScoredRun], last_s: float, step_s: float = 0.25) -> list[tuple[float, float]]:
    """How the error changes over a trial, as pairs of the seconds after the marker and the latest window's error."""
    curve = []
    for time_s in np.arange(0, last_s + step_s / 2, step_s):
        wrong = []
        for run, trial in each_trial(runs):
            windows_so_far = run.between(0, trial.onset + time_s * run.rate).stop
            latest = run.accepted(slice(max(windows_so_far - 1, 0), windows_so_far))
            wrong += list(latest.argmax(axis=1) != trial.label)
        if wrong:
            curve.append((float(time_s), float(np.mean(wrong))))
    return curve


def bits_per_trial(accuracy: float, classes: int) -> float:
    """Wolpaw's formula, and 0 at or below chance."""
    if accuracy <= 1 / classes:
        return 0.0
    loss = (1 - accuracy) * np.log2((1 - accuracy) / (classes - 1)) if accuracy < 1 else 0.0
    return float(np.log2(classes) + accuracy * np.log2(accuracy) + loss)


def _rest_by_kind(runs: Sequence[ScoredRun], idle: int) -> dict[str, np.ndarray]:
    """Which windows are each kind of rest, with the runs joined end to end."""
    joined: dict[str, np.ndarray] = {}
    total = sum(len(run.ends) for run in runs)
    first = 0
    for run in runs:
        for kind, windows in run.rest_by_kind(idle).items():
            joined.setdefault(kind, np.zeros(total, bool))
            joined[kind][first : first + len(windows)] = windows
        first += len(run.ends)
    return joined


def _long_enough(kinds: Mapping[str, np.ndarray], clean: np.ndarray, least: float) -> dict[str, np.ndarray]:
    """The kinds of rest that have `least` windows, and the windows of each that count as its time.

    Rejected windows count only in a kind that has too few others, such as talking.
    """
    counted = {}
    for kind, rest in kinds.items():
        if (rest & clean).sum() >= least:
            counted[kind] = rest & clean
        elif rest.sum() >= least:
            counted[kind] = rest
    return counted


def _cued_labels(run: ScoredRun, spans: Sequence[slice]) -> np.ndarray:
    """The class that is asked for in each window, or NO_CLASS. `spans` has each trial's windows."""
    labels = np.full(len(run.ends), NO_CLASS)
    for trial, span in zip(run.trials, spans):
        labels[span] = trial.label
    return labels


@dataclass(frozen=True)
class FalseRate:
    """The false intents in one kind of rest."""

    count: float
    seconds: float

    @property
    def per_minute(self) -> float:
        return 60 * self.count / max(self.seconds, 1e-9)


def worst_rate(rates: Mapping[str, FalseRate]) -> float:
    return max(rate.per_minute for rate in rates.values())


@dataclass(frozen=True)
class IntentResults:
    """What the intents of some runs came to.

    `false_counts` is (kinds of rest, PARTS). `wrong_rate` is the share of imagery trials with another's intent.
    """

    false_counts: np.ndarray
    false_rates: Mapping[str, FalseRate]
    hit_rate: float
    rest_trial_rate: float | None
    latency_s: float | None
    wrong_rate: float
    class_hit_rates: dict[int, float]


class IntentScorer:
    """Counts hits and false intents. With next to no rest, an intent of the wrong class in a trial counts as false.

    `seconds` is (kinds of rest, PARTS): each kind is cut into parts, so that a threshold can be tested on one of them.
    """

    def __init__(self, runs: Sequence[ScoredRun], idle: int, hop_s: float) -> None:
        self._runs = runs
        self._idle = idle
        self._spans = [[run.response_windows(trial) for trial in run.trials] for run in runs]
        self._cued = np.concatenate([_cued_labels(run, spans) for run, spans in zip(runs, self._spans)])
        clean = np.concatenate([~np.isnan(run.probabilities[:, 0]) for run in runs])
        kinds = _rest_by_kind(runs, idle)
        longest = max((rest & clean).sum() for rest in kinds.values())
        self.has_rest = bool(longest * hop_s >= LEAST_REST_S)
        if self.has_rest:
            kinds = _long_enough(kinds, clean, least=min(LEAST_KIND_S / hop_s, longest))
        else:
            kinds = {"trials of other classes": (self._cued != NO_CLASS) & clean}
        self.kinds = list(kinds)
        self._parts = [np.array_split(np.flatnonzero(windows), PARTS) for windows in kinds.values()]
        self.seconds = hop_s * np.array([[len(part) for part in parts] for parts in self._parts])
        self._rest = np.any(list(kinds.values()), axis=0) & clean
        self.rest_s = float(self._rest.sum() * hop_s) if self.has_rest else 0.0

    def false_rates(self, counts: np.ndarray) -> dict[str, FalseRate]:
        """The false rate of each kind of rest, from counts in the shape of `seconds`."""
        totals = zip(self.kinds, counts.sum(axis=1).tolist(), self.seconds.sum(axis=1).tolist())
        return {kind: FalseRate(count, seconds) for kind, count, seconds in totals}

    def false_windows(self, label: int) -> np.ndarray:
        """The windows in which an intent of this class would be false, with the runs joined end to end."""
        return self._rest & (self._cued != label)

    def score(self, intents: Sequence[np.ndarray]) -> IntentResults:
        """`intents` has, for each run, each window's intent or NO_CLASS."""
        joined = np.concatenate(intents)
        false = (joined != NO_CLASS) & (joined != self._cued)
        false_counts = np.array([[np.count_nonzero(false[part]) for part in parts] for parts in self._parts])
        delays = []
        rest_trials_fired = []
        wrong = 0
        imagined = Counter[int]()
        hits = Counter[int]()
        for run, spans, fired in zip(self._runs, self._spans, intents):
            for trial, span in zip(run.trials, spans):
                given = fired[span].tolist()
                if trial.label == self._idle:
                    rest_trials_fired.append(given.count(NO_CLASS) < len(given))
                    continue
                imagined[trial.label] += 1
                if set(given) - {trial.label, NO_CLASS}:
                    wrong += 1
                if trial.label in given:
                    hits[trial.label] += 1
                    first_hit = span.start + given.index(trial.label)
                    delays.append((run.ends[first_hit] - trial.onset) / run.rate)
        imagery_trials = max(imagined.total(), 1)
        return IntentResults(
            false_counts=false_counts,
            false_rates=self.false_rates(false_counts),
            hit_rate=hits.total() / imagery_trials,
            rest_trial_rate=float(np.mean(rest_trials_fired)) if rest_trials_fired else None,
            latency_s=float(np.median(delays)) if delays else None,
            wrong_rate=wrong / imagery_trials,
            class_hit_rates={label: hits[label] / count for label, count in sorted(imagined.items())},
        )
