"""A practice on cue, on the subject's page. Its feedback follows the device, so a sham looks like any other session."""

from bcid.daemon.snapshot import Snapshot
from bcid.engine.safety import State
from bcid.schedules.cues import cue_for
from bcid.schedules.messages import Progress, Waiting
from bcid.schedules.steps import Phase
from bcid.trials import IDLE_CLASS
from bcid.views.control import Control
from bcid.views.parts import Devices, Note, Part, Ring, Scene, Title
from bcid.views.trial import cross_rows, sign
from bcid.views.words import Words


def _after_trial(progress: Progress, words: Words) -> list[Part]:
    was_rest = progress.schedule.steps[progress.index - 1].name == IDLE_CLASS
    if was_rest or progress.has_moved is None:
        return [Title(""), Devices()]
    return [Title(words("reached" if progress.has_moved else "missed")), Devices()]


def _parts(snapshot: Snapshot, progress: Progress, words: Words) -> list[Part]:
    step = progress.step
    if step.phase is Phase.READY:
        return [Title(words("get_ready")), Devices()]
    if step.phase is Phase.REST:
        return _after_trial(progress, words)
    if step.name is None:
        return cross_rows()
    cue = cue_for(snapshot.spec.config, step.name)
    if step.phase is Phase.INSTRUCTION:
        return [sign(cue, words), Title(words("next_cue", cue=words.cue(cue))), Note(words("wait_for_ring"))]
    if progress.schedule.has(Phase.INSTRUCTION):
        return [Ring(), Title(words("now")), Devices(is_small=True)]
    return [sign(cue, words), Title(words.cue(cue)), Devices(is_small=True)]


def practice_scene(snapshot: Snapshot, progress: Progress, words: Words) -> Scene:
    step = progress.step
    if progress.waiting is Waiting.ARMING and not progress.counted:
        notes = [Note(words(key)) for key in ("practice_hint", "how_to_imagine")]
        return Scene(Waiting.ARMING, [Title(words("practice")), *notes, Devices()])
    if progress.waiting or snapshot.state is not State.ARMED:
        return Control(snapshot, words).scene()
    is_imagery = step.phase in (Phase.CUE, Phase.IMAGERY)
    return Scene(
        kind=step.phase,
        parts=_parts(snapshot, progress, words),
        footer=words("attempt", trial=step.trial, attempts=progress.planned) if step.trial and not is_imagery else "",
        is_sounding=is_imagery,
        showing=progress.showing if step.phase in (Phase.INSTRUCTION, Phase.CUE) else None,
    )
