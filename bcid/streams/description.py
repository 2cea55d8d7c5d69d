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
    """What a stream's header says.

    channels           An entry for each channel, even for those that the header does not describe.
    speed              The playback speed of `bcid play`, where 1 is real time.
    refusal            Why bcid cannot read the stream, if it cannot.
    unlisted_channels  The number of channels if there are too many. `channels` is then empty.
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
        """Whether it says that it holds markers, or has no rate and few channels."""
        if self.is_from_bcid:
            return False
        most_channels = 1 if self.type.upper() == "EEG" else MAX_MARKER_CHANNELS
        return self.declares_markers or (not self.rate and 0 < self.n_channels <= most_channels)

    def matches(self, selector: Mapping[str, str]) -> bool:
        """Whether this is a signal with all the selector's values. Type and host name ignore case."""
        if self.is_from_bcid or self.is_markers:
            return False
        return all(self._has_value(key, value) for key, value in selector.items())

    def _has_value(self, key: str, value: str) -> bool:
        own = getattr(self, key)
        return own.lower() == value.lower() if key in ("type", "hostname") else own == value

    def header_text(self, *paths: str) -> str:
        """The first text at any of these paths in the original header. It is empty if there is none."""
        return _text(_parse_xml(self.original_xml), *paths) if self.original_xml else ""

    def to_xml(self) -> str:
        """The original header, if there is one. `can_drop_samples` is set, so that readers do not smooth over gaps."""
        info = _parse_xml(self.original_xml) if self.original_xml else self._new_header()
        _descendant(info, "desc/synchronization/can_drop_samples").text = "true"
        return '<?xml version="1.0"?>' + _NOT_XML.sub("\ufffd", tostring(info, encoding="unicode"))

    def _new_header(self) -> Element:
        info = Element("info")
        fields = {
            "name": self.name,
            "type": self.type,
            "channel_count": len(self.channels),
            "nominal_srate": self.rate,
            "channel_format": self.format,
            "source_id": self.source_id,
        }
        for tag, value in fields.items():
            SubElement(info, tag).text = str(value)
        if any(channel != Channel() for channel in self.channels):
            listed = _descendant(info, "desc/channels")
            for channel in self.channels:
                element = SubElement(listed, "channel")
                for tag, text in vars(channel).items():
                    SubElement(element, tag).text = text
        if self.simulated:
            _descendant(info, "desc/acquisition/model").text = SIMULATED
        return info


def how_to_choose(streams: Sequence[Description]) -> str:
    """Advice that names only the keys in which these streams differ."""
    keys = [f"stream.{key}" for key in SELECTOR_KEYS if len({getattr(stream, key) for stream in streams}) > 1]
    if keys:
        return f"Choose one with {' or '.join(keys)}."
    return "No key tells them apart. Send only one, or give each its own source_id in the program that sends it."


def _descendant(element: Element, path: str) -> Element:
    """The element at this path. Those that are missing on the way are added."""
    for tag in path.split("/"):
        child = element.find(tag)
        element = SubElement(element, tag) if child is None else child
    return element


def _parse_xml(xml: str) -> Element:
    return ElementTree.fromstring(_NOT_XML.sub("\ufffd", xml))


def _text(element: Element, *paths: str) -> str:
    """The first text at any of these paths. It is empty if there is none."""
    for path in paths:
        text = element.findtext(path, "").strip()
        if text:
            return text
    return ""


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


def _channel(element: Element) -> Channel:
    return Channel(_text(element, "label", "name"), _text(element, "type"), _text(element, "unit"))


def describe(xml: str | bytes, checked: bool = True) -> Description:
    """Parse a header, in the standard channel layout or that of Neuroelectrics.

    With `checked` off, a stream beyond the limits still gets a description, so that it can be listed or skipped.
    """
    xml = xml if isinstance(xml, str) else decode_header(xml)
    try:
        info = _parse_xml(xml)
        count = int(_text(info, "channel_count"))
        rate = float(_text(info, "nominal_srate"))
    except (ParseError, ValueError) as error:
        raise InputError(f"a stream's header is damaged: {reason(error)}") from error
    name = info.findtext("name") or ""
    sample_format = _text(info, "channel_format")
    refusal = _refusal(name, count, rate, sample_format)
    if refusal and checked:
        raise InputError(refusal)
    kept = count if 0 <= count <= limits.CHANNELS else 0
    listed = info.findall("desc/channels/channel") or info.findall("desc/channel")
    channels = [_channel(element) for element in listed[:kept]]
    channels += [Channel()] * (kept - len(channels))
    # `Resolusion` is the spelling of Neuroscan's LSL bridge.
    resolution_uv = _positive(info, "desc/settings/Resolusion", "desc/settings/Resolution")
    return Description(
        name=name,
        type=_text(info, "type"),
        rate=rate,
        format=sample_format,
        channels=tuple(channels),
        source_id=_text(info, "source_id"),
        hostname=_text(info, "hostname"),
        resolution_uv=resolution_uv,
        original_xml=xml,
        speed=_positive(info, "desc/playback/speed") or 1.0,
        refusal=refusal,
        unlisted_channels=count - kept,
        simulated=_text(info, "desc/acquisition/model") == SIMULATED,
    )


def decode_header(data: bytes) -> str:
    """A header as text. It should be UTF-8, but programs on Windows write the micro sign in Latin-1."""
    try:
        return data.decode("utf-16" if data.startswith(b"\xff\xfe") else "utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("latin-1")
