"""Loads any XDF file through pyxdf, once its chunks are known to be whole."""

import io
import logging
import re
import struct
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from bcid.errors import InputError
from bcid.legacy.formats import hides_playback_speed
from bcid.recordings import xdf
from bcid.recordings.readers.alignment import Offset, TimeBase, with_offsets
from bcid.recordings.recording import Recording, build_recording
from bcid.recordings.session import BCID_STREAMS, SESSION, CalibrationPlan, Session, parse_session
from bcid.recordings.trials.given import with_given_trials
from bcid.streams.description import Description, check_signal, how_to_choose
from bcid.streams.markers import Marker, Rank, Source, stream_markers
from bcid.streams.settings import CUE_STREAM, StreamSettings

# If a stream's stamps are this far from the times of its clock offsets, the offsets are for another clock.
OTHER_CLOCK_S = 86_400.0


@dataclass
class _Loaded:
    """One stream's data. `count` and `first_stamp` are noted while its chunks are checked."""

    stamps: np.ndarray = field(default_factory=lambda: np.zeros(0))
    values: Any = None
    offsets: list[Offset] = field(default_factory=list)
    count: int = 0
    first_stamp: float = 0.0


def _survey(reader: xdf.Reader) -> tuple[set[int], Session | None]:
    """The streams that have samples, and the session if bcid recorded the file."""
    nonempty = set()
    session = None
    for found in reader:
        if found.tag == xdf.Tag.SAMPLES and found.stream not in nonempty and found.has_samples:
            nonempty.add(found.stream)
            if found.stream == SESSION and reader.streams[SESSION] == BCID_STREAMS[SESSION]:
                session = parse_session(b"".join(reader.values(found).flat))
    return nonempty, session


def _checked_copy(path: Path, loaded: dict[int, _Loaded]) -> bytes:
    """An XDF file of just these streams, from checked chunks. It also notes each stream's clock offsets in `loaded`."""
    reader = xdf.Reader(path)
    parts = [xdf.file_header("")]
    for found in reader:
        data = loaded.get(found.stream)
        if data is None:
            continue
        if found.tag == xdf.Tag.CLOCK_OFFSET:
            when, seconds = struct.unpack("<dd", found.body)
            data.offsets.append(Offset(data.count, when, seconds))
        elif found.tag in (xdf.Tag.STREAM_HEADER, xdf.Tag.SAMPLES, xdf.Tag.STREAM_FOOTER):
            parts.append(xdf.chunk(xdf.Tag(found.tag), found.body, found.stream))
        if found.tag == xdf.Tag.SAMPLES:
            stamps, _ = reader.samples(found)
            if len(stamps) and not data.count:
                data.first_stamp = float(stamps[0])
            data.count += len(stamps)
    for number, data in loaded.items():
        # pyxdf fits a line to the offsets. Extrapolated to stamps in Unix time, it would be wrong by minutes.
        if any(abs(offset.when - data.first_stamp) < OTHER_CLOCK_S for offset in data.offsets):
            for offset in data.offsets:
                parts.append(xdf.chunk(xdf.Tag.CLOCK_OFFSET, struct.pack("<dd", offset.when, offset.seconds), number))
    return b"".join(parts)


def _load(path: Path, needed: Collection[int], synchronise: bool) -> dict[int, _Loaded]:
    """Load these streams. pyxdf misreads a chunk that is cut short, and skips over damage, so it gets checked ones."""
    import pyxdf

    loaded = {stream: _Loaded() for stream in needed}
    file = io.BytesIO(_checked_copy(path, loaded))
    logging.getLogger("pyxdf").setLevel(logging.CRITICAL)
    try:
        with np.errstate(all="ignore"):
            streams, _ = pyxdf.load_xdf(file, synchronize_clocks=synchronise, dejitter_timestamps=False)
    except Exception as error:
        raise InputError("its headers, footers or clock offsets are damaged") from error
    for stream in streams:
        data = loaded[stream["info"]["stream_id"]]
        data.stamps = stream["time_stamps"]
        data.values = stream["time_series"]
    return loaded


def _choose(streams: dict[int, Description], nonempty: set[int], settings: StreamSettings) -> int:
    """The stream that the config selects. Failing that, the only EEG stream, or else the only signal."""
    for selector in (settings.selector(), {"type": "EEG"}, {}):
        matches = [number for number, stream in streams.items() if number in nonempty and stream.matches(selector)]
        # Among several, prefer those that bcid can read, and then those of type EEG.
        matches = [number for number in matches if streams[number].rate and not streams[number].refusal] or matches
        matches = [number for number in matches if streams[number].matches({"type": "EEG"})] or matches
        if len(matches) > 1:
            rivals = [streams[number] for number in matches]
            listed = "; ".join(map(str, rivals))
            raise InputError(f"several streams could be the EEG: {listed}. {how_to_choose(rivals)}")
        if matches:
            [chosen] = matches
            if streams[chosen].refusal:
                raise InputError(streams[chosen].refusal)
            return chosen
    listed = "; ".join(
        str(stream) if number in nonempty else f"{stream}, empty"
        for number, stream in streams.items()
        if not stream.is_from_bcid
    )
    raise InputError(f"it holds no EEG samples. Its streams: {listed or 'none'}")


def xdf_started(path: Path) -> datetime | None:
    with path.open("rb") as file:
        found = re.search(rb"<datetime>(\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d)", file.read(512))
    return datetime.fromisoformat(found[1].decode()) if found else None


def _marker_source(number: int, streams: dict[int, Description], eeg: Description, settings: StreamSettings) -> Source:
    """Name and rank a marker stream.

    A stream of the amplifier's computer is preferred. Another's may belong to the experiment next door.
    """
    stream = streams[number]
    namesakes = [other.hostname for other in streams.values() if other.name == stream.name]
    name = stream.name
    if len(namesakes) > 1:
        name += f"@{stream.hostname}" if namesakes.count(stream.hostname) == 1 else f"#{number}"
    if stream.hostname and stream.hostname.lower() != eeg.hostname.lower():
        has_eeg = any(other.matches({"type": "EEG", "hostname": stream.hostname}) for other in streams.values())
        rank = Rank.OTHER_AMPLIFIERS_STREAM if has_eeg else Rank.DISTANT_STREAM
    else:
        rank = Rank.OWN_CUES if stream.name == CUE_STREAM else Rank.STREAM
    listed = settings.markers or ()
    place = listed.index(stream.name) if stream.name in listed else len(listed) + number
    where = f" on {stream.hostname}" if stream.hostname else ""
    return Source(name, f"the stream {stream.name!r}{where}", rank, stream.hostname, place)


def _time_base(stream: Description, signal: _Loaded, session: Session | None, settings: StreamSettings) -> TimeBase:
    """The signal's rate and stamps. A bcid recording keeps the rate that it had, unless the config gives one."""
    configured = settings.rate
    if session and session.layout.rate != stream.rate:
        configured = configured or session.layout.rate
    if declared := configured or stream.rate:
        check_signal(stream.n_channels, declared)
    played_back = session is not None and hides_playback_speed(session.version, stream.name, stream.source_id)
    stamps = with_offsets(signal.stamps, signal.offsets, stream.rate) if session else signal.stamps
    return TimeBase(stream, stamps, configured, measure=settings.timestamps == "auto" and not played_back)


def _placed_markers(stream: Description, data: _Loaded, source: Source, time_base: TimeBase) -> list[Marker]:
    """A stream's markers, each at its sample of the signal. Those that fall on none are left out."""
    found = stream_markers(stream, data.stamps, data.values)
    if not found:
        return []
    rows = [marker.sample for marker in found]
    indices = time_base.marker_samples(stream, data.stamps[rows])
    return [Marker(int(at), marker.text, source=source) for at, marker in zip(indices, found) if at >= 0]


def read_xdf(path: Path, settings: StreamSettings) -> Recording:
    """Read the EEG stream of an XDF file, and the markers of its other streams."""
    reader = xdf.Reader(path)
    nonempty, session = _survey(reader)
    streams = reader.streams
    chosen = _choose(streams, nonempty, settings)
    marker_streams = [number for number in sorted(nonempty - {chosen}) if settings.takes_markers(streams[number])]
    loaded = _load(path, {chosen, *marker_streams}, synchronise=session is None)
    marker_streams = [number for number in marker_streams if len(loaded[number].stamps)]
    stream = streams[chosen]
    signal = loaded[chosen]
    if not len(signal.stamps):
        raise InputError("it holds no samples")

    markers = []
    with np.errstate(all="ignore"):
        time_base = _time_base(stream, signal, session, settings)
        if marker_streams:
            last_marker = max(float(loaded[number].stamps[-1]) for number in marker_streams)
            # When each offset was measured, on the recorder's clock.
            recorded_s = [offset.when + offset.seconds for offset in signal.offsets]
            if not session:
                time_base.check_jumps_ahead(recorded_s[-1] if recorded_s else np.inf, last_marker)
            if recorded_s and stream.speed == 1:
                time_base.check_duration((recorded_s[0], recorded_s[-1]), last_marker)
        for number in marker_streams:
            source = _marker_source(number, streams, stream, settings)
            markers += _placed_markers(streams[number], loaded[number], source, time_base)

    settings = settings.model_copy(update={"rate": time_base.rate})
    recording = build_recording(
        str(path),
        stream,
        signal.values,
        time_base.stamps,
        markers,
        settings,
        notes=[reader.note] if reader.note else [],
        recorded=session.layout if session else None,
        report_notes=time_base.notes,
    )
    recording = replace(recording, session=session)
    if settings.hostname and stream.hostname and settings.hostname.lower() != stream.hostname.lower():
        recording = recording.with_notes([f"stream.hostname is {settings.hostname}, but its only EEG is {stream}."])
    if session and isinstance(session.plan, CalibrationPlan):
        return with_given_trials(recording, session.plan, xdf.Reader(path))
    return recording
