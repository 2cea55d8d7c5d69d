"""Where an ABB arm can hold its tool, pointing down.

Points are in millimetres. Those given to this file's functions are of the flange, in the robot's base frame.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

Point = tuple[float, float, float]

# The IRB 120's Denavit-Hartenberg lengths, and the ranges of its axes 1, 2, 3 and 5.
SHOULDER_MM = 290.0
UPPER_ARM_MM = 270.0
ELBOW_MM = 70.0
FOREARM_MM = 302.0
FLANGE_MM = 72.0
RANGES_DEG = {1: (-165, 165), 2: (-110, 110), 3: (-110, 70), 5: (-120, 120)}
# With axis 5 straighter than this, axes 4 and 6 nearly line up, and a linear move can spin them.
SINGULAR_DEG = 5.0
BASE_RADIUS_MM = 100.0
GRID_MM = 5.0


@dataclass(frozen=True)
class Box:
    low: Point
    high: Point

    def contains(self, point: Point, slack_mm: float = 0.0) -> bool:
        return all(low - slack_mm <= value <= high + slack_mm for low, value, high in zip(self.low, point, self.high))

    def clamp(self, point: Point) -> Point:
        """The nearest point within the box."""
        x, y, z = (min(max(value, low), high) for low, value, high in zip(self.low, point, self.high))
        return x, y, z

    def corners(self) -> list[Point]:
        return [(x, y, z) for x, y, z in itertools.product(*zip(self.low, self.high))]


def between(start: Point, end: Point, share: float) -> Point:
    """The point at this share of the way from `start` to `end`."""
    x, y, z = (a + share * (b - a) for a, b in zip(start, end))
    return x, y, z


def line(start: Point, end: Point) -> list[Point]:
    """Points along a line, its ends included, at most `GRID_MM` apart."""
    count = max(1, math.ceil(math.dist(start, end) / GRID_MM))
    return [between(start, end, index / count) for index in range(count + 1)]


def axes_deg(flange: Point) -> dict[int, float] | None:
    """An IRB 120's axes 1, 2, 3 and 5 with the elbow up and axis 4 at zero, or None beyond its reach.

    The wrist centre is straight above the flange, so axes 2 and 3 follow from the triangle of shoulder, elbow
    and wrist, and axis 5 turns the rest of the way down. The angles may be outside the axes' ranges.
    """
    # From the shoulder to the wrist centre, in the arm's vertical plane.
    out = math.hypot(flange[0], flange[1])
    up = flange[2] + FLANGE_MM - SHOULDER_MM
    span = math.hypot(out, up)
    lower_arm = math.hypot(FOREARM_MM, ELBOW_MM)
    if not lower_arm - UPPER_ARM_MM < span < lower_arm + UPPER_ARM_MM:
        return None
    # Above the horizontal, in radians: the upper arm, and the line from the elbow to the wrist.
    shoulder_cosine = (UPPER_ARM_MM**2 + span**2 - lower_arm**2) / (2 * UPPER_ARM_MM * span)
    rise = math.atan2(up, out) + math.acos(shoulder_cosine)
    to_wrist = math.atan2(up - UPPER_ARM_MM * math.sin(rise), out - UPPER_ARM_MM * math.cos(rise))
    # In degrees: the turn of the base, the upper arm from upright, and the forearm below the horizontal.
    turn = math.degrees(math.atan2(flange[1], flange[0]))
    lean = 90 - math.degrees(rise)
    droop = math.degrees(math.atan2(ELBOW_MM, FOREARM_MM) - to_wrist)
    return {1: turn, 2: lean, 3: droop - lean, 5: 90 - droop}


def why_unreachable(flange: Point) -> str | None:
    """Why an IRB 120 cannot put its flange there, or None if it can."""
    axes = axes_deg(flange)
    if axes is None:
        return "is beyond the reach of an IRB 120"
    for axis, (low, high) in RANGES_DEG.items():
        if not low <= axes[axis] <= high:
            return f"needs axis {axis} of an IRB 120 at {axes[axis]:.0f}°, outside its range of {low}° to {high}°"
    return None


def wrist_bend_deg(flange: Point) -> float:
    """The angle between an IRB 120's wrist and straight, where it is singular. Infinite beyond the arm's reach."""
    axes = axes_deg(flange)
    return abs(axes[5]) if axes else math.inf


def singular_point(start: Point, end: Point) -> Point | None:
    """The first point of a move that is near the wrist singularity. A move that starts near it may move away."""
    min_deg = min(SINGULAR_DEG, wrist_bend_deg(start) - 0.1)
    return next((point for point in line(start, end) if wrist_bend_deg(point) < min_deg), None)


def points_to_check(box: Box) -> Iterator[Point]:
    """Points to check so as to know that the whole box is reachable. The corners come first.

    Only axis 1 depends on the direction from the base. So for the other axes, it is enough to check one vertical plane
    from the box's nearest edge to its farthest.
    """
    yield from box.corners()
    yield box.clamp((box.low[0], 0, 0))  # Straight behind the robot, if the box goes there.
    near = box.clamp((0, 0, 0))
    far = max(box.corners(), key=lambda corner: math.hypot(*corner[:2]))
    for x, y, _ in line(near, (far[0], far[1], near[2])):
        yield from line((x, y, box.low[2]), (x, y, box.high[2]))
