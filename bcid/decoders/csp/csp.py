"""CSP and LDA: `csp` in one band, with a sweep of its periods, and `fbcsp` in a bank of bands."""

import itertools
from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from bcid.decoders.base import Arrays, Edges, Examples, Order, Scorer, Shape, stored_array, stored_indices
from bcid.decoders.csp.spatial import CspDecoder, normalised_covariances, one_vs_others
from bcid.decoders.linear import centre_runs, lda
from bcid.dsp.covariance import FLOOR, at_unit_size, covariance, spatial_power
from bcid.dsp.filters import Band
from bcid.dsp.information import rank_features
from bcid.dsp.kernel import kernel

STEP_S = 0.5
SWEEP_FOLDS = 4
Lengths = Annotated[tuple[Annotated[float, Field(ge=0.1, le=60)], ...], Field(min_length=1, max_length=12)]
NINE_BANDS = tuple((float(low), low + 4.0) for low in range(4, 40, 4))


@kernel
def log_shares(window: np.ndarray, filters: np.ndarray) -> np.ndarray:
    """The log of each output's variance over their sum, in each contrast of `filters`."""
    out = np.empty(filters.shape[:2])
    for contrast in range(filters.shape[0]):
        power = spatial_power(window, filters[contrast])
        for i in range(power.size):
            out[contrast, i] = np.log(power[i] / power.sum())
    return out.ravel()


def _fitting(lengths_s: tuple[float, ...], rate: float, room: int) -> list[int]:
    """Those lengths, in samples, that fit in `room`; or all of `room` when none does."""
    return [n for n in (round(s * rate) for s in lengths_s) if 0 < n <= room] or [room]


class _Span(NamedTuple):
    """A part of the imagery period, in samples."""

    start: int
    end: int


def _sliding_covariances(period: np.ndarray, length: int, step: int) -> list[np.ndarray]:
    """The covariance of each window of `length` samples in a period."""
    return [covariance(period[start : start + length]) for start in range(0, len(period) - length + 1, step)]


class Csp(CspDecoder):
    """CSP in one band. It tries each of `periods_s` to fit the filters on, and of `variance_s` to measure over."""

    band: Edges = (8.0, 30.0)
    order: Order = 4
    pairs: int = Field(2, ge=1, le=16)
    shrinkage: float = Field(0.01, gt=0, lt=1)
    periods_s: Lengths = (2.0, 3.0, 4.0)
    variance_s: Lengths = (1.0, 1.5, 2.0)

    def bands(self, rate: float) -> list[Band]:
        return [Band(*self.band, self.order)]

    def fit_features(self, examples: Examples) -> Arrays:
        shape = examples.shape
        labels = examples.period_labels
        periods = [period[0] for period in examples.periods]
        room = len(periods[0])
        step = max(1, round(STEP_S * shape.rate))

        by_span: dict[_Span, np.ndarray] = {}
        for length in _fitting(self.periods_s, shape.rate, room):
            for start in range(0, room - length + 2, step):  # Rounding may leave a period one sample short.
                end = start + length
                by_span[_Span(start, end)] = normalised_covariances([period[start:end] for period in periods])
        by_length = {
            length: np.array([_sliding_covariances(period[:room], length, step) for period in periods])
            for length in _fitting(self.variance_s, shape.rate, shape.window_samples)
        }

        accuracies = {
            (span, length): self._held_out_accuracy(by_span[span], by_length[length], labels, shape.classes)
            for span, length in itertools.product(by_span, by_length)
        }
        best_span, best_length = max(accuracies, key=lambda candidate: accuracies[candidate])
        return {
            "filters": one_vs_others(by_span[best_span], labels, shape.classes, self.pairs, self.shrinkage),
            "variance_samples": np.array([best_length]),
            "period_s": np.array(best_span) / shape.rate,
        }

    def _held_out_accuracy(
        self, covs: np.ndarray, window_covs: np.ndarray, labels: np.ndarray, classes: Sequence[str]
    ) -> float:
        """Cross-validate one candidate over blocks of the training trials.

        `covs` has one covariance a trial, to fit on. `window_covs` has one for each of its windows, to classify.
        """
        right = 0.0
        for held in np.array_split(np.arange(len(labels)), SWEEP_FOLDS):
            kept = np.setdiff1d(np.arange(len(labels)), held)
            if len(held) == 0 or np.bincount(labels[kept], minlength=len(classes)).min() < 2:
                continue
            filters = one_vs_others(covs[kept], labels[kept], classes, self.pairs, self.shrinkage)
            power = np.sum(filters @ window_covs[:, :, None] * filters, axis=-1) + FLOOR
            features = np.log(power / power.sum(axis=-1, keepdims=True)).reshape(*power.shape[:2], -1)
            targets = np.repeat(labels[kept], features.shape[1])
            weights, bias = self.classify(np.concatenate(list(features[kept])), targets, len(classes))
            predicted = (features[held] @ weights.T + bias).argmax(axis=-1)
            right += np.sum(predicted == labels[held, None])
        return right / window_covs.shape[1]

    def features(self, arrays: Arrays, shape: Shape) -> Scorer:
        filters = stored_array(arrays, "filters", None, None, len(shape.channels))
        length = int(stored_indices(arrays, "variance_samples", shape.window_samples + 1, 1)[0])
        return lambda window: log_shares(window[0, -length:], filters)


def _log_powers(window: np.ndarray, filters: np.ndarray) -> np.ndarray:
    return np.log(np.concatenate([spatial_power(window[b], filters[b]) for b in range(len(filters))]))


class Fbcsp(CspDecoder):
    """CSP in each band of a bank. Its features are chosen by mutual information."""

    bank: tuple[Edges, ...] = Field(NINE_BANDS, min_length=1, max_length=32)
    order: Order = 4
    pairs: int = Field(2, ge=1, le=16)
    shrinkage: float = Field(0.05, gt=0, lt=1)
    selected: int = Field(8, ge=2, le=256)

    def bands(self, rate: float) -> list[Band]:
        return [Band(*edges, self.order) for edges in self.bank]

    def fit_features(self, examples: Examples) -> Arrays:
        classes = examples.shape.classes
        banks = []
        for band in range(len(self.bank)):
            covs = normalised_covariances([period[band] for period in examples.periods])
            banks.append(one_vs_others(covs, examples.period_labels, classes, self.pairs, self.shrinkage))
        filters = np.array([np.concatenate(list(bank)) for bank in banks])
        features = np.array([_log_powers(at_unit_size(window, 1), filters) for window in examples.windows])
        if self.recentre:
            features = centre_runs(features, examples.runs)
        labelled = examples.labels >= 0
        ranking = rank_features(features[labelled], examples.labels[labelled])
        return {"filters": filters, "selected": np.sort(ranking[: self.selected * len(banks[0])])}

    def features(self, arrays: Arrays, shape: Shape) -> Scorer:
        filters = stored_array(arrays, "filters", len(self.bank), None, len(shape.channels))
        selected = stored_indices(arrays, "selected", filters.shape[0] * filters.shape[1], None)
        return lambda window: _log_powers(window, filters)[selected]

    def classify(self, features: np.ndarray, labels: np.ndarray, classes: int) -> tuple[np.ndarray, np.ndarray]:
        return lda(features, labels, classes)
