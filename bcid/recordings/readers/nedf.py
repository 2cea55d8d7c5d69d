"""Reads Neuroelectrics' NEDF. MNE's reader fails on several of NIC's options, and on a header that is not valid XML."""

import re
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bcid.errors import InputError
from bcid.recordings.readers.contents import Annotation, Contents, labels_note, length_note
from bcid.streams.description import Channel, check_signal, decode_header
from bcid.streams.settings import StreamSettings

MICROVOLTS_PER_COUNT = 2.4e6 / 6 / (2**23 - 1)
# One sample of acceleration comes before each block of this many of EEG.
BLOCK = 5
HEADER_BYTES = 10240
VALUE_BYTES = 3
# An entry of the montage, such as `<Channel3>Cz</Channel3>` or `<Channel3/>`.
_MONTAGE_ENTRY = re.compile(r"<\D\w*?(\d*)(?:/>|>([^<]*)</)")


class Sizes(NamedTuple):
    """The sizes in bytes that depend on the version: of the header, an axis of acceleration, and a marker's code."""

    header: int
    axis: int
    code: int


WITH_VERSION = Sizes(header=HEADER_BYTES, axis=2, code=4)
WITHOUT_VERSION = Sizes(header=5120, axis=3, code=1)


class Electrode(NamedTuple):
    """An entry of the montage. `number` counts from 1, and is 0 if the entry has none."""

    number: int
    label: str


def _field(header: str, tag: str) -> str:
    """The text within a tag. NIC writes the user's text unescaped, even as a tag, so no XML parser can read it."""
    found = re.search(rf"<{tag}>(.*?)</{tag}>", header, re.DOTALL)
    return found[1].strip() if found else ""


def _header(data: bytes) -> str:
    return decode_header(data[:HEADER_BYTES].partition(b"\0")[0])


def nedf_started(path: Path) -> datetime:
    with path.open("rb") as file:
        header = _header(file.read(HEADER_BYTES))
    return datetime.fromtimestamp(int(_field(header, "StartDate_firstEEGTimestamp")) / 1000)


def lost_packets_note(count: int) -> str:
    return f"NIC lost {count} packets while it recorded this."


def _montage(eeg_settings: str) -> list[Electrode]:
    entries = _MONTAGE_ENTRY.findall(_field(eeg_settings, "EEGMontage"))
    if not entries:
        raise InputError("it has no NEDF header that lists EEG channels; NIC writes none for stimulation alone")
    return [Electrode(int(number or 0), label.strip()) for number, label in entries]


def _labels(montage: list[Electrode], count: int) -> list[str]:
    """Each channel's label. It goes to the channel whose number it has, so that a missing one shifts no other."""
    by_number = {electrode.number: electrode.label for electrode in montage}
    each_has_a_number = len(by_number) == len(montage) and 0 not in by_number
    if each_has_a_number and len(montage) != count:
        return [by_number.get(number, "") for number in range(1, count + 1)]
    labels = [electrode.label for electrode in sorted(montage, key=lambda electrode: electrode.number)]
    labels += [""] * (count - len(labels))
    return labels[:count]


def _acceleration_axes(header: str) -> int:
    switch = _field(header, "AccelerometerData")
    if switch in ("ON", "OFF"):
        return 3 if switch == "ON" else 0
    return 3 if "ChannelsOfAccelerometer>3" in header else 0


def _sample_bytes(header: str, count: int, code_bytes: int, stated: int, lead_bytes: int, body_bytes: int) -> int:
    """The size of a sample. It holds the EEG, perhaps two of stimulation, perhaps an additional channel, and a code."""
    has_stimulation = re.search("<STIMSettings|<NumberOfRecordsOfStim", header)
    n_values = 3 * count if has_stimulation else count
    plain_bytes = VALUE_BYTES * n_values + code_bytes
    if _field(header, "AdditionalChannelStatus") in ("", "OFF", "NONE"):
        return plain_bytes
    # The additional channel may be on and yet not be stored. Only the file's size tells.
    expected_bytes = stated * (plain_bytes + lead_bytes / BLOCK)
    is_stored = abs(expected_bytes - body_bytes) > BLOCK * plain_bytes
    return plain_bytes + VALUE_BYTES if is_stored else plain_bytes


def _eeg_counts(rows: np.ndarray, count: int) -> np.ndarray:
    """The EEG at the start of each sample's bytes, which has 24 bits and is big-endian."""
    triples = rows[:, : VALUE_BYTES * count].reshape(len(rows), count, VALUE_BYTES)
    padded = np.pad(triples, ((0, 0), (0, 0), (0, 1)))
    return padded.view(">i4")[..., 0] >> 8


def _codes(rows: np.ndarray, code_bytes: int) -> np.ndarray:
    """The marker's code at the end of each sample's bytes."""
    padded = np.pad(rows[:, -code_bytes:], ((0, 0), (4 - code_bytes, 0)))
    return padded.view(">i4")[:, 0]


def read_nedf(path: Path, settings: StreamSettings) -> Contents:
    """Read an NEDF file's EEG and markers. Its acceleration and stimulation are left out."""
    data = path.read_bytes()
    header = _header(data)
    eeg_settings = _field(header, "EEGSettings") or header
    montage = _montage(eeg_settings)
    count = int(_field(eeg_settings, "TotalNumberOfChannels") or len(montage))
    rate = float(_field(eeg_settings, "EEGSamplingRate"))
    check_signal(count, rate)

    sizes = WITH_VERSION if _field(header, "NEDFversion") else WITHOUT_VERSION
    body = data[sizes.header :]
    stated = int(_field(eeg_settings, "NumberOfRecordsOfEEG") or 0)
    lead_bytes = _acceleration_axes(header) * sizes.axis
    sample_bytes = _sample_bytes(header, count, sizes.code, stated, lead_bytes, len(body))
    block_bytes = lead_bytes + BLOCK * sample_bytes
    whole_blocks, left_over = divmod(len(body), block_bytes)
    held = BLOCK * whole_blocks + max(0, left_over - lead_bytes) // sample_bytes
    total = min(held, stated) if stated > 0 else held

    notes = []
    size_confirms_header = stated > 0 and abs(held - stated) <= BLOCK
    if stated > 0 and not size_confirms_header:
        notes.append(length_note(stated, held, total))
    if len(montage) != count:
        if not size_confirms_header:
            raise InputError(
                f"its header counts {count} channels but names {len(montage)}, and its size does not confirm the "
                "count; give the .easy file of the same run"
            )
        notes.append(labels_note(count, len(montage)))
    if lost := re.match(r"0*([1-9]\d*)", _field(eeg_settings, "NumberOfPacketsLost")):
        notes.append(lost_packets_note(int(lost[1])))

    body = body.ljust((whole_blocks + 1) * block_bytes, b"\0")  # The last block may be partial.
    blocks = np.frombuffer(body, "u1").reshape(whole_blocks + 1, -1)
    rows = blocks[:, lead_bytes:].reshape(-1, sample_bytes)[:total]
    codes = _codes(rows, sizes.code)
    samples = np.column_stack([_eeg_counts(rows, count) * MICROVOLTS_PER_COUNT, codes]).astype(np.float32)
    channels = [Channel(label, "EEG", "uV") for label in _labels(montage, count)]
    channels.append(Channel("STI 014", "Trigger"))
    annotations = [Annotation(int(at), str(codes[at])) for at in np.flatnonzero(codes)]
    return Contents(rate, channels, samples, annotations, notes, read_triggers=False)
