"""Tug-of-war optimisation (Kaveh and Zolghadr, 2016), with its random term drawn from a chaotic map."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np


def _intermittency(x: float, p: float = 0.6, epsilon: float = 1e-2) -> float:
    return epsilon + x + (1 - epsilon - p) / p**2 * x**2 if x <= p else (x - p) / (1 - p)


def _liebovitch(x: float, p1: float = 0.3, p2: float = 0.7) -> float:
    if x <= p1:
        return p2 / p1 * (1 - (p2 - p1)) * x
    if x <= p2:
        return (p2 - x) / (p2 - p1)
    return 1 - (p2 - 1 - p1 * (p2 - p1)) / (p2 - 1) * (1 - x)


def _piecewise(x: float, p: float = 0.4) -> float:
    x = min(x, 1 - x)
    return x / p if x < p else (x - p) / (0.5 - p)


class ChaoticMap(NamedTuple):
    """`step` takes a value and its number in the orbit, and gives the next. The orbit stays from `low` to `high`."""

    step: Callable[[float, int], float]
    low: float
    high: float


MAPS = {
    "chebyshev": ChaoticMap(lambda x, k: math.cos((k + 2) * math.acos(x)), -1.0, 1.0),
    "circle": ChaoticMap(lambda x, k: (x + 0.2 - 0.5 / (2 * math.pi) * math.sin(2 * math.pi * x)) % 1, 0.0, 1.0),
    "iterative": ChaoticMap(lambda x, k: math.sin(0.7 * math.pi / x) if x else 0.0, -1.0, 1.0),
    "logistic": ChaoticMap(lambda x, k: 4 * x * (1 - x), 0.0, 1.0),
    "sine": ChaoticMap(lambda x, k: math.sin(math.pi * x), 0.0, 1.0),
    "singer": ChaoticMap(lambda x, k: 1.07 * (7.86 * x - 23.31 * x**2 + 28.75 * x**3 - 13.302875 * x**4), 0.0, 1.0),
    "sinusoidal": ChaoticMap(lambda x, k: 2.3 * x * x * math.sin(math.pi * x), 0.48, 0.92),
    "tent": ChaoticMap(lambda x, k: x / 0.7 if x < 0.7 else 10 / 3 * (1 - x), 0.0, 1.0),
    "gauss": ChaoticMap(lambda x, k: (1 / x) % 1 if x else 0.0, 0.0, 1.0),
    "intermittency": ChaoticMap(lambda x, k: _intermittency(x), 0.0, 1.0),
    "liebovitch": ChaoticMap(lambda x, k: _liebovitch(x), 0.0, 1.0),
    "piecewise": ChaoticMap(lambda x, k: _piecewise(x), 0.0, 1.0),
}


def orbit(name: str, count: int, rng: np.random.Generator) -> np.ndarray:
    """`count` values of a map, scaled to 0..1. An orbit that rounding traps or ejects starts again."""
    step, low, high = MAPS[name]
    x = rng.uniform(low, high)
    values = np.empty(count)
    for k in range(count):
        following = step(x, k)
        x = following if low < following < high and following != x else rng.uniform(low, high)
        values[k] = (x - low) / (high - low)
    return values


def minimise(
    cost: Callable[[np.ndarray], float],
    low: np.ndarray,
    high: np.ndarray,
    chaos: str,
    rng: np.random.Generator,
    teams: int = 20,
    rounds: int = 100,
    precision: float = 1e-3,
) -> tuple[np.ndarray, float]:
    """The best point found in the box, and its cost.

    Each team is pulled towards every heavier (better) one, and shaken by a chaotic term that shrinks
    from a fifth of the box to `precision` of that. The best teams, old or moved, play the next round.
    """
    points = low + (high - low) * rng.random((teams, len(low)))
    costs = np.array([cost(point) for point in points])
    for turn in range(rounds):
        weights = 1 + (costs.max() - costs) / (np.ptp(costs) + 1e-300)
        friction = 1 - 0.9 * turn / rounds
        heavier = weights[None] > weights[:, None]
        pull = heavier * (weights[None] - friction * weights[:, None]) / (friction * weights[:, None])
        pull /= np.maximum(heavier.sum(axis=1, keepdims=True), 1)
        total = pull.sum(axis=1, keepdims=True)
        pulled_towards = pull @ points / (total + 1e-300)
        moved = points + np.minimum(0.5 * total, 1.5) * (pulled_towards - points)
        shake = orbit(chaos, points.size, rng).reshape(points.shape) * rng.choice((-1, 1), points.shape)
        moved = np.clip(moved + 0.2 * precision ** (turn / rounds) * (high - low) * shake, low, high)
        points = np.vstack([points, moved])
        costs = np.append(costs, [cost(point) for point in moved])
        best = np.argsort(costs, kind="stable")[:teams]
        points = points[best]
        costs = costs[best]
    return points[0], float(costs[0])
