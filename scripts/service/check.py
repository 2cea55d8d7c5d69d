"""Follows docs/service.md in a throwaway container with real systemd, and checks what that page promises.

sudo python3 -m scripts.service.check [CHECKOUT]
"""

import argparse
import json
import os
import re
import signal
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, TextIO

from scripts.service.container import Container, Failure, container, wait_for

UNIT, CONFIG, OPERATOR = "bcid@lab", "/etc/bcid/lab.yaml", "ada"
TRAIN = """
from pathlib import Path
from bcid.config.presets import Variant
from bcid.demo import set_up_demo, train_demo
with set_up_demo("vehicle", Variant()) as setup:
    train_demo(setup, lambda *_: None).model.save(Path("subject.bcid"))
"""
BASE = {
    "classes": {"left": "left", "right": "right"},
    "model": "lab.bcid",
    "control": {"kind": "vehicle", "forward": "left", "stop": "right"},
    "safety": {"stall_s": 1.5},  # A busy machine should cause no fault of its own.
}
RADIO = {"kind": "xbee", "port": "/var/lib/bcid/radio", "address": "0013A20040A1B2C3", "lease_ms": 1000}
Status = dict[str, Any]


def expect(holds: object, failure: str) -> None:
    if not holds:
        raise Failure(failure)


class Service:
    """The service, as its operator and the administrator see it."""

    def __init__(self, box: Container) -> None:
        self.box, self.run = box, box.run
        self.config = box.root / CONFIG.lstrip("/")

    def configure(self, **sections: object) -> None:
        self.config.unlink(missing_ok=True)  # A check may have left a pipe or a link.
        self.config.write_text(json.dumps(BASE | sections))

    def restart(self, **sections: object) -> None:
        """With a new config, and no fault left from an earlier check."""
        self.configure(**sections)
        self.run(f"systemctl reset-failed {UNIT}; systemctl restart {UNIT}")
        self.ctl("reset")

    def ctl(self, request: str = "status") -> Status:
        return json.loads(self.run(f"bcid ctl {CONFIG} {request} --json", OPERATOR))

    def until(self, what: str, condition: Callable[[Status], object]) -> Status:
        def met() -> Status:
            code, output = self.box.attempt(f"bcid ctl {CONFIG} status --json", OPERATOR)
            return status if code == 0 and condition(status := json.loads(output)) else {}

        return wait_for(what, met)

    def show(self, name: str) -> str:
        return self.run(f"systemctl show --value --property {name} {UNIT}")

    def reloads(self) -> bool:
        return self.box.attempt(f"systemctl reload {UNIT}")[0] == 0

    def kill(self, name: str) -> Status:
        """Signal the daemon, and return the status of the one that systemd starts in its place."""
        old = self.show("MainPID")
        self.run(f"kill -{name} {old}")
        wait_for(f"a restart after SIG{name}", lambda: self.show("MainPID") not in (old, "0"))
        return self.until("the new daemon", bool)

    def logged(self, text: str, priority: str) -> list[str]:
        lines = self.run(f"journalctl --unit {UNIT} --priority {priority} --output cat").splitlines()
        return [line for line in lines if text in line]

    def simulate(self, name: str, arguments: str, options: str = "") -> None:
        """Start a simulated part, as a unit that ends with the check."""
        options += " --uid bcid --setenv NUMBA_CACHE_DIR=/var/cache/bcid"
        self.run(f"systemd-run --collect --unit sim-{name} {options} bcid sim {arguments}")

    def tidy(self) -> None:
        self.box.attempt("systemctl stop 'sim-*'; ip link delete cable || true; ip netns delete amp-pc")


def follow_the_manual(service: Service) -> None:
    page = (service.box.root / "usr/src/bcid/docs/service.md").read_text()
    service.run(f"useradd --create-home --shell /bin/bash {OPERATOR}; chown -R {OPERATOR} /usr/src/bcid")
    service.run(f"echo '{OPERATOR} ALL=(ALL) NOPASSWD: ALL' > /etc/sudoers.d/operator")
    for line in re.findall(r"```sh\n(.*?)```", page, re.DOTALL)[0].splitlines():
        if "subject.bcid" in line:
            service.run(f"cd /usr/src/bcid && /opt/bcid/bin/python -Ic '{TRAIN}'", OPERATOR)
        output = service.run(f"cd /usr/src/bcid && export SUDO_EDITOR=touch && {line}", OPERATOR)
    expect("state: waiting" in output, f"the last command printed: {output}")


def adapters_that_are_plugged_in_later(service: Service) -> None:
    """No driver is behind these nodes, so an open that the policy lets through ends in "No such device"."""
    ports = {"ttyUSB0": (188, "No such device"), "ttyACM0": (166, "No such device"), "other": (60, "not permitted")}
    service.restart(actuators=[{"kind": "xbee", "mode": "transparent", "port": f"/dev/{name}"} for name in ports])
    service.until(
        "the missing ports", lambda status: all("No such file" in str(d["error"]) for d in status["actuators"])
    )
    for name, (major, _) in ports.items():
        service.run(f"mknod --mode 660 /dev/{name} c {major} 250; chgrp dialout /dev/{name}")
    status = service.until("the new ports", lambda status: "No such file" not in str(status["actuators"]))
    for (name, (_, expected)), device in zip(ports.items(), status["actuators"]):
        expect(expected in device["error"], f"/dev/{name}: {device['error']}")


def _remote_amplifier(service: Service) -> None:
    """An amplifier on a second computer. The cable is there, and this end of it has no address."""
    service.run("ip netns add amp-pc; ip link add cable type veth peer name cable netns amp-pc; ip link set cable up")
    service.run("for command in 'link set lo up' 'link set cable up'; do ip -n amp-pc $command; done")
    service.run("ip -n amp-pc address add 192.0.2.2/24 dev cable")
    (service.box.root / "etc/bcid/amp.yaml").write_text(json.dumps(BASE | {"stream": {"scope": "link"}}))
    service.simulate("amp", "amplifier --config /etc/bcid/amp.yaml", "-p NetworkNamespacePath=/run/netns/amp-pc")


def an_address_that_comes_late(service: Service) -> None:
    _remote_amplifier(service)
    for stream in ({"peers": ["192.0.2.2"]}, {"scope": "link"}, {"scope": "site"}):
        service.run("ip -4 address flush dev cable")
        service.restart(stream=stream)
        service.until("a search that fails", lambda status: "no stream matches" in str(status["alarms"]))
        service.run("ip address add 192.0.2.1/24 dev cable")
        service.until(f"the amplifier, with {stream}", lambda status: status["state"] == "disarmed")


def a_named_peer_whose_address_changes(service: Service) -> None:
    _remote_amplifier(service)
    service.restart(stream={"peers": ["amp-pc"]})
    service.until("a search that fails", lambda status: "no stream matches" in str(status["alarms"]))
    daemon = service.show("MainPID")
    service.run("ip address add 192.0.2.1/24 dev cable; echo '192.0.2.2 amp-pc' >> /etc/hosts")
    service.until("the amplifier", lambda status: status["state"] == "disarmed")
    for ip, host in (("ip", 1), ("ip -n amp-pc", 2)):
        service.run(f"{ip} address flush dev cable; {ip} address add 198.51.100.{host}/24 dev cable")
    service.until("the loss of the amplifier", lambda status: not status["signal"])
    service.run("sed -i s/192.0.2.2/198.51.100.2/ /etc/hosts")
    service.until("the amplifier at its new address", lambda status: status["signal"])
    expect(service.show("MainPID") == daemon, "the daemon was restarted")


def a_console_on_an_address_that_comes_late(service: Service) -> None:
    service.run("ip link add cable type veth peer name wall; ip link set cable up")
    service.configure(console={"host": "192.0.2.1", "remote_names": ["lab-pc"]})
    service.box.attempt(f"systemctl reset-failed {UNIT}; systemctl restart {UNIT}")
    wait_for("more starts than systemd allows by default", lambda: len(service.logged("cannot listen", "info")) > 5, 90)
    service.run("ip address add 192.0.2.1/24 dev cable")
    service.until("the daemon", bool)


def _pipe_with_reader(path: Path) -> TextIO | None:
    with suppress(OSError):
        return open(os.open(path, os.O_WRONLY | os.O_NONBLOCK), "w")
    return None


def reloads(service: Service) -> None:
    service.simulate("amp", "amplifier")
    service.simulate("radio", f"xbee --link {RADIO['port']}", "-p StateDirectory=bcid")
    service.restart(actuators=[RADIO])
    service.until("the devices", lambda status: status["signal"] and status["actuators"][0]["connected"])
    daemon = service.show("MainPID")
    service.ctl("arm")
    expect(not service.reloads(), "a reload while armed was reported as a success")
    service.ctl("disarm")
    service.config.write_text("classes: [")
    expect(not service.reloads(), "a reload of a bad config was reported as a success")
    for cause in ("disarm first", "not valid YAML"):
        wait_for(f"{cause!r} among the errors", partial(service.logged, cause, "err"), 20)

    service.run(f"rm {CONFIG}; mkfifo --mode 644 {CONFIG}")  # This reload lasts until the config is written.
    with ThreadPoolExecutor() as pool:
        first = pool.submit(service.reloads)
        with wait_for("the reload to begin", lambda: _pipe_with_reader(service.config)) as pipe:
            service.configure(actuators=[RADIO | {"name": "second"}])
            second = pool.submit(service.reloads)
            early = wait([first, second], timeout=10).done  # Longer than the watchdog's and `bcid ctl`'s limits.
            pipe.write(json.dumps(BASE | {"actuators": [RADIO | {"name": "first"}]}))
        expect(not early, "systemctl returned before the reload had ended")
        expect(first.result() and second.result(), "a good reload was reported as a failure")
    expect(service.ctl("arm")["actuators"][0]["name"] == "second", "the last reload is not in force")
    service.ctl("disarm")

    service.configure(actuators=["log"])
    service.run(f"kill -HUP {daemon}")
    service.until("a reload by SIGHUP", lambda status: status["actuators"][0]["name"] == "log")
    service.configure(actuators=[{"kind": "log", "name": "linked"}])
    service.run(f"mv {CONFIG} /etc/bcid/tuesday.yaml; ln -s tuesday.yaml {CONFIG}")
    expect(service.reloads() and service.ctl()["actuators"][0]["name"] == "linked", "a linked config was not reloaded")
    expect((service.show("MainPID"), service.show("ActiveState")) == (daemon, "active"), "the service did not last")


def a_latch_that_outlasts_the_daemon(service: Service) -> None:
    def latched(status: Status, event: str, cause: str = "stopped by the operator") -> None:
        expect(status["state"] == "fault" and cause in status["cause"], f"after {event} it is {status['state']}")

    service.simulate("amp", "amplifier")
    service.restart()
    service.until("the amplifier", lambda status: status["signal"])
    service.ctl("stop")
    latched(service.kill("STOP"), "a watchdog restart")
    expect(service.logged("Watchdog timeout", "err"), "it was not the watchdog that restarted it")
    latched(service.kill("KILL"), "a crash")
    service.run(f"systemctl restart {UNIT}")
    latched(service.until("the amplifier", lambda status: status["signal"]), "a restart")
    expect(service.show("StatusText").startswith("fault"), "`systemctl status` does not show the fault")
    service.ctl("reset")
    expect(service.kill("KILL")["state"] != "fault", "a fault came back after a reset")

    service.until("the amplifier", lambda status: status["signal"])
    service.run("systemctl stop sim-amp")
    cause = service.until("a fault", lambda status: status["state"] == "fault")["cause"]
    service.box.halt()
    service.box.boot()
    latched(service.until("the daemon", bool), "a reboot", cause)

    service.run(f"systemctl stop {UNIT}")
    service.run(f"timeout 300 bcid run {CONFIG} --recordings . < /dev/null > log 2>&1 & echo $! > pid", OPERATOR)
    try:
        expect(service.until("a daemon run by hand", bool)["state"] == "waiting", "run by hand, it inherited a fault")
    finally:
        service.run("kill $(cat pid)", OPERATOR)
        wait_for("its end", lambda: service.box.attempt(f"bcid ctl {CONFIG} status")[0])


def recordings_that_verify(service: Service) -> None:
    for file in service.run("ls /var/lib/bcid/lab/*.xdf", OPERATOR).split():
        service.run(f"bcid replay {file} --verify", OPERATOR)


def priorities_in_the_journal(service: Service) -> None:
    def logged(text: str, priority: str) -> list[str]:
        return wait_for(f"{text} at the priority {priority}", lambda: service.logged(text, priority), 20)

    service.restart()
    service.ctl("stop")
    for text, level in (('"ready"', "info"), ("no stream matches", "warning"), ('"fault"', "err")):
        expect(json.loads(logged(text, f"{level}..{level}")[0])["level"].startswith(level), f"{text}: wrong level")
    expect(service.reloads(), "the reload failed")
    for text in ('"level": "info"', '"level": "warning"', "windows: "):
        expect(not service.logged(text, "err"), f"{text} is among the errors")
    service.kill("ABRT")
    logged("Fatal Python error: Aborted", "err")

    service.configure(windw=1)
    service.box.attempt(f"systemctl restart {UNIT}")
    logged("windw", "err")
    expect(service.show("ActiveState") == "failed", "a bad config is restarted")
    service.configure()
    module = service.run("echo /opt/bcid/lib/*/site-packages/bcid/errors.py")  # It is imported before `main` runs.
    service.run(f"cp {module} /root/; echo 'raise LookupError(\"a broken install\")' > {module}")
    service.box.attempt(f"systemctl restart {UNIT}")
    service.run(f"cp /root/errors.py {module}")
    logged("LookupError: a broken install", "err")


CHECKS = (
    adapters_that_are_plugged_in_later,
    an_address_that_comes_late,
    a_named_peer_whose_address_changes,
    a_console_on_an_address_that_comes_late,
    reloads,
    a_latch_that_outlasts_the_daemon,
    priorities_in_the_journal,
    recordings_that_verify,
)


def passes(check: Callable[[Service], None], service: Service) -> bool:
    started, failure = time.monotonic(), ""
    try:
        check(service)
    except Failure as error:
        failure = f": {error}\n{service.run(f'journalctl --unit {UNIT} --lines 10 --output cat')}"
    service.tidy()
    title = check.__name__.replace("_", " ")
    print(f"{'FAILED' if failure else 'ok':<6} {time.monotonic() - started:4.0f} s  {title}{failure}", flush=True)
    return not failure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("checkout", nargs="?", type=Path, default=Path(__file__).parents[2], help="Default: this one.")
    source = parser.parse_args().checkout
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # So that the container is removed.
    print("Building the container.", flush=True)
    try:
        with container(source) as box:
            print(box.run("systemctl --version").splitlines()[0], flush=True)
            results = [passes(follow_the_manual, service := Service(box))]
            results += [passes(check, service) for check in CHECKS if results[0]]
    except Failure as error:
        sys.exit(f"error: {error}")
    except KeyboardInterrupt:
        sys.exit("error: interrupted; the container is removed")
    print(f"{sum(results)} passed, {results.count(False)} failed")
    sys.exit(not all(results))


if __name__ == "__main__":
    main()
