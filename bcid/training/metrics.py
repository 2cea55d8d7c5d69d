"""Scores held-out windows against their trials. Training and evaluation share every definition here."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bcid.trials import NO_CLASS, ScoredRun, Trial

LEAST_REST_S = 5.0
# A kind of rest that is shorter than this says too little of its own false rate.
LEAST_KIND_S = 15.0
PARTS = 4
Z_95 = 1.959964


def each_trial(runs: Sequence[ScoredRun]) -> Iterator[tuple[ScoredRun, Trial]]:
    return ((run, trial) for run in runs for trial in run.trials)


def trial_results(runs: Sequence[ScoredRun], classes: int) -> tuple[np.ndarray, np.ndarray]:
    """1 for each right trial and 0 for each wrong one, and the confusion. No accepted window counts as a guess."""
    right, confusion = [], np.zeros((classes, classes), dtype=int)
    for run, trial in each_trial(runs):
        probabilities = run.accepted(run.inside(trial))
        if len(probabilities):
            answer = np.log(probabilities).mean(axis=0).argmax()
            confusion[trial.label, answer] += 1
        right.append(float(answer == trial.label) if len(probabilities) else 1 / classes)
    return np.array(right), confusion


def balanced_accuracy(runs: Sequence[ScoredRun], right: np.ndarray) -> float:
    """The mean of each class's share of right trials. `right` is from `trial_results`."""
    labels = np.array([trial.label for _, trial in each_trial(runs)])
    return float(np.mean([right[labels == label].mean() for label in np.unique(labels)]))


def wilson_interval(share: float, n: int) -> tuple[float, float]:
    centre, width = share + Z_95**2 / (2 * n), Z_95 * np.sqrt(share * (1 - share) / n + Z_95**2 / (4 * n * n))
    return max(0.0, float((centre - width) / (1 + Z_95**2 / n))), min(1.0, float((centre + width) / (1 + Z_95**2 / n)))


def window_accuracy(runs: Sequence[ScoredRun]) -> tuple[float, tuple[float, float]] | None:
    """With an interval over trials, because the windows of one trial are not independent."""
    shares = [
        np.mean(probabilities.argmax(axis=1) == trial.label)
        for run, trial in each_trial(runs)
        if len(probabilities := run.accepted(run.inside(trial)))
    ]
    if len(shares) < 2:
        return None
    mean, width = float(np.mean(shares)), Z_95 * float(np.std(shares, ddof=1) / np.sqrt(len(shares)))
    return mean, (max(0.0, mean - width), min(1.0, mean + width))


def chance_bound(runs: Sequence[ScoredRun]) -> float:
    """The least accuracy that always naming the commonest class would reach less than 5% of the time."""
    from scipy.stats import binom

    counts = np.bincount([trial.label for _, trial in each_trial(runs)])
    return float((binom.ppf(0.95, counts.sum(), counts.max() / counts.sum()) + 1) / counts.sum())


def error_over_time(runs: Sequence[ScoredRun], last_s: float, step_s: float = 0.25) -> list[tuple[float, float]]:
    """(seconds after the marker, error of the latest window then)."""
    curve = []
    for time_s in np.arange(0, last_s + step_s / 2, step_s):
        wrong = []
        for run, trial in each_trial(runs):
            latest = run.between(0, trial.onset + time_s * run.rate).stop
            wrong += list(run.accepted(slice(max(latest - 1, 0), latest)).argmax(axis=1) != trial.label)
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
    each = [run.rest_by_kind(idle) for run in runs]
    return {
        kind: np.concatenate([kinds.get(kind, np.zeros(len(run.ends), bool)) for run, kinds in zip(runs, each)])
        for kind in dict.fromkeys(kind for kinds in each for kind in kinds)
    }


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
    """`false_counts` is (kinds of rest, PARTS). `wrong_rate` is the share of imagery trials with another's intent."""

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
        self._runs, self._idle = runs, idle
        self._spans = [[run.response_windows(trial) for trial in run.trials] for run in runs]
        self._cued = [np.full(len(run.ends), NO_CLASS) for run in runs]
        for run, spans, cued in zip(runs, self._spans, self._cued):
            for trial, span in zip(run.trials, spans):
                cued[span] = trial.label
        clean = np.concatenate([~np.isnan(run.probabilities[:, 0]) for run in runs])
        kinds = _rest_by_kind(runs, idle)
        longest = max((rest & clean).sum() for rest in kinds.values())
        self.has_rest, least = bool(longest * hop_s >= LEAST_REST_S), min(LEAST_KIND_S / hop_s, longest)
        if self.has_rest:  # Rejected windows count as time only in a kind that has too few others, such as talking.
            kinds = {kind: rest for kind, rest in kinds.items() if rest.sum() >= least}
            kinds = {kind: rest & (clean | ((rest & clean).sum() < least)) for kind, rest in kinds.items()}
        else:
            kinds = {"trials of other classes": (np.concatenate(self._cued) != NO_CLASS) & clean}
        self.kinds = list(kinds)
        self._parts = [np.array_split(np.flatnonzero(windows), PARTS) for windows in kinds.values()]
        self.seconds = hop_s * np.array([[len(part) for part in parts] for parts in self._parts])
        self._rest = np.any(list(kinds.values()), axis=0) & clean
        self.rest_s = float(self._rest.sum() * hop_s) if self.has_rest else 0.0

    def false_rates(self, counts: np.ndarray) -> dict[str, FalseRate]:
        """From counts in the shape of `seconds`."""
        totals = zip(self.kinds, counts.sum(axis=1).tolist(), self.seconds.sum(axis=1).tolist())
        return {kind: FalseRate(count, seconds) for kind, count, seconds in totals}

    def false_windows(self, label: int) -> np.ndarray:
        """The windows in which an intent of this class would be false, with the runs joined end to end."""
        return self._rest & (np.concatenate(self._cued) != label)

    def score(self, intents: Sequence[np.ndarray]) -> IntentResults:
        false = np.concatenate([(fired != NO_CLASS) & (fired != cued) for fired, cued in zip(intents, self._cued)])
        false_counts = np.array([[np.count_nonzero(false[part]) for part in parts] for parts in self._parts])
        delays, rest_trials_fired, wrong = [], [], 0
        imagined, hits = Counter[int](), Counter[int]()
        for run, spans, fired in zip(self._runs, self._spans, intents):
            for trial, span in zip(run.trials, spans):
                given = fired[span].tolist()
                if trial.label == self._idle:
                    rest_trials_fired.append(given.count(NO_CLASS) < len(given))
                    continue
                imagined[trial.label] += 1
                hits[trial.label] += trial.label in given
                wrong += bool(set(given) - {trial.label, NO_CLASS})
                if trial.label in given:
                    delays.append((run.ends[span.start + given.index(trial.label)] - trial.onset) / run.rate)
        return IntentResults(
            false_counts,
            self.false_rates(false_counts),
            len(delays) / max(imagined.total(), 1),
            float(np.mean(rest_trials_fired)) if rest_trials_fired else None,
            float(np.median(delays)) if delays else None,
            wrong / max(imagined.total(), 1),
            {label: hits[label] / count for label, count in sorted(imagined.items())},
        )
