"""What `auto` has learnt: a linear discriminant in the tangent space. `fitting` makes one."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bcid.decoders.base import SCALE_FREE, Arrays, Shape, stored_array
from bcid.dsp import geometry
from bcid.dsp.covariance import FLOOR
from bcid.errors import InputError


@dataclass(frozen=True)
class Discriminant:
    """A fit. Its scores are `weights @ features + bias`, in standard deviations.

    reference  (bands, channels, channels)  the mean covariance in calibration
    weights    (classes, features)
    bias       (classes,)
    means      (classes, features)          the directions in which the classes lie
    at_rest    (samples, features)          one-second averages at rest, to rescale by when an electrode is lost
    typical    (1,)                         the median length of a window's features
    ignored    (kinds, features)            the shifts that this person's other kinds of rest give, if any
    log_terms  (terms, 2)                   how its features take a logarithm; see `dsp.tangent`

    `scale_free` says that it ignores the signal's overall size. Only a model before format 5 does not.
    """

    reference: np.ndarray
    weights: np.ndarray
    bias: np.ndarray
    means: np.ndarray
    at_rest: np.ndarray
    typical: np.ndarray
    ignored: np.ndarray
    log_terms: np.ndarray
    scale_free: bool

    def arrays(self) -> Arrays:
        """The arrays to store. Model files know `at_rest` as "quiet", and hold no empty array."""
        stored = dict(vars(self))
        stored["quiet"] = stored.pop("at_rest").astype(np.float32)
        if stored.pop("scale_free"):
            stored[SCALE_FREE] = np.ones(1)
        return {name: array for name, array in stored.items() if array.size}

    def as_read(self, features: np.ndarray) -> np.ndarray:
        """Tangent features, (..., features), as this fit reads them."""
        if not self.scale_free:
            return features
        return without_size(features, *self.reference.shape[:2])

    @classmethod
    def from_arrays(cls, arrays: Arrays, shape: Shape, bands: int) -> Self:
        """The fit that a model file holds, checked against its shape."""
        channels = len(shape.channels)
        classes = len(shape.classes)
        features = bands * channels * (channels + 1) // 2

        def optional_rows(name: str, width: int) -> np.ndarray:
            return stored_array(arrays, name, None, width) if name in arrays else np.zeros((0, width))

        found = cls(
            reference=stored_array(arrays, "reference", bands, channels, channels),
            weights=stored_array(arrays, "weights", classes, features),
            bias=stored_array(arrays, "bias", classes),
            means=stored_array(arrays, "means", classes, features),
            at_rest=stored_array(arrays, "quiet", None, features),
            typical=stored_array(arrays, "typical", 1),
            ignored=optional_rows("ignored", features),
            log_terms=optional_rows("log_terms", 2),
            scale_free=SCALE_FREE in arrays,
        )
        if len(found.at_rest) < 2 or found.typical[0] <= 0 or np.linalg.eigvalsh(found.reference).min() <= 0:
            raise InputError("its reference or its sample of rest is unusable")
        return found

    def on_channels(self, kept: Sequence[int]) -> Self:
        """The same fit for fewer channels, rescaled so that rest scores at the same level, and spreads no further.

        The whitened kept channels are V times all the whitened channels, with V = R_kept^-1/2 (R^1/2)[kept].
        V has orthonormal rows, so a tangent matrix T becomes V T V'.
        """
        reference = self.reference[:, kept][:, :, kept]
        smaller = replace(self, reference=reference)
        v = geometry.power(reference, -0.5) @ geometry.power(self.reference, 0.5)[:, kept]

        def project(vectors: np.ndarray) -> np.ndarray:
            matrices = geometry.to_matrices(vectors, self.reference.shape[1])
            return smaller.as_read(geometry.to_vectors(v @ matrices @ v.mT))

        weights = project(self.weights)
        at_rest = project(self.at_rest)
        ignored = self.ignored
        if len(ignored):  # The least change that lets each kind of rest score as it did.
            ignored = project(ignored)
            lost_scores = self.ignored @ self.weights.T - ignored @ weights.T
            weights = weights + np.linalg.lstsq(ignored, lost_scores)[0].T

        rest_before = self.at_rest @ self.weights.T
        rest_after = at_rest @ weights.T
        scale = np.min(_spread_of_differences(rest_before) / _spread_of_differences(rest_after))
        return replace(
            smaller,
            weights=scale * weights,
            bias=self.bias + rest_before.mean(axis=0) - scale * rest_after.mean(axis=0),
            means=project(self.means),
            at_rest=at_rest,
            typical=self.typical * np.sqrt(weights.shape[1] / self.weights.shape[1]),
            ignored=ignored,
        )


def _spread_of_differences(scores: np.ndarray) -> np.ndarray:
    """For each pair of classes, the standard deviation of the difference of their (samples, classes) scores."""
    first, second = np.triu_indices(scores.shape[1], 1)
    return (scores[:, first] - scores[:, second]).std(axis=0) + FLOOR


@functools.cache
def size_shift(bands: int, channels: int) -> np.ndarray:
    """How the features move when the signal's power grows by a factor of e."""
    return geometry.to_vectors(np.broadcast_to(np.eye(channels), (bands, channels, channels)))


def without_size(features: np.ndarray, bands: int, channels: int) -> np.ndarray:
    """Tangent features, (..., features), less the part that the overall size of the signal gives them."""
    shift = size_shift(bands, channels)
    log_power = features @ shift / (bands * channels)
    return features - log_power[..., None] * shift


def damping(length: np.ndarray | float, typical: float) -> np.ndarray:
    """The factor that scales features back to the typical length. A window that is far from the mean holds noise."""
    return typical / np.maximum(length, typical)
