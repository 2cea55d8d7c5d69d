"""The settings that the vehicle and the hand share."""

import math
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Annotated, ClassVar, Self

from pydantic import Field, model_validator

from bcid.actuators.arduino import frames
from bcid.actuators.base import Actuator
from bcid.settings import Name

# Every kind of XBee network carries this much in one packet.
MAX_PAYLOAD_BYTES = 64
BITS_PER_BYTE = 10
BAUD_RATES = (1200, 2400, 4800, 9600, 19200, 38400, 57600, 115200)
Payload = Annotated[str, Field(min_length=1)]


class ArduinoActuator(Actuator):
    """A device on a serial port. `payloads` replaces the protocol, for firmware that already exists."""

    runs_tasks = False
    motions: ClassVar[tuple[str, ...]]

    port: Name
    baud: int = Field(9600, ge=1200, le=4_000_000)
    lease_ms: int = Field(400, ge=150, le=frames.MAX_LEASE_MS)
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

    @property
    def renewal_s(self) -> float:
        """The time between renewals, which is a quarter of the lease."""
        return self.lease_ms / 4000

    @property
    def reply_s(self) -> float:
        """How long an answer may take. After that, the lease runs out anyway."""
        return 3 * self.renewal_s

    def wire_s(self, frame_bytes: int) -> float:
        """How long a frame takes on the computer's serial line."""
        return frame_bytes * BITS_PER_BYTE / self.baud

    def check(self, commands: Sequence[str], folder: Path) -> None:
        """Also check the baud rate. That is not done on loading, so that offline work takes any stored config."""
        super().check(commands, folder)
        longest = max(len(text.encode()) for text in self.payloads.values()) if self.payloads else frames.PLAIN_BYTES
        frame_s = self.wire_s(longest)
        if frame_s <= self.renewal_s:
            return
        baud = next(rate for rate in BAUD_RATES if frame_s * self.baud / rate <= self.renewal_s)
        remedy = f"raise baud to {baud}, here and on the device"
        lease_ms = math.ceil(4000 * frame_s)
        if lease_ms <= frames.MAX_LEASE_MS:
            remedy += f", or lease_ms to {lease_ms}"
        raise ValueError(
            f"at {self.baud} baud a frame takes {1000 * frame_s:.1f} ms, but a lease of {self.lease_ms} ms is "
            f"renewed every {self.lease_ms / 4:g} ms; {remedy}"
        )
