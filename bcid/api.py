"""bcid's public Python API. These names keep working in every later release; no others are promised."""

from collections.abc import Iterator
from pathlib import Path

from bcid.actuators.base import Actuator, Context, DeviceError, Driver
from bcid.control.base import STOP, Command, Controller, Percept, Policy, User
from bcid.decoders.base import Decoder, Examples, Shape
from bcid.dsp.filters import Band
from bcid.engine import Decision
from bcid.errors import InputError

__all__ = [
    "STOP",
    "Actuator",
    "Band",
    "Command",
    "Context",
    "Controller",
    "Decision",
    "Decoder",
    "DeviceError",
    "Driver",
    "Examples",
    "InputError",
    "Percept",
    "Policy",
    "Shape",
    "User",
    "replay",
]


def replay(
    recording: str | Path, config: str | Path | None = None, model: str | Path | None = None
) -> Iterator[Decision]:
    """The decisions that `bcid replay` makes, one a window. Raises `InputError` for a bad file."""
    from bcid.config.load import load_config
    from bcid.replay import open_replay

    loaded = load_config(config, devices=False) if config else None
    outputs = open_replay(Path(recording), loaded, Path(model) if model else None).outputs
    return (output for output in outputs if isinstance(output, Decision))
