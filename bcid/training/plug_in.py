"""Checks what a decoder returns, at once, so that a plug-in's mistake is named before any time is spent on it."""

from collections.abc import Mapping

import numpy as np

from bcid.decoders.base import Arrays, Decoder, Examples, Scorer, Shape
from bcid.errors import InputError


def _mistake(decoder: Decoder, text: str) -> InputError:
    kind = type(decoder)
    return InputError(f"the decoder `{decoder.kind}` ({kind.__module__}.{kind.__qualname__}) has a mistake: {text}")


def _as_numbers(value: object) -> np.ndarray | None:
    try:
        array = np.asarray(value)
    except (TypeError, ValueError):
        return None
    return array if array.dtype.kind in "biuf" else None


def fitted(decoder: Decoder, examples: Examples) -> Arrays:
    """The decoder's fit, as arrays that a model file can store."""
    returned: object = decoder.fit(examples)
    advice = "A model file stores no object, so return the numbers that the scorer needs; see docs/plugins.md"
    if not isinstance(returned, Mapping):
        raise _mistake(decoder, f"`fit` returned a {type(returned).__name__}, and not a dict of arrays. {advice}")
    arrays = {}
    for name, value in returned.items():
        array = _as_numbers(value)
        if array is None:
            found = f"an array of {value.dtype}" if isinstance(value, np.ndarray) else f"a {type(value).__name__}"
            raise _mistake(decoder, f"`fit` returned {found} under {name!r}, and not plain numbers. {advice}")
        if not np.isfinite(array).all():
            raise _mistake(decoder, f"`fit` returned NaN or infinity under {name!r}")
        arrays[str(name)] = array
    return arrays


def checked_scorer(decoder: Decoder, arrays: Arrays, shape: Shape, hop_s: float) -> Scorer:
    """The decoder's scorer, with each of its outputs checked. NaN is allowed: it rejects a window."""
    score = decoder.scorer(arrays, shape, hop_s)
    count = len(shape.classes)
    if not callable(score):
        raise _mistake(decoder, f"`scorer` returned a {type(score).__name__}, and not a function of a window")

    def checked(window: np.ndarray) -> np.ndarray:
        returned = score(window)
        scores = _as_numbers(returned)
        if scores is None:
            raise _mistake(decoder, f"its scorer returned a {type(returned).__name__}, and not an array of numbers")
        if scores.shape != (count,):
            found = "one number" if scores.size == 1 else f"an array of shape {scores.shape}"
            advice = " If one number d favours the second class, return [0, d]." if scores.size + 1 == count else ""
            raise _mistake(decoder, f"its scorer returned {found}, but each of the {count} classes needs one.{advice}")
        if np.isinf(scores).any():
            advice = "Clip a probability before you take its logarithm"
            raise _mistake(decoder, f"its scorer returned {scores.tolist()}, but a score must be finite. {advice}")
        return scores

    return checked


def check_first_output(decoder: Decoder, arrays: Arrays, examples: Examples) -> None:
    """Score some of the windows that it was fitted on."""
    score = checked_scorer(decoder, arrays, examples.shape, examples.hop_s)
    some = examples.windows[:: max(1, len(examples.windows) // 10)]
    scores = np.array([score(window) for window in some], dtype=float)
    if np.isnan(scores).any(axis=1).all():
        raise _mistake(decoder, "its scorer returned NaN for each window that it was given")
