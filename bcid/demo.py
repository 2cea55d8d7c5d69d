"""The whole system on simulated parts: trains a model, then runs the real daemon as a process of its own."""

import itertools
import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from bcid.config.document import read_document
from bcid.config.load import load_config
from bcid.config.presets import Variant, write_preset
from bcid.config.schema import Config
from bcid.daemon.ctl_socket import Reply, send_request
from bcid.engine.ledger import NOTHING
from bcid.errors import RunError
from bcid.policies.base import Policy
from bcid.sim.abb.controller import Controller
from bcid.sim.amplifier import Amplifier, amplifier_for, record_session, stream_live
from bcid.sim.arduino.devices import Hand, PtyDevice
from bcid.sim.arduino.xbee import XbeeRadio
from bcid.streams.lsl import network
from bcid.training.cross_validation import Progress
from bcid.training.train import Trained, train

RUNS = 3
TRIALS_PER_CLASS = 6
START_TIMEOUT_S = 120.0
POLL_S = 0.1
# For a device that moves while it is told to, the synthetic subject imagines each class for this long, in turn.
SPELL_S = 4.0
# The synthetic subject answers faster than a person, so its questions are shorter than the presets'.
QUICK_TRIAL = {"start": 0.5, "end": 1.6}
QUICK_ROUNDS = {"pause_s": 0.8, "read_s": 0.0}
# The daemon's process imports its modules while the model trains. It runs once it is sent a line.
DAEMON = "import bcid.cli, bcid.console.server, bcid.service; input(); bcid.cli.main()"


@dataclass(frozen=True)
class DemoSetup:
    """The parts of a simulated lab. `device` is None for the KUKA, which is simulated inside the daemon."""

    config: Config
    device: PtyDevice | Controller | None
    daemon: subprocess.Popen[bytes]
    amplifier: Amplifier


class Moment(NamedTuple):
    """One moment of a demo.

    `seconds` count from arming. `wanted` is the task that the subject is after. `commands` are those so far.
    """

    seconds: float
    wanted: str | None
    imagined: str | None
    commands: Counter[str]


class Totals(NamedTuple):
    """What a whole demo came to. `commands_executed` are those that started a motion."""

    windows: int
    commands_sent: int
    commands_executed: int


@contextmanager
def set_up_demo(preset: str, variant: Variant, skill: float = 1.0) -> Iterator[DemoSetup]:
    """The preset's config, pointed at an emulated device and at an LSL session of its own."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="bcid-demo-")))
        data = read_document(write_preset(preset, folder, variant)).data
        if "pause_s" in data["control"]:
            data |= {"trial": QUICK_TRIAL, "control": data["control"] | QUICK_ROUNDS}
        actuator = data["actuators"][0]
        emulator = {"xbee": XbeeRadio, "hand": Hand, "abb": Controller}.get(actuator["kind"])
        device: Any = stack.enter_context(emulator()) if emulator else None
        if device:
            actuator["port"] = device.port
            actuator |= {"host": "127.0.0.1"} if actuator["kind"] == "abb" else {"lease_ms": 1000}
        data["stream"] |= {"session": f"bcid-demo-{os.getpid()}", "scope": "machine"}
        # The simulated parts share this computer with everything else, so their timeouts are longer.
        data |= {"actuators": [actuator], "console": {"port": 0}, "safety": {"stall_s": 1.0}}
        data["subject_page"] = "unused"  # The synthetic subject reads its menu from the status.
        (folder / "demo.yaml").write_text(json.dumps(data))
        command = [sys.executable, "-c", DAEMON, "run", str(folder / "demo.yaml"), "--arm"]
        with (folder / "demo.log").open("wb") as log:
            daemon = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=log, stderr=log, process_group=0)
        stack.enter_context(daemon)
        stack.callback(daemon.terminate)
        config = load_config(folder / "demo.yaml")
        yield DemoSetup(config, device, daemon, amplifier_for(config, skill=skill))


def train_demo(setup: DemoSetup, progress: Progress) -> Trained:
    runs = [record_session(setup.config, setup.amplifier, TRIALS_PER_CLASS, seed) for seed in range(1, RUNS + 1)]
    trained = train(runs, setup.config, progress)
    trained.model.save(setup.config.model_path)
    return trained


def _start_and_arm(setup: DemoSetup) -> None:
    assert setup.daemon.stdin is not None
    os.write(setup.daemon.stdin.fileno(), b"\n")
    deadline = time.monotonic() + START_TIMEOUT_S
    state = "waiting"
    while state in ("waiting", "disarmed") and setup.daemon.poll() is None and time.monotonic() < deadline:
        time.sleep(POLL_S)
        with suppress(RunError):
            state = send_request(setup.config.path, "status")["state"]
    if state != "armed":
        raise RunError(f"the daemon did not arm. Its log:\n{setup.config.path.with_suffix('.log').read_text()}")


def wanted_now(status: Reply, policy: Policy) -> str | None:
    """An assessment's target, or else each of the policy's targets in turn."""
    if status["assesses"]:
        return status["target"]
    targets = policy.targets()
    given = sum(status["commands"].get(name, 0) for name in targets)
    return targets[given % len(targets)]


def answer_to(status: Reply, policy: Policy, target: str | None) -> str | None:
    """What to imagine now, so as to reach the target."""
    if status["busy"] or not target or target == NOTHING:
        return None
    return policy.class_for(target, status["policy"])


def follow_daemon(config: Config, done: threading.Event) -> Callable[[], list[str | None]]:
    """Watch for a daemon of this config that assesses, or runs a menu.

    Returns a function that gives a list of what to imagine now. That is empty while there is no such daemon.
    """
    latest: list[str | None] = []

    def watch(policy: Policy) -> None:
        nonlocal latest
        while not done.wait(POLL_S):
            try:
                status = send_request(config.path, "status")
                follows = status["policy"] and (status["assesses"] or policy.needs_display)
                latest = [answer_to(status, policy, wanted_now(status, policy))] if follows else []
            except (RunError, KeyError):  # No daemon, or one with another policy.
                latest = []

    if config.control:
        threading.Thread(target=watch, args=(config.control,), daemon=True).start()
    return lambda: latest


def run_demo(
    setup: DemoSetup, seconds: float, on_armed: Callable[[str], None], show: Callable[[Moment, Reply], None]
) -> Totals:
    """Run for `seconds` from arming. `show` gets each moment, and the daemon's status."""
    config = setup.config
    done = threading.Event()
    armed = threading.Event()
    imagined: str | None = None
    policy = config.control
    assert policy is not None

    def script() -> Iterator[tuple[str | None, float]]:
        """What the subject imagines, and for how long. With tasks, it is whatever the loop below has chosen."""
        nonlocal imagined
        while not armed.is_set() or policy.gives_tasks:
            yield imagined, POLL_S / 2
        for imagined in itertools.cycle([*policy.intents(), *policy.leanings()]):
            yield imagined, SPELL_S

    network.configure(config.stream)
    amplifier = threading.Thread(target=stream_live, args=(config, setup.amplifier, done, script()), daemon=True)
    amplifier.start()
    try:
        _start_and_arm(setup)
        on_armed(send_request(config.path, "url")["url"])
        armed.set()
        began = time.monotonic()
        with suppress(KeyboardInterrupt):
            while (elapsed_s := time.monotonic() - began) < seconds:
                status = send_request(config.path, "status")
                wanted = wanted_now(status, policy) if policy.gives_tasks else None
                if wanted:
                    imagined = answer_to(status, policy, wanted)
                show(Moment(elapsed_s, wanted, imagined, Counter(status["commands"])), status)
                time.sleep(POLL_S)
        send_request(config.path, "disarm")
        time.sleep(3 * POLL_S)  # For the last stop to be delivered and counted.
        status = send_request(config.path, "status")
    finally:
        setup.daemon.terminate()
        setup.daemon.wait()
        done.set()
        amplifier.join()
    actuator = status["actuators"][0]
    executed = setup.device.executed if setup.device else actuator["view"].get("tasks_started", 0)
    return Totals(windows=status["windows"], commands_sent=actuator["sent"], commands_executed=executed)
