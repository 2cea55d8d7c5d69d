"""The decoder `alpha`: closed eyes raise the alpha rhythm at the back of the head."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from bcid.api import Band, Decoder, Examples, InputError, Shape, Signal

REAR_SITES = ("O1", "OZ", "O2", "PO7", "PO3", "POZ", "PO4", "PO8", "P3", "PZ", "P4")


def alpha_share(window: np.ndarray) -> float:
    """The logarithm of alpha's share of the power. Neither the gain nor one loose electrode changes it."""
    alpha, whole = np.mean(window**2, axis=1)
    return float(np.median(np.log(alpha / whole)))


class Alpha(Decoder):
    input_signal = Signal("eyes", is_loud=True, shuts_eyes=True)

    def default_channels(self, usual: Sequence[str], labels: Sequence[str]) -> Sequence[str]:
        return [label for label in labels if label.upper() in REAR_SITES] or usual

    def bands(self, rate: float) -> list[Band]:
        return [Band(8, 13), Band(4, 30)]

    def fit(self, examples: Examples) -> Mapping[str, np.ndarray]:
        classes = examples.shape.classes
        if len(classes) != 2 or "rest" not in classes:
            raise InputError("`alpha` needs two classes: one for closed eyes, and `rest`")
        windows, labels = examples.in_trials()
        shares = np.array([alpha_share(window) for window in windows])
        medians = [np.median(shares[labels == label]) for label in (0, 1)]
        return {"middle": np.array(np.mean(medians))}

    def scorer(self, arrays: Mapping[str, np.ndarray], shape: Shape, hop_s: float) -> Callable:
        middle = float(arrays["middle"])
        is_closed = np.array([name != "rest" for name in shape.classes])
        return lambda window: is_closed * (alpha_share(window) - middle)
