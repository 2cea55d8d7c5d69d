"""The model file: a zip of one JSON document and plain `.npy` arrays. Loading it runs no code."""

import io
import os
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, SerializeAsAny, ValidationError
from pydantic_core import from_json

from bcid import __version__, limits
from bcid.decoders.base import Arrays, Decoder, Scorer, Shape, take
from bcid.dsp.kernel import Array
from bcid.errors import InputError, reason
from bcid.settings import Settings, plugin_from

FORMAT_VERSION = 1
Positive = Annotated[float, Field(gt=0)]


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
    """Evidence thresholds, one a class, and what they did on out-of-fold scores."""

    thresholds: tuple[Positive, ...]
    false_bound: float
    false_per_minute: float
    hit_rate: float
    latency_s: float | None


class Header(Settings):
    format: Literal["bcid-model"] = "bcid-model"
    version: int = FORMAT_VERSION
    bcid: str = __version__
    rate: float = Field(gt=0, le=limits.RATE_HZ)
    channels: tuple[str, ...] = Field(min_length=1, max_length=limits.CHANNELS)
    unit: Literal["uV"] = "uV"
    classes: tuple[str, ...] = Field(min_length=2)
    window_samples: int = Field(ge=2)
    hop_s: Positive
    decoder: Annotated[SerializeAsAny[Decoder], plugin_from("bcid.decoders")]
    gain: Positive
    evidence_s: Positive
    rest_s: float
    points: tuple[OperatingPoint, ...] = Field(min_length=1)
    score: Score


@dataclass(frozen=True)
class Model:
    """A trained decoder with its filters, the gate's limits and the intent thresholds."""

    header: Header
    sos: Array
    limit_uv: Array
    still_uv: Array
    arrays: Arrays

    @property
    def shape(self) -> Shape:
        return Shape(self.header.rate, self.header.channels, self.header.classes, self.header.window_samples)

    def scorer(self, hop_s: float) -> Scorer:
        return self.header.decoder.scorer(self.arrays, self.shape, hop_s)

    def operating_point(self, false_per_minute: float) -> OperatingPoint:
        """The lowest thresholds that meet the false rate. The points run from low thresholds to high."""
        points = self.header.points
        return next((point for point in points if point.false_bound <= false_per_minute), points[-1])

    def to_bytes(self) -> bytes:
        arrays = {"sos": self.sos, "limit_uv": self.limit_uv, "still_uv": self.still_uv}
        arrays |= {f"decoder/{name}": array for name, array in self.arrays.items()}
        buffer = io.BytesIO()
        with zipfile.ZipFile(buffer, "w") as archive:  # A bare ZipInfo has a fixed date: equal models match.
            archive.writestr(zipfile.ZipInfo("model.json"), self.header.model_dump_json())
            for name, array in arrays.items():
                with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w") as entry:
                    np.save(entry, array, allow_pickle=False)
        return buffer.getvalue()

    def save(self, path: Path) -> None:
        """Replace the file in one step, so that a failure leaves the old model whole."""
        data, partial = self.to_bytes(), path.with_name(f".{path.name}.{os.getpid()}")
        parse_model(data, str(path))
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with partial.open("wb") as file:
                file.write(data)
                os.fsync(file.fileno())
            partial.replace(path)
        except OSError as error:
            if partial.exists():
                partial.unlink()
            raise InputError(f"{path}: cannot write the model: {reason(error)}") from error


def _read_array(data: bytes) -> Array:
    """Read a `.npy` entry without trusting its header with an allocation."""
    stream = io.BytesIO(data)
    np.lib.format.read_magic(stream)
    shape, fortran, dtype = np.lib.format.read_array_header_1_0(stream)
    if dtype.kind not in "biuf":
        raise InputError("an array does not hold plain numbers")
    array = np.frombuffer(stream.read(), dtype).reshape(shape, order="F" if fortran else "C")
    if not np.isfinite(array).all():
        raise InputError("an array holds NaN or infinity")
    return array


def _unpack(data: bytes) -> Model:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > limits.MODEL_BYTES:
            raise InputError(f"it unpacks to more than the limit of {limits.MODEL_BYTES // limits.MIB} MiB")
        document = from_json(archive.read("model.json"))
        if document["version"] != FORMAT_VERSION:
            raise InputError(f"it has format version {document['version']}; upgrade bcid to read it")
        header = Header.model_validate(document)
        arrays = {n[:-4]: _read_array(archive.read(n)) for n in archive.namelist() if n.endswith(".npy")}
    channels, classes = len(header.channels), len(header.classes)
    sos = take(arrays, "sos", len(header.decoder.bands(header.rate)), None, 6)
    rows = [header.score.confusion, *header.score.confusion, *(point.thresholds for point in header.points)]
    if any(len(row) != classes for row in rows):
        raise InputError("its thresholds or scores do not match its classes")
    window_bytes = 8 * len(sos) * header.window_samples * channels
    if header.window_samples > limits.WINDOW_S * header.rate + 1 or window_bytes > limits.RING_BYTES:
        raise InputError("its window is over the limit")
    own = {name.removeprefix("decoder/"): a for name, a in arrays.items() if name.startswith("decoder/")}
    model = Model(header, sos, take(arrays, "limit_uv", channels), take(arrays, "still_uv", channels), own)
    model.scorer(header.hop_s)
    return model


def parse_model(data: bytes, origin: str) -> Model:
    try:
        return _unpack(data)
    except ValidationError as error:
        first = error.errors()[0]
        cause = f"{'.'.join(map(str, first['loc']))}: {first['msg']}"
    except Exception as error:  # A damaged zip fails in a dozen different ways.
        cause = reason(error)
    raise InputError(f"{origin}: not a usable bcid model ({cause}). Make one with `bcid train`.")


def load_model(path: str | Path) -> Model:
    """Read and check a model file."""
    try:
        with open(path, "rb") as file:
            data = file.read(limits.MODEL_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot read the model: {reason(error)}. Make one with `bcid train`.") from error
    if len(data) > limits.MODEL_BYTES:
        raise InputError(f"{path}: larger than the limit of {limits.MODEL_BYTES // limits.MIB} MiB for a model")
    return parse_model(data, str(path))
