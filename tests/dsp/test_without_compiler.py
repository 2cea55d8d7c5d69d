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


def replayed():
    """A few seconds of a stored session, for each of the two decoders that use lanes."""
    paths = [kit.ROOT / "tests" / "fixtures" / f"recording-v3-model-v4-{name}.xdf" for name in ("auto", "mspcsp")]
    return [decision.as_dict() for path in paths for decision in api.replay(path)]


def trained():
    """The decisions of a model that is trained here."""
    config = kit.config(control=kit.VEHICLE, window={"hop": 0.5})
    model = train([kit.run(1, trials=4)], config).model
    channels = len(kit.LABELS)
    engine = Engine(Source(kit.RATE, channels, range(channels), [1.0] * channels), model, config.rules())
    return [decision.as_dict() for decision in engine.feed(kit.imagine(("left", 4)))]


@pytest.mark.parametrize("decide", [replayed, pytest.param(trained, marks=pytest.mark.slow)])
def test_the_decisions_are_the_same_without_the_compiler(decide):
    command = [sys.executable, "-m", "tests.dsp.test_without_compiler", decide.__name__]
    output = subprocess.check_output(command, cwd=kit.ROOT, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, text=True)
    interpreted = json.loads(output.splitlines()[-1])
    compiled = decide()
    assert any(decision["probabilities"] for decision in compiled)
    for found, expected in zip(interpreted, compiled, strict=True):
        assert found.pop("probabilities") == pytest.approx(expected.pop("probabilities"), abs=1e-5)
        assert found == expected


if __name__ == "__main__":
    print(json.dumps({"replayed": replayed, "trained": trained}[sys.argv[1]]()))
