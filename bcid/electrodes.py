"""Electrode names of the 10-10 and 10-05 systems: their spellings, and their positions on the scalp."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

OLD_NAMES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}
# Each row's distance in front of the vertex, in steps of 10% of the way from nasion to inion.
ROWS = {"FP": 4, "AF": 3, "F": 2, "FC": 1, "FT": 1, "C": 0, "T": 0}
ROWS |= {"CP": -1, "TP": -1, "P": -2, "PO": -3, "O": -4, "I": -5}
_SITE_10_10 = re.compile(rf"({'|'.join(ROWS)})(Z|10|[1-9])")
# The 10-05 system adds rows between the 10-10 rows. Its sites that end in `h` are half a column nearer the midline.
HALF_ROWS = {"AFP": 3.5, "AFF": 2.5, "FFC": 1.5, "FFT": 1.5, "FCC": 0.5, "FTT": 0.5}
HALF_ROWS |= {"CCP": -0.5, "TTP": -0.5, "CPP": -1.5, "TPP": -1.5, "PPO": -2.5, "POO": -3.5, "OI": -4.5}
_SITE_10_05 = re.compile(rf"({'|'.join([*ROWS, *HALF_ROWS])})(Z|10|[1-9])(H?)")
# What programs add to a name: `EEG `, the reference, or the `1-` with which BioSemi numbers its first amplifier.
_AFFIXES = re.compile(r"^EEG[\s_:.-]+|^1-(?=[A-H]\d)|[\s_:-]+(REF|LE|AVG|AV|AR|CAR|A1|A2|A1A2|M1|M2)$")
# A vendor label is the vendor's name for an electrode and its site: `D19 (C3)`, or `C5 (BioSemi)` if it is at no site.
_VENDOR_LABEL = re.compile(r"([A-H]\d{1,3}) \((\w+)\)")
_WITH_REFERENCE = re.compile(r"(.*?\S) *[-_:/] *(\(?[A-Za-z][A-Za-z\d+() ]*(?:/\d)?)\.*")


class _Site(NamedTuple):
    """The parts of a 10-05 name. `number` is odd on the left, even on the right, and 0 on the midline."""

    row: str
    number: int
    is_half: bool


def canonical(label: str) -> str:
    """One spelling for `C3..`, `c3`, `EEG C3-REF` and `D19 (C3)`, and the new name for an old one."""
    bare = _AFFIXES.sub("", label.upper().strip(" .\t\0")).strip(" .")
    found = _VENDOR_LABEL.fullmatch(bare)
    if found and _SITE_10_05.fullmatch(found[2]):
        return found[2]
    return OLD_NAMES.get(bare, bare)


def _site(label: str) -> _Site | None:
    found = _SITE_10_05.fullmatch(canonical(label))
    if found is None:
        return None
    row, column, half = found.groups()
    return _Site(row, 0 if column == "Z" else int(column), bool(half))


def _name_and_reference(label: str) -> tuple[str, str]:
    """Split a label. The reference is empty if it has none, or one that `canonical` leaves out anyway."""
    found = _WITH_REFERENCE.fullmatch(label)
    if found is None:
        return label, ""
    name, reference = found.groups()
    if canonical(name) == canonical(label):
        return label, ""
    return name, reference.upper()


def without_reference(labels: Sequence[str]) -> list[str]:
    """`EEG C3` for `EEG C3-Pz`, if a third of the sites share that reference. A bipolar chain keeps its labels."""
    pairs = [_name_and_reference(label) for label in labels]
    names = Counter(canonical(name) for name, _ in pairs)
    sites = Counter(reference for name, reference in pairs if reference and position(name))
    shared = {reference for reference, count in sites.items() if count >= max(2, sites.total() / 3)}
    shortened = []
    for label, (name, reference) in zip(labels, pairs):
        is_unique = names[canonical(name)] == 1
        shortened.append(name if reference in shared and is_unique else label)
    return shortened


def is_vendor_label(label: str) -> bool:
    """Whether it is a vendor's name with a site, such as `D19 (C3)`."""
    return _VENDOR_LABEL.fullmatch(label.upper()) is not None


def pin_name(label: str) -> str:
    """The name of the amplifier's pin: `D19` for `D19 (C3)`, and otherwise its canonical name."""
    found = _VENDOR_LABEL.fullmatch(label.upper())
    return found[1] if found else canonical(label)


def tidy(label: str) -> str:
    """The usual spelling of a known site, such as `FCz`. Any other label stays as it is."""
    name = canonical(label)
    if is_vendor_label(label):
        return label
    return name.replace("Z", "z").replace("FP", "Fp") if _SITE_10_10.fullmatch(name) else label.strip()


def is_motor(label: str) -> bool:
    """Whether it is in row FC, C or CP. Vendors' caps lack many of those sites, so there FCC and CCP count too."""
    site = _site(label)
    if site is None:
        return False
    if is_vendor_label(label):
        return site.row in ("FC", "FCC", "C", "CCP", "CP")
    return site.row in ("FC", "C", "CP") and not site.is_half


def is_near_motor_area(label: str) -> bool:
    """Whether it lies from row CP forward to F3, Fz and F4. An electrode whose place is unknown may."""
    place = position(label)
    return place is None or -0.25 <= place[1] <= 0.44


def is_rear(label: str) -> bool:
    """Whether it lies in row P or behind it, where the response to what a person sees is largest."""
    place = position(label)
    return place is not None and place[1] <= -0.4


def mirrored(label: str) -> str | None:
    """The canonical name of the site on the other side of the head. None for an unknown label."""
    site = _site(label)
    if site is None:
        return None
    if site.number == 0:
        return canonical(label)
    opposite = site.number + 1 if site.number % 2 else site.number - 1
    half = "H" if site.is_half else ""
    return f"{site.row}{opposite}{half}"


def position(label: str) -> tuple[float, float] | None:
    """(right, front) as seen from above, with the head's rim at radius 1. None for an unknown label."""
    site = _site(label)
    if site is None:
        return None
    row = (ROWS | HALF_ROWS)[site.row]
    midline_front = row / 5
    if site.number == 0:
        return 0.0, midline_front

    # A row runs from the midline to the ring through Fp1, T7 and O1. `along` is the share of that way.
    if abs(row) < 4:  # It meets the ring at its fourth column, which has the numbers 7 and 8.
        column = (site.number + 1) // 2
        along = (column - 0.5 if site.is_half else column) / 4
    else:  # It has only the one column, on the ring.
        along = 0.5 if site.is_half else 1.0
    angle = math.radians(18 * min(max(row, -4), 4))
    ring_right = 0.8 * math.cos(angle)
    ring_front = 0.8 * math.sin(angle)
    side = -1 if site.number % 2 else 1
    return side * along * ring_right, midline_front + along * (ring_front - midline_front)
