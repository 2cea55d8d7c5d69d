"""Reads BCI2000 `.dat` files. MNE's reader leaves out their gains, offsets, channel names and most states."""

import re
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from bcid.errors import InputError
from bcid.recordings.readers.contents import labels_note
from bcid.recordings.recording import Recording, build_recording
from bcid.streams.description import Channel, Description, check_signal, decode_header
from bcid.streams.markers import Marker, channel_markers
from bcid.streams.settings import StreamSettings, microvolts_in

FORMATS = {"int16": "<i2", "int32": "<i4", "float32": "<f4"}
# The first of these that is ever set holds the cues, unless the config chooses another state.
CUE_STATES = ("StimulusCode", "TargetCode")
_QUANTITY = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)(.*)")


def _list(header: str, name: str) -> list[str]:
    """A list parameter's values. In the header they follow their count, or their labels in braces."""
    found = re.search(rf"\s{name}=[ \t]*(?:(\d+)|[{{\[]([^}}\]]*)[}}\]])(.*)", header)
    if found is None:
        return []
    count = int(found[1]) if found[1] else len(found[2].split())
    return ["" if word == "%" else unquote(word) for word in found[3].split("//")[0].split()[:count]]


def _quantity(text: str, name: str) -> tuple[float, str]:
    if (found := _QUANTITY.fullmatch(text)) is None:
        raise InputError(f"its parameter {name} has the value {text!r}, which is not a number")
    return float(found[1]), found[2]


def _calibration(header: str, count: int) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """Each channel's offset in counts, its gain, and the unit after that gain. A gain with no unit is in microvolts."""
    gains, offsets = _list(header, "SourceChGain")[:count], _list(header, "SourceChOffset")[:count] or ["0"] * count
    if len(gains) != count or len(offsets) != count:
        raise InputError(f"its SourceChGain or SourceChOffset does not have a value for each of its {count} channels")
    sizes, units = zip(*(_quantity(gain, "SourceChGain") for gain in gains))
    scales = [microvolts_in(re.sub("^mu", "u", unit) or "uV") for unit in units]
    return (
        np.array([_quantity(offset, "SourceChOffset")[0] for offset in offsets]),
        np.array([size * (scale or 1.0) for size, scale in zip(sizes, scales)]),
        ["uV" if scale else unit for unit, scale in zip(units, scales)],
    )


def _states(header: str, vectors: np.ndarray) -> dict[str, np.ndarray]:
    """Each state that could be a marker. The header gives its name, width, initial value, byte and bit."""
    section, found = header.partition("[ State Vector Definition ]")[2].partition("[")[0], {}
    for name, *numbers in re.findall(r"^\s*(\S+)\s+(\d+)\s+\d+\s+(\d+)\s+(\d+)\s*$", section, re.MULTILINE):
        bits, byte, bit = map(int, numbers)
        if bits <= 32 and byte < vectors.shape[1] and not name.endswith("Time") and not name.startswith("__"):
            octets = vectors[:, byte : byte + (bit % 8 + bits + 7) // 8].astype(np.int64)
            found[name] = (octets << 8 * np.arange(octets.shape[1])).sum(axis=1) >> bit % 8 & (1 << bits) - 1
    # What changes with nearly every block, such as a cursor's position, is not a marker.
    return {name: values for name, values in found.items() if np.count_nonzero(np.diff(values)) < 1 + len(values) / 50}


def read_bci2000(path: Path, settings: StreamSettings) -> Recording:
    data = path.read_bytes()
    first = dict(re.findall(r"(\w+)=\s*(\S+)", data[:256].partition(b"\n")[0].decode("latin-1")))
    try:
        start, count = int(first["HeaderLen"]), int(first["SourceCh"])
        state_bytes = int(first.get("StatevectorLen") or first["StateVectorLength"])
        values = FORMATS[first.get("DataFormat", "int16")]
    except (KeyError, ValueError):
        raise InputError("the first line of its BCI2000 header is damaged") from None
    header = decode_header(data[:start])
    if (stated := re.search(r"\sSamplingRate=\s*(\S+)", header)) is None or not 0 < start <= len(data):
        raise InputError("its BCI2000 header is cut short, or has no SamplingRate")
    rate, unit = _quantity(stated[1], "SamplingRate")
    rate *= 1000 if unit.lower() == "khz" else 1
    check_signal(count, rate)
    if not 0 <= state_bytes <= len(data) - start:
        raise InputError(f"its header gives each sample {state_bytes} bytes of states, which the file cannot hold")
    row = np.dtype([("values", values, (count,)), ("states", "u1", (state_bytes,))])
    length, left_over = divmod(len(data) - start, row.itemsize)
    rows = np.frombuffer(data, row, length, start)
    offsets, gains, units = _calibration(header, count)
    names = _list(header, "ChannelNames")
    labels = [*names, *[""] * count]
    states = _states(header, rows["states"])
    markers = channel_markers(states)
    if cues := next((name for name in CUE_STATES if name in states and states[name].any()), None):
        changes = np.flatnonzero((np.diff(states[cues], prepend=0) != 0) & (states[cues] != 0))
        markers += [Marker(int(at), str(states[cues][at])) for at in changes]
    stream = Description(path.stem, "EEG", rate, "float32", tuple(Channel(a, "", u) for a, u in zip(labels, units)))
    samples = ((rows["values"] - offsets) * gains).astype(np.float32)
    notes = ["its last sample is cut short, and is left out"] if left_over else []
    doubts = [labels_note(count, len(names))] if len(names) not in (0, count) else []
    return build_recording(
        str(path), stream, samples, None, markers, settings, notes, report_notes=doubts, has_gains=True
    )
