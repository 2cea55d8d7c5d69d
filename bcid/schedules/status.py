"""A session's progress as plain data, for the status JSON."""

from dataclasses import asdict
from typing import Any

from bcid.config.schema import Config
from bcid.engine.ledger import NOTHING
from bcid.recordings.session import AssessmentPlan, CalibrationPlan, PracticePlan
from bcid.schedules.assessment import class_to_imagine
from bcid.schedules.cues import cue_for
from bcid.schedules.messages import Progress
from bcid.schedules.steps import Phase


def _place(progress: Progress) -> dict[str, Any]:
    return {
        "step": progress.index,
        "phase": progress.step.phase,
        "trial": progress.step.trial,
        "waiting": progress.waiting,
        "left_s": progress.left_s,
        "remaining_s": progress.remaining_s,
        "counted": progress.counted,
        "planned": progress.planned,
    }


def _game(progress: Progress) -> dict[str, Any] | None:
    if progress.ball is None:
        return None
    scores = [score._asdict() for score in progress.scores]
    return {"progress": progress.ball, "outcome": progress.feedback, "scores": scores}


def calibration_status(progress: Progress | None, config: Config) -> dict[str, Any] | None:
    if progress is None or not isinstance(plan := progress.schedule.plan, CalibrationPlan):
        return None
    step = progress.step
    cued = step.name if step.trial else None
    kind_of_rest = None if step.trial else step.name
    other_rest = config.calibration.other_rest
    return _place(progress) | {
        "paused": progress.paused,
        "run": step.run,
        "runs": plan.runs,
        "trials": plan.trials_per_run,
        "class": cued,
        "cue": asdict(cue_for(config, cued)) if cued else None,
        "instructed": progress.schedule.has(Phase.INSTRUCTION),
        "has_other_rest": progress.schedule.has(Phase.OTHER_REST),
        "other_rest": {"name": kind_of_rest, **other_rest[kind_of_rest].model_dump()} if kind_of_rest else None,
        "practice": progress.schedule.has(Phase.FIT),
        "game": _game(progress),
        "note": progress.note,
    }


def assessment_status(progress: Progress | None, config: Config) -> dict[str, Any] | None:
    if progress is None or not isinstance(progress.schedule.plan, AssessmentPlan) or config.control is None:
        return None
    target = progress.step.name
    imagined = class_to_imagine(config, target or NOTHING)
    return _place(progress) | {
        "attempts": progress.planned,
        "target": None if target == NOTHING else target,
        "action": config.control.actions().get(imagined or ""),
        "cue": asdict(cue_for(config, imagined)) if imagined else None,
        "outcome": progress.outcome,
        "outcomes": progress.outcomes,
        "false_commands": progress.false_commands,
        "rest_s": progress.rest_s,
    }


def practice_status(progress: Progress | None) -> dict[str, Any] | None:
    if progress is None or not isinstance(progress.schedule.plan, PracticePlan):
        return None
    return _place(progress) | {"class": progress.step.name}


def target_under_way(progress: Progress | None) -> str | None:
    """The target of the attempt that the subject is making now."""
    return progress.step.name if progress and progress.step.phase is Phase.ATTEMPT else None
