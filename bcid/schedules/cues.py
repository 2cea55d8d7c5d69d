"""How each class is shown to the subject."""

import re
from dataclasses import dataclass

from bcid.config.schema import SIDES, Config, Cue
from bcid.trials import IDLE_CLASS

LEAD = "Imagine"
# In a cue's text, the word for the side that the class stands for.
SIDE_FIELD = "{side}"
_LIMB = re.compile(r"\b(left|right)\s+(hand|arm|fist|wrist|fingers?|thumb)\b", re.IGNORECASE)


@dataclass(frozen=True)
class ShownCue:
    """A class's symbol and text. `lead` is there if the text needs the words `imagine` before it."""

    symbol: str
    colour: str
    text: str
    lead: str | None
    side: str | None


def _needs_lead(text: str, config: Config) -> bool:
    """It does not if it says "imagine" already, in English or in the lab's own words."""
    own_lead = config.words.get("imagine")
    is_english = config.words.get("language", "en").lower().startswith("en")
    if not config.signal.is_imagery or "imagin" in text.casefold() or not (own_lead or is_english):
        return False
    parts = (part.strip(" :,.-").casefold() for part in (own_lead or "").split("{text}"))
    return not any(part and part in text.casefold() for part in parts)


def cue_problem(config: Config, name: str) -> str | None:
    """What is wrong, if a cue would tell the subject another side than the one that its class stands for."""
    text = config.calibration.cues.get(name, Cue()).text or ""
    meaning = config.meaning(name)
    if meaning not in SIDES:
        return f"its text has {SIDE_FIELD}, but `imagery` gives it no side" if SIDE_FIELD in text else None
    named = {found[1].lower() for found in _LIMB.finditer(text)}
    if not named or meaning in named:
        return None
    return (
        f"its text says {named.pop()}, but it stands for the {meaning} hand. Write {SIDE_FIELD} in place of that word"
    )


def cue_for(config: Config, name: str) -> ShownCue:
    """It is the same in calibration and in control."""
    cue = config.calibration.cues.get(name, Cue())
    meaning = config.meaning(name)
    side = meaning if meaning in SIDES else None
    if cue.text:
        lead = LEAD if name != IDLE_CLASS and _needs_lead(cue.text, config) else None
        text = cue.text.replace(SIDE_FIELD, config.words.get(f"{side}_in_cue", side)) if side else cue.text
        return ShownCue(cue.symbol, cue.colour, text, lead, side)
    if name == IDLE_CLASS:
        text = "Relax"
    elif not config.signal.is_imagery:
        text = name[:1].upper() + name[1:]
    elif side:
        text = f"Imagine moving your {side} hand"
    else:
        text = name if name.casefold().startswith("imagin") else f"Imagine {name}"
    return ShownCue(cue.symbol, cue.colour, text, None, side)
