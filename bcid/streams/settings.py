"""The config's `stream` section."""

import math
import re
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, field_validator

from bcid import limits
from bcid.settings import Name, Names, Settings
from bcid.streams.description import SELECTOR_KEYS, Description

MICROVOLTS = {"v": 1e6, "mv": 1e3, "uv": 1.0, "nv": 1e-3}
MICROVOLTS |= {"volt": 1e6, "millivolt": 1e3, "microvolt": 1.0, "nanovolt": 1e-3}

CUE_STREAM = "bcid-cues"

Scope = Literal["machine", "link", "site"]
# Such names are written into liblsl's config, where a stray character would make it fall back to multicast.
Host = Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9._-]*$")]
# The micro sign and the Greek mu, and what becomes of them when UTF-8 or Shift JIS is read as Latin-1.
_MICRO = re.compile("^(\u00c2\u00b5|\u00ce\u00bc|\x83\u00ca|\u00b5|\u03bc|\u039c)")


def microvolts_in(unit: str) -> float | None:
    """How many microvolts one `unit` is, or None if it names no voltage."""
    spelt = _MICRO.sub("u", unit.strip(" \t\0[]()"))
    name = re.sub(r"[\s_-]", "", spelt).lower()
    return MICROVOLTS.get(name.removesuffix("s"))


class Network(Settings):
    """How far to look for LSL streams."""

    scope: Scope = "machine"
    peers: tuple[Host, ...] = ()
    session: Host | None = None


class StreamSettings(Network):
    """Which streams to read, and how to read their channels, stamps and markers. It applies to files too."""

    name: Name | None = None
    type: Name | None = None
    source_id: Name | None = None
    hostname: Name | None = None
    markers: tuple[Name, ...] | None = None
    marker_field: Name | None = None
    marker_source: Name | None = None
    labels: Names | None = None
    relabel: bool = False
    channels: Names | None = None
    trigger: Name | None = None
    unit: float | None = None
    rate: float | None = Field(None, ge=limits.LOWEST_RATE_HZ, le=limits.RATE_HZ)
    bad_marks: Literal["heed", "ignore"] = "heed"
    timestamps: Literal["auto", "ignore"] = "auto"
    cnt_bits: Annotated[Literal[16, 32], BeforeValidator(lambda n: int(n) if n in ("16", "32") else n)] | None = None

    @field_validator("unit", mode="before")
    @classmethod
    def _microvolts(cls, unit: Any) -> float | None:
        if unit is None:
            return None
        try:
            scale = microvolts_in(str(unit)) or float(unit)
        except (TypeError, ValueError):
            scale = math.nan
        if not 0 < scale < math.inf:
            raise ValueError(f"must be V, mV, uV, nV or a positive number of microvolts per count, not {unit!r}")
        return scale

    def takes_markers(self, stream: Description) -> bool:
        """Whether to read markers from this stream. One that `markers` lists is read whatever its type."""
        if stream.refusal or stream.is_from_bcid or not stream.channels:
            return False
        if self.markers is None or stream.name == CUE_STREAM:
            return stream.is_markers
        return stream.name in self.markers and (stream.is_markers or not stream.matches(self.selector()))

    def selector(self) -> dict[str, str]:
        """What the EEG stream must match. With nothing set, that is any stream of type EEG."""
        chosen = {key: getattr(self, key) for key in SELECTOR_KEYS if getattr(self, key)}
        return chosen if set(chosen) - {"hostname"} else {"type": "EEG", **chosen}
