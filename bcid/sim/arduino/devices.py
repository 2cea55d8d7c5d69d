"""Emulated serial devices on a pty: a vehicle and a hand, each on an Arduino with a bootloader."""

import fcntl
import os
import select
import struct
import termios
import threading
import time
import tty
from abc import ABC, abstractmethod
from contextlib import suppress
from pathlib import Path
from typing import Self

from bcid.errors import InputError
from bcid.sim.arduino.firmware import Firmware

VEHICLE_M_S = 0.3
HAND_TRAVEL_S = 1.2
# How long each bootloader waits after a reset, and how long again after each byte.
BOOTLOADERS_S = {"uno": (1.4, 0.0), "mega": (0.9, 5.0)}


class PtyDevice(ABC):
    """Serves `port` inside a `with` block. `link` is a symbolic link to it."""

    def __init__(self, link: Path | None, board: str, firmware: Firmware) -> None:
        self.firmware = firmware
        self._link = link
        self.port = str(link)
        self._boot_s, self._wait_per_byte_s = BOOTLOADERS_S[board]
        self._sketch_starts = 0.0

    @abstractmethod
    def receive(self, data: bytes, now: float) -> bytes:
        """Take bytes from the port, and return the reply."""

    @abstractmethod
    def move(self, seconds: float) -> None: ...

    def react(self, data: bytes, now: float) -> bytes:
        """The bytes to send now. It is called at least every 10 ms, with any bytes that have come."""
        return self.receive(data, now) if data else b""

    def port_opened(self, now: float) -> None:  # noqa: B027
        """A program has opened the port."""

    @property
    def executed(self) -> int:
        return self.firmware.executed

    def reset(self, now: float) -> None:
        self._sketch_starts = now + self._boot_s
        self.firmware.reset(now)

    def in_bootloader(self, now: float) -> bool:
        """Whether the bootloader swallows bytes that arrive now. If so, they may prolong its wait."""
        if now >= self._sketch_starts:
            return False
        self._sketch_starts = max(self._sketch_starts, now + self._wait_per_byte_s)
        return True

    def __enter__(self) -> Self:
        if self._link and self._link.exists():
            raise InputError(f"{self._link}: it exists already; choose another path")
        self._master, self._slave = os.openpty()
        tty.setraw(self._slave)
        fcntl.ioctl(self._master, termios.TIOCPKT, struct.pack("i", 1))  # Packet mode shows when the port is opened.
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
            # Each read starts with a byte that says what happened to the port.
            readable, _, _ = select.select([self._master], [], [], 0.01)
            packet = os.read(self._master, 4096) if readable else b"\0"
            now = time.monotonic()
            self.move(now - last)
            last = now
            if packet[0] & termios.TIOCPKT_FLUSHREAD:
                self.port_opened(now)
            if reply := self.react(packet[1:], now):
                with suppress(BlockingIOError):
                    os.write(self._master, reply)
            self.firmware.tick(now)


class Vehicle(PtyDevice):
    """A vehicle behind radios in transparent mode. A bare `F` or `S` acts as on firmware with no lease."""

    distance_m = 0.0

    def __init__(self, link: Path | None = None) -> None:
        super().__init__(link, "uno", Firmware())

    def receive(self, data: bytes, now: float) -> bytes:
        if self.in_bootloader(now):
            return b""
        letters = data.strip()
        is_bare_command = letters and not data.strip(b"FS\r\n")
        if is_bare_command and not self.firmware.has_had_a_stop:
            self.firmware.set(chr(letters[-1]), now, lease_ms=float("inf"))
        return self.firmware.feed(data, now)

    def move(self, seconds: float) -> None:
        if self.firmware.motion == "F":
            self.distance_m += VEHICLE_M_S * seconds

    def __str__(self) -> str:
        return f"vehicle {'moving' if self.firmware.motion == 'F' else 'still '} at {self.distance_m:.2f} m"


class Hand(PtyDevice):
    """A hand, on a Mega 2560, whose bootloader is harder to get past than an Uno's. Opening its port resets it."""

    closed = 0.0

    def __init__(self, link: Path | None = None) -> None:
        super().__init__(link, "mega", Firmware(acknowledges=True))

    def port_opened(self, now: float) -> None:
        self.reset(now)

    def receive(self, data: bytes, now: float) -> bytes:
        if self.in_bootloader(now):
            return b""
        return self.firmware.feed(data, now, position=round(100 * self.closed))

    def move(self, seconds: float) -> None:
        direction = {"C": 1, "O": -1}.get(self.firmware.motion, 0)
        self.closed = min(max(self.closed + direction * seconds / HAND_TRAVEL_S, 0.0), 1.0)

    def __str__(self) -> str:
        return f"hand {self.closed:.0%} closed"
