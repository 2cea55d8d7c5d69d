"""The two wire protocols of an ABB controller: bcid's own RAPID server, and open_abb."""

import math
import socket
import struct
import time
from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import dataclass

from bcid.actuators.base import DeviceError

Point = tuple[float, float, float]

VERSION = 1
RECORD_BYTES = 64
STEP_S = 0.1
MAX_SPEED_MM_S = 250.0
REACH_MM, SHOULDER_MM, FLANGE_MM = 580.0, 290.0, 72.0
REPLY_S = 0.8


def in_reach(point: Point) -> bool:
    """Whether an IRB 120 can hold its flange there, pointing down."""
    return math.dist((point[0], point[1], point[2] + FLANGE_MM), (0, 0, SHOULDER_MM)) <= REACH_MM


@dataclass(frozen=True)
class Box:
    low: Point
    high: Point

    def holds(self, point: Point, slack_mm: float = 0.0) -> bool:
        return all(a - slack_mm <= x <= b + slack_mm for a, x, b in zip(self.low, point, self.high))

    def clamp(self, point: Point) -> Point:
        x, y, z = (min(max(x, a), b) for a, x, b in zip(self.low, point, self.high))
        return x, y, z


def record(*fields: object) -> bytes:
    """One message of bcid's protocol: fields between spaces, padded, and ended by a newline."""
    return " ".join(map(str, fields)).ljust(RECORD_BYTES - 1).encode("ascii") + b"\n"


def _numbers(fields: list[str], count: int) -> list[float]:
    with suppress(ValueError):
        values = [float(field) for field in fields[:count]]
        if len(values) == count and all(map(math.isfinite, values)):
            return values
    raise DeviceError(f"the controller sent {' '.join(fields)!r} where {count} numbers belong")


class Link(ABC):
    """A connection with one request outstanding at most. `pose` is the last that the controller gave."""

    def __init__(self, host: str, port: int) -> None:
        self.pose: Point = (0.0, 0.0, 0.0)
        self.gripping = False
        self._socket = socket.create_connection((host, port), timeout=REPLY_S)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        # Closing discards what is unsent, so that no old step can arrive when the link comes back.
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))

    def _receive(self, most: int, deadline: float) -> bytes:
        self._socket.settimeout(max(deadline - time.monotonic(), 1e-3))
        try:
            data = self._socket.recv(most)
        except TimeoutError:
            raise DeviceError(f"the controller did not answer within {REPLY_S:g} s") from None
        if not data:
            raise DeviceError("the controller closed the connection")
        return data

    @abstractmethod
    def greet(self, box: Box, speed_mm_s: float) -> None: ...

    @abstractmethod
    def locate(self) -> None: ...

    @abstractmethod
    def move(self, target: Point, speed_mm_s: float) -> None: ...

    def grip(self, closed: bool) -> None:
        raise DeviceError("this protocol has no gripper")

    def stop(self) -> None:  # noqa: B027
        """A step has ended by the time that its reply comes, so there may be nothing to send."""

    def close(self) -> None:
        self._socket.close()


class RapidLink(Link):
    _sequence = 0

    def _reply(self) -> list[str]:
        data, deadline = b"", time.monotonic() + REPLY_S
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
            raise DeviceError(f"the controller refused {' '.join((verb, *values))}: {' '.join(fields) or status}")
        return fields

    def _command(self, verb: str, *values: str) -> None:
        x, y, z, gripper = _numbers(self._ask(verb, *values), 4)
        self.pose, self.gripping = (x, y, z), bool(gripper)

    def greet(self, box: Box, speed_mm_s: float) -> None:
        if (greeting := self._reply()) != ["HELLO", "BCID", str(VERSION)]:
            raise DeviceError(
                f"the controller greets with {' '.join(greeting)!r}; load version {VERSION} of the module"
            )
        x0, y0, z0, x1, y1, z1, top_speed = _numbers(self._ask("LIMITS"), 7)
        own = Box((x0, y0, z0), (x1, y1, z1))
        if not (own.holds(box.low) and own.holds(box.high) and speed_mm_s <= top_speed):
            raise DeviceError(
                f"the config's workspace or speed exceeds the controller's: "
                f"{own.low} to {own.high} mm, {top_speed:g} mm/s"
            )

    def locate(self) -> None:
        self._command("POSE")

    def move(self, target: Point, speed_mm_s: float) -> None:
        self._command("MOVE", *(f"{value:.2f}" for value in (*target, speed_mm_s)))

    def grip(self, closed: bool) -> None:
        self._command("GRIP", str(int(closed)))

    def stop(self) -> None:
        self._command("STOP")


class OpenAbbLink(Link):
    """The server checks nothing and cannot be stopped, so every limit rests on the driver."""

    _orientation: tuple[float, ...] = ()

    def _ask(self, code: int, *values: str, expected: int = 0) -> list[float]:
        self._socket.sendall(f"{' '.join((f'{code:02}', *values))} #".encode())
        data, deadline = b"", time.monotonic() + REPLY_S
        while len(data.split()) < 2 + expected and data.split()[1:2] != [b"0"] and len(data) < 1024:
            data += self._receive(1024, deadline)
        if expected and not data.endswith(b" "):  # A reply has no end mark: its last number may be split.
            with suppress(DeviceError):
                data += self._receive(1024, time.monotonic() + 0.02)
        fields = data.decode("ascii", "replace").split()
        if _numbers(fields, 2) != [code, 1]:
            raise DeviceError(f"the open_abb server answered {data[:80]!r} to request {code}")
        return _numbers(fields[2:], expected)

    def greet(self, box: Box, speed_mm_s: float) -> None:
        self._ask(8, f"{speed_mm_s:+08.1f}", "+0050.00")
        self._ask(9, "1", "+00.0000", "+00.0000", "+00.0000")  # Fine points: a reply then means arrival.

    def locate(self) -> None:
        x, y, z, *orientation = self._ask(3, expected=7)
        norm = math.hypot(*orientation)
        if abs(norm - 1) > 0.01:
            raise DeviceError(f"the open_abb server reports {orientation}, which is no orientation")
        self.pose = (x, y, z)
        self._orientation = self._orientation or tuple(q / norm for q in orientation)

    def move(self, target: Point, speed_mm_s: float) -> None:
        self._ask(1, *(f"{x:+08.2f}" for x in target), *(f"{q:+08.5f}" for q in self._orientation))
        self.pose = target
