"""The actuator `hand`: a bionic hand on a serial port, which acknowledges each frame with its position."""

import time
from collections.abc import Mapping
from typing import Any

import serial
from pydantic import Field

from bcid.actuators import lease
from bcid.actuators.base import Context, DeviceError, Driver

# Opening the port resets an Arduino, which then says nothing for a while.
BOOT_S = 3.0


class SerialHand(lease.LeasedActuator):
    motions = ("close", "open")

    baud: int = Field(115200, ge=1200, le=4_000_000)

    def driver(self, context: Context) -> Driver:
        return _Hand(self, context)


class _Hand(lease.LeasedDriver):
    def __init__(self, settings: SerialHand, context: Context) -> None:
        super().__init__(settings, context)
        self._baud, self._acknowledges = settings.baud, settings.payloads is None
        self._serial: Any = None
        self._closed_percent: int | None = None

    def open(self) -> None:
        self._serial = serial.Serial(
            self.port, self._baud, timeout=self.reply_s, write_timeout=self.reply_s, exclusive=True
        )
        deadline = time.monotonic() + BOOT_S
        while True:
            try:
                return self.send("stop")
            except DeviceError:
                if time.monotonic() > deadline:
                    raise

    def transmit(self, payload: bytes) -> None:
        self._serial.write(payload)
        deadline, line = time.monotonic() + self.reply_s, b""
        while self._acknowledges:
            line = self._serial.read_until(b"\n", 64) or line
            reply = lease.decode(line)
            if reply and reply[:2] == (lease.ACK, self.sequence):
                self._closed_percent = reply[2]
                return
            if time.monotonic() >= deadline:
                raise DeviceError(f"the hand answered {line!r}" if line else "the hand does not answer")

    def probe(self) -> None:
        if self._acknowledges:
            self.stop()
        else:
            self._serial.read(self._serial.in_waiting)

    def close(self) -> None:
        port, self._serial = self._serial, None
        if port is not None:
            port.close()

    def view(self) -> Mapping[str, Any]:
        return {"device": "hand", "closed_percent": self._closed_percent, **super().view()}
