"""The schedule of an assessment: targets and spells of rest, while the subject controls the device."""

import math

import numpy as np

from bcid.config.schema import Config
from bcid.engine.ledger import NOTHING
from bcid.policies.base import Policy
from bcid.recordings.session import AssessmentPlan, Session
from bcid.schedules.steps import CLOSING_S, Phase, Schedule, Step
from bcid.trials import IDLE_CLASS, INSTANT_S

NAMING_S = 3.0
CROSS_S = 1.0
OUTCOME_S = 2.0
# The seconds for a target and for a spell of rest: with a menu, with other tasks, and with motions.
MENU_TARGET_S = 180.0
MENU_REST_S = 60.0
TASK_TARGET_S = 15.0
TASK_REST_S = 30.0
MOTION_TRIALS = 2
MOTION_REST_S = 12.0
# A spell of rest follows each motion, but only one task in this many.
TASKS_A_REST = 3


def _target_s(config: Config, policy: Policy) -> float:
    wanted_s = config.assessment.target_s
    if policy.gives_tasks:
        return wanted_s or (MENU_TARGET_S if config.has_menu else TASK_TARGET_S)
    # Whole trials, so that training can learn from all of the imagery.
    trials = math.ceil(wanted_s / config.trial.end) if wanted_s else MOTION_TRIALS
    return trials * config.trial.end


def _rest_s(config: Config, policy: Policy) -> float:
    task_rest_s = MENU_REST_S if config.has_menu else TASK_REST_S
    return config.assessment.rest_s or (task_rest_s if policy.gives_tasks else MOTION_REST_S)


def plan_for(config: Config, plan_id: str) -> AssessmentPlan:
    """Every target comes once before any comes again."""
    policy = config.control
    assert policy is not None
    rng = np.random.default_rng(config.assessment.seed)
    count = config.assessment.targets
    targets: list[str] = []
    while len(targets) < count:
        targets += rng.permutation(list(policy.targets())).tolist()
    targets_a_rest = min(TASKS_A_REST if policy.gives_tasks else 1, count)
    attempts = []
    for number, target in enumerate(targets[:count], 1):
        attempts.append(target)
        if number % targets_a_rest == 0:
            attempts.append(NOTHING)
    return AssessmentPlan(plan_id, tuple(attempts), _target_s(config, policy), _rest_s(config, policy))


def assessment_schedule(config: Config, plan: AssessmentPlan) -> Schedule:
    steps = []
    for number, target in enumerate(plan.attempts, 1):
        attempt_s = plan.rest_s if target == NOTHING else plan.target_s
        steps += [
            Step(Phase.NAMING, NAMING_S, trial=number, name=target),
            Step(Phase.CROSS, CROSS_S, trial=number, name=target, rewinds=1),
            Step(Phase.ATTEMPT, attempt_s, trial=number, name=target, rewinds=2),
            Step(Phase.OUTCOME, OUTCOME_S, trial=number, name=target),
        ]
    steps.append(Step(Phase.DONE, CLOSING_S))
    return Schedule(plan, steps, moves=True, waits_for_operator=False, needs_page=config.subject_page != "unused")


def class_to_imagine(config: Config, target: str) -> str | None:
    """What the subject does throughout an attempt. It is None for a menu, where that changes as they go."""
    if config.control is None or config.has_menu:
        return None
    return IDLE_CLASS if target == NOTHING else config.control.class_for(target, {})


def _has_steady_imagery(config: Config) -> bool:
    """Whether each attempt is one class throughout, as for a motion, and the attempts cover every class."""
    policy = config.control
    if policy is None or policy.gives_tasks:
        return False
    return {class_to_imagine(config, name) for name in (*policy.targets(), NOTHING)} == set(config.classes)


def gives_trials(config: Config) -> bool:
    """Whether it is known what the subject should imagine when, so that training can learn from the assessment."""
    asks_rounds = config.control is not None and config.control.round_pause_s() is not None
    return asks_rounds or _has_steady_imagery(config)


def trials_in_attempt(config: Config, plan: AssessmentPlan, lasted_s: float) -> list[float]:
    """The seconds into an attempt at which training may take a trial of `class_to_imagine` to start.

    A spell of rest gives no more trials than a target does, so that the classes stay in balance.
    """
    if not _has_steady_imagery(config):
        return []
    trial_s = config.trial.end
    count = int(min(lasted_s, plan.target_s) / trial_s + INSTANT_S)
    return [number * trial_s for number in range(count)]


def plan_of(session: Session) -> AssessmentPlan:
    """A recording before format 4 holds no plan. Its config gives all of that but the order of the targets."""
    if isinstance(session.plan, AssessmentPlan):
        return session.plan
    sections = {key: session.config.get(key) for key in ("trial", "control", "assessment")}
    return plan_for(Config.model_validate(sections), plan_id="")
