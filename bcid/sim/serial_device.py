"""Emulated serial devices on a pty: the lease logic of the firmware, a vehicle and a hand."""

import os
import select
import threading
import time
import tty
from abc import ABC, abstractmethod
from collections import deque
from contextlib import suppress
from pathlib import Path
from typing import Self

from bcid.actuators import lease
from bcid.errors import InputError

VEHICLE_M_S = 0.3
HAND_TRAVEL_S = 1.2


class Firmware:
    """The twin of `lease.c`. `changes` holds (time, verb, cause)."""

    def __init__(self) -> None:
        self.motion, self.sequence, self.executed = "S", 0, 0
        self.changes: deque[tuple[float, str, str]] = deque(maxlen=10_000)
        self._ready, self._until, self._line = False, 0.0, b""

    def tick(self, now: float) -> None:
        if self.motion != "S" and now >= self._until:
            self.motion, self._ready = "S", False
            self.changes.append((now, "S", "lease"))

    def feed(self, data: bytes, now: float) -> list[int]:
        """The sequence numbers of the frames that were obeyed."""
        *lines, rest = (self._line + data).split(b"\n")
        self._line = rest[-64:]
        frames = [frame for line in lines if (frame := lease.decode(line + b"\n"))]
        return [frame[1] for frame in frames if self._obey(*frame, now)]

    def _obey(self, verb: str, sequence: int, lease_ms: int, now: float) -> bool:
        self.tick(now)
        if verb != "S" and not (verb in "FCO" and self._ready and 0 < (sequence - self.sequence) % 256 < 128):
            return False
        self._ready, self.sequence = True, sequence
        self.set(verb, now, now + min(lease_ms, lease.MAX_LEASE_MS) / 1000)
        return True

    def set(self, verb: str, now: float, until: float) -> None:
        if verb != self.motion:
            self.changes.append((now, verb, "command"))
            self.executed += 1
        self.motion, self._until = verb, until


class PtyDevice(ABC):
    """Serves `port` while it is entered. `link` makes a fixed name for it. A `mute` device is deaf too."""

    def __init__(self, link: Path | None = None) -> None:
        self.firmware, self.mute, self._link = Firmware(), False, link
        self.port = str(link)

    @abstractmethod
    def receive(self, data: bytes, now: float) -> bytes:
        """Take bytes from the port, and return the reply."""

    @abstractmethod
    def move(self, seconds: float) -> None: ...

    @property
    def executed(self) -> int:
        return self.firmware.executed

    def __enter__(self) -> Self:
        if self._link and self._link.exists():
            raise InputError(f"{self._link}: it exists already; choose another path")
        self._master, self._slave = os.openpty()
        tty.setraw(self._slave)
        os.set_blocking(self._master, False)
        if self._link:
            self._link.unlink(missing_ok=True)  # A link that a killed emulator left dangling.
            self._link.symlink_to(os.ttyname(self._slave))
        self.port = str(self._link or os.ttyname(self._slave))
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        """To the daemon, this is the device being unplugged."""
        if not self._done.is_set():
            self._done.set()
            self._thread.join()
            if self._link:
                self._link.unlink(missing_ok=True)
            os.close(self._master)
            os.close(self._slave)

    def _serve(self) -> None:
        last = time.monotonic()
        while not self._done.is_set():
            data = os.read(self._master, 4096) if select.select([self._master], [], [], 0.01)[0] else b""
            now = time.monotonic()
            self.move(now - last)
            last = now
            if data and not self.mute and (reply := self.receive(data, now)):
                with suppress(BlockingIOError):
                    os.write(self._master, reply)
            self.firmware.tick(now)


class Vehicle(PtyDevice):
    """A vehicle behind radios in transparent mode. A bare `F` or `S` acts as on firmware with no lease."""

    distance_m = 0.0

    def receive(self, data: bytes, now: float) -> bytes:
        if (
            not self.firmware.feed(data, now)
            and data.strip()
            and not data.strip(b"FS\r\n")
            and not self.firmware.sequence
        ):
            self.firmware.set(chr(data.strip()[-1]), now, float("inf"))
        return b""

    def move(self, seconds: float) -> None:
        self.distance_m += VEHICLE_M_S * seconds * (self.firmware.motion == "F")

    def __str__(self) -> str:
        return f"vehicle {'moving' if self.firmware.motion == 'F' else 'still '} at {self.distance_m:.2f} m"


class Hand(PtyDevice):
    closed = 0.0

    def receive(self, data: bytes, now: float) -> bytes:
        return b"".join(lease.encode(lease.ACK, n, round(100 * self.closed)) for n in self.firmware.feed(data, now))

    def move(self, seconds: float) -> None:
        direction = {"C": 1, "O": -1}.get(self.firmware.motion, 0)
        self.closed = min(max(self.closed + direction * seconds / HAND_TRAVEL_S, 0.0), 1.0)

    def __str__(self) -> str:
        return f"hand {self.closed:.0%} closed"
