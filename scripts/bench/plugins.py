"""A policy that commands on every window, and a driver that writes one byte to a socket for each command."""

import socket
from collections.abc import Mapping, Sequence
from typing import Any

from bcid.api import Actuator, Command, Context, Driver, Percept, Policy, User

ENTRY_POINTS = """
[bcid.policies]
every_window = scripts.bench.plugins:EveryWindow
[bcid.actuators]
byte = scripts.bench.plugins:Byte
"""


def connect(port: int) -> socket.socket:
    line = socket.create_connection(("127.0.0.1", port))
    line.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return line


class EveryWindow(Policy):
    def intents(self) -> Sequence[str]:
        return ()

    def commands(self) -> Sequence[str]:
        return ("go",)

    def start(self, user: User) -> "EveryWindow":
        return self

    def step(self, percept: Percept) -> Command:
        return Command("go")

    def view(self) -> Mapping[str, Any]:
        return {"state": "benchmark"}


class Byte(Actuator):
    port: int

    def driver(self, context: Context) -> Driver:
        return _Writing(self.port)


class _Writing(Driver):
    period_s = 1.0

    def __init__(self, port: int) -> None:
        self._line = connect(port)

    def send(self, command: str) -> None:
        self._line.send(b"!")

    def stop(self) -> None:
        """The benchmark times motions only."""
