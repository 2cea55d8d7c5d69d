"""Matches the prior to a config's classes and a cap's electrodes, and words the result for the user."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from bcid.config.schema import BUILT_IN_PRIOR, NO_PRIOR, Config
from bcid.decoders.auto.prior import BUILT_IN, THINKING, load_prior
from bcid.decoders.base import Shape
from bcid.errors import first_few
from bcid.recordings.recording import Recording
from bcid.training.data.trials import digest

WORDS = {"left": "the left hand", "right": "the right hand", "rest": "rest"}
IN_PRIOR_WARNING = "These very recordings helped to make the prior, so any score on them flatters the model."


@dataclass(frozen=True)
class PriorMatch:
    """What the prior knows of a config's classes.

    `vectors` has a tangent vector for each class that the prior knows. `refusal` says why there are none.
    `thinking` is the shift that mental arithmetic gives that vector, in other people.
    """

    vectors: Mapping[int, np.ndarray] = field(default_factory=dict)
    source: str | None = None
    notes: Sequence[str] = ()
    refusal: str | None = None
    thinking: np.ndarray | None = None


def _refused(cause: str, notes: Sequence[str] = ()) -> PriorMatch:
    return PriorMatch(notes=[*notes, f"The prior is not used: {cause}."], refusal=cause)


def in_prior(config: Config, recordings: Sequence[Recording]) -> bool:
    """Whether any of these recordings helped to make the config's prior."""
    paths = () if config.prior == NO_PRIOR else (config.prior_path or BUILT_IN, THINKING)
    digests = {known for path in paths for known in load_prior(path).header.digests}
    return any(digest(recording) in digests for recording in recordings)


def _thinking(channels: Sequence[str]) -> np.ndarray | None:
    prior = load_prior(THINKING)
    mixing = prior.mixing(channels)
    if not mixing.any():
        return None
    rest, thinking = prior.class_vectors(mixing).values()
    return thinking - rest


def _meanings_note(config: Config, known: Mapping[str, str]) -> str:
    """Says what each class was taken to mean. `known` has the meanings that the prior knows, by class."""
    described = []
    for name in config.classes:
        if name in known:
            described.append(f"{name} is {WORDS.get(known[name], 'the class of that name in the prior')}")
        else:
            described.append(f"{name} is nothing that the prior knows")
    note = f"What the classes mean: {'; '.join(described)}."
    if unexplained := [name for name in config.classes if name not in known and name not in config.imagery]:
        note += f" If a class is one hand, say so: `imagery: {{{unexplained[0]}: right}}`."
    return note


def match_prior(config: Config, shape: Shape, recordings: Sequence[Recording]) -> PriorMatch:
    """Load the config's prior, and carry it over to these classes and electrodes; or say why it is not used."""
    if not config.signal.is_imagery:
        return PriorMatch(refusal=f"it knows only imagery, and `{config.decoder.kind}` reads the {config.signal.name}")
    if not config.decoder.traits.uses_prior:
        return _refused(f"only plain `auto` starts from other people, and this `{config.decoder.kind}` does not")
    if config.prior == NO_PRIOR:
        return _refused("the config says `prior: none`")
    prior = load_prior(config.prior_path or BUILT_IN)
    meanings = {name: config.meaning(name) for name in shape.classes}
    known = {name: meaning for name, meaning in meanings.items() if meaning in prior.header.classes}
    notes = [_meanings_note(config, known)]
    if len(set(known.values())) < 2:
        own = first_few(prior.header.classes)
        return _refused(f"it needs two classes of different meanings among its own ({own})", notes)
    mixing = prior.mixing(shape.channels)
    unknown = [label for label, row in zip(shape.channels, mixing) if not row.any()]
    if len(shape.channels) - len(unknown) < 2:
        named = first_few(unknown)
        return _refused(f"it does not know the electrodes {named}; give their standard names in stream.labels", notes)
    origin = "the built-in prior" if config.prior == BUILT_IN_PRIOR else f"the prior {config.prior}"
    notes.append(f"Started from {origin}: {prior.header.source}.")
    if unknown:
        notes.append(f"The prior does not know the electrodes {first_few(unknown)}, so it says nothing about them.")
    if in_prior(config, recordings):
        notes.append(IN_PRIOR_WARNING)
    vectors = prior.class_vectors(mixing)
    by_class = {shape.classes.index(name): vectors[meaning] for name, meaning in known.items()}
    return PriorMatch(by_class, prior.header.source, notes, thinking=_thinking(shape.channels))
