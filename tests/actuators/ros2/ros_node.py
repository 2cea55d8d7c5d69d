"""A robot's node, which prints each message and stamp as JSON: ros_node.py Twist|TwistStamped|String [best-effort]."""

import json
import signal
import sys
import threading

import rclpy
from geometry_msgs.msg import Twist, TwistStamped
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import qos_profile_sensor_data
from std_msgs.msg import String


def show(message):
    if isinstance(message, TwistStamped):
        assert message.header.frame_id == "base_link"
        print(message.header.stamp.sec, flush=True)
        message = message.twist
    if isinstance(message, String):
        print(json.dumps(message.data), flush=True)
    else:
        parts = (message.linear, message.angular)
        print(json.dumps([getattr(part, axis) for part in parts for axis in "xyz"]), flush=True)


if __name__ == "__main__":
    rclpy.init()
    done = threading.Event()
    signal.signal(signal.SIGTERM, lambda *_: done.set())
    node, executor = rclpy.create_node("robot"), SingleThreadedExecutor()
    executor.add_node(node)
    kind = {"Twist": Twist, "TwistStamped": TwistStamped, "String": String}[sys.argv[1]]
    node.create_subscription(String, "/bcid/command", show, 100)
    node.create_subscription(kind, "/cmd_vel", show, qos_profile_sensor_data if "best-effort" in sys.argv else 100)
    while not done.is_set():
        executor.spin_once(timeout_sec=0.02)
    node.destroy_node()
    rclpy.shutdown()
