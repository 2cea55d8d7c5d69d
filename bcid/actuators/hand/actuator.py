"""The actuator `hand`: a bionic hand on a serial port, which acknowledges each frame with its position."""

from collections.abc import Mapping
from typing import Any

from pydantic import Field

from bcid.actuators.arduino import frames
from bcid.actuators.arduino.driver import QUIET_S, PayloadDriver, ProtocolDriver
from bcid.actuators.arduino.settings import ArduinoActuator
from bcid.actuators.arduino.transport import Transport
from bcid.actuators.base import Context, DeviceError, Driver
from bcid.settings import resolve_path

# Opening a port resets an Arduino. If sent nothing, an Uno starts its sketch after 1.4 s and a Mega 2560 after 0.9 s.
BOOT_S = 1.6
# Some builds of the Mega 2560's bootloader wait only 2 s after a byte, so a shorter silence is tried first.
BRIEF_QUIET_S = 2.5


class SerialHand(ArduinoActuator):
    motions = ("close", "open")

    baud: int = Field(115200, ge=1200, le=4_000_000)

    def driver(self, context: Context) -> Driver:
        transport = Transport(str(resolve_path(context.folder, self.port)), self.baud, self.reply_s)
        if self.payloads:
            return _PayloadHand(self, transport, "hand", BOOT_S)
        return HandDriver(self, transport)


class HandDriver(ProtocolDriver):
    """The lease protocol, for a hand. A hand answers every frame, whatever its firmware."""

    def __init__(self, settings: ArduinoActuator, transport: Transport) -> None:
        super().__init__(settings, transport, "hand", round_trip_s=2 * settings.wire_s(frames.STAMPED_BYTES))
        self._sequence = 0
        self._quiet_s = BRIEF_QUIET_S

    def next_sequence(self) -> int:
        self._sequence = (self._sequence + 1) % 256
        return self._sequence

    def no_answer_error(self) -> DeviceError:
        line = self.protocol.last_line
        return DeviceError(f"the hand answered {line!r}" if line else "the hand does not answer")

    def open(self) -> None:
        super().open()
        answered = self.handshake((BOOT_S, self._quiet_s))
        self._quiet_s = BRIEF_QUIET_S if answered else QUIET_S
        if not answered:
            raise self.no_answer_error()

    def transmit(self) -> None:
        if self.command == "stop":
            self.write_stop()
        else:
            self.write_motion()
        if self.command == "stop" or not self.stamped:
            self.await_answer()

    def probe(self) -> None:
        self.check_answers()
        if not self.protocol.stopping:
            self.stop()

    def view(self) -> Mapping[str, Any]:
        return {**super().view(), "closed_percent": self.protocol.position}


class _PayloadHand(PayloadDriver):
    def view(self) -> Mapping[str, Any]:
        return {**super().view(), "closed_percent": None}
