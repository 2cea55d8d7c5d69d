"""Runs a ROS 2 program with no ROS: ros_stand_in.py PROGRAM [ARGUMENT...].

It provides the few names of rclpy that the tests' programs use, on real Cyclone DDS over loopback. It declares the
types by itself, so that a wrong name in bcid does not match. With BARE_DDS set, it is a DDS program and no ROS node.
"""

import inspect
import os
import runpy
import sys
import time
from dataclasses import dataclass, field
from types import SimpleNamespace

from cyclonedds.builtin import BuiltinDataReader, BuiltinTopicDcpsSubscription
from cyclonedds.domain import Domain, DomainParticipant
from cyclonedds.idl import IdlStruct, types
from cyclonedds.pub import DataWriter
from cyclonedds.qos import Policy, Qos
from cyclonedds.sub import DataReader
from cyclonedds.topic import Topic

DOMAIN = int(os.environ["ROS_DOMAIN_ID"])
# The lease is that of Fast DDS, which ROS 2 uses by default. Types match by name, as for a ROS node on Cyclone.
CONFIG = """<General><Interfaces><NetworkInterface name="lo"/></Interfaces><AllowMulticast>false</AllowMulticast>
</General><Discovery><ParticipantIndex>auto</ParticipantIndex><Peers><Peer Address="127.0.0.1"/></Peers>
<LeaseDuration>20 s</LeaseDuration></Discovery>
<Compatibility><IgnoreTypeInformation>1.16</IgnoreTypeInformation></Compatibility>"""
RELIABLE = Policy.Reliability.Reliable(10**8)


@dataclass
class Vector3(IdlStruct, typename="geometry_msgs::msg::dds_::Vector3_"):
    x: float = 0.0
    y: float = 0.0
    z: float = 0.0


@dataclass
class Twist(IdlStruct, typename="geometry_msgs::msg::dds_::Twist_"):
    linear: Vector3 = field(default_factory=Vector3)
    angular: Vector3 = field(default_factory=Vector3)


@dataclass
class Time(IdlStruct, typename="builtin_interfaces::msg::dds_::Time_"):
    sec: types.int32 = 0
    nanosec: types.uint32 = 0


@dataclass
class Header(IdlStruct, typename="std_msgs::msg::dds_::Header_"):
    stamp: Time = field(default_factory=Time)
    frame_id: str = ""


@dataclass
class TwistStamped(IdlStruct, typename="geometry_msgs::msg::dds_::TwistStamped_"):
    header: Header = field(default_factory=Header)
    twist: Twist = field(default_factory=Twist)


@dataclass
class String(IdlStruct, typename="std_msgs::msg::dds_::String_"):
    data: str


@dataclass
class Gid(IdlStruct, typename="rmw_dds_common::msg::dds_::Gid_"):
    data: types.array[types.uint8, 16]


@dataclass
class NodeInfo(IdlStruct, typename="rmw_dds_common::msg::dds_::NodeEntitiesInfo_"):
    node_namespace: types.bounded_str[256]
    node_name: types.bounded_str[256]
    reader_gid_seq: types.sequence[Gid]
    writer_gid_seq: types.sequence[Gid]


@dataclass
class ParticipantInfo(IdlStruct, typename="rmw_dds_common::msg::dds_::ParticipantEntitiesInfo_"):
    gid: Gid
    node_entities_info_seq: types.sequence[NodeInfo]


class Node:
    def __init__(self, name, context=None):
        self._participant, self._readers = DomainParticipant(DOMAIN), []
        self._graph = BuiltinDataReader(self._participant, BuiltinTopicDcpsSubscription)
        if not os.environ.get("BARE_DDS"):
            topic = Topic(self._participant, "ros_discovery_info", ParticipantInfo)
            self._info = DataWriter(self._participant, topic, Qos(RELIABLE, Policy.Durability.TransientLocal))
            self._info.write(ParticipantInfo(Gid(self._participant.guid.bytes), [NodeInfo("/", name, [], [])]))

    def create_subscription(self, kind, topic, callback, qos):
        # From Iron on, rclpy binds the callback's signature, and a built-in function may have none on Python 3.10.
        assert not inspect.isbuiltin(callback)
        inspect.signature(callback).bind(object())
        qos = qos if isinstance(qos, Qos) else Qos(RELIABLE, Policy.History.KeepLast(qos))
        reader = DataReader(self._participant, Topic(self._participant, f"rt{topic}", kind), qos)
        self._readers.append((reader, kind, callback))

    def create_publisher(self, kind, topic, depth):
        writer = DataWriter(self._participant, Topic(self._participant, f"rt{topic}", kind), Qos(RELIABLE))
        return SimpleNamespace(publish=writer.write)

    def get_subscriptions_info_by_topic(self, topic):
        names = [found.type_name for found in self._graph.read(999) if found.topic_name == f"rt{topic}"]
        return [SimpleNamespace(topic_type=name.replace("dds_::", "").replace("::", "/")[:-1]) for name in names]

    def get_clock(self):
        return SimpleNamespace(now=lambda: SimpleNamespace(to_msg=lambda: Time(*divmod(time.time_ns(), 10**9))))

    def destroy_node(self):
        self._participant.__del__()


class Executor:
    def __init__(self, context=None):
        self._nodes = []
        self.add_node = self._nodes.append

    def spin_once(self, timeout_sec):
        time.sleep(timeout_sec)
        for node in self._nodes:
            for reader, kind, callback in node._readers:
                for message in reader.take(100):
                    if isinstance(message, kind):
                        callback(message)


if __name__ == "__main__":
    domain = Domain(DOMAIN, CONFIG)
    modules = {
        "rclpy": {"init": lambda **_: None, "shutdown": domain.__del__, "create_node": Node, "Context": object},
        "rclpy.executors": {"SingleThreadedExecutor": Executor},
        "rclpy.qos": {"qos_profile_sensor_data": Qos(Policy.Reliability.BestEffort, Policy.History.KeepLast(5))},
        "geometry_msgs.msg": {"Twist": Twist, "TwistStamped": TwistStamped},
        "std_msgs.msg": {"String": String},
    }
    sys.modules |= {name: SimpleNamespace(**names) for name, names in modules.items()}
    sys.argv.pop(0)
    runpy.run_path(sys.argv[0], run_name="__main__")
