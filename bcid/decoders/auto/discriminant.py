"""Fits `auto`: a linear discriminant in the tangent space, on class means that blend a prior with one's own trials.

With m_k the blended mean of class k, and S the covariance of all windows' features, labelled or not:

    w_k = (S + ridge mean(diag S) P + 30 sum(d d'))^-1 M m_k        score_k(f) = w_k . (f - m_k / 2)

P is diagonal, and larger for a pair of distant electrodes: imagery changes the rhythms locally. M keeps only the
features of the motor area, so the other electrodes serve to cancel noise, and the sight of a cue is not learnt. Each d
is the shift that another kind of rest gives the features, which the weights are thus made to ignore. One more d is
the shift that a larger or smaller signal gives: the identity matrix, in every band.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bcid.decoders.auto.running_mean import SHRINKAGE, RunningMean
from bcid.decoders.base import SCALE_FREE, Arrays, Examples, Shape, stored_array
from bcid.dsp import geometry
from bcid.dsp.covariance import FLOOR
from bcid.dsp.tangent import log_terms
from bcid.electrodes import is_near_motor_area, position
from bcid.errors import InputError
from bcid.trials import IDLE_CLASS

# The prior counts as this many trials of each class.
PRIOR_TRIALS = 12.0
# The ridge is RIDGE / (RIDGE_TRIALS + own trials of a class): the surer the means, the less is needed.
RIDGE, RIDGE_TRIALS = 110.0, 3.0
# The shift of another kind of rest counts as noise of this many times its own size, in variance.
OTHER_REST_WEIGHT = 30.0
# How far apart two electrodes still count as near, in head radii, and 1 / P for a distant pair.
NEAR, DISTANT_SHARE = 0.37, 0.1
# With no trials to tell, this share of what the running mean has seen is taken to be rest.
RESTING_SHARE = 0.7
REFERENCE_WINDOWS, PLAIN_WINDOWS = 100, 300
SMOOTHED_WINDOWS, REST_SAMPLES = 5, 128
LOG_TERMS = log_terms()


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
        """Model files know `at_rest` as "quiet"."""
        stored = dict(vars(self))
        stored["quiet"] = stored.pop("at_rest").astype(np.float32)
        stored[SCALE_FREE] = np.ones(int(stored.pop("scale_free")))
        return {name: array for name, array in stored.items() if array.size}

    def as_read(self, features: np.ndarray) -> np.ndarray:
        """Tangent features, (..., features), as this fit reads them."""
        if not self.scale_free:
            return features
        return without_size(features, *self.reference.shape[:2])

    @classmethod
    def from_arrays(cls, arrays: Arrays, shape: Shape, bands: int) -> Self:
        n, classes = len(shape.channels), len(shape.classes)
        size = bands * n * (n + 1) // 2
        found = cls(
            stored_array(arrays, "reference", bands, n, n),
            stored_array(arrays, "weights", classes, size),
            stored_array(arrays, "bias", classes),
            stored_array(arrays, "means", classes, size),
            stored_array(arrays, "quiet", None, size),
            stored_array(arrays, "typical", 1),
            stored_array(arrays, "ignored", None, size) if "ignored" in arrays else np.zeros((0, size)),
            stored_array(arrays, "log_terms", None, 2) if "log_terms" in arrays else np.zeros((0, 2)),
            SCALE_FREE in arrays,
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

        weights, at_rest, ignored = project(self.weights), project(self.at_rest), self.ignored
        if len(ignored):  # The least change that lets each kind of rest score as it did.
            ignored = project(ignored)
            weights = weights + np.linalg.lstsq(ignored, self.ignored @ self.weights.T - ignored @ weights.T)[0].T
        before, after = self.at_rest @ self.weights.T, at_rest @ weights.T
        first, second = np.triu_indices(len(weights), 1)
        spreads = [(scores[:, first] - scores[:, second]).std(axis=0) + FLOOR for scores in (before, after)]
        scale = np.min(spreads[0] / spreads[1])
        bias = self.bias + before.mean(axis=0) - scale * after.mean(axis=0)
        typical = self.typical * np.sqrt(weights.shape[1] / self.weights.shape[1])
        means = project(self.means)
        return replace(
            smaller, weights=scale * weights, bias=bias, means=means, at_rest=at_rest, typical=typical, ignored=ignored
        )


@functools.cache
def _size_shift(bands: int, channels: int) -> np.ndarray:
    """How the features move when the signal's power grows by a factor of e."""
    return geometry.to_vectors(np.broadcast_to(np.eye(channels), (bands, channels, channels)))


def without_size(features: np.ndarray, bands: int, channels: int) -> np.ndarray:
    """Tangent features, (..., features), less the part that the overall size of the signal gives them."""
    shift = _size_shift(bands, channels)
    log_power = features @ shift / (bands * channels)
    return features - log_power[..., None] * shift


def damping(length: np.ndarray | float, typical: float) -> np.ndarray:
    """A window that is far from the mean in all directions holds noise, so its features are scaled back."""
    return typical / np.maximum(length, typical)


def _run_features(windows: Sequence[np.ndarray], hop_s: float, rate: float) -> tuple[np.ndarray, np.ndarray]:
    """One run's mean covariance, and each window's features as they would be live, starting from that mean."""
    covs = np.array([w.mT @ w / w.shape[1] for w in windows[:: -(-len(windows) // REFERENCE_WINDOWS)]])
    mean = geometry.geometric_mean(geometry.shrunk(covs, SHRINKAGE))
    running = RunningMean(mean, hop_s, rate, LOG_TERMS)
    return mean, np.array([running.features(window) for window in windows], np.float32)


def _features(examples: Examples) -> tuple[np.ndarray, np.ndarray]:
    """The reference, (bands, channels, channels), and the features, (windows, features)."""
    means, parts, rows = [], [], []
    for run in np.unique(examples.runs).tolist():
        rows.append(np.flatnonzero(examples.runs == run))
        if "features" not in (cache := examples.memos.get(run, {})):
            windows = [examples.windows[row] for row in rows[-1].tolist()]
            cache["mean"], cache["features"] = _run_features(windows, examples.hop_s, examples.shape.rate)
        means.append(cache["mean"])
        parts.append(cache["features"])
    features = np.empty((len(examples.runs), parts[0].shape[1]))
    for run_rows, part in zip(rows, parts):
        features[run_rows] = part
    return geometry.geometric_mean(np.array(means)), features


def _motor_features(channels: Sequence[str], bands: int) -> np.ndarray:
    """Which features are of two electrodes near the motor area. On a cap that has none there, all count."""
    near = np.array([is_near_motor_area(label) for label in channels])
    return np.tile(np.outer(near, near)[np.triu_indices(len(near))] | ~near.any(), bands)


def _other_rest_shifts(examples: Examples, resting: np.ndarray, reference: np.ndarray) -> list[np.ndarray]:
    """Each kind's mean features less those of plain rest. No running mean is used, since it would absorb the shift."""
    if not examples.other_rest:
        return []
    fixed, rows = RunningMean(reference, examples.hop_s, examples.shape.rate, LOG_TERMS), np.flatnonzero(resting)
    plain = [examples.windows[row] for row in rows[:: -(-len(rows) // PLAIN_WINDOWS)].tolist()]
    means = [np.mean([fixed.tangents(window) for window in kind], axis=0) for kind in (plain, *examples.other_rest)]
    return [mean - means[0] for mean in means[1:]]


def _class_means(features: np.ndarray, examples: Examples, trials: float, used: np.ndarray) -> np.ndarray:
    """The prior gives only the differences between classes, because each person's features centre on zero."""
    classes, known = examples.shape.classes, sorted(examples.prior)
    from_prior = np.array([examples.prior[k] * used for k in known])
    if not trials:
        others = (1 - RESTING_SHARE) / (len(classes) - 1)
        shares = np.array([RESTING_SHARE if name == IDLE_CLASS else others for name in classes])
        return from_prior - np.average(from_prior, axis=0, weights=shares)
    means = np.array([features[examples.labels == k].mean(axis=0) for k in range(len(classes))])
    if known:
        from_prior += means[known].mean(axis=0) - from_prior.mean(axis=0)
        means[known] += PRIOR_TRIALS / (PRIOR_TRIALS + trials) * (from_prior - means[known])
    return means


def _inverse_penalty(channels: Sequence[str], bands: int) -> np.ndarray:
    """1 / P for each feature. An electrode whose place is unknown counts as near to all."""
    places = np.array([position(label) or (np.nan, np.nan) for label in channels])
    distances = np.nan_to_num(np.linalg.norm(places[:, None] - places, axis=2))[np.triu_indices(len(channels))]
    return np.tile(DISTANT_SHARE + (1 - DISTANT_SHARE) * np.exp(-0.5 * (distances / NEAR) ** 2), bands)


def _solve(
    samples: np.ndarray, inverse_penalty: np.ndarray, ridge: float, shifts: Sequence[np.ndarray], means: np.ndarray
) -> np.ndarray:
    """The module's formula, solved in the space of the features or in that of the samples, whichever is smaller."""
    x, root = samples - samples.mean(axis=0), np.sqrt(inverse_penalty)
    penalty = ridge * np.vdot(x, x) / x.size + FLOOR
    x = np.vstack([x / np.sqrt(len(x)), *(np.sqrt(OTHER_REST_WEIGHT) * shift for shift in shifts)]) * root
    targets = (means * root).T
    if x.shape[1] <= len(x):
        return np.linalg.solve(x.T @ x + penalty * np.eye(x.shape[1]), targets).T * root
    return (targets - x.T @ np.linalg.solve(x @ x.T + penalty * np.eye(len(x)), x @ targets)).T / penalty * root


def _smoothed(features: np.ndarray, stride: int) -> np.ndarray:
    from numpy.lib.stride_tricks import sliding_window_view

    return sliding_window_view(features, min(SMOOTHED_WINDOWS, len(features) - 1), axis=0)[::stride].mean(axis=2)


def fit(examples: Examples, motor_only: bool) -> Discriminant:
    """With no trials, the prior must know every class."""
    classes, (reference, features) = examples.shape.classes, _features(examples)
    bands, channels = reference.shape[:2]
    features = without_size(features, bands, channels)
    lengths = np.sqrt(np.einsum("wf,wf->w", features, features))
    typical = float(np.median(lengths)) + FLOOR
    features *= damping(lengths, typical)[:, None]
    trials = len(examples.periods) / max(len(np.unique(examples.period_labels)), 1)
    used = _motor_features(examples.shape.channels, len(reference)) | (not motor_only)
    means = _class_means(features, examples, trials, used)
    resting = examples.labels == (classes.index(IDLE_CLASS) if IDLE_CLASS in classes else -1)
    resting |= resting.sum() < 2 * SMOOTHED_WINDOWS
    ignored = np.reshape(_other_rest_shifts(examples, resting, reference), (-1, features.shape[1]))
    ignored = without_size(ignored, bands, channels)
    shifts = [
        *ignored,
        _size_shift(bands, channels),
        *([examples.thinking] if motor_only and examples.thinking is not None else []),
    ]
    inverse_penalty = _inverse_penalty(examples.shape.channels, len(reference))
    weights = _solve(_smoothed(features, 2), inverse_penalty, RIDGE / (RIDGE_TRIALS + trials), shifts, means * used)
    bias = -0.5 * np.sum(weights * means, axis=1)
    weights, bias = weights - weights.mean(axis=0), bias - bias.mean()
    spread = np.std(features @ weights.T) + FLOOR
    weights, bias = weights / spread, bias / spread
    at_rest = _smoothed(features[resting], -(-resting.sum() // REST_SAMPLES))
    return Discriminant(
        reference, weights, bias, means, at_rest, np.array([typical]), ignored, LOG_TERMS, scale_free=True
    )
