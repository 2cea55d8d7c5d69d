"""The actuator `abb`: checks that the arm can reach its workspace, plans each command, and carries out the plan."""

import math
from collections import deque
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from bcid.actuators.abb import reach
from bcid.actuators.abb.protocols import ARRIVED_MM, MAX_SPEED_MM_S, BcidConnection, Connection, OpenAbbConnection
from bcid.actuators.abb.reach import Box, Point
from bcid.actuators.base import Actuator, Context, DeviceError, Driver
from bcid.logs import log
from bcid.settings import Name, Settings

# As seen from the robot, x is forward and y is left.
DIRECTIONS = {"left": (0, 1), "right": (0, -1), "forward": (1, 0)}
PLACING = ("advance", "retreat")
GRIPPING = ("grasp", "release")
IRB_120 = "irb120"
# The workspace in BcidServer.mod as shipped. Stored configs that leave out `workspace_mm` may use all of it.
MODULE_BOX = Box((250.0, -300.0, 100.0), (450.0, 300.0, 400.0))
RENEW_S = 0.02
# A point to move to, or one of the gripper's two actions.
Action = Point | bool
CLOSE_GRIPPER = True
OPEN_GRIPPER = False


def rounded(point: Point) -> list[int]:
    return [round(value) for value in point]


class Workspace(Settings):
    """The box that the tool must stay in: [low, high] on each axis, in millimetres."""

    x: tuple[float, float] = (300.0, 450.0)
    y: tuple[float, float] = (-300.0, 300.0)
    z: tuple[float, float] = (110.0, 400.0)

    def box(self, *needed: Point) -> Box:
        """It as a `Box`. An axis that the config leaves out widens to `MODULE_BOX` if a `needed` point asks for it."""
        ranges = [self._range(axis, needed) for axis in range(3)]
        low, high = zip(*ranges)
        return Box(low, high)

    def _range(self, axis: int, needed: Sequence[Point]) -> tuple[float, float]:
        name = "xyz"[axis]
        low, high = getattr(self, name)
        if name in self.model_fields_set:
            return low, high
        minimum = MODULE_BOX.low[axis]
        maximum = MODULE_BOX.high[axis]
        for point in needed:
            is_in_module_box = minimum - ARRIVED_MM <= point[axis] <= maximum + ARRIVED_MM
            if is_in_module_box and not low <= point[axis] <= high:
                return minimum, maximum
        return low, high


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
    arm: Name = IRB_120
    reach_mm: float | None = Field(None, gt=0)
    base_mm: Point = (0.0, 0.0, 0.0)
    tool_length_mm: float = Field(0.0, ge=0)

    def commands(self) -> Collection[str]:
        return (*DIRECTIONS, "home", *PLACING, *(GRIPPING if self.protocol == "bcid" else ()))

    def above(self, position: Point) -> Point:
        return position[0], position[1], position[2] + self.lift_mm

    def box(self, *poses: Point) -> Box:
        """The workspace, widened where it may be, so that it holds the config's points and these poses."""
        return self.workspace_mm.box(self.home_mm, *self.positions_mm, *map(self.above, self.positions_mm), *poses)

    def flange_at(self, tool: Point) -> Point:
        """Converts the tool's position in the world frame to the flange's position in the base frame."""
        x, y, z = self.base_mm
        return tool[0] - x, tool[1] - y, tool[2] - z + self.tool_length_mm

    def tool_at(self, flange: Point) -> Point:
        x, y, z = self.base_mm
        return flange[0] + x, flange[1] + y, flange[2] + z - self.tool_length_mm

    def check(self, commands: Sequence[str], folder: Path) -> None:
        if self.protocol == "open_abb" and set(commands) & set(GRIPPING):
            raise ValueError("open_abb has no gripper command; use protocol: bcid for the grasp policy")
        super().check(commands, folder)
        box = self.box()
        if any(low > high for low, high in zip(box.low, box.high)):
            raise ValueError("each axis of workspace_mm is [low, high]")
        targets = [("home_mm", self.home_mm)] if "home" in commands else []
        if set(commands) & {*PLACING, *GRIPPING}:
            targets += [("positions_mm", position) for position in self.positions_mm]
            targets += [("positions_mm plus lift_mm", self.above(position)) for position in self.positions_mm]
        for key, point in targets:
            if not box.contains(point):
                raise ValueError(f"{key}: {list(point)} is outside workspace_mm")
        self._check_reach(Box(self.flange_at(box.low), self.flange_at(box.high)))

    def _check_reach(self, flanges: Box) -> None:
        """Raise `ValueError` unless the arm can put its flange anywhere in this box."""
        if self.arm == IRB_120 and self.reach_mm is not None:
            raise ValueError(f"reach_mm is for an arm other than the {IRB_120}; name yours in `arm`")
        if self.arm != IRB_120 and self.reach_mm is None:
            raise ValueError(f"arm: only the kinematics of the {IRB_120} are known; give reach_mm for {self.arm!r}")
        nearest = flanges.clamp((0, 0, 0))  # The robot itself stands in a column around axis 1.
        if math.hypot(*nearest[:2]) < reach.BASE_RADIUS_MM:
            raise ValueError(
                f"workspace_mm comes within {reach.BASE_RADIUS_MM:g} mm of the axis of the robot's own base; "
                f"move the box, or set base_mm if the robot does not stand at {rounded(self.base_mm)}"
            )
        if self.reach_mm is None:
            self._check_irb_120(flanges)
            return
        for corner in flanges.corners():
            if math.hypot(*corner[:2]) > self.reach_mm:
                raise ValueError(
                    f"workspace_mm: {rounded(self.tool_at(corner))} is beyond the reach of the {self.arm}, "
                    f"{self.reach_mm:g} mm"
                )

    def _check_irb_120(self, flanges: Box) -> None:
        for point in reach.points_to_check(flanges):
            if why_unreachable := reach.why_unreachable(point):
                raise ValueError(
                    f"workspace_mm: {rounded(self.tool_at(point))} {why_unreachable}; "
                    f"shrink the box, or declare another arm with `arm` and `reach_mm`"
                )
        worst = min(reach.points_to_check(flanges), key=reach.wrist_bend_deg)
        if reach.wrist_bend_deg(worst) < reach.SINGULAR_DEG:
            log.warning(
                "workspace_holds_wrist_singularity",
                near_mm=rounded(self.tool_at(worst)),
                effect="moves that pass near it are refused",
                remedy="keep workspace_mm further from the base, or higher",
            )

    def check_route(self, pose: Point, plan: Sequence[Action], box: Box) -> None:
        """Raise `DeviceError` unless the whole plan can be carried out, so that a task is not left half done."""
        for goal in plan:
            if isinstance(goal, bool):
                continue
            if not box.contains(goal, ARRIVED_MM):
                raise DeviceError(f"the target {list(goal)} is outside workspace_mm")
            near = self._singular_point(pose, goal)
            if near:
                raise DeviceError(
                    f"the way to {rounded(goal)} nears the wrist singularity at {rounded(self.tool_at(near))}; "
                    f"keep the tool further from the base, or higher, and jog it out if it is there"
                )
            pose = goal

    def _singular_point(self, start: Point, goal: Point) -> Point | None:
        """Where the flange nears the wrist singularity on the tool's way. That is known for the IRB 120 alone."""
        if self.arm != IRB_120:
            return None
        return reach.singular_point(self.flange_at(start), self.flange_at(goal))

    def _position_for(self, command: str, pose: Point) -> Point:
        """The one of `positions_mm` that is nearest as seen from above, or its neighbour for advance and retreat."""
        distances = [math.dist(position[:2], pose[:2]) for position in self.positions_mm]
        index = distances.index(min(distances))
        if command == "advance":
            index = min(index + 1, len(self.positions_mm) - 1)
        elif command == "retreat":
            index = max(index - 1, 0)
        return self.positions_mm[index]

    def plan(self, command: str, pose: Point, gripping: bool) -> list[Action]:
        """The actions that carry out a command from this pose.

        The tool travels between positions at the lifted height. A step is cut short at the workspace's edge.
        """
        x, y, z = pose
        if command in DIRECTIONS:
            dx, dy = DIRECTIONS[command]
            stepped = (x + dx * self.step_mm, y + dy * self.step_mm, z)
            return [self.box(pose).clamp(stepped)]
        if command == "home":
            return [self.home_mm]
        position = self._position_for(command, pose)
        over = self.above(position)
        is_there = math.dist(position[:2], (x, y)) <= ARRIVED_MM
        approach: list[Action] = [] if is_there else [(x, y, over[2]), over]
        if command == "grasp":
            return [] if gripping else [*approach, position, CLOSE_GRIPPER]
        if command == "release" and gripping:
            return [*approach, position, OPEN_GRIPPER, over]
        return [*approach, over]

    def driver(self, context: Context) -> Driver:
        return _AbbDriver(self)


class _AbbDriver(Driver):
    """Carries out a plan, one straight move or gripper action at a time."""

    def __init__(self, settings: Abb) -> None:
        self._settings = settings
        self._connection: Connection | None = None
        self._plan: deque[Action] = deque()

    @property
    def connection(self) -> Connection:
        if self._connection is None:
            raise DeviceError("not connected")
        return self._connection

    def open(self) -> None:
        settings = self._settings
        kind = BcidConnection if settings.protocol == "bcid" else OpenAbbConnection
        self._connection = kind(settings.host, settings.port, settings.box(), settings.speed_mm_s)
        self._connection.handshake()
        self.probe()

    def probe(self) -> None:
        connection = self.connection
        connection.read_pose()
        if not connection.box.contains(connection.pose, ARRIVED_MM):
            connection.box = self._settings.box(connection.pose)
        if not connection.box.contains(connection.pose, ARRIVED_MM):
            raise DeviceError(f"the tool is at {list(connection.pose)}, outside workspace_mm; jog it inside")

    def send(self, command: str) -> None:
        connection = self.connection
        self._plan.clear()
        self.probe()
        plan = self._settings.plan(command, connection.box.clamp(connection.pose), connection.gripping)
        self._settings.check_route(connection.pose, plan, connection.box)
        self._plan.extend(plan)
        self._skip_arrived()
        connection.begin_task()
        self.period_s = 0.0

    def advance(self) -> bool:
        if not self._plan:
            return False
        goal = self._plan[0]
        if isinstance(goal, bool):
            self.connection.grip(goal)
        elif not self.connection.travel(goal):
            self.period_s = RENEW_S if self.connection.moving else 0.0
            return True
        self._plan.popleft()
        self._skip_arrived()
        self.period_s = 0.0
        return bool(self._plan)

    def _skip_arrived(self) -> None:
        plan = self._plan
        while plan and isinstance(plan[0], tuple) and math.dist(plan[0], self.connection.pose) <= ARRIVED_MM:
            plan.popleft()

    def stop(self) -> None:
        self._plan.clear()
        self.connection.stop()

    def close(self) -> None:
        connection = self._connection
        self._connection = None
        if connection is not None:
            connection.close()

    def view(self) -> Mapping[str, Any]:
        connection = self._connection
        settings = self._settings
        box = connection.box if connection else settings.box()
        return {
            "device": "abb",
            "pose_mm": connection.pose if connection else None,
            "gripping": bool(connection and connection.gripping),
            "workspace_mm": [box.low, box.high],
            "positions_mm": settings.positions_mm if "positions_mm" in settings.model_fields_set else [],
        }
