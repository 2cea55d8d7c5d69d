"""The motion of an emulated ABB arm: a queue of straight moves, each planned, travelled and settled."""

import math
from collections import deque
from dataclasses import dataclass

from bcid.actuators.abb.reach import Point, between

ACCELERATION_MM_S2 = 5000.0
# The planning time is from an older RAPID manual. The settling time is a guess.
PLANNING_S = 0.1
SETTLING_S = 0.15
SLICE_S = 0.001


@dataclass(frozen=True)
class Move:
    goal: Point
    speed_mm_s: float
    planned_at: float


class Arm:
    """The arm's motion. `now` is the controller's clock, and `pose` is of the flange. `pendant_speed` is in percent.

    The planner works `planning_s` ahead of the arm. So a move starts that late, and so does the braking that a
    program asks for. The next move cannot start until `settling_s` after the last one arrived.
    """

    def __init__(
        self, planning_s: float = PLANNING_S, settling_s: float = SETTLING_S, pendant_speed: float = 100.0
    ) -> None:
        self.planning_s = planning_s
        self.settling_s = settling_s
        self.pendant_speed = pendant_speed
        self.now = 0.0
        self.speed_mm_s = 0.0
        self.travelled_mm = 0.0
        self.pose: Point = (300.0, 0.0, 300.0)
        self.moves: deque[Move] = deque()
        self.standstills: deque[Point] = deque(maxlen=10_000)
        """Each position at which the tool came to a standstill."""
        self._settled_at = 0.0
        self._resume_at = 0.0
        self.brake_at = math.inf

    @property
    def in_position(self) -> bool:
        return not self.moves and self.now >= self._settled_at

    def has_begun(self, move: Move) -> bool:
        """Whether `move`, the last that was added, is under way or over."""
        return not self.moves or (self.moves[0] is move and self.now >= max(move.planned_at, self._settled_at))

    def add(self, goal: Point, speed_mm_s: float) -> Move:
        move = Move(goal, speed_mm_s, planned_at=self.now + self.planning_s)
        self.moves.append(move)
        return move

    def advance(self, seconds: float, paused: bool) -> None:
        """Let time pass. While the program is paused the arm brakes, and afterwards it goes on from wherever it is."""
        slices = max(1, math.ceil(seconds / SLICE_S)) if self.moves else 1
        for _ in range(slices):
            self.now += seconds / slices
            if paused:
                self._resume_at = self.now + self.planning_s
            if self.moves and self.now >= max(self.moves[0].planned_at, self._settled_at):
                driven = not paused and self._resume_at <= self.now < self.brake_at
                self._follow(self.moves[0], seconds / slices, driven)

    def _follow(self, move: Move, seconds: float, driven: bool) -> None:
        """Take one slice of a move. An arm that is not `driven` brakes."""
        remaining_mm = math.dist(self.pose, move.goal)
        before = self.speed_mm_s
        change = ACCELERATION_MM_S2 * seconds
        cruising = move.speed_mm_s * self.pendant_speed / 100 if driven else 0.0
        stoppable = math.sqrt(2 * ACCELERATION_MM_S2 * remaining_mm)
        wanted = min(cruising, stoppable)
        speed = min(max(wanted, before - change), before + change)
        step_mm = min(speed * seconds, remaining_mm)
        self.travelled_mm += step_mm
        if step_mm < remaining_mm:
            self.pose = between(self.pose, move.goal, step_mm / remaining_mm)
        else:
            self.pose = move.goal
            speed = 0.0
            self._settled_at = self.now + (self.settling_s if remaining_mm else 0)
            self.moves.popleft()
        if not speed and (before or step_mm):
            self.standstills.append(self.pose)
        self.speed_mm_s = speed
