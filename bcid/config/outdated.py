"""Finds what has changed in a config since its model was made, where that does not forbid running it."""

from bcid.config.schema import Config
from bcid.engine.engine import samples_in
from bcid.legacy.formats import had_old_default
from bcid.model import Header
from bcid.streams.markers import marker_key


def _decoder_changes(config: Config, header: Header) -> list[str]:
    now = config.decoder
    then = header.decoder
    if now.kind != then.kind:
        return [f"the decoder is now {now.kind}, and was {then.kind}"]
    if had_old_default(header.version, then, now):
        return []
    new = now.model_dump(mode="json")
    old = then.model_dump(mode="json")
    found = []
    for key in new | old:
        if new.get(key) == old.get(key):
            continue
        if key == "members":  # They are too long to quote.
            found.append("decoder.members have changed")
        else:
            found.append(f"decoder.{key} is now {new.get(key)}, and was {old.get(key)}")
    return found


def _changes(config: Config, header: Header) -> list[str]:
    found = _decoder_changes(config, header)
    if samples_in(config.window.length, header.rate) != header.window_samples:
        length_s = header.window_samples / header.rate
        found.append(f"window.length is now {config.window.length:g} s, and was {length_s:g} s")
    origin = header.origin
    if not config.classes or origin is None:
        return found
    for name, markers in config.classes.items():
        then = origin.markers.get(name, ())
        if header.score and set(map(marker_key, markers)) != set(map(marker_key, then)):
            found.append(f"the marker of {name} is now {' or '.join(markers)}, and was {' or '.join(then)}")
        if header.prior and config.meaning(name) != origin.meanings.get(name):
            found.append(f"`imagery` has changed for {name}")
    if header.score and header.trial_s and header.trial_s != (config.trial.start, config.trial.end):
        start, end = header.trial_s
        found.append(f"`trial` is now {config.trial.start:g} to {config.trial.end:g} s, and was {start:g} to {end:g} s")
    return found


def model_warnings(config: Config, header: Header) -> list[str]:
    """Why the model, although it runs, is not what this config and this bcid would now make, or not this subject's."""
    found = []
    if outdated := header.outdated():
        found.append(outdated)
    whose = header.origin and header.origin.subject
    if whose and config.subject and whose != config.subject:
        found.append(f"the model was made for {whose}, not for {config.subject}. Train one for this subject.")
    if changes := _changes(config, header):
        found.append(f"the config no longer matches the model: {'; '.join(changes)}. Train again for that to count.")
    return found
