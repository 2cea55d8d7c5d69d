"""Reads BCI2000 `.dat` files. MNE's reader leaves out their gains, offsets, channel names and most states."""

import re
from pathlib import Path
from typing import NamedTuple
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
# A state's name, width in bits, initial value, byte and bit. The initial value is not captured.
_STATE = re.compile(r"^\s*(\S+)\s+(\d+)\s+\d+\s+(\d+)\s+(\d+)\s*$", re.MULTILINE)


class FirstLine(NamedTuple):
    """What the header's first line says of how the file is laid out."""

    header_bytes: int
    channels: int
    state_bytes: int
    value_type: str


class Calibration(NamedTuple):
    """Each channel's offset in counts, its gain, and the unit after that gain."""

    offsets: np.ndarray
    gains: np.ndarray
    units: list[str]


def _list(header: str, name: str) -> list[str]:
    """A list parameter's values. In the header they follow their count, or their labels in braces."""
    found = re.search(rf"\s{name}=[ \t]*(?:(\d+)|[{{\[]([^}}\]]*)[}}\]])(.*)", header)
    if found is None:
        return []
    stated_count, labels, rest_of_line = found.groups()
    count = int(stated_count) if stated_count else len(labels.split())
    words = rest_of_line.partition("//")[0].split()
    return ["" if word == "%" else unquote(word) for word in words[:count]]


def _quantity(text: str, name: str) -> tuple[float, str]:
    """The number and the unit in a value of the parameter `name`, such as `0.1muV`."""
    found = _QUANTITY.fullmatch(text)
    if found is None:
        raise InputError(f"its parameter {name} has the value {text!r}, which is not a number")
    return float(found[1]), found[2]


def _first_line(data: bytes) -> FirstLine:
    line = data[:256].partition(b"\n")[0].decode("latin-1")
    values = dict(re.findall(r"(\w+)=\s*(\S+)", line))
    try:
        return FirstLine(
            header_bytes=int(values["HeaderLen"]),
            channels=int(values["SourceCh"]),
            state_bytes=int(values.get("StatevectorLen") or values["StateVectorLength"]),
            value_type=FORMATS[values.get("DataFormat", "int16")],
        )
    except (KeyError, ValueError):
        raise InputError("the first line of its BCI2000 header is damaged") from None


def _calibration(header: str, count: int) -> Calibration:
    """How to scale each channel. Voltages become microvolts, and a gain with no unit is in microvolts."""
    gain_texts = _list(header, "SourceChGain")[:count]
    offset_texts = _list(header, "SourceChOffset")[:count] or ["0"] * count
    if len(gain_texts) != count or len(offset_texts) != count:
        raise InputError(f"its SourceChGain or SourceChOffset does not have a value for each of its {count} channels")
    gains = []
    units = []
    for text in gain_texts:
        gain, unit = _quantity(text, "SourceChGain")
        microvolts = microvolts_in(re.sub("^mu", "u", unit) or "uV")
        gains.append(gain * microvolts if microvolts else gain)
        units.append("uV" if microvolts else unit)
    offsets = [_quantity(text, "SourceChOffset")[0] for text in offset_texts]
    return Calibration(np.array(offsets), np.array(gains), units)


def _state_values(vectors: np.ndarray, byte: int, bit: int, bits: int) -> np.ndarray:
    """One state in each sample's vector. It has `bits` bits, from this `bit` of this `byte` on, lowest first."""
    n_bytes = (bit + bits + 7) // 8
    octets = vectors[:, byte : byte + n_bytes].astype(np.int64)
    joined = (octets << (8 * np.arange(octets.shape[1]))).sum(axis=1)
    mask = (1 << bits) - 1
    return (joined >> bit) & mask


def _states(header: str, vectors: np.ndarray) -> dict[str, np.ndarray]:
    """The values of each state that could be a marker."""
    section = header.partition("[ State Vector Definition ]")[2].partition("[")[0]
    found = {}
    for name, *numbers in _STATE.findall(section):
        bits, byte, bit = map(int, numbers)
        is_internal = name.endswith("Time") or name.startswith("__")
        if bits <= 32 and byte < vectors.shape[1] and not is_internal:
            found[name] = _state_values(vectors, byte, bit % 8, bits)
    # What changes with nearly every block, such as a cursor's position, is not a marker.
    return {name: values for name, values in found.items() if np.count_nonzero(np.diff(values)) < 1 + len(values) / 50}


def _cue_markers(states: dict[str, np.ndarray]) -> list[Marker]:
    """Plain markers, from the first of `CUE_STATES` that is ever set."""
    for name in CUE_STATES:
        codes = states.get(name)
        if codes is not None and codes.any():
            onsets = np.flatnonzero((np.diff(codes, prepend=0) != 0) & (codes != 0))
            return [Marker(int(at), str(codes[at])) for at in onsets]
    return []


def read_bci2000(path: Path, settings: StreamSettings) -> Recording:
    """Read a BCI2000 file. The changes of its states become markers."""
    data = path.read_bytes()
    header_bytes, count, state_bytes, value_type = _first_line(data)
    header = decode_header(data[:header_bytes])
    stated_rate = re.search(r"\sSamplingRate=\s*(\S+)", header)
    if stated_rate is None or not 0 < header_bytes <= len(data):
        raise InputError("its BCI2000 header is cut short, or has no SamplingRate")
    rate, rate_unit = _quantity(stated_rate[1], "SamplingRate")
    if rate_unit.lower() == "khz":
        rate *= 1000
    check_signal(count, rate)

    body_bytes = len(data) - header_bytes
    if not 0 <= state_bytes <= body_bytes:
        raise InputError(f"its header gives each sample {state_bytes} bytes of states, which the file cannot hold")
    row_type = np.dtype([("values", value_type, (count,)), ("states", "u1", (state_bytes,))])
    length, left_over = divmod(body_bytes, row_type.itemsize)
    rows = np.frombuffer(data, row_type, length, header_bytes)
    calibration = _calibration(header, count)
    samples = ((rows["values"] - calibration.offsets) * calibration.gains).astype(np.float32)

    names = _list(header, "ChannelNames")
    labels = names + [""] * count
    channels = tuple(Channel(label, "", unit) for label, unit in zip(labels, calibration.units))
    stream = Description(path.stem, "EEG", rate, "float32", channels)
    states = _states(header, rows["states"])
    markers = channel_markers(states) + _cue_markers(states)
    notes = ["its last sample is cut short, and is left out"] if left_over else []
    report_notes = [labels_note(count, len(names))] if len(names) not in (0, count) else []
    return build_recording(
        str(path), stream, samples, None, markers, settings, notes, report_notes=report_notes, has_gains=True
    )
