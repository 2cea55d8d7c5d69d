"""A KUKA LBR iiwa in MuJoCo: its model, and smooth motion under position control."""

import math
from collections import deque
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Template

from bcid.errors import InputError, pip_install, reason

JOINTS = 7
SPEEDS_DEG_S = {"iiwa7": (98, 98, 100, 130, 140, 180, 180), "iiwa14": (85, 85, 100, 75, 130, 135, 135)}
# A minimum-jerk move peaks at this multiple of its mean speed.
PEAK_SPEED = 1.875
SHORTEST_MOVE_S = 0.4
ARRIVED_RAD = math.radians(0.5)
SETTLE_S = 2.0


def mjcf(robot: str) -> str:
    """The robot in MuJoCo's XML."""
    return Template(Path(__file__).with_name("iiwa.xml").read_text()).render(robot=robot)


class Arm:
    """The simulated arm. Angles are in radians unless their name says otherwise. Time passes only in `step`."""

    def __init__(self, robot: str, speed_share: float, file: Path | None = None) -> None:
        try:
            import mujoco
        except ImportError as error:
            raise InputError(
                f"kuka_sim needs MuJoCo; run `{pip_install('mujoco')}`, "
                f"or in bcid's source folder `{pip_install('.[kuka]')}`"
            ) from error
        try:
            model = mujoco.MjModel.from_xml_path(str(file)) if file else mujoco.MjModel.from_xml_string(mjcf(robot))
        except ValueError as error:
            raise InputError(f"mjcf: cannot load {file}: {reason(error)}") from error
        self._mujoco = mujoco
        self.model = model
        self.data = mujoco.MjData(model)
        self._joints = model.actuator_trnid[:JOINTS, 0]
        drive_joints = np.all(model.actuator_trntype[:JOINTS] == 0)
        hold_positions = np.all(model.actuator_biasprm[:JOINTS, 1] < 0)
        if model.nu < JOINTS or not (drive_joints and hold_positions):
            raise InputError(f"mjcf: the first {JOINTS} actuators of {file} must be position servos on its joints")
        self._angles = model.jnt_qposadr[self._joints]
        ranges = np.where(model.jnt_limited[self._joints, None], model.jnt_range[self._joints], [-np.inf, np.inf])
        self.limits_deg = np.degrees(ranges)
        self._speeds = np.radians(SPEEDS_DEG_S[robot]) * speed_share
        self._goals: deque[np.ndarray] = deque()
        self._from = np.zeros(JOINTS)
        self._elapsed_s = 0.0

    @property
    def angles(self) -> np.ndarray:
        return self.data.qpos[self._angles]

    @property
    def moving(self) -> bool:
        return bool(self._goals)

    def check(self, waypoint_deg: Sequence[float], prefix: str = "") -> None:
        for joint, (angle, (low, high)) in enumerate(zip(waypoint_deg, self.limits_deg), 1):
            if not low - 1e-6 <= angle <= high + 1e-6:
                raise InputError(f"{prefix}joint {joint} at {angle:g}° is beyond its limits of {low:g}° to {high:g}°")

    def place(self, angles_deg: Sequence[float]) -> None:
        """Set the joint angles at once, without simulating a move."""
        self.data.qpos[self._angles] = self.data.ctrl[:JOINTS] = np.radians(angles_deg)
        self._mujoco.mj_forward(self.model, self.data)

    def follow(self, waypoints_deg: Sequence[Sequence[float]]) -> None:
        for waypoint in waypoints_deg:
            self.check(waypoint)
        self._goals = deque(np.radians(waypoints_deg))
        self._from = self.data.ctrl[:JOINTS].copy()
        self._elapsed_s = 0.0

    def halt(self) -> None:
        if self._goals:
            self._goals.clear()
            self.data.ctrl[:JOINTS] = self.angles

    def step(self, seconds: float) -> None:
        for _ in range(round(seconds / self.model.opt.timestep)):
            if self._goals:
                self._steer()
            self._mujoco.mj_step(self.model, self.data)

    def _steer(self) -> None:
        """Move the servos' targets one tick along a minimum-jerk path to the next goal."""
        goal = self._goals[0]
        duration_s = max(SHORTEST_MOVE_S, PEAK_SPEED * np.max(np.abs(goal - self._from) / self._speeds))
        self._elapsed_s += self.model.opt.timestep
        t = min(self._elapsed_s / duration_s, 1.0)
        self.data.ctrl[:JOINTS] = self._from + (goal - self._from) * t**3 * (10 - 15 * t + 6 * t * t)
        # A user's model may sag under gravity and never quite arrive.
        arrived = np.max(np.abs(self.angles - goal)) < ARRIVED_RAD or self._elapsed_s > duration_s + SETTLE_S
        if t == 1.0 and arrived:
            self._from = self._goals.popleft()
            self._elapsed_s = 0.0

    def links(self) -> np.ndarray:
        """The position of each joint, then of the flange, in metres: (8, 3)."""
        self._mujoco.mj_kinematics(self.model, self.data)
        anchors: Any = self.data.xanchor[self._joints]
        return np.vstack([anchors, self.data.site_xpos[-1] if self.model.nsite else anchors[-1]])
