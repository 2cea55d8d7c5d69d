"""Counts the intents that a switch gives for rest at another size, and for made-up signals that are no EEG.

python -m scripts.figures.not_eeg
"""

from collections import defaultdict

import numpy as np
from scipy.signal import lfilter
from threadpoolctl import threadpool_limits

from bcid.training.train import train
from scripts.figures.made_up import Spoil, intents_a_minute, mean_and_worst, microvolts_of
from scripts.figures.one_switch import unbroken_rest
from scripts.figures.shared_data import FRONT, config_for, require_data, splits

DECODERS = ("auto", "mspcsp")
REAL_S = 30.0
SPOILT_S = 120.0


def _seconds(eeg: np.ndarray, rate: float) -> np.ndarray:
    return np.arange(len(eeg))[:, None] / rate


def _drifting_noise(rng: np.random.Generator, count: int, channels: int) -> np.ndarray:
    return lfilter([1.0], [1.0, -0.9], rng.standard_normal((count, channels)), axis=0)


def _cap_off(eeg: np.ndarray, rate: float, rng: np.random.Generator) -> np.ndarray:
    own = _drifting_noise(rng, *eeg.shape)
    common = _drifting_noise(rng, len(eeg), 1)
    return 3 * (own + common) + 30 * np.sin(2 * np.pi * 50 * _seconds(eeg, rate))


def _square_wave(eeg: np.ndarray, rate: float, rng: np.random.Generator) -> np.ndarray:
    return 30 * np.sign(np.sin(2 * np.pi * 1.95 * _seconds(eeg, rate))) + rng.normal(0, 0.3, eeg.shape)


def _sine_wave(eeg: np.ndarray, rate: float, rng: np.random.Generator) -> np.ndarray:
    return 8 * np.sin(2 * np.pi * 10 * _seconds(eeg, rate)) + rng.normal(0, 0.3, eeg.shape)


def _loop(eeg: np.ndarray, rate: float, rng: np.random.Generator) -> np.ndarray:
    return np.resize(eeg[: round(2 * rate)], eeg.shape)


CASES: dict[str, Spoil] = {
    "Rest": lambda eeg, rate, rng: eeg,
    "Rest at 0.8 of its size": lambda eeg, rate, rng: 0.8 * eeg,
    "Rest at half its size": lambda eeg, rate, rng: 0.5 * eeg,
    "A cap that is off": _cap_off,
    "Floating inputs": lambda eeg, rate, rng: rng.normal(0, 6, eeg.shape),
    "A square test signal": _square_wave,
    "A sine test signal": _sine_wave,
    "A loose reference": lambda eeg, rate, rng: eeg + 10 * _drifting_noise(rng, len(eeg), 1),
    "Two seconds of rest, in a loop": _loop,
}


def main() -> None:
    """Each person's last run is held out, and its imagery is cut out."""
    rng = np.random.default_rng(0)
    rates = defaultdict[tuple[str, str], list[float]](list)
    for split in {split.subject: split for split in splits(FRONT)}.values():
        for decoder in DECODERS:
            config = config_for(FRONT, decoder)
            model = train(split.train, config).model
            rate = model.header.rate
            eeg = microvolts_of(unbroken_rest(split.test[0], config)[0], model.header.channels)
            eeg = eeg[: round((REAL_S + SPOILT_S) * rate)]
            real, later = np.split(eeg - eeg.mean(axis=0), [round(REAL_S * rate)])
            for case, spoil in CASES.items():
                signal = np.concatenate([real, spoil(later, rate, rng)])
                rates[case, decoder].append(intents_a_minute(model, config, signal, after_s=REAL_S))
    print(f"| Intents a minute: mean (worst person) | {' | '.join(DECODERS)} |\n|---|---|---|")
    for case in CASES:
        print(f"| {case} | {' | '.join(mean_and_worst(rates[case, decoder]) for decoder in DECODERS)} |")


if __name__ == "__main__":
    require_data()
    with threadpool_limits(1):
        main()
