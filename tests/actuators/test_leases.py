"""The XBee and hand drivers on a pty, and the real sketch against the bytes that they send."""

import subprocess

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bcid.actuators import lease
from bcid.actuators.base import Context, DeviceError
from bcid.settings import load_plugin
from bcid.sim.serial_device import Firmware, Hand, Vehicle
from bcid.sim.xbee import FAMILIES, XbeeRadio
from tests import kit
from tests.kit import wait_for

SKETCH = kit.ROOT / "bcid" / "actuators" / "firmware" / "bcid_device"
ADDRESS = "0013A2007E7D1113"  # It holds every byte that AP=2 must escape.


@pytest.fixture(scope="module")
def sketch(tmp_path_factory):
    folder, strict = (
        tmp_path_factory.mktemp("sketch"),
        ["-Wall", "-Wextra", "-Werror", "-fsanitize=undefined,bounds-strict"],
    )
    compiler = [kit.tool("g++"), *strict, "-fno-sanitize-recover", f"-I{SKETCH}"]
    subprocess.run([*compiler, "-x", "c", "-std=c99", "-pedantic", "-c", SKETCH / "lease.c"], cwd=folder, check=True)
    for hand in "01":
        sources = [kit.ROOT / "tests" / "actuators" / "arduino.cpp", "lease.o"]
        subprocess.run([*compiler, f"-DHAND={hand}", *sources, "-o", hand], cwd=folder, check=True)

    def run(steps, hand=False, position=500):
        """For each (milliseconds, bytes): the forward pin, the reverse pin, and the reply."""
        lines = "".join(f"{ms % 2**32} {position} x{data.hex()}\n" for ms, data in steps)
        output = subprocess.check_output([folder / str(int(hand))], input=lines, text=True)
        return [(int(a), int(b), bytes.fromhex(c[1:])) for a, b, c in map(str.split, output.splitlines())]

    return run


def opened(stack, device, **settings):
    stack.enter_context(device)
    driver = load_plugin("bcid.actuators", {"port": device.port, "lease_ms": 1000, **settings}).driver(
        Context((), kit.ROOT)
    )
    stack.callback(driver.close)
    driver.open()
    driver.stop()
    return driver


def sent_by(action, radio):
    action()
    return radio.last_packet[1]


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("escaped", [False, True])
def test_api_mode_delivers_and_reports_failure(stack, family, escaped):
    driver = opened(stack, radio := XbeeRadio(family=family, escaped=escaped), kind="xbee", address=ADDRESS)
    driver.probe()
    driver.send("forward")
    assert radio.last_packet[0] == ADDRESS and lease.decode(radio.last_packet[1]) == ("F", 2, 1000)
    radio.delivery_status = 1
    with pytest.raises(DeviceError, match="could not deliver"):
        driver.stop()


def test_payloads_replace_the_protocol(stack):
    driver = opened(stack, radio := XbeeRadio(), kind="xbee", address=ADDRESS, payloads={"forward": "F", "stop": "S"})
    assert [sent_by(act, radio) for act in (lambda: driver.send("forward"), driver.advance, driver.stop)] == [
        b"F",
        b"F",
        b"S",
    ]
    assert radio.executed == 2


def test_transparent_mode_moves_the_vehicle_and_notices_unplugging(stack):
    driver = opened(stack, vehicle := Vehicle(), kind="xbee", mode="transparent")
    driver.send("forward")
    wait_for(lambda: [change[1:] for change in vehicle.firmware.changes] == [("F", "command"), ("S", "lease")])
    vehicle.__exit__()
    with pytest.raises(OSError, match=r"read|readiness"):
        driver.probe()


@pytest.mark.parametrize("start", [0, 2**32 - 500], ids=["from boot", "across the clock's wrap"])
def test_the_sketch_obeys_what_the_driver_sends_and_stops_by_itself(stack, sketch, start):
    driver = opened(stack, radio := XbeeRadio(), kind="xbee", address=ADDRESS, lease_ms=400)
    driver.reply_s = 30
    stop = radio.last_packet[1]
    go, renewal, late = (
        sent_by(act, radio) for act in (lambda: driver.send("forward"), driver.advance, driver.advance)
    )
    last_stop, again = sent_by(driver.stop, radio), sent_by(lambda: driver.send("forward"), radio)
    steps = [
        (0, go, False),  # Not before a first stop.
        (10, stop + go.replace(b"400", b"900"), False),
        (20, b"noise$F" + go, True),
        (300, renewal, True),
        (699, renewal, True),  # A repeat renews nothing.
        (700, b"", False),
        (710, late, False),  # A lapsed lease needs a stop first.
        (720, last_stop + late, False),  # An old motion cannot follow a newer stop.
        (730, again, True),
        (740, stop, False),
    ]
    assert [bool(pin) for pin, _, _ in sketch([(start + ms, data) for ms, data, _ in steps])] == [
        on for *_, on in steps
    ]


def test_the_sketch_caps_the_lease_and_holds_the_hands_end_stops(sketch):
    stop = lease.encode("S", 1, 0)
    assert [pin for pin, *_ in sketch([(0, stop + lease.encode("F", 2, 9999)), (999, b""), (1000, b"")])] == [
        150,
        150,
        0,
    ]
    steps = [(0, stop), (1, lease.encode("C", 2, 400)), (2, lease.encode("O", 3, 400)), (3, lease.encode("F", 4, 400))]
    assert [row[:2] for row in sketch(steps, hand=True)] == [(0, 0), (150, 0), (0, 150), (0, 0)]
    assert [row[:2] for row in sketch(steps, hand=True, position=1023)][1:3] == [(0, 0), (0, 150)]
    assert sketch(steps, hand=True, position=1023)[1][2] == lease.encode(lease.ACK, 2, 100)


FRAMES = st.builds(lease.encode, st.sampled_from("FFSX"), st.integers(0, 300), st.integers(0, 1500))


@given(
    st.lists(
        st.tuples(st.integers(0, 600), FRAMES | FRAMES.map(lambda f: f[:-3]) | st.binary(max_size=40)), max_size=30
    )
)
def test_the_emulator_agrees_with_the_sketch_on_any_input(sketch, steps):
    twin, now, timed, expected = Firmware(), 0, [], []
    for wait, data in steps:
        timed.append((now := now + wait, data))
        twin.feed(data, now / 1000 + 1e-7 * len(timed))
        twin.tick(now / 1000 + 1e-7 * len(timed) + 1e-8)
        expected.append(twin.motion == "F")
    assert [bool(pin) for pin, _, _ in sketch(timed)] == expected


def test_the_hand_reports_its_position(stack):
    driver = opened(stack, Hand(), kind="hand")
    driver.send("close")
    wait_for(lambda: driver.advance() or driver.view()["closed_percent"] == 100)
    driver.send("open")
    wait_for(lambda: driver.advance() or driver.view()["closed_percent"] < 90)
