"""Turns a file into a checked `Config`, reporting every error at once, and checks a model against it."""

import json
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from bcid.config.document import Document, Key, read_document
from bcid.config.schema import OWN_SETTINGS, SIDES, WORDS, Config, OwnSettings
from bcid.decoders.base import Signal
from bcid.electrodes import canonical
from bcid.engine.engine import samples_in
from bcid.errors import InputError, nearest, reason
from bcid.model import Model, load_model
from bcid.policies.base import Policy
from bcid.streams.markers import marker_key
from bcid.trials import IDLE_CLASS

Problem = tuple[Key, str]
MOST_SHOWN = 50


def _policy_problems(config: Config, classes: list[str]) -> Iterator[Problem]:
    if config.control is None:
        return
    used = [*config.control.intents(), *config.control.leanings()]
    for name, count in Counter(used).items():
        if name not in classes:
            yield ("control",), f"no class is called {name!r}; {nearest(name, classes)}"
        elif count > 1:
            yield ("control",), f"the class {name!r} has two jobs; each needs a class of its own"
    if IDLE_CLASS in config.control.intents():
        yield ("control",), f"{IDLE_CLASS!r} is the idle class, so it cannot start a motion"


def _blind_problem(signal: Signal, policy: Policy | None) -> str | None:
    if not signal.shuts_eyes or policy is None or policy.round_pause_s() is not None:
        return None
    return (
        f"under `{policy.kind}` the device would move while the subject's eyes are shut. This decoder is for the menu "
        "`ask`. To drive a device directly, use `decoder: muscle`"
    )


def _conflicts(config: Config, broken: set[str | int]) -> Iterator[Problem]:
    """What is wrong between sections, leaving out those that are wrong in themselves."""
    if not broken & {"trial", "window"} and config.trial.end - config.trial.start < config.window.length - 1e-9:
        yield ("trial",), f"the period is shorter than window.length ({config.window.length:g} s)"
    if "classes" not in broken:
        class_keys: list[tuple[str, ...]] = [("calibration", "cues", name) for name in config.calibration.cues]
        if config.classes:
            yield from _policy_problems(config, list(config.classes))
            class_keys += [("imagery", name) for name in config.imagery]
        for key in class_keys:
            if key[-1] not in config.classes:
                yield key, f"no class is called {key[-1]!r}; {nearest(key[-1], config.classes)}"
    owners = {marker_key(marker): name for name, markers in config.classes.items() for marker in markers}
    for marker in config.other_markers:
        if owner := owners.get(marker_key(marker)):
            yield ("other_markers", marker), f"this marker belongs to the class {owner!r}; list it in one place only"
    if config.imagery.get(IDLE_CLASS, "none") != "none":
        yield ("imagery", IDLE_CLASS), f"{IDLE_CLASS!r} is the idle class, so it cannot stand for a hand"
    if problem := _blind_problem(config.signal, config.control):
        yield ("decoder",), problem
    channels = Counter(canonical(label) for label in config.stream.channels or ())
    for label in (label for label, count in channels.items() if count > 1):
        yield ("stream", "channels"), f"{label} is listed twice"
    if "control" not in broken:
        commands = config.control.commands() if config.control else ()
        actions = config.control.actions().values() if config.control else ()
        known = [*json.loads(WORDS.read_bytes()), *commands, *actions]
        for word in sorted(config.words.keys() - set(known)):
            yield ("words", word), f"the subject's page has no such word; {nearest(word, known)}"
        for index, actuator in enumerate(config.actuators):
            try:
                actuator.check(commands, config.path.parent)
            except ValueError as error:
                yield ("actuators", index), reason(error)
                continue
            if config.control and actuator.runs_tasks not in (None, config.control.gives_tasks):
                takes = "tasks that end by themselves" if actuator.runs_tasks else "motions that the policy stops"
                text = f"{actuator.kind} takes only {takes}, which {config.control.kind} does not give"
                yield ("actuators", index), text


def _line(path: Path, document: Document, key: Key, text: str) -> str:
    return f"{path}:{document.line_of(key)}: {'.'.join(map(str, key))}: {text}"


def _validate(data: Any, path: Path) -> Config:
    config = Config.model_validate(data)
    config._path = path
    return config


def build_config(document: Document, path: Path, devices: bool = True) -> Config:
    """With `devices` off the actuators are left out, so that offline work needs none of their plug-ins."""
    data, config = document.data, None
    if not isinstance(data, dict):
        text = f"{path}:1: a config is a mapping of sections, such as `classes: {{left: T1, right: T2}}`"
        raise InputError(document.hint or text)
    problems: list[Problem] = []
    try:
        config = _validate(data, path)
    except ValidationError as error:
        problems = [(item["loc"], item["msg"]) for item in error.errors()]
    broken = {key[0] for key, _ in problems if key}
    with suppress(ValidationError):
        valid_part = config or _validate({key: value for key, value in data.items() if key not in broken}, path)
        problems += _conflicts(valid_part if devices else valid_part.model_copy(update={"actuators": ()}), broken)
        if devices and valid_part.pauses_unseen_menu and not valid_part.console.enabled:
            problems.append((("subject_page",), "the console is off, so that page cannot open; write `unused`"))
    if config and not problems:
        return config
    problems.sort(key=lambda problem: document.line_of(problem[0]))
    lines = [_line(path, document, key, text) for key, text in problems]
    more = [f"and {len(lines) - MOST_SHOWN} more"] if len(lines) > MOST_SHOWN else []
    raise InputError("\n".join([document.hint, *lines[:MOST_SHOWN], *more]).strip())


def load_config(path: str | Path, devices: bool = True, subject: str | None = None) -> Config:
    """Read and check a config. With `devices` off, the actuators are not checked against the policy.

    `subject` takes the place of the file's own.
    """
    config = build_config(read_document(Path(path)), Path(path), devices)
    if subject is not None:
        try:
            Config(subject=subject)
        except ValidationError as error:
            raise InputError(f"--subject: {error.errors()[0]['msg']}") from None
        config = config.model_copy(update={"subject": subject})
        config._subject_given = subject
    if (folder := config.subject_folder) and not folder.exists():
        for known in (name for name in config.subjects() if _spelling(name) == _spelling(folder.name)):
            raise InputError(
                f"there is no subject {folder.name!r}; did you mean {known!r}? For a second person, first make {folder}"
            )
    return with_own_settings(config)


def with_own_settings(config: Config) -> Config:
    """The config, with what the file in its subject's folder says of that person."""
    path = config.subject_folder / OWN_SETTINGS if config.subject_folder else config.path
    if config.subject_folder and path.exists():
        document = read_document(path)
        try:
            own = OwnSettings.model_validate(document.data)
        except ValidationError as error:
            problems = ((item["loc"], item["msg"]) for item in error.errors())
            raise InputError("\n".join(_line(path, document, key, text) for key, text in problems)) from None
        config = config.model_copy(update={"own": config.own.model_copy(update=own.model_dump(exclude_unset=True))})
    hands = config.classes_of_a_hand()
    if config.own.side and (len(hands) != 1 or hands[0].lower() in SIDES):
        raise InputError(
            f"{path}: side: it needs one class that stands for a hand, and is not called left or right, "
            "as with `imagery: {fist: right}`"
        )
    return config


def _spelling(subject: str) -> str:
    """The same for P02, p2 and P-02."""
    return re.sub(r"(?<!\d)0+(?=\d)|[-_. ]", "", subject.casefold())


def check_classes(config: Config) -> None:
    if not config.classes:
        raise InputError(f"{config.path}: classes: is required, such as `classes: {{left: T1, right: T2}}`")


def check_subject(config: Config) -> None:
    """Refuse a subject who has no folder yet."""
    if (folder := config.subject_folder) and not folder.is_dir():
        others = f"; {nearest(folder.name, known)}" if (known := config.subjects()) else "."
        start = f"bcid calibrate {config.path} --subject {config.subject}"
        raise InputError(f"{folder}: there is no such subject yet{others}\nFor a new one, start with: {start}")


def check_model(config: Config, model: Model, origin: Path | str) -> None:
    header, problems = model.header, []
    if config.classes and set(config.classes) != set(header.classes):
        problems.append(f"its classes are {', '.join(header.classes)}, not {', '.join(config.classes)}")
    else:
        problems += [f"control: {text}" for _, text in _policy_problems(config, list(header.classes))]
    if config.control and not problems and (problem := config.control.model_problem(header.user(header.hop_s))):
        problems.append(problem)
    if problem := _blind_problem(header.decoder.input_signal, config.control):
        problems.append(problem)
    length_s = header.window_samples / header.rate
    if "length" in config.window.model_fields_set:
        if samples_in(config.window.length, header.rate) != header.window_samples:
            problems.append(f"its window is {length_s:g} s, but window.length is {config.window.length:g} s")
    elif samples_in(config.window.hop, header.rate) > header.window_samples:
        problems.append(f"its window of {length_s:g} s is shorter than window.hop")
    if "decoder" in config.model_fields_set and config.decoder.kind != header.decoder.kind:
        problems.append(f"its decoder is {header.decoder.kind}, not {config.decoder.kind}")
    elif config.control and config.classes and header.decoder.input_signal != config.signal:  # The cues would be wrong.
        problems.append(f"it is worked by the {header.decoder.input_signal.name}; add `decoder: {header.decoder.kind}`")
    wanted, bad = {*map(canonical, config.stream.channels or ())}, {*map(canonical, header.bad_channels)}
    if wanted and wanted - bad != {*map(canonical, header.channels)}:
        problems.append(f"it decodes {', '.join(header.channels)}, which differs from stream.channels")
    if problems:
        causes = "; ".join(problems)
        raise InputError(f"{origin} does not fit {config.path}: {causes}. Train again, or change the config.")


def load_model_for(config: Config) -> Model:
    check_subject(config)
    model = load_model(config.model_path)
    check_model(config, model, config.model_path)
    return model
