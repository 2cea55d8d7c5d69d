"""The actuator `abb`: plans each command from the arm's pose, and sends it in short steps."""

import itertools
import math
from collections import deque
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from bcid.actuators.abb_links import (
    MAX_SPEED_MM_S,
    STEP_S,
    Box,
    Link,
    OpenAbbLink,
    Point,
    RapidLink,
    in_reach,
)
from bcid.actuators.base import Actuator, Context, DeviceError, Driver
from bcid.settings import Name, Settings

# In the robot's base frame, x is forward and y is left.
DIRECTIONS = {"left": (0, 1), "right": (0, -1), "forward": (1, 0)}
PLACING = ("advance", "retreat")
GRIPPING = ("grasp", "release")
ARRIVED_MM = 0.5
# A place to move to, or whether the gripper is to be closed.
Step = Point | bool


class Workspace(Settings):
    x: tuple[float, float] = (250.0, 450.0)
    y: tuple[float, float] = (-300.0, 300.0)
    z: tuple[float, float] = (100.0, 400.0)

    def box(self) -> Box:
        return Box((self.x[0], self.y[0], self.z[0]), (self.x[1], self.y[1], self.z[1]))


class Abb(Actuator):
    runs_tasks = True

    host: Name
    port: int = Field(5000, ge=1, le=65535)
    protocol: Literal["bcid", "open_abb"] = "bcid"
    speed_mm_s: float = Field(100.0, ge=10, le=MAX_SPEED_MM_S)
    workspace_mm: Workspace = Field(default_factory=Workspace)
    home_mm: Point = (300.0, 0.0, 300.0)
    step_mm: float = Field(50.0, ge=1, le=500)
    positions_mm: tuple[Point, ...] = Field(((350, -300, 120), (350, 0, 120), (350, 300, 120)), min_length=1)
    lift_mm: float = Field(200.0, ge=1)

    def commands(self) -> Collection[str]:
        return (*DIRECTIONS, "home", *PLACING, *(GRIPPING if self.protocol == "bcid" else ()))

    def above(self, position: Point) -> Point:
        return position[0], position[1], position[2] + self.lift_mm

    def check(self, commands: Sequence[str], folder: Path) -> None:
        if self.protocol == "open_abb" and set(commands) & set(GRIPPING):
            raise ValueError("open_abb has no gripper command; use protocol: bcid for the grasp policy")
        super().check(commands, folder)
        box = self.workspace_mm.box()
        if any(low > high for low, high in zip(box.low, box.high)):
            raise ValueError("each axis of workspace_mm is [low, high]")
        targets = [("home_mm", self.home_mm)] if "home" in commands else []
        if set(commands) & {*PLACING, *GRIPPING}:
            targets += [("positions_mm", p) for p in self.positions_mm]
            targets += [("positions_mm plus lift_mm", self.above(p)) for p in self.positions_mm]
        for key, point in targets:
            if not box.holds(point):
                raise ValueError(f"{key}: {list(point)} is outside workspace_mm")
        for x, y, z in itertools.product(*zip(box.low, box.high)):
            if not in_reach((x, y, z)):
                raise ValueError(f"workspace_mm: the corner {[x, y, z]} is beyond the reach of an IRB 120")

    def plan(self, command: str, pose: Point, gripping: bool) -> list[Step]:
        """Travel between positions is always at the lifted height. At an edge, a step gets shorter."""
        if command in DIRECTIONS:
            dx, dy = DIRECTIONS[command]
            return [self.workspace_mm.box().clamp((pose[0] + dx * self.step_mm, pose[1] + dy * self.step_mm, pose[2]))]
        if command == "home":
            return [self.home_mm]
        index = min(range(len(self.positions_mm)), key=lambda i: math.dist(self.positions_mm[i][:2], pose[:2]))
        if command in PLACING:
            index = min(max(index + (1 if command == "advance" else -1), 0), len(self.positions_mm) - 1)
        position = self.positions_mm[index]
        over = self.above(position)
        there = math.dist(position[:2], pose[:2]) <= ARRIVED_MM
        approach: list[Step] = [] if there else [(pose[0], pose[1], over[2]), over]
        if command == "grasp":
            return [] if gripping else [*approach, position, True]
        if command == "release" and gripping:
            return [*approach, position, False, over]
        return [*approach, over]

    def driver(self, context: Context) -> Driver:
        return _Arm(self)


class _Arm(Driver):
    """Each step is its own lease: the controller never holds more than one."""

    period_s = 0.0

    def __init__(self, settings: Abb) -> None:
        self._settings, self._box = settings, settings.workspace_mm.box()
        self._link: Link | None = None
        self._plan: deque[Step] = deque()

    @property
    def link(self) -> Link:
        if self._link is None:
            raise DeviceError("not connected")
        return self._link

    def open(self) -> None:
        settings = self._settings
        self._link = (RapidLink if settings.protocol == "bcid" else OpenAbbLink)(settings.host, settings.port)
        self._link.greet(self._box, settings.speed_mm_s)
        self.probe()

    def probe(self) -> None:
        self.link.locate()
        if not self._box.holds(self.link.pose, ARRIVED_MM):
            raise DeviceError(f"the tool is at {list(self.link.pose)}, outside workspace_mm; jog it inside")

    def send(self, command: str) -> None:
        self.probe()
        self._plan = deque(self._settings.plan(command, self.link.pose, self.link.gripping))

    def advance(self) -> bool:
        link, speed = self.link, self._settings.speed_mm_s
        while self._plan and isinstance(self._plan[0], tuple) and math.dist(self._plan[0], link.pose) <= ARRIVED_MM:
            self._plan.popleft()
        if not self._plan:
            return False
        goal = self._plan[0]
        if isinstance(goal, bool):
            link.grip(goal)
            self._plan.popleft()
            return True
        if not self._box.holds(goal, ARRIVED_MM):
            raise DeviceError(f"the target {list(goal)} is outside workspace_mm")
        share = min(1.0, speed * STEP_S / math.dist(goal, link.pose))
        x, y, z = (a + share * (b - a) for a, b in zip(link.pose, goal))
        target = self._box.clamp((x, y, z))
        link.move(target, speed)
        if math.dist(link.pose, target) > ARRIVED_MM:
            raise DeviceError(f"the tool is at {list(link.pose)}, not at {[round(v, 1) for v in target]}")
        return True

    def stop(self) -> None:
        self._plan.clear()
        self.link.stop()

    def close(self) -> None:
        link, self._link = self._link, None
        if link is not None:
            link.close()

    def view(self) -> Mapping[str, Any]:
        link, settings = self._link, self._settings
        return {
            "device": "abb",
            "pose_mm": link.pose if link else None,
            "gripping": bool(link and link.gripping),
            "workspace_mm": [self._box.low, self._box.high],
            "positions_mm": settings.positions_mm if "positions_mm" in settings.model_fields_set else [],
        }
