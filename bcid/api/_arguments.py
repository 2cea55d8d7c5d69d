"""Turns a Python caller's arguments into what the command line would have made of them."""

import numbers
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bcid import limits
from bcid.config.document import Document
from bcid.config.load import build_config, load_config
from bcid.config.schema import Config
from bcid.errors import InputError
from bcid.streams.channels.layout import Layout, resolve_layout
from bcid.streams.description import Channel, Description

PathLike = str | os.PathLike[str]
ConfigLike = PathLike | Mapping[str, Any]
# Stands for the file of a config that has none. Its folder is the working directory.
NO_FILE = Path("<config>")


def as_path(path: object, what: str) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"{what} must be a path, not {type(path).__name__}")
    return Path(path).expanduser()


def _plain(value: Any) -> Any:
    """Only what YAML could have held."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def as_config(config: ConfigLike) -> Config:
    if not isinstance(config, Mapping):
        return load_config(as_path(config, "a config that is no dict"), devices=False)
    try:
        return build_config(Document(_plain(config), {}), NO_FILE, devices=False)
    except InputError as error:  # A dict has no lines to point at.
        raise InputError(str(error).replace(f"{NO_FILE}:1: ", "")) from None


def as_paths(recordings: PathLike | Iterable[PathLike]) -> list[Path]:
    if isinstance(recordings, Iterable) and not isinstance(recordings, str):
        return [as_path(path, "a recording") for path in recordings]
    return [as_path(recordings, "a recording")]


def as_labels(labels: Iterable[str], what: str) -> list[str]:
    found = [] if isinstance(labels, str) or not isinstance(labels, Iterable) else list(labels)
    if not found or not all(isinstance(label, str) for label in found):
        raise InputError(f"{what} must be a list of names, such as ['C3', 'Cz', 'C4']")
    return [str(label) for label in found]


def as_rate(sfreq: Any) -> float:
    if not (isinstance(sfreq, numbers.Real) and 0 < float(sfreq) <= limits.RATE_HZ):
        raise InputError(f"sfreq must be a rate in Hz, up to {limits.RATE_HZ:g}, not {sfreq!r}")
    return float(sfreq)


def array_layout(labels: Sequence[str], sfreq: float, unit: str | float) -> Layout:
    """An array's channels, understood as those of a stream would be."""
    stream = Description("the array", "EEG", sfreq, "double64", tuple(Channel(label) for label in labels))
    return resolve_layout(stream, as_config({"stream": {"unit": unit}}).stream)


def as_numbers(values: object, what: str) -> np.ndarray:
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{what} must be an array of numbers, but its parts differ in length") from None
    if array.dtype.kind not in "fiu":
        raise InputError(f"{what} must be an array of real numbers, not of {array.dtype}")
    return array
