"""What a bcid recording holds besides the signal, so that it can be replayed with no other file."""

import base64
import json
from dataclasses import asdict, dataclass
from typing import Any, Literal

from pydantic import TypeAdapter

from bcid import __version__, limits
from bcid.errors import InputError, reason
from bcid.streams.channels.layout import Layout
from bcid.streams.description import BCID_TYPE, Channel, Description

# Version 2 may hold a model of format 2, and decisions that name the electrodes left out.
# Version 3 may hold rounds, and the events from `pause` on. Its menus weigh answers that ignore the questions.
# In version 4, a motion ends if there is no sign of rest.
FORMAT_VERSION = 4
Mode = Literal["run", "record", "calibrate", "assess"]

# XDF stream ids. Marker streams take the ids that follow.
SESSION, SIGNAL, EVENTS, DECISIONS, DELIVERIES = range(1, 6)
NAMES = {SESSION: "bcid-session", EVENTS: "bcid-events", DECISIONS: "bcid-decisions", DELIVERIES: "bcid-deliveries"}
BCID_STREAMS = {stream: Description(name, BCID_TYPE, 0.0, "string", (Channel(),)) for stream, name in NAMES.items()}
# The last record of the events stream, in a file that was closed normally.
END = "end"


@dataclass(frozen=True)
class Session:
    """`config` has every default filled in, so that a later change of defaults cannot alter a replay."""

    mode: Mode
    config: dict[str, Any]
    layout: Layout
    model: bytes | None
    version: int = FORMAT_VERSION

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
        if not 0 < session.layout.rate <= limits.RATE_HZ:
            raise InputError(f"its rate is {session.layout.rate:g} Hz")
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise InputError(f"the session record is unusable: {reason(error)[:200]}") from error
    return session
