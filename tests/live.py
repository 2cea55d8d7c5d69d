"""A laboratory for scenario tests: an amplifier on real LSL, emulated devices, and the real daemon."""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pyxdf

from bcid.daemon.ctl_socket import send_request
from bcid.engine.engine import Decision
from bcid.engine.safety import EventKind
from bcid.errors import RunError
from bcid.recordings.replay import open_replay
from bcid.sim.subject import Subject
from bcid.streams.description import Channel
from bcid.streams.lsl import network
from bcid.streams.lsl.outlet import open_outlet
from bcid.streams.settings import Network
from tests import kit
from tests.actuators.arduino.faulty import XbeeRadio
from tests.kit import wait_for

# The last channel counts samples, so that loss and reordering show.
COUNTED = replace(kit.STREAM, channels=(*kit.STREAM.channels, Channel("counter", "misc")))


class Amp:
    """`spoil(samples, stamps)` may change a chunk in place; if it returns True, the chunk is lost."""

    def __init__(self, stream=COUNTED, imagery="left", classes=kit.TWO, chunk_s=0.04, spoil=None):
        self.imagery, self.spoil, self.count = imagery, spoil, 0
        self._subject = Subject(kit.LABELS, stream.rate, classes, 5)
        self._outlet, self._done = open_outlet(stream), threading.Event()
        self._thread = threading.Thread(target=self._run, args=(stream.rate, round(chunk_s * stream.rate)))
        self._thread.start()

    def _run(self, rate, n):
        start = time.monotonic()
        while not self._done.wait(max(0, start + (self.count + n) / rate - time.monotonic())):
            index = self.count + np.arange(n)
            samples, stamps = np.column_stack([self._subject.emit(n, self.imagery), index]), start + index / rate
            self.count += n
            if not (self.spoil and self.spoil(samples, stamps)):
                self._outlet.push_chunk(samples, stamps.tolist())

    def close(self):
        self._done.set()
        self._thread.join()
        self._outlet = None


def square_wave(samples, stamps):
    """Turns a chunk of an `Amp` into an amplifier's test signal."""
    wave = 30 * np.sign(np.sin(2 * np.pi * 1.95 * samples[:, -1:] / kit.RATE + 0.1))
    samples[:, :-1] = wave + np.random.default_rng(int(samples[0, -1])).normal(0, 0.3, samples[:, :-1].shape)


class Recorded:
    """A recording that has passed verification."""

    def __init__(self, path):
        outputs = list(open_replay(path, verify=True).outputs)
        self.decisions = [output for output in outputs if isinstance(output, Decision)]
        self.reactions = [output for output in outputs if not isinstance(output, Decision)]
        self.kinds = [reaction.event.kind for reaction in self.reactions]
        self.qualities = {decision.quality for decision in self.decisions}
        self.streams = {stream["info"]["name"][0]: stream for stream in pyxdf.load_xdf(path)[0]}

    def records(self, name):
        """Each record of one of bcid's own streams, with its time."""
        stream = self.streams[name]
        return [(at, json.loads(text)) for at, (text,) in zip(stream["time_stamps"], stream["time_series"])]

    @property
    def steps(self):
        """The differences between the counts of neighbouring samples."""
        return set(np.diff(self.streams["amp"]["time_series"][:, -1]))

    def sample_of(self, kind: EventKind):
        return self.reactions[self.kinds.index(kind)].event.sample

    def motions(self, after=-1):
        return [d for d in self.decisions if d.sample > after and set(kit.commands([d])) - {"stop"}]


class Lab:
    def __init__(self, folder, stack):
        self.folder, self._stack = folder, stack
        self.config = folder / "lab.yaml"

    def amp(self, **options):
        amp = Amp(**options)
        self._stack.callback(amp.close)
        return amp

    def device(self, emulator):
        return self._stack.enter_context(emulator)

    def spawn(self, *arguments, log="other.log", prefix=(), **environment):
        with (self.folder / log).open("ab") as output:
            command = [*prefix, sys.executable, "-m", *map(str, arguments)]
            environment = os.environ | {"PYTHONPATH": str(kit.ROOT)} | environment
            child = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=output, stderr=output, env=environment)
        self._stack.callback(lambda: print((self.folder / log).read_text()))
        self._stack.callback(self._end, child)
        return child

    @staticmethod
    def _end(child):
        child.terminate()
        child.send_signal(signal.SIGCONT)
        with suppress(subprocess.TimeoutExpired):
            child.wait(10)
        child.kill()

    def configure(self, classes=kit.TWO, **sections):
        """The limits are long, so that a busy test machine causes no fault of its own."""
        defaults = {"control": kit.VEHICLE, "safety": {"stall_s": 1.5}, "record": {"min_free_mb": 0}}
        kit.model("mspcsp", classes).save(self.folder / "subject.bcid")
        return kit.write_config(self.folder, classes, **defaults | sections)

    def start(self, *flags, command="run", **options):
        self.daemon = self.spawn("bcid", command, self.config, *flags, log="daemon.log", **options)
        wait_for(lambda: '"ready"' in self.log or self.daemon.poll() is not None, 180)
        assert self.daemon.poll() is None, self.log
        return self.daemon

    def radio(self, **options):
        """A radio with a vehicle, and its entry for `actuators`."""
        radio = self.device(XbeeRadio(self.folder / "radio", **options))
        return radio, {"kind": "xbee", "port": "radio", "address": "0013A20040A1B2C3", "lease_ms": 1000}

    def drive(self, others=(), environment=None, **sections):
        """Start the daemon armed, and return once the vehicle moves."""
        radio, xbee = self.radio()
        self.configure(actuators=[xbee, *others], **sections)
        self.start("--arm", **environment or {})
        wait_for(lambda: radio.firmware.motion == "F")
        return radio

    @property
    def log(self):
        return (self.folder / "daemon.log").read_text()

    def ctl(self, request="status"):
        return send_request(self.config, request)

    def until(self, condition):
        def check():
            with suppress(RunError):
                status = self.ctl()
                return condition(status) and status

        return wait_for(check)

    def reach(self, state):
        return self.until(lambda status: status["state"] == state)

    def windows_pass(self, count=15):
        first = self.ctl()["windows"]
        return self.until(lambda status: status["windows"] >= first + count)

    def rearm(self):
        self.until(lambda status: status["signal"] and all(device["connected"] for device in status["actuators"]))
        self.ctl("reset")
        wait_for(lambda: self.ctl("arm")["state"] == "armed")

    def files(self):
        return sorted(self.folder.glob("**/recordings/*.xdf"))

    def finish(self):
        self.daemon.terminate()
        assert self.daemon.wait(30) == 0
        assert "Traceback" not in self.log
        return Recorded(self.files()[-1])


def stopped(device, cause="command"):
    """Wait until a leased device stands still, and check what stopped it."""
    wait_for(lambda: device.firmware.motion == "S")
    assert cause in (None, device.firmware.changes[-1][2])
    return device.executed


if __name__ == "__main__":  # An amplifier as a process, to be killed or frozen.
    network.configure(Network(session=sys.argv[1]))
    Amp()
