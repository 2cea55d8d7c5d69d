"""What the operator's page says of the session, beside the signal and the devices."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from bcid.daemon.cues.status import cue_lines, cue_status
from bcid.daemon.snapshot import Snapshot
from bcid.decoders.base import Signal
from bcid.engine.ledger import NOTHING, Outcome
from bcid.engine.safety import State
from bcid.recordings.session import AssessmentPlan, CalibrationPlan, PracticePlan
from bcid.schedules.messages import End, Progress, Waiting
from bcid.schedules.steps import Phase
from bcid.views.subject import pause_request

HINTS = {
    State.WAITING: "There is no usable EEG stream yet.",
    State.DISARMED: "Nothing moves until you arm.",
    State.ARMED: "The machine can move.",
}
WAITING = {
    Waiting.PAUSED: "paused",
    Waiting.DISK: "the recording has failed",
    Waiting.PAGE: "waiting for the subject's page, which must be open and in view",
    Waiting.SIGNAL: "waiting for the EEG",
    Waiting.MODEL: "fitting the feedback",
    Waiting.FAULT: "stopped. Reset and arm to go on",
    Waiting.ARMING: "waiting for you to arm",
    Waiting.DEVICE: "waiting for the device",
}
PHASES = {
    Phase.READY: "opening rest",
    Phase.FIT: "starting",
    Phase.BREAK: "break",
    Phase.CROSS: "cross",
    Phase.REST: "between trials",
    Phase.DONE: "finished",
}
LONGEST_IN_SECONDS = 90


@dataclass(frozen=True)
class Ending:
    """The result of a calibration or an assessment: what to do next, and the report with its verdict."""

    lines: Sequence[str]
    report: Path | None = None


@dataclass(frozen=True)
class Header:
    """The top of the page.

    kind       A state, "paused" or an `End`. It chooses the colour.
    space_bar  The request that the space bar sends, as does the large button.
    """

    kind: str
    label: str
    hint: str
    button: str = "STOP"
    space_bar: str = "stop"


@dataclass(frozen=True)
class Panel:
    """Where a schedule stands, or else which cues have come. `offers_start` says that it waits for the operator."""

    kind: str
    title: str
    progress: str
    score: str
    offers_start: bool = False


@dataclass(frozen=True)
class Briefing:
    """All that the page says in words.

    policy        What the policy is doing.
    uses_intents  Whether evidence and the false rate mean anything in this session.
    is_blind      It hides the decoder's output, which would tell a sham from a real session.
    is_sounding   It plays the tones of the other kinds of rest, for a subject whose page is silent.
    """

    header: Header
    panel: Panel | None
    policy: str
    uses_intents: bool
    is_blind: bool
    uses_sound: bool
    is_sounding: bool


def _duration(seconds: float) -> str:
    return f"{math.ceil(seconds)} s" if seconds < LONGEST_IN_SECONDS else f"{round(seconds / 60)} minutes"


def _ended_header(progress: Progress, end: End, has_result: bool) -> Header:
    plan = progress.schedule.plan
    is_assessment = isinstance(plan, AssessmentPlan)
    hint = "Nothing can move."
    if end is not End.FINISHED:
        hint += f" {progress.counted} of {progress.planned} {'attempts' if is_assessment else 'trials'} were done."
    is_whole_calibration = end is End.FINISHED and isinstance(plan, CalibrationPlan)
    gets_verdict = is_whole_calibration or (is_assessment and end is not End.EMPTY)
    if gets_verdict and not has_result:
        hint += " The verdict is being worked out, here and in the terminal."
    return Header(end, "finished" if end is End.FINISHED else "broken off", hint)


def _header(snapshot: Snapshot, has_result: bool) -> Header:
    progress = snapshot.progress
    state = snapshot.state
    if progress and progress.end:
        return _ended_header(progress, progress.end, has_result)
    header = Header(state, state, f"Cause: {snapshot.cause}" if snapshot.cause else HINTS.get(state, ""))
    if snapshot.spec.mode == "run":
        return header
    if state is State.DISARMED:
        header = Header(state, "recording", "Recording only. Nothing can move.")
    if progress is None:
        return header
    if not progress.paused:
        return replace(header, button="PAUSE", space_bar=pause_request(progress))
    label = "paused" if progress.waiting else "pausing"
    return Header("paused", label, "The space bar goes on with the cues.", "RESUME", pause_request(progress))


def _calibration_doing(progress: Progress) -> str:
    step = progress.step
    if progress.waiting:
        return WAITING[progress.waiting]
    if step.phase is Phase.RECOVER:
        return f'"{step.name}" has ended. Tell the subject, if they did not hear the tone'
    if step.phase in (Phase.ANNOUNCE, Phase.OTHER_REST):
        return f'"{step.name}" {"starts" if step.phase is Phase.ANNOUNCE else "ends"} in {_duration(progress.left_s)}'
    if progress.paused:
        return "pausing after this trial"
    return step.name or PHASES[step.phase]


def _calibration_panel(progress: Progress, plan: CalibrationPlan, signal: Signal) -> Panel:
    step = progress.step
    title = "Calibration" if signal.is_imagery else f"Calibration of the {signal.name}, not of imagery"
    left = _duration(progress.remaining_s)
    scores = [f"Run {score.run}: {score.hits} of {score.trials} right." for score in progress.scores]
    score = " ".join([f"{progress.counted} of {progress.planned} trials done.", *scores, progress.note or ""]).strip()
    if progress.waiting is Waiting.OPERATOR:
        trials = f"{plan.runs} × {plan.trials_per_run} trials"
        if progress.counted:
            trials = f"the last {progress.planned - progress.counted} of {trials}"
        text = f"Check each electrode, then start. The cues take about {left}: {trials}."
        return Panel(plan.kind, title, text, score, offers_start=True)
    place = f"Run {step.run} of {plan.runs}"
    if step.trial:
        place += f", trial {step.trial} of {plan.trials_per_run}"
    elif step.name:
        place = "Other kinds of rest"
    return Panel(plan.kind, title, f"{place}: {_calibration_doing(progress)}. About {left} to go.", score)


def _assessment_panel(progress: Progress) -> Panel:
    step = progress.step
    doing = "nothing should happen" if step.name == NOTHING else f"the target is “{step.name}”"
    if progress.waiting:
        doing = WAITING[progress.waiting]
    text = f"{step.trial} of {progress.planned}: {doing}. At most {_duration(progress.remaining_s)} to go."
    reached, wrong, missed, void = (
        progress.outcomes.get(outcome, 0) for outcome in (Outcome.REACHED, Outcome.WRONG, Outcome.MISSED, Outcome.VOID)
    )
    score = (
        f"Reached: {reached} of {reached + wrong + missed}. Wrong: {wrong}. "
        f"False commands in {progress.rest_s:.0f} s of rest: {progress.false_commands}."
    )
    if void:
        score += f" Void: {void}."
    return Panel(progress.schedule.plan.kind, "Assessment", text if step.trial else "Finished.", score)


def _practice_panel(progress: Progress, cues: str) -> Panel:
    step = progress.step
    doing = WAITING[progress.waiting] if progress.waiting else step.name or PHASES[step.phase]
    place = f"Trial {max(step.trial, 1)} of {progress.planned}"
    text = f"{place}: {doing}. About {_duration(progress.remaining_s)} to go."
    return Panel(progress.schedule.plan.kind, "Practice", "Finished." if step.phase is Phase.DONE else text, cues)


def _panel(snapshot: Snapshot) -> Panel | None:
    progress = snapshot.progress
    cues = cue_status(snapshot)
    cues_text = " ".join(cue_lines(cues))
    if progress is None:
        has_heard_any = any(cues["classes"].values()) or cues["unmatched"]
        expects_cues = snapshot.spec.takes_cues or snapshot.spec.mode == "record"
        return Panel("cues", "Cues", cues_text, "") if cues_text and (has_heard_any or expects_cues) else None
    if isinstance(progress.schedule.plan, PracticePlan):
        return _practice_panel(progress, cues_text)
    plan = progress.schedule.plan
    if isinstance(plan, CalibrationPlan):
        return _calibration_panel(progress, plan, snapshot.spec.config.signal)
    return _assessment_panel(progress)


def _policy_text(snapshot: Snapshot) -> str:
    engine = snapshot.engine
    if snapshot.state is not State.ARMED:
        return ""
    if engine.busy:
        return engine.task or ""
    if engine.paused:
        return "takes no input"
    return str((engine.policy or {}).get("state", ""))


def briefing_of(snapshot: Snapshot, has_result: bool = False) -> Briefing:
    """The operator's page in words. `has_result` says that the `Ending` is there."""
    progress = snapshot.progress
    policy = snapshot.spec.config.control
    is_running = progress is not None and not progress.waiting and not progress.end
    return Briefing(
        header=_header(snapshot, has_result),
        panel=_panel(snapshot),
        policy=_policy_text(snapshot),
        uses_intents=snapshot.spec.mode == "run" and (policy is None or policy.uses_intents),
        is_blind=snapshot.spec.takes_cues,
        uses_sound=progress is not None and progress.schedule.has(Phase.OTHER_REST),
        is_sounding=is_running and progress is not None and progress.step.phase is Phase.OTHER_REST,
    )
