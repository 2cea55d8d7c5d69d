"""How each class is shown to the subject."""

from dataclasses import dataclass

from bcid.config.schema import Config, Cue
from bcid.trials import IDLE_CLASS

LEAD = "Imagine"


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
    if "imagin" in text.casefold() or not (own_lead or is_english):
        return False
    parts = (part.strip(" :,.-").casefold() for part in (own_lead or "").split("{text}"))
    return not any(part and part in text.casefold() for part in parts)


def cue_for(config: Config, name: str) -> ShownCue:
    """It is the same in calibration and in control."""
    cue = config.calibration.cues.get(name, Cue())
    meaning = config.meaning(name)
    side = meaning if meaning in ("left", "right") else None
    if cue.text:
        lead = LEAD if name != IDLE_CLASS and _needs_lead(cue.text, config) else None
        return ShownCue(cue.symbol, cue.colour, cue.text, lead, side)
    if name == IDLE_CLASS:
        text = "Relax"
    elif side:
        text = f"Imagine moving your {side} hand"
    else:
        text = name if name.casefold().startswith("imagin") else f"Imagine {name}"
    return ShownCue(cue.symbol, cue.colour, text, None, side)
