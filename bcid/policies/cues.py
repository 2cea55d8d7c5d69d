"""Control on cue: the cue that opens a trial, the record of how the trial went, and the judge between the two."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import NamedTuple, Protocol

from pydantic import TypeAdapter

# A cue that is refused for its time shows a fault in the program that sent it.
TOO_LATE = "its cue came too late"
TOO_EARLY = "its cue is stamped in the future"
MISTIMED = (TOO_LATE, TOO_EARLY)


@dataclass(frozen=True)
class Cue:
    """The detail of a `cue` event.

    name     Its class.
    onset_s  When it was shown, in seconds of signal. The event itself may come a little earlier or later.
    is_sham  The device is not to follow the EEG, but to move `sham_s` after the onset. With None, it does not move.
    """

    name: str
    onset_s: float
    is_sham: bool = False
    sham_s: float | None = None

    def as_detail(self) -> str:
        return json.dumps(asdict(self))


@dataclass(frozen=True)
class CuedTrial:
    """How a trial went. Its times count from the cue.

    is_rest    Its class has no command, so it was only scored.
    trigger_s  When the EEG passed the threshold, if it did.
    moved_s    When the command was given, if it was. That is `trigger_s`, unless the trial was a sham.
    evidence   The mean log odds of imagery in its accepted windows.
    void       Why it does not count, if it does not.
    """

    cue: str
    onset_s: float
    is_rest: bool = False
    is_sham: bool = False
    trigger_s: float | None = None
    moved_s: float | None = None
    evidence: float | None = None
    void: str | None = None


# These raise a ValueError for a damaged record.
parse_cue = TypeAdapter(Cue).validate_json
parse_cued_trial = TypeAdapter(CuedTrial).validate_python


class Ruling(NamedTuple):
    """What a judge makes of one window: the class whose command is due now, and a trial that is over."""

    trigger: str | None = None
    ended: CuedTrial | None = None


NO_RULING = Ruling()


class Judge(Protocol):
    """Follows a policy's trials. Unlike a controller, it lasts as long as the engine, and sees every window."""

    def cue(self, cue: Cue, now_s: float, may_move: bool) -> None: ...

    def interrupt(self) -> None:
        """The engine no longer takes input, so the open trial ends."""

    def step(self, now_s: float, support: Mapping[str, float] | None) -> Ruling:
        """`support` is None for a window that is not usable."""
