"""The actuator `lsl`: publishes each window's probabilities, and each command."""

import math
import time
from collections.abc import Mapping, Sequence
from typing import Any

from bcid.actuators.base import Actuator, Context, Driver
from bcid.streams.description import OUTPUT_ID_PREFIX, Channel, Description


class Lsl(Actuator):
    def driver(self, context: Context) -> Driver:
        return _LslDriver(self.name or "bcid", context.classes)


class _LslDriver(Driver):
    watches = True

    def __init__(self, prefix: str, classes: Sequence[str]) -> None:
        self._prefix = prefix
        self._classes = classes
        self._probabilities: Any = None
        self._commands: Any = None

    def open(self) -> None:
        from bcid.streams.lsl.outlet import marker_stream, open_outlet  # Checking a config needs no liblsl.

        name = f"{self._prefix}-probabilities"
        channels = tuple(Channel(label) for label in self._classes)
        stream = Description(name, "Probabilities", 0.0, "float32", channels, OUTPUT_ID_PREFIX + name)
        self._probabilities = open_outlet(stream)
        name = f"{self._prefix}-commands"
        self._commands = open_outlet(marker_stream(name, OUTPUT_ID_PREFIX + name))

    def send(self, command: str) -> None:
        self._commands.push_sample([command])

    def stop(self) -> None:
        self.send("stop")

    def watch(self, probabilities: Mapping[str, float] | None) -> None:
        self._probabilities.push_sample([probabilities[name] if probabilities else math.nan for name in self._classes])

    def close(self) -> None:
        from bcid.streams.lsl.outlet import LINGER_S

        time.sleep(LINGER_S)
        self._probabilities = self._commands = None
