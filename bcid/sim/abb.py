"""An emulated IRC5 with an IRB 120, on a real socket: the twin of `BcidServer.mod`, or an open_abb server."""

import math
import socket
import threading
import time
from collections import deque
from contextlib import suppress
from typing import Self

from bcid.actuators.abb_links import (
    MAX_SPEED_MM_S,
    RECORD_BYTES,
    STEP_S,
    VERSION,
    Box,
    Point,
    in_reach,
    record,
)
from bcid.errors import RunError, reason

BOX = Box((250.0, -300.0, 100.0), (450.0, 300.0, 400.0))
MIN_SPEED_MM_S, STEP_SLACK_MM = 10.0, 1.0
GRIP_S, LATE_S, SILENCE_S = 0.3, 0.5, 2.0
ACCELERATION_MM_S2 = 5000.0


def travel_s(distance_mm: float, speed_mm_s: float) -> float:
    """From rest to rest, with constant acceleration up to the speed."""
    if distance_mm < speed_mm_s**2 / ACCELERATION_MM_S2:
        return 2 * math.sqrt(distance_mm / ACCELERATION_MM_S2)
    return distance_mm / speed_mm_s + speed_mm_s / ACCELERATION_MM_S2


class Controller:
    """Serves loopback while it is entered. `executed` counts movements: unbroken runs of steps."""

    def __init__(self, port: int = 0) -> None:
        self.port = port
        self.pose: Point = (300.0, 0.0, 300.0)
        self.gripping, self.executed = False, 0
        self.steps: deque[tuple[float, Point]] = deque(maxlen=10_000)
        self.verbs = {"LIMITS": self._limits, "POSE": self._report, "STOP": self._report}
        self.verbs |= {"MOVE": self._move, "GRIP": self._grip}
        self.client: socket.socket | None = None
        self._under_way, self._replied = False, 0.0

    def __str__(self) -> str:
        x, y, z = self.pose
        return f"tool at ({x:.0f}, {y:.0f}, {z:.0f}) mm, gripper {'closed' if self.gripping else 'open'}"

    def __enter__(self) -> Self:
        try:
            self._listener = socket.create_server(("127.0.0.1", self.port))
        except OSError as error:
            raise RunError(f"cannot listen on port {self.port}: {reason(error)}") from error
        self.port = self._listener.getsockname()[1]
        self._thread = threading.Thread(target=self._accept, daemon=True)
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        for own in (self._listener, self.client):
            with suppress(OSError, AttributeError):
                own.shutdown(socket.SHUT_RDWR)  # type: ignore[union-attr]
        self._thread.join()
        self._listener.close()

    def _accept(self) -> None:
        with suppress(OSError):
            while True:
                self.client, _ = self._listener.accept()
                with self.client, suppress(OSError):
                    self.client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    self.session(self.client)

    def send(self, client: socket.socket, data: bytes) -> None:
        client.sendall(data)
        self._replied = time.monotonic()

    def session(self, client: socket.socket) -> None:
        client.settimeout(SILENCE_S)
        self.send(client, record(0, "HELLO", "BCID", VERSION))
        with client.makefile("rb") as requests:
            while len(request := requests.read(RECORD_BYTES)) == RECORD_BYTES and request.endswith(b"\n"):
                sequence, verb, *fields = request[:-1].decode("latin-1").split(" ") + [""] * 5
                if len(sequence) > 4 or not sequence.isascii():
                    return
                self.send(client, record(sequence, self.verbs[verb](fields) if verb in self.verbs else "ERR VERB"))

    def travel(self, target: Point, speed_mm_s: float) -> None:
        self._begin()
        time.sleep(travel_s(math.dist(self.pose, target), speed_mm_s))
        self.pose = target
        self.steps.append((time.monotonic(), target))

    def _begin(self) -> None:
        self.executed += not self._under_way
        self._under_way = True

    def _state(self) -> str:
        return "OK {:.2f} {:.2f} {:.2f} {:d}".format(*self.pose, self.gripping)

    def _report(self, fields: list[str]) -> str:
        self._under_way = False
        return self._state()

    def _limits(self, fields: list[str]) -> str:
        return "OK " + " ".join(f"{value:.0f}" for value in (*BOX.low, *BOX.high, MAX_SPEED_MM_S))

    def _move(self, fields: list[str]) -> str:
        try:
            x, y, z, speed = map(float, fields[:4])
        except ValueError:
            return "ERR SYNTAX"
        refusals = {
            "ERR LATE": time.monotonic() - self._replied > LATE_S,
            "ERR SPEED": not MIN_SPEED_MM_S <= speed <= MAX_SPEED_MM_S,
            "ERR WORKSPACE": not BOX.holds((x, y, z)),
            "ERR STEP": math.dist(self.pose, (x, y, z)) > speed * STEP_S + STEP_SLACK_MM,
            "ERR REACH": not in_reach((x, y, z)),
        }
        if refusal := next((text for text, applies in refusals.items() if applies), None):
            return refusal
        self.travel((x, y, z), speed)
        return self._state()

    def _grip(self, fields: list[str]) -> str:
        if fields[0] not in ("0", "1"):
            return "ERR SYNTAX"
        if time.monotonic() - self._replied > LATE_S:
            return "ERR LATE"
        self._begin()
        self.gripping = fields[0] == "1"
        time.sleep(GRIP_S)
        return self._state()


class OpenAbbController(Controller):
    """As the real server, it takes one message for each receive, and checks no workspace."""

    speed_mm_s = 100.0

    def session(self, client: socket.socket) -> None:
        while message := client.recv(1024):
            try:
                code, *values = map(float, message.split(b"#")[0].split())
            except ValueError:
                return
            ok, extra = (code, len(values)) in ((0, 0), (1, 7), (3, 0), (8, 2), (9, 4)), ""
            if ok and code == 1:
                if not in_reach(target := (values[0], values[1], values[2])):
                    return
                self.travel(target, self.speed_mm_s)
            elif ok and code == 3:
                self._under_way = False
                extra = "{:.2f} {:.2f} {:.2f} 0.000 0.000 1.000 0.000".format(*self.pose)
            elif ok and code == 8:
                self.speed_mm_s = max(values[0], 1.0)
            self.send(client, f"{code:.0f} {ok:d} {extra}".encode())
