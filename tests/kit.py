"""Small synthetic signals, configs and models that the tests share."""

import functools
import json
import os
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from bcid.config.schema import Config
from bcid.daemon.live_session import RunSpec, Segment
from bcid.dsp.frontend import Source
from bcid.engine.engine import Engine
from bcid.engine.safety import EventKind
from bcid.recordings.writer import XdfWriter
from bcid.settings import installed
from bcid.sim.amplifier import Amplifier, record_session
from bcid.sim.subject import Subject
from bcid.streams.description import Channel, Description
from bcid.streams.lsl.outlet import marker_stream
from bcid.training.train import train
from scripts.figures.shared_data import DATA

ROOT = Path(__file__).parent.parent
SESSION = f"bcid-test-{os.getpid()}"
LABELS = ("C3", "Cz", "C4", "FC3", "FC4", "CP5")
RATE = 250.0
STREAM = Description("amp", "EEG", RATE, "float32", tuple(Channel(label, "EEG", "uV") for label in LABELS))
TWO, FOUR = ("left", "right"), ("left", "right", "feet", "tongue")
VEHICLE = {"kind": "vehicle", "forward": "left", "stop": "right"}
IMAGERY_DECODERS = [kind for kind, point in installed("bcid.decoders").items() if point.load().input_signal.is_imagery]
HOSTILE = '<img src=x onerror="window.hacked=1">&$é[/b]'
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason=f"no recordings in {DATA}; set BCID_DATA")


def tool(name):
    """A program's path. In CI a missing one is a failure, so that no test is skipped unnoticed."""
    if not shutil.which(name) and not os.environ.get("CI"):
        pytest.skip(f"{name} is not installed")
    return shutil.which(name) or name


def sections(classes=TWO, **more):
    return {"classes": {name: name for name in classes}, "decoder": "mspcsp"} | more


def config(classes=TWO, **more):
    return Config.model_validate(sections(classes, **more))


def write_config(folder, classes=TWO, **more):
    data = sections(classes, **more)
    data["stream"] = {"session": SESSION} | data.get("stream", {})
    (folder / "lab.yaml").write_text(json.dumps(data, indent=1))
    return folder / "lab.yaml"


@functools.cache
def run(seed, classes=TWO, trials=6):
    return record_session(config(classes), Amplifier("enobio", STREAM, LABELS), trials, seed)


@functools.cache
def model(decoder="mspcsp", classes=TWO):
    return train([run(seed, classes) for seed in (1, 2, 3)], config(classes, decoder=decoder)).model


def imagine(*script, classes=TWO, seed=9):
    """EEG for (class, seconds) pairs."""
    subject = Subject(LABELS, RATE, classes, seed)
    return np.concatenate([subject.emit(round(seconds * RATE), name) for name, seconds in script]).astype(np.float32)


def engine(decoder="mspcsp", classes=TWO, armed=True, **more):
    source = Source(RATE, len(LABELS), range(len(LABELS)), [1.0] * len(LABELS))
    made = Engine(source, model(decoder, classes), config(classes, **{"control": VEHICLE} | more).rules())
    made.apply(EventKind.SIGNAL)
    if armed:
        made.apply(EventKind.ARM)
    return made


def matches(pattern, text):
    assert re.search(pattern, text, re.DOTALL), text
    return True


def commands(decisions):
    return [command.name for decision in decisions for command in decision.commands]


def write_xdf(path, recording, stamps=None, kept=slice(None)):
    """A file as another recorder would write it."""
    stamps = 100 + np.arange(len(recording.samples)) / recording.stream.rate if stamps is None else stamps
    writer = XdfWriter(path)
    writer.add_stream(1, recording.stream)
    writer.add_stream(2, marker_stream("cues"))
    writer.add_samples(1, stamps[kept], recording.samples[kept])
    times = [100 + marker.sample / recording.stream.rate for marker in recording.markers]
    writer.add_samples(2, times, [[marker.text.encode()] for marker in recording.markers])
    writer.close()
    return path


def record_session_file(folder, samples, own_model=None, stream=STREAM):
    """A bcid recording with arming, a gap and a stop in it, made without LSL."""
    settings = config(control=VEHICLE, record={"min_free_mb": 0})
    segment = Segment(RunSpec("run", settings, own_model or model(), folder), stream, 0.0)
    segment.apply(EventKind.SIGNAL, "", 0.0)
    segment.apply(EventKind.ARM, "", 0.0)
    stamps = np.arange(len(samples)) / stream.rate
    stamps[len(stamps) * 3 // 4 :] += 0.2
    for at in range(0, len(samples), 37):
        list(segment.feed(samples[at : at + 37], stamps[at : at + 37], 0, stamps[at]))
        if at // 37 % 10 == 9:  # So that the file has several chunks of each stream.
            size = segment.recorder.size
            wait_for(lambda size=size: segment.recorder.size > size)
    segment.apply(EventKind.STOP, "", stamps[-1])
    segment.recorder.finish(stamps[-1])
    segment.recorder.join(30)
    return segment.recorder.path


def wait_for(condition, seconds=60.0):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition did not come true"
        time.sleep(0.02)
    return result


def bcid(*arguments, expect=0, **options):
    command = [sys.executable, "-m", "bcid", *map(str, arguments)]
    result = subprocess.run(command, capture_output=True, text=True, timeout=300, stdin=subprocess.DEVNULL, **options)
    assert "Traceback" not in result.stderr, result.stderr
    assert result.returncode == expect, result.stdout + result.stderr
    return result.stdout + result.stderr if expect else result.stdout
