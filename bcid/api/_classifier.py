"""Any of bcid's decoders as a scikit-learn estimator on epochs."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from itertools import compress
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import softmax
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.validation import check_is_fitted
from threadpoolctl import threadpool_limits

from bcid import limits
from bcid.api._arguments import PathLike, as_config, as_labels
from bcid.api._epochs import Epochs, amplitude, as_vector, class_names, encode, filtered, read_epochs
from bcid.config.schema import BUILT_IN_PRIOR, NO_PRIOR, Config
from bcid.decoders.base import Arrays, Decoder, Examples, Shape
from bcid.dsp.filters import design
from bcid.electrodes import canonical
from bcid.engine.engine import samples_in
from bcid.errors import InputError
from bcid.training.data.examples import EXAMPLE_STRIDE_S
from bcid.training.data.trials import MIN_TRIALS
from bcid.training.plug_in import checked_scorer, fitted
from bcid.training.prior.match import PriorMatch, match_prior
from bcid.training.thresholds import GAINS, fit_gain

SHORTEST_S = 0.1
CALIBRATION_FOLDS = 3
# More than this is mostly an array with its last two axes swapped, whose fit would fill the memory.
MOST_CHANNELS = 128
# Decoders adapt by the seconds between windows. With this as their hop, no time passes for them.
NO_ADAPTING_HOP_S = 1e-12
# Epochs are scaled to steps of this size, because MOABB and scalers hand on other units than volts.
USUAL_STEP_UV = 5.0
# A signal that is this many times larger or smaller than in `fit` is in another unit.
OTHER_UNIT = 300.0


@dataclass(frozen=True)
class _Method:
    """A decoder, applied to filtered epochs: each is (bands, samples, channels)."""

    decoder: Decoder
    shape: Shape
    prior: PriorMatch
    seed: int
    adapt: bool

    @property
    def _stride(self) -> int:
        return min(samples_in(EXAMPLE_STRIDE_S, self.shape.rate), self.shape.window_samples)

    @property
    def _hop_s(self) -> float:
        return self._stride / self.shape.rate if self.adapt else NO_ADAPTING_HOP_S

    def _windows(self, epoch: np.ndarray) -> list[np.ndarray]:
        """An epoch's windows. The last one ends with the epoch."""
        length = self.shape.window_samples
        room = epoch.shape[1] - length
        return [epoch[:, at : at + length] for at in range(room % self._stride, room + 1, self._stride)]

    def fit(self, epochs: Sequence[np.ndarray], labels: np.ndarray) -> Arrays:
        windows = [window for epoch in epochs for window in self._windows(epoch)]
        window_labels = np.repeat(labels, len(windows) // len(epochs))
        one_run = np.zeros(len(windows), int)
        examples = Examples(self.shape, windows, window_labels, one_run, epochs, labels, self.seed, self._hop_s)
        return fitted(self.decoder, replace(examples, prior=self.prior.vectors, thinking=self.prior.thinking))

    def scores(self, arrays: Arrays, epochs: Iterable[np.ndarray]) -> np.ndarray:
        """(epochs, classes): the mean over each epoch's windows."""
        rows = []
        score = None
        for epoch in epochs:
            if score is None or not self.adapt:
                score = checked_scorer(self.decoder, arrays, self.shape, self._hop_s)
            rows.append(np.mean([np.array(score(window)) for window in self._windows(epoch)], axis=0))
        return np.array(rows)

    def gain(self, epochs: Sequence[np.ndarray], labels: np.ndarray) -> float:
        """The factor that turns scores into log odds, from folds that hold a block of each class's epochs."""
        if np.bincount(labels).min() <= MIN_TRIALS:  # Too few epochs to hold any out, so it stays near uniform.
            return GAINS[0]
        folds = np.zeros(len(labels), int)
        scores = np.zeros((len(labels), len(self.shape.classes)))
        for label, count in enumerate(np.bincount(labels)):
            folds[labels == label] = np.arange(count) * CALIBRATION_FOLDS // count
        for fold in range(CALIBRATION_FOLDS):
            held = folds == fold
            arrays = self.fit(list(compress(epochs, ~held)), labels[~held])
            scores[held] = self.scores(arrays, compress(epochs, held))
        return fit_gain(scores, labels)


@dataclass(repr=False, eq=False)
class Classifier(ClassifierMixin, BaseEstimator):
    """A bcid decoder on epochs: MNE's `Epochs`, or an array of (trials, channels, samples) in volts.

    Each epoch is filtered by itself and cut into windows, and its answer comes from the mean of their scores.

    sfreq         The sampling rate of an array, in Hz. `Epochs` bring their own.
    channels      The names of an array's channels, in order. Of `Epochs`, it chooses some.
    picks         The channels to decode. By default the EEG channels, narrowed to FC, C and CP on a dense cap.
    decoder       A kind, or a config's `decoder` section such as `{"kind": "csp", "pairs": 3}`.
    window_s      The length of a window. A shorter epoch is one window.
    prior         For `auto`: "built-in", "none", or a file from `bcid pool`.
    imagery       What labels stand for, where they do not say: "left", "right", "rest" or "none".
    adapt         Follow drift as the daemon does. The epochs of each call must then be in order of time, and an
                  answer depends on those before it in that call.
    random_state  The seed of the decoders that draw numbers.

    After `fit`, `classes_` has the labels, `channels_` the decoded channels, and `prior_` says whose data the
    decoder started from, or is None.
    """

    sfreq: float | None = None
    channels: Sequence[str] | None = None
    _: KW_ONLY
    picks: Sequence[str] | None = None
    decoder: str | Mapping[str, Any] = "auto"
    window_s: float = 1.0
    prior: PathLike = BUILT_IN_PRIOR
    imagery: Mapping[Any, str] | None = None
    adapt: bool = False
    random_state: int = 0

    def fit(self, X: Any, y: ArrayLike) -> Self:
        epochs = read_epochs(X, self.sfreq, self.channels)
        config = self._config()
        classes, labels = encode(as_vector(y, len(epochs.data)))
        if len(classes) < 2 or np.bincount(labels).min() < MIN_TRIALS:
            counts = ", ".join(f"{n} of {label!r}" for label, n in zip(classes.tolist()[:20], np.bincount(labels)))
            raise InputError(f"it takes two classes or more, with {MIN_TRIALS} epochs of each; y has {counts}")
        channels = self._choose_channels(epochs)
        length = epochs.data.shape[2]
        if length < max(2, samples_in(SHORTEST_S, epochs.sfreq)):
            raise InputError(f"X is {epochs.data.shape}, so its epochs are shorter than {SHORTEST_S:g} s")
        signals = epochs.pick(channels)
        step = amplitude(signals)
        if not step:
            raise InputError("every channel of X is flat")

        names, imagery = class_names(classes, self.imagery)
        window = min(samples_in(config.window.length, epochs.sfreq), length)
        shape = Shape(epochs.sfreq, tuple(channels), names, window)
        prior = self._match_prior(config.model_copy(update={"imagery": imagery}), shape)
        method = _Method(config.decoder, shape, prior, config.seed, self.adapt)
        sos = design(config.decoder.bands(shape.rate), shape.rate, notch_mains=True)
        with threadpool_limits(1):
            ready = [filtered(signal, shape.rate, USUAL_STEP_UV / step, sos) for signal in signals]
            self._arrays = method.fit(ready, labels)
            self._gain = method.gain(ready, labels)
        self._method = method
        self._sos = sos
        self._step = step
        self._labels = epochs.labels
        self.classes_ = classes
        self.channels_ = shape.channels
        self.prior_ = prior.source
        return self

    def predict_proba(self, X: Any) -> np.ndarray:
        """(epochs, classes), in the order of `classes_`. They take the classes to be equally likely beforehand."""
        check_is_fitted(self)
        shape = self._method.shape
        signals = read_epochs(X, shape.rate, self._labels).pick(shape.channels)
        if signals.shape[1] < shape.window_samples:
            raise InputError(f"the epochs have {signals.shape[1]} samples, but a window has {shape.window_samples}")
        ratio = amplitude(signals) / self._step
        if ratio and not 1 / OTHER_UNIT < ratio < OTHER_UNIT:
            raise InputError(f"X is {ratio:.0e} times as large as it was in `fit`; give both in the same unit")
        with threadpool_limits(1):
            ready = (filtered(signal, shape.rate, USUAL_STEP_UV / self._step, self._sos) for signal in signals)
            return softmax(self._gain * self._method.scores(self._arrays, ready), axis=1)

    def predict(self, X: Any) -> np.ndarray:
        best = self.predict_proba(X).argmax(axis=1)
        return self.classes_[best]

    def score(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """The accuracy. Unlike scikit-learn's own, it takes labels of any type."""
        answers = self.predict(X)
        weights = None if sample_weight is None else np.asarray(sample_weight, float)
        return float(np.average(answers == as_vector(y, len(answers)), weights=weights))

    def _config(self) -> Config:
        """The settings, checked as those of a config are. Its trial is set only so that any window fits."""
        sections = {
            "decoder": self.decoder,
            "prior": NO_PRIOR if self.prior is None else self.prior,
            "seed": self.random_state,
            "window": {"length": self.window_s},
            "trial": {"start": 0, "end": limits.WINDOW_S},
        }
        try:
            return as_config(sections)
        except InputError as error:
            text = str(error).replace("window.length:", "window_s:").replace("seed:", "random_state:")
            raise InputError(text) from None

    def _choose_channels(self, epochs: Epochs) -> list[str]:
        picks = self.picks
        if picks is None and self.channels is not None:
            named = as_labels(self.channels, "channels")
            # They can differ only for MNE's Epochs, where naming other channels than theirs is choosing some.
            picks = named if {*map(canonical, named)} != {*map(canonical, epochs.labels)} else None
        if picks is not None:
            channels = as_labels(picks, "picks")
            if len({*map(canonical, channels)}) < len(channels):
                raise InputError(f"a channel is named twice: {', '.join(channels)}")
            return channels
        channels = epochs.default_channels()
        if len(channels) > MOST_CHANNELS:
            raise InputError(
                f"X is {epochs.data.shape}, which is {len(channels)} channels to decode. If its axes are "
                "(trials, channels, samples) as they should be, choose the channels with `picks`."
            )
        return channels

    def _match_prior(self, config: Config, shape: Shape) -> PriorMatch:
        """The prior for these epochs. One that was only the default may go unused, but not one that was asked for."""
        prior = match_prior(config, shape, [])
        names_imagery = any(meaning != "none" for meaning in (self.imagery or {}).values())
        asked = config.prior_path or (config.prior == BUILT_IN_PRIOR and names_imagery)
        if prior.refusal and asked and config.decoder.traits.uses_prior:
            raise InputError(f"the prior cannot be used: {prior.refusal.replace('stream.labels', '`channels`')}")
        return prior
