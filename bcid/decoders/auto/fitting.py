"""Fits `auto`: a linear discriminant in the tangent space, on class means that blend a prior with one's own trials.

With m_k the blended mean of class k, and S the covariance of all windows' features, labelled or not:

    w_k = (S + ridge mean(diag S) P + 30 sum(d d'))^-1 M m_k        score_k(f) = w_k . (f - m_k / 2)

P is diagonal, and larger for a pair of distant electrodes: imagery changes the rhythms locally. M keeps only the
features of the motor area, so the other electrodes serve to cancel noise, and the sight of a cue is not learnt. Each d
is the shift that another kind of rest gives the features, which the weights are thus made to ignore. One more d is
the shift that a larger or smaller signal gives: the identity matrix, in every band.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bcid.decoders.auto.discriminant import Discriminant, damping, size_shift, without_size
from bcid.decoders.auto.running_mean import SHRINKAGE, RunningMean
from bcid.decoders.base import Examples
from bcid.dsp import geometry
from bcid.dsp.covariance import FLOOR
from bcid.dsp.tangent import log_terms
from bcid.electrodes import is_near_motor_area, position
from bcid.trials import IDLE_CLASS

# The prior counts as this many trials of each class.
PRIOR_TRIALS = 12.0
# The ridge is RIDGE / (RIDGE_TRIALS + own trials of a class): the surer the means, the less is needed.
RIDGE = 110.0
RIDGE_TRIALS = 3.0
# The shift of another kind of rest counts as noise of this many times its own size, in variance.
OTHER_REST_WEIGHT = 30.0
# How far apart two electrodes still count as near, in head radii.
NEAR = 0.37
# 1 / P for a distant pair.
DISTANT_SHARE = 0.1
# With no trials to tell, this share of what the running mean has seen is taken to be rest.
RESTING_SHARE = 0.7
# At most this many windows give a run's mean covariance, and the mean features of plain rest.
REFERENCE_WINDOWS = 100
PLAIN_WINDOWS = 300
# Features are averaged over this many windows, about a second, before their spread is measured.
SMOOTHED_WINDOWS = 5
# The model keeps at most this many such averages at rest.
REST_SAMPLES = 128
LOG_TERMS = log_terms()


class _Tangents(NamedTuple):
    """A mean covariance, (bands, channels, channels), and the features of some windows, (windows, features)."""

    mean: np.ndarray
    features: np.ndarray


def _stride_for(count: int, most: int) -> int:
    """The shortest stride that leaves at most `most` of `count` items."""
    return (count + most - 1) // most


def _run_features(windows: Sequence[np.ndarray], hop_s: float, rate: float) -> _Tangents:
    """One run's mean covariance, and each window's features as they would be live, starting from that mean."""
    sample = windows[:: _stride_for(len(windows), REFERENCE_WINDOWS)]
    covariances = np.array([window.mT @ window / window.shape[1] for window in sample])
    mean = geometry.geometric_mean(geometry.shrunk(covariances, SHRINKAGE))
    running = RunningMean(mean, hop_s, rate, LOG_TERMS)
    return _Tangents(mean, np.array([running.features(window) for window in windows], np.float32))


def _remembered_run_features(examples: Examples, run: int) -> _Tangents:
    """As `_run_features`. The folds of a cross-validation work them out only once."""
    memo = examples.memos.get(run, {})
    if "features" not in memo:
        windows = [examples.windows[row] for row in np.flatnonzero(examples.runs == run).tolist()]
        memo["mean"], memo["features"] = _run_features(windows, examples.hop_s, examples.shape.rate)
    return _Tangents(memo["mean"], memo["features"])


def _features(examples: Examples) -> _Tangents:
    """The mean of all runs' means, and the features of all windows."""
    runs = np.unique(examples.runs).tolist()
    parts = [_remembered_run_features(examples, run) for run in runs]
    features = np.empty((len(examples.runs), parts[0].features.shape[1]))
    for run, part in zip(runs, parts):
        features[examples.runs == run] = part.features
    run_means = np.array([part.mean for part in parts])
    return _Tangents(geometry.geometric_mean(run_means), features)


def _motor_features(channels: Sequence[str], bands: int) -> np.ndarray:
    """Which features are of two electrodes near the motor area. On a cap that has none there, all count."""
    is_near = np.array([is_near_motor_area(label) for label in channels])
    if not is_near.any():
        is_near[:] = True
    both_are_near = np.outer(is_near, is_near)[np.triu_indices(len(channels))]
    return np.tile(both_are_near, bands)


def _resting_windows(examples: Examples) -> np.ndarray:
    """Which windows are of rest: its trials, or else the pauses. If those are too few, all windows count."""
    classes = examples.shape.classes
    label = classes.index(IDLE_CLASS) if IDLE_CLASS in classes else -1
    resting = examples.labels == label
    if resting.sum() < 2 * SMOOTHED_WINDOWS:
        resting[:] = True
    return resting


def _other_rest_shifts(examples: Examples, resting: np.ndarray, reference: np.ndarray) -> list[np.ndarray]:
    """Each kind's mean features less those of plain rest. No running mean is used, since it would absorb the shift."""
    if not examples.other_rest:
        return []
    fixed = RunningMean(reference, examples.hop_s, examples.shape.rate, LOG_TERMS)

    def mean_features(windows: Sequence[np.ndarray]) -> np.ndarray:
        return np.mean([fixed.tangents(window) for window in windows], axis=0)

    rows = np.flatnonzero(resting).tolist()
    rows = rows[:: _stride_for(len(rows), PLAIN_WINDOWS)]
    plain_rest = mean_features([examples.windows[row] for row in rows])
    return [mean_features(kind) - plain_rest for kind in examples.other_rest]


def _class_means(features: np.ndarray, examples: Examples, trials: float, used: np.ndarray) -> np.ndarray:
    """Each class's mean features, blended from its own `trials` and the `used` features of the prior.

    The prior gives only the differences between classes, because each person's features centre on zero.
    """
    classes = examples.shape.classes
    known = sorted(examples.prior)
    from_prior = np.array([examples.prior[k] * used for k in known])
    if not trials:
        active_share = (1 - RESTING_SHARE) / (len(classes) - 1)
        shares = np.array([RESTING_SHARE if name == IDLE_CLASS else active_share for name in classes])
        return from_prior - np.average(from_prior, axis=0, weights=shares)
    means = np.array([features[examples.labels == k].mean(axis=0) for k in range(len(classes))])
    if known:
        from_prior += means[known].mean(axis=0) - from_prior.mean(axis=0)
        prior_share = PRIOR_TRIALS / (PRIOR_TRIALS + trials)
        means[known] += prior_share * (from_prior - means[known])
    return means


def _inverse_penalty(channels: Sequence[str], bands: int) -> np.ndarray:
    """1 / P for each feature. An electrode whose place is unknown counts as near to all."""
    places = np.array([position(label) or (np.nan, np.nan) for label in channels])
    between_all = np.nan_to_num(np.linalg.norm(places[:, None] - places, axis=2))
    distances = between_all[np.triu_indices(len(channels))]
    nearness = np.exp(-0.5 * (distances / NEAR) ** 2)
    return np.tile(DISTANT_SHARE + (1 - DISTANT_SHARE) * nearness, bands)


def _solve(
    samples: np.ndarray, inverse_penalty: np.ndarray, ridge: float, shifts: Sequence[np.ndarray], means: np.ndarray
) -> np.ndarray:
    """The module's formula, solved in the space of the features or in that of the samples, whichever is smaller."""
    centred = samples - samples.mean(axis=0)
    penalty = ridge * np.vdot(centred, centred) / centred.size + FLOOR
    # With each feature scaled by `root`, P is the identity, and x'x is the rest of the matrix to invert.
    root = np.sqrt(inverse_penalty)
    weighted_shifts = [np.sqrt(OTHER_REST_WEIGHT) * shift for shift in shifts]
    x = np.vstack([centred / np.sqrt(len(centred)), *weighted_shifts]) * root
    targets = (means * root).T
    rows, columns = x.shape
    if columns <= rows:
        return np.linalg.solve(x.T @ x + penalty * np.eye(columns), targets).T * root
    duals = np.linalg.solve(x @ x.T + penalty * np.eye(rows), x @ targets)
    return (targets - x.T @ duals).T / penalty * root


def _smoothed(features: np.ndarray, stride: int) -> np.ndarray:
    """Every `stride`th moving average of the windows' features."""
    length = min(SMOOTHED_WINDOWS, len(features) - 1)
    return sliding_window_view(features, length, axis=0)[::stride].mean(axis=2)


def fit(examples: Examples, motor_only: bool) -> Discriminant:
    """Fit the discriminant. With no trials, the prior must know every class."""
    labels = examples.shape.channels
    reference, features = _features(examples)
    bands, channels = reference.shape[:2]
    features = without_size(features, bands, channels)
    lengths = np.sqrt(np.einsum("wf,wf->w", features, features))
    typical = float(np.median(lengths)) + FLOOR
    features *= damping(lengths, typical)[:, None]

    trials_per_class = len(examples.periods) / max(len(np.unique(examples.period_labels)), 1)
    used = _motor_features(labels, bands) if motor_only else np.full(features.shape[1], True)
    means = _class_means(features, examples, trials_per_class, used)

    resting = _resting_windows(examples)
    other_rest = np.reshape(_other_rest_shifts(examples, resting, reference), (-1, features.shape[1]))
    ignored = without_size(other_rest, bands, channels)
    shifts = [*ignored, size_shift(bands, channels)]
    if motor_only and examples.thinking is not None:
        shifts.append(examples.thinking)

    ridge = RIDGE / (RIDGE_TRIALS + trials_per_class)
    weights = _solve(_smoothed(features, 2), _inverse_penalty(labels, bands), ridge, shifts, means * used)
    bias = -0.5 * np.sum(weights * means, axis=1)
    weights = weights - weights.mean(axis=0)
    bias = bias - bias.mean()
    spread = np.std(features @ weights.T) + FLOOR
    return Discriminant(
        reference=reference,
        weights=weights / spread,
        bias=bias / spread,
        means=means,
        at_rest=_smoothed(features[resting], _stride_for(int(resting.sum()), REST_SAMPLES)),
        typical=np.array([typical]),
        ignored=ignored,
        log_terms=LOG_TERMS,
        scale_free=True,
    )
