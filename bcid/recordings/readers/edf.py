"""Reads EDF and BDF. MNE's reader leaves out their pauses, and garbles a marker channel with a rate of its own."""

import math
import re
from collections.abc import Callable
from datetime import datetime
from itertools import chain
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from bcid import limits
from bcid.errors import InputError
from bcid.recordings.readers.contents import SEAM, Annotation, Contents, length_note, runs_on
from bcid.recordings.recording import is_bad
from bcid.streams.channels.layout import resolve_layout
from bcid.streams.description import Channel, Description, check_signal, decode_header
from bcid.streams.markers import is_analogue, trigger_markers
from bcid.streams.settings import StreamSettings
from bcid.trials import stretches

# Bits of BioSemi's Status channel. The codes are below them.
RESUMED = 1 << 16
COMMON_MODE_IN_RANGE = 1 << 20
# EDF's samples have two bytes. BDF's have three, and its header starts with this byte.
EDF_SAMPLE_BYTES = 2
BDF_SAMPLE_BYTES = 3
BDF_FIRST_BYTE = 255
# The number of records in the header of a file that was not closed.
UNKNOWN_COUNT = -1
_ANNOTATION = re.compile(rb"([+-]\d+\.?\d*)(?:\x15(\d*\.?\d*))?\x14([^\0]*)\x14\0")
# The fields of the header, and those that follow for each signal, with their sizes in bytes.
FILE_FIELDS = {
    "version": 8,
    "patient": 80,
    "recording": 80,
    "started": 16,
    "header size": 8,
    "kind": 44,
    "number of records": 8,
    "record duration": 8,
    "number of signals": 4,
}
SIGNAL_FIELDS = {
    "label": 16,
    "sensor": 80,
    "unit": 8,
    "physical minimum": 8,
    "physical maximum": 8,
    "digital minimum": 8,
    "digital maximum": 8,
    "filters": 80,
    "samples a record": 8,
    "reserved": 32,
}
HEADER_BYTES = 256
# Beside its channels, a file may have this many signals of annotations.
MOST_ANNOTATION_SIGNALS = 64
Fields = dict[str, bytes]


class Signal(NamedTuple):
    """A signal as the header lists it. `size` is its number of samples in each record."""

    label: str
    size: int
    fields: Fields

    @property
    def is_text(self) -> bool:
        return self.label in ("EDF Annotations", "BDF Annotations")

    @property
    def has_samples(self) -> bool:
        return self.size != 0 and not self.is_text


class TimedTexts(NamedTuple):
    """One of EDF+'s "time-stamped annotation lists". The times are in seconds, and byte 0x14 separates the texts."""

    onset: bytes
    duration: bytes
    texts: bytes


def _number(fields: Fields, name: str) -> float:
    text = fields[name].partition(b"\0")[0].replace(b",", b".").decode("latin-1")
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"its header is damaged or cut short: the {name} is {text.strip()!r}, which is not a number")
    return number


def _file_fields(file: BinaryIO) -> Fields:
    return {name: file.read(size) for name, size in FILE_FIELDS.items()}


def edf_started(path: Path) -> datetime:
    with path.open("rb") as file:
        return datetime.strptime(_file_fields(file)["started"].decode(), "%d.%m.%y%H.%M.%S")


def _signals(file: BinaryIO, stated: float) -> list[Signal]:
    if not 0 < stated <= limits.CHANNELS + MOST_ANNOTATION_SIGNALS:
        raise InputError(f"its header claims {stated:g} signals; the limit is {limits.CHANNELS}")
    fields: list[Fields] = [{} for _ in range(int(stated))]
    for name, size in SIGNAL_FIELDS.items():
        for own in fields:
            own[name] = file.read(size).strip(b" \0")
    signals = [Signal(own["label"].decode("latin-1"), int(_number(own, "samples a record")), own) for own in fields]
    if any(signal.size < 0 for signal in signals):
        raise InputError("its header is damaged: a signal has a negative number of samples")
    return signals


def _digital(part: np.ndarray, width: int) -> np.ndarray:
    """The whole numbers in a signal's bytes, of which each has `width`."""
    missing_bytes = 4 - width
    # Each number becomes the upper part of a 32-bit one, so that shifting it down keeps its sign.
    padded = np.pad(part.reshape(-1, width), ((0, 0), (missing_bytes, 0)))
    return padded.view("<i4")[:, 0] >> (8 * missing_bytes)


def _parts(data: np.ndarray, head: Fields, signals: list[Signal], width: int, notes: list[str]) -> list[np.ndarray]:
    """Each signal's bytes, as (records, bytes). `data` is all that follows the signals' headers."""
    record_bytes = width * sum(signal.size for signal in signals)
    stated = int(_number(head, "number of records"))
    padding = int(_number(head, "header size")) - HEADER_BYTES * (len(signals) + 1)
    if padding > 0 and len(data) - padding == stated * record_bytes:
        data = data[padding:]
    elif padding and (len(data) % record_bytes or stated not in (UNKNOWN_COUNT, len(data) // record_bytes)):
        raise InputError(f"the size that its header states fits neither its {len(signals)} signals nor the file")
    held = len(data) // record_bytes
    if not held:
        raise InputError("it holds no samples")

    records = data[: held * record_bytes].reshape(held, -1)
    boundaries = width * np.cumsum([signal.size for signal in signals[:-1]], dtype=int)
    parts = np.split(records, boundaries, axis=1)
    if stated in (UNKNOWN_COUNT, held):
        return parts

    first = next(index for index, signal in enumerate(signals) if signal.has_samples)
    has_tail = 0 < stated < held and not runs_on(_digital(parts[first], width), stated * signals[first].size)
    kept = stated if has_tail else held
    notes.append(length_note(stated, held, kept, "records"))
    return [part[:kept] for part in parts]


def _timed_texts(record: bytes) -> list[TimedTexts]:
    return [TimedTexts(*groups) for groups in _ANNOTATION.findall(record + b"\0")]


def _stated_start(entries: list[TimedTexts]) -> float:
    """A record's time, which is that of its first annotation if that has no text. NaN if it has no such."""
    if entries and entries[0].texts[:1] in (b"", b"\x14"):
        return float(entries[0].onset)
    return np.nan


def _record_starts(records: list[list[TimedTexts]], record_s: float, has_pauses: bool) -> np.ndarray:
    """The time at which each record starts."""
    stated = [_stated_start(entries) for entries in records]
    if not has_pauses:
        return np.nan_to_num(stated[0]) + record_s * np.arange(len(stated))
    if np.isnan(stated).any():
        raise InputError("it is discontinuous (EDF+D), but does not say when each part starts; export it as EDF+C")
    return np.array(stated)


def _annotations(record_texts: list[bytes], record_s: float, size: int, has_pauses: bool) -> list[Annotation]:
    """The pauses and the annotations. `record_texts` are the annotation bytes of each record of `size` samples."""
    records = [_timed_texts(text) for text in record_texts]
    starts = _record_starts(records, record_s, has_pauses)
    period_s = record_s / size
    # The start and the end of each record in turn, as times and as samples.
    edge_times = np.maximum.accumulate(np.column_stack([starts, starts + record_s]).ravel())
    edge_samples = (np.arange(len(edge_times)) + 1) // 2 * float(size)

    between_records_s = np.diff(edge_times)[1::2]
    paused_after = np.flatnonzero(between_records_s > 1.5 * period_s)
    annotations = [Annotation((int(record) + 1) * size, SEAM) for record in paused_after]

    for entry in chain.from_iterable(records):
        times = float(entry.onset) + np.array([0, period_s, float(entry.duration or 0)])
        start, one_period_on, end = np.interp(times, edge_times, edge_samples)
        came_while_recording = one_period_on > start
        for encoded in filter(None, entry.texts.split(b"\x14")):
            text, _, channel = decode_header(encoded).partition("@@")
            if came_while_recording or (end > start and is_bad(text)):
                channels = [channel] if channel else []
                annotations.append(Annotation(round(start), text, round(end - start), channels=channels))
    return annotations


def _status_marks(status: np.ndarray, ratio: float) -> list[Annotation]:
    """Where a BioSemi was resumed after a pause, and where its common-mode electrode lost its hold.

    `ratio` is the recording's rate over that of the Status channel.
    """
    in_range = (status & COMMON_MODE_IN_RANGE) != 0
    if np.mean(in_range) < 0.5:  # Other makers do not use these bits.
        return []
    resumed = (status & RESUMED) != 0
    marks = [(SEAM, span) for span in stretches(resumed) if span.start]
    marks += [("BAD common mode", span) for span in stretches(~in_range)]
    return [Annotation(int(span.start * ratio), text, round((span.stop - span.start) * ratio)) for text, span in marks]


def _at_rate(values: np.ndarray, role: str, rate: float, total: int) -> np.ndarray:
    """A channel that was sampled at `rate`, as `total` samples."""
    from scipy.signal import resample

    if len(values) == total:
        return values
    if role == "eeg":
        return resample(values, total)
    if role != "trigger":
        return values[np.arange(total) * len(values) // total]
    pulses = np.zeros(total)
    for marker in trigger_markers(values, rate):
        pulses[marker.sample * total // len(values)] = int(marker.text)
    return pulses


def _channels(signals: list[Signal], digital: Callable[[int], np.ndarray], record_s: float) -> list[Channel]:
    """A channel for each signal. One with a port's name is a port, unless its values show an analogue input."""
    labels = [signal.label for signal in signals]
    channels = []
    for column, signal in enumerate(signals):
        name = signal.label
        if labels.count(name) > 1:
            earlier_namesakes = labels[:column].count(name)
            name = f"{name}-{earlier_namesakes}"
        unit = decode_header(signal.fields["unit"])
        if name.lower() not in ("status", "trigger"):
            channels.append(Channel(name, "EEG", unit))
        elif is_analogue(digital(column), signal.size / record_s):
            channels.append(Channel(name, "MISC", unit))
        else:
            channels.append(Channel(name, "Trigger"))
    return channels


def _physical(digital: np.ndarray, signal: Signal, role: str, notes: list[str]) -> tuple[np.ndarray, float]:
    """The values in the signal's unit, and the size of one digital step."""
    low = _number(signal.fields, "physical minimum")
    high = _number(signal.fields, "physical maximum")
    digital_low = _number(signal.fields, "digital minimum")
    digital_high = _number(signal.fields, "digital maximum")
    if role == "eeg" and (high == low or digital_high == digital_low):
        notes.append(f"its header gives {signal.label} an empty range, so the size of its values is unknown.")
    step = ((high - low) or 1) / ((digital_high - digital_low) or 1)
    return digital * step + (low - digital_low * step), step


def _are_whole_codes(values: np.ndarray, step: float) -> bool:
    """Whether the values change, and are whole numbers to within one digital step."""
    return bool(np.abs(values - np.rint(values)).max() <= abs(step) and np.ptp(values) > 0.5)


def _record_duration(head: Fields, notes: list[str]) -> float:
    record_s = _number(head, "record duration")
    if record_s:
        return record_s
    notes.append("its header gives its records no duration. They are taken to last 1 s; stream.rate overrides.")
    return 1.0


def _pauses_note(count: int) -> str:
    places = "place" if count == 1 else "places"
    return f"it was paused or cut in {count} {places}; the cues keep their samples."


def read_edf(path: Path, settings: StreamSettings) -> Contents:
    """Read an EDF or BDF file. Every channel is brought to the rate of the fastest EEG channel."""
    notes: list[str] = []
    with path.open("rb") as file:
        head = _file_fields(file)
        listed = _signals(file, _number(head, "number of signals"))
        signals = [signal for signal in listed if signal.has_samples]
        if not signals:
            raise InputError("it holds annotations, but no signal")
        check_signal(len(signals))
        is_bdf = head["version"][0] == BDF_FIRST_BYTE
        width = BDF_SAMPLE_BYTES if is_bdf else EDF_SAMPLE_BYTES
        parts = _parts(np.fromfile(file, "u1"), head, listed, width, notes)
    record_s = _record_duration(head, notes)
    n_records = len(parts[0])
    sample_parts = [part for part, signal in zip(parts, listed) if signal.has_samples]
    text_parts = [part for part, signal in zip(parts, listed) if signal.is_text]

    def digital(column: int) -> np.ndarray:
        return _digital(sample_parts[column], width)

    channels = _channels(signals, digital, record_s)
    roles = resolve_layout(Description(path.stem, "EEG", 1.0, "float32", tuple(channels)), settings).roles
    eeg = [signal for signal, role in zip(signals, roles) if role == "eeg"]
    size = max(signal.size for signal in eeg or signals)
    check_signal(len(signals), size / record_s)

    record_texts = [b"\0".join(part[record].tobytes() for part in text_parts) for record in range(n_records)]
    has_pauses = head["kind"][3:5] == b"+D"  # As in `EDF+D` and `BDF+D`.
    annotations = _annotations(record_texts, record_s, size, has_pauses)

    samples = np.empty((n_records * size, len(signals)), np.float32)
    for column, (signal, role) in enumerate(zip(signals, roles)):
        counts = digital(column)
        own_rate = signal.size / record_s
        values, step = _physical(counts, signal, role, notes)
        if role == "trigger" and is_analogue(counts, own_rate):
            role = "other"
        is_port = channels[column].type == "Trigger"
        is_whole = role == "trigger" and _are_whole_codes(values, step)
        if is_port and is_bdf and not (is_whole and step < 1):  # BioSemi stores the bits, whatever the range says.
            values = counts & (2 * RESUMED - 1)
            annotations += _status_marks(counts, size / signal.size)
        elif is_port or is_whole:
            values = np.rint(values)
        samples[:, column] = _at_rate(values, role, own_rate, len(samples))

    if pauses := sum(annotation.text == SEAM for annotation in annotations):
        notes.append(_pauses_note(pauses))
    return Contents(size / record_s, channels, samples, annotations, notes)
