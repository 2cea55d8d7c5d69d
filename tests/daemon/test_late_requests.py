"""No request takes effect after its sender was told that it failed."""

import signal
import threading
from http.client import HTTPConnection
from urllib.parse import urlsplit

import pytest

from bcid.daemon import ctl_socket, loop
from bcid.daemon.live_session import RunSpec
from bcid.engine.safety import EventKind
from bcid.errors import RunError
from tests import kit


def test_a_false_rate_that_the_loop_did_not_take_in_time_is_withdrawn(monkeypatch, stack):
    daemon = loop.Daemon(RunSpec("run", kit.config(stream={"session": kit.SESSION}), kit.model()))
    with monkeypatch.context() as patch:
        patch.setattr(loop, "REQUEST_TIMEOUT_S", 0.05)
        assert "does not answer" in daemon.set_false_rate("25")
    thread = threading.Thread(target=daemon.run)
    thread.start()
    stack.callback(thread.join)
    stack.callback(daemon.exit)
    kit.wait_for(lambda: daemon.request(EventKind.RESET) is None)
    assert daemon.snapshot.spec.config.intent.false_per_minute == 2


def test_a_frozen_daemon_drops_the_requests_that_were_given_up_but_not_a_stop(lab, monkeypatch):
    lab.configure()
    lab.start()
    url = urlsplit(lab.ctl("url")["url"])
    lab.configure(intent={"false_per_minute": 9})
    lab.daemon.send_signal(signal.SIGSTOP)
    with monkeypatch.context() as patch:
        patch.setattr(ctl_socket, "TIMEOUT_S", 0.2)
        for request in ("false-rate=25", "reload"):
            with pytest.raises(RunError, match="does not answer"):
                lab.ctl(request)
        with pytest.raises(RunError, match="The stop waits for it"):
            lab.ctl("stop")
    browser = HTTPConnection(url.hostname, url.port)
    browser.request("POST", f"/api/false-rate/30?{url.query}")
    browser.close()
    lab.daemon.send_signal(signal.SIGCONT)
    lab.reach("fault")
    kit.wait_for(lambda: "reload_refused" in lab.log)
    assert lab.ctl("reset")["false_per_minute"] == 2
    assert "false_rate_changed" not in lab.log
