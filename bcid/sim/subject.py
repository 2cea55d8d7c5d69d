"""A synthetic subject. Its EEG shows that the plumbing works; it says nothing about accuracy."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.signal import lfilter

from bcid.decoders.base import IMAGERY
from bcid.electrodes import position
from bcid.trials import IDLE_CLASS, REST_MARKER

# The first three sites always have rhythms. A spare one has them only if a class needs it.
MAIN_SITES = ("C3", "C4", "Cz")
SITES = (*MAIN_SITES, "FC3", "FC4", "CP3", "CP4")
# Imagining a hand weakens the rhythms over the opposite hemisphere. Imagining the feet weakens them at the midline.
NAMED_SITES = {"left": "C4", "right": "C3", "feet": "Cz", "fist": "C3"}
RHYTHMS_HZ = np.array([10.5, 21.0])
RHYTHMS_UV = np.array([14.0, 6.0])
WEAKENED_GAIN = 0.2
# How much the rhythms wax and wane by themselves, on the scale of their logarithm: with full skill, and with none.
SKILLED_WAXING = 0.12
UNSKILLED_WAXING = 0.45
BACKGROUND_SOURCES = 24
# Three poles with equal power in each decade come close to 1/f.
BACKGROUND_POLES_HZ = (0.3, 3.0, 30.0)
BLINK_S = 0.3
BLINK_EVERY_S = 5.0
BLINK_UV = 120.0
MAINS_HZ = 50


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
    named_first = sorted(active, key=lambda name: name not in NAMED_SITES)
    sites: dict[str, str] = {}
    for name in named_first:
        free = [site for site in SITES if site not in sites.values()] or list(SITES)
        sites[name] = NAMED_SITES[name] if NAMED_SITES.get(name) in free else free[0]
    return sites


def _spread(sources: np.ndarray, electrodes: np.ndarray, width: float) -> np.ndarray:
    """Volume conduction: (sources, electrodes) gains that fall off with distance."""
    squared_distances = np.sum((sources[:, None] - electrodes) ** 2, axis=2)
    return np.exp(-squared_distances / (2 * width**2))


class Subject:
    """A source of EEG, with motor rhythms that imagery weakens, a background, mains hum and blinks.

    Sources and electrodes lie in the same places for every `seed`, so a model from one session fits the next.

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
        self.rate = rate
        self._sites = sites_for(classes)

        # The head is the same in every session. Each gain is (sources, electrodes).
        head = np.random.default_rng(2018)
        background = head.uniform(-0.9, 0.9, (BACKGROUND_SOURCES, 2))
        eyes = np.array([[0.0, 1.0]])
        self._electrodes = np.array([position(label) or head.uniform(-0.5, 0.5, 2) for label in labels])
        self._rhythm_gain = self._gain_from(SITES, width=0.17)
        for row, site in enumerate(SITES):
            if site not in MAIN_SITES and site not in self._sites.values():
                self._rhythm_gain[row] = 0.0
        self._background_gain = _spread(background, self._electrodes, 0.35)
        self._blink_gain = _spread(eyes, self._electrodes, 0.35)[0]
        self._jaw_gain = self._gain_from(JAW_SITES, width=0.6)
        self._hum_uv = head.uniform(1, 4, len(labels))
        self._offset_uv = head.uniform(-300, 300, len(labels))

        self._rng = np.random.default_rng(seed)
        self._phase = self._rng.uniform(0, 2 * np.pi, (len(SITES), len(RHYTHMS_HZ)))
        self._states: dict[object, np.ndarray] = {}
        self._sample = 0
        self._blink_s = 2.0

    def _gain_from(self, sites: Sequence[str], width: float) -> np.ndarray:
        return _spread(np.array([position(site) for site in sites]), self._electrodes, width)

    def _smooth(self, key: object, x: np.ndarray, corner_hz: float) -> np.ndarray:
        """A low-pass filter with one pole. Its state is kept under `key` from one call to the next."""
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
        eeg = self._rhythms(n, imagery) + self._background(n)
        hum = np.outer(np.sin(2 * np.pi * MAINS_HZ * t), self._hum_uv)
        eeg += hum + self._rng.standard_normal(eeg.shape)
        if self._signal == "muscle":
            eeg += self._jaw(t, is_clenched=imagery in self._sites, is_talking=imagery == TALKING)
        for response in self._responses(imagery, sees_picture):
            gain = self._gain_from([response.site], width=0.3)[0]
            eeg += np.outer(response.microvolts * np.sin(2 * np.pi * response.hz * t), gain)
        return eeg + np.outer(self._blinks(t), self._blink_gain) + self._offset_uv

    def _rhythms(self, n: int, imagery: str | None) -> np.ndarray:
        """The mu and beta rhythms of the motor sites, at the electrodes."""
        weakened = np.zeros((n, len(SITES)))
        if imagery in self._sites:
            weakened[:, SITES.index(self._sites[imagery])] = 1.0
        if imagery in OTHER_REST:
            weakened += OTHER_REST_WEAKENING * np.isin(SITES, OTHER_REST[imagery].weakens)
        strength = 1 - self._weakening * self._smooth("weakening", weakened, 1.0)
        strength *= np.exp(self._waxing * self._noise("waxing", n, len(SITES), 0.3))

        phase_noise = self._rng.standard_normal((n, len(SITES), len(RHYTHMS_HZ))) * 0.8 / np.sqrt(self.rate)
        phase = self._phase + np.cumsum(2 * np.pi * RHYTHMS_HZ / self.rate + phase_noise, axis=0)
        self._phase = phase[-1] % (2 * np.pi)
        sources = strength * (np.sin(phase) @ RHYTHMS_UV)
        return sources @ self._rhythm_gain

    def _background(self, n: int) -> np.ndarray:
        sources = sum(self._noise(hz, n, BACKGROUND_SOURCES, hz) for hz in BACKGROUND_POLES_HZ)
        return 2.5 * sources @ self._background_gain

    def _responses(self, imagery: str | None, sees_picture: bool) -> list[Response]:
        """The rhythms of their own that are present now."""
        responses = []
        if imagery in OTHER_REST:
            responses.append(OTHER_REST[imagery])
        if sees_picture:
            responses.append(SIGHT)
        if self._signal == "eyes" and imagery in self._sites:
            responses.append(replace(CLOSED_EYES, microvolts=self._skill * CLOSED_EYES.microvolts))
        return responses

    def _jaw(self, t: np.ndarray, is_clenched: bool, is_talking: bool) -> np.ndarray:
        """The jaw's muscles at the times `t`, at the electrodes."""
        effort = np.full(len(t), self._skill if is_clenched else 0.0)
        if is_talking:
            effort = TALKING_SHARE * np.sin(np.pi * SYLLABLES_HZ * t) ** 2
        noise = self._rng.standard_normal((len(t), len(JAW_SITES)))
        fast_noise = noise - self._smooth("muscle", noise, MUSCLE_ABOVE_HZ)
        return JAW_UV * (self._smooth("effort", effort[:, None], 5.0) * fast_noise) @ self._jaw_gain

    def _blinks(self, t: np.ndarray) -> np.ndarray:
        """The eyes' wave at the times `t`. `_blink_s` is the start of the blink that is under way, or of the next."""
        wave = np.zeros(len(t))
        while self._blink_s <= t[-1]:
            wave += BLINK_UV * np.sin(np.pi * np.clip((t - self._blink_s) / BLINK_S, 0, 1)) ** 2
            if self._blink_s + BLINK_S > t[-1]:
                break
            self._blink_s += 1 + self._rng.exponential(BLINK_EVERY_S)
        return wave
