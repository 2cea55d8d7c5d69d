"""An emulated IRC5 with an IRB 120 and its pendant, on a real socket. It runs a RAPID module."""

import socket
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Self

from bcid.actuators.abb.reach import why_unreachable
from bcid.errors import InputError, RunError, reason
from bcid.sim.abb.arm import Arm
from bcid.sim.abb.rapid import Program
from bcid.sim.abb.rapid_syntax import parse
from bcid.sim.abb.robotware import Interrupted, ProgramEnded, RobotWare

MODULE = Path(__file__).parents[2] / "actuators" / "abb" / "BcidServer.mod"
# Version 1 of the module, which controllers in labs still run. It is never edited.
MODULE_V1 = Path(__file__).parent / "BcidServer-v1.mod"
OPEN_ABB = Path(__file__).parent / "OpenAbb.mod"
PENDANT_HELP = "pause, start, main, speed PERCENT, jog X Y Z, unplug or plug"


class Controller:
    """The controller, on loopback inside a `with` block. `executed` counts the tasks that moved arm or gripper."""

    def __init__(self, port: int = 0, module: Path = MODULE, **arm_settings: float) -> None:
        self.arm = Arm(**arm_settings)
        self.system = RobotWare(self.arm, port, lambda client, data: self.send(client, data))
        self.ended = False
        self.module = module
        self._off = False

    @property
    def port(self) -> int:
        return self.system.port

    @property
    def executed(self) -> int:
        return self.system.executed

    def __str__(self) -> str:
        x, y, z = self.arm.pose
        system = self.system
        parts = [f"tool at ({x:.0f}, {y:.0f}, {z:.0f}) mm", "gripper closed" if system.gripping else "gripper open"]
        if system.paused:
            parts.append("paused")
        if system.unplugged:
            parts.append("unplugged")
        if self.ended:
            parts.append(system.messages[-1])
        return ", ".join(parts)

    def __enter__(self) -> Self:
        self._thread = threading.Thread(target=self._run, name="abb-controller", daemon=True)
        self._thread.start()
        while self._thread.is_alive() and not (self.system.listeners or self.system.bind_error or self.ended):
            time.sleep(0.002)
        if error := self.system.bind_error:
            self.__exit__()
            raise RunError(f"cannot listen on port {self.port}: {reason(error)}") from error
        return self

    def __exit__(self, *_: object) -> None:
        self._off = True
        self.system.interrupted = True
        self._thread.join()

    def operate(self, command: str) -> None:
        """Do what a person at the pendant or the cable would. `PENDANT_HELP` lists the commands."""
        match command.split():
            case ["pause" | "start" as key]:
                if self.ended:
                    raise InputError(f"{key}: the program has ended; start it again with main")
                if key == "pause":
                    self.system.paused = True
                else:
                    self.system.resume()
            case ["main"]:
                self.system.interrupted = True
            case ["unplug" | "plug" as act]:
                self.system.unplugged = act == "unplug"
            case ["speed", text]:
                percent = _number(text)
                if not 0 <= percent <= 100:
                    raise InputError(f"speed: {text} is not a percentage from 0 to 100")
                self.arm.pendant_speed = percent
            case ["jog", x, y, z]:
                place = _number(x), _number(y), _number(z)
                if not (self.system.paused or self.ended) or self.arm.speed_mm_s:
                    raise InputError("jog: pause the program first, and let the arm stop")
                if problem := why_unreachable(place):
                    raise InputError(f"jog: {list(place)} {problem}")
                self.arm.pose = place
            case _:
                raise InputError(f"{command.strip()!r} is none of {PENDANT_HELP}")

    def send(self, client: socket.socket, data: bytes) -> None:
        """Every reply is sent here, so that a test can delay or damage it."""
        client.sendall(data)

    def _run(self) -> None:
        """Run the module. Once it has ended, wait for the operator to start it from main."""
        system = self.system
        while not self._off:
            with suppress(Interrupted):
                try:
                    Program(parse(self.module.read_text()), system).run()
                except ProgramEnded as cause:
                    system.messages.append(f"the program has ended: {cause}")
                self.ended = True
                system.paused = True
                system.wait(lambda: False)
            system.reset()
            self.ended = False
            system.paused = False
            system.interrupted = False


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{text!r} is not a number") from None
