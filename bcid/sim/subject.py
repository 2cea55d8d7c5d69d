"""A synthetic subject. Its EEG shows that the plumbing works; it says nothing about accuracy."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.signal import lfilter

from bcid.decoders.base import IMAGERY
from bcid.electrodes import position
from bcid.trials import IDLE_CLASS, REST_MARKER

SITES = ("C3", "C4", "Cz", "FC3", "FC4", "CP3", "CP4")
# Imagining a hand weakens the rhythms over the opposite hemisphere. Imagining the feet weakens them at the midline.
NAMED_SITES = {"left": "C4", "right": "C3", "feet": "Cz", "fist": "C3"}
RHYTHMS_HZ, RHYTHMS_UV = np.array([10.5, 21.0]), np.array([14.0, 6.0])
WEAKENED_GAIN = 0.2
# How much the rhythms wax and wane by themselves, on the scale of their logarithm: with full skill, and with none.
SKILLED_WAXING, UNSKILLED_WAXING = 0.12, 0.45
BACKGROUND_SOURCES = 24
# Three poles with equal power in each decade come close to 1/f.
BACKGROUND_POLES_HZ = (0.3, 3.0, 30.0)
BLINK_S, BLINK_EVERY_S, BLINK_UV = 0.3, 5.0, 120.0


@dataclass(frozen=True)
class Response:
    """A rhythm of its own that appears around `site`, and the motor sites whose rhythms it half weakens."""

    site: str
    hz: float
    microvolts: float
    weakens: tuple[str, ...] = ()


# To a picture that the subject sees, and to each kind of rest in the presets, by its marker.
SIGHT = Response("P8", 9.5, 14.0)
OTHER_REST = {
    REST_MARKER + "counting": Response("F3", 17.0, 9.0, ("C3", "Cz")),
    REST_MARKER + "closed-eyes": Response("Pz", 9.5, 22.0),
    REST_MARKER + "looking-about": Response("T8", 28.0, 10.0, ("C4",)),
    REST_MARKER + "watching": Response("P7", 9.5, 10.0, ("C3", "C4")),
}
OTHER_REST_WEAKENING = 0.6
# With the signal `eyes`, each class but rest closes them.
CLOSED_EYES = Response("Oz", 10.0, 30.0)
# With the signal `muscle`, each class but rest clenches the jaw, whose muscles lie under these sites.
JAW_SITES = ("T7", "T8")
JAW_UV = 60.0
MUSCLE_ABOVE_HZ = 20.0
# Talking works the same muscles this much, in syllables.
TALKING = REST_MARKER + "talking"
TALKING_SHARE = 0.2
SYLLABLES_HZ = 3.0


def sites_for(classes: Sequence[str]) -> dict[str, str]:
    """The site whose rhythms each class weakens."""
    active = [name for name in classes if name != IDLE_CLASS]
    sites: dict[str, str] = {}
    for name in sorted(active, key=lambda name: name not in NAMED_SITES):
        free = [site for site in SITES if site not in sites.values()] or list(SITES)
        sites[name] = NAMED_SITES[name] if NAMED_SITES.get(name) in free else free[0]
    return sites


def _spread(sources: np.ndarray, electrodes: np.ndarray, width: float) -> np.ndarray:
    """Volume conduction: (sources, electrodes) gains that fall off with distance."""
    return np.exp(-np.sum((sources[:, None] - electrodes) ** 2, axis=2) / (2 * width**2))


class Subject:
    """Sources and electrodes lie in the same places for every `seed`, so a model from one session fits the next.

    `skill` runs from 0 to 1. With less, imagery weakens the rhythms less, and they wax and wane more by themselves. So
    the subject misses, and gives false commands. With none, imagery does nothing. With another `signal` they imagine
    nothing, and `skill` is the strength of that signal.
    """

    def __init__(
        self,
        labels: Sequence[str],
        rate: float,
        classes: Sequence[str],
        seed: int = 0,
        skill: float = 1.0,
        signal: str = IMAGERY,
    ) -> None:
        self._signal = signal
        self._skill = skill
        self._weakening = skill * (1 - WEAKENED_GAIN) if signal == IMAGERY else 0.0
        self._waxing = SKILLED_WAXING + (1 - skill) * (UNSKILLED_WAXING - SKILLED_WAXING)
        head = np.random.default_rng(2018)
        background = head.uniform(-0.9, 0.9, (BACKGROUND_SOURCES, 2))
        eyes = np.array([[0.0, 1.0]])
        electrodes = np.array([position(label) or head.uniform(-0.5, 0.5, 2) for label in labels])
        self.rate, self._sites, self._electrodes = rate, sites_for(classes), electrodes
        self._rhythm_gain = _spread(np.array([position(site) for site in SITES]), electrodes, 0.17)
        self._rhythm_gain[3:] *= [[site in self._sites.values()] for site in SITES[3:]]
        self._background_gain = _spread(background, electrodes, 0.35)
        self._blink_gain = _spread(eyes, electrodes, 0.35)[0]
        self._jaw_gain = _spread(np.array([position(site) for site in JAW_SITES]), electrodes, 0.6)
        self._hum_uv, self._offset_uv = head.uniform(1, 4, len(labels)), head.uniform(-300, 300, len(labels))
        self._rng = np.random.default_rng(seed)
        self._phase = self._rng.uniform(0, 2 * np.pi, (len(SITES), 2))
        self._states: dict[object, np.ndarray] = {"weakening": np.zeros((1, len(SITES)))}
        self._sample, self._blink_s = 0, 2.0

    def _smooth(self, key: object, x: np.ndarray, corner_hz: float) -> np.ndarray:
        pole = np.exp(-2 * np.pi * corner_hz / self.rate)
        state = self._states.get(key, np.zeros((1, x.shape[1])))
        y, self._states[key] = lfilter([1 - pole], [1, -pole], x, axis=0, zi=state)
        return y

    def _noise(self, key: object, n: int, width: int, corner_hz: float) -> np.ndarray:
        """Low-passed noise of unit variance."""
        gain = np.sqrt(1 / np.tanh(np.pi * corner_hz / self.rate))
        return gain * self._smooth(key, self._rng.standard_normal((n, width)), corner_hz)

    def emit(self, n: int, imagery: str | None, sees_picture: bool = False) -> np.ndarray:
        """The next `n` samples in microvolts, (samples, channels). `imagery` is a class or a key of OTHER_REST."""
        t = (self._sample + np.arange(n)) / self.rate
        self._sample += n
        weakened = np.tile([site == self._sites.get(imagery or "") for site in SITES], (n, 1)).astype(float)
        if other := OTHER_REST.get(imagery or ""):
            weakened += OTHER_REST_WEAKENING * np.isin(SITES, other.weakens)
        strength = 1 - self._weakening * self._smooth("weakening", weakened, 1.0)
        strength *= np.exp(self._waxing * self._noise("waxing", n, len(SITES), 0.3))
        phase_noise = self._rng.standard_normal((n, len(SITES), 2)) * 0.8 / np.sqrt(self.rate)
        phase = self._phase + np.cumsum(2 * np.pi * RHYTHMS_HZ / self.rate + phase_noise, axis=0)
        self._phase = phase[-1] % (2 * np.pi)
        background = sum(self._noise(hz, n, BACKGROUND_SOURCES, hz) for hz in BACKGROUND_POLES_HZ)
        eeg = (strength * (np.sin(phase) @ RHYTHMS_UV)) @ self._rhythm_gain + 2.5 * background @ self._background_gain
        eeg += np.outer(np.sin(2 * np.pi * 50 * t), self._hum_uv) + self._rng.standard_normal(eeg.shape)
        is_active = imagery in self._sites
        responses = [other, SIGHT if sees_picture else None]
        if self._signal == "eyes" and is_active:
            responses.append(replace(CLOSED_EYES, microvolts=self._skill * CLOSED_EYES.microvolts))
        if self._signal == "muscle":
            eeg += self._jaw(t, is_active, is_talking=imagery == TALKING)
        for response in filter(None, responses):
            gain = _spread(np.array([position(response.site)]), self._electrodes, 0.3)[0]
            eeg += np.outer(response.microvolts * np.sin(2 * np.pi * response.hz * t), gain)
        return eeg + np.outer(self._blinks(t), self._blink_gain) + self._offset_uv

    def _jaw(self, t: np.ndarray, is_clenched: bool, is_talking: bool) -> np.ndarray:
        effort = np.full(len(t), self._skill * is_clenched)
        if is_talking:
            effort = TALKING_SHARE * np.sin(np.pi * SYLLABLES_HZ * t) ** 2
        noise = self._rng.standard_normal((len(t), len(JAW_SITES)))
        fast_noise = noise - self._smooth("muscle", noise, MUSCLE_ABOVE_HZ)
        return JAW_UV * (self._smooth("effort", effort[:, None], 5.0) * fast_noise) @ self._jaw_gain

    def _blinks(self, t: np.ndarray) -> np.ndarray:
        wave = np.zeros(len(t))
        while self._blink_s <= t[-1]:
            wave += BLINK_UV * np.sin(np.pi * np.clip((t - self._blink_s) / BLINK_S, 0, 1)) ** 2
            if self._blink_s + BLINK_S > t[-1]:
                break
            self._blink_s += 1 + self._rng.exponential(BLINK_EVERY_S)
        return wave
