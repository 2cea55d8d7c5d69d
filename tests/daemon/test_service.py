import json
import os
import re
import signal
import socket
import subprocess
import sys
import threading
import time
from dataclasses import replace

import numpy as np
import pylsl
import pytest

from bcid.daemon.ctl_socket import socket_paths
from bcid.daemon.live_session import RunSpec
from bcid.daemon.loop import Daemon
from bcid.engine.safety import EventKind
from bcid.recordings.readers.read import read_recording
from bcid.sim.amplifier import DEVICES
from bcid.streams.description import FORMATS
from bcid.streams.lsl.inlet import Inlet
from bcid.streams.lsl.network import discover
from bcid.streams.lsl.outlet import marker_stream, open_outlet
from bcid.streams.settings import StreamSettings
from scripts.figures.shared_data import DATA
from tests import kit
from tests.kit import wait_for
from tests.live import Recorded, stopped

UNIT = kit.ROOT / "systemd" / "bcid@.service"


def inlet_named(name):
    inlet = Inlet(wait_for(lambda: [info for info, stream in discover() if stream.name == name])[0])
    inlet.open()
    return inlet


def test_an_operators_session(lab):
    lab.configure(
        actuators=[{"kind": "xbee", "port": "radio", "address": "0013A20040A1B2C3", "lease_ms": 1000}, "lsl", "log"]
    )
    assert "no daemon runs" in kit.bcid("ctl", lab.config, "status", expect=1)
    lab.start()
    assert "already runs" in kit.bcid("run", lab.config, expect=1)
    assert "no usable stream" in kit.bcid("ctl", lab.config, "arm", expect=1)
    assert socket_paths(lab.config)[1].stat().st_mode & 0o777 == 0o660
    (radio, _), _ = lab.radio(), lab.amp()
    probabilities, commands = inlet_named("bcid-probabilities"), inlet_named("bcid-commands")
    assert wait_for(lambda: probabilities.pull(0.1)[0].tolist())[0][0] >= 0, "published while disarmed"
    assert lab.windows_pass(30)["last_intent"]["intent"] == "left" and radio.executed == 0
    lab.rearm()
    wait_for(lambda: b"forward" in commands.pull(0.1)[0])
    wait_for(lambda: radio.firmware.motion == "F")
    assert "state: disarmed" in kit.bcid("ctl", lab.config, "disarm")
    stopped(radio)
    lab.rearm()
    wait_for(lambda: radio.firmware.motion == "F")
    lab.config.write_text("half: [edited")
    assert json.loads(kit.bcid("ctl", lab.config, "stop", "--json"))["state"] == "fault"
    stopped(radio)
    with open(f"/proc/{lab.daemon.pid}/maps") as maps:
        assert not re.search(r"sklearn|matplotlib|pywt|scipy/signal", maps.read())
    assert len(lab.finish().motions()) >= 2
    assert {"ready", "command", "state"} <= {json.loads(line)["event"] for line in lab.log.splitlines()}


def test_an_arm_that_is_late_or_was_overtaken_by_a_disarm_does_not_arm(lab):
    lab.configure(actuators=["log"])
    with socket.socket(socket.AF_UNIX) as client:
        lab.amp()
        lab.start()
        lab.reach("disarmed")
        client.connect(str(socket_paths(lab.config)[1]))
        client.sendall(f"arm {time.monotonic() - 5}\n".encode())
        assert b"too late" in client.recv(4096) and lab.ctl()["state"] == "disarmed"

    daemon = Daemon(RunSpec("run", kit.config(stream={"name": "absent"}), kit.model()))
    daemon.snapshot.fleet.wait_for_first_try = lambda timeout_s: daemon.request(EventKind.DISARM)
    daemon._session.supervisor.apply(EventKind.SIGNAL)
    (thread := threading.Thread(target=daemon.run)).start()
    refusal = daemon.request(EventKind.ARM)
    daemon.exit()
    thread.join()
    assert refusal == "a stop or a disarm came after it"


@pytest.mark.slow
def test_no_decoder_needs_the_training_libraries_to_run():
    code = """
import pathlib, sys
import bcid.service, bcid.console.server, bcid.cli.live
from bcid.model import load_model
from bcid.engine.engine import Rules, warm_up
for path in pathlib.Path(sys.argv[1]).glob("*.bcid"):
    warm_up(load_model(path), Rules(0.1, 2.0, 0.5))
print({"sklearn", "mne", "matplotlib", "pywt"} & set(sys.modules))"""
    assert (
        subprocess.check_output([sys.executable, "-c", code, kit.ROOT / "tests" / "fixtures"], text=True) == "set()\n"
    )


def test_systemd_hears_of_readiness_the_watchdog_reloads_and_the_end(lab, stack):
    systemd, heard = stack.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)), []
    systemd.bind(f"\0{kit.SESSION}")
    systemd.settimeout(60)

    def hear(text):
        while text not in (message := systemd.recv(4096).decode()):
            heard.append(message)
        return message

    def reload(outcome):
        count = lab.log.count(outcome)
        lab.daemon.send_signal(signal.SIGHUP)
        assert "MONOTONIC_USEC=" in hear("RELOADING=1") and hear("READY=1")
        wait_for(lambda: lab.log.count(outcome) > count)
        return lab.ctl()

    radio, xbee = lab.radio()
    lab.configure(actuators=[xbee])
    lab.start(NOTIFY_SOCKET=f"@{kit.SESSION}", WATCHDOG_USEC="9000000")
    assert hear("READY=1") and heard == [] and hear("WATCHDOG=1") and hear("WATCHDOG=1")
    lab.amp()
    hear("STATUS=disarmed")
    lab.config.write_text("classes: [")
    assert reload("reload_refused")["model"]["decoder"] == "mspcsp"
    lab.configure(actuators=[xbee], decoder="riemann")
    kit.model("riemann").save(lab.folder / "subject.bcid")
    lab.rearm()
    assert reload("disarm first")["model"]["decoder"] == "mspcsp"
    lab.ctl("disarm")
    status = reload('"reloaded"')
    assert (status["model"]["decoder"], status["state"]) == ("riemann", "disarmed")
    lab.rearm()
    wait_for(lambda: radio.firmware.motion == "F")
    lab.daemon.terminate()
    hear("STOPPING=1")
    assert lab.daemon.wait(30) == 0 and [Recorded(path).steps for path in lab.files()] == [{1}, {1}]


def test_files_rotate_only_while_disarmed_and_each_replays_alone(lab):
    lab.amp()
    lab.drive(record={"rotate_minutes": 0.03, "min_free_mb": 0})
    assert lab.windows_pass(20) and len(lab.files()) == 1
    lab.ctl("stop")
    wait_for(lambda: len(lab.files()) >= 3)
    assert lab.ctl()["state"] == "fault"
    lab.finish()
    counts = np.concatenate([Recorded(path).streams["amp"]["time_series"][:, -1] for path in lab.files()])
    assert set(np.diff(counts)) == {1}


def test_run_warns_of_a_model_that_is_no_better_than_chance(lab):
    lab.configure()
    header = kit.model().header
    weak = header.model_copy(update={"score": header.score.model_copy(update={"accuracy": 0.5})})
    replace(kit.model(), header=weak).save(lab.folder / "subject.bcid")
    lab.start()
    assert "model_no_better_than_chance" in lab.log and "no better than chance" in str(lab.ctl()["alarms"])


@pytest.mark.parametrize("kind", FORMATS)
def test_every_sample_format_arrives_exactly(kind):
    stream = replace(kit.STREAM, name=f"as-{kind}", format=kind)
    outlet, sent = open_outlet(stream, nested=kind != "float32"), np.arange(-30, 30).reshape(10, 6).astype(stream.dtype)
    inlet = inlet_named(stream.name)
    assert outlet.wait_for_consumers(30) and inlet.description.channels == stream.channels
    outlet.push_chunk(sent)
    rows = []
    wait_for(lambda: rows.extend(inlet.pull(0.1)[0]) or len(rows) == 10)
    assert np.array(rows).tobytes() == sent.tobytes()


def test_record_keeps_a_neuroscan_and_its_markers_with_no_model(lab):
    lab.configure(stream={"name": "Neuroscan", "labels": DEVICES["neuroscan"]["labels"].split()})
    cues = open_outlet(marker_stream("cues"))
    lab.spawn("bcid", "sim", "amplifier", "--config", lab.config)
    lab.start(command="record")
    lab.until(lambda status: status["samples"] > 250 and cues.have_consumers())
    listing = kit.bcid("streams", "--config", lab.config)
    assert re.search(r"Neuroscan .* 250 Hz .* 41 × int32 .* 0.0298 µV a count", listing)
    assert "moves nothing" in lab.ctl("arm")["refused"] and "does not reload" in lab.ctl("reload")["refused"]
    cues.push_sample([kit.HOSTILE], pylsl.local_clock() + 0.3)  # Before its EEG exists.
    lab.windows_pass()
    lab.daemon.send_signal(signal.SIGINT)
    assert lab.daemon.wait(30) == 0
    recording = read_recording(lab.files()[0], StreamSettings())
    assert (
        recording.samples.dtype == np.int32
        and recording.layout.scale_uv[0] == 0.0298
        and not any("unit" in n for n in recording.notes)
    )
    assert "C3" in recording.layout.default_channels() and kit.HOSTILE in [marker.text for marker in recording.markers]


@kit.needs_data
def test_real_eeg_from_training_to_the_vehicle_and_back(lab):
    runs = [DATA / "physionet" / f"S007R{number}.edf" for number in ("08", "12", "04")]
    radio, xbee = lab.radio()
    lab.configure(actuators=[xbee])
    lab.config.write_text(json.dumps(json.loads(lab.config.read_text()) | {"classes": {"left": "T1", "right": "T2"}}))
    assert kit.matches(r"Cross-validated accuracy: (9\d|100)", kit.bcid("train", lab.config, *runs[:2]))
    lab.start("--arm")
    assert lab.spawn("bcid", "play", runs[2], "--config", lab.config, "--speed", "8", "--wait").wait(120) == 0
    recorded, source = lab.finish(), read_recording(runs[2], StreamSettings())
    assert np.array_equal(recorded.streams["S007R04"]["time_series"], source.samples)

    def cue_at(decision):
        return [marker.text for marker in source.markers if marker.sample < decision.sample - 80][-1]

    assert (
        radio.distance_m > 0 and cue_at(recorded.motions()[0]) == "T1" and "T2" not in map(cue_at, recorded.motions())
    )


def test_the_unit_verifies_and_is_well_confined(tmp_path):
    unit = tmp_path / "bcid@lab.service"
    unit.write_text(UNIT.read_text().replace("/opt/bcid/bin/bcid", sys.executable))
    verify = subprocess.run([kit.tool("systemd-analyze"), "verify", unit], capture_output=True, text=True)
    assert (verify.returncode, verify.stdout + verify.stderr) == (0, "")
    report = subprocess.check_output(["systemd-analyze", "security", "--offline=true", unit], text=True, env=os.environ)
    assert float(re.search(r"exposure level for \S+ (\d+\.\d)", report)[1]) <= 3.0
    settings = "\n".join(line for line in UNIT.read_text().splitlines() if not line.startswith("#"))
    assert not re.search(r"--arm|MemoryDenyWriteExecute|PrivateDevices|PrivateNetwork|ProtectClock", settings)


def test_the_unit_needs_no_driver_to_be_loaded_and_hears_how_a_reload_ends():
    """`scripts/service/check.py` tries these under systemd itself."""
    text = UNIT.read_text()
    assert set(re.findall(r"^DeviceAllow=(.*)", text, re.MULTILINE)) == {"char-188 rw", "char-166 rw"}
    program, config = re.search(r"^ExecStart=(\S+) run (\S+)", text, re.MULTILINE).groups()
    assert {f"ExecReload={program} ctl {config} reload", "StateDirectory=bcid/%i"} <= set(text.splitlines())
