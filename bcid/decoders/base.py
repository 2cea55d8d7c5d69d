"""What a decoder is given, and what it must provide."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, ClassVar, Protocol, Self, runtime_checkable

import numpy as np
from pydantic import AfterValidator, Field

from bcid.dsp.filters import Band
from bcid.errors import InputError
from bcid.settings import Plugin

Arrays = Mapping[str, np.ndarray]
# Takes a window, (bands, samples, channels), and gives one score a class. It may keep state.
Scorer = Callable[[np.ndarray], np.ndarray]


def _rising(edges: tuple[float, float]) -> tuple[float, float]:
    if not 0 < edges[0] < edges[1]:
        raise ValueError("must be [low, high] in Hz, with 0 < low < high")
    return edges


Edges = Annotated[tuple[float, float], AfterValidator(_rising)]
Order = Annotated[int, Field(ge=1, le=12)]


@dataclass(frozen=True)
class Signal:
    """What the person does to work a decoder.

    name        The word for it in verdicts, pages and tables. Only "imagery" is taken for imagined movement.
    is_loud     Its trials may be far larger than rest. The gate then allows what calibration showed, and bcid does not
                take a rise of every channel for a change of gain. A dead, railed or far louder channel is a fault.
    shuts_eyes  The person cannot watch the machine meanwhile, so it suits only a menu with paced rounds.
    """

    name: str
    is_loud: bool = False
    shuts_eyes: bool = False

    @property
    def is_imagery(self) -> bool:
        return self.name == IMAGERY


IMAGERY = "imagery"


@dataclass(frozen=True)
class Shape:
    """The dimensions of a decoding problem."""

    rate: float
    channels: tuple[str, ...]
    classes: tuple[str, ...]
    window_samples: int


@dataclass(frozen=True)
class Examples:
    """Clean, filtered training data. `labels` and `runs` have one entry a window.

    A window outside every trial has the label -1. `periods` holds each trial's whole imagery period.
    Each run's windows are in order of time, about `hop_s` apart. `other_rest` has the windows of each other kind of
    rest, such as counting or talking.

    The remaining fields are not public API. `prior` has each class's mean features in other people, and `thinking` the
    shift that mental arithmetic gave them. `memos` has a cache for each run, which the folds of a cross-validation
    share, so it may hold only what follows from that run's signal alone.
    """

    shape: Shape
    windows: Sequence[np.ndarray]
    labels: np.ndarray
    runs: np.ndarray
    periods: Sequence[np.ndarray]
    period_labels: np.ndarray
    seed: int
    hop_s: float = 0.2
    prior: Mapping[int, np.ndarray] = field(default_factory=dict)
    memos: Mapping[int, dict[str, Any]] = field(default_factory=dict)
    other_rest: Sequence[Sequence[np.ndarray]] = ()
    thinking: np.ndarray | None = None

    def in_trials(self) -> tuple[list[np.ndarray], np.ndarray]:
        """The labelled windows, and their labels."""
        kept = np.flatnonzero(self.labels >= 0).tolist()
        return [self.windows[i] for i in kept], self.labels[kept]

    def of_bands(self, bands: slice) -> Self:
        """The same examples, with only these bands."""

        def narrowed(signals: Sequence[np.ndarray]) -> list[np.ndarray]:
            return [signal[bands] for signal in signals]

        return replace(
            self,
            windows=narrowed(self.windows),
            periods=narrowed(self.periods),
            other_rest=[narrowed(kind) for kind in self.other_rest],
        )


@runtime_checkable
class ElectrodeTolerant(Protocol):
    """A scorer that can go on without some electrodes. `noisy` holds those that it has found to be noisy.

    A plug-in's scorer needs only these two members, and no base class.
    """

    noisy: tuple[int, ...]

    def leave_out(self, channels: Sequence[int]) -> None: ...


@dataclass(frozen=True)
class Traits:
    """What training should know of a decoder. It is not part of the public API.

    uses_prior       It reads `Examples.prior`, and so can be fitted with no trials.
    learns_rest      If the config has no class `rest`, it is given the pauses as one more class.
    scales_itself    Its scores have the same spread on new data, however few trials it was fitted on.
    caches_features  Its folds share their features through `Examples.memos`, so they must run one after another.
    scale_free       Its scores stay the same when the whole signal grows or shrinks.
    weakness         What to tell a user whose result with it is weak.
    """

    uses_prior: bool = False
    learns_rest: bool = False
    scales_itself: bool = False
    caches_features: bool = False
    scale_free: bool = False
    weakness: str | None = None


class Decoder(Plugin):
    """A decoding method and its settings. Training calibrates its scores into probabilities."""

    traits: ClassVar[Traits] = Traits()

    input_signal: ClassVar[Signal] = Signal(IMAGERY)
    """What the person does to work it."""

    def default_channels(self, usual: Sequence[str], labels: Sequence[str]) -> Sequence[str]:
        """The channels to decode, if the config names none. `usual` is bcid's choice among the stream's `labels`."""
        return usual

    def cap_warning(self, channels: Sequence[str]) -> str | None:
        """What to tell a user whose electrodes do not suit it. It is not part of the public API."""
        return None

    def stride(self, shape: Shape) -> int:
        """Its scorer reads only every so-many-th sample, counted back from the last. It is not public API."""
        return 1

    @abstractmethod
    def bands(self, rate: float) -> list[Band]:
        """The filters that the engine runs for this decoder."""

    @abstractmethod
    def fit(self, examples: Examples) -> Arrays:
        """Learn the arrays that the model file stores."""

    @abstractmethod
    def scorer(self, arrays: Arrays, shape: Shape, hop_s: float) -> Scorer:
        """A fresh scorer, to be called on each clean window in turn.

        It returns one finite score for each of `shape.classes`, in that order. A higher score means a likelier class.
        Only their differences count, on any scale. NaN rejects the window.
        """


# A fit that ignores the signal's overall size stores this array. Models before format 5 lack it, and decide as before.
SCALE_FREE = "scale_free"


def _has_shape(array: np.ndarray, shape: Sequence[int | None]) -> bool:
    if array.ndim != len(shape):
        return False
    return all(wanted is None or wanted == size for wanted, size in zip(shape, array.shape))


def stored_array(arrays: Arrays, name: str, *shape: int | None) -> np.ndarray:
    """One stored array, checked against `shape`, where None is any size. Kernels check no bounds."""
    array = arrays.get(name)
    if array is None or not _has_shape(array, shape):
        raise InputError(f"the array {name!r} is missing or has the wrong shape")
    return np.array(array, dtype=np.float64, order="C")


def stored_indices(arrays: Arrays, name: str, below: int, *shape: int | None) -> np.ndarray:
    """As `stored_array`, for whole numbers from 0 up to, but not including, `below`."""
    array = stored_array(arrays, name, *shape)
    if array.size == 0 or array.min() < 0 or array.max() >= below:
        raise InputError(f"the array {name!r} is out of range")
    return array.astype(np.int64)
