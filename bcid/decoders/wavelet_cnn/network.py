"""A network of one convolution layer, ReLU, max-pooling of two and a dense softmax layer."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bcid.decoders.base import Arrays
from bcid.dsp.kernel import kernel

BATCH = 64
LEARNING_RATE = 2e-3


def pooled_length(inputs: int, taps: int) -> int:
    """How many positions are left after the convolution and the pooling."""
    return (inputs - taps + 1) // 2


@kernel
def forward(
    x: np.ndarray, conv: np.ndarray, conv_bias: np.ndarray, dense: np.ndarray, dense_bias: np.ndarray
) -> np.ndarray:
    """Logits for one input. `conv` is (taps, filters), and `dense` is (positions, filters, classes)."""
    logits = dense_bias.copy()
    for position in range(dense.shape[0]):
        for f in range(conv.shape[1]):
            pooled = 0.0
            for start in range(2 * position, 2 * position + 2):
                total = conv_bias[f]
                for tap in range(conv.shape[0]):
                    total += conv[tap, f] * x[start + tap]
                pooled = max(pooled, total)
            for k in range(logits.size):
                logits[k] += pooled * dense[position, f, k]
    return logits


def loss_gradient(net: Arrays, x: np.ndarray, labels: np.ndarray, weights: np.ndarray, decay: float) -> Arrays:
    """The gradient of the weighted mean cross-entropy plus `decay` / 2 times the sum of the squared weights."""
    positions, filters, classes = net["dense"].shape
    taps = len(net["conv"])
    patches = sliding_window_view(x, taps, axis=1)[:, : 2 * positions].reshape(-1, taps)
    active = (patches @ net["conv"] + net["conv_bias"]).reshape(len(x), positions, 2, filters)
    pooled = np.maximum(np.maximum(active[:, :, 0], active[:, :, 1]), 0)
    flat = pooled.reshape(len(x), -1)
    dense = net["dense"].reshape(-1, classes)
    logits = flat @ dense + net["dense_bias"]
    log_p = logits - np.logaddexp.reduce(logits, axis=1, keepdims=True)

    d_logits = (np.exp(log_p) - np.eye(classes)[labels]) * weights[:, None] / len(x)
    d_pooled = (d_logits @ dense.T).reshape(pooled.shape) * (pooled > 0)
    first = active[:, :, 0] >= active[:, :, 1]
    d_active = np.stack([d_pooled * first, d_pooled * ~first], axis=2).reshape(-1, filters)
    return {
        "conv": patches.T @ d_active + decay * net["conv"],
        "conv_bias": d_active.sum(axis=0),
        "dense": (flat.T @ d_logits + decay * dense).reshape(net["dense"].shape),
        "dense_bias": d_logits.sum(axis=0),
    }


def new_network(inputs: int, taps: int, filters: int, classes: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
    positions = pooled_length(inputs, taps)
    return {
        "conv": rng.normal(0, np.sqrt(1 / taps), (taps, filters)),
        "conv_bias": np.zeros(filters),
        "dense": rng.normal(0, 0.1 / np.sqrt(positions * filters), (positions, filters, classes)),
        "dense_bias": np.zeros(classes),
    }


def train(
    net: dict[str, np.ndarray], x: np.ndarray, labels: np.ndarray, steps: int, decay: float, rng: np.random.Generator
) -> None:
    """Adam on random batches with balanced class weights. The rate falls to zero, so the end is steady."""
    counts = np.bincount(labels)
    weights = (len(labels) / len(counts) / counts)[labels]
    mean = {name: np.zeros_like(a) for name, a in net.items()}
    square = {name: np.zeros_like(a) for name, a in net.items()}
    for step in range(1, steps + 1):
        batch = rng.integers(len(x), size=BATCH)
        rate = LEARNING_RATE * (1 - (step - 1) / steps) * np.sqrt(1 - 0.999**step) / (1 - 0.9**step)
        for name, gradient in loss_gradient(net, x[batch], labels[batch], weights[batch], decay).items():
            mean[name] += 0.1 * (gradient - mean[name])
            square[name] += 0.001 * (gradient**2 - square[name])
            net[name] -= rate * mean[name] / (np.sqrt(square[name]) + 1e-8)
