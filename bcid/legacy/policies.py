"""FROZEN. `ask` and `bayes_select` as they decided in older recordings. They serve replay alone."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bcid.policies.ask.policy import Ask
from bcid.policies.base import Command, Controller, Percept, Policy, Rounds, User

SHIFTS = np.linspace(-2.0, 2.0, 17)


def as_recorded(policy: Policy | None, version: int) -> Policy | None:
    """The policy under the rules that made a recording of this format."""
    if policy and version < 3 and policy.kind in ("ask", "bayes_select"):
        return _Earlier(settings=policy)
    if isinstance(policy, Ask) and version < 4:
        return _AskOfFormat3.model_validate(policy.model_dump() | {"read_s": 0})
    return policy


class _AskOfFormat3(Ask):
    """It gave no time to read the menu, and did not record that a selection started afresh."""

    def round_ended_by(self, controller: Controller) -> Mapping[str, Any] | None:
        ended = super().round_ended_by(controller)
        return ended and {key: value for key, value in ended.items() if key != "afresh"}


class _Earlier(Policy):
    """`ask` or `bayes_select`, as they were before recording format 3."""

    settings: Any

    def intents(self) -> Sequence[str]:
        return self.settings.intents()

    def commands(self) -> Sequence[str]:
        return self.settings.commands()

    def start(self, user: User) -> Controller:
        if self.settings.kind == "bayes_select":
            return _Voting(self.settings, user)
        assert user.rounds is not None
        return _Asking(self.settings, user.rounds)


class _Voting:
    """`bayes_select`: each intent is a vote for one of two groups of tasks."""

    def __init__(self, settings: Any, user: User) -> None:
        self._settings = settings
        self._tasks = settings.commands()
        self._voted_s = 0.0
        voters = [user.classes.index(name) for name in settings.intents()]
        counts = np.array(user.confusion, dtype=float)[np.ix_(voters, voters)] + 1
        first, second = np.clip(counts.diagonal() / counts.sum(axis=1), 0.55, 0.95)
        self._likelihood = np.array([[first, 1 - first], [1 - second, second]])
        self._uniform = np.full(len(self._tasks), 1 / len(self._tasks))
        self._posterior = self._uniform

    def step(self, percept: Percept) -> Command | None:
        if percept.time_s - self._voted_s > self._settings.forget_s:
            self._posterior = self._uniform
        if percept.intent not in self._settings.intents():
            return None
        self._voted_s = percept.time_s
        groups = np.zeros(len(self._tasks), dtype=int)
        mass = [0.0, 0.0]
        for task in np.argsort(-self._posterior, kind="stable"):
            groups[task] = 1 if mass[1] < mass[0] else 0  # It joins the lighter group.
            mass[groups[task]] += self._posterior[task]
        vote = self._settings.intents().index(percept.intent)
        weighted = self._posterior * self._likelihood[groups, vote]
        self._posterior = weighted / weighted.sum()
        if self._posterior.max() < self._settings.confidence:
            return None
        best = int(self._posterior.argmax())
        self._posterior = self._uniform
        return Command(self._tasks[best], task=True)

    def view(self) -> Mapping[str, Any]:
        return {}


def _means_yes(highlighted: np.ndarray) -> np.ndarray:
    """A column that says, for each task and for "nothing", whether a subject who wants it answers yes."""
    return np.append(highlighted, False)[:, None]


class _Asking:
    """`ask`: each round highlights some tasks, and the subject answers yes or no.

    `_posterior` is (tasks + 1, shifts), and its last row is "nothing".
    """

    def __init__(self, settings: Any, rounds: Rounds) -> None:
        self._settings = settings
        self._rounds = rounds
        self._names = settings.commands()
        self._scale = rounds.scales[settings.answer]
        rows = len(self._names) + 1
        weights = (1 + (SHIFTS / self._scale.drift) ** 2 / 3) ** -2
        self._usual = weights / weights.sum()
        self._reach = self._scale.distance / 2 + 2.5
        self._posterior = np.outer(np.full(rows, 1 / rows), self._usual)
        self._now_s = 0.0
        self._counted_s = 0.0
        self._log_odds: list[float] | None = []
        self._new_selection(None)

    def _new_selection(self, now: float | None) -> None:
        tasks = len(self._names)
        prior = [0.5 / tasks] * tasks + [0.5]
        self._posterior = np.outer(prior, self._posterior.sum(axis=0))
        self._shown_s: float | None = now
        self._cue_s: float | None = None

    def step(self, percept: Percept) -> Command | None:
        now = percept.time_s
        rounds = self._rounds
        pause_s = self._settings.pause_s
        missed = now - self._now_s > 1.5 * rounds.hop_s
        self._now_s = now
        if self._shown_s is None or now - self._counted_s > 60.0 + pause_s + rounds.end_s:
            self._counted_s = now
            self._new_selection(now)
        elif self._cue_s is None:
            if now - self._shown_s >= pause_s - 1e-6:
                self._cue_s = now
                self._log_odds = []
        else:
            over = now - self._cue_s >= rounds.steps * rounds.hop_s - 1e-6
            if missed or self._log_odds is None:
                self._log_odds = None
            elif over or now - self._cue_s >= rounds.first_s - 1e-6:
                support = percept.support[self._settings.answer]
                self._log_odds.append(float(np.log(support * (len(percept.support) - 1) / (1 - support))))
            if over:
                self._shown_s = now
                self._cue_s = None
                return self._weigh(sum(self._log_odds) / len(self._log_odds)) if self._log_odds else None
        return None

    def _likelihoods(self, z: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        """How likely an answer of `z` is at each shift, if yes was meant, and if no was."""
        off = np.subtract.outer(z, SHIFTS)
        half = self._scale.distance / 2
        least = math.exp(-3.0)
        yes = np.exp(-0.5 * (off - half) ** 2)
        no = np.exp(-0.5 * (off + half) ** 2)
        return np.maximum(yes, least * no), np.maximum(no, least * yes)

    def _question(self) -> np.ndarray:
        """Which tasks are highlighted: those that hold half of the belief, or the others if that tells more."""
        tasks = self._posterior[:-1].sum(axis=1)
        half = np.zeros(len(self._names), bool)
        mass = 0.0
        for task in np.argsort(-np.log(tasks).round(9), kind="stable").tolist():
            if not half.any() or round(mass + tasks[task] / 2, 9) <= 0.5:
                half[task] = True
                mass += tasks[task]
        levels = np.linspace(-1, 1, 15) * self._reach
        if_yes, if_no = self._likelihoods(levels)
        yes = self._posterior @ (if_yes / if_yes.sum(axis=0)).T
        no = self._posterior @ (if_no / if_no.sum(axis=0)).T

        def entropy_after(highlighted: np.ndarray) -> float:
            joint = np.where(_means_yes(highlighted), yes, no)
            return float(-np.sum(joint * np.log(joint / joint.sum(axis=0))))

        of_half = entropy_after(half)
        of_others = entropy_after(~half)
        return half if half.all() or round(of_half - of_others, 9) <= 0 else ~half

    def _weigh(self, evidence: float) -> Command | None:
        """Take in one round's answer, and give a task once it is sure enough."""
        z = min(max((evidence - self._scale.middle) / self._scale.spread, -self._reach), self._reach)
        self._counted_s = self._now_s
        highlighted = self._question()
        is_yes = z > self._posterior.sum(axis=0) @ SHIFTS
        weighed = self._posterior * np.where(_means_yes(highlighted), *self._likelihoods(z)) + 1e-30
        self._posterior = weighed / weighed.sum()
        tasks = self._posterior[:-1].sum(axis=1)
        best = int(tasks.argmax())
        if tasks[best] >= self._settings.confidence and highlighted[best] and is_yes:
            self._new_selection(None)
            return Command(self._names[best], task=True)
        # The shift may wander, and the subject may start or give up wanting a task.
        mixed = 0.99 * self._posterior + 0.01 * np.outer(self._posterior.sum(axis=1), self._usual)
        starting = 0.004 * mixed[-1]
        giving_up = 0.005 * mixed[:-1]
        mixed[:-1] += starting / len(giving_up) - giving_up
        mixed[-1] += giving_up.sum(axis=0) - starting
        self._posterior = mixed
        return None

    def view(self) -> Mapping[str, Any]:
        return {}
