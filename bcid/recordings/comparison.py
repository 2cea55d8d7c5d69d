"""Holds the outputs of a replay against those that were recorded."""

import json
from collections import deque
from dataclasses import dataclass, field
from typing import Any

from bcid.errors import RunError
from bcid.recordings.session import DECISIONS, EVENTS

Record = dict[str, Any]


@dataclass
class _Waiting:
    """The records of one stream whose counterparts have not come yet."""

    recorded: deque[Record] = field(default_factory=deque)
    replayed: deque[Record] = field(default_factory=deque)


def _difference(recorded: Record | None, replayed: Record | None) -> RunError:
    sample = (replayed or recorded or {}).get("sample")
    return RunError(
        f"the replay differs at sample {sample}:\n  recorded {json.dumps(recorded)}\n  replayed {json.dumps(replayed)}"
    )


class Comparison:
    """Matches replayed decisions and reactions with recorded ones, in whichever order they are read.

    It raises `RunError` at the first difference. `matched` counts the decisions that agreed.
    """

    def __init__(self) -> None:
        self.matched = 0
        self._waiting = {DECISIONS: _Waiting(), EVENTS: _Waiting()}

    def add_recorded(self, stream: int, record: Record) -> None:
        self._waiting[stream].recorded.append(record)
        self._match(stream)

    def add_replayed(self, stream: int, record: Record) -> None:
        self._waiting[stream].replayed.append(record)
        self._match(stream)

    def finish(self, complete: bool) -> None:
        """Check that nothing is left over.

        A file that was cut short may lack its last decisions, or the samples of its last events.
        """
        for stream, waiting in self._waiting.items():
            if waiting.recorded and (complete or stream == DECISIONS):
                raise _difference(waiting.recorded[0], None)
            if waiting.replayed and complete:
                raise _difference(None, waiting.replayed[0])

    def _match(self, stream: int) -> None:
        """Only the recorded keys are compared, since a later bcid may give more."""
        waiting = self._waiting[stream]
        if not (waiting.recorded and waiting.replayed):
            return
        recorded = waiting.recorded.popleft()
        replayed = waiting.replayed.popleft()
        if any(replayed.get(key) != value for key, value in recorded.items()) or "commands" not in recorded:
            raise _difference(recorded, replayed)
        if stream == DECISIONS:
            self.matched += 1
