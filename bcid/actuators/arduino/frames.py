"""The lease protocol's frames: `$<verb>,<sequence>,<value>[,<ticket>,<time>]*<crc>` and a newline.

A motion frame grants a lease: the device moves for `value` ms, and then stops unless another has come. A frame with a
ticket and a time is called stamped, and one without them plain.
"""

import re
from typing import NamedTuple

VERBS = {"forward": "F", "stop": "S", "close": "C", "open": "O"}
ACK = "A"
REFUSAL = "N"
PING = "P"
WANT_STAMP = 2
"""As a stop's value, it asks for a stamped answer. Firmware without stamps ignores the value."""
MAX_LEASE_MS = 1000
MAX_DELAY_S = 5.0
"""No frame is delayed for longer than this: Zigbee stops retrying a packet after 4.8 s."""
UINT32_RANGE = 2**32
_FRAME = re.compile(
    rb"\$(?P<body>(?P<verb>[A-Z]),(?P<sequence>\d{1,3}),(?P<value>\d{1,4})"
    rb"(?:,(?P<ticket>[0-9A-F]{8}),(?P<time>[0-9A-F]{8}))?)"
    rb"\*(?P<crc>[0-9A-F]{2})\r?\n"
)


class Stamp(NamedTuple):
    """What a stamped frame adds. The device changes its `ticket` whenever it stops, and refuses an older one's motions.

    `time_ms` is on the device's clock: the present time in an answer, and the deadline for arrival in a motion.
    """

    ticket: int
    time_ms: int


class Frame(NamedTuple):
    """`value` is the lease in ms in a motion, and the device's position in an answer."""

    verb: str
    sequence: int
    value: int
    stamp: Stamp | None


def crc8(data: bytes) -> int:
    """CRC-8 with the polynomial 0x07."""
    crc = 0
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = (crc << 1 ^ (0x07 if crc & 0x80 else 0)) & 0xFF
    return crc


def encode(verb: str, sequence: int, value: int, stamp: Stamp | None = None) -> bytes:
    body = f"{verb},{sequence},{value}".encode()
    if stamp:
        body += b",%08X,%08X" % (stamp.ticket % UINT32_RANGE, stamp.time_ms % UINT32_RANGE)
    return b"$%s*%02X\n" % (body, crc8(body))


def decode(line: bytes) -> Frame | None:
    """The frame that the line ends in, or None if it ends in no valid one."""
    start = max(line.rfind(b"$"), 0)
    found = _FRAME.fullmatch(line[start:])
    if not found or crc8(found["body"]) != int(found["crc"], 16):
        return None
    sequence = int(found["sequence"])
    if sequence > 255:
        return None
    stamp = Stamp(int(found["ticket"], 16), int(found["time"], 16)) if found["ticket"] else None
    return Frame(found["verb"].decode(), sequence, int(found["value"]), stamp)


PLAIN_BYTES = len(encode("F", 255, MAX_LEASE_MS))
STAMPED_BYTES = len(encode("F", 255, MAX_LEASE_MS, Stamp(0, 0)))
