"""The policies for an arm. In `planar` each intent moves the tool one step, and in `grasp` it picks and places."""

from collections import deque
from collections.abc import Mapping, Sequence
from typing import Any

from pydantic import Field

from bcid.policies.base import Command, Percept, Policy, User
from bcid.settings import Name, Names

COMMANDS = ("advance", "retreat", "grasp", "release")


class Planar(Policy):
    gives_tasks = True

    left: Name
    right: Name
    forward: Name
    home: Names | None = None
    home_within_s: float = Field(20.0, gt=0)

    def steps(self) -> dict[str, str]:
        """The command of each class."""
        return {self.left: "left", self.right: "right", self.forward: "forward"}

    def way_home(self) -> tuple[str, ...]:
        """The intents that, in a row, send the arm home. By default a zigzag, which no one needs to reach a target."""
        return self.home or (self.left, self.right, self.left, self.right)

    def intents(self) -> Sequence[str]:
        only_for_home = set(self.way_home()) - set(self.steps())
        return (self.left, self.right, self.forward, *sorted(only_for_home))

    def commands(self) -> Sequence[str]:
        return ("left", "right", "forward", "home")

    def targets(self) -> Sequence[str]:
        return tuple(self.steps().values())

    def actions(self) -> Mapping[str, str]:
        return {name: f"move the arm {way}" for name, way in self.steps().items()}

    def start(self, user: User) -> "Stepping":
        return Stepping(self.steps(), self.way_home(), self.home_within_s)


class Stepping:
    """Each intent gives its task, unless it completes the sequence `way_home`."""

    def __init__(self, tasks: Mapping[str, str], way_home: tuple[str, ...] = (), within_s: float = 0.0) -> None:
        self._tasks = tasks
        self._way_home = way_home
        self._within_s = within_s
        self._recent: deque[Percept] = deque(maxlen=max(len(way_home), 1))
        self._last = "at rest"

    def step(self, percept: Percept) -> Command | None:
        if percept.intent is None:
            return None
        self._recent.append(percept)
        name = self._tasks.get(percept.intent)
        in_time = percept.time_s - self._recent[0].time_s <= self._within_s
        recent_intents = tuple(recent.intent for recent in self._recent)
        if in_time and recent_intents == self._way_home:
            self._recent.clear()
            name = "home"
        if name is None:
            return None
        self._last = name
        return Command(name, task=True)

    def view(self) -> Mapping[str, Any]:
        return {"state": self._last}


class Grasp(Policy):
    """Four classes: two move the arm between set places, and two pick up and put down.

    It keeps no position: the driver plans from the arm's own pose, so a stop cannot put the two out of step.
    """

    gives_tasks = True

    advance: Name
    retreat: Name
    grasp: Name
    release: Name

    def intents(self) -> Sequence[str]:
        return (self.advance, self.retreat, self.grasp, self.release)

    def commands(self) -> Sequence[str]:
        return COMMANDS

    def actions(self) -> Mapping[str, str]:
        return dict(zip(self.intents(), ("go to the next place", "go back a place", "pick up", "put down")))

    def start(self, user: User) -> Stepping:
        return Stepping(dict(zip(self.intents(), COMMANDS)))
