"""Logistic regression in the tangent space of shrunk covariance matrices."""

import numpy as np
from pydantic import Field

from bcid.decoders.base import Arrays, Edges, Examples, Order, Scorer, Shape, stored_array
from bcid.decoders.linear import LinearDecoder, per_class
from bcid.dsp import geometry
from bcid.dsp.covariance import at_unit_size, covariance, tangent_vector
from bcid.dsp.filters import Band

MEAN_WINDOWS = 400


def _band_covariances(window: np.ndarray) -> list[np.ndarray]:
    return [covariance(band) for band in window]


class Riemann(LinearDecoder):
    """Its features are each band's tangent vector, at the log-Euclidean mean of calibration."""

    bank: tuple[Edges, ...] = Field(((8.0, 30.0),), min_length=1, max_length=32)
    order: Order = 4
    shrinkage: float = Field(0.003, ge=1e-6, lt=1)
    penalty: float = Field(10.0, gt=0)

    def bands(self, rate: float) -> list[Band]:
        return [Band(*edges, self.order) for edges in self.bank]

    def fit_features(self, examples: Examples) -> Arrays:
        step = max(1, len(examples.windows) // MEAN_WINDOWS)
        windows = [at_unit_size(window, 1) for window in examples.windows[::step]]
        covs = np.array([_band_covariances(window) for window in windows])
        covs = geometry.shrunk(covs, self.shrinkage)
        log_mean = geometry.log(covs).mean(axis=0)
        return {"whiteners": geometry.exp(-log_mean / 2)}

    def features(self, arrays: Arrays, shape: Shape) -> Scorer:
        n = len(shape.channels)
        whiteners = list(stored_array(arrays, "whiteners", len(self.bank), n, n))

        def tangents(window: np.ndarray) -> np.ndarray:
            bands = zip(window, whiteners)
            return np.concatenate([tangent_vector(band, whitener, self.shrinkage) for band, whitener in bands])

        return tangents

    def classify(self, features: np.ndarray, labels: np.ndarray, classes: int) -> tuple[np.ndarray, np.ndarray]:
        """Logistic regression with balanced classes. `penalty` is the L2 strength, 1 / C."""
        from sklearn.linear_model import LogisticRegression

        model = LogisticRegression(C=1 / self.penalty, class_weight="balanced", max_iter=1000)
        return per_class(model.fit(features, labels))
