"""Markers as text: their spelling, matching them, and reading them from a trigger channel."""

import math
import unicodedata
from dataclasses import dataclass

import numpy as np

from bcid.dsp.kernel import Array

TRIGGER_BITS = 0xFFFF


@dataclass(frozen=True)
class Marker:
    sample: int
    text: str


def marker_key(text: str) -> str:
    """Equal for markers that match: as numbers if they are numbers, and otherwise as text."""
    text = unicodedata.normalize("NFC", text).strip()
    try:
        number = float(text)
    except ValueError:
        return text
    if "_" in text or not math.isfinite(number):  # Python would read `1_2` as twelve.
        return text
    return str(int(number)) if number.is_integer() else repr(number)


def trigger_markers(values: Array) -> list[Marker]:
    """A marker wherever the channel changes to a code. It idles at 0, or with all 16 bits set."""
    if np.any(values[np.isfinite(values)] % 1):
        return []  # A voltage, whatever its name says.
    codes = np.nan_to_num(values.astype(float), posinf=0, neginf=0).clip(-(2**62), 2**62).astype(np.int64)
    codes &= TRIGGER_BITS
    changes = np.flatnonzero((np.diff(codes, prepend=0) != 0) & (codes != 0) & (codes != TRIGGER_BITS))
    return [Marker(int(sample), str(codes[sample])) for sample in changes]
