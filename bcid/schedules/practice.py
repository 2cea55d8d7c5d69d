"""The schedule of a practice on cue: calibration's trials, in which the device completes the movement."""

import numpy as np

from bcid.config.schema import Config
from bcid.recordings.session import PracticePlan
from bcid.schedules.calibration import trial_steps
from bcid.schedules.steps import CLOSING_S, Phase, Schedule, Step
from bcid.trials import IDLE_CLASS


def plan_for(config: Config, plan_id: str) -> PracticePlan:
    """The trials of rest show how often the device would have moved by itself."""
    assert config.control is not None
    settings = config.practice
    cues = [name for name in config.control.intents() for _ in range(settings.trials_per_class)]
    if IDLE_CLASS in config.classes:
        cues += [IDLE_CLASS] * settings.rest_trials
    return PracticePlan(plan_id, tuple(np.random.default_rng(settings.seed).permutation(cues).tolist()))


def practice_schedule(config: Config, plan: PracticePlan) -> Schedule:
    """A trial looks as it did in calibration. The pause after it also gives the device time to hold and release."""
    assert config.control is not None
    times = config.calibration
    rng = np.random.default_rng(config.practice.seed)
    steps = [Step(Phase.READY, config.control.trial_pause_s())]
    for number, name in enumerate(plan.cues, 1):
        rest_s = config.control.trial_pause_s() + rng.uniform(min(times.rest_s), max(times.rest_s))
        steps += trial_steps(times, 1, number, name, rest_s)
    steps.append(Step(Phase.DONE, CLOSING_S))
    return Schedule(plan, steps, moves=True, waits_for_operator=False, needs_page=True)
