"""Reads and writes a stream's description: the XML header that LSL and XDF share."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from xml.etree.ElementTree import Element, ParseError, SubElement, tostring

import numpy as np
from defusedxml import ElementTree

from bcid import limits
from bcid.errors import InputError, reason

FORMATS = {"int8": "<i1", "int16": "<i2", "int32": "<i4", "int64": "<i8", "float32": "<f4", "double64": "<f8"}
# These identify the streams that bcid records or publishes, which it must never read as EEG or as markers.
BCID_TYPE = "bcid"
OUTPUT_ID_PREFIX = "bcid-output-"
# The synthetic subject gives this as its amplifier's model, so that its recordings can be told from real ones.
SIMULATED = "bcid synthetic subject"
SELECTOR_KEYS = ("name", "type", "source_id", "hostname")
_MARKER_TYPE = re.compile(r".*marker.*|annotations?|events?|stim|stimul(us|i|ations?)|triggers?", re.IGNORECASE)
# A stream with no rate counts as markers whatever its type, if it has at most this many channels.
MAX_MARKER_CHANNELS = 32
_NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]|&#0*([0-8]|1[124-9]|2\d|3[01]);")


@dataclass(frozen=True)
class Channel:
    label: str = ""
    type: str = ""
    unit: str = ""


@dataclass(frozen=True)
class Description:
    """`channels` has an entry for each channel, even for those that the header does not describe.

    `speed` is the playback speed of `bcid play`, where 1 is real time. `refusal` says why bcid cannot read the stream.
    If that is for too many channels, `channels` is empty and `unlisted_channels` is their number.
    """

    name: str
    type: str
    rate: float
    format: str
    channels: tuple[Channel, ...]
    source_id: str = ""
    hostname: str = ""
    resolution_uv: float | None = None
    original_xml: str = field(default="", compare=False, repr=False)
    speed: float = 1.0
    refusal: str = ""
    unlisted_channels: int = 0
    simulated: bool = False

    def __str__(self) -> str:
        where = f" on {self.hostname}" if self.hostname else ""
        source = f", source_id {self.source_id!r}" if self.source_id else ""
        return f"{self.name!r}{where} (type {self.type!r}, {self.n_channels} ch, {self.rate:g} Hz{source})"

    @property
    def n_channels(self) -> int:
        return len(self.channels) + self.unlisted_channels

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(FORMATS[self.format])

    @property
    def is_from_bcid(self) -> bool:
        return self.type == BCID_TYPE or self.source_id.startswith(OUTPUT_ID_PREFIX)

    @property
    def declares_markers(self) -> bool:
        return self.format == "string" or bool(_MARKER_TYPE.fullmatch(self.type))

    @property
    def is_markers(self) -> bool:
        most = MAX_MARKER_CHANNELS if self.type.upper() != "EEG" else 1
        return (self.declares_markers or (not self.rate and 0 < self.n_channels <= most)) and not self.is_from_bcid

    def matches(self, selector: Mapping[str, str]) -> bool:
        """Whether this is a signal with all the selector's values. Type and host name ignore case."""
        caseless = ("type", "hostname")
        return not (self.is_from_bcid or self.is_markers) and all(
            getattr(self, key).lower() == value.lower() if key in caseless else getattr(self, key) == value
            for key, value in selector.items()
        )

    def header_text(self, *paths: str) -> str:
        """The first text at any of these paths in the original header. It is empty if there is none."""
        return _text(_parse_xml(self.original_xml), *paths) if self.original_xml else ""

    def to_xml(self) -> str:
        """The original header, if there is one. `can_drop_samples` is set, so that readers do not smooth over gaps."""
        info = _parse_xml(self.original_xml) if self.original_xml else self._new_header()
        _child(_child(_child(info, "desc"), "synchronization"), "can_drop_samples").text = "true"
        return '<?xml version="1.0"?>' + _NOT_XML.sub("\ufffd", tostring(info, encoding="unicode"))

    def _new_header(self) -> Element:
        info = Element("info")
        fields = {"name": self.name, "type": self.type, "channel_count": len(self.channels)}
        fields |= {"nominal_srate": self.rate, "channel_format": self.format, "source_id": self.source_id}
        for tag, value in fields.items():
            SubElement(info, tag).text = str(value)
        for channel in self.channels if any(c != Channel() for c in self.channels) else ():
            element = SubElement(_child(_child(info, "desc"), "channels"), "channel")
            for tag, text in vars(channel).items():
                SubElement(element, tag).text = text
        if self.simulated:
            _child(_child(_child(info, "desc"), "acquisition"), "model").text = SIMULATED
        return info


def how_to_choose(streams: Sequence[Description]) -> str:
    """Advice that names only the keys in which these streams differ."""
    keys = [f"stream.{key}" for key in SELECTOR_KEYS if len({getattr(stream, key) for stream in streams}) > 1]
    if keys:
        return f"Choose one with {' or '.join(keys)}."
    return "No key tells them apart. Send only one, or give each its own source_id in the program that sends it."


def _child(parent: Element, tag: str) -> Element:
    found = parent.find(tag)
    return SubElement(parent, tag) if found is None else found


def _parse_xml(xml: str) -> Element:
    return ElementTree.fromstring(_NOT_XML.sub("\ufffd", xml))


def _text(element: Element, *paths: str) -> str:
    return next((text for path in paths if (text := (element.findtext(path) or "").strip())), "")


def _positive(info: Element, *paths: str) -> float | None:
    try:
        value = float(_text(info, *paths))
    except ValueError:
        return None
    return value if 0 < value < math.inf else None


def check_signal(channels: int, rate: float = 1.0) -> None:
    """Refuse a file's signal if it is beyond the limits. Readers call this before they read the samples."""
    if channels <= 0:
        raise InputError("its header lists no channels")
    if channels > limits.CHANNELS:
        raise InputError(f"it has {channels} channels; the limit is {limits.CHANNELS}")
    if not rate >= limits.LOWEST_RATE_HZ:
        raise InputError(f"it has a rate of {rate:g} Hz; the lowest that bcid reads is {limits.LOWEST_RATE_HZ:g} Hz")
    if rate > limits.RATE_HZ:
        raise InputError(f"it has a rate of {rate:g} Hz; the limit is {limits.RATE_HZ:g} Hz")


def _refusal(name: str, count: int, rate: float, sample_format: str) -> str:
    if not 0 <= count <= limits.CHANNELS:
        return f"the stream {name!r} has {count} channels; the limit is {limits.CHANNELS}"
    if not 0 <= rate <= limits.RATE_HZ:
        return f"the stream {name!r} has a rate of {rate:g} Hz; the limit is {limits.RATE_HZ:g} Hz"
    if sample_format not in (*FORMATS, "string"):
        return f"the stream {name!r} has the unknown sample format {sample_format!r}"
    return ""


def describe(xml: str | bytes, checked: bool = True) -> Description:
    """Parse a header, in the standard channel layout or that of Neuroelectrics.

    With `checked` off, a stream beyond the limits still gets a description, so that it can be listed or skipped.
    """
    xml = xml if isinstance(xml, str) else decode_header(xml)
    try:
        info = _parse_xml(xml)
        count, rate = int(_text(info, "channel_count")), float(_text(info, "nominal_srate"))
    except (ParseError, ValueError) as error:
        raise InputError(f"a stream's header is damaged: {reason(error)}") from error
    name, sample_format = info.findtext("name") or "", _text(info, "channel_format")
    if (refusal := _refusal(name, count, rate, sample_format)) and checked:
        raise InputError(refusal)
    kept = count if 0 <= count <= limits.CHANNELS else 0
    listed = info.findall("desc/channels/channel") or info.findall("desc/channel")
    channels = [Channel(_text(c, "label", "name"), _text(c, "type"), _text(c, "unit")) for c in listed[:kept]]
    channels += [Channel()] * (kept - len(channels))
    # `Resolusion` is the spelling of Neuroscan's LSL bridge.
    resolution_uv = _positive(info, "desc/settings/Resolusion", "desc/settings/Resolution")
    return Description(
        name, _text(info, "type"), rate, sample_format, tuple(channels), _text(info, "source_id"),
        _text(info, "hostname"), resolution_uv, xml, _positive(info, "desc/playback/speed") or 1.0,
        refusal, count - kept, _text(info, "desc/acquisition/model") == SIMULATED,
    )  # fmt: skip


def decode_header(data: bytes) -> str:
    """Headers should be UTF-8, but programs on Windows write the micro sign in Latin-1."""
    try:
        return data.decode("utf-16" if data.startswith(b"\xff\xfe") else "utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("latin-1")
