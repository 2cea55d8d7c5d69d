"""Loads any XDF file through pyxdf, once its chunks are known to be whole."""

import io
import logging
from pathlib import Path
from typing import Any

import numpy as np

from bcid.errors import InputError, reason
from bcid.recordings import xdf
from bcid.recordings.recording import Recording, assemble, samples_at
from bcid.recordings.session import OWN_STREAMS, SESSION, parse_session
from bcid.streams.description import Description
from bcid.streams.markers import Marker, trigger_markers
from bcid.streams.settings import StreamSettings


def _load(reader: xdf.Reader) -> dict[int, dict[str, Any]]:
    """pyxdf reads a wrong value from a torn tail and skips over damage, so it gets checked bytes only."""
    import pyxdf

    for found in reader:
        if found.tag == xdf.Tag.SAMPLES:
            reader.samples(found)
    logging.getLogger("pyxdf").setLevel(logging.CRITICAL)
    try:
        with reader.path.open("rb") as file, np.errstate(all="ignore"):
            streams, _ = pyxdf.load_xdf(io.BytesIO(file.read(reader.end)), dejitter_timestamps=False)
    except Exception as error:
        raise InputError(f"{reader.path}: its headers or clock offsets are damaged: {reason(error)}") from error
    return {stream["info"]["stream_id"]: stream for stream in streams}


def _choose(streams: dict[int, Description], filled: set[int], settings: StreamSettings) -> int:
    """The stream that the config selects. A file with one EEG stream needs no selecting."""
    signals = {i: s for i, s in streams.items() if i in filled and s.rate > 0 and s.matches({})}
    for selector in (settings.selector(), {"type": "EEG"}, {}):
        matches = [i for i, stream in signals.items() if stream.matches(selector)]
        if len(matches) > 1:
            listed = "; ".join(str(streams[i]) for i in matches)
            raise InputError(f"several streams could be the EEG: {listed}. Choose one with stream.name.")
        if matches:
            return matches[0]
    listed = "; ".join(f"{s}{'' if i in filled else ', empty'}" for i, s in streams.items() if not s.is_own)
    raise InputError(f"it holds no EEG samples. Its streams: {listed or 'none'}")


def read_xdf(path: Path, settings: StreamSettings) -> Recording:
    reader = xdf.Reader(path)
    loaded = _load(reader)
    filled = {i for i, stream in loaded.items() if len(stream["time_stamps"])}
    chosen = _choose(reader.streams, filled, settings)
    own = SESSION in filled and reader.streams[SESSION].name == OWN_STREAMS[SESSION].name
    recorded = parse_session(loaded[SESSION]["time_series"][0][0]).layout if own else None
    stream, stamps = reader.streams[chosen], loaded[chosen]["time_stamps"]
    markers, astray = [], 0
    for i in sorted(filled):
        source = reader.streams[i]
        if source.is_markers and source.channels and settings.takes_markers(source.name):
            times, values = loaded[i]["time_stamps"], loaded[i]["time_series"]
            if source.rate and source.format != "string":  # It holds each code, as a trigger channel does.
                found = trigger_markers(values[:, 0])
            else:
                found = [Marker(index, str(row[0])) for index, row in enumerate(values)]
            places = samples_at(times[[marker.sample for marker in found]], stamps, stream.rate)
            markers += [Marker(int(at), marker.text) for at, marker in zip(places, found) if at >= 0]
            astray += int(np.sum(places < 0))
    notes = [reader.note] if reader.note else []
    if astray:
        notes.append(f"{astray} markers fall outside the signal or in its gaps, and are left out")
    return assemble(str(path), stream, loaded[chosen]["time_series"], stamps, markers, settings, notes, recorded)
