"""`ros2` over real DDS, on loopback.

The nodes run on Cyclone DDS behind a stand-in for rclpy. If BCID_ROS_PYTHON names a Python with the real rclpy, they
run on that instead, and the network must hold only loopback.
"""

import itertools
import json
import os
import re
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest

from bcid.actuators.base import Context, DeviceError
from bcid.actuators.ros2.actuator import Ros2
from bcid.actuators.worker import Job, Worker
from bcid.config.load import load_config
from bcid.errors import InputError
from bcid.policies.base import Command
from tests import kit
from tests.kit import wait_for

if not os.environ.get("CI"):
    pytest.importorskip("cyclonedds")

HERE = Path(__file__).parent
ROS_PYTHON = os.environ.get("BCID_ROS_PYTHON")
# Away from a real robot's domain, and mostly from that of another test process.
DOMAINS = (30 + number % 70 for number in itertools.count(23 * os.getpid()))
ZERO, FORWARD = [0.0] * 6, [0.1] + [0.0] * 5
GO = {"kind": "direct", "commands": {"left": "go"}}
LEASE_S = 20


class Node:
    def __init__(self, stack, path, command, environment):
        self.path = path
        self.process = subprocess.Popen(command, stdout=stack.enter_context(path.open("w")), env=environment)
        stack.callback(self.process.wait, 30)
        stack.callback(self.process.kill)

    def heard(self, kind=list):
        return [found for found in map(json.loads, self.path.read_text().split("\n")[:-1]) if isinstance(found, kind)]


class Domain:
    """One for each test, so that none meets the dead of another."""

    def __init__(self, stack, folder):
        self.id, self._stack, self._folder, self._numbers = next(DOMAINS), stack, folder, itertools.count()

    def run(self, *program, **environment):
        python = [ROS_PYTHON] if ROS_PYTHON else [sys.executable, HERE / "ros_stand_in.py"]
        environment |= {"ROS_DOMAIN_ID": str(self.id), "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST", "PYTHONPATH": ""}
        # Shared memory would reach past the private network, and a killed node would leave its files behind.
        environment |= {"FASTDDS_BUILTIN_TRANSPORTS": "UDPv4", "ROS_HOME": str(self._folder)}
        log = self._folder / f"node-{next(self._numbers)}.log"
        return Node(self._stack, log, [*python, *program], os.environ | environment)

    def robot(self, *arguments, **environment):
        return self.run(HERE / "ros_node.py", *arguments, **environment)

    def worker(self, **settings):
        driver = Ros2(domain_id=self.id, **settings).driver(Context(kit.TWO, self._folder))
        worker = Worker("ros2", driver, lambda event: None, lambda delivery: None)
        worker.allowed_until = float("inf")
        self._stack.callback(worker.thread.join, 30)
        self._stack.callback(worker.close)
        return worker


@pytest.fixture
def domain(stack, tmp_path):
    if ROS_PYTHON and [name for _, name in socket.if_nameindex()] != ["lo"]:
        pytest.fail("real ROS nodes multicast; run them in a private network, as docs/programs.md shows")
    return Domain(stack, tmp_path)


def give(worker, command, until):
    wait_for(lambda: worker.submit(Job(Command(command), 0, time.monotonic())) or until())


def test_the_daemon_drives_a_subscriber(lab, domain):
    twist = [0.2, -0.1, 0.05, 0.01, 0.02, -0.5]
    twists = {kit.HOSTILE: {"linear_m_s": twist[:3], "angular_rad_s": twist[3:]}}
    lab.amp()
    lab.configure(
        control={"kind": "direct", "commands": {"left": kit.HOSTILE}, "duration_s": 30},
        actuators=[{"kind": "ros2", "domain_id": domain.id, "twists": twists}],
    )
    lab.start()
    lab.until(lambda status: status["signal"] and "subscribes to /cmd_vel" in (status["actuators"][0]["error"] or ""))
    assert "not connected: ros2" in kit.bcid("ctl", lab.config, "arm", expect=1)

    node = domain.robot("Twist")
    lab.rearm()
    wait_for(lambda: node.heard().count(twist) >= node.heard(str).count(kit.HOSTILE) + 5)
    lab.ctl("stop")
    wait_for(lambda: node.heard()[-8:] == [ZERO] * 8 and node.heard(str)[-1] == "stop")
    assert kit.HOSTILE in node.heard(str)
    assert all(heard in (twist, ZERO) for heard in node.heard())

    lab.rearm()
    wait_for(lambda: node.heard()[-1] == twist)
    node.process.terminate()
    assert "ros2" in lab.reach("fault")["cause"]

    node = domain.robot("TwistStamped")
    wait_for(lambda: len(node.heard()) >= 3)
    assert twist not in node.heard()
    lab.rearm()
    wait_for(lambda: twist in node.heard())
    assert lab.finish().motions()
    wait_for(lambda: node.heard()[-1] == ZERO)


def test_two_actuators_share_a_domain_and_one_may_send_names_alone(domain, tmp_path):
    node = domain.robot("Twist")
    names = domain.worker(twists={}, twist_topic="/unheard")
    wheels = domain.worker(command_topic="/unheard", max_angular_rad_s=0.2)
    give(names, "tea", until=lambda: "tea" in node.heard(str))
    give(wheels, "right", until=lambda: [0, 0, 0, 0, 0, -0.2] in node.heard())
    give(wheels, "jump", until=lambda: node.heard()[-1] == ZERO)
    with pytest.raises(DeviceError, match="another ros2 actuator"):
        Ros2(domain_id=domain.id, interface="lo", peers=["127.0.0.1"]).driver(Context(kit.TWO, tmp_path)).open()
    node.process.kill()
    wait_for(lambda: all("nothing subscribes" in (worker.error or "") for worker in (names, wheels)), LEASE_S - 5)


def test_nodes_get_the_type_that_each_takes_and_a_mismatch_is_named(domain):
    stamped = domain.robot("TwistStamped")
    fixed, astray = domain.worker(twist_type="Twist"), domain.worker(twist_topic="/bcid/command", command_topic="/a")
    wait_for(lambda: fixed.error == "/cmd_vel takes TwistStamped, but bcid sends Twist; change `twist_type`")
    wait_for(lambda: "takes String, but bcid sends Twist or TwistStamped; check the topic" in (astray.error or ""))
    fixed.close()
    assert not stamped.heard()
    plain = domain.robot("Twist")
    give(domain.worker(), "forward", until=lambda: FORWARD in plain.heard() and FORWARD in stamped.heard())


@pytest.mark.parametrize("delivery", ["reliable", "best-effort"])
def test_killed_nodes_are_missed_before_their_lease_ends(domain, delivery):
    """The reliable stand-in is a plain DDS program, which has only its acknowledgements to show that it lives."""
    node = domain.robot("TwistStamped", delivery, BARE_DDS="1" if delivery == "reliable" else "")
    worker = domain.worker()
    wait_for(lambda: len(node.heard()) >= 16)  # Longer than a subscriber may be silent.
    assert worker.connected and not worker.errors and node.heard()[:16] == [ZERO] * 16
    node.process.kill()
    wait_for(lambda: worker.error == "a subscriber to /cmd_vel has stopped answering", LEASE_S - 8)
    wait_for(lambda: "nothing subscribes" in (worker.error or ""))
    assert worker.errors == 1
    node = domain.robot("TwistStamped", delivery)
    give(worker, "forward", until=lambda: FORWARD in node.heard())


def test_stamps_are_zero_so_that_a_controller_times_each_command_out_by_its_own_clock(domain):
    robot = domain.robot("TwistStamped")
    give(domain.worker(), "forward", until=lambda: FORWARD in robot.heard())
    assert set(robot.heard(int)) == {0}


def test_stamps_can_be_the_wall_clock(domain):
    began = int(time.time())
    robot = domain.robot("TwistStamped")
    give(domain.worker(stamp="wall_clock"), "forward", until=lambda: FORWARD in robot.heard())
    assert began <= min(robot.heard(int)) <= max(robot.heard(int)) <= time.time()


@pytest.mark.parametrize("kind", ["Twist", "TwistStamped"])
def test_the_watchdog_stops_nodes_that_bcid_left_moving(domain, tmp_path, kind):
    kit.bcid("firmware", tmp_path / "out")
    robot, watchdog = domain.robot(kind), domain.run(tmp_path / "out" / "bcid_watchdog.py", "--timeout-s", "1")
    wait_for(lambda: f"Guarding /cmd_vel ({kind})" in watchdog.path.read_text() and robot.heard())
    worker = domain.worker()
    give(worker, "forward", until=lambda: robot.heard()[-15:] == [FORWARD] * 15)  # Longer than the timeout.

    worker.driver.advance = lambda: False  # It falls silent and sends no stop, as a killed daemon does.
    wait_for(lambda: robot.heard()[-2:] == [ZERO] * 2)
    assert robot.heard(str)[-1] == "forward" and not worker.errors

    del worker.driver.advance
    robot.process.terminate()
    wait_for(lambda: "nothing subscribes" in (worker.error or ""))  # The watchdog does not pass for the robot.
    assert watchdog.process.poll() is None


@pytest.mark.parametrize("option", [("--topic", "cmd vel"), ("--timeout-s", "nan")])
def test_the_watchdog_names_a_bad_option(domain, capfd, option):
    assert domain.run(kit.ROOT / "bcid/actuators/ros2/bcid_watchdog.py", *option).process.wait(60) == 2
    assert f"error: {option[0]} must be" in capfd.readouterr().err


def test_a_missing_interface_is_named(domain, tmp_path):
    with pytest.raises(DeviceError, match="interface absent0"):
        Ros2(domain_id=domain.id, interface="absent0").driver(Context(kit.TWO, tmp_path)).open()


def test_the_documented_configs_load(tmp_path):
    page = (kit.ROOT / "docs" / "programs.md").read_text()
    kinds = []
    for block in re.findall(r"```yaml\n(.*?)```", page, re.DOTALL):
        (tmp_path / "lab.yaml").write_text("classes: {left: 1, right: 2}\n" + block)
        kinds += [actuator.kind for actuator in load_config(tmp_path / "lab.yaml").actuators]
    assert kinds == ["udp", "ros2"]


@pytest.mark.parametrize(
    ("control", "more", "message"),
    [
        (None, {}, "needs a policy"),
        (GO, {"twists": {"go": {"linear_m_s": [0.2, 0.2, 0]}}}, "go has a speed of 0.28.*max_linear_m_s"),
        (GO, {"twists": {"go": {"angular_rad_s": [0, 0, -1]}}}, "max_angular_rad_s"),
        (GO, {"twists": {"go": {"linear_m_s": ["nan", 0, 0]}}}, "finite"),
        (GO, {"twists": {"go": {"linear_m_s": [0.1]}}}, r"must be \[x, y, z\]"),
        (GO, {"twists": {"go": {}, "stop": {"linear_m_s": [0.1, 0, 0]}}}, "always zero"),
        (GO, {"twists": {"og": {}}}, "the policy gives go"),
        (GO, {"twist_topic": "cmd vel"}, "topic's name"),
        (GO, {"twist_type": "stamped"}, "TwistStamped"),
        (GO, {"peers": ["robot"]}, "needs `interface`"),
        (GO, {"interface": 'lo"/>'}, "actuators.0.interface"),
        ({"kind": "ask", "answer": "left", "menu": ["A", "B"]}, {}, "takes only motions"),
    ],
)
def test_mistakes_are_named(tmp_path, control, more, message):
    with pytest.raises(InputError, match=message):
        load_config(kit.write_config(tmp_path, control=control, actuators=[{"kind": "ros2"} | more]))
