"""Reads Neuroscan Curry's files. MNE's reader leaves out bad blocks, and fails without electrode positions."""

import re
from datetime import datetime
from pathlib import Path

import numpy as np

from bcid.errors import InputError
from bcid.recordings.readers.contents import SEAM, Annotation, Contents, labels_note, length_note
from bcid.streams.channels.layout import same_rate
from bcid.streams.description import Channel, check_signal, decode_header
from bcid.streams.settings import StreamSettings

COMPRESSED = "2912E8D8-F5C8-4E25-A8E7-A1385967DA09"
# Codes of events.
BAD_BLOCK = 700000
IMPEDANCE_CHECK = 700010
DATE_PARTS = ("year", "month", "day", "hour", "min", "sec")


def _beside(path: Path, *suffixes: str) -> str:
    """The text of the first of these companions that exists, named as `a.cdt.cef` or as `a.cef`."""
    for stem in (path, path.with_suffix("")):
        for suffix in suffixes:
            file = Path(f"{stem}{suffix}")
            if file.is_file():
                return decode_header(file.read_bytes()).replace("\r", "")
    return ""


def _list(text: str, name: str) -> list[str]:
    """The lines of the list with this name."""
    found = re.search(rf"^{name} START_LIST[^\n]*\n(.*?)^{name} END_LIST", text, re.MULTILINE | re.DOTALL)
    return [line.strip() for line in found[1].split("\n")[:-1]] if found else []


def _channels(header: str, count: int) -> list[Channel]:
    """The stored channels. They are listed in groups, and CHAN_IN_FILE may give each its place, or 0 for none."""
    by_place: dict[int, Channel] = {}
    for group, body in re.findall(r"DEVICE_PARAMETERS(\w*) START(.*?)DEVICE_PARAMETERS", header, re.DOTALL):
        stated_unit = re.search(r"Data_?Unit *= *(\S+)", body, re.IGNORECASE)
        unit = stated_unit[1] if stated_unit else "uV"
        kind = "MISC" if "OTHER" in group or "MAG" in group else "EEG"
        places = [int(place) for place in _list(header, f"CHAN_IN_FILE{group}")]
        if not places:
            places = list(range(len(by_place) + 1, count + 1))
        for place, label in zip(places, _list(header, f"LABELS{group}")):
            if place:
                by_place[place] = Channel(label, kind, unit)
    return [by_place.get(place, Channel(f"EEG{place}", "EEG", "uV")) for place in range(1, count + 1)]


def _events(text: str) -> list[Annotation]:
    """The annotations in an event file. An event with a remark gives two: the remark, and its code."""
    rows = _list(text, "NUMBER_LIST")
    remarks = _list(text, "REMARK_LIST") + [""] * len(rows)
    found = []
    for row, remark in zip(rows, remarks):
        at, _, code, _, first, last = map(int, row.split()[:6])
        if code in (BAD_BLOCK, IMPEDANCE_CHECK):
            found.append(Annotation(first, remark or str(code), last + 1 - first, bad=True))
        else:
            found += [Annotation(at, name, last + 1 - at) for name in (remark, str(code)) if name]
    return found


def _parameters(path: Path) -> tuple[str, dict[str, str]]:
    """The text of the parameter file, and its values by their keys in small letters."""
    if not (header := _beside(path, ".dpa", ".dpo", ".dap")):
        raise InputError(f"its parameter file is missing; keep {path.name}.dpa or {path.name}.dpo beside it")
    pairs = re.findall(r"(?m)^[ \t]*(\w+) *=(.*)", header)
    return header, {key.replace("_", "").lower(): value.strip() for key, value in pairs}  # Curry 6 has NUM_SAMPLES.


def curry_started(path: Path) -> datetime:
    _, keys = _parameters(path)
    year, month, day, hour, minute, second = (int(keys[f"start{part}"]) for part in DATE_PARTS)
    return datetime(year, month, day, hour, minute, second)


def _rate(keys: dict[str, str], notes: list[str]) -> float:
    """The sampling rate. Like Curry's own reader, it goes by the sample time, and by the frequency only without one."""
    stated = float(keys.get("samplefreqhz", 0))
    period_us = float(keys.get("sampletimeusec", 0))
    by_period = 1e6 / period_us if period_us else 0.0
    if stated and by_period and not same_rate(stated, by_period):
        notes.append(f"its SampleFreqHz is {stated:g}, but its SampleTimeUsec gives {by_period:g} Hz, which is used.")
    return by_period or stated


def _stored_labels(header: str) -> int:
    """How many channels the lists of labels place in the data file."""
    count = 0
    for group in set(re.findall(r"(?m)^LABELS(\w*) START_LIST", header)):
        places = _list(header, f"CHAN_IN_FILE{group}")
        count += sum(int(place) > 0 for place in places) if places else len(_list(header, f"LABELS{group}"))
    return count


def _is_text(keys: dict[str, str]) -> bool:
    return "ASCII" in (keys.get("databyteorder"), keys.get("dataformat"))


def _check_format(keys: dict[str, str]) -> None:
    is_compressed = COMPRESSED in keys.get("dataguid", "").upper()
    is_float = keys.get("dataformat", "6") in ("6", "FLOAT")
    if is_compressed or not (is_float or _is_text(keys)):
        raise InputError("it is in Curry's compressed or integer format; convert it to Raw Float format in Curry")


def _values(path: Path, keys: dict[str, str]) -> np.ndarray:
    """All values of the data file, in the order in which they are stored."""
    if _is_text(keys):
        return np.array(path.read_bytes().replace(b",", b".").split(), np.float32)
    dtype = ">f4" if keys.get("databyteorder") == "MOTOROLA" else "<f4"
    return np.fromfile(path, dtype).astype(np.float32)


def _bad_blocks(keys: dict[str, str]) -> list[Annotation]:
    """The bad stretches that the parameter file lists."""
    starts = re.findall(r"\d+", keys.get("badblockstart", ""))
    lengths = re.findall(r"\d+", keys.get("badblockduration", ""))
    return [Annotation(int(start), "Bad", int(length)) for start, length in zip(starts, lengths) if int(length)]


def _epoch_annotations(header: str, keys: dict[str, str], epoch_samples: int, rate: float) -> list[Annotation]:
    """For a file of epochs, a seam at the start of each, and its type at its trigger."""
    trigger_offset = round(-float(keys.get("triggeroffsetusec", 0)) * rate / 1e6)
    found = []
    for epoch, row in enumerate(_list(header, "EPOCH_INFORMATION")):
        start = epoch * epoch_samples
        epoch_type = row.split()[2]
        found += [Annotation(start, SEAM), Annotation(start + trigger_offset, epoch_type)]
    return found


def read_curry(path: Path, settings: StreamSettings) -> Contents:
    """Read a Curry data file, with the files of parameters, labels and events beside it."""
    header, keys = _parameters(path)
    header += _beside(path, ".rs3")
    notes: list[str] = []
    _check_format(keys)
    count = int(keys["numchannels"])
    epoch_samples = int(keys["numsamples"])
    epochs = max(1, int(keys.get("numtrials", 1)))
    rate = _rate(keys, notes)
    check_signal(count, rate)

    values = _values(path, keys)
    held = len(values) // count
    stated = epoch_samples * epochs if epoch_samples > 0 else held
    n_labels = _stored_labels(header)
    if n_labels not in (0, count):
        if len(values) != stated * count:
            raise InputError(
                f"its NumChannels is {count}, but it has {n_labels} labels, and its size does not confirm the count; "
                "keep its own parameter file beside it"
            )
        notes.append(labels_note(count, n_labels))
    total = min(held, stated)
    if held != stated:
        notes.append(length_note(stated, held, total))

    samples = values[: total * count].reshape(total, count)
    if keys.get("datasamporder") == "CHAN":
        if held < stated:
            raise InputError("it is stored channel by channel, and is shorter than its header says; copy it again")
        by_channel = samples.reshape(epochs, count, epoch_samples if epoch_samples > 0 else total)
        samples = by_channel.swapaxes(1, 2).reshape(total, count)

    event_text = _beside(path, ".cef", ".ceo")
    annotations = _events(event_text) + _bad_blocks(keys)
    if epochs > 1:
        annotations += _epoch_annotations(header, keys, epoch_samples, rate)
    elif not event_text:
        notes.append("no event file (.cef or .ceo) is beside it, and Curry keeps the markers there.")
    if _beside(path, ".cef") and _beside(path, ".ceo"):
        notes.append("it has two event files. The markers are those of the .cef; move that away to use the .ceo.")
    if not n_labels:
        notes.append("it has no labels; Curry 7 keeps them in an .rs3 file beside it.")
    return Contents(rate, _channels(header, count), samples, annotations, notes)
