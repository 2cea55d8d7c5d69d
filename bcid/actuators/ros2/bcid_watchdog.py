"""Run this ROS 2 node on the robot. It publishes a zero velocity whenever the velocity topic falls silent."""

import argparse
import re
import time
from contextlib import suppress

import rclpy
from geometry_msgs.msg import Twist, TwistStamped
from rclpy.executors import SingleThreadedExecutor
from std_msgs.msg import String


class Watchdog:
    """Guards one type of message. It has a context of its own, because a context allows one type for each topic."""

    def __init__(self, kind: type, topic: str, timeout_s: float) -> None:
        self.kind = kind
        self.topic = topic
        self.timeout_s = timeout_s
        context = rclpy.Context()
        rclpy.init(args=[], context=context)
        self.node = rclpy.create_node(f"bcid_watchdog_{kind.__name__.lower()}", context=context)
        self.executor = SingleThreadedExecutor(context=context)
        self.executor.add_node(self.node)
        # Nothing is published here. It tells bcid that this subscriber is not the robot.
        self.node.create_subscription(String, "/bcid/watchdog", lambda message: None, 1)
        self.publisher = None
        self.restart_timeout()

    def restart_timeout(self, _message: object = None) -> None:
        self.deadline = time.monotonic() + self.timeout_s

    def step(self) -> None:
        self.executor.spin_once(timeout_sec=0.02)
        if time.monotonic() < self.deadline:
            return
        self.restart_timeout()
        if self.publisher:
            zero = self.kind()
            if self.kind is TwistStamped:
                zero.header.stamp = self.node.get_clock().now().to_msg()
                zero.header.frame_id = "base_link"
            self.publisher.publish(zero)
        elif f"geometry_msgs/msg/{self.kind.__name__}" in self.types_taken():
            self.publisher = self.node.create_publisher(self.kind, self.topic, 1)
            self.node.create_subscription(self.kind, self.topic, self.restart_timeout, 1)
            print(f"Guarding {self.topic} ({self.kind.__name__})", flush=True)

    def types_taken(self) -> list[str]:
        return [found.topic_type for found in self.node.get_subscriptions_info_by_topic(self.topic)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--topic", default="/cmd_vel", help="the topic that the robot takes (default: /cmd_vel)")
    parser.add_argument("--timeout-s", type=float, default=0.5, help="the longest silence (default: 0.5)")
    options = parser.parse_args()
    if not re.fullmatch(r"/?[A-Za-z_]\w*(/[A-Za-z_]\w*)*", options.topic, re.ASCII):
        parser.error("--topic must be a topic's name, such as /robot1/cmd_vel")
    if not 0.05 <= options.timeout_s <= 5:
        parser.error("--timeout-s must be from 0.05 to 5")
    watchdogs = [Watchdog(kind, options.topic, options.timeout_s) for kind in (Twist, TwistStamped)]
    print(f"Waiting for the robot to subscribe to {options.topic}", flush=True)
    with suppress(KeyboardInterrupt):
        while True:
            for watchdog in watchdogs:
                watchdog.step()
