"""Applies the tables that BIDS keeps beside a recording: its events, and its channels' types and status."""

import csv
import json
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from enum import StrEnum
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from bcid.electrodes import canonical
from bcid.errors import InputError
from bcid.recordings.readers.alignment import samples_at
from bcid.recordings.readers.contents import Annotation, Contents
from bcid.recordings.recording import Recording, Span, is_bad, with_more_markers
from bcid.streams.description import Channel, decode_header
from bcid.streams.markers import BIDS_TABLE, Marker, marker_key
from bcid.streams.settings import StreamSettings
from bcid.text import from_cell

# The types that bcid knows by these names. Any other is no electrode.
_KNOWN_TYPE = re.compile("EEG|SEEG|ECOG|TRIG|[HV]?EOG|ECG|EMG")
NO_VALUE = ("", "n/a", "nan")
# The sidecar of each run that bcid exported has this key.
DIGEST = "bcidSignalDigest"
Row = dict[str, str]


class Origin(StrEnum):
    """What a row is, in the table of events that bcid exports."""

    MARKER = "marker"
    BAD = "bad"
    GAP = "gap"
    BCID = "bcid"


@dataclass
class _Events:
    """What a table of events holds. `gaps` has the seconds that are lost before a sample."""

    markers: list[Marker] = field(default_factory=list)
    stretches: list[Span] = field(default_factory=list)
    gaps: dict[int, float] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def _table_for(path: Path, kind: str) -> Path | None:
    """The nearest table of this kind whose name's parts, such as `task-mi`, the recording's name has too."""
    if not path.stem.endswith("_eeg"):
        return None
    allowed_parts = {*path.stem.split("_"), kind}
    for folder in path.absolute().parents:
        tables = [table for table in folder.glob(f"*{kind}.tsv") if allowed_parts.issuperset(table.stem.split("_"))]
        if tables:
            return max(tables, key=lambda table: len(table.name))
        if not re.fullmatch("eeg|(ses|sub)-.+", folder.name):
            break
    return None


def _table(path: Path, kind: str) -> list[Row]:
    """The rows of a recording's table of `events` or `channels`, if it has one. Empty cells are left out."""
    table = _table_for(path, kind)
    if table is None:
        return []
    lines = [line for line in decode_header(table.read_bytes()).splitlines() if line.strip()]
    rows = []
    for row in csv.DictReader(lines, delimiter="\t", restval=""):
        cells = {key.strip(): " ".join(cell.split()) for key, cell in row.items() if key}
        rows.append({key: cell for key, cell in cells.items() if cell.lower() not in NO_VALUE})
    return rows


def _is_exported(path: Path) -> bool:
    """Whether bcid wrote this run."""
    with suppress(OSError):
        return path.stem.endswith("_eeg") and DIGEST in decode_header(path.with_suffix(".json").read_bytes())
    return False


def _as_exported(row: Row) -> Row:
    """A row that bcid wrote, with the marker as bcid read it from the source, unless somebody has renamed it since."""
    row = {key: from_cell(cell) for key, cell in row.items()}
    name = row.pop("trial_type", "")
    exact = unquote(row.pop("exact_text", ""))
    shown = " ".join(exact.split())
    if shown.lower() in NO_VALUE:
        shown = ""
    text = exact if exact and name == shown else name
    return {"trial_type": text, **row} if text else row


def _marks_bad_data(origin: str | None, name: str, length: int) -> bool:
    """Whether a row is a bad stretch. `origin` is None unless bcid wrote the row."""
    if origin == Origin.BAD:
        return True
    if not origin:
        return is_bad(name)
    return origin != Origin.BCID and length != 0 and is_bad(name)


def _events(rows: list[Row], rate: float, total: int, exported: bool = False) -> _Events:
    """Read a table of events. An event's type is a plain marker. Its columns are also the fields of a second one."""
    events = _Events()
    for row in rows:
        if "onset" not in row:
            continue
        fields = dict(row)
        try:
            at = round(float(fields.pop("onset")) * rate)
            length = round(float(fields.pop("duration", 0)) * rate)
            lost_s = float(fields.pop("lost_s", 0)) if exported else 0.0
        except (ValueError, OverflowError):
            raise InputError("an onset or a duration in its events.tsv is not a number of seconds") from None
        fields.pop("sample", None)
        origin = None
        if exported:
            fields = _as_exported(fields)
            origin = fields.pop("origin", None)
        name = fields.get("trial_type") or fields.get("value") or ""

        if origin == Origin.GAP:
            events.gaps[at] = lost_s
        elif _marks_bad_data(origin, name, length):
            events.stretches.append(Annotation(at, name, length).stretch)
        if origin in (Origin.GAP, Origin.BAD, Origin.BCID):
            continue
        if name:
            events.markers.append(Marker(at, name, length, BIDS_TABLE))
        has_other_fields = len(fields) > (1 if name else 0)
        if has_other_fields:
            events.markers.append(Marker(at, json.dumps(fields, ensure_ascii=False), source=BIDS_TABLE))
    within = [marker for marker in events.markers if 0 <= marker.sample <= total]
    if rows and not exported and len(within) <= len(events.markers) / 2:
        events.notes.append("its events.tsv gives few markers: it needs tabs, and a column `onset` in seconds.")
    return replace(events, markers=within)


def _channel_cells(path: Path, channels: Sequence[Channel], column: str) -> list[str]:
    """Each channel's cell in a column of the table of channels, in capitals. It is empty if there is none."""
    by_name = {}
    for row in _table(path, "channels"):
        name = row.get("name", "")
        for spelling in (canonical(name), from_cell(name), name):
            by_name[spelling] = row
    cells = []
    for channel in channels:
        row = by_name.get(channel.label) or by_name.get(canonical(channel.label), {})
        cells.append(row.get(column, "").upper())
    return cells


def bad_channels(path: Path, channels: Sequence[Channel]) -> list[str]:
    """The labels that the table of channels marks as bad."""
    statuses = _channel_cells(path, channels, "status")
    return [channel.label for channel, status in zip(channels, statuses) if status == "BAD"]


def with_events(recording: Recording, path: Path, settings: StreamSettings) -> Recording:
    """Add the table of events, for a format that has no `Contents`.

    A recording of bcid's own keeps to its record of what was shown.
    """
    if recording.session:
        return recording
    rows = _table(path, "events")
    if not rows:
        return recording
    rate = recording.layout.rate
    stamps = recording.stamps
    total = len(recording.samples) if stamps is None else round((stamps[-1] - stamps[0]) * rate) + 1
    events = _events(rows, rate, total)
    markers = events.markers
    stretches = events.stretches
    if stamps is not None:  # An onset is a time, and the samples may have gaps.
        times = stamps[0] + np.array([marker.sample for marker in markers]) / rate
        placed = zip(markers, samples_at(times, stamps, rate).tolist())
        markers = [replace(marker, sample=at) for marker, at in placed if at >= 0]
        edges = np.searchsorted(stamps, stamps[0] + (np.array(stretches) - 0.5) / rate).tolist()
        stretches = [(start, end) for start, end in edges]
    return with_more_markers(recording.with_notes(events.notes), markers, stretches, settings)


def _stamps(gaps: dict[int, float], rate: float, total: int) -> np.ndarray | None:
    """Regular stamps with these gaps, or None if there is no gap."""
    if not gaps:
        return None
    stamps = np.arange(total) / rate
    for at, lost_s in gaps.items():
        stamps[at:] += lost_s
    return stamps


def _exported_recording(contents: Contents, path: Path, settings: StreamSettings) -> Recording:
    """The recording in a run that bcid exported. Its table has all markers.

    The config of the source applies to its export too. But the values are converted already, so `stream.unit` is used
    only if they are implausible without it.
    """
    channels = [replace(channel, label=from_cell(channel.label)) for channel in contents.channels]
    contents = replace(contents, channels=channels, read_triggers=not contents.listed)
    converted = contents.recording(path, settings.model_copy(update={"unit": None}))
    if settings.unit and converted.layout.amplitude_warning(converted.samples):
        return contents.recording(path, settings)
    return converted


def recording_with_tables(contents: Contents, path: Path, settings: StreamSettings) -> Recording:
    """The recording in a file's `contents`, with the channels' types and the events of any tables beside it."""
    channels = []
    for channel, kind in zip(contents.channels, _channel_cells(path, contents.channels, "type")):
        if kind:
            channel = replace(channel, type=kind if _KNOWN_TYPE.fullmatch(kind) else "MISC")
        channels.append(channel)
    exported = _is_exported(path)
    total = len(contents.samples)
    events = _events(_table(path, "events"), contents.rate, total, exported)
    # The table's marks of bad data replace the file's own of the same name.
    replaced = {marker_key(marker.text) for marker in events.markers if is_bad(marker.text)}
    contents = replace(
        contents,
        channels=channels,
        annotations=[mark for mark in contents.annotations if marker_key(mark.marker_text) not in replaced],
        notes=[*contents.notes, *events.notes],
        listed=events.markers,
        listed_stretches=events.stretches,
        stamps=_stamps(events.gaps, contents.rate, total),
    )
    return _exported_recording(contents, path, settings) if exported else contents.recording(path, settings)
