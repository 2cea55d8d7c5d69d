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
BAD_BLOCK, IMPEDANCE_CHECK = 700000, 700010
DATE_PARTS = ("year", "month", "day", "hour", "min", "sec")


def _beside(path: Path, *suffixes: str) -> str:
    """The text of the first of these companions that exists, named as `a.cdt.cef` or as `a.cef`."""
    files = (Path(f"{stem}{suffix}") for stem in (path, path.with_suffix("")) for suffix in suffixes)
    return next((decode_header(file.read_bytes()).replace("\r", "") for file in files if file.is_file()), "")


def _list(text: str, name: str) -> list[str]:
    found = re.search(rf"^{name} START_LIST[^\n]*\n(.*?)^{name} END_LIST", text, re.MULTILINE | re.DOTALL)
    return [line.strip() for line in found[1].split("\n")[:-1]] if found else []


def _channels(header: str, count: int) -> list[Channel]:
    """Channels are listed in groups. CHAN_IN_FILE may give each its column, or 0 if it is not stored."""
    columns: dict[int, Channel] = {}
    for group, body in re.findall(r"DEVICE_PARAMETERS(\w*) START(.*?)DEVICE_PARAMETERS", header, re.DOTALL):
        labels, unit = _list(header, f"LABELS{group}"), re.findall(r"Data_?Unit *= *(\S+)", body, re.IGNORECASE)
        places = [*map(int, _list(header, f"CHAN_IN_FILE{group}"))] or [*range(len(columns) + 1, count + 1)]
        kind = "MISC" if "OTHER" in group or "MAG" in group else "EEG"
        columns |= {at: Channel(label, kind, [*unit, "uV"][0]) for at, label in zip(places, labels) if at}
    return [columns.get(at, Channel(f"EEG{at}", "EEG", "uV")) for at in range(1, count + 1)]


def _events(text: str) -> list[Annotation]:
    rows, found = _list(text, "NUMBER_LIST"), []
    for row, remark in zip(rows, [*_list(text, "REMARK_LIST"), *[""] * len(rows)]):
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
    keys = _parameters(path)[1]
    year, month, day, hour, minute, second = (int(keys[f"start{part}"]) for part in DATE_PARTS)
    return datetime(year, month, day, hour, minute, second)


def _rate(keys: dict[str, str], notes: list[str]) -> float:
    """Curry's own reader takes the sample time, and the frequency only if there is none."""
    stated, period_us = float(keys.get("samplefreqhz", 0)), float(keys.get("sampletimeusec", 0))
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


def read_curry(path: Path, settings: StreamSettings) -> Contents:
    header, keys = _parameters(path)
    header += _beside(path, ".rs3")
    notes: list[str] = []
    is_text = "ASCII" in (keys.get("databyteorder"), keys.get("dataformat"))
    if COMPRESSED in keys.get("dataguid", "").upper() or not (is_text or keys.get("dataformat", "6") in ("6", "FLOAT")):
        raise InputError("it is in Curry's compressed or integer format; convert it to Raw Float format in Curry")
    count, length, epochs = int(keys["numchannels"]), int(keys["numsamples"]), max(1, int(keys.get("numtrials", 1)))
    rate = _rate(keys, notes)
    check_signal(count, rate)
    if is_text:
        values = np.array(path.read_bytes().replace(b",", b".").split(), np.float32)
    else:
        values = np.fromfile(path, ">f4" if keys.get("databyteorder") == "MOTOROLA" else "<f4").astype(np.float32)
    held = len(values) // count
    stated = length * epochs if length > 0 else held
    if (labels := _stored_labels(header)) not in (0, count):
        if len(values) != stated * count:
            raise InputError(
                f"its NumChannels is {count}, but it has {labels} labels, and its size does not confirm the count; "
                "keep its own parameter file beside it"
            )
        notes.append(labels_note(count, labels))
    total = min(held, stated)
    if held != stated:
        notes.append(length_note(stated, held, total))
    samples = values[: total * count].reshape(total, count)
    if keys.get("datasamporder") == "CHAN":
        if held < stated:
            raise InputError("it is stored channel by channel, and is shorter than its header says; copy it again")
        samples = samples.reshape(epochs, count, length if length > 0 else total).swapaxes(1, 2).reshape(total, count)
    annotations = _events(events := _beside(path, ".cef", ".ceo"))
    blocks = zip(*(re.findall(r"\d+", keys.get(key, "")) for key in ("badblockstart", "badblockduration")))
    annotations += [Annotation(int(at), "Bad", int(size)) for at, size in blocks if int(size)]
    if epochs > 1:
        cue = round(-float(keys.get("triggeroffsetusec", 0)) * rate / 1e6)
        for k, row in enumerate(_list(header, "EPOCH_INFORMATION")):
            annotations += [Annotation(k * length, SEAM), Annotation(k * length + cue, row.split()[2])]
    elif not events:
        notes.append("no event file (.cef or .ceo) is beside it, and Curry keeps the markers there.")
    if _beside(path, ".cef") and _beside(path, ".ceo"):
        notes.append("it has two event files. The markers are those of the .cef; move that away to use the .ceo.")
    if not labels:
        notes.append("it has no labels; Curry 7 keeps them in an .rs3 file beside it.")
    return Contents(rate, _channels(header, count), samples, annotations, notes)
