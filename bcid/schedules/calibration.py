"""The schedule of a calibration."""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

import numpy as np

from bcid.config.schema import Calibration, Config
from bcid.engine.ledger import GivenTrial
from bcid.recordings.session import CalibrationPlan
from bcid.schedules.cues import cue_problem
from bcid.schedules.steps import CLOSING_S, Part, Phase, Schedule, Step
from bcid.trials import IDLE_CLASS, LEAST_GAP_S, round_cross_s

# A new model's first windows come this long after it takes over.
WARM_UP_S = 2.0
# The time to read what a kind of rest is, to come out of it, and to get ready for the first run after the last.
READING_S = 6.0
RECOVERING_S = 2.0
FIRST_BREAK_S = 12.0
TIMING_KEYS = ("cross_s", "cue_s", "imagery_s", "rest_s")


def _why_not_paced(config: Config) -> str | None:
    if IDLE_CLASS not in config.classes:
        return f"with no class called {IDLE_CLASS}, rest is learnt from longer pauses"
    if not config.calibration.instruction_s:
        return "`calibration` has no instruction_s"
    given = [key for key in TIMING_KEYS if key in config.calibration.model_fields_set]
    return f"`calibration` has a pace of its own. Delete its {', '.join(given)}" if given else None


def timing(config: Config) -> Calibration:
    """The config's `calibration`, at the pace of the policy's rounds if it has instruction_s and no TIMING_KEYS."""
    plan = config.calibration
    pause_s = config.control.round_pause_s() if config.control else None
    if pause_s is None or _why_not_paced(config):
        return plan
    cross_s = round_cross_s(pause_s)
    half_s = config.trial.end / 2
    instruction_s = min(plan.instruction_s, pause_s - cross_s)
    rest_s = pause_s - cross_s - instruction_s
    times = {"instruction_s": instruction_s, "cross_s": cross_s, "cue_s": half_s, "imagery_s": half_s}
    return plan.model_copy(update=times | {"rest_s": (rest_s, rest_s)})


def doubts(config: Config) -> list[str]:
    """Why a model from this calibration may do worse live than it scores."""
    plan = timing(config)
    found = []
    risk = "so the model may learn the sight of it"
    if not plan.instruction_s:
        found.append(f"each cue stays on the screen while it is scored, {risk}. Add calibration.instruction_s: 2.")
    elif plan.cross_s + config.trial.start < LEAST_GAP_S - 1e-9:
        found.append(f"each instruction has only just gone when scoring starts, {risk}. Raise trial.start.")
    if config.control and config.control.round_pause_s() is not None and (cause := _why_not_paced(config)):
        found.append(f"the trials do not run at the pace of `{config.control.kind}`'s rounds: {cause}.")
    return found


def refusal(config: Config) -> str | None:
    """Why this config cannot calibrate, if it cannot."""
    plan = timing(config)
    if not config.classes:
        return "classes: is required to calibrate"
    if config.trial.end > plan.cue_s + plan.imagery_s + 1e-9:
        return (
            f"trial.end ({config.trial.end:g} s) is after the imagery ends; calibration.cue_s and "
            f"calibration.imagery_s add up to {plan.cue_s + plan.imagery_s:g} s"
        )
    for name in config.classes:
        if problem := cue_problem(config, name):
            return f"calibration.cues.{name}: {problem}"
    if not config.console.enabled:
        return "calibration shows its cues in the console; set console.enabled: true"
    return None


def plan_for(config: Config, plan_id: str) -> CalibrationPlan:
    return CalibrationPlan(
        id=plan_id,
        config=config.path.stem,
        markers={name: markers[0] for name, markers in config.classes.items()},
        meanings={name: config.meaning(name) for name in config.classes},
        runs=config.calibration.runs,
        trials_per_class=config.calibration.trials_per_class,
        other_rest=tuple(config.calibration.other_rest),
    )


def trials_left(plan: CalibrationPlan, done: Sequence[GivenTrial]) -> dict[int, list[str]]:
    """For each run that is not whole yet, the class of each trial that it lacks."""
    counts = Counter((trial.run, trial.cue) for trial in done if not trial.void)
    left = {}
    for run in range(1, plan.runs + 1):
        names = [name for name in plan.markers for _ in range(plan.trials_per_class - counts[run, name])]
        if names:
            left[run] = names
    return left


def _kind_of_rest(name: str, seconds: float, run: int) -> list[Step]:
    return [
        Step(Phase.ANNOUNCE, min(READING_S, seconds), run, name=name),
        Step(Phase.OTHER_REST, seconds, run, name=name, rewinds=1),
        Step(Phase.RECOVER, min(RECOVERING_S, seconds), run, name=name),
    ]


def trial_steps(times: Calibration, run: int, number: int, name: str, rest_s: float) -> list[Step]:
    steps = [Step(Phase.INSTRUCTION, times.instruction_s, run, number, name)] if times.instruction_s else []
    steps.append(Step(Phase.CROSS, times.cross_s, run, number))
    steps.append(Step(Phase.CUE, times.cue_s, run, number, name))
    steps.append(Step(Phase.IMAGERY, times.imagery_s, run, number, name))
    steps = [replace(step, rewinds=place) for place, step in enumerate(steps)]
    if rest_s:
        steps.append(Step(Phase.REST, rest_s, run, number))
    return steps


def _trials(times: Calibration, run: int, names: Sequence[str], last: int, rng: np.random.Generator) -> Iterator[Step]:
    """In a random order, and numbered up to `last`."""
    for number, name in enumerate(rng.permutation(names).tolist(), last - len(names) + 1):
        rest_s = rng.uniform(min(times.rest_s), max(times.rest_s))
        if number == last:
            rest_s = max(rest_s, CLOSING_S)
        yield from trial_steps(times, run, number, name, rest_s)


def calibration_schedule(
    config: Config,
    plan: CalibrationPlan,
    feedback: bool = False,
    trials_done: Sequence[GivenTrial] = (),
    rests_done: Collection[str] = (),
) -> Schedule:
    """Each run has the same number of trials of each class, in its own random order. Check `refusal` first.

    What is done already is left out. With `feedback`, each run gets a model of its own, and starts its file with that.
    """
    times = timing(config)
    left = trials_left(plan, trials_done)
    rng = np.random.default_rng(times.seed)
    first_run = min(left)
    kinds = {name: kind for name, kind in times.other_rest.items() if name not in rests_done}
    # The opening rest is trained on beside other kinds. Otherwise only the feedback needs it in a file of its own.
    rest_part = Part(is_rest=True, is_lead_in=not kinds)
    opening_part = rest_part if kinds or feedback else Part(run=first_run)
    steps = [Step(Phase.READY, times.lead_in_s, first_run, part=opening_part)]
    for name, kind in kinds.items():
        steps += _kind_of_rest(name, kind.seconds, first_run)
    for run, names in left.items():
        if run > first_run or kinds:
            break_s = times.break_s if run > first_run else min(times.break_s, FIRST_BREAK_S)
            steps.append(Step(Phase.BREAK, break_s, run, part=None if feedback else Part(run)))
        if feedback:
            steps.append(Step(Phase.FIT, WARM_UP_S, run, part=Part(run)))
        steps += _trials(times, run, names, plan.trials_per_run, rng)
    steps.append(Step(Phase.DONE, CLOSING_S, max(left)))
    return Schedule(plan, steps, moves=False, waits_for_operator=times.wait_for_operator, needs_page=True)
