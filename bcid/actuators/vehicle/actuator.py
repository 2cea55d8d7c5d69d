"""The actuator `xbee`: a vehicle behind an XBee radio, which may delay and repeat frames."""

import math
import re
from typing import Literal, Self

from pydantic import field_validator, model_validator

from bcid.actuators.arduino import frames
from bcid.actuators.arduino.driver import QUIET_S, PayloadDriver, ProtocolDriver
from bcid.actuators.arduino.settings import BITS_PER_BYTE, ArduinoActuator
from bcid.actuators.arduino.transport import Transport
from bcid.actuators.base import Context, DeviceError, Driver
from bcid.logs import log
from bcid.settings import resolve_path

# The bytes that an API transmit request adds to its payload.
API_BYTES = 18
WRITE_TIMEOUT_S = 0.2
# Older sketches take a number for new only if it is under 128 ahead of the last one that they heard. At this rate that
# is 10 s, which covers the silence between stops at rest and an outage after it.
SEQUENCE_PER_S = 12.5


class Xbee(ArduinoActuator):
    motions = ("forward",)

    mode: Literal["api", "transparent"] = "api"
    address: str | None = None

    @field_validator("address")
    @classmethod
    def _sixteen_digits(cls, address: str | None) -> str | None:
        if address is None:
            return None
        digits = re.sub(r"^0X|[\s:]", "", address.upper())
        if not re.fullmatch(r"[0-9A-F]{16}", digits):
            raise ValueError(f"must be the 16 hexadecimal digits of the vehicle's radio (SH and SL), not {address!r}")
        if digits == "000000000000FFFF":
            raise ValueError("is the broadcast address, which would move every vehicle in range")
        return digits

    @model_validator(mode="after")
    def _addressed(self) -> Self:
        if self.mode == "api" and self.address is None:
            raise ValueError("API mode needs the `address` of the vehicle's radio")
        if self.mode == "transparent" and self.address is not None:
            raise ValueError("transparent mode sends to the radio's own DH and DL; remove `address`")
        return self

    def wire_s(self, frame_bytes: int) -> float:
        return super().wire_s(frame_bytes + (API_BYTES if self.mode == "api" else 0))

    def driver(self, context: Context) -> Driver:
        port = str(resolve_path(context.folder, self.port))
        if self.address:  # Only API mode has one.
            from bcid.actuators.vehicle.radio import ApiRadio  # Every command loads this file, and few need digi-xbee.

            transport: Transport = ApiRadio(port, self.baud, WRITE_TIMEOUT_S, self.address, self.reply_s)
        else:
            transport = Transport(port, self.baud, WRITE_TIMEOUT_S)
        return PayloadDriver(self, transport, "vehicle") if self.payloads else VehicleDriver(self, transport)


class VehicleDriver(ProtocolDriver):
    """The lease protocol, for a vehicle. One that has once answered must go on answering; others get plain frames."""

    def __init__(self, settings: ArduinoActuator, transport: Transport) -> None:
        far_end_s = frames.STAMPED_BYTES * BITS_PER_BYTE / settings.baud
        round_trip_s = 2 * (settings.wire_s(frames.STAMPED_BYTES) + far_end_s)
        super().__init__(settings, transport, "vehicle", round_trip_s)
        self._number = math.ceil(transport.now() * SEQUENCE_PER_S)
        self._wrote_at = -math.inf
        self._moved_at = -math.inf

    def next_sequence(self) -> int:
        """Numbers follow the computer's clock, so that a restarted daemon's are ahead of its last run's late frames.

        They lag it by one, so that a motion finds a free number straight after its stop.
        """
        self._wrote_at = self.transport.now()
        self._number = max(self._number + 1, int(self._wrote_at * SEQUENCE_PER_S) - 1)
        return self._number % 256

    def no_answer_error(self) -> DeviceError:
        return DeviceError("the vehicle does not answer; is it switched on, and in range?")

    def open(self) -> None:
        super().open()
        silences_s = (0.0, QUIET_S) if self.stamped else (0.0,)
        if self.handshake(silences_s):
            return
        if self.stamped:
            raise self.no_answer_error()
        log.warning("vehicle_does_not_answer", hint="it is off, has older firmware, or has no way back to this radio")
        self.listen(self.transport.may_deliver_until - self.transport.now())

    def stop(self) -> None:
        super().stop()
        if not self.stamped and self.transport.now() < self.transport.may_deliver_until:
            # Old firmware counts again from a late stop's number, so `open` must wait until none can still arrive.
            raise DeviceError("the radio may still deliver an old frame to the vehicle")

    def send(self, command: str) -> None:
        starts_moving = command != "stop" and self.command == "stop"
        if starts_moving and not self._stop_before_motion():
            self.set_command(command)  # The worker will call `advance` if the motion is still wanted.
        else:
            super().send(command)

    def _stop_before_motion(self) -> bool:
        """A vehicle that was just switched on needs a stop first. Returns False if that delayed the motion too much."""
        self.listen()
        if self.stamped:
            return True
        began = self.transport.now()
        self.stop()
        # A transparent radio ends a packet at a pause. A stop and a motion in one packet are obeyed however late.
        pause_s = self.settings.wire_s(2 * frames.PLAIN_BYTES)
        self.listen(began + pause_s - self.transport.now())
        return self.transport.now() - began < pause_s + self.settings.renewal_s

    def transmit(self) -> None:
        if self.command == "stop":
            self.write_stop()
            if self.stamped:
                self.await_answer()
            return
        if not self.stamped:  # A number ahead of the clock would look newer than a restarted daemon's stop.
            wait_s = (self._number + 1) / SEQUENCE_PER_S - self.transport.now()
            if wait_s > 1 / SEQUENCE_PER_S:
                return  # A longer wait would hold up a stop. The worker calls `advance` if the motion is still wanted.
            self.listen(wait_s)
        self._moved_at = self.transport.now()
        self.write_motion()
        if not self.stamped:
            self.period_s = max(self.period_s, 1 / SEQUENCE_PER_S)

    def probe(self) -> None:
        self.check_answers()
        now = self.transport.now()
        if self.stamped:
            if now - self._wrote_at >= self.spacing_s:
                self.transport.write(self.protocol.ping(self.next_sequence(), now))
        elif now - self._moved_at < frames.MAX_DELAY_S or now - self._wrote_at >= QUIET_S:
            self.stop()  # Often while a late motion may arrive; then seldom, so that a bootloader can time out.
        else:
            self.transport.probe()
