"""The lease protocol of the vehicle and the hand: `$<verb>,<sequence>,<value>*<crc>` and a newline."""

import re
import time
from abc import abstractmethod
from collections.abc import Collection, Mapping
from typing import Annotated, Any, ClassVar, Self

from pydantic import Field, model_validator

from bcid.actuators.base import Actuator, Context, DeviceError, Driver
from bcid.settings import Name, resolve_path

VERBS = {"forward": "F", "stop": "S", "close": "C", "open": "O"}
ACK = "A"
MAX_LEASE_MS = 1000
_FRAME = re.compile(rb"\$(([A-Z]),(\d{1,3}),(\d{1,4}))\*([0-9A-F]{2})\r?\n")
# Every kind of XBee network carries this much in one packet.
MAX_PAYLOAD_BYTES = 64
Payload = Annotated[str, Field(min_length=1)]


def crc8(data: bytes) -> int:
    """CRC-8 with the polynomial 0x07."""
    crc = 0
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = (crc << 1 ^ (0x07 if crc & 0x80 else 0)) & 0xFF
    return crc


def encode(verb: str, sequence: int, value: int) -> bytes:
    body = f"{verb},{sequence},{value}".encode()
    return b"$%s*%02X\n" % (body, crc8(body))


def decode(line: bytes) -> tuple[str, int, int] | None:
    """(verb, sequence, value), or None unless the line ends in a sound frame."""
    found = _FRAME.fullmatch(line[max(line.rfind(b"$"), 0) :])
    if found is None or crc8(found[1]) != int(found[5], 16) or int(found[3]) > 255:
        return None
    return found[2].decode(), int(found[3]), int(found[4])


class LeasedActuator(Actuator):
    """A device on a serial port. `payloads` replaces the protocol, for firmware that already exists."""

    runs_tasks = False
    motions: ClassVar[tuple[str, ...]]

    port: Name
    baud: int = Field(9600, ge=1200, le=4_000_000)
    lease_ms: int = Field(400, ge=150, le=MAX_LEASE_MS)
    payloads: dict[Name, Payload] | None = None

    @model_validator(mode="after")
    def _can_stop(self) -> Self:
        if self.payloads is not None and "stop" not in self.payloads:
            raise ValueError("payloads needs one for `stop`")
        if any(len(text.encode()) > MAX_PAYLOAD_BYTES for text in (self.payloads or {}).values()):
            raise ValueError(f"a payload must fit in {MAX_PAYLOAD_BYTES} bytes")
        return self

    def commands(self) -> Collection[str]:
        return [name for name in self.payloads if name != "stop"] if self.payloads else self.motions


class LeasedDriver(Driver):
    """Sends a motion again and again, each time with a new lease. A subclass carries the bytes."""

    def __init__(self, settings: LeasedActuator, context: Context) -> None:
        self.period_s = settings.lease_ms / 4000
        self.reply_s = 3 * self.period_s  # Any later, and the lease has run out anyway.
        self.port = str(resolve_path(context.folder, settings.port))
        self.sequence = 0
        self._settings = settings
        self._command, self._since, self._moved_s = "stop", 0.0, 0.0

    @abstractmethod
    def transmit(self, payload: bytes) -> None: ...

    def _payload(self, command: str) -> bytes:
        if self._settings.payloads:
            return self._settings.payloads[command].encode()
        self.sequence = (self.sequence + 1) % 256
        return encode(VERBS[command], self.sequence, 0 if command == "stop" else self._settings.lease_ms)

    def send(self, command: str) -> None:
        self._moved_s, self._since, self._command = self.moved_s(), time.monotonic(), command
        self.transmit(self._payload(command))

    def stop(self) -> None:
        try:
            self.send("stop")
        except DeviceError:
            self.send("stop")  # One more try is cheap, and a stop is safe to repeat.

    def advance(self) -> bool:
        self.transmit(self._payload(self._command))
        return False

    def moved_s(self) -> float:
        return self._moved_s + (0.0 if self._command == "stop" else time.monotonic() - self._since)

    def view(self) -> Mapping[str, Any]:
        return {"command": self._command, "moved_s": round(self.moved_s(), 2)}
