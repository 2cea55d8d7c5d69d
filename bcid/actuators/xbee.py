"""The actuator `xbee`: a vehicle behind an XBee radio, in API mode or transparent mode."""

import logging
import re
import time
from collections.abc import Mapping
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any, Literal, Self

import serial
from pydantic import field_validator, model_validator

from bcid.actuators.base import Context, DeviceError, Driver
from bcid.actuators.lease import LeasedActuator, LeasedDriver
from bcid.errors import reason

WRITE_S = 0.2


class Xbee(LeasedActuator):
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

    def driver(self, context: Context) -> Driver:
        return _ApiRadio(self, context) if self.mode == "api" else _TransparentRadio(self, context)


class _Radio(LeasedDriver):
    def __init__(self, settings: Xbee, context: Context) -> None:
        super().__init__(settings, context)
        self.settings = settings
        self.link: Any = None

    def close(self) -> None:
        link, self.link = self.link, None
        if link is not None:
            link.close()

    def view(self) -> Mapping[str, Any]:
        return {"device": "vehicle", **super().view()}


class _TransparentRadio(_Radio):
    def open(self) -> None:
        self.link = serial.Serial(self.port, self.settings.baud, timeout=0, write_timeout=WRITE_S, exclusive=True)

    def transmit(self, payload: bytes) -> None:
        self.link.write(payload)

    def probe(self) -> None:
        self.link.read(4096)  # Fails once the radio is unplugged.


class _ApiRadio(_Radio):
    """It waits for replies itself: digi-xbee's own wait misses one that comes at once."""

    def open(self) -> None:
        from digi.xbee.devices import XBeeDevice
        from digi.xbee.exception import XBeeException

        logging.getLogger("digi.xbee").setLevel(logging.CRITICAL)  # It logs in a tight loop when unplugged.
        self._replies: SimpleQueue[Any] = SimpleQueue()
        self.link = XBeeDevice(self.port, self.settings.baud)
        self.link.serial_port.write_timeout = WRITE_S
        self.link.set_sync_ops_timeout(self.reply_s)
        try:
            self.link.open()
        except XBeeException as error:
            raise DeviceError(
                f"no XBee in API mode answers on {self.port} at {self.settings.baud} baud ({reason(error)})"
            ) from error
        self.link.add_packet_received_callback(self._replies.put)

    def _exchange(self, packet: Any) -> Any:
        self.link.send_packet(packet, sync=False)
        deadline = time.monotonic() + self.reply_s
        with suppress(Empty):
            while True:
                reply = self._replies.get(timeout=max(0.0, deadline - time.monotonic()))
                if reply.needs_id() and reply.frame_id == packet.frame_id:
                    return reply
        raise DeviceError(f"the radio did not answer within {self.reply_s:g} s")

    def transmit(self, payload: bytes) -> None:
        from digi.xbee.models.address import XBee16BitAddress, XBee64BitAddress
        from digi.xbee.models.protocol import XBeeProtocol
        from digi.xbee.models.status import TransmitStatus
        from digi.xbee.packets.common import TransmitPacket
        from digi.xbee.packets.raw import TX64Packet

        frame, address = (
            self.link.get_next_frame_id(),
            XBee64BitAddress.from_hex_string(self.settings.address),
        )
        if self.link.get_protocol() == XBeeProtocol.RAW_802_15_4:
            packet = TX64Packet(frame, address, 0, rf_data=bytearray(payload))
        else:
            packet = TransmitPacket(frame, address, XBee16BitAddress.UNKNOWN_ADDRESS, 0, 0, rf_data=bytearray(payload))
        status = self._exchange(packet).transmit_status
        if status != TransmitStatus.SUCCESS:
            raise DeviceError(f"the radio could not deliver to {self.settings.address}: {status.description}")

    def probe(self) -> None:
        from digi.xbee.packets.common import ATCommPacket

        self._exchange(ATCommPacket(self.link.get_next_frame_id(), "AP"))

    def close(self) -> None:
        port = self.link.serial_port if self.link else None
        try:
            super().close()
        finally:
            if port is not None:
                port.close()  # A failed open leaves the port locked.
