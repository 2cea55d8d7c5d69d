"""Time and wavelet-packet features, chosen by mutual information, classified by a small network."""

import numpy as np
from pydantic import Field, field_validator

from bcid.decoders.base import (
    SCALE_FREE,
    Arrays,
    Decoder,
    Edges,
    Examples,
    Order,
    Scorer,
    Shape,
    Traits,
    stored_array,
    stored_indices,
)
from bcid.decoders.wavelet_cnn import network
from bcid.decoders.wavelet_cnn.features import FEATURES, SUB_BANDS, window_features
from bcid.dsp.covariance import FLOOR, at_unit_size
from bcid.dsp.filters import Band
from bcid.dsp.information import rank_features
from bcid.errors import InputError

TAPS = 5
# Sizes and ratios are positive and heavy-tailed, so they enter as logarithms.
# That is all but the entropy, and each sub-band's skewness and kurtosis.
LOGGED_IN_TIME = [True, False, True, True, True, True]
LOGGED_IN_SUB_BAND = [True, True, True, True, False, False]
LOGGED = np.array(LOGGED_IN_TIME + LOGGED_IN_SUB_BAND * SUB_BANDS)
Z_LIMIT = 5.0


def _features(window: np.ndarray, scale: np.ndarray, taps: np.ndarray) -> np.ndarray:
    features = window_features(window[0], scale, taps)
    features[:, LOGGED] = np.log(features[:, LOGGED] + FLOOR)
    return features.ravel()


class WaveletCnn(Decoder):
    traits = Traits(scale_free=True)

    band: Edges = (8.0, 30.0)
    order: Order = 5
    wide_band: Edges | None = None
    mains_hz: float | None = Field(None, gt=0)
    wavelet: str = "db4"
    selected: int = Field(64, ge=TAPS + 1, le=4096)
    filters: int = Field(30, ge=1, le=256)
    steps: int = Field(600, ge=1, le=100_000)
    decay: float = Field(0.05, ge=0)

    @field_validator("wavelet")
    @classmethod
    def _known_wavelet(cls, name: str) -> str:
        if name != "db4":  # The default needs no look-up, which keeps PyWavelets out of the daemon.
            import pywt

            if name not in pywt.wavelist(kind="discrete"):
                raise ValueError(f"{name!r} is not a discrete wavelet of PyWavelets, such as db4 or sym5")
        return name

    def bands(self, rate: float) -> list[Band]:
        wide = self.wide_band or (1.0, min(100.0, 0.45 * rate))
        notch = self.mains_hz or (50.0 if rate > 100 else None)
        return [Band(*self.band, self.order, after=Band(*wide, self.order, notch))]

    def fit(self, examples: Examples) -> Arrays:
        import pywt

        windows, labels = examples.in_trials()
        periods = [at_unit_size(period, 1) for period in examples.periods]
        taps = np.array(pywt.Wavelet(self.wavelet).filter_bank[:2])
        scale = np.sqrt(np.mean([np.mean(p[0] ** 2, axis=0) for p in periods], axis=0) + FLOOR)
        features = np.array([_features(at_unit_size(window, 1), scale, taps) for window in windows])
        selected = np.sort(rank_features(features, labels)[: self.selected])
        features = features[:, selected]
        centre = features.mean(axis=0)
        spread = features.std(axis=0) + 1e-9
        rng = np.random.default_rng(examples.seed)
        net = network.new_network(len(selected), TAPS, self.filters, len(examples.shape.classes), rng)
        inputs = np.clip((features - centre) / spread, -Z_LIMIT, Z_LIMIT)
        network.train(net, inputs, labels, self.steps, self.decay, rng)
        arrays = {"taps": taps, "scale": scale, "selected": selected, "centre": centre, "spread": spread}
        return {**arrays, **net, SCALE_FREE: np.ones(1)}

    def scorer(self, arrays: Arrays, shape: Shape, hop_s: float) -> Scorer:
        channels = len(shape.channels)
        classes = len(shape.classes)
        if shape.window_samples < SUB_BANDS:
            raise InputError(f"wavelet_cnn needs {SUB_BANDS} samples a window; raise window.length")
        taps = stored_array(arrays, "taps", 2, None)
        scale = stored_array(arrays, "scale", channels)
        selected = stored_indices(arrays, "selected", channels * FEATURES, None)
        centre = stored_array(arrays, "centre", len(selected))
        spread = stored_array(arrays, "spread", len(selected))
        layers = (
            stored_array(arrays, "conv", TAPS, self.filters),
            stored_array(arrays, "conv_bias", self.filters),
            stored_array(arrays, "dense", network.pooled_length(len(selected), TAPS), self.filters, classes),
            stored_array(arrays, "dense_bias", classes),
        )

        def score(window: np.ndarray) -> np.ndarray:
            if SCALE_FREE in arrays:
                window = at_unit_size(window, 1)
            inputs = (_features(window, scale, taps)[selected] - centre) / spread
            return network.forward(np.clip(inputs, -Z_LIMIT, Z_LIMIT), *layers)

        return score
