"""The RAPID instructions and functions that an emulated controller offers its program.

Each public method below `routine` is the one of that name in RAPID, and takes its arguments.
"""

import copy
import math
import re
import select
import socket
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from bcid.actuators.abb.reach import Point, axes_deg, why_unreachable
from bcid.sim.abb.arm import Arm

Record = dict[str, Any]

ADDRESS = "192.168.125.1"
GRIPPER_SIGNAL = "doGripper"
MAX_CONCURRENT = 5
MAX_STRING_LENGTH = 80
TICK_S = 0.01
# If this computer stalls the emulator for longer, its clock skips the excess, because a real controller never stalls.
LONGEST_TICK_S = 0.03
DOWN = {"q1": 0.0, "q2": 0.0, "q3": 1.0, "q4": 0.0}


class Interrupted(Exception):
    """The operator moved the program pointer to main, or switched the controller off."""


class RapidError(Exception):
    """An error that a routine's handler may catch. Its text is the constant's name, such as `err_sock_closed`."""


class ProgramEnded(Exception):
    """EXIT, or an error that no handler caught. Only a start from main runs the program again."""


@dataclass(frozen=True, slots=True)
class Reference:
    """A reference to a variable, or to a component of one."""

    holder: dict[str, Any]
    key: str

    def get(self) -> Any:
        return self.holder[self.key]

    def set(self, value: Any) -> None:
        self.holder[self.key] = _copy_as(self.get(), value)


def _copy_as(old: Any, value: Any) -> Any:
    """A copy of `value`, which must be of the same type as `old`. An aggregate takes on a record's components."""
    if isinstance(old, dict) and isinstance(value, list | dict) and len(old) == len(value):
        parts = value if isinstance(value, list) else [value[name] for name in old]
        return {name: _copy_as(old[name], part) for name, part in zip(old, parts)}
    if type(old) is not type(value):
        raise ProgramEnded(f"{value!r} is of the wrong type")
    return copy.copy(value)


@dataclass
class Clock:
    started_at: float | None = None


@dataclass(eq=False)
class Socket:
    """RAPID's `socketdev`. After `cable_pulled` it stays silent, and never learns that its peer has gone."""

    raw: socket.socket | None = None
    listening: bool = False
    cable_pulled: bool = False
    ended: bool = False
    inbox: bytearray = field(default_factory=bytearray)


def _point(position: Record) -> Point:
    return position["x"], position["y"], position["z"]


def _offset(tool: Record) -> Point:
    """From the flange to the tool's centre, with the flange pointing down."""
    x, y, z = _point(tool["tframe"]["trans"])
    return -x, y, -z


def _flange(target: Record, tool: Record) -> Point:
    x, y, z = (a - b for a, b in zip(_point(target["trans"]), _offset(tool)))
    return x, y, z


def _joints(flange: Point) -> Record:
    axes = axes_deg(flange)
    if axes is None:
        raise RapidError("err_outside_reach")
    if why_unreachable(flange):
        raise RapidError("err_roblimit")
    all_axes = axes | {4: 0.0, 6: axes[1]}
    return {"robax": {f"rax_{axis}": all_axes[axis] for axis in range(1, 7)}}


class RobotWare:
    """The controller's system software, and its state.

    Simulated time passes only inside `wait`. A socket bound to `ADDRESS` really listens on loopback.
    """

    outputs: dict[str, int | str] = {"strtoval": 1, "socketreceive": "str"}
    """For each routine that writes to an argument, that argument's position or name. It is passed as a `Reference`."""

    def __init__(self, arm: Arm, port: int, send: Callable[[socket.socket, bytes], None]) -> None:
        self.arm = arm
        self.port = port
        self._send = send
        self.paused = False
        self.unplugged = False
        self.interrupted = False
        self.gripping = False
        self.task_counted = False
        self.executed = 0
        self.listeners = 0
        self.load_kg = 0.0
        self.bind_error: OSError | None = None
        self.messages: deque[str] = deque(maxlen=100)
        self._sockets: list[Socket] = []
        self._aliased: set[object] = set()
        self._concurrent = 0
        self._ticked_at = time.monotonic()
        self._routines = {name.replace("_", ""): getattr(self, name) for name in dir(self) if name[0] != "_"}

    def wait(self, condition: Callable[[], object], seconds: float = math.inf, on: Socket | None = None) -> bool:
        """Until `condition` holds or the time is up, and for as long as the program is paused."""
        deadline = self.arm.now + seconds
        while True:
            self._tick()
            if not self.paused and (condition() or self.arm.now >= deadline):
                return bool(condition())
            is_cut_off = self.paused or self.unplugged
            watched = [on.raw] if on and on.raw and not is_cut_off and not on.cable_pulled else []
            left_s = max(deadline - self.arm.now, 0)
            select.select(watched, [], [], TICK_S if self.paused else min(TICK_S, left_s))

    def _tick(self) -> None:
        if self.interrupted:
            raise Interrupted
        before = self._ticked_at
        self._ticked_at = time.monotonic()
        self.arm.advance(min(self._ticked_at - before, LONGEST_TICK_S), self.paused)
        for each in self._sockets:
            if self.unplugged and not each.listening and each.raw is not None:
                each.cable_pulled = True

    def reset(self) -> None:
        """What moving the program pointer to main does."""
        for each in self._sockets:
            self.socket_close(each)
        self._sockets.clear()
        self._aliased.clear()
        self._concurrent = 0
        self.clear_path()
        self.start_move()

    def resume(self) -> None:
        """What Start does. ABB asks for `AliasIO` after every start of a program, so no alias survives one here."""
        if self.paused:
            self._aliased.clear()
        self.paused = False

    def create(self, kind: str) -> Any:
        """A new object of a type that has no value, such as a clock."""
        if kind == "socketdev":
            self._sockets.append(Socket())
            return self._sockets[-1]
        return {"clock": Clock, "signaldo": object}[kind]()

    def _count_task(self) -> None:
        if not self.task_counted:
            self.executed += 1
        self.task_counted = True

    def routine(self, name: str) -> Callable[..., Any]:
        if name not in self._routines:
            raise ProgramEnded(f"the emulator has no instruction {name}")
        return self._routines[name]

    # Motion

    def move_l(self, target: Record, speed: Record, zone: str, tool: Record, wobj: str, conc: bool = False) -> None:
        self._concurrent = self._concurrent + 1 if conc else 0
        if self._concurrent > MAX_CONCURRENT:
            raise ProgramEnded("too many concurrent moves in succession")
        goal = _flange(target, tool)
        if problem := why_unreachable(goal):
            raise ProgramEnded(f"the target {problem}")
        self._count_task()
        move = self.arm.add(goal, speed["v_tcp"])
        self.wait(lambda: self.arm.has_begun(move) if conc else self.arm.in_position)

    def wait_rob(self, inpos: bool) -> None:
        self.wait(lambda: self.arm.in_position)

    def stop_move(self) -> None:
        arm = self.arm
        arm.brake_at = min(arm.brake_at, arm.now + arm.planning_s)
        self.wait(lambda: (arm.now >= arm.brake_at and not arm.speed_mm_s) or not arm.moves)

    def clear_path(self) -> None:
        self.arm.moves.clear()
        self.arm.speed_mm_s = 0.0

    def start_move(self) -> None:
        self.arm.brake_at = math.inf

    def conf_l(self, off: bool) -> None:
        """The emulated arm has only one configuration, so there is none to supervise."""

    def grip_load(self, load: Record) -> None:
        self.load_kg = load["mass"]

    def c_speed_override(self) -> float:
        return float(self.arm.pendant_speed)

    def c_rob_t(self, tool: Record, wobj: str) -> Record:
        position = {axis: float(flange + offset) for axis, flange, offset in zip("xyz", self.arm.pose, _offset(tool))}
        return {"trans": position, "rot": DOWN}

    def c_joint_t(self) -> Record:
        return _joints(self.arm.pose)

    def calc_joint_t(self, target: Record, tool: Record, wobj: str) -> Record:
        return _joints(_flange(target, tool))

    # Sockets

    def socket_create(self, device: Socket) -> None:
        self.socket_close(device)

    def socket_bind(self, device: Socket, address: str, port: float) -> None:
        if address != ADDRESS:
            raise RapidError("err_sock_addr_invalid")
        try:
            device.raw = socket.create_server(("127.0.0.1", self.port))
        except OSError as error:
            self.bind_error = error
            raise RapidError("err_sock_addr_inuse") from None
        self.port = device.raw.getsockname()[1]

    def socket_listen(self, device: Socket) -> None:
        device.listening = True
        device.cable_pulled = False
        self.listeners += 1

    def socket_get_status(self, device: Socket) -> str:
        return "socket_listening" if device.listening else "another"

    def socket_accept(self, device: Socket, client: Socket, time: float) -> None:
        listener = self._open(device)
        if not self.wait(lambda: not self.unplugged and select.select([listener], [], [], 0)[0], time, device):
            raise RapidError("err_sock_timeout")
        try:
            client.raw, _ = listener.accept()
            client.raw.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            client.raw.settimeout(1)
        except OSError:
            raise RapidError("err_sock_closed") from None

    def socket_peek(self, device: Socket) -> float:
        """The bytes waiting. It never reports a closed peer: a real controller may, but a program cannot rely on it."""
        raw = self._open(device)
        if not (device.cable_pulled or device.ended) and select.select([raw], [], [], 0)[0]:
            data = b""
            with suppress(OSError):
                data = raw.recv(1024)
            device.inbox += data
            device.ended = not data
        return float(len(device.inbox))

    def socket_receive(self, device: Socket, str: Reference, time: float, readnoofbytes: float = 0) -> None:
        least = int(readnoofbytes) or 1
        self.wait(lambda: self.socket_peek(device) >= least or device.ended, time, device)
        if len(device.inbox) < least:
            raise RapidError("err_sock_closed" if device.ended else "err_sock_timeout")
        data = device.inbox[: int(readnoofbytes) or MAX_STRING_LENGTH]
        del device.inbox[: len(data)]
        if re.match(rb"\d+ (POSE|STOP) |0?3 #", data):  # Each task starts by asking where the tool is.
            self.task_counted = False
        str.set(data.decode("latin-1"))

    def socket_send(self, device: Socket, str: str) -> None:
        self.wait(lambda: True)
        try:
            if not device.cable_pulled:
                self._send(self._open(device), str.encode("latin-1"))
        except OSError:
            raise RapidError("err_sock_closed") from None

    def socket_close(self, device: Socket) -> None:
        if device.raw:
            device.raw.close()
        vars(device).update(vars(Socket()))  # The program keeps the object, so it is made as new in place.

    def _open(self, device: Socket) -> socket.socket:
        if device.raw is None:
            raise RapidError("err_sock_closed")
        return device.raw

    # The gripper, the pendant and time

    def alias_io(self, name: str, signal: object) -> None:
        if name != GRIPPER_SIGNAL:
            raise RapidError("err_aliasio_def")
        self._aliased.add(signal)

    def _need_alias(self, signal: object) -> None:
        if signal not in self._aliased:
            raise RapidError("err_no_aliasio_def")

    def set_do(self, signal: object, value: float) -> None:
        self._need_alias(signal)
        self._count_task()
        self.gripping = bool(value)

    def d_output(self, signal: object) -> float:
        self._need_alias(signal)
        return float(self.gripping)

    def tp_write(self, text: str) -> None:
        self.messages.append(text)

    def wait_time(self, seconds: float) -> None:
        self.wait(lambda: False, seconds)

    def clk_reset(self, clock: Clock) -> None:
        clock.started_at = None

    def clk_start(self, clock: Clock) -> None:
        clock.started_at = self.arm.now

    def clk_read(self, clock: Clock) -> float:
        return 0.0 if clock.started_at is None else self.arm.now - clock.started_at

    # Numbers and strings, in which positions count from 1

    def abs(self, value: float) -> float:
        return abs(value)

    def trunc(self, value: float) -> float:
        return float(math.trunc(value))

    def distance(self, a: Record, b: Record) -> float:
        return math.dist(_point(a), _point(b))

    def num_to_str(self, value: float, places: float) -> str:
        return f"{value:z.{places:.0f}f}"

    def str_to_val(self, text: str, value: Reference) -> bool:
        valid = bool(re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d\d?)?", text, re.ASCII))
        if valid:
            value.set(float(text))
        return valid

    def str_len(self, text: str) -> float:
        return float(len(text))

    def str_part(self, text: str, first: float, length: float) -> str:
        if first < 1 or length < 0 or first + length - 1 > len(text):
            raise RapidError("err_argvalerr")
        return text[int(first) - 1 : int(first + length) - 1]

    def str_find(self, text: str, first: float, characters: str) -> float:
        """The position of the next of these characters, or one past the end."""
        for index in range(int(first) - 1, len(text)):
            if text[index] in characters:
                return index + 1.0
        return len(text) + 1.0
