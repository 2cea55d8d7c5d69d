"""The rows that trials, rounds and attempts share. Each step has three, so that the layout does not jump."""

from bcid.schedules.cues import ShownCue
from bcid.views.parts import Note, Part, Ring, Sign, Title
from bcid.views.words import Words


def sign(cue: ShownCue, words: Words) -> Sign:
    return Sign(cue, words(f"{cue.side}_side") if cue.side else "")


def cross_rows(hint: str = "") -> list[Part]:
    return [Sign(), Title(""), Note(hint)]


def imagery_rows(words: Words, progress: float = 0.0) -> list[Part]:
    """All that is on the screen while a trial or a round is scored. It is never told the class or the highlights."""
    return [Ring(progress), Title(words("now")), Note()]
