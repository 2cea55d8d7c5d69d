"""Reads Neuroscan's `.cnt`. MNE's reader fails on letters beyond ASCII and on open rejections, and misses pauses."""

import struct
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bcid.errors import InputError
from bcid.recordings.readers.contents import SEAM, Annotation, Contents, length_note, runs_on
from bcid.streams.description import Channel, check_signal
from bcid.streams.settings import StreamSettings

# The fields of the header that bcid needs, each with its type and its offset.
# `block_bytes` is how much of one channel is stored together.
SETUP_FIELDS = {
    "trailer_at": ("<i4", 12),
    "date": ("S10", 225),
    "time": ("S12", 235),
    "channels": ("<u2", 370),
    "rate": ("<u2", 376),
    "samples": ("<i4", 864),
    "table_at": ("<u4", 886),
    "block_bytes": ("<i4", 894),
}
SETUP_BYTES = 900
TABLE_HEAD_BYTES = 9
# This byte of the trailer, which follows the table of events, is 1 if the samples have 32 bits.
WIDTH_IN_TRAILER = 52
# Label, whether it is bad, baseline, sensitivity and calibration.
ELECTRODE = struct.Struct("<10s4x?32xh10xf8xf")
# The upper half of an event's flags. The lower half is the response pad.
DC_RESET, REJECT, ACCEPT, PAUSE = 0xB, 0xC, 0xD, 0xE


class Setup(NamedTuple):
    """The header's values for `SETUP_FIELDS`."""

    trailer_at: int
    date: bytes
    time: bytes
    channels: int
    rate: int
    samples: int
    table_at: int
    block_bytes: int

    @property
    def samples_at(self) -> int:
        return SETUP_BYTES + ELECTRODE.size * self.channels


def _setup(data: bytes) -> Setup:
    if len(data) < SETUP_BYTES:
        raise InputError("it ends within its header; copy it again")
    return Setup(**{name: np.frombuffer(data, kind, 1, at).item() for name, (kind, at) in SETUP_FIELDS.items()})


def cnt_started(path: Path) -> datetime | None:
    """The date in the header. It has the month first, unless that gives no date."""
    with path.open("rb") as file:
        setup = _setup(file.read(SETUP_BYTES))
    text = " ".join(part.partition(b"\0")[0].decode("latin-1").strip() for part in (setup.date, setup.time))
    for day in ("%m/%d/%y", "%m/%d/%Y", "%d/%m/%y", "%d/%m/%Y"):
        with suppress(ValueError):
            return datetime.strptime(text, f"{day} %H:%M:%S")
    return None


def _stated_bits(data: bytes, setup: Setup) -> int | None:
    """A sample's width, as EEGLAB's loadcnt finds it: by the room that the counted samples have, or by the trailer."""
    end = setup.table_at if setup.table_at > setup.samples_at else len(data)
    for bits in (16, 32):
        if end - setup.samples_at == setup.samples * setup.channels * bits // 8:
            return bits
    flag_at = setup.trailer_at + WIDTH_IN_TRAILER
    if setup.samples_at < setup.table_at <= setup.trailer_at and flag_at < len(data):
        return {0: 16, 1: 32}.get(data[flag_at])
    return None


def _bits_by_values(body: memoryview, channels: int) -> int:
    """Guess a sample's width, if the file does not state it. Two signs must agree, since either alone can mislead."""
    rows = min(len(body) // (4 * channels), 5000)
    words = np.frombuffer(body, "<i2", 2 * rows * channels).astype(float)
    # EEG's neighbouring samples are more alike than those two apart. In 32 bits read as 16, it is the reverse.
    narrow = words.reshape(-1, channels)
    roughness = np.mean(np.abs(narrow[1:] - narrow[:-1])) / np.mean(np.abs(narrow[2:] - narrow[:-2]))
    # The upper half of a 32-bit sample hardly changes.
    lower_step, upper_step = np.abs(np.diff(words.reshape(-1, channels, 2), axis=0)).mean(axis=(0, 1))
    has_upper_halves = upper_step < 0.05 * lower_step
    if roughness > 1.05 and has_upper_halves:
        return 32
    if roughness < 0.95 and not has_upper_halves:
        return 16
    raise InputError("it does not tell the sample width; set stream.cnt_bits to 16 or 32")


def _response_text(pad_button: int, key: int) -> str:
    """MNE's name for the subject's response. It is empty if there was none."""
    if pad_button:
        return f"KeyPad Response {pad_button}"
    return f"Keyboard Response {key}" if key else ""


def _events(table: bytes, start: int, row_bytes: int, total: int) -> list[Annotation]:
    """The annotations in a table of events. The third kind of table places them by sample, and the others by byte."""
    kind, size = struct.unpack_from("<BI", table)
    event_bytes = 8 if kind == 1 else 19
    table_end = min(TABLE_HEAD_BYTES + size, len(table))
    found = []
    # A rejection lasts until the next acceptance, or else to the end. So the table is read backwards.
    next_accepted = total
    for offset in reversed(range(TABLE_HEAD_BYTES, table_end - event_bytes + 1, event_bytes)):
        code, key, flags, place = struct.unpack_from("<HBBI", table, offset)
        action, pad_button = divmod(flags, 16)
        sample_number = place if kind == 3 else (place - start) // row_bytes
        at = max(0, sample_number - 1)
        if response := _response_text(pad_button, key):
            found.append(Annotation(at, response))
        if code:
            found.append(Annotation(at, str(code)))
        if action == ACCEPT:
            next_accepted = at
        elif action == REJECT:
            found.append(Annotation(at, "BAD_rejected", next_accepted - at))
        elif action in (DC_RESET, PAUSE):
            found.append(Annotation(at, SEAM, next_accepted - at))
    return found[::-1]


def _counts(body: memoryview, setup: Setup, bits: int) -> np.ndarray:
    """(samples, channels), for all the whole blocks that there is room for."""
    width = bits // 8
    block = max(1, setup.block_bytes // width)
    blocks = len(body) // (width * block * setup.channels)
    counts = np.frombuffer(body, f"<i{width}", blocks * block * setup.channels)
    return counts.reshape(blocks, setup.channels, block).swapaxes(1, 2).reshape(-1, setup.channels)


def read_cnt(path: Path, settings: StreamSettings) -> Contents:
    """Read a Neuroscan file. `stream.cnt_bits` overrides the sample width that it states or shows."""
    data = path.read_bytes()
    notes = []
    setup = _setup(data)
    check_signal(setup.channels, setup.rate)
    start = setup.samples_at
    if len(data) <= start:
        raise InputError(f"it ends within the header of its {setup.channels} channels; copy it again")
    names, bad, baselines, sensitivities, calibrations = zip(*ELECTRODE.iter_unpack(data[SETUP_BYTES:start]))
    labels = [name.partition(b"\0")[0].decode("latin-1") for name in names]
    has_table = start < setup.table_at <= len(data) - TABLE_HEAD_BYTES
    if not has_table:
        notes.append("it ends before its table of markers, so it was not closed or not copied whole.")
    end = setup.table_at if setup.table_at > start else len(data)
    body = memoryview(data)[start:end]

    stated_bits = _stated_bits(data, setup)
    bits: int | None = settings.cnt_bits or stated_bits
    if bits is None:
        bits = 16 if setup.block_bytes > 4 else _bits_by_values(body, setup.channels)  # Only 16 bits come in blocks.
        notes.append(f"it does not tell the sample width; it is read as {bits} bits (stream.cnt_bits).")
    elif stated_bits not in (None, bits):
        notes.append(
            f"it states that its samples have {stated_bits} bits, but stream.cnt_bits is {bits}, which is used."
        )

    counts = _counts(body, setup, bits)
    held = len(counts)
    # Other data may follow the samples. Older files, of 16 bits, often have a count that is merely wrong.
    if 0 < setup.samples < held and (stated_bits == bits == 32 or not runs_on(counts, setup.samples)):
        counts = counts[: setup.samples]
    if setup.samples > 0 and setup.samples != held:
        notes.append(length_note(setup.samples, held, len(counts)))

    microvolts_a_count = np.multiply(sensitivities, calibrations) / 204.8
    samples = ((counts - np.array(baselines)) * microvolts_a_count).astype(np.float32)
    row_bytes = setup.channels * bits // 8
    events = _events(data[setup.table_at :], start, row_bytes, len(samples)) if has_table else []
    channels = [Channel(label, "EEG", "uV") for label in labels]
    bad_labels = [label for label, is_bad in zip(labels, bad) if is_bad]
    return Contents(float(setup.rate), channels, samples, events, notes, bad_labels)
