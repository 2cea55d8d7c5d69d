"""Which task of a menu is wanted, and whether the answers follow the questions at all.

Each question parts the tasks in two halves, and a coin decides which half means yes. So answers that ignore the
questions, whatever their bias or pattern, suit a task only by luck. A task must be far likelier than such answers.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from hashlib import blake2s
from typing import ClassVar, Self

import numpy as np

# Three ways to ignore the questions: at random, in a streak of yeses, and in a streak of noes. For each, its chance of
# a yes, its odds against all tasks together at the start, and its chance of becoming each of the three next.
YES_RATES = np.array([0.5, 1.0, 0.0])
IGNORING_ODDS = np.array([0.3, 0.02, 0.02])
NEXT_WAY = np.array([[0.99, 0.005, 0.005], [0.01, 0.89, 0.1], [0.01, 0.1, 0.89]])
WAYS = len(YES_RATES)
# They are the last rows of a posterior. In all the others, the user follows the questions.
IGNORING_ROWS = slice(-WAYS, None)
FOLLOWING_ROWS = slice(-WAYS)
# The chance, at each question, that a user who ignored them starts afresh.
STARTS_AFRESH = 0.0005
# Dropping the answers leaves at most this much of the suspicion that they have raised.
MOST_SUSPICION = 0.8
# The trouble begins when senseless answers are this probable, and lasts while they are the likelier.
TROUBLE_BEGINS = 0.95
TROUBLE_ENDS = 0.5
TROUBLE = "the answers do not fit the questions, so nothing is being chosen. The subject may need a break."
# Ties are settled by this margin, and not by the last bits of one processor's arithmetic.
DIGITS = 9


def half_of(tasks: np.ndarray) -> np.ndarray:
    """The tasks that hold as near to half of the tasks' probability as may be, starting from the likeliest."""
    shares = (tasks / tasks.sum()).tolist()
    likeliest_first = np.argsort(-np.log(tasks).round(DIGITS), kind="stable").tolist()
    half = np.zeros(len(tasks), bool)
    held = 0.0
    for task in likeliest_first:
        # A task brings the sum nearer to a half if no more than half of its share lies beyond that.
        if not held or round(held + shares[task] / 2, DIGITS) <= 0.5:
            half[task] = True
            held += shares[task]
    return half


@lru_cache(16)
def _prior(tasks: int, other_odds: tuple[float, ...]) -> np.ndarray:
    """One column, with each row's probability before any answer."""
    odds = np.concatenate([np.full(tasks, 1 / tasks), other_odds, IGNORING_ODDS])
    return odds[:, None] / odds.sum()


@dataclass(frozen=True)
class Choice:
    """The state of one selection among `count` tasks. Each answer gives a new one.

    posterior  It has a row for each task, for each of `other_odds`, and for each way to ignore the questions. Its
               columns are for whatever else is unknown.
    coin       A hash of the answers so far, so that a replay tosses the same.
    troubled   Whether the answers have lately made no sense.
    """

    other_odds: ClassVar[tuple[float, ...]] = ()
    count: int
    posterior: np.ndarray
    coin: bytes = b"\0"
    troubled: bool = False

    def _senseless(self) -> float:
        """The probability that the answers make no sense."""
        return float(self.posterior[IGNORING_ROWS].sum())

    def for_new_selection(self) -> Self:
        """Forget the rows, and keep what is known of the columns. Having followed the questions earns no trust."""
        posterior = _prior(self.count, self.other_odds) * self.posterior.sum(axis=0)
        return replace(self, posterior=posterior, troubled=False)

    def dropped(self) -> Self:
        """Forget the answers, but not that they made no sense, or each break would give them a new chance."""
        fresh = self.for_new_selection()
        usual = fresh.posterior[IGNORING_ROWS].sum()
        suspicion = np.clip(self.posterior[IGNORING_ROWS].sum(), usual, MOST_SUSPICION)
        posterior = fresh.posterior.copy()
        posterior[FOLLOWING_ROWS] *= (1 - suspicion) / (1 - usual)
        posterior[IGNORING_ROWS] *= suspicion / usual
        return replace(fresh, posterior=posterior)

    def tasks(self) -> np.ndarray:
        """The probability of each task."""
        return self.posterior[: self.count].sum(axis=1)

    def question(self) -> np.ndarray:
        """The tasks for which the answer is yes."""
        half = half_of(self.tasks())
        is_heads = self.coin[0] & 1
        return ~half if is_heads else half

    def weighed(self, question: np.ndarray, yes: np.ndarray | float, no: np.ndarray | float, noise: float) -> Self:
        """Bayes' rule, for an answer with these likelihoods. `noise` is a measured number that stirs the coin."""
        says_yes = np.zeros((len(self.posterior), 1))
        says_yes[: self.count, 0] = question
        says_yes[IGNORING_ROWS, 0] = YES_RATES
        weighed = self.posterior * (says_yes * yes + (1 - says_yes) * no) + 1e-30
        coin = blake2s(self.coin + f"{noise:.4f}".encode()).digest()
        return replace(self, posterior=weighed / weighed.sum(), coin=coin)

    def chosen(self, confidence: float, least_odds: float) -> int | None:
        """The task that has `confidence` if the questions are followed, and these odds against their being ignored."""
        tasks = self.tasks()
        ignoring = self.posterior[IGNORING_ROWS].sum()
        needed = max(confidence * (1 - ignoring), least_odds * ignoring)
        best = int(tasks.argmax())
        return best if tasks[best] >= needed else None

    def next_question(self) -> Self:
        """Allow for a user who comes to follow the questions, so that a confused spell does not bury the next wish."""
        ignoring = self.posterior[IGNORING_ROWS]
        still_ignoring = (1 - STARTS_AFRESH) * NEXT_WAY.T @ ignoring
        mixed = np.concatenate([self.posterior[FOLLOWING_ROWS], still_ignoring])
        mixed += STARTS_AFRESH * _prior(self.count, self.other_odds) * ignoring.sum(axis=0)
        troubled = self._senseless() > (TROUBLE_ENDS if self.troubled else TROUBLE_BEGINS)
        return replace(self, posterior=mixed, troubled=troubled)
