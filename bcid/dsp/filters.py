"""Causal Butterworth filters: their design, and a streaming bank with carried state."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bcid.dsp.kernel import kernel_part
from bcid.errors import InputError

# Added to every recursion, so that a flat input settles here and not among the slow denormal numbers.
TINY = 1e-30
# One band that changes nothing: behind the gate, it gives the high-passed signal.
PASS_THROUGH = np.zeros((1, 0, 6))
# A section is (b0, b1, b2, a0, a1, a2), as in SciPy. This one passes its input on.
UNCHANGING_SECTION = (1.0, 0.0, 0.0, 1.0, 0.0, 0.0)
# This many samples a second give the power of the motor rhythms, so a faster signal may be thinned to it.
THINNED_HZ = 96.0
MAINS_HZ = (50.0, 60.0)
# Wide notches: they stay deep while the grid's frequency wanders, and ring only briefly.
MAINS_QUALITY = 5.0
# A band that reaches higher than this gets no notch, because the notch would cut into it.
BELOW_MAINS_HZ = 45.0


@dataclass(frozen=True)
class Band:
    """A band-pass. `order` is the N of `scipy.signal.butter`. `after` names filters that run first."""

    low_hz: float
    high_hz: float
    order: int = 4
    notch_hz: float | None = None
    after: "Band | None" = None


def _sections(band: Band, rate: float) -> np.ndarray:
    """One band's second-order sections, (sections, 6), with those of the filters that run first."""
    from scipy.signal import butter, iirnotch  # Slow to import, and only training designs filters.

    highest = max(band.high_hz, band.notch_hz or 0.0)
    if highest >= rate / 2:
        raise InputError(
            f"a filter reaches {highest:g} Hz, but the Nyquist frequency of a {rate:g} Hz signal is "
            f"{rate / 2:g} Hz; lower the decoder's band"
        )
    parts = [_sections(band.after, rate)] if band.after else []
    if band.notch_hz:
        parts.append(np.concatenate(iirnotch(band.notch_hz, 30, fs=rate))[None])
    parts.append(butter(band.order, (band.low_hz, band.high_hz), "bandpass", fs=rate, output="sos"))
    return np.concatenate(parts)


def thinning(rate: float) -> int:
    """The longest stride that leaves `THINNED_HZ`."""
    return max(1, int(rate / THINNED_HZ))


def mains_notches(rate: float) -> np.ndarray:
    """The notches at the mains frequencies, (sections, 6).

    They equal those of `scipy.signal.iirnotch`, but the console needs them too, and SciPy is slow to import.
    """
    angles = 2 * np.pi * np.array([hz for hz in MAINS_HZ if hz < 0.49 * rate]) / rate
    gain = 1 / (1 + np.tan(angles / MAINS_QUALITY / 2))
    middle = -2 * gain * np.cos(angles)
    return np.column_stack([gain, middle, gain, np.ones(len(gain)), middle, 2 * gain - 1])


def design(bands: Sequence[Band], rate: float, notch_mains: bool = False) -> np.ndarray:
    """Second-order sections, (bands, sections, 6). Shorter cascades are padded with pass-through ones.

    A band-pass to 30 Hz still lets a twentieth of the mains through, which is more than the EEG if an electrode
    hums. `notch_mains` takes that out.
    """
    cascades = []
    for band in bands:
        cascade = _sections(band, rate)
        if notch_mains and band.high_hz <= BELOW_MAINS_HZ:
            cascade = np.concatenate([mains_notches(rate), cascade])
        cascades.append(cascade)
    longest = max(map(len, cascades), default=0)
    sos = np.zeros((len(bands), longest, 6))
    sos[:, :] = UNCHANGING_SECTION
    for row, cascade in zip(sos, cascades):
        row[: len(cascade)] = cascade
    return sos


@kernel_part
def filter_in_place(sos: np.ndarray, state: np.ndarray, block: np.ndarray) -> None:
    """Run one cascade over (samples, channels). `state` is (sections, 2, channels), in transposed direct form II."""
    for section in range(len(sos)):
        b0, b1, b2, _, a1, a2 = sos[section]
        z1 = state[section, 0]
        z2 = state[section, 1]
        for t in range(block.shape[0]):
            for c in range(block.shape[1]):
                x = block[t, c]
                y = b0 * x + z1[c]
                z1[c] = (b1 * x + z2[c]) - a1 * y
                z2[c] = (b2 * x + TINY) - a2 * y
                block[t, c] = y
