"""What a person will be able to do with `ask`: their held-out trials, as answers, through the real policy.

A few dozen trials differ from rest by chance too, and drawing them again and again would turn that difference into
skill. So the answers are first shifted until they differ only by what chance cannot explain.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import cycle, islice
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np

from bcid.policies.base import GIVE_UP_S, Percept, Policy, Selection, User, log_odds
from bcid.trials import NO_CLASS, ScoredRun, idle_index, in_pauses

# Attempts are drawn until there are this many, or until they add up to this long, so a weak user is quick to score.
SELECTIONS = 400
TRYING_HOURS = 12.0
# Each end of the interval gets this share of those attempts.
INTERVAL_SHARE = 0.2
# How long a user rests, and how many attempts a coin gets, to see what runs by accident.
IDLE_HOURS = 8.0
RANDOM_ATTEMPTS = 60
# Chance gives a difference of this many standard errors one time in twenty. The interval reaches Z_95 each way.
BY_CHANCE = 1.645
Z_95 = 1.96
# A run with fewer answers of either sort is pooled with the others.
LEAST_ANSWERS = 8
# The chance of a yes after a no, and after a yes.
Chances = tuple[float, float]
COIN = (0.5, 0.5)
# A simulated user. Given the policy's view at a cue, and the time, it gives the support in that round's windows.
Respondent = Callable[[Mapping[str, Any], float], np.ndarray]


@dataclass(frozen=True)
class Answers:
    """What one model gave on runs that it had not seen. Each array is support, (windows, classes).

    yes   One for each trial of imagery.
    no    One for each stretch of rest that is as long as a round.
    rest  All the time away from imagery, in order.
    """

    user: User
    yes: list[np.ndarray]
    no: list[np.ndarray]
    rest: np.ndarray


class _TaskRun(NamedTuple):
    name: str
    time_s: float


def _tasks_run(policy: Policy, user: User, respond: Respondent, seconds: float) -> Iterator[_TaskRun]:
    """Let a simulated user work the policy for `seconds`, and yield each task that runs. A task takes no time."""
    assert user.rounds is not None
    hop_s = user.rounds.hop_s
    steps = user.rounds.steps
    controller = policy.start(user)

    def percept_at(hop: int) -> Percept:
        return Percept(hop * hop_s, None, None)

    hop = 0
    controller.step(percept_at(hop))
    while hop * hop_s < seconds:
        # The policy reads no window while it shows the menu or the highlights, so skip to the end of that phase.
        hops_left = math.ceil(controller.view()["left_s"] / hop_s - 1e-4)
        hop += max(hops_left, 1)
        controller.step(percept_at(hop))
        view = controller.view()
        if view["phase"] != "imagine":
            continue

        windows = respond(view, hop * hop_s).tolist()
        first_window = len(windows) - steps  # The answer's last window is the round's last.
        for step in range(steps):
            hop += 1
            support = windows[max(first_window + step, 0)]
            if math.isnan(support[0]):  # The window was rejected.
                continue
            percept = percept_at(hop)
            percept.support = dict(zip(user.classes, support))
            if command := controller.step(percept):
                yield _TaskRun(command.name, hop * hop_s)
                controller.step(percept_at(hop))
        while controller.view()["phase"] == "imagine":  # Its last windows were rejected; the next clean one ends it.
            hop += 2
            controller.step(percept_at(hop))


def _draw(answers: Answers, says_yes: bool, rng: np.random.Generator) -> np.ndarray:
    drawn_from = answers.yes if says_yes else answers.no
    return drawn_from[rng.integers(len(drawn_from))]


def _wanting(task: str | None, answers: Answers, rng: np.random.Generator) -> Respondent:
    """A user who says yes whenever this task is highlighted. With None, they always say no."""

    def respond(view: Mapping[str, Any], now_s: float) -> np.ndarray:
        is_highlighted = any(shown["highlighted"] and shown["name"] == task for shown in view["tasks"])
        return _draw(answers, is_highlighted, rng)

    return respond


def _ignoring(answers: Answers, rng: np.random.Generator, yes_chances: Chances) -> Respondent:
    """A user who says yes by chance, without a look at the highlights."""
    after_no, after_yes = yes_chances
    said_yes = False

    def respond(view: Mapping[str, Any], now_s: float) -> np.ndarray:
        nonlocal said_yes
        chance = after_yes if said_yes else after_no
        said_yes = rng.random() < chance
        return _draw(answers, said_yes, rng)

    return respond


def _resting_in_order(answers: Answers, rng: np.random.Generator) -> Respondent:
    """A user who rests as they did in the recording, which repeats, each time at another offset.

    Real rest drifts, so its rounds are not independent.
    """
    rounds = answers.user.rounds
    assert rounds is not None
    length = len(answers.rest)
    offsets = rng.integers(rounds.steps, size=1000).cumsum()

    def respond(view: Mapping[str, Any], now_s: float) -> np.ndarray:
        hop = round(now_s / rounds.hop_s)
        repetition = hop // length
        first_window = hop + offsets[repetition % len(offsets)]
        return answers.rest[(first_window + np.arange(rounds.steps)) % length]

    return respond


def _answers(user: User, runs: Sequence[ScoredRun], answer: str) -> Answers:
    """The answers of these runs together. `answer` is the class that says yes."""
    assert user.rounds is not None
    idle = idle_index(user.classes)
    label = user.classes.index(answer)
    yes: list[np.ndarray] = []
    no: list[np.ndarray] = []
    rest = []
    for run in runs:
        yes += run.support_in_trials(label)
        no += run.support_at_rest(idle, user.rounds.windows)
        active = [trial for trial in run.all_trials if idle == NO_CLASS or trial.label != idle]
        pauses = in_pauses(run.ends, active, run.rate, run.window_samples)
        rest.append(run.accepted_support(pauses))
    return Answers(user, yes, no, np.concatenate(rest))


def answers_by_run(held_out: Sequence[tuple[User, ScoredRun]], answer: str) -> list[Answers]:
    """The answers of each run, or of all runs as one if any has too few.

    Each attempt then draws its answers from one run, as a session would.
    """
    by_run = [_answers(user, [run], answer) for user, run in held_out if run.trials]
    if any(min(len(answers.yes), len(answers.no)) < LEAST_ANSWERS for answers in by_run):
        first_user, _ = held_out[0]
        return [_answers(first_user, [run for _, run in held_out], answer)]
    return by_run


def run_by_luck(
    policy: Policy, by_run: Sequence[Answers], rng: np.random.Generator, yes_chances: Chances, attempts: int
) -> float:
    """The share of attempts that run a task, if a yes comes with these chances."""
    lucky = 0
    for answers in islice(cycle(by_run), attempts):
        respond = _ignoring(answers, rng, yes_chances)
        if any(_tasks_run(policy, answers.user, respond, GIVE_UP_S)):
            lucky += 1
    return lucky / attempts


class _Separation(NamedTuple):
    """How far the mean log odds of a yes lie above those of a no, and the standard error of that."""

    difference: float
    error: float

    def beyond_chance(self) -> float:
        """The difference that chance cannot explain. It is 0 for a small one, and nearly all of a large one."""
        excess = max(self.difference, 0.0) ** 2 - (BY_CHANCE * self.error) ** 2
        return math.sqrt(max(excess, 0.0))


def _mean_log_odds(trials: Sequence[np.ndarray], label: int) -> np.ndarray:
    """The mean log odds of each trial that has no rejected window."""
    means = np.array([log_odds(support[:, label], support.shape[1]).mean() for support in trials])
    return means[np.isfinite(means)]


def _separation(by_run: Sequence[Answers], label: int) -> _Separation | None:
    """The mean separation over the runs. It is None if one of them has too few clean answers."""
    differences = []
    variances = []
    for answers in by_run:
        yes = _mean_log_odds(answers.yes, label)
        no = _mean_log_odds(answers.no, label)
        if min(len(yes), len(no)) < 2:
            return None
        differences.append(yes.mean() - no.mean())
        variances.append(yes.var(ddof=1) / len(yes) + no.var(ddof=1) / len(no))
    return _Separation(difference=fmean(differences), error=math.sqrt(sum(variances)) / len(by_run))


def _separated_by(answers: Answers, label: int, difference: float) -> Answers:
    """The same answers, with each yes shifted so that this is how far the two sorts lie apart."""
    present = _mean_log_odds(answers.yes, label).mean() - _mean_log_odds(answers.no, label).mean()
    shifted = []
    for support in answers.yes:
        odds = np.exp(difference - present) * support[:, label] / (1 - support[:, label])
        new_support = support.copy()
        new_support[:, label] = np.clip(odds / (1 + odds), 1e-9, 1 - 1e-9)
        shifted.append(new_support)
    return replace(answers, yes=shifted)


class _Attempt(NamedTuple):
    is_intended: bool
    is_wrong: bool
    seconds: float


def _attempt(policy: Policy, wanted: str, answers: Answers, rng: np.random.Generator) -> _Attempt:
    """One try at selecting a task. It ends when any task runs, or the user gives up."""
    respond = _wanting(wanted, answers, rng)
    task = next(_tasks_run(policy, answers.user, respond, GIVE_UP_S), None)
    if task is None:
        return _Attempt(is_intended=False, is_wrong=False, seconds=GIVE_UP_S)
    return _Attempt(is_intended=task.name == wanted, is_wrong=task.name != wanted, seconds=task.time_s)


def _attempts(policy: Policy, by_run: Sequence[Answers], rng: np.random.Generator, share: float) -> list[_Attempt]:
    """Try for each task in turn, with the answers of each run. `share` scales SELECTIONS and TRYING_HOURS."""
    most_attempts = round(share * SELECTIONS)
    longest_s = 3600 * share * TRYING_HOURS
    attempts: list[_Attempt] = []
    for wanted in cycle(policy.commands()):
        for answers in by_run[: most_attempts - len(attempts)]:
            attempts.append(_attempt(policy, wanted, answers, rng))
        if len(attempts) == most_attempts or sum(attempt.seconds for attempt in attempts) > longest_s:
            break
    return attempts


def _intended_share(attempts: Sequence[_Attempt]) -> float:
    return fmean(attempt.is_intended for attempt in attempts)


def _idle_per_hour(policy: Policy, by_run: Sequence[Answers], rng: np.random.Generator) -> float:
    """The tasks that run in an hour of rest.

    It is the worse of two rates: with rounds drawn from the trials of rest, and with rest in its recorded order.
    """
    seconds = 3600 * IDLE_HOURS / len(by_run)
    tasks_if_drawn = 0
    tasks_if_in_order = 0
    for answers in by_run:
        drawn = _wanting(None, answers, rng)
        in_order = _resting_in_order(answers, rng)
        tasks_if_drawn += len(list(_tasks_run(policy, answers.user, drawn, seconds)))
        tasks_if_in_order += len(list(_tasks_run(policy, answers.user, in_order, seconds)))
    return max(tasks_if_drawn, tasks_if_in_order) / IDLE_HOURS


def simulate(policy: Policy, answer: str, held_out: Sequence[tuple[User, ScoredRun]], seed: int) -> Selection | None:
    """How this person will fare with the policy's menu, or None if the runs hold too few clean answers to tell."""
    by_run = answers_by_run(held_out, answer)
    label = by_run[0].user.classes.index(answer)
    separation = _separation(by_run, label)
    if separation is None or not all(len(answers.rest) for answers in by_run):
        return None
    rng = np.random.default_rng(seed)

    def attempts_at(difference: float, share: float) -> list[_Attempt]:
        shifted = [_separated_by(answers, label, max(difference, 0.0)) for answers in by_run]
        return _attempts(policy, shifted, rng, share)

    attempts = attempts_at(separation.beyond_chance(), share=1.0)
    intended = _intended_share(attempts)
    margin = Z_95 * separation.error
    low = _intended_share(attempts_at(separation.difference - margin, INTERVAL_SHARE))
    high = _intended_share(attempts_at(separation.difference + margin, INTERVAL_SHARE))
    return Selection(
        intended=intended,
        wrong=fmean(attempt.is_wrong for attempt in attempts),
        seconds=round(float(np.median([attempt.seconds for attempt in attempts])), 1),
        idle_per_hour=_idle_per_hour(policy, by_run, rng),
        random_answers=run_by_luck(policy, by_run, rng, COIN, RANDOM_ATTEMPTS),
        intended_interval=(min(low, intended), max(high, intended)),
    )
