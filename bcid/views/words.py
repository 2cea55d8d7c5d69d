"""The words of the subject's page: bcid's own, from `config/words.json`, and a lab's, from its config's `words`."""

import functools
import json
import math
import re

from bcid.config.schema import WORDS, Config
from bcid.schedules.cues import ShownCue

LONGEST_IN_SECONDS = 90
# A key with this ending takes the place of the plain one, if the signal is no imagery.
OTHER_SIGNAL = "_other_signal"


@functools.cache
def own_words() -> dict[str, str]:
    return json.loads(WORDS.read_bytes())


class Words:
    """Calling it gives the text for a key, with a value in place of each {name}."""

    def __init__(self, config: Config) -> None:
        self._lab = config.words
        self._is_imagery = config.signal.is_imagery

    def __call__(self, key: str, **values: object) -> str:
        if not self._is_imagery and key not in self._lab and key + OTHER_SIGNAL in own_words():
            key += OTHER_SIGNAL
        text = self._lab.get(key, own_words()[key])
        return re.sub(r"\{(\w+)\}", lambda found: str(values.get(found[1], found[0])), text)

    def named(self, name: str) -> str:
        """A task or an action, as the lab calls it."""
        return name if name in own_words() else self._lab.get(name, name)

    def task(self, name: str) -> str:
        """As `named`, with a capital."""
        text = self.named(name)
        return text[:1].upper() + text[1:]

    def cue(self, cue: ShownCue) -> str:
        return self("imagine", text=cue.text) if cue.lead else cue.text

    def time(self, seconds: float) -> str:
        if seconds < LONGEST_IN_SECONDS:
            return self("seconds", count=math.ceil(seconds))
        return self("minutes", count=round(seconds / 60))
