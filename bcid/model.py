"""The model file: a trained decoder, and all that is needed to run it."""

import functools
import math
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from bcid import __version__, limits
from bcid.decoders import archive
from bcid.decoders.base import Arrays, Scorer, Shape, stored_array
from bcid.dsp.filters import design, thinning
from bcid.dsp.head import checked_electrodes
from bcid.dsp.quality import Limits
from bcid.errors import InputError, about
from bcid.legacy import models as legacy
from bcid.legacy.ensemble import DecoderSection
from bcid.policies.base import MOST_DISTANCE, AnswerScale, Rounds, Selection, User
from bcid.settings import Settings
from bcid.trials import IDLE_CLASS

FORMAT_VERSION = 5
# Rounding may take an eigenvalue of a stored correlation matrix this far below zero.
ROUNDING = 1e-6
# In the file, the names of the decoder's own arrays start with this.
DECODER_PREFIX = "decoder/"
Positive = Annotated[float, Field(gt=0)]
# The decision thread must find the filters ready, because designing them imports SciPy.
_designed = functools.lru_cache(16)(design)


class Score(Settings):
    """Cross-validated results. `confusion` counts trials: a row is the cue, a column the answer."""

    method: str
    trials: int
    left_out: int
    accuracy: float
    chance_bound: float
    confusion: tuple[tuple[Annotated[int, Field(ge=0)], ...], ...]

    @property
    def above_chance(self) -> bool:
        return self.accuracy >= self.chance_bound


class OperatingPoint(Settings):
    """Evidence thresholds, one a class, and what they did on out-of-fold scores.

    `false_per_minute` is the rate that was counted, and `false_bound` the rate to expect on new rest. Both are those
    of the worst kind of rest.
    """

    thresholds: tuple[Positive, ...]
    false_bound: float
    false_per_minute: float
    hit_rate: float | None
    latency_s: float | None


class Origin(Settings):
    """Whose model it is, the day on which it was made, and from what. `markers` and `meanings` are by class."""

    subject: str | None
    made: date
    files: tuple[str, ...]
    markers: dict[str, tuple[str, ...]]
    meanings: dict[str, str | None]


class Header(Settings):
    """All of a model but its arrays. The file stores it as JSON.

    `score` is None for a model that has had no trials. `bad_channels` were left out by training.

    With `hidden_rest`, the decoder also scores rest, which it learnt from the pauses. That score holds intents back,
    and is not among the probabilities. `gain` turns scores into log odds. `points` run from low thresholds to high.
    `selection` is training's forecast for the config's menu. `peaks` set the threshold of `cued`, as in `Rounds`.
    """

    format: Literal["bcid-model"] = "bcid-model"
    version: int = FORMAT_VERSION
    bcid: str = __version__
    rate: float = Field(gt=0, le=limits.RATE_HZ)
    channels: tuple[str, ...] = Field(min_length=1, max_length=limits.CHANNELS)
    unit: Literal["uV"] = "uV"
    classes: tuple[str, ...] = Field(min_length=2)
    window_samples: int = Field(ge=2)
    hop_s: Positive
    decoder: DecoderSection
    gain: Positive
    evidence_s: Positive
    rest_s: float
    points: tuple[OperatingPoint, ...] = Field(min_length=1)
    score: Score | None
    hidden_rest: bool = False
    bad_channels: tuple[str, ...] = ()
    prior: str | None = None
    origin: Origin | None = None
    trial_s: tuple[float, float] | None = None
    answer_scales: dict[str, tuple[float, Positive, Annotated[float, Field(ge=0, le=MOST_DISTANCE)], Positive]] = {}
    selection: Selection | None = None
    peaks: dict[str, Annotated[tuple[float, ...], Field(min_length=1)]] = {}

    def rounds(self, hop_s: float) -> Rounds | None:
        """How a policy should time and judge its rounds, or None if the model does not store its trial period.

        A round's imagery lasts as long as a trial's did, because only that is calibrated.
        """
        if self.trial_s is None:
            return None
        start_s, end_s = self.trial_s
        first_s = max(start_s, 0.0) + self.window_samples / self.rate
        scales = {name: AnswerScale(*values) for name, values in self.answer_scales.items()}
        return Rounds(first_s, max(end_s, first_s), hop_s, scales, self.peaks)

    def user(self, hop_s: float) -> User:
        """What a policy may know of the person: how their classes are confused, and how to judge their rounds."""
        untested = [[0] * len(self.classes)] * len(self.classes)
        return User(self.classes, self.score.confusion if self.score else untested, self.rounds(hop_s))

    def outdated(self) -> str | None:
        """Why a model of an older format should be made again."""
        return legacy.why_outdated(self.version)

    def caveat(self) -> str | None:
        """What whoever runs the model must know about it."""
        if self.score is None:
            return "the model has had no trials of this person, so its accuracy is not measured"
        if not self.score.above_chance:
            return f"the model is no better than chance ({self.score.accuracy:.0%} when cross-validated)"
        return None


@dataclass(frozen=True)
class Model:
    """A trained decoder with its filters, the gate's limits and the intent thresholds.

    `usual_covariance` is that of the filtered channels in calibration, by which a change of gain is told from noise.
    """

    header: Header
    sos: np.ndarray
    limits: Limits
    arrays: Arrays
    usual_covariance: np.ndarray | None = None

    @property
    def shape(self) -> Shape:
        """What the decoder scores: the model's classes, and then rest if that is hidden."""
        header = self.header
        classes = (*header.classes, IDLE_CLASS) if header.hidden_rest else header.classes
        return Shape(header.rate, header.channels, classes, header.window_samples)

    def scorer(self, hop_s: float, stride: int = 1) -> Scorer:
        """A fresh scorer, for windows that come every `hop_s` and hold every `stride`-th sample."""
        shape = replace(self.shape, rate=self.header.rate / stride, window_samples=self.header.window_samples // stride)
        return self.header.decoder.scorer(self.arrays, shape, hop_s)

    def stride(self, rate: float, hop_samples: int) -> int:
        """How far the engine may thin the filtered signal, and still keep each sample that is read."""
        header = self.header
        if rate != header.rate or legacy.reads_every_sample(header.version):
            return 1
        return math.gcd(header.decoder.stride(self.shape), thinning(rate), hop_samples, header.window_samples)

    def front_end_at(self, rate: float) -> tuple[np.ndarray, int]:
        """The filters and the window's samples for a signal at this rate. Raises if its bands do not allow it."""
        header = self.header
        if rate == header.rate:
            return self.sos, header.window_samples
        with about(f"the signal's rate is {rate:g} Hz, and the model's {header.rate:g} Hz"):
            bands = tuple(header.decoder.bands(min(rate, header.rate)))
            sos = _designed(bands, rate, legacy.notches_mains(header.version))
        return sos, max(2, round(header.window_samples * rate / header.rate))

    def operating_point(self, false_per_minute: float) -> OperatingPoint:
        """The lowest thresholds that meet the false rate."""
        points = self.header.points
        return next((point for point in points if point.false_bound <= false_per_minute), points[-1])

    def to_bytes(self) -> bytes:
        stored = {"sos": self.sos, "usual_covariance": self.usual_covariance} | self.limits._asdict()
        arrays = {name: array for name, array in stored.items() if array is not None}
        decoder_arrays = {DECODER_PREFIX + name: array for name, array in self.arrays.items()}
        return archive.pack("model", self.header, arrays | decoder_arrays)

    def save(self, path: Path) -> Path | None:
        """Check and write the file. Returns where the file that it replaced is kept, if that was a different one."""
        data = self.to_bytes()
        parse_model(data, str(path))
        return archive.write("model", path, data)


def _gate_limits(header: Header, arrays: Arrays) -> Limits:
    channels = len(header.channels)
    found = Limits(stored_array(arrays, "limit_uv", channels), stored_array(arrays, "still_uv", channels))
    if not legacy.lacks(header.version, "usual_uv"):
        usual_uv = stored_array(arrays, "usual_uv", channels)
        high_uv = stored_array(arrays, "high_uv", channels)
        if min(usual_uv.min(), high_uv.min()) <= 0:
            raise InputError("the gate's levels must be above 0")
        found = found._replace(usual_uv=usual_uv, high_uv=high_uv)
    if not legacy.lacks(header.version, "correlations"):
        checked = len(checked_electrodes(channels))
        correlations = stored_array(arrays, "correlations", None, checked, checked)
        if len(correlations) == 0 or np.linalg.eigvalsh(correlations).min() < -ROUNDING:
            raise InputError("its sample of the electrodes' correlations is unusable")
        found = found._replace(correlations=correlations)
    return found


def _usual_covariance(header: Header, arrays: Arrays) -> np.ndarray | None:
    if legacy.lacks(header.version, "usual_covariance"):
        return None
    channels = len(header.channels)
    return stored_array(arrays, "usual_covariance", channels, channels)


def _check_classes(header: Header) -> None:
    """The thresholds, the confusion and each of its rows must have one entry a class."""
    lengths = [len(point.thresholds) for point in header.points]
    if header.score:
        lengths.append(len(header.score.confusion))
        lengths += [len(row) for row in header.score.confusion]
    if any(length != len(header.classes) for length in lengths):
        raise InputError("its thresholds or scores do not match its classes")


def _check_window(header: Header, bands: int) -> None:
    window_bytes = 8 * bands * header.window_samples * len(header.channels)
    if header.window_samples > limits.WINDOW_S * header.rate + 1 or window_bytes > limits.RING_BYTES:
        raise InputError("its window is over the limit")


def parse_model(data: bytes, origin: str) -> Model:
    """Check a model file's bytes, and make the model. `origin` names the file in errors."""
    with archive.clear_errors("model", origin):
        document, arrays = archive.unpack("model", data, FORMAT_VERSION)
        header = Header.model_validate(document)
        bands = len(header.decoder.bands(header.rate))
        sos = stored_array(arrays, "sos", bands, None, 6)
        _check_classes(header)
        _check_window(header, bands)
        decoder_arrays = {
            name.removeprefix(DECODER_PREFIX): array
            for name, array in arrays.items()
            if name.startswith(DECODER_PREFIX)
        }
        usual_covariance = _usual_covariance(header, arrays)
        model = Model(header, sos, _gate_limits(header, arrays), decoder_arrays, usual_covariance)
        model.scorer(header.hop_s)  # The decoder checks its own arrays here.
        return model


def load_model(path: str | Path) -> Model:
    """Read and check a model file."""
    return parse_model(archive.read("model", path), str(path))
