import json
import os
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest

from bcid.actuators.log import Log
from bcid.config.load import load_config
from bcid.daemon import ctl_socket, reload
from bcid.daemon.ctl_socket import CtlSocket, send_request
from bcid.daemon.live_session import RunSpec
from bcid.daemon.loop import Daemon
from bcid.engine.safety import EventKind
from bcid.errors import InputError, RunError
from tests import kit
from tests.kit import wait_for
from tests.live import Recorded


def test_ctl_reload_ends_as_the_reload_does(lab):
    radio, xbee = lab.radio()
    lab.configure(actuators=[xbee])
    lab.amp()
    lab.start()
    lab.rearm()
    assert "disarm first" in kit.bcid("ctl", lab.config, "reload", expect=1)
    lab.ctl("disarm")
    lab.config.write_text("classes: [")
    assert "lab.yaml:1: not valid YAML" in kit.bcid("ctl", lab.config, "reload", expect=1)
    lab.configure(actuators=[xbee], stream={"channels": ["Oz"]})
    assert "differs from stream.channels" in lab.ctl("reload")["refused"]
    lab.configure(actuators=[xbee], stream={"peers": ["localhost"]})
    assert "only with a restart" in lab.ctl("reload")["refused"] and len(lab.files()) == 1

    lab.configure(actuators=[xbee], decoder="riemann")
    kit.model("riemann").save(lab.folder / "subject.bcid")
    assert json.loads(kit.bcid("ctl", lab.config, "reload", "--json"))["model"]["decoder"] == "riemann"
    lab.daemon.send_signal(signal.SIGHUP)
    with ThreadPoolExecutor() as pool:
        assert not any("refused" in reply for reply in pool.map(lab.ctl, ["reload"] * 2))
    wait_for(lambda: lab.log.count('"reloaded"') == 4)
    lab.rearm()
    wait_for(lambda: radio.firmware.motion == "F")
    lab.finish()
    assert len([Recorded(path) for path in lab.files()]) == 5


def test_a_slow_reload_outlasts_the_clients_patience_and_holds_up_nothing(lab, monkeypatch):
    def being_read():
        with suppress(OSError):
            return open(os.open(lab.config, os.O_WRONLY | os.O_NONBLOCK), "w")

    lab.configure(actuators=["log"])
    lab.start()
    text = lab.config.read_text()
    lab.config.unlink()
    os.mkfifo(lab.config)  # The reload lasts until the test has written the config.
    with ThreadPoolExecutor() as pool:
        monkeypatch.setattr(ctl_socket, "TIMEOUT_S", 3.0)
        asked = pool.submit(lab.ctl, "reload")
        with wait_for(being_read) as config:
            monkeypatch.undo()
            assert lab.ctl("stop")["state"] == "fault"
            with pytest.raises(TimeoutError):
                asked.result(3.5)
            config.write(text)
        assert "refused" not in asked.result(60) and asked.result()["state"] == "fault"

        asked = pool.submit(lab.ctl, "reload")
        with wait_for(being_read):
            lab.daemon.terminate()
            with pytest.raises(RunError, match="ended before it answered"):
                asked.result(60)
    assert lab.daemon.wait(30) == 0


@pytest.fixture
def daemon(lab):
    """A daemon in this process, which may be armed although it has no stream."""
    lab.configure(actuators=["log"], stream={"name": "absent"})
    daemon = Daemon(RunSpec("run", load_config(lab.config), kit.model()))
    daemon._session.supervisor.apply(EventKind.SIGNAL)
    (thread := threading.Thread(target=daemon.run)).start()
    yield daemon
    daemon.exit()
    thread.join()


def test_arming_and_reloading_exclude_each_other_at_every_stage(daemon):
    assert "disarm first" in daemon.reload(lambda spec: daemon.request(EventKind.ARM))
    daemon.request(EventKind.DISARM)
    refusals, new_fleet = [], daemon._dispatcher.new_fleet
    daemon._dispatcher.new_fleet = lambda spec: refusals.append(daemon.request(EventKind.ARM)) or new_fleet(spec)
    assert daemon.reload(lambda spec: None) is None and refusals == ["a reload is under way"]


def test_the_old_drivers_have_ended_before_the_new_ones_are_made(daemon, monkeypatch):
    monkeypatch.setattr(reload, "CLOSE_TIMEOUT_S", 60.0)
    steps, new_fleet = [], daemon._dispatcher.new_fleet
    daemon.snapshot.fleet.workers[0].driver.close = lambda: time.sleep(0.3) or steps.append("closed")
    daemon._dispatcher.new_fleet = lambda spec: steps.append("made") or new_fleet(spec)
    assert daemon.reload(lambda spec: None) is None and steps == ["closed", "made"]


def test_a_stream_that_was_found_for_the_old_config_is_not_taken(daemon):
    with pytest.raises(InputError, match="names another stream"):
        daemon._connection._check_stream(kit.STREAM)


def test_a_driver_that_cannot_be_made_leaves_the_old_ones_running(lab, daemon, monkeypatch):
    def driver(self, context, make=Log.driver):
        if self.name == "broken":
            raise ImportError("no module named 'vendor'")
        return make(self, context)

    monkeypatch.setattr(Log, "driver", driver)
    old = daemon.snapshot.spec
    lab.configure(actuators=[{"kind": "log", "name": "broken"}])
    assert "no module named 'vendor'" in daemon.reload(lambda spec: None) and daemon.snapshot.spec is old
    daemon._mailbox.post(lambda: daemon._session.supervisor.apply(EventKind.SIGNAL))
    wait_for(lambda: daemon.request(EventKind.ARM) is None)
    assert [(device["name"], device["connected"]) for device in daemon.snapshot.fleet.status()] == [("log", True)]


def test_a_service_is_still_reached_when_its_config_is_a_link_that_has_moved(tmp_path_factory, monkeypatch):
    folder = tmp_path_factory.mktemp("run")
    monkeypatch.setattr(ctl_socket, "SERVICE_FOLDER", folder)
    (folder / "lab").mkdir()
    (config := folder / "lab.yaml").symlink_to("monday.yaml")
    with CtlSocket(config) as socket:
        socket.serve(lambda request, sender_waits: {"heard": request})
        config.unlink()
        config.symlink_to("tuesday.yaml")
        assert send_request(config, "reload") == {"heard": "reload"}
        with pytest.raises(RunError, match="no daemon runs"):
            send_request(folder / "elsewhere" / "lab.yaml", "arm")
    assert not list((folder / "lab").iterdir())
