"""Reads markers, as text, from trigger channels and from marker streams."""

import json
import math
import unicodedata
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np

from bcid.streams.description import Description

TRIGGER_BITS = 0xFFFF
# A port's lines settle within this long, or within one sample of a signal that is no slower than SETTLES_FROM_HZ.
SETTLE_S = 0.004
SETTLES_FROM_HZ = 100.0
# Some streams repeat their current code in every sample. Such repeats are closer than this; separate cues are not.
REPEAT_S = 1.5
# An irregular multichannel stream that is faster than this is data, such as gaze, unless its type says markers.
DATA_HZ = 5.0
# A trigger line that changes more often than this holds codes only if it has few, and idles for this share of the time.
BUSY_HZ = 20.0
BUSY_LEVELS = 16
BUSY_IDLE_SHARE = 0.4


class Rank(IntEnum):
    """The kinds of source. Where two give the same markers, the earlier kind is preferred."""

    BIDS_TABLE = 0
    OWN_CUES = 1
    NAMED_CHANNEL = 2
    EVENT_LIST = 3
    CHANNEL = 4
    STREAM = 5
    DISTANT_STREAM = 6
    OTHER_AMPLIFIERS_STREAM = 7


@dataclass(frozen=True)
class Source:
    """Where in a file some markers come from.

    name       What `stream.marker_source` calls it.
    described  What a message calls it.
    host       The computer that sent it, if it is a stream.
    number     Its place among the sources of its rank.
    """

    name: str
    described: str
    rank: Rank
    host: str | None = None
    number: int = 0

    def is_called(self, name: str | None) -> bool:
        return bool(name) and name in (self.name, self.host)


EVENT_LIST = Source("events", "its list of events", Rank.EVENT_LIST)
BIDS_TABLE = Source("events.tsv", "its events.tsv", Rank.BIDS_TABLE)


@dataclass(frozen=True)
class Marker:
    """A text at a sample. `length` is the number of samples that it lasts, if its file says so."""

    sample: int
    text: str
    length: int = field(default=0, compare=False)
    source: Source | None = field(default=None, compare=False, repr=False)


def marker_key(text: str) -> str:
    """The form in which markers are compared, so that `2`, `2.0` and ` 2` are equal."""
    text = unicodedata.normalize("NFC", text).strip()
    try:
        number = float(text)
    except ValueError:
        return text
    if "_" in text or not math.isfinite(number):  # Python would read `1_2` as twelve.
        return text
    return str(int(number)) if number.is_integer() else repr(number)


def _settled(codes: np.ndarray, rate: float) -> tuple[np.ndarray, np.ndarray]:
    """Where each code starts, and its length. A brief code between two others, bit for bit, is only a port settling."""
    unlike_the_first = -1 - codes[:1]  # So that a code starts at sample 0.
    starts = np.flatnonzero(np.diff(codes, prepend=unlike_the_first))
    lengths = np.diff(starts, append=len(codes))
    now = codes[starts]
    before = np.append(0, now[:-1])
    after = np.append(now[1:], 0)
    is_between = ((now ^ before) & (now ^ after)) == 0  # Each of its bits is that of one neighbour or the other.
    settle_samples = max(SETTLE_S * rate, 1 if rate >= SETTLES_FROM_HZ else 0)
    is_settling = is_between & (lengths <= settle_samples)
    return starts[~is_settling], lengths[~is_settling]


def is_analogue(values: np.ndarray, rate: float) -> bool:
    """Whether a channel holds a measured signal and no codes, whatever it is called: fractions, or constant noise."""
    values = values[np.isfinite(values)]
    if np.any(values % 1):
        return True
    codes = values.astype(float) % (TRIGGER_BITS + 1)
    if not rate or np.count_nonzero(np.diff(codes)) <= BUSY_HZ * max(len(codes) / rate, 5):
        return False
    levels = np.unique(codes)
    idle_levels = np.intersect1d(levels, (0, TRIGGER_BITS))  # Noise about zero reaches both.
    if len(levels) > BUSY_LEVELS or len(idle_levels) != 1:
        return True
    return bool(np.mean(codes == idle_levels[0]) < BUSY_IDLE_SHARE)


def _port_codes(values: np.ndarray) -> np.ndarray:
    """A trigger channel's values as whole numbers, without any bits of the amplifier's status."""
    finite = np.nan_to_num(values.astype(float), posinf=0, neginf=0)
    codes = finite.clip(-(2**62), 2**62).astype(np.int64)
    low = codes & TRIGGER_BITS
    if np.abs(codes).max(initial=0) <= TRIGGER_BITS:
        return low
    # Higher bits belong to the codes if they are clear between them. Otherwise they are the amplifier's status.
    is_idle = (low == 0) | (low == TRIGGER_BITS)
    clear_between_codes = is_idle.any() and np.array_equal(codes[is_idle], low[is_idle])
    return codes if clear_between_codes else low


def trigger_markers(values: np.ndarray, rate: float = 0.0) -> list[Marker]:
    """A marker wherever the channel changes to a code. It idles at 0, or with all 16 bits set."""
    if is_analogue(values, rate):
        return []
    codes = _port_codes(values)
    starts, lengths = _settled(codes, rate)
    keep = (codes[starts] != 0) & (codes[starts] != TRIGGER_BITS)
    # A code that is there from the first sample, and lasts far longer than any other, was left on the port.
    later_lengths = lengths[1:][keep[1:]]
    if len(later_lengths) and starts[0] == 0 and lengths[0] > 2 * later_lengths.max():
        keep[0] = False
    found = [Marker(int(at), str(codes[at])) for at in starts[keep]]
    # Lines that are not connected may stay high. A code then counts both with and without them.
    stuck = np.bitwise_and.reduce(codes)
    if stuck > 255 and stuck == np.median(codes):
        found += [Marker(int(at), str(codes[at] - stuck)) for at in starts[keep] if codes[at] != stuck]
    return found


def channel_markers(channels: Mapping[str, np.ndarray], rate: float = 0.0) -> list[Marker]:
    """The markers of several trigger channels. Each is a JSON object of the channels that change at that sample."""
    changes: dict[int, dict[str, int]] = defaultdict(dict)
    for label, values in channels.items():
        for marker in trigger_markers(values, rate):
            changes[marker.sample].setdefault(label, int(marker.text))
    return [Marker(sample, json.dumps(changes[sample], ensure_ascii=False)) for sample in sorted(changes)]


def _repeats_its_code(stream: Description, stamps: np.ndarray) -> bool:
    """Whether it repeats its code at its declared rate. Many streams declare a rate, but send each marker once."""
    if not stream.rate or len(stamps) < 2:
        return False
    return bool(np.median(np.diff(stamps)) < REPEAT_S and len(stamps) > 0.5 * stream.rate * np.ptp(stamps))


def stream_markers(
    stream: Description, stamps: np.ndarray, rows: Sequence[Sequence[object]] | np.ndarray
) -> list[Marker]:
    """A marker stream's markers, with the row as their `sample`. Several channels become one JSON object."""
    names = [channel.label or f"Ch{number}" for number, channel in enumerate(stream.channels, 1)]
    names = [name if names.count(name) == 1 else f"Ch{number}" for number, name in enumerate(names, 1)]
    may_be_data = len(names) > 1 and not (stream.declares_markers or stream.rate)
    if may_be_data and len(stamps) > max(100, DATA_HZ * np.ptp(stamps)):
        return []
    is_text = stream.format == "string"
    values = np.array(rows, dtype=object if is_text else None).reshape(len(stamps), len(names))
    is_new = np.ones(values.shape, bool)
    if _repeats_its_code(stream, stamps):
        if len(names) == 1 and not is_text:
            return trigger_markers(values[:, 0], stream.rate)
        is_new[1:] = values[1:] != values[:-1]
        is_new &= (values != "") if is_text else (np.nan_to_num(values) != 0)
    if len(names) == 1:
        return [Marker(int(row), str(values[row, 0])) for row in np.flatnonzero(is_new)]
    found = []
    for row in np.flatnonzero(is_new.any(axis=1)).tolist():
        fields = {name: value for name, value, new in zip(names, values[row].tolist(), is_new[row]) if new}
        found.append(Marker(row, json.dumps(fields, ensure_ascii=False)))
    return found
