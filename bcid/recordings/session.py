"""What a bcid recording holds besides the signal, so that it can be replayed with no other file."""

import base64
import json
from dataclasses import asdict, dataclass
from typing import Any, Literal

from pydantic import TypeAdapter

from bcid import __version__, limits
from bcid.decoders.base import IMAGERY
from bcid.errors import InputError, reason
from bcid.streams.channels.layout import Layout
from bcid.streams.description import BCID_TYPE, Channel, Description

# Version 2 may hold a model of format 2, and decisions that name the electrodes left out.
# Version 3 may hold rounds, and the events from `pause` on. Its menus weigh answers that ignore the questions.
# Version 4 holds its plan, and calibration's trials as events. A motion ends if there is no sign of rest, and `ask`
# shows its menu before each selection. It may hold the cues and the trials of `cued`.
FORMAT_VERSION = 4
Mode = Literal["run", "record", "calibrate", "assess", "practice"]
# The commands in which the subject controls a device.
CONTROL_MODES = ("run", "assess", "practice")

# XDF stream ids. Marker streams take the ids that follow.
SESSION, SIGNAL, EVENTS, DECISIONS, DELIVERIES = range(1, 6)
NAMES = {SESSION: "bcid-session", EVENTS: "bcid-events", DECISIONS: "bcid-decisions", DELIVERIES: "bcid-deliveries"}
BCID_STREAMS = {stream: Description(name, BCID_TYPE, 0.0, "string", (Channel(),)) for stream, name in NAMES.items()}
# The last record of the events stream, in a file that was closed normally.
END = "end"


@dataclass(frozen=True)
class CalibrationPlan:
    """What a calibration is to record. Every file of it holds the same plan, also after it was carried on.

    id          Tells this calibration from any other.
    config      The name of its config.
    markers     The marker of each class.
    meanings    What each class stands for, as `Config.meaning` gives it.
    other_rest  The kinds of rest.
    """

    id: str
    config: str
    markers: dict[str, str]
    meanings: dict[str, str | None]
    runs: int
    trials_per_class: int
    other_rest: tuple[str, ...]
    kind: Literal["calibration"] = "calibration"

    @property
    def trials_per_run(self) -> int:
        return self.trials_per_class * len(self.markers)

    @property
    def size(self) -> int:
        """The number of trials."""
        return self.runs * self.trials_per_run


@dataclass(frozen=True)
class AssessmentPlan:
    """The attempts of an assessment, each by its target, and the seconds for a target and for a spell of rest."""

    id: str
    attempts: tuple[str, ...]
    target_s: float
    rest_s: float
    kind: Literal["assessment"] = "assessment"

    @property
    def size(self) -> int:
        """The number of attempts."""
        return len(self.attempts)


@dataclass(frozen=True)
class PracticePlan:
    """The trials of a practice on cue, each by its class."""

    id: str
    cues: tuple[str, ...]
    kind: Literal["practice"] = "practice"

    @property
    def size(self) -> int:
        """The number of trials."""
        return len(self.cues)


Plan = CalibrationPlan | AssessmentPlan | PracticePlan


@dataclass(frozen=True)
class Session:
    """How a file was recorded.

    config   It has every default filled in, so that a later change of defaults cannot alter a replay.
    plan     That of the calibration, assessment or practice that the file is part of.
    run      The run of a calibration that the file holds, or part of. It is None for what comes before the runs.
    started  When the file began, in Unix time.
    signal   What the subject did to work the decoder.
    """

    mode: Mode
    config: dict[str, Any]
    layout: Layout
    model: bytes | None
    version: int = FORMAT_VERSION
    plan: Plan | None = None
    run: int | None = None
    started: float | None = None
    signal: str = IMAGERY

    def to_bytes(self) -> bytes:
        header = {"format": "bcid-recording", "version": self.version, "bcid": __version__}
        model = base64.b64encode(self.model).decode() if self.model else None
        return json.dumps(header | asdict(self) | {"model": model}).encode()


def parse_session(text: bytes | str) -> Session:
    try:
        document = json.loads(text)
        if document["version"] not in range(1, FORMAT_VERSION + 1):
            raise InputError(f"it has format version {document['version']}; upgrade bcid to read it")
        model = base64.b64decode(document["model"]) if document["model"] else None
        session = TypeAdapter(Session).validate_python({**document, "model": model})
        if not len(session.layout.labels) == len(session.layout.roles) == len(session.layout.scale_uv):
            raise InputError("its channel lists differ in length")
        if not limits.LOWEST_RATE_HZ <= session.layout.rate <= limits.RATE_HZ:
            raise InputError(f"its rate is {session.layout.rate:g} Hz")
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise InputError(f"the session record is unusable: {reason(error)[:200]}") from error
    return session
