"""Reads EDF and BDF. MNE's reader leaves out their pauses, and garbles a marker channel with a rate of its own."""

import math
import re
from collections.abc import Callable
from datetime import datetime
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
RESUMED, COMMON_MODE_IN_RANGE = 1 << 16, 1 << 20
_ANNOTATION = re.compile(rb"([+-]\d+\.?\d*)(?:\x15(\d*\.?\d*))?\x14([^\0]*)\x14\0")
# The fields of the header, and those that follow for each signal, with their sizes in bytes.
FILE_FIELDS = {"version": 8, "patient": 80, "recording": 80, "started": 16, "header size": 8, "kind": 44}
FILE_FIELDS |= {"number of records": 8, "record duration": 8, "number of signals": 4}
SIGNAL_FIELDS = {"label": 16, "sensor": 80, "unit": 8, "physical minimum": 8, "physical maximum": 8}
SIGNAL_FIELDS |= {"digital minimum": 8, "digital maximum": 8, "filters": 80, "samples a record": 8, "reserved": 32}
HEADER_BYTES = 256
# Beside its channels, a file may have this many signals of annotations.
MOST_ANNOTATION_SIGNALS = 64
Fields = dict[str, bytes]


class Signal(NamedTuple):
    """`size` is its number of samples in each record."""

    label: str
    size: int
    fields: Fields

    @property
    def is_text(self) -> bool:
        return self.label in ("EDF Annotations", "BDF Annotations")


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
    """The whole numbers in a signal's bytes."""
    return np.pad(part.reshape(-1, width), ((0, 0), (4 - width, 0))).view("<i4")[:, 0] >> 8 * (4 - width)


def _parts(data: np.ndarray, head: Fields, signals: list[Signal], width: int, notes: list[str]) -> list[np.ndarray]:
    """Each signal's bytes, as (records, bytes). `data` is all that follows the signals' headers."""
    record_bytes = width * sum(signal.size for signal in signals)
    stated = int(_number(head, "number of records"))
    padding = int(_number(head, "header size")) - HEADER_BYTES * (len(signals) + 1)
    if padding > 0 and len(data) - padding == stated * record_bytes:
        data = data[padding:]
    elif padding and (len(data) % record_bytes or stated not in (-1, len(data) // record_bytes)):
        raise InputError(f"the size that its header states fits neither its {len(signals)} signals nor the file")
    if not (held := len(data) // record_bytes):
        raise InputError("it holds no samples")
    records = data[: held * record_bytes].reshape(held, -1)
    parts = np.split(records, width * np.cumsum([signal.size for signal in signals[:-1]], dtype=int), axis=1)
    if stated in (-1, held):
        return parts
    first = next(k for k, signal in enumerate(signals) if signal.size and not signal.is_text)
    has_tail = 0 < stated < held and not runs_on(_digital(parts[first], width), stated * signals[first].size)
    kept = stated if has_tail else held
    notes.append(length_note(stated, held, kept, "records"))
    return [part[:kept] for part in parts]


def _annotations(records: list[bytes], seconds: float, size: int, has_pauses: bool) -> list[Annotation]:
    """`records` are the annotation bytes of each data record, which has `size` samples and starts with its time."""
    found = [_ANNOTATION.findall(record + b"\0") for record in records]
    times = [float(first[0][0]) if first and first[0][2][:1] in (b"", b"\x14") else np.nan for first in found]
    starts = np.array(times) if has_pauses else np.nan_to_num(times[0]) + seconds * np.arange(len(times))
    if np.isnan(starts).any():
        raise InputError("it is discontinuous (EDF+D), but does not say when each part starts; export it as EDF+C")
    edges, period = np.maximum.accumulate(np.column_stack([starts, starts + seconds]).ravel()), seconds / size
    edge_samples = (np.arange(len(edges)) + 1) // 2 * float(size)
    annotations = [Annotation((int(k) + 1) * size, SEAM) for k in np.flatnonzero(np.diff(edges)[1::2] > 1.5 * period)]
    for onset, duration, texts in (entry for record in found for entry in record):
        at, soon, end = np.interp(float(onset) + np.array([0, period, float(duration or 0)]), edges, edge_samples)
        for text, _, channel in (decode_header(text).partition("@@") for text in texts.split(b"\x14") if text):
            if soon > at or (end > at and is_bad(text)):  # Otherwise it came while nothing was recorded.
                annotations.append(Annotation(round(at), text, round(end - at), False, [channel] if channel else []))
    return annotations


def _status_marks(status: np.ndarray, ratio: float) -> list[Annotation]:
    """Where a BioSemi was resumed after a pause, and where its common-mode electrode lost its hold."""
    if np.mean(in_range := status & COMMON_MODE_IN_RANGE != 0) < 0.5:  # Other makers do not use these bits.
        return []
    marks = [(SEAM, span) for span in stretches(status & RESUMED != 0) if span.start]
    marks += [("BAD common mode", span) for span in stretches(~in_range)]
    return [Annotation(int(span.start * ratio), text, round((span.stop - span.start) * ratio)) for text, span in marks]


def _at_rate(values: np.ndarray, role: str, rate: float, total: int) -> np.ndarray:
    """A channel that was sampled at `rate`, as `total` samples."""
    from scipy.signal import resample

    if len(values) == total:
        return values
    if role != "trigger":
        return resample(values, total) if role == "eeg" else values[np.arange(total) * len(values) // total]
    pulses = np.zeros(total)
    for marker in trigger_markers(values, rate):
        pulses[marker.sample * total // len(values)] = int(marker.text)
    return pulses


def _channels(signals: list[Signal], digital: Callable[[int], np.ndarray], seconds: float) -> list[Channel]:
    """A channel with a port's name is a port, unless its values show an analogue input."""
    labels, channels = [signal.label for signal in signals], []
    for k, signal in enumerate(signals):
        name = signal.label if labels.count(signal.label) == 1 else f"{signal.label}-{labels[:k].count(signal.label)}"
        unit = decode_header(signal.fields["unit"])
        if name.lower() not in ("status", "trigger"):
            channels.append(Channel(name, "EEG", unit))
        elif is_analogue(digital(k), signal.size / seconds):
            channels.append(Channel(name, "MISC", unit))
        else:
            channels.append(Channel(name, "Trigger"))
    return channels


def _physical(digital: np.ndarray, signal: Signal, role: str, notes: list[str]) -> tuple[np.ndarray, float]:
    """The values in the signal's unit, and the size of one digital step."""
    low, high = _number(signal.fields, "physical minimum"), _number(signal.fields, "physical maximum")
    digital_low, digital_high = _number(signal.fields, "digital minimum"), _number(signal.fields, "digital maximum")
    if role == "eeg" and (high == low or digital_high == digital_low):
        notes.append(f"its header gives {signal.label} an empty range, so the size of its values is unknown.")
    step = ((high - low) or 1) / ((digital_high - digital_low) or 1)
    return digital * step + (low - digital_low * step), step


def read_edf(path: Path, settings: StreamSettings) -> Contents:
    notes: list[str] = []
    with path.open("rb") as file:
        head = _file_fields(file)
        listed = _signals(file, _number(head, "number of signals"))
        stored = [k for k, signal in enumerate(listed) if signal.size and not signal.is_text]
        if not stored:
            raise InputError("it holds annotations, but no signal")
        check_signal(len(stored))
        width = 3 if head["version"][0] == 255 else 2
        parts = _parts(np.fromfile(file, "u1"), head, listed, width, notes)
    if not (seconds := _number(head, "record duration")):
        seconds = 1.0
        notes.append("its header gives its records no duration. They are taken to last 1 s; stream.rate overrides.")
    signals, records = [listed[k] for k in stored], len(parts[0])

    def digital(column: int) -> np.ndarray:
        return _digital(parts[stored[column]], width)

    channels = _channels(signals, digital, seconds)
    roles = resolve_layout(Description(path.stem, "EEG", 1.0, "float32", tuple(channels)), settings).roles
    eeg = [signal for signal, role in zip(signals, roles) if role == "eeg"]
    size = max(signal.size for signal in eeg or signals)
    check_signal(len(signals), size / seconds)
    texts = [part for part, signal in zip(parts, listed) if signal.is_text]
    rows = [b"\0".join(part[record].tobytes() for part in texts) for record in range(records)]
    annotations = _annotations(rows, seconds, size, has_pauses=head["kind"][3:5] == b"+D")
    samples = np.empty((records * size, len(signals)), np.float32)
    for column, (signal, role) in enumerate(zip(signals, roles)):
        counts, rate = digital(column), signal.size / seconds
        values, step = _physical(counts, signal, role, notes)
        if role == "trigger" and is_analogue(counts, rate):
            role = "other"
        is_port = channels[column].type == "Trigger"
        is_whole = role == "trigger" and np.abs(values - np.rint(values)).max() <= abs(step) and np.ptp(values) > 0.5
        if is_port and width == 3 and not (is_whole and step < 1):  # BioSemi stores the bits, whatever the range says.
            values = counts & (2 * RESUMED - 1)
            annotations += _status_marks(counts, size / signal.size)
        elif is_port or is_whole:
            values = np.rint(values)
        samples[:, column] = _at_rate(values, role, rate, len(samples))
    if pauses := sum(annotation.text == SEAM for annotation in annotations):
        notes.append(f"it was paused or cut in {pauses} place{'s' * (pauses > 1)}; the cues keep their samples.")
    return Contents(size / seconds, channels, samples, annotations, notes)
