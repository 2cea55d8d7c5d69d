"""A Python copy of `lease.c`, for the emulated vehicle and hand. A test checks that both behave alike."""

from collections import deque
from dataclasses import dataclass

from bcid.actuators.arduino import frames

MAX_DELAY_MS = round(1000 * frames.MAX_DELAY_S)
MIN_MS_PER_NUMBER = 40


@dataclass
class _Count:
    """The newest sequence number from a sender of plain frames. `lease.h` explains the fields."""

    sequence: int
    heard_ms: int
    span: int = 0

    def silent(self, now_ms: int) -> bool:
        return now_ms - self.heard_ms >= MAX_DELAY_MS

    def advance(self, sequence: int, skips: bool, now_ms: int) -> bool:
        """Take this number as the newest if it can be, and say whether it was taken."""
        ahead = (sequence - self.sequence) % 256 or 256
        elapsed_ms = now_ms - self.heard_ms
        freed = elapsed_ms // MIN_MS_PER_NUMBER if skips else 0
        if ahead > 127 + freed:
            return False
        span = ahead if self.silent(now_ms) else ahead + self.span
        is_a_jump = not skips and ahead > 32 + elapsed_ms // 32
        if span > 255 and is_a_jump:
            return False
        self.sequence = sequence
        self.heard_ms = now_ms
        self.span = min(span, 255)
        return True


class Firmware:
    """The device's side of the lease protocol. With `acknowledges`, as on the hand, it answers plain frames too.

    `changes` holds the (time, verb, cause) of each change of motion.
    """

    def __init__(self, acknowledges: bool = False) -> None:
        self.motion = "S"
        self.executed = 0
        self.changes: deque[tuple[float, str, str]] = deque(maxlen=10_000)
        self._acknowledges = acknowledges
        self._boots = -1
        self.reset(0.0)

    def reset(self, now: float) -> None:
        if self.motion != "S":
            self.changes.append((now, "S", "reset"))
        self._boots += 1
        self.motion = "S"
        self._booted = now
        self._line = b""
        self._ticket = self._boots << 16
        self._until_ms = 0.0
        self._deadline_ms: int | None = None
        self._stamped_ms = -MAX_DELAY_MS
        self._heard_ms = -MAX_DELAY_MS
        self._ready = False
        self._skips = False
        self._count: _Count | None = None
        self._restart: _Count | None = None

    @property
    def has_had_a_stop(self) -> bool:
        return self._count is not None

    def _clock_ms(self, now: float) -> int:
        return round(1000 * (now - self._booted))

    def tick(self, now: float) -> None:
        """Stop if the lease has run out."""
        if self.motion != "S" and self._clock_ms(now) >= self._until_ms:
            self.changes.append((now, "S", "lease"))
            self.motion = "S"
            self._ready = False
            self._ticket = self._ticket + 1
            self._deadline_ms = None

    def feed(self, data: bytes, now: float, position: int = 0) -> bytes:
        """Take bytes from the serial line, and return the answers."""
        *lines, rest = (self._line + data).split(b"\n")
        self._line = rest[-64:]
        return b"".join(self._answer(line + b"\n", now, position) for line in lines)

    def _answer(self, line: bytes, now: float, position: int) -> bytes:
        frame = frames.decode(line)
        if frame is None:
            return b""
        verb, sequence, value, stamp = frame
        known_verbs = "FCOSP" if stamp else "FCOS"
        if verb not in known_verbs:
            return b""
        self.tick(now)
        now_ms = self._clock_ms(now)
        if verb == "S":
            obeyed = True
            self._ticket += 1
            self._deadline_ms = None
            self._skips = value == frames.WANT_STAMP
            if self._in_order(verb, sequence, now_ms):
                self._ready = True
        elif stamp:
            obeyed = self._in_time(verb, stamp, now_ms)
        else:
            in_order = self._in_order(verb, sequence, now_ms)
            obeyed = in_order and self._ready and now_ms - self._stamped_ms >= MAX_DELAY_MS
        if obeyed and verb != frames.PING:
            self.set(verb, now, min(value, frames.MAX_LEASE_MS))
            self.tick(now)
        if stamp or (verb, value) == ("S", frames.WANT_STAMP):
            answer = frames.ACK if obeyed else frames.REFUSAL
            return frames.encode(answer, sequence, position, frames.Stamp(self._ticket, now_ms))
        return frames.encode(frames.ACK, sequence, position) if obeyed and self._acknowledges else b""

    def _in_time(self, verb: str, stamp: frames.Stamp, now_ms: int) -> bool:
        """Whether to obey a stamped frame: its ticket is the present one, and a motion's deadline is new and ahead."""
        if stamp.ticket != self._ticket % frames.UINT32_RANGE:
            return False
        if verb != frames.PING:
            last_ms = self._deadline_ms
            newer = last_ms is None or 0 < (stamp.time_ms - last_ms) % frames.UINT32_RANGE <= MAX_DELAY_MS
            if not newer or (stamp.time_ms - now_ms) % frames.UINT32_RANGE > MAX_DELAY_MS:
                return False
            self._deadline_ms = stamp.time_ms
        self._stamped_ms = now_ms
        return True

    def _in_order(self, verb: str, sequence: int, now_ms: int) -> bool:
        """Follow the sender's count, and say whether this frame is its newest."""
        after_silence = self._count is None or now_ms - self._heard_ms >= MAX_DELAY_MS
        self._heard_ms = now_ms
        if self._restart and self._count and self._count.silent(now_ms):
            self._count = self._restart
            self._restart = None
            self._ready = True
        if verb == "S" and after_silence:
            self._count = _Count(sequence, now_ms)
            return True
        if self._count and self._count.advance(sequence, self._skips, now_ms):
            self._restart = None
            return True
        if self._restart:
            self._restart.advance(sequence, self._skips, now_ms)
        elif verb == "S" and sequence <= 1:
            self._restart = _Count(sequence, now_ms)
        return False

    def set(self, verb: str, now: float, lease_ms: float) -> None:
        if verb != self.motion:
            self.changes.append((now, verb, "command"))
            self.executed += 1
        self.motion = verb
        self._until_ms = self._clock_ms(now) + lease_ms
