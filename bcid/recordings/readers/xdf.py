"""Loads any XDF file through pyxdf, once its chunks are known to be whole."""

import io
import logging
import re
import struct
from collections import defaultdict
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
    stamps: np.ndarray = field(default_factory=lambda: np.zeros(0))
    values: Any = None
    offsets: list[Offset] = field(default_factory=list)


def _survey(reader: xdf.Reader) -> tuple[set[int], Session | None]:
    """The streams that have samples, and the session if bcid recorded the file."""
    nonempty, session = set(), None
    for found in reader:
        if found.tag == xdf.Tag.SAMPLES and found.stream not in nonempty and found.has_samples:
            nonempty.add(found.stream)
            if found.stream == SESSION and reader.streams[SESSION] == BCID_STREAMS[SESSION]:
                session = parse_session(b"".join(reader.samples(found)[1].flat))
    return nonempty, session


def _load(path: Path, needed: Collection[int], synchronise: bool) -> dict[int, _Loaded]:
    """pyxdf misreads a chunk that is cut short, and skips over damage, so it is given only checked chunks."""
    import pyxdf

    reader, loaded = xdf.Reader(path), {stream: _Loaded() for stream in needed}
    parts, counts, first_stamps = [xdf.file_header("")], defaultdict[int, int](int), defaultdict[int, float](float)
    for found in (found for found in reader if found.stream in needed):
        if found.tag == xdf.Tag.CLOCK_OFFSET:
            loaded[found.stream].offsets.append(Offset(counts[found.stream], *struct.unpack("<dd", found.body)))
        elif found.tag in (xdf.Tag.STREAM_HEADER, xdf.Tag.SAMPLES, xdf.Tag.STREAM_FOOTER):
            parts.append(xdf.chunk(xdf.Tag(found.tag), found.body, found.stream))
        if found.tag == xdf.Tag.SAMPLES and len(stamps := reader.samples(found)[0]):
            counts[found.stream] += len(stamps)
            first_stamps.setdefault(found.stream, float(stamps[0]))
    for number, data in loaded.items():
        # pyxdf fits a line to the offsets. Extrapolated to stamps in Unix time, it would be wrong by minutes.
        if any(abs(offset.when - first_stamps[number]) < OTHER_CLOCK_S for offset in data.offsets):
            for offset in data.offsets:
                parts.append(xdf.chunk(xdf.Tag.CLOCK_OFFSET, struct.pack("<dd", *offset[1:]), number))
    logging.getLogger("pyxdf").setLevel(logging.CRITICAL)
    try:
        with np.errstate(all="ignore"):
            file = io.BytesIO(b"".join(parts))
            streams, _ = pyxdf.load_xdf(file, synchronize_clocks=synchronise, dejitter_timestamps=False)
    except Exception as error:
        raise InputError("its headers, footers or clock offsets are damaged") from error
    for stream in streams:
        data = loaded[stream["info"]["stream_id"]]
        data.stamps, data.values = stream["time_stamps"], stream["time_series"]
    return loaded


def _choose(streams: dict[int, Description], nonempty: set[int], settings: StreamSettings) -> int:
    """The stream that the config selects. Failing that, the only EEG stream, or else the only signal."""
    signals = {i: s for i, s in streams.items() if i in nonempty and s.matches({})}
    for selector in (settings.selector(), {"type": "EEG"}, {}):
        matches = [i for i, stream in signals.items() if stream.matches(selector)]
        matches = [i for i in matches if streams[i].rate and not streams[i].refusal] or matches
        matches = [i for i in matches if streams[i].matches({"type": "EEG"})] or matches
        if len(matches) > 1:
            listed = "; ".join(str(streams[i]) for i in matches)
            advice = how_to_choose([streams[i] for i in matches])
            raise InputError(f"several streams could be the EEG: {listed}. {advice}")
        if matches and (refusal := streams[matches[0]].refusal):
            raise InputError(refusal)
        if matches:
            return matches[0]
    listed = "; ".join(f"{s}{'' if i in nonempty else ', empty'}" for i, s in streams.items() if not s.is_from_bcid)
    raise InputError(f"it holds no EEG samples. Its streams: {listed or 'none'}")


def xdf_started(path: Path) -> datetime | None:
    with path.open("rb") as file:
        found = re.search(rb"<datetime>(\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d)", file.read(512))
    return datetime.fromisoformat(found[1].decode()) if found else None


def _marker_source(number: int, streams: dict[int, Description], eeg: Description, settings: StreamSettings) -> Source:
    """A stream of the amplifier's computer is preferred. Another's may belong to the experiment next door."""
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


def read_xdf(path: Path, settings: StreamSettings) -> Recording:
    reader = xdf.Reader(path)
    nonempty, session = _survey(reader)
    chosen = _choose(reader.streams, nonempty, settings)
    sources = [i for i in sorted(nonempty - {chosen}) if settings.takes_markers(reader.streams[i])]
    loaded = _load(path, {chosen, *sources}, synchronise=session is None)
    stream, signal, configured = reader.streams[chosen], loaded[chosen], settings.rate
    if not len(signal.stamps):
        raise InputError("it holds no samples")
    if session and session.layout.rate != stream.rate:
        configured = configured or session.layout.rate
    if declared := configured or stream.rate:
        check_signal(stream.n_channels, declared)
    played_back = session is not None and hides_playback_speed(session.version, stream.name, stream.source_id)
    markers = []
    with np.errstate(all="ignore"):
        stamps = with_offsets(signal.stamps, signal.offsets, stream.rate) if session else signal.stamps
        time_base = TimeBase(stream, stamps, configured, measure=settings.timestamps == "auto" and not played_back)
        times = [float(loaded[i].stamps[-1]) for i in sources if len(loaded[i].stamps)]
        recorded_s = [offset.when + offset.seconds for offset in signal.offsets]
        if times and not session:
            time_base.check_jumps_ahead(recorded_s[-1] if recorded_s else np.inf, max(times))
        if times and recorded_s and stream.speed == 1:
            time_base.check_duration((recorded_s[0], recorded_s[-1]), max(times))
        for number in sources:
            source, data = reader.streams[number], loaded[number]
            origin = _marker_source(number, reader.streams, stream, settings)
            if len(data.stamps) and (found := stream_markers(source, data.stamps, data.values)):
                indices = time_base.marker_samples(source, data.stamps[[marker.sample for marker in found]])
                markers += [
                    Marker(int(at), marker.text, source=origin) for at, marker in zip(indices, found) if at >= 0
                ]
    settings = settings.model_copy(update={"rate": time_base.rate})
    recording = build_recording(
        str(path), stream, signal.values, time_base.stamps, markers, settings, [reader.note] if reader.note else [],
        recorded=session.layout if session else None, report_notes=time_base.notes,
    )  # fmt: skip
    recording = replace(recording, session=session)
    if settings.hostname and stream.hostname and settings.hostname.lower() != stream.hostname.lower():
        recording = recording.with_notes([f"stream.hostname is {settings.hostname}, but its only EEG is {stream}."])
    if session and isinstance(session.plan, CalibrationPlan):
        return with_given_trials(recording, session.plan, xdf.Reader(path))
    return recording
