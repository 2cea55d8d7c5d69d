"""An emulated XBee in API mode, with a vehicle at the far end. digi-xbee opens it as a real one."""

import re
import time
from pathlib import Path

from bcid.sim.arduino.devices import Vehicle

DELIMITER = b"\x7e"
# With AP=2, a special byte is sent as ESCAPE and then itself XOR ESCAPE_MASK.
ESCAPE = 0x7D
ESCAPE_MASK = 0x20
# The types of frame. An 802.15.4 radio has its own for a request to transmit and for its status, the RAW ones.
AT_COMMAND = 0x08
QUEUED_AT_COMMAND = 0x09
AT_RESPONSE = 0x88
TRANSMIT_REQUEST = 0x10
TRANSMIT_STATUS = 0x8B
RAW_TRANSMIT_STATUS = 0x89
# Where the payload starts in a request to transmit.
PAYLOAD_OFFSET = 14
RAW_PAYLOAD_OFFSET = 11
# A radio's settings as it leaves the factory, where its name (NI) is one space.
PARAMETERS = {"SH": "0013A200", "SL": "40000001", "NI": "20", "SM": "00", "MY": "0000", "HV": "4200", "VR": "100D"}
# A real radio never answers at once, and digi-xbee's `XBeeDevice` relies on that.
REPLY_DELAY_S = 0.003


class XbeeRadio(Vehicle):
    """A Zigbee radio that has been made the coordinator. With `escaped`, it runs as AP=2."""

    request_kind = TRANSMIT_REQUEST
    # What precedes the vehicle's answer in a frame, in hexadecimal.
    answer_head = "90 {address} 1234 01"

    def __init__(self, link: Path | None = None, escaped: bool = False) -> None:
        super().__init__(link)
        self.parameters = PARAMETERS | {"CE": "01", "AP": "02" if escaped else "01"}
        self._escaped = escaped
        self._buffer = b""

    def receive(self, data: bytes, now: float) -> bytes:
        self._buffer += data
        if self._escaped and data.endswith(bytes([ESCAPE])):
            return b""
        replies = []
        while (frame := self._take_frame()) is not None:
            if frame:
                replies.append(self._answer(frame, now))
        time.sleep(REPLY_DELAY_S)
        return b"".join(replies)

    def _take_frame(self) -> bytes | None:
        """The next frame's data; empty if its checksum is wrong, and None if it is not all here yet."""
        start = self._buffer.find(DELIMITER)
        self._buffer = self._buffer[start:] if start >= 0 else b""
        # A token is what stands for one byte on the line: that byte, or an escaped pair.
        tokens = re.findall(rb"\x7d.|." if self._escaped else rb".", self._buffer[1:], re.DOTALL)
        unescaped = bytes(token[1] ^ ESCAPE_MASK if len(token) == 2 else token[0] for token in tokens)
        # After the delimiter come two bytes of length, the data, and one byte of checksum.
        length = int.from_bytes(unescaped[:2])
        end = 2 + length + 1
        if len(unescaped) < end:
            return None
        self._buffer = b"".join(tokens[end:])
        is_intact = sum(unescaped[2:end]) & 0xFF == 0xFF
        return unescaped[2 : end - 1] if is_intact and length >= 2 else b""

    def _wrap(self, data: bytes) -> bytes:
        """The frame that carries this data."""
        checksum = 0xFF - (sum(data) & 0xFF)
        body = len(data).to_bytes(2) + data + bytes([checksum])
        if self._escaped:
            body = re.sub(rb"[\x7e\x7d\x11\x13]", lambda found: bytes([ESCAPE, found[0][0] ^ ESCAPE_MASK]), body)
        return DELIMITER + body

    def _answer(self, frame: bytes, now: float) -> bytes:
        kind, frame_id = frame[:2]
        if kind in (AT_COMMAND, QUEUED_AT_COMMAND) and frame_id:
            parameter = frame[2:4]
            value = self.parameters.get(parameter.decode("latin-1"))
            # The status is 0 for success, and 2 for an unknown command.
            result = b"\x02" if value is None else b"\x00" + bytes.fromhex(value)
            return self._wrap(bytes([AT_RESPONSE, frame_id]) + parameter + result)
        return self.transmit(frame, now) if kind == self.request_kind else b""

    def transmit(self, frame: bytes, now: float) -> bytes:
        return self.status(frame, 0) + self.deliver(frame, now)

    def deliver(self, frame: bytes, now: float) -> bytes:
        """Give the packet to the vehicle, and return its answer as a frame."""
        offset = PAYLOAD_OFFSET if frame[0] == TRANSMIT_REQUEST else RAW_PAYLOAD_OFFSET
        answer = super().receive(frame[offset:], now)
        if not answer:
            return b""
        address = frame[2:10]
        head = bytes.fromhex(self.answer_head.format(address=address.hex()))
        return self._wrap(head + answer)

    def status(self, frame: bytes, status: int) -> bytes:
        """The frame that reports on a request to transmit. A request with the id 0 gets none."""
        kind, frame_id = frame[:2]
        if not frame_id:
            return b""
        if kind == TRANSMIT_REQUEST:  # With an unknown short address, no retries, and no route discovery.
            return self._wrap(bytes([TRANSMIT_STATUS, frame_id, 0xFF, 0xFE, 0, status, 0]))
        return self._wrap(bytes([RAW_TRANSMIT_STATUS, frame_id, status]))
