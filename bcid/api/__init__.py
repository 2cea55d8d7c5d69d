"""bcid's public Python API. These names keep working in every later release; no others are promised."""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

from bcid.actuators.base import Actuator, Context, DeviceError, Driver
from bcid.api import _arguments
from bcid.api._model import Feeder, Model
from bcid.decoders.base import Decoder, Examples, Shape, Signal
from bcid.dsp.filters import Band
from bcid.engine.engine import Decision
from bcid.errors import InputError
from bcid.policies.base import STOP, Command, Controller, Percept, Policy, User

if TYPE_CHECKING:
    import mne

    from bcid.api._classifier import Classifier

__all__ = [
    "STOP",
    "Actuator",
    "Band",
    "Classifier",
    "Command",
    "Context",
    "Controller",
    "Decision",
    "Decoder",
    "DeviceError",
    "Driver",
    "Examples",
    "Feeder",
    "InputError",
    "Model",
    "Percept",
    "Policy",
    "Shape",
    "Signal",
    "User",
    "load_model",
    "read_raw",
    "replay",
    "train",
]


def train(
    config: _arguments.ConfigLike,
    recordings: _arguments.PathLike | Iterable[_arguments.PathLike] = (),
    *,
    no_trials: bool = False,
) -> Model:
    """The model that `bcid train` fits. It writes no file. A config is a path, or a dict of the same keys.

    A folder stands for the recordings in it. With no recordings, the folder of the config's `subject` serves.
    """
    from bcid.recordings.finding import find_recordings
    from bcid.training.prior.no_trials import train_without_trials
    from bcid.training.train import train_and_check

    loaded = _arguments.as_config(config)
    runs, notes = find_recordings(_arguments.as_paths(recordings), loaded, rest=no_trials)
    trained = train_without_trials(runs, loaded) if no_trials else train_and_check(runs, loaded)
    return Model(trained.model, [*notes, *trained.notes])


def load_model(path: _arguments.PathLike) -> Model:
    """Read and check a model's file. Loading runs no code from it."""
    from bcid import model

    return Model(model.load_model(_arguments.as_path(path, "a model")))


def read_raw(path: _arguments.PathLike, config: _arguments.ConfigLike | None = None) -> "mne.io.BaseRaw":
    """Any recording that bcid reads, in volts, with its markers as annotations. The config's `stream` applies."""
    from bcid.recordings.as_raw import to_raw
    from bcid.recordings.readers.read import read_recording

    stream = _arguments.as_config({} if config is None else config).stream
    return to_raw(read_recording(_arguments.as_path(path, "a recording"), stream))


def replay(
    recording: _arguments.PathLike,
    config: _arguments.ConfigLike | None = None,
    model: _arguments.PathLike | Model | None = None,
) -> Iterator[Decision]:
    """The decisions that `bcid replay` makes, one a window. Raises `InputError` for a bad file."""
    from bcid.recordings.replay import open_replay

    loaded = _arguments.as_config(config) if config else None
    model_path = _arguments.as_path(model, "a model") if model and not isinstance(model, Model) else None
    given = model._model if isinstance(model, Model) else model_path
    outputs = open_replay(_arguments.as_path(recording, "a recording"), loaded, given).outputs
    return (output for output in outputs if isinstance(output, Decision))


def __dir__() -> list[str]:
    return __all__


if not TYPE_CHECKING:  # A type checker would take any misspelt name for one that this function gives.

    def __getattr__(name: str) -> Any:
        """`Classifier` is imported on first use, because plug-ins import this module into the daemon."""
        if name != "Classifier":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from bcid.api._classifier import Classifier

        return Classifier
