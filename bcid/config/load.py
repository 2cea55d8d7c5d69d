"""Turns a file into a checked `Config`, reporting every error at once, and checks a model against it."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from bcid.config.conflicts import Problem, blind_problem, conflicts, policy_problems
from bcid.config.document import Document, read_document
from bcid.config.schema import OWN_SETTINGS, SIDES, Config, OwnSettings
from bcid.electrodes import canonical
from bcid.engine.engine import samples_in
from bcid.errors import InputError, nearest
from bcid.model import Header, Model, load_model

MOST_SHOWN = 50


def _problems_in(error: ValidationError) -> list[Problem]:
    return [Problem(item["loc"], item["msg"]) for item in error.errors()]


def _line(path: Path, document: Document, problem: Problem) -> str:
    dotted_key = ".".join(map(str, problem.key))
    return f"{path}:{document.line_of(problem.key)}: {dotted_key}: {problem.text}"


def _report(path: Path, document: Document, problems: list[Problem]) -> str:
    """The document's hint, and then a line for each problem, in the order of the file."""
    in_order = sorted(problems, key=lambda problem: document.line_of(problem.key))
    lines = [_line(path, document, problem) for problem in in_order[:MOST_SHOWN]]
    if len(problems) > MOST_SHOWN:
        lines.append(f"and {len(problems) - MOST_SHOWN} more")
    return "\n".join([document.hint, *lines]).strip()


def _validate(data: Any, path: Path) -> Config:
    config = Config.model_validate(data)
    config._path = path
    return config


def build_config(document: Document, path: Path, devices: bool = True) -> Config:
    """The checked config that a document holds.

    With `devices` off the actuators are not checked, so that offline work needs none of their libraries.
    """
    data = document.data
    if not isinstance(data, dict):
        text = f"{path}:1: a config is a mapping of sections, such as `classes: {{left: T1, right: T2}}`"
        raise InputError(document.hint or text)
    config = None
    problems: list[Problem] = []
    try:
        config = _validate(data, path)
    except ValidationError as error:
        problems = _problems_in(error)
    broken = {problem.key[0] for problem in problems if problem.key}
    with suppress(ValidationError):
        valid_sections = {key: value for key, value in data.items() if key not in broken}
        valid_part = config or _validate(valid_sections, path)
        problems += conflicts(valid_part, broken, devices)
    if config and not problems:
        return config
    raise InputError(_report(path, document, problems))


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
    _refuse_misspelt_subject(config)
    return with_own_settings(config)


def _refuse_misspelt_subject(config: Config) -> None:
    """Refuse a new subject whose name is only another spelling of a known one's."""
    folder = config.subject_folder
    if folder is None or folder.exists():
        return
    for known in config.subjects():
        if _spelling(known) == _spelling(folder.name):
            raise InputError(
                f"there is no subject {folder.name!r}; did you mean {known!r}? For a second person, first make {folder}"
            )


def _read_own_settings(path: Path) -> OwnSettings:
    document = read_document(path)
    try:
        return OwnSettings.model_validate(document.data)
    except ValidationError as error:
        lines = [_line(path, document, problem) for problem in _problems_in(error)]
        raise InputError("\n".join(lines)) from None


def with_own_settings(config: Config) -> Config:
    """The config, with what the file in its subject's folder says of that person."""
    path = config.subject_folder / OWN_SETTINGS if config.subject_folder else config.path
    if config.subject_folder and path.exists():
        stated = _read_own_settings(path).model_dump(exclude_unset=True)
        own = config.own.model_copy(update=stated)
        config = config.model_copy(update={"own": own})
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
    folder = config.subject_folder
    if folder is None or folder.is_dir():
        return
    known = config.subjects()
    others = f"; {nearest(folder.name, known)}" if known else "."
    start = f"bcid calibrate {config.path} --subject {config.subject}"
    raise InputError(f"{folder}: there is no such subject yet{others}\nFor a new one, start with: {start}")


def _class_misfits(config: Config, header: Header) -> list[str]:
    """Why the model's classes do not suit the config's, or its policy. Only the most basic cause is given."""
    if config.classes and set(config.classes) != set(header.classes):
        return [f"its classes are {', '.join(header.classes)}, not {', '.join(config.classes)}"]
    if config.control is None:
        return []
    if problems := list(policy_problems(config.control, header.classes)):
        return [f"control: {problem.text}" for problem in problems]
    misfit = config.control.model_problem(header.user(header.hop_s))
    return [misfit] if misfit else []


def _misfits(config: Config, header: Header) -> Iterator[str]:
    """Each reason why a model cannot run under a config."""
    yield from _class_misfits(config, header)
    signal = header.decoder.input_signal
    if problem := blind_problem(signal, config.control):
        yield problem

    length_s = header.window_samples / header.rate
    if "length" in config.window.model_fields_set:
        if samples_in(config.window.length, header.rate) != header.window_samples:
            yield f"its window is {length_s:g} s, but window.length is {config.window.length:g} s"
    elif samples_in(config.window.hop, header.rate) > header.window_samples:
        yield f"its window of {length_s:g} s is shorter than window.hop"

    if "decoder" in config.model_fields_set and config.decoder.kind != header.decoder.kind:
        yield f"its decoder is {header.decoder.kind}, not {config.decoder.kind}"
    elif config.control and config.classes and signal != config.signal:  # The cues would be wrong.
        yield f"it is worked by the {signal.name}; add `decoder: {header.decoder.kind}`"

    wanted = set(map(canonical, config.stream.channels or ()))
    bad = set(map(canonical, header.bad_channels))
    decoded = set(map(canonical, header.channels))
    if wanted and wanted - bad != decoded:
        yield f"it decodes {', '.join(header.channels)}, which differs from stream.channels"


def check_model(config: Config, model: Model, origin: Path | str) -> None:
    """Refuse a model that cannot run under this config. `origin` names it in the message."""
    if causes := "; ".join(_misfits(config, model.header)):
        raise InputError(f"{origin} does not fit {config.path}: {causes}. Train again, or change the config.")


def load_model_for(config: Config) -> Model:
    check_subject(config)
    model = load_model(config.model_path)
    check_model(config, model, config.model_path)
    return model
