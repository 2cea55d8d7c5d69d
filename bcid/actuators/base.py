"""What an actuator and its driver must provide.

A command starts a motion, which lasts until the next command, or a task, which ends by itself. Either moves under a
lease: the device stops soon unless `advance` is called, so a dead daemon leaves nothing moving.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

from bcid.settings import Name, Plugin


class DeviceError(Exception):
    """The device refused, or did not answer as it should."""


@dataclass(frozen=True)
class Context:
    """`folder` holds the config; relative paths start there."""

    classes: Sequence[str]
    folder: Path


class Driver(ABC):
    """One device. All methods but `view` run on the device's own thread, one at a time.

    Any exception, or a call other than `open` that takes a second, counts as a failure of the device:
    bcid stops every actuator, closes this one, and opens it again.
    """

    period_s = 0.1
    """The time between calls of `advance`."""

    watches = False
    """Whether it wants `watch` to be called."""

    follows_tasks = True
    """If False, a task is done once it is sent, and `advance` is called for motions only."""

    def open(self) -> None:  # noqa: B027
        """Connect. `stop` is called next."""

    @abstractmethod
    def send(self, command: str) -> None:
        """Start a motion, which must end by itself unless `advance` keeps it going."""

    @abstractmethod
    def stop(self) -> None:
        """Halt now. It may be called at any time."""

    def advance(self) -> bool:
        """Renew the motion's lease, or take its next short step. For a task, say whether more is to come."""
        return False

    def probe(self) -> None:  # noqa: B027
        """Check the connection while nothing moves."""

    def watch(self, probabilities: Mapping[str, float] | None) -> None:  # noqa: B027
        """See each window's probabilities, armed or not. They are None for a rejected window."""

    def close(self) -> None:  # noqa: B027
        """Release the device. It is called after a failed `open` too."""

    def view(self) -> Mapping[str, Any]:
        """Plain data for the status and the console. It is called from other threads, and must not block."""
        return {}


class Actuator(Plugin):
    """A kind of device, and its settings."""

    runs_tasks: ClassVar[bool | None] = None
    """True if it takes only tasks, False if only motions that last until the next command, None for both."""

    name: Name | None = None

    def commands(self) -> Collection[str] | None:
        """The commands that it knows besides `stop`, or None if it takes any."""
        return None

    def check(self, commands: Sequence[str], folder: Path) -> None:
        """Raise `ValueError` unless it can carry out the policy's `commands`. It touches no device."""
        known = self.commands()
        if known is None:
            return
        if not commands:
            raise ValueError(f"{self.kind} needs a policy to command it; add a `control` section")
        if unknown := [command for command in commands if command not in known]:
            given = ", ".join(unknown)
            taken = ", ".join(known)
            raise ValueError(f"the policy gives {given}, but this {self.kind} knows only {taken}")

    @abstractmethod
    def driver(self, context: Context) -> Driver:
        """A driver that is not yet open."""
