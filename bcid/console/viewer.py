"""One open page, as the console knows it: what it has been sent, and what it has confirmed."""

import asyncio
import json
import math
import time
from collections import deque
from collections.abc import Callable
from typing import Any

from bcid.console.signal_view import ViewOptions

# A page confirms each frame. With this many unconfirmed it is sent no more, so frames cannot pile up.
FRAMES_AHEAD = 4
# The subject's page counts as open while the last frame that it confirmed is no older than this, unless it is hidden.
PAGE_OPEN_S = 1.5


def compact_json(data: Any) -> str:
    return json.dumps(data, separators=(",", ":"), default=str)


class Viewer:
    """The subject's page, or else the operator's. `on_drawn` is told when the subject's has drawn a step."""

    def __init__(self, is_subject: bool, on_drawn: Callable[[int, float], None]) -> None:
        self.is_subject = is_subject
        self.open_until = 0.0
        self.options = ViewOptions()
        self.frames = asyncio.Queue[str](FRAMES_AHEAD)
        self._on_drawn = on_drawn
        self._unconfirmed_times = deque[float]()

    @property
    def is_ready(self) -> bool:
        return len(self._unconfirmed_times) < FRAMES_AHEAD and not self.frames.full()

    def send_frame(self, frame: dict[str, Any], now: float) -> None:
        self._unconfirmed_times.append(now)
        self.frames.put_nowait(compact_json(frame))

    def receive(self, message: dict[str, Any]) -> None:
        if "seen" in message:
            self._confirm(is_hidden="hidden" in message)
        elif "show" in message:
            show = message["show"]
            self.options = ViewOptions(int(show["page"]), bool(show["notch"]), bool(show["spectra"]))
        elif "ping" in message:
            self.frames.put_nowait(compact_json({"pong": float(message["ping"]), "now": time.monotonic()}))
        elif self.is_subject:
            when = float(message["at"])
            if math.isfinite(when):
                self._on_drawn(int(message["drawn"]), when)

    def _confirm(self, is_hidden: bool) -> None:
        if self._unconfirmed_times:
            sent_at = self._unconfirmed_times.popleft()
            self.open_until = 0.0 if is_hidden else sent_at + PAGE_OPEN_S
