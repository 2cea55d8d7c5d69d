"""The idle class, cued trials, and what a model said about a run of them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

IDLE_CLASS = "rest"
# In place of a class's index: no class, or no intent.
NO_CLASS = -1
# Times come from sample counts, so they are compared with this much slack for rounding.
INSTANT_S = 1e-6
# An intent belongs to a trial until this long after its imagery period.
GRACE_S = 0.5
# The rhythms take this long to recover after an imagery period. Only later windows count as rest.
RECOVERY_S = 1.0
# The marker `bcid-rest/NAME` starts another kind of rest, such as `bcid-rest/counting`. It lasts until the next marker
# with this prefix, which is normally END_OF_REST.
REST_MARKER = "bcid-rest/"
END_OF_REST = REST_MARKER + "end"
# A class's own picture should be gone this long before its trial is scored.
LEAST_GAP_S = 0.5
# A trial that does not count is marked bad, for other programs. bcid reads its cue with a prefix, as no class's.
VOID_MARKER = "BAD_void_trial"
VOID_PREFIX = "void/"
# A trial is void if this much signal is missing from it at once.
OUTAGE_S = 0.3
# The kinds of rest that need no marker. Rest is uncued outside every trial, from this long after an imagery period.
CUED_REST, PAUSES, UNCUED_REST = "cued rest", "pauses", "uncued rest"
UNCUED_AFTER_S = 3.5


def round_cross_s(pause_s: float) -> float:
    """The end of the pause between two rounds, in which a cross has replaced the highlights or the instruction."""
    return min(LEAST_GAP_S, pause_s / 4)


def idle_index(classes: Sequence[str]) -> int:
    """The index of the idle class, or NO_CLASS if there is none."""
    return list(classes).index(IDLE_CLASS) if IDLE_CLASS in classes else NO_CLASS


@dataclass(frozen=True)
class Trial:
    """One cued trial of the class `label`. `onset` is its marker's sample, and its imagery is `start` up to `end`."""

    label: int
    onset: int
    start: int
    end: int


@dataclass(frozen=True)
class Spell:
    """One kind of rest, from the sample `start` up to `end`."""

    kind: str
    start: int
    end: int

    def part(self, number: int, parts: int) -> tuple[int, int]:
        """The start and end of one of its equal parts, counted from 0."""
        length = self.end - self.start
        return self.start + length * number // parts, self.start + length * (number + 1) // parts


def _touched_by(trial: Trial, last: float, ends: np.ndarray) -> slice:
    """The windows that end after a trial has begun, and no later than the sample `last`."""
    first = min(trial.onset, trial.start)
    start, stop = np.searchsorted(ends, (first, last), "right")
    return slice(start, stop)


def uncued(ends: np.ndarray, trials: Sequence[Trial], rate: float, idle: int) -> np.ndarray:
    """Which of the windows that end at these ordered samples are uncued rest."""
    free = np.ones(len(ends), bool)
    for trial in trials:
        after_s = GRACE_S if trial.label == idle else UNCUED_AFTER_S
        free[_touched_by(trial, trial.end + after_s * rate, ends)] = False
    return free


def in_pauses(ends: np.ndarray, trials: Sequence[Trial], rate: float, window_samples: int) -> np.ndarray:
    """Which of the windows that end at these ordered samples lie in the pauses between trials."""
    pause = np.ones(len(ends), bool)
    for trial in trials:
        recovered = trial.end + RECOVERY_S * rate
        pause[_touched_by(trial, recovered + window_samples, ends)] = False
    return pause


def stretches(mask: np.ndarray) -> list[slice]:
    """Each unbroken stretch of True."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return [slice(int(start), int(stop)) for start, stop in zip(edges[::2], edges[1::2])]


@dataclass(frozen=True)
class ScoredRun:
    """A model's output on one run. `probabilities` is (windows, classes), with NaN for a rejected window.

    `ends` has each window's last sample. If the model learnt rest from the pauses, `against_rest` has the shape of
    `probabilities`, and intents are made from it. `spells` are its other kinds of rest. `unscored` are the trials that
    are neither rest nor a class: those of a task that the config does not name, and void ones.
    """

    rate: float
    window_samples: int
    ends: np.ndarray
    probabilities: np.ndarray
    trials: Sequence[Trial]
    against_rest: np.ndarray | None = None
    spells: Sequence[Spell] = ()
    unscored: Sequence[Trial] = ()

    @property
    def all_trials(self) -> list[Trial]:
        return [*self.trials, *self.unscored]

    @property
    def support(self) -> np.ndarray:
        """What intents are made from, as in `Decision.support`."""
        return self.probabilities if self.against_rest is None else self.against_rest

    def between(self, first: float, last: float) -> slice:
        """The windows that end from sample `first` to sample `last`."""
        return slice(int(np.searchsorted(self.ends, first)), int(np.searchsorted(self.ends, last, "right")))

    def inside(self, trial: Trial) -> slice:
        """The windows that lie wholly in the trial's period or, if the hop skips it, the nearest one."""
        found = self.between(trial.start + self.window_samples, trial.end)
        return slice(found.start, max(found.stop, found.start + 1))

    def accepted(self, windows: slice) -> np.ndarray:
        """The probabilities of those of these windows that the gate accepted."""
        probabilities = self.probabilities[windows]
        return probabilities[~np.isnan(probabilities[:, 0])]

    def accepted_support(self, windows: np.ndarray) -> np.ndarray:
        support = self.support[windows]
        return support[~np.isnan(support[:, 0])]

    def response_windows(self, trial: Trial) -> slice:
        """The windows in which an intent counts as a response to this trial's cue."""
        return self.between(trial.start + 1, trial.end + GRACE_S * self.rate)

    def resting(self, idle: int) -> np.ndarray:
        """Which windows are rest: those of the idle class, or else those of the pauses between trials."""
        if idle == NO_CLASS or not self.trials:
            return in_pauses(self.ends, self.all_trials, self.rate, self.window_samples)
        rest = np.zeros(len(self.ends), bool)
        for trial in self.trials:
            rest[self.response_windows(trial)] |= trial.label == idle
        return rest

    def rest_by_kind(self, idle: int) -> dict[str, np.ndarray]:
        """Which windows are each kind of rest. Uncued rest is also part of the pauses."""
        kinds = {}
        if self.trials:
            kinds[PAUSES if idle == NO_CLASS else CUED_REST] = self.resting(idle)
        kinds[UNCUED_REST] = uncued(self.ends, self.all_trials, self.rate, idle)
        outside_unscored = uncued(self.ends, self.unscored, self.rate, idle)
        for spell in self.spells:
            rows = self.between(spell.start + 1, spell.end)
            for windows in kinds.values():
                windows[rows] = False
            own_windows = kinds.setdefault(spell.kind, np.zeros(len(self.ends), bool))
            own_windows[rows] = outside_unscored[rows]
        return kinds

    def support_in_trials(self, label: int) -> list[np.ndarray]:
        """The support in each trial of a class, as (windows, classes). It may hold NaN."""
        found = (self.support[self.inside(trial)] for trial in self.trials if trial.label == label)
        return [support for support in found if len(support)]

    def support_at_rest(self, idle: int, windows: int) -> list[np.ndarray]:
        """The support in each trial of rest or, with no such class, in each piece of `windows` that fits a pause."""
        if idle != NO_CLASS and self.trials:
            return self.support_in_trials(idle)
        return [
            self.support[end - windows : end]
            for pause in stretches(self.resting(idle))
            for end in range(pause.stop, pause.start + windows - 1, -windows)
        ]
