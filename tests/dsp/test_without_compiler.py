"""With NUMBA_DISABLE_JIT=1 every kernel runs as plain Python, so that a debugger can step through it."""

import json
import os
import subprocess
import sys

import pytest

from bcid import api
from bcid.dsp.frontend import Source
from bcid.engine.engine import Engine
from bcid.training.train import train
from tests import kit


def outcomes():
    """The decisions of a replay, and of a model that is trained here."""
    replayed = api.replay(kit.ROOT / "tests" / "fixtures" / "recording-v3-model-v4-auto.xdf")
    config = kit.config(control=kit.VEHICLE, window={"hop": 0.5})
    model = train([kit.run(1, trials=4)], config).model
    channels = len(kit.LABELS)
    engine = Engine(Source(kit.RATE, channels, range(channels), [1.0] * channels), model, config.rules())
    decided = engine.feed(kit.imagine(("left", 4)))
    return [decision.as_dict() for decision in (*replayed, *decided)]


def test_training_replay_and_the_engine_decide_the_same_without_the_compiler():
    command = [sys.executable, "-m", "tests.dsp.test_without_compiler"]
    output = subprocess.check_output(command, cwd=kit.ROOT, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, text=True)
    interpreted = json.loads(output.splitlines()[-1])
    compiled = outcomes()
    assert compiled[-1]["probabilities"]
    for found, expected in zip(interpreted, compiled, strict=True):
        assert found.pop("probabilities") == pytest.approx(expected.pop("probabilities"), abs=1e-5)
        assert found == expected


if __name__ == "__main__":
    print(json.dumps(outcomes()))
