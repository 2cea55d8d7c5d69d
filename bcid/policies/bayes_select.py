"""Bayesian selection: each intent votes for one of two groups, until one task is probable enough."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from pydantic import Field

from bcid.policies.base import Command, Percept, User
from bcid.policies.choice import TROUBLE, Choice
from bcid.policies.menu import MenuPolicy
from bcid.policies.views import Afresh, ViewKind
from bcid.settings import Name

# Votes from a few dozen trials are never taken as certain.
MOST_ACCURACY = 0.95
# A task runs only at these odds against votes that ignore the groups. Rest casts such votes too, hour after hour.
LEAST_ODDS = 99.0
# Luck lies this many standard deviations above its mean one time in twenty.
BEYOND_LUCK = 1.64


class BayesSelect(MenuPolicy):
    first: Name
    second: Name
    confidence: float = Field(0.98, gt=0.5, lt=1)
    forget_s: float = Field(30.0, gt=0)

    def intents(self) -> Sequence[str]:
        return (self.first, self.second)

    def actions(self) -> Mapping[str, str]:
        return {self.first: "vote for the first group", self.second: "vote for the second group"}

    def model_warning(self, user: User) -> str | None:
        if _shows_skill(self._confusion(user)):
            return None
        return (
            f"`bayes_select` will select nothing, because the model has not shown that it tells {self.first} from "
            f"{self.second} better than chance. Record more trials with `bcid calibrate`, and train again."
        )

    def class_for(self, target: str, view: Mapping[str, Any]) -> str | None:
        first_group = view["groups"][0]["tasks"]
        return self.first if any(task["name"] == target for task in first_group) else self.second

    def start(self, user: User) -> "_Voting":
        return _Voting(self, self._confusion(user), self.model_warning(user))

    def _confusion(self, user: User) -> np.ndarray:
        """The user's confusion matrix, for the two classes that vote."""
        voters = [user.classes.index(name) for name in self.intents()]
        return np.array(user.confusion, dtype=float)[np.ix_(voters, voters)]


def _shows_skill(confusion: np.ndarray) -> bool:
    """Whether more trials were right than luck gives to a model that always names the commoner class."""
    cued = confusion.sum(axis=1)
    if not cued.all():
        return False
    extra_right = confusion.trace() - 0.5 - cued.max()  # The half is the correction for continuity.
    luck_deviation = math.sqrt(cued.prod() / cued.sum())
    return extra_right >= BEYOND_LUCK * luck_deviation


class _Voting:
    """The running policy. To its `Choice`, a vote for the first group is a yes."""

    def __init__(self, settings: BayesSelect, confusion: np.ndarray, no_skill: str | None) -> None:
        self._settings = settings
        self._tasks = settings.commands()
        self._no_skill = no_skill
        accuracies = (confusion.diagonal() + 1) / (confusion.sum(axis=1) + 2)
        first, second = np.minimum(accuracies, MOST_ACCURACY)
        # For each vote, its chance from a user whose task is in the first group, and in the second.
        self._likelihoods = {settings.first: (first, 1 - second), settings.second: (1 - first, second)}
        self._choice = Choice(len(self._tasks), np.ones((1, 1))).for_new_selection()
        self._voted_s: float | None = None

    def step(self, percept: Percept) -> Command | None:
        now_s = percept.time_s
        on_show = self._choice
        if self._voted_s is not None and now_s - self._voted_s > self._settings.forget_s:
            self._choice = on_show.dropped()  # False intents must not add up to a task.
            self._voted_s = None
        if percept.intent not in self._likelihoods or self._no_skill:
            return None

        # The vote is for the groups that were on show, even if they have just been forgotten.
        if_in_first, if_in_second = self._likelihoods[percept.intent]
        choice = self._choice.weighed(on_show.question(), if_in_first, if_in_second, noise=now_s)
        self._voted_s = now_s
        best = choice.chosen(self._settings.confidence, LEAST_ODDS)
        if best is None:
            self._choice = choice.next_question()
            return None
        self._choice = choice.for_new_selection()
        return Command(self._tasks[best], task=True)

    def view(self) -> Mapping[str, Any]:
        tasks = self._choice.tasks()
        first_group: list[dict[str, Any]] = []
        second_group: list[dict[str, Any]] = []
        for name, probability, is_in_first in zip(self._tasks, tasks.tolist(), self._choice.question()):
            group = first_group if is_in_first else second_group
            group.append({"name": name, "probability": probability})
        return {
            "kind": ViewKind.GROUPS,
            "state": f"{self._tasks[int(tasks.argmax())]}: {tasks.max():.0%}",
            "groups": [
                {"vote": self._settings.first, "tasks": first_group},
                {"vote": self._settings.second, "tasks": second_group},
            ],
            "afresh": Afresh.START if self._voted_s is None else None,
            "trouble": self._no_skill or (TROUBLE if self._choice.troubled else None),
        }
