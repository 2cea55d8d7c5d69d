"""Publishes a stream on LSL."""

import pylsl

from bcid.streams.description import SIMULATED, Channel, Description
from bcid.streams.lsl.network import configure

# An inlet drops what it has not read when its outlet goes, so an outlet outlives its last sample.
LINGER_S = 0.3


def open_outlet(stream: Description, nested: bool = True) -> pylsl.StreamOutlet:
    """Publish a stream. With `nested` off, the channels are listed as Neuroelectrics lists them."""
    configure()
    source_id = stream.source_id or f"bcid-{stream.name}"
    info = pylsl.StreamInfo(stream.name, stream.type, len(stream.channels), stream.rate, stream.format, source_id)
    if stream.resolution_uv:
        info.desc().append_child("settings").append_child_value("Resolusion", repr(stream.resolution_uv))
    if stream.simulated:
        info.desc().append_child("acquisition").append_child_value("model", SIMULATED)
    if stream.speed != 1:
        info.desc().append_child("playback").append_child_value("speed", repr(stream.speed))
    if any(channel != Channel() for channel in stream.channels):
        parent = info.desc().append_child("channels") if nested else info.desc()
        for channel in stream.channels:
            element = parent.append_child("channel")
            element.append_child_value("label" if nested else "name", channel.label)
            element.append_child_value("type", channel.type)
            element.append_child_value("unit", channel.unit)
    return pylsl.StreamOutlet(info, max_buffered=120)


def marker_stream(name: str, source_id: str = "") -> Description:
    return Description(name, "Markers", 0.0, "string", (Channel(),), source_id)
