"""The base of every config section, and the look-up of plug-ins by their `kind`."""

import functools
import os
from collections.abc import Callable, Iterable
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Annotated, Any, Self

import pydantic
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError
from pydantic_core import ErrorDetails, InitErrorDetails, PydanticCustomError

from bcid.errors import nearest, reason


def _invalid(problems: Iterable[tuple[tuple[str | int, ...], str]]) -> ValidationError:
    details = [
        InitErrorDetails(type=PydanticCustomError("invalid", "{text}", {"text": text}), loc=path, input=None)
        for path, text in problems
    ]
    return ValidationError.from_exception_data("settings", details)


def first_problem(error: ValidationError) -> str:
    """The first of its problems on one line, after the path of its key."""
    first = error.errors()[0]
    return f"{'.'.join(map(str, first['loc']))}: {first['msg']}"


def _plain_message(problem: ErrorDetails, keys: Iterable[str]) -> str:
    """One of pydantic's problems, in the words of somebody who edits YAML. `keys` are those of the section."""
    kind = problem["type"]
    if kind == "extra_forbidden":
        return f"unknown key; {nearest(str(problem['loc'][-1]), keys)}"
    if kind == "missing":
        return "is required"
    if kind in ("model_type", "dict_type"):
        return "must be a mapping of keys to values"
    if kind in ("tuple_type", "list_type"):
        return "must be a list, such as [a, b]"
    text = problem["msg"].removeprefix("Value error, ")
    if kind not in ("invalid", "value_error") and isinstance(problem["input"], str):
        text += f", not {problem['input'][:40]!r}"
    return text


class Settings(BaseModel):
    """A frozen config section that refuses unknown keys."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True, defer_build=True
    )

    @pydantic.model_validator(mode="wrap")
    @classmethod
    def _reword(cls, data: Any, validate: Callable[[Any], Self]) -> Self:
        try:
            return validate({} if data is None else data)
        except ValidationError as error:
            keys = [field.alias or name for name, field in cls.model_fields.items()]
            raise _invalid((problem["loc"], _plain_message(problem, keys)) for problem in error.errors()) from None


class Plugin(Settings):
    """Settings that an entry point supplies. `kind` is the entry point's name."""

    kind: str = ""


@functools.cache
def installed(group: str) -> dict[str, EntryPoint]:
    """The plug-ins of a group, such as `bcid.decoders`, by their kind."""
    return {point.name: point for point in entry_points(group=group)}


def load_plugin(group: str, data: Any) -> Any:
    """Validate `data` with the settings class that its `kind` names. A bare name means its defaults."""
    if isinstance(data, Plugin):
        return data
    if isinstance(data, str):
        data = {"kind": data}
    kinds = installed(group)
    if not isinstance(data, dict) or not isinstance(data.get("kind"), str):
        raise ValueError(f"needs a `kind`, one of: {', '.join(sorted(kinds))}")
    kind = data["kind"]
    if kind not in kinds:
        raise _invalid([(("kind",), f"unknown kind {kind!r}; {nearest(kind, kinds)}")])
    try:
        settings = kinds[kind].load()
    except Exception as error:
        raise ValueError(f"the plug-in {kind!r} failed to load: {reason(error)}") from error
    return settings.model_validate(data)


def plugin_from(group: str) -> BeforeValidator:
    """The validator of a field that holds one of this group's plug-ins."""
    return BeforeValidator(lambda data: load_plugin(group, data))


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str | int | float) else value


def _not_empty(values: tuple[str, ...]) -> tuple[str, ...]:
    if not values:
        raise ValueError("must not be empty")
    return values


def _printable(text: str) -> str:
    if "\0" in text:
        raise ValueError("must not hold a NUL character")
    return text


Name = Annotated[str, Field(min_length=1, max_length=200), AfterValidator(_printable)]
Names = Annotated[tuple[Name, ...], BeforeValidator(_as_list), AfterValidator(_not_empty)]


def resolve_path(folder: Path, path: str) -> Path:
    """Paths in a config are relative to the config's folder."""
    return folder / os.path.expanduser(path)
