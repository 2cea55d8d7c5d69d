"""The actuator `kuka_sim`: a simulated iiwa that follows each task's waypoints, and publishes its pose."""

import time
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from bcid.actuators.base import Actuator, Context, Driver
from bcid.actuators.kuka.iiwa import JOINTS, Arm
from bcid.settings import Name, resolve_path
from bcid.streams.description import OUTPUT_ID_PREFIX, Channel, Description

Angles = Annotated[tuple[float, ...], Field(min_length=JOINTS, max_length=JOINTS)]
# One call simulates at most this much time, so that the arm does not jump after a delay.
LONGEST_STEP_S = 0.1
BRAKING_S = 0.1


class KukaSim(Actuator):
    runs_tasks = True

    robot: Literal["iiwa7", "iiwa14"] = "iiwa14"
    mjcf: Name | None = None
    speed_share: float = Field(0.8, gt=0, le=1)
    home_deg: Angles = (0.0, 20.0, 0.0, -80.0, 0.0, 60.0, 0.0)
    tasks: dict[Name, Annotated[tuple[Angles, ...], Field(min_length=1)]]

    def commands(self) -> Collection[str]:
        return self.tasks

    def arm(self, folder: Path) -> Arm:
        return Arm(self.robot, self.speed_share, resolve_path(folder, self.mjcf) if self.mjcf else None)

    def check(self, commands: Sequence[str], folder: Path) -> None:
        super().check(commands, folder)
        arm = self.arm(folder)
        arm.check(self.home_deg, "home_deg: ")
        for name, waypoints in self.tasks.items():
            for i, waypoint in enumerate(waypoints, 1):
                arm.check(waypoint, f"task {name!r}, waypoint {i}: ")

    def driver(self, context: Context) -> Driver:
        return _KukaDriver(self, context)


class _KukaDriver(Driver):
    """Simulates the arm. The physics runs only when the worker calls, so the arm cannot outlive its lease."""

    period_s = 0.02

    def __init__(self, settings: KukaSim, context: Context) -> None:
        self._settings = settings
        self.arm = settings.arm(context.folder)
        self.arm.place(settings.home_deg)
        self._outlet: Any = None
        self._simulated_to = 0.0
        self._task: str | None = None
        self._started = 0
        self._view: Mapping[str, Any] = {}

    def open(self) -> None:
        from bcid.streams.lsl.outlet import open_outlet

        name = f"{self._settings.name or 'bcid-kuka'}-pose"
        channels = [Channel(f"joint{i}", unit="degrees") for i in range(1, JOINTS + 1)]
        places = [*(f"link{i}" for i in range(1, JOINTS + 1)), "flange"]
        for place in places:
            channels += [Channel(f"{place}_{axis}", unit="meters") for axis in "xyz"]
        stream = Description(name, "MoCap", 0.0, "float32", tuple(channels), source_id=OUTPUT_ID_PREFIX + name)
        self._outlet = open_outlet(stream)

    def send(self, command: str) -> None:
        self.arm.follow([*self._settings.tasks[command], self._settings.home_deg])
        self._task = command
        self._simulated_to = time.monotonic()
        self._started += 1

    def advance(self) -> bool:
        now = time.monotonic()
        tick_s = self.arm.model.opt.timestep
        self._simulated_to = max(self._simulated_to, now - LONGEST_STEP_S)
        whole_ticks = (now - self._simulated_to) // tick_s
        seconds = whole_ticks * tick_s
        self._simulated_to += seconds
        self.arm.step(seconds)
        self.probe()
        return self.arm.moving

    def stop(self) -> None:
        self.arm.halt()
        self.arm.step(BRAKING_S)
        self.probe()

    def probe(self) -> None:
        angles = np.degrees(self.arm.angles)
        links = self.arm.links()
        self._view = {
            "device": "kuka",
            "task": self._task if self.arm.moving else None,
            "tasks_started": self._started,
            "joints_deg": angles.round(2).tolist(),
            "links_m": links.round(4).tolist(),
        }
        self._outlet.push_sample([*angles, *links.flat])

    def close(self) -> None:
        self._outlet = None

    def view(self) -> Mapping[str, Any]:
        return self._view
