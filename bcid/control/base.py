"""What a policy is given, and what it must provide."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Protocol

from bcid.settings import Plugin

IDLE_CLASS = "rest"
# Times come from sample counts, so they are compared with this much slack for rounding.
INSTANT_S = 1e-6


@dataclass(frozen=True, slots=True)
class Command:
    """A motion. It lasts until the next command; a `task` instead ends when the device is done."""

    name: str
    task: bool = False


STOP = Command("stop")


class Percept(NamedTuple):
    """What one clean, fresh window says. `leaning` is a class with some of the evidence of an intent."""

    time_s: float
    intent: str | None
    leaning: str | None


@dataclass(frozen=True)
class User:
    """The classes, and how many cross-validated trials of each (row) were decoded as each (column)."""

    classes: Sequence[str]
    confusion: Sequence[Sequence[int]]


class Controller(Protocol):
    """A running policy. The engine drops it, and starts a new one, whenever it has to stop the machine."""

    def step(self, percept: Percept) -> Command | None: ...

    def view(self) -> Mapping[str, Any]:
        """Plain data for the status and the console."""


class Policy(Plugin):
    """A control policy and its settings."""

    gives_tasks: ClassVar[bool] = False
    """Whether its commands are tasks."""

    @abstractmethod
    def intents(self) -> Sequence[str]:
        """The classes whose intents it acts on. `rest` never fires one."""

    def leanings(self) -> Sequence[str]:
        """Further classes that it reads as a leaning only. `rest` may be among them."""
        return ()

    @abstractmethod
    def commands(self) -> Sequence[str]:
        """Every command that it can give, besides `stop`."""

    @abstractmethod
    def start(self, user: User) -> Controller: ...
