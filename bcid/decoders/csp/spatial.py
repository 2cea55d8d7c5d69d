"""Common spatial patterns, and what else the CSP family shares."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bcid.decoders.base import Arrays, Examples, Traits
from bcid.decoders.linear import LinearDecoder
from bcid.dsp.covariance import FLOOR
from bcid.dsp.geometry import shrunk
from bcid.trials import IDLE_CLASS

# The ridges that a switch's filters try, as multiples of the median eigenvalue, and the share of the contrast to keep.
RIDGES = (10.0, 3.0, 1.0, 0.3, 0.1)
KEPT_CONTRAST = 0.8


class CspDecoder(LinearDecoder):
    """A linear decoder with spatial filters, which are fitted on whole periods."""

    traits = Traits(learns_rest=True, scale_free=True)

    def fit(self, examples: Examples) -> Arrays:
        last_class = len(examples.shape.classes) - 1
        if last_class not in examples.period_labels:
            examples = _with_periods_of_rest(examples, last_class)
        return super().fit(examples)


def _with_periods_of_rest(examples: Examples, hidden_class: int) -> Examples:
    """Add periods for a hidden rest class, which has no trials. They are cut from the pauses, joined end to end."""
    window_s = examples.shape.window_samples / examples.shape.rate
    hops_per_window = max(1, round(window_s / examples.hop_s))
    rows = np.flatnonzero(examples.labels == hidden_class)[::hops_per_window]
    pauses = np.concatenate([examples.windows[row] for row in rows.tolist()], axis=1)
    length = examples.periods[0].shape[1]
    count = max(pauses.shape[1] // length, 2)
    whole_periods = pauses.take(range(count * length), axis=1, mode="wrap")
    return replace(
        examples,
        periods=[*examples.periods, *np.split(whole_periods, count, axis=1)],
        period_labels=np.append(examples.period_labels, [hidden_class] * count),
    )


def normalised_covariances(signals: Sequence[np.ndarray]) -> np.ndarray:
    """One covariance of unit trace for each (samples, channels) signal."""
    covs = np.array([signal.T @ signal for signal in signals])
    return covs / (np.trace(covs, axis1=1, axis2=2)[:, None, None] + FLOOR)


def _extreme_filters(inside: np.ndarray, outside: np.ndarray, pairs: int) -> np.ndarray:
    """(2 * pairs, channels): first the filters with the most power `inside` against `outside`, then the least."""
    from scipy.linalg import eigh

    filters = eigh(inside, inside + outside)[1].T
    pairs = max(1, min(pairs, len(filters) // 2))
    return np.concatenate([filters[::-1][:pairs], filters[:pairs]])


def _contrast(filters: np.ndarray, inside: np.ndarray, outside: np.ndarray) -> float:
    """How far the filters' log powers differ between the two covariances."""
    power_inside = np.sum(filters @ inside * filters, axis=1)
    power_outside = np.sum(filters @ outside * filters, axis=1)
    return float(np.ptp(np.log(power_inside / power_outside)))


def _sturdiest_filters(inside: np.ndarray, outside: np.ndarray, pairs: int) -> np.ndarray:
    """The filters of the largest ridge that keeps most of the contrast.

    Without a ridge, a filter leans on faint differences between neighbouring electrodes. Those change when the cap is
    put on again, and the scores shrink. They keep their sign, but no longer reach a switch's threshold.
    """
    plain = _extreme_filters(inside, outside, pairs)
    least_contrast = KEPT_CONTRAST * _contrast(plain, inside, outside)
    unit = np.median(np.linalg.eigvalsh((inside + outside) / 2)) * np.eye(len(inside))
    for ridge in RIDGES:
        filters = _extreme_filters(inside + ridge * unit, outside + ridge * unit, pairs)
        if _contrast(filters, inside, outside) >= least_contrast:
            return filters
    return plain


def csp_filters(covs: np.ndarray, chosen: np.ndarray, pairs: int, shrinkage: float, sturdy: bool = False) -> np.ndarray:
    """(2 * pairs, channels): first the filters with the most power in the trials `chosen`, then the least."""
    inside = shrunk(covs[chosen].mean(axis=0), shrinkage)
    outside = shrunk(covs[~chosen].mean(axis=0), shrinkage)
    return _sturdiest_filters(inside, outside, pairs) if sturdy else _extreme_filters(inside, outside, pairs)


def one_vs_others(
    covs: np.ndarray, labels: np.ndarray, classes: Sequence[str], pairs: int, shrinkage: float
) -> np.ndarray:
    """(contrasts, 2 * pairs, channels): each class against all others. Two classes need only one contrast."""
    is_switch = len(classes) == 2 and IDLE_CLASS in classes
    contrasts = 1 if len(classes) == 2 else len(classes)
    return np.array([csp_filters(covs, labels == k, pairs, shrinkage, sturdy=is_switch) for k in range(contrasts)])
