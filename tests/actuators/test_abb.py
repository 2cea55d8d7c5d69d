import math
import re
import socket
import subprocess
import sys
import time

import pytest

from bcid.actuators import abb_links
from bcid.actuators.abb_links import record
from bcid.actuators.base import Context, DeviceError
from bcid.settings import load_plugin
from bcid.sim import abb as emulator
from bcid.sim.abb import Controller, OpenAbbController
from tests import kit

MODULE = kit.ROOT / "bcid" / "actuators" / "firmware" / "BcidServer.mod"


def opened(stack, controller, **settings):
    stack.enter_context(controller)
    data = {"kind": "abb", "host": "127.0.0.1", "port": controller.port, "speed_mm_s": 250, **settings}
    driver = load_plugin("bcid.actuators", data).driver(Context((), kit.ROOT))
    stack.callback(driver.close)
    driver.open()
    return driver


def do(driver, *commands):
    for command in commands:
        driver.send(command)
        while driver.advance():
            pass


def dribbling(controller):
    class Dribbling(controller):
        def send(self, client, data):
            for at in range(0, len(data), 7):
                super().send(client, data[at : at + 7])
                time.sleep(0.001)

    return Dribbling


def test_the_module_passes_rapidchecker():
    result = subprocess.run([sys.executable, "-m", "rapidchecker", MODULE], capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


def test_the_emulator_has_the_modules_verbs_limits_and_refusals():
    text = MODULE.read_text()
    constants = {name: float(value) for name, value in re.findall(r"CONST num (\w+) := (-?[\d.]+);", text)}
    box = {
        f"{axis}_{end}": corner[i]
        for end, corner in (("MIN", emulator.BOX.low), ("MAX", emulator.BOX.high))
        for i, axis in enumerate("XYZ")
    }
    assert constants == box | {
        "PORT": 5000,
        "PROTOCOL": abb_links.VERSION,
        "RECORD_BYTES": abb_links.RECORD_BYTES,
        "MAX_SPEED": abb_links.MAX_SPEED_MM_S,
        "STEP_S": abb_links.STEP_S,
        "MIN_SPEED": emulator.MIN_SPEED_MM_S,
        "STEP_SLACK": emulator.STEP_SLACK_MM,
        "GRIP_S": emulator.GRIP_S,
        "LATE_S": emulator.LATE_S,
        "SILENCE_S": emulator.SILENCE_S,
    }
    assert set(re.findall(r'CASE "(\w+)"', text)) == set(Controller().verbs) and abb_links.RECORD_BYTES <= 80
    with open(emulator.__file__) as source:  # Only a real controller can fail in the middle of a move.
        assert set(re.findall(r"ERR \w+", text)) - {"ERR MOTION"} == set(re.findall(r"ERR [A-Z]+", source.read()))


def test_the_controller_enforces_its_own_limits_on_split_and_merged_requests(stack):
    requests = {
        "MOVE 300 0 99 100": "ERR WORKSPACE",
        "MOVE nan 0 300 100": "ERR WORKSPACE",
        "MOVE 305 0 300 900": "ERR SPEED",
        "MOVE 350 0 300 100": "ERR STEP",
        "MOVE 305 0": "ERR SYNTAX",
        "GRIP 2": "ERR SYNTAX",
        "DANCE": "ERR VERB",
        "MOVE 305 0 300 100": "OK 305.00 0.00 300.00 0",
    }
    controller = stack.enter_context(Controller())
    with socket.create_connection(("127.0.0.1", controller.port), 30) as client, client.makefile("rb") as replies:
        assert replies.read(64) == record("0 HELLO BCID 1")
        data = b"".join(record(n, text) for n, text in enumerate(requests, 1))
        client.sendall(data[:100])
        assert replies.read(64) == record(1, "ERR WORKSPACE")
        client.sendall(data[100:])
        assert replies.read(64 * 7) == b"".join(record(n, text) for n, text in enumerate(requests.values(), 1))[64:]
        time.sleep(emulator.LATE_S + 0.05)
        client.sendall(record(9, "MOVE 310 0 300 100"))
        assert replies.read(64) == record(9, "ERR LATE")


@pytest.mark.parametrize(("kind", "protocol"), [(Controller, "bcid"), (OpenAbbController, "open_abb")])
def test_planar_steps_are_short_and_end_at_the_edge_and_lead_home(stack, kind, protocol):
    driver = opened(stack, controller := dribbling(kind)(), protocol=protocol, step_mm=100)
    do(driver, "forward", "forward", "forward", "left", "right", "right")
    assert controller.pose == pytest.approx((450, -100, 300), abs=0.1)
    do(driver, "home")
    path = [pose for _, pose in controller.steps]
    assert controller.pose == pytest.approx((300, 0, 300), abs=0.1) and max(map(math.dist, path, path[1:])) <= 25.1


def test_pick_and_place_travels_high_and_survives_a_stop(stack):
    driver = opened(stack, controller := Controller(), positions_mm=[[300, y, 200] for y in (-60, 0, 60)], lift_mm=100)
    do(driver, "grasp", "grasp")
    assert (controller.pose, controller.gripping) == ((300, 0, 200), True)
    driver.send("advance")
    driver.advance()
    driver.stop()
    assert not driver.advance() and controller.pose == (300, 0, 225)
    do(driver, "advance", "advance", "release")
    assert (controller.pose, controller.gripping) == ((300, 60, 300), False)
    assert all(z == 300 or y in (0, 60) for _, (_, y, z) in controller.steps)
    assert (300, 60, 200) in [pose for _, pose in controller.steps]


def test_a_workspace_beyond_the_controllers_or_an_arm_outside_it_is_refused(stack):
    with pytest.raises(DeviceError, match="exceeds the controller's"):
        opened(stack, Controller(), workspace_mm={"x": [200, 450]})
    with pytest.raises(DeviceError, match="jog it inside"):
        opened(stack, OpenAbbController(), protocol="open_abb", workspace_mm={"z": [100, 200]})


@pytest.mark.parametrize(("kind", "protocol"), [(Controller, "bcid"), (OpenAbbController, "open_abb")])
def test_the_driver_itself_refuses_a_target_outside_the_workspace(stack, kind, protocol):
    driver = opened(stack, controller := kind(), protocol=protocol, home_mm=[300, 0, 500])
    with pytest.raises(DeviceError, match="outside workspace_mm"):
        do(driver, "home")
    assert not controller.steps
