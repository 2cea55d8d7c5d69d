"""The engine's stages that need a model: from a clean window to probabilities, evidence and intents."""

import math
from typing import NamedTuple

import numpy as np

from bcid.decoders.base import ElectrodeTolerant
from bcid.engine.intent import accumulate, softmax, weigh_against_rest
from bcid.model import Model
from bcid.trials import NO_CLASS, idle_index

# Lanczos interpolation reaches this many samples to each side.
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
        offsets = taps - places[:, None]
        weights = np.sinc(offsets) * np.sinc(offsets / LOBES)
        self._taps = taps.clip(0, samples - 1).astype(int)
        self._weights = weights / weights.sum(axis=1, keepdims=True)
        # Laid out as the ring buffer's own windows are, so that no kernel is compiled again.
        self._out = np.zeros((bands, 2 * wanted, channels))[:, :wanted]

    def __call__(self, window: np.ndarray) -> np.ndarray:
        """(bands, samples, channels) to (bands, wanted, channels). The next call overwrites the result."""
        return np.einsum("tk,btkc->btc", self._weights, window[:, self._taps], out=self._out)


class Decoding:
    """Decodes each clean window, and adds up the evidence for each class.

    thresholds       The evidence that each class needs for an intent.
    tolerant_scorer  The scorer, if that is one that can go on without an electrode.
    """

    def __init__(self, model: Model, hop_s: float, false_per_minute: float, window_samples: int, stride: int) -> None:
        """`window_samples` differs from the model's if the signal has another rate."""
        header = model.header
        self.classes = header.classes
        self.thresholds = np.array(model.operating_point(false_per_minute).thresholds)
        self._score = model.scorer(hop_s, stride)
        self.tolerant_scorer = self._score if isinstance(self._score, ElectrodeTolerant) else None
        self._resample = None
        if window_samples != header.window_samples:
            channels = len(header.channels)
            self._resample = WindowResampler(len(model.sos), window_samples, header.window_samples, channels)

        self._names: dict[int, str | None] = {NO_CLASS: None, **dict(enumerate(self.classes))}
        self._idle = idle_index(self.classes)
        self._hop_s = hop_s
        self._evidence_s = header.evidence_s
        self._gain = header.gain
        self._hidden_rest = header.hidden_rest
        self._shape = (len(model.shape.classes),)

        self._probabilities = np.zeros(len(self.classes))
        self._support = np.zeros(len(self.classes)) if header.hidden_rest else self._probabilities
        self._no_support = np.full(len(self.classes), np.nan)
        self._evidence = np.zeros(len(self.classes))
        self._since_intent_s = 0.0

    def decode(self, window: np.ndarray) -> Decoded | None:
        """What one clean window says, or None if the decoder gave no numbers."""
        if self._resample:
            window = self._resample(window)
        scores = np.asarray(self._score(window), dtype=np.float64)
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
        support = self._support if usable else self._no_support
        intent, leaning, self._since_intent_s = accumulate(
            support, self._evidence, self._since_intent_s, self.thresholds, self._idle, self._hop_s, self._evidence_s
        )
        evidence = dict(zip(self.classes, self._evidence.tolist()))
        return Weighed(self._names[intent], self._names[leaning], evidence)

    def clear_evidence(self) -> None:
        self._evidence[:] = 0.0
