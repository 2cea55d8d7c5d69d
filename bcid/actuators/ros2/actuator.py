"""The actuator `ros2`: its settings, which turn each command into a velocity within the speed limits."""

import importlib.util
import math
import re
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from bcid.actuators.base import Actuator, Context, Driver
from bcid.errors import pip_install
from bcid.policies.base import STOP
from bcid.settings import Name, Settings
from bcid.streams.settings import Host

DEFAULT_M_S = 0.1
DEFAULT_RAD_S = 0.3


def _topic(name: str) -> str:
    if not re.fullmatch(r"(/?[A-Za-z_][A-Za-z0-9_]*)(/[A-Za-z_][A-Za-z0-9_]*)*", name):
        raise ValueError(f"must be a ROS 2 topic's name, such as /robot1/cmd_vel, not {name[:60]!r}")
    return "/" + name.removeprefix("/")


def _three(values: tuple[float, ...]) -> tuple[float, ...]:
    if len(values) != 3:
        raise ValueError("must be [x, y, z]")
    return values


Topic = Annotated[Name, AfterValidator(_topic)]
Vector = Annotated[tuple[float, ...], AfterValidator(_three)]


class Velocity(Settings):
    """In the axes of ROS: x is forward, y is left and z is up."""

    linear_m_s: Vector = (0.0, 0.0, 0.0)
    angular_rad_s: Vector = (0.0, 0.0, 0.0)


class Ros2(Actuator):
    twists: dict[Name, Velocity] | None = None
    max_linear_m_s: float = Field(0.25, gt=0)
    max_angular_rad_s: float = Field(0.75, gt=0)
    rate_hz: float = Field(10.0, ge=2, le=100)
    twist_topic: Topic = "/cmd_vel"
    twist_type: Literal["auto", "Twist", "TwistStamped"] = "auto"
    stamp: Literal["zero", "wall_clock"] = "zero"
    command_topic: Topic = "/bcid/command"
    domain_id: int = Field(0, ge=0, le=232)
    interface: Host | None = None
    peers: tuple[Host, ...] = ()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for command, velocity in self.velocities().items():
            if command == STOP.name:
                raise ValueError("twists: `stop` is always zero; leave it out")
            for key in ("linear_m_s", "angular_rad_s"):
                speed = math.hypot(*getattr(velocity, key))
                limit = getattr(self, f"max_{key}")
                if speed > limit:
                    raise ValueError(f"twists: {command} has a speed of {speed:g}, over max_{key} ({limit:g})")
        if self.twist_topic == self.command_topic:
            raise ValueError("twist_topic and command_topic must differ")
        if self.peers and not self.interface:
            raise ValueError("peers needs `interface`: the network interface that leads to them, such as eth0")
        return self

    @property
    def runs_tasks(self) -> bool | None:  # type: ignore[override]
        """With velocities it takes only motions, because nothing would end a task's velocity."""
        return False if self.velocities() else None

    def velocities(self) -> Mapping[str, Velocity]:
        """`twists`, or else slow ones for the four usual commands."""
        if self.twists is not None:
            return self.twists
        speed = min(DEFAULT_M_S, self.max_linear_m_s)
        turn = min(DEFAULT_RAD_S, self.max_angular_rad_s)
        return {
            "forward": Velocity(linear_m_s=(speed, 0, 0)),
            "backward": Velocity(linear_m_s=(-speed, 0, 0)),
            "left": Velocity(angular_rad_s=(0, 0, turn)),
            "right": Velocity(angular_rad_s=(0, 0, -turn)),
        }

    def commands(self) -> Collection[str] | None:
        return list(self.twists) if self.twists else None

    def check(self, commands: Sequence[str], folder: Path) -> None:
        if not commands:
            raise ValueError("ros2 needs a policy to command it; add a `control` section")
        super().check(commands, folder)
        if importlib.util.find_spec("cyclonedds") is None:
            raise ValueError(
                f"ros2 needs Cyclone DDS; run `{pip_install('cyclonedds')}`, "
                "or for the service: sudo EXTRAS=ros2 scripts/install-service"
            )

    def driver(self, context: Context) -> Driver:
        # Imported late: checking a config needs no DDS.
        from bcid.actuators.ros2.dds import Network, Twist, Vector3
        from bcid.actuators.ros2.driver import Ros2Driver

        network = Network(self.domain_id, self.interface, self.peers)
        twists = {
            command: Twist(Vector3(*velocity.linear_m_s), Vector3(*velocity.angular_rad_s))
            for command, velocity in self.velocities().items()
        }
        return Ros2Driver(
            network,
            command_topic=self.command_topic,
            twist_topic=self.twist_topic,
            twist_type=self.twist_type,
            twists=twists,
            rate_hz=self.rate_hz,
            wall_clock_stamps=self.stamp == "wall_clock",
        )
