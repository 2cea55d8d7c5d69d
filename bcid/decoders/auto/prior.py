"""A prior: the covariance of each class in each of `auto`'s bands, averaged over other people."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import Field

from bcid import __version__, limits
from bcid.decoders import archive
from bcid.decoders.auto.running_mean import SHRINKAGE
from bcid.decoders.base import stored_array
from bcid.dsp import geometry
from bcid.dsp.filters import Band
from bcid.electrodes import canonical
from bcid.errors import InputError
from bcid.settings import Settings

FORMAT_VERSION = 1
BUILT_IN = Path(__file__).with_name("physionet.prior")
# Its classes are rest and mental arithmetic. It goes with any prior, and tells `auto` what to ignore.
THINKING = Path(__file__).with_name("thinking.prior")
MU_HZ = (8.0, 14.0)
BETA_HZ = (14.0, 32.0)
# An electrode that the prior lacks is made from its nearest ones, if the nearest of all is this close.
NEIGHBOURS = 3
REACH_M = 0.03
# The share of such an electrode's power that its neighbours do not explain.
UNEXPLAINED_SHARE = 0.02


def bands_at(rate: float) -> list[Band]:
    """The bands of `auto` and of every prior. A slow signal gets a narrower beta band."""
    beta_low_hz, beta_high_hz = BETA_HZ
    highest_hz = max(0.47 * rate, 20.0)
    return [Band(*MU_HZ), Band(beta_low_hz, min(beta_high_hz, highest_hz))]


class PriorHeader(Settings):
    """`digests` tell whether a recording went into it, so that nobody is scored by a prior that has seen them."""

    format: Literal["bcid-prior"] = "bcid-prior"
    version: int = FORMAT_VERSION
    bcid: str = __version__
    source: str
    channels: tuple[str, ...] = Field(min_length=2, max_length=limits.CHANNELS)
    classes: tuple[str, ...] = Field(min_length=2)
    bands_hz: tuple[tuple[float, float], ...] = (MU_HZ, BETA_HZ)
    digests: tuple[str, ...]


def _standard_places() -> Mapping[str, np.ndarray]:
    """Where each electrode of the 10-05 system lies on a standard head, in metres."""
    import mne

    name = next(name for name in ("colin27_1005", "standard_1005") if name in mne.channels.get_builtin_montages())
    places = mne.channels.make_standard_montage(name).get_positions()["ch_pos"]
    return {canonical(label): place for label, place in places.items()}


def _interpolation(label: str, pooled: Sequence[str], places: Mapping[str, np.ndarray]) -> np.ndarray:
    """Weights that make an electrode from the nearest of the `pooled` ones, or zeros if none is within reach."""
    distances = np.full(len(pooled), np.inf)
    for column, other in enumerate(pooled):
        if other in places:
            distances[column] = np.linalg.norm(places[other] - places[label])
    weights = np.zeros(len(pooled))
    if distances.min() <= REACH_M:
        nearest = np.argsort(distances)[:NEIGHBOURS]
        weights[nearest] = 1 / (distances[nearest] + 1e-3) ** 2
        weights /= weights.sum()
    return weights


@dataclass(frozen=True)
class Prior:
    """Other people's mean covariances. `covariances` is (classes, bands, channels, channels)."""

    header: PriorHeader
    covariances: np.ndarray

    def mixing(self, channels: Sequence[str]) -> np.ndarray:
        """(cap's channels, prior's channels): weights that make each from the prior's, or zeros if none is near."""
        pooled = [canonical(label) for label in self.header.channels]
        wanted = [canonical(label) for label in channels]
        places = _standard_places() if set(wanted) - set(pooled) else {}
        mixing = np.zeros((len(wanted), len(pooled)))
        for row, label in enumerate(wanted):
            if label in pooled:
                mixing[row] = [other == label for other in pooled]
            elif label in places:
                mixing[row] = _interpolation(label, pooled, places)
        return mixing

    def class_vectors(self, mixing: np.ndarray) -> dict[str, np.ndarray]:
        """Each class's tangent vector on a cap, at the mean of the classes. It is zero for an unknown electrode."""
        known = np.flatnonzero(mixing.any(axis=1))
        covs = mixing[known] @ self.covariances @ mixing[known].T
        interpolated = np.flatnonzero(mixing[known].max(axis=1) < 1)
        covs[..., interpolated, interpolated] += UNEXPLAINED_SHARE * covs[..., interpolated, interpolated].mean(axis=0)
        covs = geometry.shrunk(covs, SHRINKAGE)
        tangents = np.zeros((*covs.shape[:2], len(mixing), len(mixing)))
        tangents[..., known[:, None], known] = geometry.seen_from(covs.mean(axis=0), covs)
        return dict(zip(self.header.classes, geometry.to_vectors(tangents)))

    def save(self, path: Path) -> Path | None:
        data = archive.pack("prior", self.header, {"covariances": self.covariances.astype(np.float32)})
        parse_prior(data, str(path))  # Never write a file that could not be read.
        return archive.write("prior", path, data)


def parse_prior(data: bytes, origin: str) -> Prior:
    with archive.clear_errors("prior", origin):
        document, arrays = archive.unpack("prior", data, FORMAT_VERSION)
        header = PriorHeader.model_validate(document)
        if header.bands_hz != (MU_HZ, BETA_HZ):
            raise InputError("its bands are not those of `auto`")
        n = len(header.channels)
        covariances = stored_array(arrays, "covariances", len(header.classes), len(header.bands_hz), n, n)
        if np.linalg.eigvalsh(covariances).min() <= 0:
            raise InputError("it holds a matrix that is no covariance")
        return Prior(header, covariances)


def load_prior(path: Path) -> Prior:
    return parse_prior(archive.read("prior", path), str(path))
