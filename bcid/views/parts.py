"""A scene for the subject's page, and the parts that it is made of. Each part says its kind, and its text is final."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

from bcid.schedules.cues import ShownCue


def _kind(name: str) -> str:
    """A field that tells the page how to draw the part."""
    return field(default=name, init=False)


@dataclass(frozen=True)
class Title:
    text: str
    style: Literal["", "round", "paused"] = ""
    kind: str = _kind("title")


@dataclass(frozen=True)
class Note:
    """With no text, it keeps its line free, so that the layout does not jump."""

    text: str = ""
    style: Literal["", "warning", "target"] = ""
    kind: str = _kind("note")


@dataclass(frozen=True)
class Sign:
    """A cue's symbol, with the word for its side. With no cue, it is the cross."""

    cue: ShownCue | None = None
    side_text: str = ""
    kind: str = _kind("sign")


@dataclass(frozen=True)
class Ring:
    """The ball fills the ring as `progress` goes to 1. `style` is a trial's feedback, or "below" under a cue."""

    progress: float = 0.0
    style: str = ""
    kind: str = _kind("ring")


@dataclass(frozen=True)
class Gauge:
    """The share of some time that is left."""

    share: float
    kind: str = _kind("gauge")


@dataclass(frozen=True)
class Score:
    run: str
    result: str


@dataclass(frozen=True)
class Scores:
    scores: Sequence[Score]
    kind: str = _kind("scores")


@dataclass(frozen=True)
class Devices:
    """The drawings of the devices, from their status."""

    is_small: bool = False
    kind: str = _kind("devices")


@dataclass(frozen=True)
class MovingDevice:
    """A drawing that moves by itself."""

    device: str
    kind: str = _kind("moving_device")


@dataclass(frozen=True)
class Way:
    """What to imagine for one action. `evidence` is None if there is none to show."""

    cue: ShownCue
    action: str
    text: str
    evidence: float | None


@dataclass(frozen=True)
class Ways:
    ways: Sequence[Way]
    is_compact: bool
    kind: str = _kind("ways")


@dataclass(frozen=True)
class Tile:
    """A task, or a submenu. In an assessment, `is_target` marks the one that the subject is to choose."""

    text: str
    is_lit: bool = False
    is_target: bool = False


@dataclass(frozen=True)
class Tiles:
    """In a "round", the tiles that are not lit are dim. A "list" is one level of a menu."""

    tiles: Sequence[Tile]
    style: Literal["reading", "round", "list"]
    kind: str = _kind("tiles")


@dataclass(frozen=True)
class Group:
    title: str
    tiles: Sequence[Tile]
    evidence: float


@dataclass(frozen=True)
class Groups:
    groups: Sequence[Group]
    kind: str = _kind("groups")


@dataclass(frozen=True)
class Nearness:
    """How near a selection is, beside a small drawing of the device."""

    text: str
    share: float
    kind: str = _kind("nearness")


Part = Title | Note | Sign | Ring | Gauge | Scores | Devices | MovingDevice | Ways | Tiles | Groups | Nearness


@dataclass(frozen=True)
class Scene:
    """All that the subject's page shows.

    kind          A phase, a reason to wait, a state, or the kind of a menu's view.
    footer        Where the session stands.
    is_sounding   A tone is played when this turns on, and another when it turns off.
    showing       If it is not None, the page reports it once it has drawn the scene.
    """

    kind: str
    parts: Sequence[Part]
    footer: str = ""
    is_sounding: bool = False
    showing: int | None = None


@dataclass(frozen=True)
class Controls:
    """The buttons of the subject's page.

    space_bar     The request that the space bar sends, as does the main button.
    button        That button's text. With None, there is none.
    uses_sound    Whether this session plays tones.
    offers_sound  Whether the button that turns them on may be shown now.
    """

    space_bar: str | None = None
    button: str | None = None
    uses_sound: bool = False
    offers_sound: bool = False
