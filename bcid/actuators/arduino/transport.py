"""The serial port by which bytes travel to and from an Arduino."""

import threading
import time
from queue import Empty, SimpleQueue
from typing import Any

import serial


class Transport:
    """A serial port. A thread reads it, because estimating the device's clock needs each answer's time of arrival."""

    may_deliver_until = 0.0
    """Until this time, a radio may still deliver bytes for which `write` has raised an error."""

    def __init__(self, port: str, baud: int, write_timeout_s: float) -> None:
        self._received: SimpleQueue[tuple[bytes, float] | Exception] = SimpleQueue()
        self._held_back: tuple[bytes, float] | None = None
        self._serial = self._closed_port(baud)
        self._serial.port = port
        self._serial.write_timeout = write_timeout_s
        self._reader: threading.Thread | None = None

    def _closed_port(self, baud: int) -> Any:
        return serial.Serial(None, baud, exclusive=True)

    def open(self) -> None:
        self._serial.open()
        self._received = SimpleQueue()
        self._held_back = None
        self._reader = threading.Thread(target=self._listen, name="serial-reader", daemon=True)
        self._reader.start()

    def _listen(self) -> None:
        try:
            while self._reader:  # Until `close` takes it away.
                if data := self._read_port():
                    self._received.put((data, self.now()))
        except OSError as error:  # It was unplugged.
            self._received.put(error)

    def _read_port(self) -> bytes:
        """Wait for the port, and return any bytes that came from the device."""
        return bytes(self._serial.read(self._serial.in_waiting or 1))

    def write(self, data: bytes) -> None:
        """Send bytes to the device. A radio raises `DeviceError` if they are known not to have arrived."""
        self._serial.write(data)

    def close(self) -> None:
        reader = self._reader
        self._reader = None
        if reader:
            self._serial.cancel_read()
            reader.join()
        self._serial.close()

    def probe(self) -> None:
        """Check the computer's own end, such as its radio, without sending anything to the device."""

    def now(self) -> float:
        """The drivers' clock, so that tests can run them in simulated time."""
        return time.monotonic()

    def read(self, timeout_s: float) -> tuple[bytes, float] | None:
        """The device's next bytes, and their time of arrival. A negative `timeout_s` is a deadline in the past.

        Bytes that arrived after the deadline are kept for the next call, so that endless input cannot prolong a wait.
        """
        deadline = self.now() + timeout_s
        try:
            item = self._held_back or self._received.get(timeout=max(0.0, timeout_s))
        except Empty:
            return None
        if isinstance(item, Exception):
            raise item
        _, arrived = item
        if arrived > deadline:
            self._held_back = item
            return None
        self._held_back = None
        return item
