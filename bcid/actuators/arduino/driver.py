"""The drivers that the vehicle and the hand build on: one for the lease protocol, and one for custom payloads."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

from bcid.actuators.arduino import frames
from bcid.actuators.arduino.protocol import ProtocolState
from bcid.actuators.arduino.settings import ArduinoActuator
from bcid.actuators.arduino.transport import Transport
from bcid.actuators.base import DeviceError, Driver

# Each byte keeps a Mega 2560 in its bootloader for another 5 s. A silence of this length lets it start the sketch.
QUIET_S = 6.0
# At this rate half of the 256 sequence numbers outlast the longest delay, so a late frame never looks new.
MAX_FRAMES_PER_S = 25
# The worker treats a call that lasts a second as a hang.
MAX_WAIT_S = 0.95
# A stop that fails within this time is tried again. Two such tries fit in the second that a driver's call may take.
RETRY_WITHIN_S = 0.48


class RepeatingDriver(Driver):
    """Repeats a motion for as long as it lasts. A subclass says which bytes to send."""

    def __init__(self, settings: ArduinoActuator, transport: Transport, device: str) -> None:
        self.period_s = settings.renewal_s
        self.settings = settings
        self.transport = transport
        self.device = device
        self.command = "stop"
        self._since = 0.0
        self._moved_s = 0.0

    @abstractmethod
    def transmit(self) -> None:
        """Send `command` once."""

    def receive(self, data: bytes, arrived: float) -> None:
        """Take bytes from the device. By default they are discarded."""

    def listen(self, seconds: float = 0.0) -> None:
        """Receive the device's input so far, and all that arrives within `seconds`."""
        deadline = self.transport.now() + seconds
        while received := self.transport.read(deadline - self.transport.now()):
            self.receive(*received)

    def open(self) -> None:
        self.transport.open()

    def send(self, command: str) -> None:
        self.set_command(command)
        self.transmit()

    def set_command(self, command: str) -> None:
        self._moved_s = self.moved_s()
        self._since = self.transport.now()
        self.command = command

    def stop(self) -> None:
        began = self.transport.now()
        try:
            self.send("stop")
        except DeviceError:
            if self.transport.now() - began > RETRY_WITHIN_S:
                raise  # A second wait would look like a hang. The worker sends one more stop before it reconnects.
            self.send("stop")  # One more try is cheap, and a stop is safe to repeat.

    def advance(self) -> bool:
        self.transmit()
        return False

    def close(self) -> None:
        self.transport.close()

    def moved_s(self) -> float:
        """For how long the device has been told to move, in all."""
        if self.command == "stop":
            return self._moved_s
        return self._moved_s + (self.transport.now() - self._since)

    def view(self) -> Mapping[str, Any]:
        return {"device": self.device, "command": self.command, "moved_s": round(self.moved_s(), 2)}


class PayloadDriver(RepeatingDriver):
    """Sends the config's own text, and expects no answer. `boot_s` is the silence that follows opening the port."""

    def __init__(self, settings: ArduinoActuator, transport: Transport, device: str, boot_s: float = 0.0) -> None:
        super().__init__(settings, transport, device)
        self._payloads = settings.payloads or {}
        self._boot_s = boot_s

    def open(self) -> None:
        super().open()
        self.listen(self._boot_s)

    def transmit(self) -> None:
        self.transport.write(self._payloads[self.command].encode())
        self.listen()

    def probe(self) -> None:
        self.transport.probe()
        self.listen()


class ProtocolDriver(RepeatingDriver):
    """Speaks the lease protocol. `round_trip_s` is the time that a frame and its answer spend on serial lines.

    That can exceed the time between renewals, so a stamped motion's answer is not waited for, but checked later.
    """

    def __init__(self, settings: ArduinoActuator, transport: Transport, device: str, round_trip_s: float) -> None:
        super().__init__(settings, transport, device)
        self.answer_s = settings.reply_s + round_trip_s
        self.protocol = ProtocolState(settings.lease_ms, self.answer_s)
        # The config's check allows only for plain frames. Stamped ones are longer, and must not queue up.
        self.spacing_s = 1.25 * settings.wire_s(frames.STAMPED_BYTES)

    @abstractmethod
    def next_sequence(self) -> int: ...

    @abstractmethod
    def no_answer_error(self) -> DeviceError: ...

    @property
    def stamped(self) -> bool:
        """Whether the device has given a ticket, so that motions are sent with a stamp."""
        return self.protocol.ticket is not None

    def write_stop(self) -> None:
        self.transport.write(self.protocol.stop(self.next_sequence(), self.transport.now()))

    def write_motion(self) -> None:
        """Send the motion once, unless it must wait for the ticket in the answer to a stop."""
        self.check_answers()
        if self.stamped and self.protocol.stopping:
            return
        frame = self.protocol.motion(frames.VERBS[self.command], self.next_sequence(), self.transport.now())
        self.transport.write(frame)
        self.period_s = max(self.settings.renewal_s, 1 / MAX_FRAMES_PER_S, self.spacing_s if self.stamped else 0.0)

    def receive(self, data: bytes, arrived: float) -> None:
        self.protocol.receive(data, arrived)

    def check_answers(self) -> None:
        """Raise if the device has stopped by itself, or a stamped frame's answer is overdue. It does not wait."""
        self.listen()
        if self.protocol.interrupted:
            raise DeviceError(f"the {self.device} stopped by itself: a reset, an expired lease, or a late stop")
        since = self.protocol.waiting_since
        if self.stamped and since is not None and self.transport.now() - since > self.answer_s:
            raise self.no_answer_error()

    def answered(self, within_s: float) -> bool:
        """Wait until every frame has its answer, or the oldest was sent `within_s` ago."""
        while (since := self.protocol.waiting_since) is not None:
            received = self.transport.read(since + within_s - self.transport.now())
            if not received:
                return False
            self.receive(*received)
        return True

    def await_answer(self) -> None:
        """Raise if no answer comes. If the line is too slow for one call, `check_answers` raises later instead."""
        checked_later = self.stamped and self.answer_s > MAX_WAIT_S
        if not self.answered(min(self.answer_s, MAX_WAIT_S)) and not checked_later:
            raise self.no_answer_error()

    def handshake(self, silences_s: Sequence[float]) -> bool:
        """Send stops until one is answered. Each follows a silence, in which a bootloader can start the sketch."""
        for silence_s in silences_s:
            self.listen(silence_s)
            self.write_stop()
            if self.answered(self.answer_s):
                return True
        return False

    def view(self) -> Mapping[str, Any]:
        return {**super().view(), "stamped": self.stamped}
