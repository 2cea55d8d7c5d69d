"""The linear classifier that follows a decoder's features, with bounded online recentring.

Recentring subtracts a running mean of past features, which removes the shift between days. Left alone
it would also remove a long rest or a held command. Those move the features along the directions
between the classes; a shifted cap or drying gel moves them in all directions. So the scores may be
corrected only in proportion to how far the mean has moved in the *other* directions.
"""

from abc import abstractmethod
from typing import Any

import numpy as np

from bcid.decoders.base import SCALE_FREE, Arrays, Decoder, Examples, Scorer, Shape, Traits, stored_array
from bcid.dsp.covariance import at_unit_size
from bcid.dsp.kernel import summing_kernel
from bcid.trials import NO_CLASS, idle_index

PRIOR_S = 5.0
MEMORY_S = 60.0
# The largest correction, as a multiple of the shift in the other directions (both in standard deviations):
# from calibration to the end of the first minute, and from then on.
EARLY_BOUND = 2.0
LATE_BOUND = 1.0
# Scores saturate here, in standard deviations, so that no single window can carry a decision.
SATURATION = 1.5


def per_class(fitted: Any) -> tuple[np.ndarray, np.ndarray]:
    """The (weights, bias) of a scikit-learn classifier, with one row a class, and centred over the classes."""
    weights = fitted.coef_
    bias = fitted.intercept_
    if len(weights) == 1:
        weights = np.vstack([-weights, weights])
        bias = np.concatenate([-bias, bias])
    return weights - weights.mean(axis=0), bias - bias.mean()


def lda(features: np.ndarray, labels: np.ndarray, classes: int) -> tuple[np.ndarray, np.ndarray]:
    """Shrinkage LDA with equal priors: (weights, bias), one row a class."""
    from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

    model = LinearDiscriminantAnalysis("lsqr", shrinkage="auto", priors=np.full(classes, 1 / classes))
    return per_class(model.fit(features, labels))


def centre_runs(features: np.ndarray, runs: np.ndarray) -> np.ndarray:
    """Each run's features less their own mean."""
    centred = features.copy()
    for run in np.unique(runs):
        centred[runs == run] -= features[runs == run].mean(axis=0)
    return centred


@summing_kernel
def _drift(mean: np.ndarray, origin: np.ndarray, spread: np.ndarray, axes: np.ndarray) -> float:
    """The RMS distance of `mean` from `origin`, in standard deviations, off the class axes."""
    total = 0.0
    for i in range(mean.size):
        total += ((mean[i] - origin[i]) / spread[i]) ** 2
    for a in range(axes.shape[0]):
        along = 0.0
        for i in range(mean.size):
            along += axes[a, i] * (mean[i] - origin[i]) / spread[i]
        total -= along * along
    return np.sqrt(max(total, 0.0) / max(mean.size - axes.shape[0], 1))


@summing_kernel
def _score(
    features: np.ndarray,
    weights: np.ndarray,
    bias: np.ndarray,
    centre: np.ndarray,
    spread: np.ndarray,
    axes: np.ndarray,
    mean: np.ndarray,
    anchor: np.ndarray,
    anchor_shift: np.ndarray,
    seen_s: float,
    hop_s: float,
) -> np.ndarray:
    """score_k = weights_k . (features - centre) + bias_k - shift_k, saturated; then the running `mean` moves on.

    shift_k is weights_k . (mean - centre), within its bounds. `weights` is (classes, features). `anchor` and
    `anchor_shift` are the mean and the shifts as they were at the end of the first minute.
    """
    early = EARLY_BOUND * _drift(mean, centre, spread, axes)
    late = LATE_BOUND * _drift(mean, anchor, spread, axes)
    scores = np.empty(bias.size)
    for k in range(bias.size):
        score = bias[k]
        shift = 0.0
        for i in range(features.size):
            score += weights[k, i] * (features[i] - centre[i])
            shift += weights[k, i] * (mean[i] - centre[i])
        shift = min(max(shift, -early), early)
        if seen_s < MEMORY_S:
            anchor_shift[k] = shift
        shift = min(max(shift, anchor_shift[k] - late), anchor_shift[k] + late)
        scores[k] = SATURATION * np.tanh((score - shift) / SATURATION)
    weight = min(hop_s / min(PRIOR_S + seen_s + hop_s, MEMORY_S), 1.0)
    for i in range(features.size):
        if seen_s < MEMORY_S:
            anchor[i] = mean[i]
        mean[i] += weight * (features[i] - mean[i])
    return scores


class LinearDecoder(Decoder):
    """A decoder made of a feature vector and a linear classifier.

    Imagery lowers the rhythms, so a fall of the whole signal would read as imagery. Each window is therefore divided by
    its own size before its features are taken.
    """

    traits = Traits(scale_free=True)

    recentre: bool = True

    @abstractmethod
    def fit_features(self, examples: Examples) -> Arrays:
        """Learn the arrays that the features need."""

    @abstractmethod
    def features(self, arrays: Arrays, shape: Shape) -> Scorer:
        """A function from a window to its features."""

    def classify(self, features: np.ndarray, labels: np.ndarray, classes: int) -> tuple[np.ndarray, np.ndarray]:
        """Fit (weights, bias). By default each class gets an LDA against all others, on its share of the columns."""
        if classes == 2:
            return lda(features, labels, classes)
        weights = np.zeros((classes, features.shape[1]))
        bias = np.zeros(classes)
        for k, columns in enumerate(np.split(np.arange(features.shape[1]), classes)):
            own_weights, own_bias = lda(features[:, columns], (labels == k).astype(int), 2)
            weights[k, columns] = own_weights[1]
            bias[k] = own_bias[1]
        return weights - weights.mean(axis=0), bias - bias.mean()

    def _extractor(self, arrays: Arrays, shape: Shape) -> Scorer:
        features = self.features(arrays, shape)
        if SCALE_FREE not in arrays:
            return features
        stride = self.stride(shape)
        return lambda window: features(at_unit_size(window, stride))

    def fit(self, examples: Examples) -> Arrays:
        arrays = {**self.fit_features(examples), SCALE_FREE: np.ones(1)}
        extract = self._extractor(arrays, examples.shape)
        features = np.array([extract(window) for window in examples.windows])
        labels = examples.labels
        centre = features.mean(axis=0)
        centred = centre_runs(features, examples.runs) if self.recentre else features - centre
        labelled = centred[labels >= 0]
        rows = labelled
        targets = labels[labels >= 0]
        idle = idle_index(examples.shape.classes)
        if examples.other_rest and idle != NO_CLASS:
            others = np.array([extract(window) for kind in examples.other_rest for window in kind]) - centre
            rows = np.vstack([rows, others])
            targets = np.append(targets, [idle] * len(others))
        weights, bias = self.classify(rows, targets, len(examples.shape.classes))
        score_sd = np.sqrt(np.mean((labelled @ weights.T + bias) ** 2)) + 1e-12
        spread = centred.std(axis=0) + 1e-6
        means = np.array([centred[labels == k].mean(axis=0) for k in np.unique(labels)]) / spread
        _, sizes, directions = np.linalg.svd(means, full_matrices=False)
        return {
            **arrays,
            "weights": weights / score_sd,
            "bias": bias / score_sd,
            "centre": centre,
            "spread": spread,
            # Leave one direction free to show drift, however few features there are.
            "class_axes": directions[sizes > 1e-6 * sizes[0]][: len(centre) - 1],
        }

    def scorer(self, arrays: Arrays, shape: Shape, hop_s: float) -> Scorer:
        extract = self._extractor(arrays, shape)
        classes = len(shape.classes)
        n = len(extract(np.ones((len(self.bands(shape.rate)), shape.window_samples, len(shape.channels)))))
        weights = stored_array(arrays, "weights", classes, n)
        bias = stored_array(arrays, "bias", classes)
        centre = stored_array(arrays, "centre", n)
        spread = stored_array(arrays, "spread", n)
        axes = stored_array(arrays, "class_axes", None, n)
        mean = centre.copy()
        anchor = centre.copy()
        anchor_shift = np.zeros(classes)
        seen_s = 0.0
        adapt_s = hop_s if self.recentre else 0.0

        def score(window: np.ndarray) -> np.ndarray:
            nonlocal seen_s
            found = extract(window)
            scores = _score(found, weights, bias, centre, spread, axes, mean, anchor, anchor_shift, seen_s, adapt_s)
            seen_s += adapt_s
            return scores

        return score
