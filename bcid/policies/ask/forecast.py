"""What a person will be able to do with `ask`: their held-out trials, as answers, through the real policy.

A few dozen trials differ from rest by chance too, and drawing them again and again would turn that difference into
skill. So the answers are first shifted until they differ only by what chance cannot explain.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import cycle, islice
from statistics import fmean
from typing import NamedTuple

import numpy as np

from bcid.policies.base import GIVE_UP_S, Percept, Policy, Selection, User, log_odds
from bcid.trials import NO_CLASS, ScoredRun, idle_index, in_pauses

# Attempts are drawn until there are this many, or until they add up to this long, so a weak user is quick to score.
SELECTIONS, TRYING_HOURS = 400, 12.0
IDLE_HOURS, RANDOM_ATTEMPTS = 8.0, 60
# Each end of the interval gets this share of those attempts.
INTERVAL_SHARE = 0.2
# Chance gives a difference of this many standard errors one time in twenty. The interval reaches Z_95 each way.
BY_CHANCE, Z_95 = 1.645, 1.96
# A run with fewer answers of either sort is pooled with the others.
LEAST_ANSWERS = 8
# The chance of a yes after a no, and after a yes.
Chances = tuple[float, float]
COIN = (0.5, 0.5)
# A simulated user. Given the policy's view at a cue, and the time, it gives the support in that round's windows.
Respondent = Callable[[dict, float], np.ndarray]


@dataclass(frozen=True)
class Answers:
    """What one model gave on runs that it had not seen. `rest` is all their time away from imagery, in order."""

    user: User
    yes: list[np.ndarray]
    no: list[np.ndarray]
    rest: np.ndarray


def _tasks(policy: Policy, user: User, respond: Respondent, seconds: float) -> Iterator[tuple[str, float]]:
    """Each task that runs within `seconds`, and when. A task takes no time."""
    assert user.rounds is not None
    controller, hop_s, classes = policy.start(user), user.rounds.hop_s, user.classes
    steps = user.rounds.steps
    tick = 0
    controller.step(Percept(0.0, None, None))
    while tick * hop_s < seconds:
        # The policy reads no window while it shows the menu or the highlights.
        tick += max(math.ceil(controller.view()["left_s"] / hop_s - 1e-4), 1)
        controller.step(Percept(tick * hop_s, None, None))
        if (view := dict(controller.view()))["phase"] != "imagine":
            continue
        rows = respond(view, tick * hop_s).tolist()
        for step in range(steps):  # The answer's last window is the round's last.
            tick += 1
            row = rows[max(len(rows) - steps + step, 0)]
            if row[0] == row[0]:
                percept = Percept(tick * hop_s, None, None)
                percept.support = dict(zip(classes, row))
                if command := controller.step(percept):
                    yield command.name, tick * hop_s
                    controller.step(Percept(tick * hop_s, None, None))
        while controller.view()["phase"] == "imagine":  # Its last windows were rejected; the next clean one ends it.
            tick += 2
            controller.step(Percept(tick * hop_s, None, None))


def _wanting(task: str | None, answers: Answers, rng: np.random.Generator) -> Respondent:
    def respond(view: dict, now_s: float) -> np.ndarray:
        highlighted = any(shown["highlighted"] and shown["name"] == task for shown in view["tasks"])
        drawn_from = answers.yes if highlighted else answers.no
        return drawn_from[rng.integers(len(drawn_from))]

    return respond


def _ignoring(answers: Answers, rng: np.random.Generator, yes_chances: Chances) -> Respondent:
    said_yes = False

    def respond(view: dict, now_s: float) -> np.ndarray:
        nonlocal said_yes
        said_yes = rng.random() < yes_chances[said_yes]
        drawn_from = answers.yes if said_yes else answers.no
        return drawn_from[rng.integers(len(drawn_from))]

    return respond


def _resting_in_order(answers: Answers, rng: np.random.Generator) -> Respondent:
    """Real rest drifts, so its rounds are not independent. The recording repeats, each time at another offset."""
    rounds, length = answers.user.rounds, len(answers.rest)
    assert rounds is not None
    steps = rounds.steps
    shifts = rng.integers(steps, size=1000).cumsum()

    def respond(view: dict, now_s: float) -> np.ndarray:
        at = round(now_s / rounds.hop_s)
        return answers.rest[(at + shifts[at // length % len(shifts)] + np.arange(steps)) % length]

    return respond


def _answers(user: User, runs: Sequence[ScoredRun], answer: str) -> Answers:
    idle, label = idle_index(user.classes), user.classes.index(answer)
    rounds = user.rounds
    assert rounds is not None
    rest = []
    for run in runs:
        active = [trial for trial in run.all_trials if idle == NO_CLASS or trial.label != idle]
        rest.append(run.accepted_support(in_pauses(run.ends, active, run.rate, run.window_samples)))
    yes = [found for run in runs for found in run.support_in_trials(label)]
    no = [found for run in runs for found in run.support_at_rest(idle, rounds.windows)]
    return Answers(user, yes, no, np.concatenate(rest))


def answers_by_run(held_out: Sequence[tuple[User, ScoredRun]], answer: str) -> list[Answers]:
    """Each attempt draws its answers from one run, as a session would, unless the runs are too short for that."""
    each = [_answers(user, [run], answer) for user, run in held_out if run.trials]
    if any(min(len(answers.yes), len(answers.no)) < LEAST_ANSWERS for answers in each):
        return [_answers(held_out[0][0], [run for _, run in held_out], answer)]
    return each


def run_by_luck(
    policy: Policy, each: Sequence[Answers], rng: np.random.Generator, yes_chances: Chances, attempts: int
) -> float:
    """The share of attempts that run a task, if a yes comes with these chances."""
    tried = islice(cycle(each), attempts)
    tasks = (_tasks(policy, own.user, _ignoring(own, rng, yes_chances), GIVE_UP_S) for own in tried)
    return sum(map(any, tasks)) / attempts


class _Separation(NamedTuple):
    """How far the mean log odds of a yes lie above those of a no, and the standard error of that."""

    difference: float
    error: float

    def beyond_chance(self) -> float:
        """It is 0 if chance could explain the difference, and next to the difference if that is large."""
        return math.sqrt(max(max(self.difference, 0.0) ** 2 - (BY_CHANCE * self.error) ** 2, 0.0))


def _mean_log_odds(trials: Sequence[np.ndarray], label: int) -> np.ndarray:
    means = np.array([log_odds(support[:, label], support.shape[1]).mean() for support in trials])
    return means[np.isfinite(means)]


def _separation(each: Sequence[Answers], label: int) -> _Separation | None:
    """The mean over the runs. It is None if one of them has too few clean answers."""
    pairs = [(_mean_log_odds(own.yes, label), _mean_log_odds(own.no, label)) for own in each]
    if any(min(len(yes), len(no)) < 2 for yes, no in pairs):
        return None
    variances = [yes.var(ddof=1) / len(yes) + no.var(ddof=1) / len(no) for yes, no in pairs]
    return _Separation(fmean(yes.mean() - no.mean() for yes, no in pairs), math.sqrt(sum(variances)) / len(pairs))


def _separated_by(answers: Answers, label: int, difference: float) -> Answers:
    """The same answers, with each yes shifted so that this is how far the two sorts lie apart."""
    present = _mean_log_odds(answers.yes, label).mean() - _mean_log_odds(answers.no, label).mean()
    shifted = []
    for support in answers.yes:
        odds = np.exp(difference - present) * support[:, label] / (1 - support[:, label])
        shifted.append(support.copy())
        shifted[-1][:, label] = np.clip(odds / (1 + odds), 1e-9, 1 - 1e-9)
    return replace(answers, yes=shifted)


class _Attempt(NamedTuple):
    is_intended: bool
    is_wrong: bool
    seconds: float


def _attempts(policy: Policy, each: Sequence[Answers], rng: np.random.Generator, share: float = 1.0) -> list[_Attempt]:
    """Each task is wanted in turn, with the answers of each run. `share` is of the usual effort."""
    names = policy.commands()
    attempts = []
    for number, answers in enumerate(islice(cycle(each), round(share * SELECTIONS))):
        wanted = names[number // len(each) % len(names)]
        tasks = _tasks(policy, answers.user, _wanting(wanted, answers, rng), GIVE_UP_S)
        ran, seconds = next(tasks, (None, GIVE_UP_S))
        attempts.append(_Attempt(ran == wanted, ran not in (wanted, None), seconds))
        has_had_every_run = len(attempts) % len(each) == 0
        if has_had_every_run and sum(attempt.seconds for attempt in attempts) > 3600 * share * TRYING_HOURS:
            break
    return attempts


def _idle_per_hour(policy: Policy, each: Sequence[Answers], rng: np.random.Generator) -> float:
    """The worse of two: with rounds drawn from the trials of rest, and with rest in its order."""
    tasks = np.zeros(2)
    for answers in each:
        for way, respond in enumerate((_wanting(None, answers, rng), _resting_in_order(answers, rng))):
            tasks[way] += sum(1 for _ in _tasks(policy, answers.user, respond, 3600 * IDLE_HOURS / len(each)))
    return float(tasks.max() / IDLE_HOURS)


def simulate(policy: Policy, answer: str, held_out: Sequence[tuple[User, ScoredRun]], seed: int) -> Selection | None:
    each = answers_by_run(held_out, answer)
    label = each[0].user.classes.index(answer)
    separation = _separation(each, label)
    if separation is None or not all(len(answers.rest) for answers in each):
        return None
    rng = np.random.default_rng(seed)

    def attempts_at(difference: float, share: float) -> list[_Attempt]:
        return _attempts(policy, [_separated_by(own, label, max(difference, 0.0)) for own in each], rng, share)

    attempts = attempts_at(separation.beyond_chance(), 1.0)
    intended = fmean(attempt.is_intended for attempt in attempts)
    ends = (separation.difference + sign * Z_95 * separation.error for sign in (-1, 1))
    low, high = (fmean(attempt.is_intended for attempt in attempts_at(end, INTERVAL_SHARE)) for end in ends)
    return Selection(
        intended=intended,
        wrong=fmean(attempt.is_wrong for attempt in attempts),
        seconds=round(float(np.median([attempt.seconds for attempt in attempts])), 1),
        idle_per_hour=_idle_per_hour(policy, each, rng),
        random_answers=run_by_luck(policy, each, rng, COIN, RANDOM_ATTEMPTS),
        intended_interval=(min(low, intended), max(high, intended)),
    )
