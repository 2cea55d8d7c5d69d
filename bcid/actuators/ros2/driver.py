"""Drives a ROS 2 robot: a velocity while a motion lasts, zero while none does, and each command's name."""

import time
from collections.abc import Mapping

from cyclonedds.idl import IdlStruct

from bcid.actuators.base import DeviceError, Driver
from bcid.actuators.ros2.dds import Network, Publisher, String, Twist, TwistStamped, Vector3, stamped
from bcid.policies.base import STOP

DISCOVERY_S = 1.0
POLL_S = 0.02
ZERO = Twist(Vector3(0.0, 0.0, 0.0), Vector3(0.0, 0.0, 0.0))
TYPES = {"Twist": Twist, "TwistStamped": TwistStamped}


def _short_name(dds_type: str) -> str:
    """`Twist`, for `geometry_msgs::msg::dds_::Twist_`."""
    return dds_type.split("::")[-1].removesuffix("_")


class Ros2Driver(Driver):
    """Publishes each command's name, and its velocity in each type of message that the robot subscribes to."""

    follows_tasks = False

    def __init__(
        self,
        network: Network,
        command_topic: str,
        twist_topic: str,
        twist_type: str,
        twists: Mapping[str, IdlStruct],
        rate_hz: float,
        wall_clock_stamps: bool,
    ) -> None:
        self.period_s = 1 / rate_hz
        self._wall_clock_stamps = wall_clock_stamps
        self._network = network
        self._command_topic = command_topic
        self._twist_topic = twist_topic
        self._types = [name for name in TYPES if twist_type in ("auto", name)] if twists else []
        self._twists = twists
        self._twist = ZERO
        self._names: Publisher | None = None
        self._velocities: dict[str, Publisher] = {}

    def open(self) -> None:
        self._names = Publisher(self._network, self._command_topic, String, watched=not self._types)
        deadline = time.monotonic() + DISCOVERY_S
        while self._problem() and time.monotonic() < deadline:
            time.sleep(POLL_S)
        self._require_subscriber()

    def send(self, command: str) -> None:
        self._require_subscriber()
        self._publish_command(command, self._twists.get(command, ZERO))

    def advance(self) -> bool:
        self._require_subscriber()
        self._publish_twist()
        return False

    def stop(self) -> None:
        self._publish_command(STOP.name, ZERO)

    def probe(self) -> None:
        self._twist = ZERO  # It is sent again and again, because a best-effort subscriber may miss any number.
        self.advance()

    def close(self) -> None:
        publishers = (*self._velocities.values(), self._names)
        self._velocities = {}
        self._names = None
        for publisher in filter(None, publishers):
            publisher.close()

    def _publish_command(self, command: str, twist: IdlStruct) -> None:
        self._twist = twist
        self._publish_twist()
        if self._names:
            self._names.publish(String(command))

    def _publish_twist(self) -> None:
        # A controller times a command out by its stamp, and takes a zero stamp to mean its own present time.
        stamp_ns = time.time_ns() if self._wall_clock_stamps else 0
        for name, publisher in self._velocities.items():
            publisher.publish(self._twist if name == "Twist" else stamped(self._twist, stamp_ns))

    def _follow_types(self, taken: set[str]) -> None:
        """Keep a publisher of velocities for each allowed type that is `taken` by a subscriber.

        With no subscriber one type is still offered, because tools such as `ros2 topic echo` wait for a publisher.
        """
        wanted = [name for name in self._types if name in taken]
        if not wanted:
            wanted = list(self._velocities) or self._types[:1]
        for name in wanted - self._velocities.keys():
            self._velocities[name] = Publisher(self._network, self._twist_topic, TYPES[name])
        for name in self._velocities.keys() - wanted:
            self._velocities.pop(name).close()

    def _problem(self) -> str | None:
        """Why the robot would not hear, if so. It must subscribe to the velocities, or with none, to the names."""
        assert self._names is not None
        topic = self._twist_topic if self._types else self._command_topic
        taken = {_short_name(found.type_name) for found in self._names.subscribers(topic)}
        self._follow_types(taken)
        required = list(self._velocities.values()) or [self._names]
        if any(publisher.matched() for publisher in required):
            return None
        if not taken:
            where = f"on {self._network.interface}" if self._network.interface else "on this computer"
            return f"nothing subscribes to {topic} in ROS domain {self._network.domain_id} {where}"
        sent = self._types or ["String"]
        if taken.isdisjoint(sent):
            remedy = "change `twist_type`" if self._types and taken & TYPES.keys() else "check the topic's name"
            return f"{topic} takes {' and '.join(sorted(taken))}, but bcid sends {' or '.join(sent)}; {remedy}"
        return f"the subscriber to {topic} does not match; it may want a QoS such as transient local or a deadline"

    def _require_subscriber(self) -> None:
        if problem := self._problem():
            raise DeviceError(problem)
