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


def _table(path: Path, kind: str) -> list[Row]:
    """The nearest table whose name's parts, such as `task-mi`, the recording's has too. Empty cells are left out."""
    for folder in path.absolute().parents if path.stem.endswith("_eeg") else ():
        tables = [t for t in folder.glob(f"*{kind}.tsv") if {*t.stem.split("_")} <= {*path.stem.split("_"), kind}]
        if tables:
            text = decode_header(max(tables, key=lambda table: len(table.name)).read_bytes())
            rows = csv.DictReader([line for line in text.splitlines() if line.strip()], delimiter="\t", restval="")
            cells = ({key.strip(): " ".join(cell.split()) for key, cell in row.items() if key} for row in rows)
            return [{key: cell for key, cell in row.items() if cell.lower() not in NO_VALUE} for row in cells]
        if not re.fullmatch("eeg|(ses|sub)-.+", folder.name):
            break
    return []


def _is_exported(path: Path) -> bool:
    """Whether bcid wrote this run."""
    with suppress(OSError):
        return path.stem.endswith("_eeg") and DIGEST in decode_header(path.with_suffix(".json").read_bytes())
    return False


def _exported_text(row: Row) -> str:
    """The marker as bcid read it from the source, unless somebody has renamed it in the table since."""
    name, exact = row.pop("trial_type", ""), unquote(row.pop("exact_text", ""))
    shown = " ".join(exact.split())
    return exact if exact and name == ("" if shown.lower() in NO_VALUE else shown) else name


def _events(rows: list[Row], rate: float, total: int, exported: bool = False) -> _Events:
    """An event's type is a plain marker. Its columns are also the fields of a second one."""
    events = _Events()
    for row in (dict(row) for row in rows if "onset" in row):
        try:
            at, length = (round(float(row.pop(key, 0)) * rate) for key in ("onset", "duration"))
            lost_s = float(row.pop("lost_s", 0)) if exported else 0.0
        except (ValueError, OverflowError):
            raise InputError("an onset or a duration in its events.tsv is not a number of seconds") from None
        row.pop("sample", None)
        origin = None
        if exported:
            row = {key: from_cell(cell) for key, cell in row.items()}
            origin = row.pop("origin", None)
            if text := _exported_text(row):
                row = {"trial_type": text, **row}
        name = row.get("trial_type") or row.get("value") or ""
        if origin == Origin.GAP:
            events.gaps[at] = lost_s
        elif origin == Origin.BAD or (is_bad(name) and origin != Origin.BCID and (length or not origin)):
            events.stretches.append(Annotation(at, name, length).stretch)
        if origin in (Origin.GAP, Origin.BAD, Origin.BCID):
            continue
        if name:
            events.markers.append(Marker(at, name, length, BIDS_TABLE))
        if len(row) > bool(name):
            events.markers.append(Marker(at, json.dumps(row, ensure_ascii=False), source=BIDS_TABLE))
    within = [marker for marker in events.markers if 0 <= marker.sample <= total]
    if rows and not exported and len(within) <= len(events.markers) / 2:
        events.notes.append("its events.tsv gives few markers: it needs tabs, and a column `onset` in seconds.")
    return replace(events, markers=within)


def _channel_cells(path: Path, channels: Sequence[Channel], column: str) -> list[str]:
    """Each channel's cell in a column of the table of channels, in capitals. It is empty if there is none."""
    rows = {key(row.get("name", "")): row for row in _table(path, "channels") for key in (canonical, from_cell, str)}
    return [(rows.get(c.label) or rows.get(canonical(c.label), {})).get(column, "").upper() for c in channels]


def bad_channels(path: Path, channels: Sequence[Channel]) -> list[str]:
    return [c.label for c, status in zip(channels, _channel_cells(path, channels, "status")) if status == "BAD"]


def with_events(recording: Recording, path: Path, settings: StreamSettings) -> Recording:
    """For the formats that have no `Contents`. A recording of bcid's own keeps to its record of what was shown."""
    if recording.session or not (rows := _table(path, "events")):
        return recording
    rate, stamps = recording.layout.rate, recording.stamps
    total = len(recording.samples) if stamps is None else round((stamps[-1] - stamps[0]) * rate) + 1
    events = _events(rows, rate, total)
    markers, stretches = events.markers, events.stretches
    if stamps is not None:  # An onset is a time, and the samples may have gaps.
        times = stamps[0] + np.array([marker.sample for marker in markers]) / rate
        placed = zip(markers, samples_at(times, stamps, rate).tolist())
        markers = [replace(marker, sample=at) for marker, at in placed if at >= 0]
        edges = np.searchsorted(stamps, stamps[0] + (np.array(stretches) - 0.5) / rate).tolist()
        stretches = [(start, end) for start, end in edges]
    return with_more_markers(recording.with_notes(events.notes), markers, stretches, settings)


def _stamps(gaps: dict[int, float], rate: float, total: int) -> np.ndarray | None:
    if not gaps:
        return None
    stamps = np.arange(total) / rate
    for at, lost_s in gaps.items():
        stamps[at:] += lost_s
    return stamps


def _exported_recording(contents: Contents, path: Path, settings: StreamSettings) -> Recording:
    """The config of the source applies to its export too. The table has all markers, and the values are converted."""
    channels = [replace(channel, label=from_cell(channel.label)) for channel in contents.channels]
    contents = replace(contents, channels=channels, read_triggers=not contents.listed)
    converted = contents.recording(path, settings.model_copy(update={"unit": None}))
    if settings.unit and converted.layout.amplitude_warning(converted.samples):
        return contents.recording(path, settings)
    return converted


def recording_with_tables(contents: Contents, path: Path, settings: StreamSettings) -> Recording:
    channels = [
        replace(channel, type=kind if _KNOWN_TYPE.fullmatch(kind) else "MISC") if kind else channel
        for channel, kind in zip(contents.channels, _channel_cells(path, contents.channels, "type"))
    ]
    exported, total = _is_exported(path), len(contents.samples)
    events = _events(_table(path, "events"), contents.rate, total, exported)
    # The table's marks of bad data replace the file's own of the same name.
    replaced = {marker_key(marker.text) for marker in events.markers if is_bad(marker.text)}
    contents = replace(
        contents,
        channels=channels,
        annotations=[a for a in contents.annotations if marker_key(" ".join(a.text.split())) not in replaced],
        notes=[*contents.notes, *events.notes],
        listed=events.markers,
        listed_stretches=events.stretches,
        stamps=_stamps(events.gaps, contents.rate, total),
    )
    return _exported_recording(contents, path, settings) if exported else contents.recording(path, settings)
