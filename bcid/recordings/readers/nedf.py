"""Reads Neuroelectrics' NEDF. MNE's reader fails on several of NIC's options, and on a header that is not valid XML."""

import re
from datetime import datetime
from pathlib import Path

import numpy as np

from bcid.errors import InputError
from bcid.recordings.readers.contents import Annotation, Contents, labels_note, length_note
from bcid.streams.description import Channel, check_signal, decode_header
from bcid.streams.settings import StreamSettings

MICROVOLTS_PER_COUNT = 2.4e6 / 6 / (2**23 - 1)
# One sample of acceleration comes before each block of this many of EEG.
BLOCK = 5
HEADER_BYTES = 10240


def _field(header: str, tag: str) -> str:
    """NIC writes the user's text into the header unescaped, even as a tag, so no XML parser can read it."""
    return found[1].strip() if (found := re.search(rf"<{tag}>(.*?)</{tag}>", header, re.DOTALL)) else ""


def _header(data: bytes) -> str:
    return decode_header(data[:HEADER_BYTES].partition(b"\0")[0])


def nedf_started(path: Path) -> datetime:
    with path.open("rb") as file:
        header = _header(file.read(HEADER_BYTES))
    return datetime.fromtimestamp(int(_field(header, "StartDate_firstEEGTimestamp")) / 1000)


def lost_packets_note(count: int) -> str:
    return f"NIC lost {count} packets while it recorded this."


def _labels(montage: list[tuple[str, str]], count: int) -> list[str]:
    """Each label goes to the channel whose number it has, so that one that is missing shifts no other."""
    by_number = {int(number or 0): label.strip() for number, label in montage}
    if len(by_number) == len(montage) and 0 not in by_number and len(montage) != count:
        return [by_number.get(number, "") for number in range(1, count + 1)]
    labels = [label.strip() for _, label in sorted(montage, key=lambda entry: int(entry[0] or 0))]
    return [*labels, *[""] * count][:count]


def read_nedf(path: Path, settings: StreamSettings) -> Contents:
    data = path.read_bytes()
    header = _header(data)
    eeg = _field(header, "EEGSettings") or header
    if not (montage := re.findall(r"<\D\w*?(\d*)(?:/>|>([^<]*)</)", _field(eeg, "EEGMontage"))):
        raise InputError("it has no NEDF header that lists EEG channels; NIC writes none for stimulation alone")
    count, rate = int(_field(eeg, "TotalNumberOfChannels") or len(montage)), float(_field(eeg, "EEGSamplingRate"))
    check_signal(count, rate)
    start, axis_bytes, code_bytes = (HEADER_BYTES, 2, 4) if _field(header, "NEDFversion") else (5120, 3, 1)
    axes = {"ON": 3, "OFF": 0}.get(_field(header, "AccelerometerData"), 3 * ("ChannelsOfAccelerometer>3" in header))
    # A sample holds the EEG, perhaps two of stimulation, perhaps an additional channel, and the marker.
    width = 3 * count * (3 if re.search("<STIMSettings|<NumberOfRecordsOfStim", header) else 1) + code_bytes
    stated, lead, size = int(_field(eeg, "NumberOfRecordsOfEEG") or 0), axes * axis_bytes, max(0, len(data) - start)
    if _field(header, "AdditionalChannelStatus") not in ("", "OFF", "NONE"):
        width += 3 * (abs(stated * (width + lead / BLOCK) - size) > BLOCK * width)
    blocks, rest = divmod(size, lead + BLOCK * width)
    held = BLOCK * blocks + max(0, rest - lead) // width
    total = min(held, stated) if stated > 0 else held
    notes = [length_note(stated, held, total)] if stated > 0 and abs(held - stated) > BLOCK else []
    if len(montage) != count:
        if notes or stated <= 0:
            raise InputError(
                f"its header counts {count} channels but names {len(montage)}, and its size does not confirm the "
                "count; give the .easy file of the same run"
            )
        notes.append(labels_note(count, len(montage)))
    body = np.frombuffer(data[start:].ljust((blocks + 1) * (lead + BLOCK * width), b"\0"), "u1")
    rows = body.reshape(blocks + 1, -1)[:, lead:].reshape(-1, width)[:total]
    counts = np.pad(rows[:, : 3 * count].reshape(total, count, 3), ((0, 0), (0, 0), (0, 1))).view(">i4")[..., 0] >> 8
    codes = np.pad(rows[:, -code_bytes:], ((0, 0), (4 - code_bytes, 0))).view(">i4")[:, 0]
    channels = [Channel(label, "EEG", "uV") for label in _labels(montage, count)]
    samples = np.column_stack([counts * MICROVOLTS_PER_COUNT, codes]).astype(np.float32)
    annotations = [Annotation(int(at), str(codes[at])) for at in np.flatnonzero(codes)]
    if lost := re.match(r"0*([1-9]\d*)", _field(eeg, "NumberOfPacketsLost")):
        notes.append(lost_packets_note(int(lost[1])))
    return Contents(rate, [*channels, Channel("STI 014", "Trigger")], samples, annotations, notes, read_triggers=False)
