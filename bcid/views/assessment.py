"""An assessment on the subject's page. During an attempt at a menu, the scene is that of control."""

from bcid.config.schema import Config
from bcid.daemon.snapshot import Snapshot
from bcid.engine.ledger import NOTHING
from bcid.schedules.assessment import class_to_imagine
from bcid.schedules.cues import cue_for
from bcid.schedules.messages import Progress, Waiting
from bcid.schedules.steps import Phase
from bcid.views.control import Control
from bcid.views.parts import Devices, Note, Part, Ring, Scene, Title
from bcid.views.trial import cross_rows, sign
from bcid.views.words import Words


def _naming(target: str, config: Config, control: Control, words: Words) -> list[Part]:
    imagined = class_to_imagine(config, target)
    cue = cue_for(config, imagined) if imagined else None
    if target == NOTHING:
        signs = [sign(cue, words)] if cue else []
        return [*signs, Title(words("next_rest")), Note(words("next_rest_hint"))]
    if cue is None or imagined is None or config.control is None:
        return [Title(words("next_target", task=words.task(target))), control.whole_menu()]
    action = words.named(config.control.actions().get(imagined, target))
    title = Title(words("next_action", action=action))
    return [sign(cue, words), title, Note(words.cue(cue)), Note(words("wait_for_ring"))]


def assessment_scene(snapshot: Snapshot, progress: Progress, words: Words) -> Scene:
    config = snapshot.spec.config
    step = progress.step
    has_not_begun = progress.waiting is Waiting.ARMING and progress.index == 0
    if has_not_begun:
        preview = Control(snapshot, words).preview() if config.has_menu else []
        return Scene(Waiting.ARMING, [Title(words("assessment")), Note(words("assessment_hint")), *preview])
    target = step.name or NOTHING
    control = Control(snapshot, words, target)
    if progress.outcome:
        return Scene(step.phase, [Title(words(progress.outcome)), Devices()])
    if progress.waiting:
        return control.scene()
    if step.phase is Phase.NAMING:
        footer = words("attempt", trial=step.trial, attempts=progress.planned)
        return Scene(step.phase, _naming(target, config, control, words), footer)
    if step.phase is Phase.CROSS:
        return Scene(step.phase, cross_rows())
    if class_to_imagine(config, target):
        return Scene(step.phase, [Ring(), Title(words("now")), Devices(is_small=True)], is_sounding=True)
    return control.scene()
