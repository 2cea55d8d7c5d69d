"""The computer's XBee in API mode, which reports whether each packet reached the vehicle.

It uses digi-xbee's port and packets, but not its `XBeeDevice`. That class stops reading for 4 s after each packet from
a short address, which is how an 802.15.4 radio sends as it leaves the factory. It also misses a reply that comes at
once, passes packets on in any order, and cannot open a radio that has no name.
"""

from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any

from digi.xbee.exception import XBeeException
from digi.xbee.models.address import XBee16BitAddress, XBee64BitAddress
from digi.xbee.models.mode import OperatingMode
from digi.xbee.models.protocol import XBeeProtocol
from digi.xbee.models.status import TransmitStatus
from digi.xbee.packets import common
from digi.xbee.packets.factory import build_frame
from digi.xbee.packets.raw import RX16Packet, RX64Packet, TX64Packet, TXStatusPacket
from digi.xbee.serial import XBeeSerialPort

from bcid.actuators.arduino.frames import MAX_DELAY_S
from bcid.actuators.arduino.transport import Transport
from bcid.actuators.base import DeviceError

# Some USB adapters reset the radio when the port is opened, so it gets this long to answer for the first time.
START_S = 2.0
# A reply is known by its frame id, and by the parameter that it gives. A delivery status gives none.
Request = tuple[int, str]


class ApiRadio(Transport):
    """Carries bytes as packets to and from the radio at `address`. `reply_s` is how long a reply may take."""

    def __init__(self, port: str, baud: int, write_timeout_s: float, address: str, reply_s: float) -> None:
        super().__init__(port, baud, write_timeout_s)
        self._address = XBee64BitAddress.from_hex_string(address)
        self._reply_s = reply_s
        self._mode = OperatingMode.API_MODE
        self._family = XBeeProtocol.UNKNOWN
        self._replies: SimpleQueue[Any] = SimpleQueue()
        # A delivery status can come seconds late, so ids start from the clock and are not reset by a reconnect.
        self._frame_id = int(25 * self.now())

    def _closed_port(self, baud: int) -> Any:
        return XBeeSerialPort(baud, None, exclusive=True)

    def open(self) -> None:
        self._replies = SimpleQueue()
        super().open()
        deadline = self.now() + START_S
        # With the id 1, the query and its reply have no byte that AP=2 escapes, so both modes understand them.
        while not self._collect({}, self._query("AP", frame_id=1), self._reply_s):
            if self.now() > deadline:
                raise DeviceError(
                    f"no XBee in API mode answers on {self._serial.port} at {self._serial.baudrate} baud; "
                    "set its AP to 1, or use `mode: transparent`, which is how a radio leaves the factory"
                )
        self._family = XBeeProtocol.determine_protocol(self._parameter("HV")[0], self._parameter("VR"))

    def _read_port(self) -> bytes:
        """Wait for a packet, and return the vehicle's bytes in it, if any.

        Replies from the computer's radio go to their own queue. A short address does not tell who sent a packet.
        """
        packet = None
        with suppress(XBeeException, ValueError, IndexError, TypeError):  # A damaged frame counts as a lost one.
            if frame := self._serial.wait_for_frame(self._mode):
                packet = build_frame(frame, self._mode)
        if isinstance(packet, common.ATCommResponsePacket) and packet.command == "AP":
            escaped = packet.command_value == b"\x02"
            self._mode = OperatingMode.ESCAPED_API_MODE if escaped else OperatingMode.API_MODE
        if isinstance(packet, common.ATCommResponsePacket | common.TransmitStatusPacket | TXStatusPacket):
            self._replies.put(packet)
        elif isinstance(packet, common.ReceivePacket | common.ExplicitRXIndicatorPacket | RX64Packet | RX16Packet):
            unknown = XBee64BitAddress.UNKNOWN_ADDRESS
            if getattr(packet, "x64bit_source_addr", unknown) in (self._address, unknown):
                return bytes(packet.rf_data or b"")
        return b""

    def _send(self, packet: Any) -> None:
        super().write(packet.output(escaped=self._mode == OperatingMode.ESCAPED_API_MODE))

    def _next_id(self) -> int:
        self._frame_id = self._frame_id % 255 + 1  # 0 would ask for no reply.
        return self._frame_id

    def _query(self, parameter: str, frame_id: int) -> Request:
        self._send(common.ATCommPacket(frame_id, parameter))
        return frame_id, parameter

    def _parameter(self, name: str) -> bytearray:
        replies: dict[Request, Any] = {}
        query = self._query(name, self._next_id())
        if not self._collect(replies, query, self._reply_s):
            raise self._no_reply()
        if not replies[query].command_value:
            raise DeviceError(f"the radio does not tell its {name}; is it an XBee?")
        return bytearray(replies[query].command_value)

    def _collect(self, replies: dict[Request, Any], request: Request, seconds: float) -> bool:
        """Collect replies until that to `request` has come. Returns False on a timeout."""
        deadline = self.now() + seconds
        with suppress(Empty):
            while request not in replies:
                reply = self._replies.get(timeout=max(0.0, deadline - self.now()))
                replies[reply.frame_id, getattr(reply, "command", "")] = reply
        return request in replies

    def _no_reply(self) -> DeviceError:
        return DeviceError(f"the radio did not answer within {self._reply_s:g} s")

    def write(self, data: bytes) -> None:
        frame_id = self._next_id()
        payload = bytearray(data)
        if self._family == XBeeProtocol.RAW_802_15_4:
            self._send(TX64Packet(frame_id, self._address, 0, rf_data=payload))
        else:
            short = XBee16BitAddress.UNKNOWN_ADDRESS
            self._send(common.TransmitPacket(frame_id, self._address, short, 0, 0, rf_data=payload))
        self._await_delivery(frame_id)

    def _await_delivery(self, frame_id: int) -> None:
        """Raise `DeviceError` unless the radio reports that this packet has arrived."""
        delivery: Request = (frame_id, "")
        replies: dict[Request, Any] = {}
        if not self._collect(replies, delivery, self._reply_s / 2):
            # Zigbee takes seconds to report a failed delivery. Querying the local radio shows which end is silent.
            query = self._query("AP", self._next_id())
            if not self._collect(replies, delivery, self._reply_s / 2):
                self.may_deliver_until = self.now() + MAX_DELAY_S
                if query not in replies:
                    raise self._no_reply()
                raise self._undelivered(f"no acknowledgement within {self._reply_s:g} s")
        status = replies[delivery].transmit_status
        if status != TransmitStatus.SUCCESS:
            raise self._undelivered(status.description)

    def _undelivered(self, cause: str) -> DeviceError:
        return DeviceError(f"the radio could not deliver to {self._address}: {cause}; is the vehicle on, and in range?")

    def probe(self) -> None:
        self._parameter("AP")
