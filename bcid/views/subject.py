"""Chooses the scene and the buttons of the subject's page."""

from bcid.daemon.snapshot import Snapshot
from bcid.engine.safety import State
from bcid.recordings.session import CalibrationPlan, PracticePlan
from bcid.schedules.messages import End, Progress, Waiting
from bcid.schedules.steps import Phase
from bcid.views.assessment import assessment_scene
from bcid.views.calibration import calibration_scene, scores
from bcid.views.control import Control
from bcid.views.parts import Controls, Note, Scene, Title
from bcid.views.practice import practice_scene
from bcid.views.words import Words

STOP_BY_SUBJECT = "stop?by=subject"


def _is_over(progress: Progress) -> bool:
    return progress.end is not None or progress.step.phase is Phase.DONE


def pause_request(progress: Progress) -> str:
    """The request that ends a pause if there is one, and otherwise begins one."""
    return "calibration/resume" if progress.paused else "calibration/pause"


def scene_of(snapshot: Snapshot) -> Scene:
    words = Words(snapshot.spec.config)
    progress = snapshot.progress
    if progress is None and snapshot.spec.mode == "run":
        return Control(snapshot, words).scene()
    if progress is None:
        return Scene("recording", [Title(words("recording")), Note(words("recording_hint"))])
    if progress.end in (End.BROKEN_OFF, End.EMPTY):
        return Scene(End.BROKEN_OFF, [Title(words("broken_off")), Note(words("finished_hint"))])
    if _is_over(progress):
        return Scene(Phase.DONE, [Title(words("finished")), scores(progress, words), Note(words("finished_hint"))])
    if isinstance(plan := progress.schedule.plan, CalibrationPlan):
        return calibration_scene(progress, plan, snapshot.spec.config, words)
    if isinstance(plan, PracticePlan):
        return practice_scene(snapshot, progress, words)
    return assessment_scene(snapshot, progress, words)


def controls_of(snapshot: Snapshot) -> Controls:
    """The space bar stops a machine. In calibration nothing moves, so there it pauses the cues."""
    config = snapshot.spec.config
    words = Words(config)
    progress = snapshot.progress
    if progress and progress.end:
        return Controls()
    if snapshot.spec.mode == "run":
        asks_rounds = config.control is not None and config.control.round_pause_s() is not None
        return Controls(
            space_bar=STOP_BY_SUBJECT,
            button=words("stop_button"),
            uses_sound=asks_rounds or progress is not None,
            offers_sound=snapshot.state is not State.ARMED,
        )
    if progress is None or _is_over(progress):
        return Controls()
    if progress.waiting is Waiting.OPERATOR:
        return Controls(uses_sound=True, offers_sound=True)
    return Controls(
        space_bar=pause_request(progress),
        button=words("resume_button" if progress.paused else "pause_button"),
        uses_sound=True,
        offers_sound=not progress.step.trial,
    )
