"""What `ask` believes that the user wants.

A round's evidence z, in standard deviations from the middle, is Gaussian around s + d/2 if the wanted task was
highlighted, and around s - d/2 if not. "Nothing" is never highlighted, so rest speaks for it. d is known from
training. s is this session's shift of the person's whole level: it is not known, and would otherwise read as a
string of yeses. So the posterior is over the wanted task and the shift together.
"""

import math
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Self

import numpy as np

from bcid.policies.base import AnswerScale
from bcid.policies.choice import IGNORING_ODDS, IGNORING_ROWS, WAYS, Choice

# No round is trusted beyond 20 to 1, or taken to lie further outside the two means than this many deviations.
MOST_LOG_ODDS = 3.0
MOST_SURPRISE = 2.5
# The values that the shift may take, in standard deviations.
SHIFTS = np.linspace(-2.0, 2.0, 17)
# The chances, in each round, that the shift starts afresh, that a resting user comes to want something, and that
# a user gives up.
SHIFT_CHANGES = 0.01
STARTS_WANTING = 0.004
GIVES_UP = 0.005
# A task runs only at these odds against answers that ignore the highlights. Under 1 in 20 such attempts reach them.
LEAST_ODDS = 65.0
# A task is nearly chosen with this many times the doubt that is allowed, and this share of those odds.
NEAR_DOUBT = 5.0
NEAR_ODDS = 2 / 3


@lru_cache(16)
def _usual_shifts(scale: AnswerScale) -> np.ndarray:
    """The prior probability of each of `SHIFTS`.

    It is Student's t with three degrees of freedom, since a person who was steady in training may not be today.
    """
    weights = (1 + (SHIFTS / scale.drift) ** 2 / 3) ** -2
    return weights / weights.sum()


@dataclass(frozen=True)
class Belief(Choice):
    """The joint probability of what the user wants (the rows) and of their shift (the columns).

    The row after the tasks is "nothing", which at first is as likely as all tasks together.
    """

    other_odds = (1.0,)
    scale: AnswerScale = field(kw_only=True)

    @classmethod
    def initial(cls, tasks: int, scale: AnswerScale) -> Self:
        """The belief before any round, for a menu of this many tasks."""
        one_row = _usual_shifts(scale)[None]
        return cls(tasks, one_row, scale=scale).for_new_selection()

    def _senseless(self) -> float:
        """The probability of random answers, or of a streak of yeses. A streak of noes is only what rest looks like."""
        return float(self.posterior[-WAYS:-1].sum())

    def _likelihoods(self, z: float) -> tuple[np.ndarray, np.ndarray]:
        """The likelihoods of a yes and of a no at each shift, up to a common factor."""
        unshifted = z - SHIFTS
        half_distance = self.scale.distance / 2
        yes = np.exp(-0.5 * (unshifted - half_distance) ** 2)
        no = np.exp(-0.5 * (unshifted + half_distance) ** 2)
        least_ratio = math.exp(-MOST_LOG_ODDS)
        return np.maximum(yes, least_ratio * no), np.maximum(no, least_ratio * yes)

    def _standardised(self, evidence: float) -> float:
        """A round's mean log odds as z, clipped so that an outlier counts for no more than a clear answer."""
        z = (evidence - self.scale.middle) / self.scale.spread
        reach = self.scale.distance / 2 + MOST_SURPRISE
        return min(max(z, -reach), reach)

    def is_yes(self, evidence: float) -> bool:
        """Whether these mean log odds lie nearer to this session's yes than to its no."""
        expected_shift = self.posterior.sum(axis=0) @ SHIFTS
        return bool(self._standardised(evidence) > expected_shift)

    def after(self, highlighted: np.ndarray, evidence: float) -> Self:
        """Bayes' rule, for a round with these tasks highlighted and these mean log odds."""
        yes, no = self._likelihoods(self._standardised(evidence))
        return self.weighed(highlighted, yes, no, noise=evidence)

    def highlights(self, confidence: float) -> np.ndarray:
        """Whether each task is highlighted in the next round.

        A task runs only after a yes, so one that is nearly chosen is highlighted, whatever the coin says.
        """
        tossed = self.question()
        near_confidence = 1 - NEAR_DOUBT * (1 - confidence)
        nearly_chosen = self.chosen(near_confidence, NEAR_ODDS * LEAST_ODDS)
        if nearly_chosen is None or tossed[nearly_chosen]:
            return tossed
        return ~tossed

    def next_question(self) -> Self:
        """Allow for a change of mind or of level, so that an hour of rest does not slow the next selection."""
        belief = super().next_question()
        with_fresh_shift = belief.posterior.sum(axis=1, keepdims=True) * _usual_shifts(self.scale)
        mixed = (1 - SHIFT_CHANGES) * belief.posterior + SHIFT_CHANGES * with_fresh_shift

        task_rows = slice(self.count)
        nothing_row = self.count
        starting = STARTS_WANTING * mixed[nothing_row]
        giving_up = GIVES_UP * mixed[task_rows]
        mixed[task_rows] += starting / self.count - giving_up
        mixed[nothing_row] += giving_up.sum(axis=0) - starting * (1 + IGNORING_ODDS.sum())
        mixed[IGNORING_ROWS] += IGNORING_ODDS[:, None] * starting  # Whoever stops resting may as well answer at random.
        return replace(belief, posterior=mixed)
