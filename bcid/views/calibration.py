"""Calibration on the subject's page: the kinds of rest, the cues, and the game that gives feedback."""

from bcid.config.schema import Config
from bcid.engine.ledger import Feedback, RunScore
from bcid.recordings.session import CalibrationPlan
from bcid.schedules.cues import cue_for
from bcid.schedules.messages import Progress, Waiting
from bcid.schedules.steps import Phase
from bcid.views.parts import MovingDevice, Note, Part, Ring, Scene, Score, Scores, Title
from bcid.views.trial import cross_rows, imagery_rows, sign
from bcid.views.words import Words

# The keys of the title, and of the notes under it.
WAITING_WORDS = {
    Waiting.OPERATOR: ("welcome", "welcome_hint"),
    Waiting.PAUSED: ("paused", "paused_hint"),
    Waiting.SIGNAL: ("waiting_for_eeg",),
    Waiting.PAGE: ("get_ready",),
    Waiting.MODEL: ("get_ready", "keep_relaxing"),
    Waiting.DISK: ("recording_stopped",),
}
MOST_SCORES = 8


def _score_text(score: RunScore, words: Words) -> str:
    return words("score", hits=score.hits, trials=score.trials, run=score.run)


def scores(progress: Progress, words: Words) -> Scores:
    shown = progress.scores[-MOST_SCORES:]
    return Scores([Score(words("run", run=score.run), _score_text(score, words)) for score in shown])


def _how_to_play(progress: Progress, words: Words) -> list[Part]:
    schedule = progress.schedule
    keys = ["how_instructed" if schedule.has(Phase.INSTRUCTION) else "how_cued", "how_to_imagine"]
    if schedule.has(Phase.FIT):
        keys.append("how_to_play")
    return [Note(words(key)) for key in keys]


def _other_rest(progress: Progress, config: Config, words: Words) -> list[Part]:
    step = progress.step
    kind = config.calibration.other_rest[step.name or ""]
    if step.phase is Phase.ANNOUNCE:
        return [Note(words("next")), Title(kind.text), Note(words("start_at_tone", time=words.time(progress.left_s)))]
    if step.phase is Phase.RECOVER:
        return [Title(words("rest_over")), Note(words("rest_over_hint"))]
    return [Note(words("now")), Title(kind.text), MovingDevice(kind.show) if kind.show else Note(words("until_tone"))]


def _between_runs(progress: Progress, plan: CalibrationPlan, words: Words) -> list[Part]:
    step = progress.step
    time = words.time(progress.left_s)
    how_to_play = _how_to_play(progress, words)
    if step.phase is Phase.READY:
        explained_now = [] if progress.schedule.has(Phase.OTHER_REST) else how_to_play
        return [Title(words("relax")), Note(words("relax_hint")), *explained_now, Note(words("starting_in", time=time))]
    if step.phase is Phase.FIT:
        return [Title(words("get_ready")), *how_to_play]
    starts = Note(words("run_starts", run=step.run, runs=plan.runs, time=time))
    follows_a_run = step.run > progress.schedule.steps[0].run
    if follows_a_run:
        return [Title(words("take_a_break")), scores(progress, words), starts]
    return [Title(words("get_ready")), *how_to_play, starts]


def _trial(progress: Progress, config: Config, words: Words) -> list[Part]:
    step = progress.step
    if step.phase is Phase.REST:
        feedback = progress.feedback
        if feedback is None:
            return []
        return [Ring(float(feedback is Feedback.RIGHT), feedback), Title(words(feedback)), Note()]
    if step.name is None:
        return cross_rows()
    cue = cue_for(config, step.name)
    if step.phase is Phase.INSTRUCTION:
        return [sign(cue, words), Title(words("next_cue", cue=words.cue(cue))), Note(words("wait_for_ring"))]
    if progress.schedule.has(Phase.INSTRUCTION):
        return imagery_rows(words, progress.ball or 0.0)
    # With no instruction before it, the cue is all that tells the subject what to do, so it stays.
    return [sign(cue, words), Title(words.cue(cue)), Note() if progress.ball is None else Ring(progress.ball, "below")]


def _footer(progress: Progress, plan: CalibrationPlan, words: Words) -> str:
    """It is empty while a trial is scored, so that the ring is all there is to look at."""
    step = progress.step
    if not step.trial:
        return ""
    if progress.paused and not progress.waiting:
        return words("pausing")
    if progress.schedule.has(Phase.INSTRUCTION) and step.phase in (Phase.CUE, Phase.IMAGERY):
        return ""
    place = words("place", run=step.run, runs=plan.runs, trial=step.trial, trials=plan.trials_per_run)
    score = next((score for score in progress.scores if score.run == step.run), None)
    return words("place_and_score", place=place, score=_score_text(score, words)) if score else place


def calibration_scene(progress: Progress, plan: CalibrationPlan, config: Config, words: Words) -> Scene:
    step = progress.step
    footer = _footer(progress, plan, words)
    if progress.waiting:
        title, *notes = map(words, WAITING_WORDS[progress.waiting])
        is_paused = progress.waiting is Waiting.PAUSED
        return Scene(progress.waiting, [Title(title, "paused" if is_paused else ""), *map(Note, notes)], footer)
    if step.trial:
        parts = _trial(progress, config, words)
    elif step.name:
        parts = _other_rest(progress, config, words)
    else:
        parts = _between_runs(progress, plan, words)
    return Scene(
        kind=step.phase,
        parts=parts,
        footer=footer,
        is_sounding=step.phase in (Phase.CUE, Phase.IMAGERY, Phase.OTHER_REST),
        showing=progress.showing if step.phase in (Phase.INSTRUCTION, Phase.CUE) else None,
    )
