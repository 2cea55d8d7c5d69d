"""The commented configs that `bcid init` writes. A variant is a device's switch, with the sections of some parts."""

import re
from dataclasses import dataclass
from pathlib import Path

from bcid.decoders.base import IMAGERY
from bcid.errors import InputError, nearest, reason

PRESETS = ("vehicle", "kuka", "hand", "abb-planar", "abb-grasp")
CUED_PRESETS = ("hand", "vehicle")
# The class of each signal that has a part. It takes the place of the switch's own.
SIGNAL_CLASSES = {"muscle": "tense", "eyes": "closed"}
SWITCH_CLASS = "fist"
# What a user must know of the papers' own choices.
WARNINGS = {
    "hand": "Its decoder, `calle`, scores near chance on real EEG.",
    "kuka": "Its menu, `toggle_confirm`, runs a wrong task in most selections for all but the best users.",
}
# A section is a key at the margin, with the indented lines below it.
_SECTION = re.compile(r"^(\w+):.*\n(?:[ \t].*\n)*", re.MULTILINE)
_OWN_PACE = re.compile(r"^  (cross_s|cue_s|imagery_s|rest_s):.*\n", re.MULTILINE)


@dataclass(frozen=True)
class Variant:
    """Which form of a preset is wanted. With no field set, it is the system of its paper."""

    switch: bool = False
    cued: bool = False
    signal: str = IMAGERY

    @property
    def is_published(self) -> bool:
        return self == Variant()


def _shipped(file: str) -> Path:
    package = Path(__file__).resolve().parent.parent
    installed = package / "presets" / file  # A wheel carries the checkout's `configs` here.
    return installed if installed.exists() else package.parent / "configs" / file


def preset_path(name: str, switch: bool = False) -> Path:
    """A preset's file. With `switch`, that of the same device under one class against rest."""
    if name not in PRESETS:
        raise InputError(f"no preset is called {name!r}; {nearest(name, PRESETS)}")
    return _shipped(f"{name}-switch.yaml" if switch else f"{name}.yaml")


def _with_part(text: str, part_name: str, preset: str) -> str:
    """The text, with the sections of a file in `parts` in place of its own, or after them.

    An empty section removes the text's. The part's first line, which says what the config is for, replaces the heading.
    """
    part = _shipped(f"parts/{part_name}.yaml").read_text("utf-8")
    heading = part.splitlines()[0].format(preset=preset)
    sections = {}
    for found in _SECTION.finditer(part):
        section, key = found.group(0, 1)
        sections[key] = "" if section == f"{key}:\n" else section

    def replacement(own: re.Match[str]) -> str:
        section, key = own.group(0, 1)
        return sections.pop(key, section)

    body = text[text.index("# Paths are relative") :]
    body = _SECTION.sub(replacement, body)
    added = "".join(f"\n{section}" for section in sections.values())
    return f"{heading}\n{body}{added}"


def _with_signal(text: str, signal: str, preset: str) -> str:
    if signal not in SIGNAL_CLASSES:
        raise InputError(f"no signal is called {signal!r}; {nearest(signal, [IMAGERY, *SIGNAL_CLASSES])}")
    has_rounds = "kind: ask" in text
    if signal == "eyes" and not has_rounds:
        raise InputError(
            f"the {preset} would move while the subject's eyes are shut. Closed eyes are for the menus of kuka, "
            "abb-planar and abb-grasp. Here, use --signal muscle"
        )
    text = _with_part(text, signal, preset)
    text = re.sub(rf"\b{SWITCH_CLASS}\b", SIGNAL_CLASSES[signal], text)
    return _OWN_PACE.sub("", text) if has_rounds else text  # Calibration keeps to the pace of a menu's rounds.


def preset_text(name: str, variant: Variant) -> str:
    text = preset_path(name, switch=not variant.is_published).read_text("utf-8")
    if variant.cued:
        if name not in CUED_PRESETS:
            raise InputError(f"--cued is for {' and '.join(CUED_PRESETS)}, and not for {name}")
        text = _with_part(text, f"cued-{name}", name)
    return text if variant.signal == IMAGERY else _with_signal(text, variant.signal, name)


def write_preset(name: str, path: Path | None, variant: Variant) -> Path:
    """Write a preset to a new file, and return that. `path` may be a folder; by default it is the present one."""
    text = preset_text(name, variant)
    if path is None:
        path = Path(f"{name}.yaml")
    elif path.is_dir():
        path = path / f"{name}.yaml"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        raise InputError(f"{path}: cannot write the config: {reason(error)}; choose another path") from error
    return path
