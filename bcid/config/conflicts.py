"""Finds what is wrong between a config's sections, although each is valid by itself."""

import json
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from bcid.config.document import Key
from bcid.config.schema import WORDS, Config
from bcid.decoders.base import Signal
from bcid.electrodes import canonical
from bcid.errors import nearest, reason
from bcid.policies.base import Policy
from bcid.streams.markers import marker_key
from bcid.trials import IDLE_CLASS


class Problem(NamedTuple):
    """What is wrong, and the key at which it is reported."""

    key: Key
    text: str


def policy_problems(policy: Policy, classes: Sequence[str]) -> Iterator[Problem]:
    """What is wrong with the classes that a policy names."""
    used = [*policy.intents(), *policy.leanings()]
    for name, count in Counter(used).items():
        if name not in classes:
            yield Problem(("control",), f"no class is called {name!r}; {nearest(name, classes)}")
        elif count > 1:
            yield Problem(("control",), f"the class {name!r} has two jobs; each needs a class of its own")
    if IDLE_CLASS in policy.intents():
        yield Problem(("control",), f"{IDLE_CLASS!r} is the idle class, so it cannot start a motion")


def blind_problem(signal: Signal, policy: Policy | None) -> str | None:
    """The refusal of a policy that would move the device while the subject cannot see it."""
    if not signal.shuts_eyes or policy is None or policy.round_pause_s() is not None:
        return None
    return (
        f"under `{policy.kind}` the device would move while the subject's eyes are shut. This decoder is for the menu "
        "`ask`. To drive a device directly, use `decoder: muscle`"
    )


def _class_name_problems(config: Config) -> Iterator[Problem]:
    """The places that name a class which `classes` does not have."""
    class_keys: list[tuple[str, ...]] = [("calibration", "cues", name) for name in config.calibration.cues]
    if config.classes:
        if config.control is not None:
            yield from policy_problems(config.control, list(config.classes))
        class_keys += [("imagery", name) for name in config.imagery]
    for key in class_keys:
        name = key[-1]
        if name not in config.classes:
            yield Problem(key, f"no class is called {name!r}; {nearest(name, config.classes)}")


def _marker_problems(config: Config) -> Iterator[Problem]:
    owners = {marker_key(marker): name for name, markers in config.classes.items() for marker in markers}
    for marker in config.other_markers:
        if owner := owners.get(marker_key(marker)):
            text = f"this marker belongs to the class {owner!r}; list it in one place only"
            yield Problem(("other_markers", marker), text)


def _channel_problems(config: Config) -> Iterator[Problem]:
    counts = Counter(canonical(label) for label in config.stream.channels or ())
    for label, count in counts.items():
        if count > 1:
            yield Problem(("stream", "channels"), f"{label} is listed twice")


def _word_problems(config: Config) -> Iterator[Problem]:
    known = list(json.loads(WORDS.read_bytes()))
    if config.control:
        known += config.control.commands()
        known += config.control.actions().values()
    for word in sorted(config.words.keys() - set(known)):
        yield Problem(("words", word), f"the subject's page has no such word; {nearest(word, known)}")


def _actuator_problems(config: Config) -> Iterator[Problem]:
    """The actuators that cannot carry out what the policy gives."""
    policy = config.control
    commands = policy.commands() if policy else ()
    for index, actuator in enumerate(config.actuators):
        key = ("actuators", index)
        try:
            actuator.check(commands, config.path.parent)
        except ValueError as error:
            yield Problem(key, reason(error))
            continue
        if policy and actuator.runs_tasks not in (None, policy.gives_tasks):
            takes = "tasks that end by themselves" if actuator.runs_tasks else "motions that the policy stops"
            yield Problem(key, f"{actuator.kind} takes only {takes}, which {policy.kind} does not give")


def conflicts(config: Config, broken: set[str | int], devices: bool) -> Iterator[Problem]:
    """Every problem between sections.

    `broken` names the sections that were wrong in themselves. They hold their defaults here, so checks that rest on
    them are left out. With `devices` off, so are those of the actuators and the console.
    """
    trial_s = config.trial.end - config.trial.start
    if not broken & {"trial", "window"} and trial_s < config.window.length - 1e-9:
        yield Problem(("trial",), f"the period is shorter than window.length ({config.window.length:g} s)")
    if "classes" not in broken:
        yield from _class_name_problems(config)
    yield from _marker_problems(config)
    if config.imagery.get(IDLE_CLASS, "none") != "none":
        yield Problem(("imagery", IDLE_CLASS), f"{IDLE_CLASS!r} is the idle class, so it cannot stand for a hand")
    if text := blind_problem(config.signal, config.control):
        yield Problem(("decoder",), text)
    yield from _channel_problems(config)
    if "control" not in broken:
        yield from _word_problems(config)
        if devices:
            yield from _actuator_problems(config)
    if devices and config.pauses_unseen_menu and not config.console.enabled:
        yield Problem(("subject_page",), "the console is off, so that page cannot open; write `unused`")
