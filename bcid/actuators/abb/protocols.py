"""The two wire protocols of an ABB controller: bcid's own RAPID server, and open_abb."""

import math
import socket
import struct
import time
from abc import ABC, abstractmethod
from contextlib import suppress

from bcid.actuators.abb.reach import Box, Point, between
from bcid.actuators.abb.step_length import StepLength
from bcid.actuators.base import DeviceError

# Every version of BcidServer.mod greets with 1, because a client of version 1 accepts nothing else.
GREETING = ("HELLO", "BCID", "1")
RECORD_BYTES = 64
MAX_SPEED_MM_S = 250.0
ARRIVED_MM = 0.5
REPLY_S = 0.8
OPEN_ABB_SLEEP_S = 0.5
OPEN_ABB_REPLY_BYTES = 1024
REFUSALS = {
    "MOTION": "see its event log; if its program was stopped and started again, start it from main",
    "MOTION PAUSED": "its program was paused, so it dropped the move",
    "MOTION STALLED": "the tool did not move; is the pendant's speed 0%?",
    "REACH": "the path is out of reach, or passes near the wrist singularity",
    "LATE": "the request came too late, because its program was paused or this computer was slow",
}


class ReplyTimeout(DeviceError):
    """No reply came in time."""


class Refusal(DeviceError):
    """BcidServer.mod answered with ERR and this code."""

    def __init__(self, request: str, code: str) -> None:
        meaning = f" ({REFUSALS[code]})" if code in REFUSALS else ""
        super().__init__(f"the controller refused {request}: {code}{meaning}")
        self.code = code


def record(*fields: object) -> bytes:
    """One message of bcid's protocol: fields between spaces, padded, and ended by a newline."""
    return " ".join(map(str, fields)).ljust(RECORD_BYTES - 1).encode("ascii") + b"\n"


def _numbers(fields: list[str], count: int) -> list[float]:
    """The first `count` fields of a reply, which must be finite numbers."""
    with suppress(ValueError):
        values = [float(field) for field in fields[:count]]
        if len(values) == count and all(map(math.isfinite, values)):
            return values
    raise DeviceError(f"the controller sent {' '.join(fields)!r} where {count} numbers belong")


class Connection(ABC):
    """A connection to a controller, with at most one request outstanding. `pose` is the tool's last reported position.

    By default it moves in short steps, so that the arm stops soon if bcid stops sending.
    """

    moving = False
    """Whether the tool is moving between requests, under a lease that `travel` renews."""

    def __init__(self, host: str, port: int, box: Box, speed_mm_s: float) -> None:
        self.pose: Point = (0.0, 0.0, 0.0)
        self.gripping = False
        self.box = box
        self._speed_mm_s = speed_mm_s
        self._step_length = StepLength(speed_mm_s, REPLY_S)
        self._stepped_to: Point | None = None
        self._socket = socket.create_connection((host, port), timeout=REPLY_S)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        # Closing discards what is unsent, so that no old step can arrive when the connection comes back.
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))

    def _receive(self, maximum: int, deadline: float) -> bytes:
        self._socket.settimeout(max(deadline - time.monotonic(), 1e-3))
        try:
            data = self._socket.recv(maximum)
        except TimeoutError:
            raise ReplyTimeout(f"the controller did not answer within {REPLY_S:g} s; is its program running?") from None
        if not data:
            raise DeviceError("the controller closed the connection")
        return data

    @abstractmethod
    def handshake(self) -> None: ...

    @abstractmethod
    def read_pose(self) -> None: ...

    @abstractmethod
    def _step(self, target: Point) -> None:
        """Move there, and return once the tool has arrived."""

    def begin_task(self) -> None:
        self._step_length.restart()
        self._stepped_to = None

    def travel(self, goal: Point) -> bool:
        """Keep the tool going to `goal` for a moment. Returns whether it has arrived."""
        # The reported position is rounded too coarsely for the shortest steps, so start from the last target.
        start = self._stepped_to or self.pose
        remaining_mm = math.dist(start, goal)
        steps = max(1, math.ceil(remaining_mm / self._step_length.length_mm - 1e-6))
        target = self.box.clamp(between(start, goal, 1 / steps))
        began = time.monotonic()
        self._step(target)
        self._step_length.update(remaining_mm / steps, time.monotonic() - began)
        self._expect(target)
        self._stepped_to = target
        return steps == 1

    def _expect(self, target: Point) -> None:
        if math.dist(self.pose, target) > ARRIVED_MM:
            raise DeviceError(f"the tool is at {list(self.pose)}, not at {[round(v, 1) for v in target]}")

    def grip(self, closed: bool) -> None:
        raise DeviceError("this protocol has no gripper")

    def stop(self) -> None:  # noqa: B027
        """By default there is nothing to send, because a step is over by the time that its reply comes."""

    def close(self) -> None:
        self._socket.close()


class BcidConnection(Connection):
    """Talks to BcidServer.mod. Version 2 takes a whole move under a lease, and version 1 only short steps."""

    _sequence = 0
    _has_leases = False

    def _reply(self) -> list[str]:
        """The fields of the next record, after its sequence number, which must be that of the last request."""
        data = b""
        deadline = time.monotonic() + REPLY_S
        while len(data) < RECORD_BYTES:
            data += self._receive(RECORD_BYTES - len(data), deadline)
        fields = data.decode("ascii", "replace").split()
        if not data.endswith(b"\n") or len(fields) < 2 or fields[0] != str(self._sequence):
            raise DeviceError(f"the controller sent {data.strip()!r} in reply to request {self._sequence}")
        return fields[1:]

    def _ask(self, verb: str, *values: str) -> list[str]:
        self._sequence = self._sequence % 9999 + 1
        self._socket.sendall(record(self._sequence, verb, *values))
        status, *fields = self._reply()
        if status != "OK":
            raise Refusal(" ".join((verb, *values)), " ".join(fields) or status)
        return fields

    def _command(self, verb: str, *values: str) -> None:
        """Make a request whose reply gives the tool's state. Only a leased move's also says whether it is moving."""
        self.moving = False
        fields = self._ask(verb, *values)
        x, y, z, gripper, *moving = _numbers(fields, 5 if verb in ("GO", "KEEP") else 4)
        self.pose = (x, y, z)
        self.gripping = bool(gripper)
        self.moving = any(moving)

    def _move(self, verb: str, target: Point) -> None:
        self._command(verb, *(f"{value:.2f}" for value in (*target, self._speed_mm_s)))

    def handshake(self) -> None:
        greeting = tuple(self._reply())
        if greeting != GREETING:
            said = " ".join(greeting)
            raise DeviceError(f"the controller greets with {said!r}; load the module that `bcid firmware` writes")
        x0, y0, z0, x1, y1, z1, top_speed = _numbers(self._ask("LIMITS"), 7)
        own = Box((x0, y0, z0), (x1, y1, z1))
        if not (own.contains(self.box.low) and own.contains(self.box.high) and self._speed_mm_s <= top_speed):
            raise DeviceError(
                f"the config's workspace or speed exceeds the controller's: "
                f"{own.low} to {own.high} mm, {top_speed:g} mm/s"
            )
        try:
            self._has_leases = _numbers(self._ask("VERSION"), 1)[0] >= 2
        except Refusal as refusal:
            if refusal.code != "VERB":  # Version 1 does not know that request.
                raise

    def read_pose(self) -> None:
        self._command("POSE")

    def _step(self, target: Point) -> None:
        self._move("MOVE", target)

    def travel(self, goal: Point) -> bool:
        if not self._has_leases:
            return super().travel(goal)
        if self.moving:
            self._command("KEEP")
        else:
            self._move("GO", self.box.clamp(goal))
        if not self.moving:
            self._expect(self.box.clamp(goal))
        return not self.moving

    def grip(self, closed: bool) -> None:
        self._command("GRIP", "1" if closed else "0")

    def stop(self) -> None:
        self._command("STOP")


def _is_whole_reply(data: bytes, expected: int) -> bool:
    """Whether to stop reading from open_abb, whose reply is the request's code, a status, and `expected` numbers."""
    fields = data.split()
    has_failed = fields[1:2] == [b"0"]
    return len(fields) >= 2 + expected or has_failed or len(data) >= OPEN_ABB_REPLY_BYTES


class OpenAbbConnection(Connection):
    """Talks to the open_abb server. That checks nothing and cannot be stopped, so the driver enforces every limit."""

    # The server's codes for its requests.
    MOVE = 1
    GET_POSE = 3
    SET_SPEED = 8
    SET_ZONE = 9

    _orientation: tuple[float, ...] = ()

    def _ask(self, code: int, *values: str, expected: int = 0, within_s: float = REPLY_S) -> list[float]:
        """Make a request, and return the `expected` numbers of its reply."""
        request = " ".join([f"{code:02}", *values, "#"])
        self._socket.sendall(request.encode())
        data = b""
        deadline = time.monotonic() + within_s
        while not _is_whole_reply(data, expected):
            data += self._receive(OPEN_ABB_REPLY_BYTES, deadline)
        if expected and not data.endswith(b" "):  # A reply has no end mark: its last number may be split.
            with suppress(DeviceError):
                data += self._receive(OPEN_ABB_REPLY_BYTES, time.monotonic() + 0.02)
        fields = data.decode("ascii", "replace").split()
        if _numbers(fields, 2) != [code, 1]:
            raise DeviceError(f"the open_abb server answered {data[:80]!r} to request {code}")
        return _numbers(fields[2:], expected)

    def handshake(self) -> None:
        try:  # The server sleeps after it accepts a connection.
            self._ask(self.SET_SPEED, f"{self._speed_mm_s:+08.1f}", "+0050.00", within_s=OPEN_ABB_SLEEP_S + REPLY_S)
        except ReplyTimeout:
            raise DeviceError(
                "the open_abb server took the connection but did not answer. It is stopped, or still waits on a "
                "connection that was cut: on the pendant, move the program pointer to main and start it"
            ) from None
        self._ask(self.SET_ZONE, "1", "+00.0000", "+00.0000", "+00.0000")  # Fine zone: a reply then means arrival.

    def read_pose(self) -> None:
        x, y, z, *orientation = self._ask(self.GET_POSE, expected=7)
        norm = math.hypot(*orientation)
        if abs(norm - 1) > 0.01:
            raise DeviceError(f"the open_abb server reports {orientation}, which is no orientation")
        self.pose = (x, y, z)
        self._orientation = self._orientation or tuple(q / norm for q in orientation)

    def _step(self, target: Point) -> None:
        position = [f"{value:+08.2f}" for value in target]
        orientation = [f"{value:+08.5f}" for value in self._orientation]
        self._ask(self.MOVE, *position, *orientation)
        self.pose = target
