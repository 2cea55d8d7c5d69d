"""ROS 2 as it looks on DDS: its messages, a network, and a publisher that knows whether its subscribers are alive."""

import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from typing import Any
from uuid import UUID
from weakref import WeakSet

from cyclonedds.builtin import BuiltinDataReader, BuiltinTopicDcpsSubscription, DcpsEndpoint
from cyclonedds.core import DDSException, InstanceState
from cyclonedds.domain import Domain, DomainParticipant
from cyclonedds.idl import IdlStruct, make_idl_struct, types
from cyclonedds.pub import DataWriter
from cyclonedds.qos import Policy, Qos
from cyclonedds.sub import DataReader
from cyclonedds.topic import Topic
from cyclonedds.util import duration

from bcid.actuators.base import DeviceError

# Unicast discovery tries one port for each possible participant, so this limits the nodes that a robot may run.
MAX_PARTICIPANTS = 119
# How often bcid announces itself, so that a subscriber that starts later finds it soon.
ANNOUNCE_S = 2
FLUSH_S = 0.3  # How long closing waits for the last message to be acknowledged.
CHECK_S = 0.1  # The pause between checks on the subscribers.
ANSWER_S = 0.6  # How long nodes get to describe themselves.
SILENCE_S = 2.5  # A subscriber that gives no sign of life for this long counts as dead.
BATCH = 1000
# With Fast DDS (1.15) and Cyclone (1.16), types match by name alone, because their descriptions of a type vary.
VENDORS = "1.15,1.16"
WATCHDOG_TOPIC = "rt/bcid/watchdog"
# Reliable delivery is compatible with every subscriber. With a history of one, a stop replaces an undelivered motion.
QOS = Qos(Policy.Reliability.Reliable(duration(milliseconds=100)), Policy.History.KeepLast(1))
NODE_INFO_QOS = Qos(Policy.Reliability.Reliable(0), Policy.Durability.TransientLocal, Policy.History.KeepAll)


def _message(package: str, name: str, **fields: object) -> Any:
    return make_idl_struct(name, f"{package}::msg::dds_::{name}_", fields)


Vector3 = _message("geometry_msgs", "Vector3", x=float, y=float, z=float)
Twist = _message("geometry_msgs", "Twist", linear=Vector3, angular=Vector3)
Time = _message("builtin_interfaces", "Time", sec=types.int32, nanosec=types.uint32)
Header = _message("std_msgs", "Header", stamp=Time, frame_id=str)
TwistStamped = _message("geometry_msgs", "TwistStamped", header=Header, twist=Twist)
String = _message("std_msgs", "String", data=str)
# Only its first bytes, which name the sender. The rest differs between releases of ROS 2.
NodeInfo = _message("rmw_dds_common", "ParticipantEntitiesInfo", participant=types.array[types.byte, 16])


def stamped(twist: IdlStruct, stamp_ns: int) -> IdlStruct:
    seconds, nanoseconds = divmod(stamp_ns, 10**9)
    return TwistStamped(Header(Time(seconds, nanoseconds), "base_link"), twist)


@dataclass(frozen=True)
class Network:
    """With no `interface` it is loopback. On an interface, discovery is by multicast unless there are `peers`."""

    domain_id: int
    interface: str | None = None
    peers: tuple[str, ...] = ()

    def to_xml(self) -> str:
        """Cyclone's config. Given this, it ignores CYCLONEDDS_URI."""
        peers = self.peers if self.interface else ("127.0.0.1",)
        # Without PruneDelay, Cyclone gives up on a peer that has not answered for a while.
        listed = "".join(f'<Peer Address="{peer}" PruneDelay="inf"/>' for peer in peers)
        return f"""<CycloneDDS><Domain Id="any">
            <General>
                <Interfaces><NetworkInterface name="{self.interface or "lo"}"/></Interfaces>
                <AllowMulticast>{"false" if peers else "spdp"}</AllowMulticast>
            </General>
            <Discovery>
                <ParticipantIndex>auto</ParticipantIndex>
                <MaxAutoParticipantIndex>{MAX_PARTICIPANTS}</MaxAutoParticipantIndex>
                <SPDPInterval>{ANNOUNCE_S} s</SPDPInterval>
                <Peers>{listed}</Peers>
            </Discovery>
            <Compatibility><IgnoreTypeInformation>{VENDORS}</IgnoreTypeInformation></Compatibility>
        </Domain></CycloneDDS>"""


def _delete(entity: Any) -> None:
    entity.__del__()  # The binding has no other way to delete an entity at a known time.


class _Member:
    """This process's participant in one domain. It outlives its publishers, so that a reconnect skips discovery."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.loss: str | None = None  # Says which subscriber died, once one has.
        self.last_answers: dict[UUID, float] = {}
        self.publishers: WeakSet[Publisher] = WeakSet()
        try:
            self.domain = Domain(network.domain_id, network.to_xml())
            self.participant = DomainParticipant(network.domain_id)
        except DDSException as error:
            raise DeviceError(
                f"DDS cannot start on the interface {network.interface or 'lo'}; check that it exists and is up"
                + (", and that the peers' names resolve" if network.peers else "")
            ) from error
        self._news = BuiltinDataReader(self.participant, BuiltinTopicDcpsSubscription)
        self._node_info = Topic(self.participant, "ros_discovery_info", NodeInfo)
        self._subscriptions: dict[UUID, DcpsEndpoint] = {}

    def subscriptions(self) -> list[DcpsEndpoint]:
        with _lock:
            for found in self._news.take(BATCH):
                self._subscriptions[found.key] = found
                if found.sample_info.instance_state != InstanceState.Alive:
                    del self._subscriptions[found.key]
            return list(self._subscriptions.values())

    def ask_who_lives(self, closing: threading.Event) -> None:
        """Every ROS 2 process describes itself to each new reader of the topic `ros_discovery_info`."""
        reader = DataReader(self.participant, self._node_info, NODE_INFO_QOS)
        closing.wait(ANSWER_S)
        for answer in reader.take(BATCH):
            if isinstance(answer, NodeInfo):
                self.last_answers[UUID(bytes=bytes(answer.participant))] = time.monotonic()
        _delete(reader)


# Cyclone takes one config for each domain in a process.
_members: dict[int, _Member] = {}
_lock = threading.Lock()


def _join(network: Network) -> _Member:
    """This process's participant in the network, which is made if need be. The caller holds `_lock`."""
    member = _members.get(network.domain_id)
    # After a loss the participant is replaced, because a new one finds only the living.
    if member and (member.network != network or member.loss):
        if member.publishers:
            clash = f"another ros2 actuator is in domain {network.domain_id} with another interface or peers"
            raise DeviceError(member.loss or clash)
        del _members[network.domain_id]
        _delete(member.participant)
        _delete(member.domain)
    if network.domain_id not in _members:
        _members[network.domain_id] = _Member(network)
    return _members[network.domain_id]


class Publisher:
    """Publishes on `topic`, a ROS name such as /cmd_vel. If `watched`, it notices when a subscriber dies."""

    def __init__(self, network: Network, topic: str, message_type: type[IdlStruct], watched: bool = True) -> None:
        self.topic = topic
        self.message_type = message_type
        self._closing = threading.Event()
        with _lock:
            self._member = _join(network)
            self._topic = Topic(self._member.participant, f"rt{topic}", message_type)
            self._writer = DataWriter(self._member.participant, self._topic, QOS)
            self._member.publishers.add(self)
        self._watcher = threading.Thread(target=self._watch, name="ros2-subscribers", daemon=True)
        if watched:
            self._watcher.start()

    def subscribers(self, topic: str) -> list[DcpsEndpoint]:
        """A topic's subscribers of any type, but for bcid's watchdog. It raises once one in the domain has died."""
        if self._member.loss:
            raise DeviceError(self._member.loss)
        known = self._member.subscriptions()
        watchdogs = {found.participant_key for found in known if found.topic_name == WATCHDOG_TOPIC}
        return [found for found in known if found.topic_name == f"rt{topic}" and found.participant_key not in watchdogs]

    def matched(self) -> list[DcpsEndpoint]:
        """The subscribers that this publisher reaches."""
        match = self._writer.get_matched_subscription_data
        return [found for found in self.subscribers(self.topic) if match(found.sample_info.instance_handle)]

    def publish(self, message: IdlStruct) -> None:
        self._writer.write(message)

    def close(self) -> None:
        """Delete the writer. The last message is a stop, so it first gets time to arrive."""
        self._closing.set()
        self._acknowledged(FLUSH_S)
        if self._watcher.is_alive():
            self._watcher.join()
        with _lock:
            _delete(self._writer)
            _delete(self._topic)
            self._member.publishers.discard(self)

    def _acknowledged(self, timeout_s: float) -> bool:
        with suppress(DDSException, AttributeError):  # cyclonedds 11.0 raises AttributeError on a timeout.
            return self._writer.wait_for_acks(duration(seconds=timeout_s))
        return False

    def _watch(self) -> None:
        """DDS keeps a dead subscriber for as long as that one asked, often 20 s, so look for signs of life."""
        with suppress(DeviceError):
            while not self._closing.wait(CHECK_S):
                if self._a_node_is_silent() or not self._acknowledged(SILENCE_S):
                    self._member.loss = f"a subscriber to {self.topic} has stopped answering"

    def _a_node_is_silent(self) -> bool:
        """Best-effort subscribers acknowledge nothing, and names are too rare to wait for, so their nodes are asked."""
        rare = self.message_type is String
        asked = [found for found in self.matched() if rare or Policy.Reliability.BestEffort in found.qos]
        if asked:
            self._member.ask_who_lives(self._closing)
        now = time.monotonic()
        answers = self._member.last_answers
        return any(now - answers.get(found.participant_key, now) > SILENCE_S for found in asked)
