"""bcid's side of the lease protocol, with no I/O: it makes the frames, and follows the device's answers."""

from bcid.actuators.arduino import frames


class ProtocolState:
    """What has been sent to one device, and what it has answered.

    Motion frames are plain until the device gives a stamped answer to a stop, and stamped from then on. A stamped
    motion must reach the device within `answer_s` of being sent.
    """

    def __init__(self, lease_ms: int, answer_s: float) -> None:
        self.ticket: int | None = None
        self.position: int | None = None
        self.interrupted = False
        """Whether the device has stopped by itself during the present motion."""
        self.stopping = False
        """Whether the last stop is still unanswered. The next motion needs the ticket from that answer."""
        self.last_line = b""
        """The last input that was not a valid answer, for error messages."""
        self._lease_ms = lease_ms
        self._answer_s = answer_s
        self._unanswered: dict[int, float] = {}  # When each sequence number was sent, oldest first.
        self._moving = False
        self._offset_s = 0.0  # The device's clock minus ours. The answer's delay can only make it too low.
        self._deadline_ms: int | None = None
        self._partial = b""

    @property
    def waiting_since(self) -> float | None:
        """When the oldest unanswered frame was sent. An answer also counts for all earlier frames."""
        return next(iter(self._unanswered.values()), None)

    def stop(self, sequence: int, now: float) -> bytes:
        """The frame of a stop. No earlier frame is waited for any longer."""
        self._moving = False
        self.interrupted = False
        self._deadline_ms = None
        self._unanswered = {sequence: now}
        self.stopping = True
        self.last_line = b""
        return frames.encode(frames.VERBS["stop"], sequence, frames.WANT_STAMP)

    def motion(self, verb: str, sequence: int, now: float) -> bytes:
        """The frame that starts or renews a motion."""
        self._moving = True
        self._unanswered.setdefault(sequence, now)
        if self.ticket is None:
            return frames.encode(verb, sequence, self._lease_ms)
        deadline_ms = int(1000 * (now + self._offset_s + self._answer_s))
        whole = frames.UINT32_RANGE
        if self._deadline_ms is not None and (self._deadline_ms - deadline_ms) % whole < whole // 2:
            deadline_ms = self._deadline_ms + 1  # The device refuses a deadline that is not later than the last.
        self._deadline_ms = deadline_ms
        return frames.encode(verb, sequence, self._lease_ms, frames.Stamp(self.ticket, deadline_ms))

    def ping(self, sequence: int, now: float) -> bytes:
        """A frame that asks for an answer, and moves nothing."""
        self._unanswered.setdefault(sequence, now)
        return frames.encode(frames.PING, sequence, 0, frames.Stamp(self.ticket or 0, 0))

    def receive(self, data: bytes, now: float) -> None:
        *lines, rest = (self._partial + data).split(b"\n")
        self._partial = rest[-64:]
        self.last_line = self._partial or self.last_line
        for line in lines:
            if not self._receive_line(line + b"\n", now):
                self.last_line = line[-64:] + b"\n"

    def _receive_line(self, line: bytes, now: float) -> bool:
        """Returns whether the line is a valid answer."""
        frame = frames.decode(line)
        if frame is None or frame.verb not in (frames.ACK, frames.REFUSAL):
            return False
        stamp = frame.stamp
        if frame.sequence not in self._unanswered:
            if stamp and self._is_later_ticket(stamp.ticket):
                self._note_ticket(stamp.ticket)  # A late or repeated stop has reached the device.
            return True
        self.position = frame.value
        self.stopping = False
        self.last_line = b""
        if stamp:
            self._offset_s = stamp.time_ms / 1000 - now
            self._note_ticket(stamp.ticket)
        else:
            self.ticket = None
        if frame.verb == frames.ACK or not self._moving:
            self._count_as_answered(frame.sequence)
        return True

    def _count_as_answered(self, sequence: int) -> None:
        """Stop waiting for this frame, and for all that were sent before it."""
        for earlier in list(self._unanswered):
            del self._unanswered[earlier]
            if earlier == sequence:
                break

    def _is_later_ticket(self, ticket: int) -> bool:
        return self.ticket is not None and 0 < (ticket - self.ticket) % frames.UINT32_RANGE < 256

    def _note_ticket(self, ticket: int) -> None:
        if self.ticket is None:
            oldest = list(self._unanswered.items())[:1]
            self._unanswered = dict(oldest)  # The others are plain motions, which are never answered.
        if self.ticket is None or not self._moving:
            self.ticket = ticket
        elif ticket != self.ticket:  # The device has stopped. Sending its new ticket would start it again.
            self.interrupted = True
