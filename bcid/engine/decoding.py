"""The engine's stages that need a model: from a clean window to probabilities, evidence and intents."""

import math
from typing import NamedTuple

import numpy as np

from bcid.decoders.base import ElectrodeTolerant
from bcid.engine.intent import accumulate, softmax, weigh_against_rest
from bcid.model import Model
from bcid.trials import NO_CLASS, idle_index

LOBES = 4


class Decoded(NamedTuple):
    """Each class's probability in one window, and its support: the probability, or less if rest is the likelier."""

    probabilities: dict[str, float]
    support: dict[str, float]


class Weighed(NamedTuple):
    """The evidence after one window, as a share of each class's threshold, and the classes that it points to."""

    intent: str | None
    leaning: str | None
    evidence: dict[str, float]


class WindowResampler:
    """Brings a filtered window to the model's rate, by Lanczos interpolation. Its bands leave nothing to alias."""

    def __init__(self, bands: int, samples: int, wanted: int, channels: int) -> None:
        places = (np.arange(wanted) + 0.5) * samples / wanted - 0.5
        taps = np.floor(places)[:, None] + np.arange(1 - LOBES, LOBES + 1)
        weights = np.sinc(taps - places[:, None]) * np.sinc((taps - places[:, None]) / LOBES)
        self._taps, self._weights = taps.clip(0, samples - 1).astype(int), weights / weights.sum(axis=1, keepdims=True)
        # Laid out as the ring buffer's own windows are, so that no kernel is compiled again.
        self._out = np.zeros((bands, 2 * wanted, channels))[:, :wanted]

    def __call__(self, window: np.ndarray) -> np.ndarray:
        """(bands, samples, channels) to (bands, wanted, channels). The next call overwrites the result."""
        return np.einsum("tk,btkc->btc", self._weights, window[:, self._taps], out=self._out)


class Decoding:
    """`tolerant_scorer` is the scorer, if that is one that can go on without an electrode."""

    def __init__(self, model: Model, hop_s: float, false_per_minute: float, window_samples: int, stride: int) -> None:
        """`window_samples` differs from the model's if the signal has another rate."""
        header = model.header
        self._resample = None
        if window_samples != header.window_samples:
            wanted, channels = header.window_samples, len(header.channels)
            self._resample = WindowResampler(len(model.sos), window_samples, wanted, channels)
        self.classes = header.classes
        self._names: dict[int, str | None] = {NO_CLASS: None, **dict(enumerate(self.classes))}
        self.thresholds = np.array(model.operating_point(false_per_minute).thresholds)
        self._evidence, self._quiet_s = np.zeros(len(self.classes)), 0.0
        self._score, self._gain, self._hidden_rest = model.scorer(hop_s, stride), header.gain, header.hidden_rest
        self._shape = (len(model.shape.classes),)
        self._constants = (self.thresholds, idle_index(self.classes), hop_s, header.evidence_s)
        self._probabilities, self._nothing = np.zeros(len(self.classes)), np.full(len(self.classes), np.nan)
        self._support = np.zeros(len(self.classes)) if header.hidden_rest else self._probabilities
        self.tolerant_scorer = self._score if isinstance(self._score, ElectrodeTolerant) else None

    def decode(self, window: np.ndarray) -> Decoded | None:
        """Returns None if the decoder gave no numbers."""
        scores = np.asarray(self._score(self._resample(window) if self._resample else window), dtype=np.float64)
        if scores.shape != self._shape:
            raise ValueError(f"the decoder gave scores of shape {scores.shape} for {len(self.classes)} classes")
        if self._hidden_rest:
            weigh_against_rest(scores, self._gain, self._probabilities, self._support)
        else:
            softmax(scores, self._gain, self._probabilities)
        values = self._probabilities.tolist()
        if math.isnan(values[0]):
            return None
        probabilities = dict(zip(self.classes, values))
        if not self._hidden_rest:
            return Decoded(probabilities, support=probabilities)
        return Decoded(probabilities, support=dict(zip(self.classes, self._support.tolist())))

    def weigh(self, usable: bool) -> Weighed:
        """Add the window just decoded to the evidence, if it is usable."""
        support = self._support if usable else self._nothing
        intent, leaning, self._quiet_s = accumulate(support, self._evidence, self._quiet_s, *self._constants)
        evidence = dict(zip(self.classes, self._evidence.tolist()))
        return Weighed(self._names[intent], self._names[leaning], evidence)

    def clear_evidence(self) -> None:
        self._evidence[:] = 0.0
