"""Mutual information from histograms."""

import numpy as np


def mutual_information(a: np.ndarray, b: np.ndarray) -> float:
    """The mutual information between two arrays of small non-negative integers, in bits."""
    height = int(a.max()) + 1
    width = int(b.max()) + 1
    counts = np.bincount(a * width + b, minlength=height * width)
    joint = counts.reshape(height, width) / len(a)
    independent = np.outer(joint.sum(axis=1), joint.sum(axis=0))
    seen = joint > 0
    return float(np.sum(joint[seen] * np.log2(joint[seen] / independent[seen])))


def quantile_bins(values: np.ndarray, bins: int) -> np.ndarray:
    """The bin of each value, among bins that hold equal shares."""
    return np.searchsorted(np.quantile(values, np.arange(1, bins) / bins), values)


def rank_features(features: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Column numbers, from the most informative about `labels` to the least."""
    information = np.array([mutual_information(quantile_bins(column, 6), labels) for column in features.T])
    return np.argsort(-information, kind="stable")
