"""Finds the 10-05 sites of electrodes that have a vendor's names: BioSemi's A1 to H32, and EGI's E1 and up."""

import json
import re
from collections.abc import Sequence
from pathlib import Path

from bcid.electrodes import canonical, position

# Made by scripts/package_data/caps.py.
TABLE = Path(__file__).with_name("caps.json")
_PINS = {
    "BioSemi": re.compile(r"([A-H](?:[1-9]|[12]\d|3[0-2]))"),
    "EGI": re.compile(r"(E[1-9]\d{0,2})"),
}
# To be recognised, a cap needs this share and number of its pins (electrodes). Files often lack the bad ones.
MIN_SHARE = 0.8
MIN_PINS = 12


def _pins(labels: Sequence[str], vendor: str) -> dict[int, str]:
    """The labels that could be this vendor's pins, by column."""
    found = (_PINS[vendor].fullmatch(canonical(label)) for label in labels)
    return {column: match[1] for column, match in enumerate(found) if match}


def _label(pin: str, site: str | None, vendor: str) -> str:
    """A pin with its site. One such as `C5` that is at none gets the vendor's name, or it would pass for a site."""
    return f"{pin} ({site or vendor})" if site or position(pin) else pin


def add_cap_sites(labels: Sequence[str]) -> tuple[list[str], list[str]]:
    """The labels, with a vendor's `D19` turned into `D19 (C3)`, and a remark that says which cap was assumed."""
    vendor = max(("EGI", "BioSemi"), key=lambda vendor: len(_pins(labels, vendor)))
    pins = _pins(labels, vendor)
    result = list(labels)
    vendor_only = {pin for pin in pins.values() if not position(pin)} - {"A1", "A2"}
    standard = sum(position(label) is not None for column, label in enumerate(labels) if column not in pins)
    if len(pins) < MIN_PINS or 2 * len(vendor_only) < len(pins) or standard > len(pins) / 8:
        return result, []
    for cap, sites in json.loads(TABLE.read_text()).items():
        # An EGI net's reference is at the vertex, and may be stored after its last electrode.
        known = sites | {f"E{len(sites) + 1}": "Cz"} if cap.startswith("EGI") else sites
        if cap.startswith(vendor) and known.keys() >= set(pins.values()) and len(pins) >= MIN_SHARE * len(sites):
            for column, pin in pins.items():
                result[column] = _label(pin, known[pin], vendor)
            pair = " and ".join(f"{pin} is at {site}" for pin, site in sites.items() if site in ("C3", "C4"))
            return result, [f"the labels are taken for those of the {cap} cap, where {pair}; stream.labels overrides."]
    for column, pin in pins.items():
        result[column] = _label(pin, None, vendor)
    return result, [
        f"the labels look like {vendor}'s own, not 10-10 names, but fit none of its caps, so their places are unknown. "
        "Give the sites in stream.labels, or choose the electrodes in stream.channels."
    ]
