"""What a person will be able to do with `ask`: their held-out trials, as answers, through the real policy."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import cycle, islice
from statistics import fmean

import numpy as np

from bcid.policies.base import GIVE_UP_S, Percept, Policy, Selection, User
from bcid.trials import NO_CLASS, ScoredRun, idle_index, in_pauses

# Attempts are drawn until there are this many, or until they add up to this long, so a weak user is quick to score.
SELECTIONS, TRYING_HOURS = 400, 12.0
IDLE_HOURS, RANDOM_ATTEMPTS = 8.0, 60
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


def simulate(policy: Policy, answer: str, held_out: Sequence[tuple[User, ScoredRun]], seed: int) -> Selection | None:
    """The rate at rest is the worse of two: with rounds drawn from the trials of rest, and with rest in its order."""
    each = answers_by_run(held_out, answer)
    if not all(answers.yes and answers.no and len(answers.rest) for answers in each):
        return None
    rng, names, outcomes = np.random.default_rng(seed), policy.commands(), []
    for attempt, answers in enumerate(islice(cycle(each), SELECTIONS)):
        wanted = names[attempt // len(each) % len(names)]
        tasks = _tasks(policy, answers.user, _wanting(wanted, answers, rng), GIVE_UP_S)
        ran, seconds = next(tasks, (None, GIVE_UP_S))
        outcomes.append((ran == wanted, ran not in (wanted, None), seconds))
        if len(outcomes) % len(each) == 0 and sum(outcome[2] for outcome in outcomes) > 3600 * TRYING_HOURS:
            break
    idle = np.zeros(2)
    for answers in each:
        for way, respond in enumerate((_wanting(None, answers, rng), _resting_in_order(answers, rng))):
            idle[way] += sum(1 for _ in _tasks(policy, answers.user, respond, 3600 * IDLE_HOURS / len(each)))
    intended, wrong, times = zip(*outcomes)
    median_s, by_luck = round(float(np.median(times)), 1), run_by_luck(policy, each, rng, COIN, RANDOM_ATTEMPTS)
    return Selection(fmean(intended), fmean(wrong), median_s, float(idle.max() / IDLE_HOURS), by_luck)
