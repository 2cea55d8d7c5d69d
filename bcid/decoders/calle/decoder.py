"""CALLE: Lyapunov exponents in searched embeddings, classified by an SVM with a generalised RBF kernel."""

import functools
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
from pydantic import Field, field_validator

from bcid.decoders import base
from bcid.decoders.base import Arrays, Decoder, Edges, Examples, Order, Scorer, Shape, stored_array, stored_indices
from bcid.decoders.calle import tug_of_war
from bcid.decoders.calle.chaos import false_neighbour_dimension, information_delay, lyapunov
from bcid.dsp.filters import Band
from bcid.dsp.kernel import kernel
from bcid.electrodes import canonical
from bcid.errors import InputError, nearest
from bcid.settings import Names

MAX_DIMENSION = 10
MAX_DELAY = 12
# About this many windows are used to search for the embeddings, and to fit the SVM.
SEARCH_WINDOWS = 240
SVM_WINDOWS = 1200
MIN_POINTS = 24


@kernel
def unit_series(window: np.ndarray, column: int, stride: int) -> np.ndarray:
    """Every `stride`-th sample of one channel, scaled to 0..1."""
    x = window[::stride, column].copy()
    return (x - x.min()) / (x.max() - x.min() + 1e-300)


@kernel
def exponents(window: np.ndarray, columns: np.ndarray, embeddings: np.ndarray, stride: int, cycle: int) -> np.ndarray:
    """The exponent of each channel in each (dimension, delay). `cycle` is the Theiler window and horizon."""
    out = np.empty((columns.size, embeddings.shape[0]))
    for c in range(columns.size):
        x = unit_series(window, columns[c], stride)
        for e in range(embeddings.shape[0]):
            out[c, e] = lyapunov(x, embeddings[e, 0], embeddings[e, 1], cycle, cycle)
    return out.ravel()


@kernel
def generalised_rbf(x: np.ndarray, others: np.ndarray, width: float, tau: float) -> np.ndarray:
    """exp(-(distance / width) ** tau) from `x` to each row of `others`."""
    out = np.empty(others.shape[0])
    for i in range(others.shape[0]):
        squared = 0.0
        for j in range(x.size):
            squared += (x[j] - others[i, j]) ** 2
        out[i] = np.exp(-((np.sqrt(squared) / width) ** tau))
    return out


def _thinned(windows: Sequence[np.ndarray], labels: np.ndarray, most: int) -> tuple[list[np.ndarray], np.ndarray]:
    """At most about `most` windows, spread evenly through each class."""
    step = (len(labels) + most - 1) // most
    kept = np.concatenate([np.flatnonzero(labels == k)[::step] for k in np.unique(labels)])
    return [windows[i][0] for i in kept], labels[kept]


class _Sampling(NamedTuple):
    """How a window is read.

    stride  Every so-many-th sample is used.
    cycle   How many of those make one mean cycle of the band.
    span    How many of them an embedding may span at most.
    """

    stride: int
    cycle: int
    span: int


class Calle(Decoder):
    traits = base.Traits(scale_free=True, weakness="`calle` is near chance on real EEG")

    band: Edges = (8.0, 15.0)
    order: Order = 6
    channels: Names | None = None
    embedding: Literal["search", "plain"] = "search"
    map: str = "chebyshev"
    width: float = Field(2.0, gt=0)
    tau: float = Field(1.5, gt=0, le=2)
    penalty: float = Field(1.0, gt=0)

    @field_validator("map")
    @classmethod
    def _known_map(cls, name: str) -> str:
        if name not in tug_of_war.MAPS:
            raise ValueError(f"unknown map {name!r}; {nearest(name, tug_of_war.MAPS)}")
        return name

    def bands(self, rate: float) -> list[Band]:
        return [Band(*self.band, self.order)]

    def _sampling(self, shape: Shape) -> _Sampling:
        stride = max(1, int(shape.rate / (8 * self.band[1])))
        cycle = max(2, round(2 * shape.rate / stride / sum(self.band)))
        span = shape.window_samples // stride - 3 * cycle - MIN_POINTS
        if span < 2:
            raise InputError("the window is too short for calle to embed; raise window.length")
        return _Sampling(stride, cycle, span)

    def _columns(self, shape: Shape) -> np.ndarray:
        """The channels to measure. By default they are two, over the motor area if the cap has those."""
        labels = [canonical(label) for label in shape.channels]
        if self.channels is None:
            preferred = [label for label in ("C3", "CP5", "C4") if label in labels]
            return np.array([labels.index(label) for label in dict.fromkeys(preferred + labels)][:2])
        missing = [label for label in self.channels if canonical(label) not in labels]
        if missing:
            raise InputError(f"decoder.channels: {', '.join(missing)} must be among stream.channels too")
        return np.array([labels.index(canonical(label)) for label in self.channels])

    def _embeddings(self, examples: Examples, columns: np.ndarray) -> np.ndarray:
        """One (dimension, delay) for each class. Every window is then measured in all of them."""
        stride, cycle, span = self._sampling(examples.shape)
        windows, labels = _thinned(*examples.in_trials(), SEARCH_WINDOWS)

        def plain(k: int) -> tuple[int, int]:
            of_class = [window for window, label in zip(windows, labels) if label == k]
            series = [unit_series(window, column, stride) for window in of_class for column in columns]
            delay = information_delay(series, min(MAX_DELAY, span))
            dimension = false_neighbour_dimension(series, delay, cycle, min(MAX_DIMENSION, span // delay))
            return dimension, delay

        def feasible(point: np.ndarray) -> tuple[int, int]:
            dimension = min(round(point[0]), span)
            return dimension, min(round(point[1]), span // (dimension - 1))

        @functools.cache
        def measured(embedding: tuple[int, int]) -> np.ndarray:
            return np.array([exponents(w, columns, np.array([embedding]), stride, cycle) for w in windows])

        def search(k: int) -> tuple[int, int]:
            def cost(point: np.ndarray) -> float:
                values = measured(feasible(point))
                lead = values[labels == k].mean(axis=0) - values[labels != k].mean(axis=0)
                return -float(np.max(lead / (values.std(axis=0) + 1e-12)))

            low = np.array([2.0, 1.0])
            high = np.array([MAX_DIMENSION, MAX_DELAY], dtype=float)
            rng = np.random.default_rng([examples.seed, k])
            best, _ = tug_of_war.minimise(cost, low, high, self.map, rng, teams=8, rounds=10, precision=0.2)
            return feasible(best)

        choose = search if self.embedding == "search" else plain
        return np.array([choose(k) for k in range(len(examples.shape.classes))])

    def fit(self, examples: Examples) -> Arrays:
        from sklearn.svm import SVC

        stride, cycle, _ = self._sampling(examples.shape)
        columns = self._columns(examples.shape)
        embeddings = self._embeddings(examples, columns)
        windows, labels = _thinned(*examples.in_trials(), SVM_WINDOWS)
        features = np.array([exponents(w, columns, embeddings, stride, cycle) for w in windows])
        centre = features.mean(axis=0)
        spread = features.std(axis=0) + 1e-12
        points = (features - centre) / spread
        gram = np.array([generalised_rbf(point, points, self.width, self.tau) for point in points])
        duals = np.zeros((len(embeddings), len(points)))
        bias = np.zeros(len(embeddings))
        for k in range(len(embeddings)):
            svm = SVC(C=1 / self.penalty, kernel="precomputed", class_weight="balanced").fit(gram, labels == k)
            duals[k, svm.support_] = svm.dual_coef_[0]
            bias[k] = svm.intercept_[0]
        support = duals.any(axis=0)
        return {
            "columns": columns,
            "embeddings": embeddings,
            "centre": centre,
            "spread": spread,
            "support": points[support],
            "duals": duals[:, support],
            "bias": bias,
        }

    def scorer(self, arrays: Arrays, shape: Shape, hop_s: float) -> Scorer:
        stride, cycle, span = self._sampling(shape)
        classes = len(shape.classes)
        columns = stored_indices(arrays, "columns", len(shape.channels), None)
        embeddings = stored_indices(arrays, "embeddings", MAX_DELAY + 1, classes, 2)
        if embeddings.min() < 1 or np.max((embeddings[:, 0] - 1) * embeddings[:, 1]) > span:
            raise InputError("an embedding does not fit the window")
        n = len(columns) * classes
        centre = stored_array(arrays, "centre", n)
        spread = stored_array(arrays, "spread", n)
        support = stored_array(arrays, "support", None, n)
        duals = stored_array(arrays, "duals", classes, len(support))
        bias = stored_array(arrays, "bias", classes)

        def score(window: np.ndarray) -> np.ndarray:
            point = (exponents(window[0], columns, embeddings, stride, cycle) - centre) / spread
            return duals @ generalised_rbf(point, support, self.width, self.tau) + bias

        return score
