"""What a release has stored must open, whole, in every later one."""

import json

import pytest
from ruamel.yaml import YAML

from bcid import api
from bcid.config.load import load_config
from bcid.replay import open_replay
from tests import kit

FIXTURES = kit.ROOT / "tests" / "fixtures"
EXPECTED = json.loads((FIXTURES / "probabilities-v1.json").read_text())


def holds(new, old):
    """Whether `new` has all that `old` has. It may have gained keys."""
    if isinstance(old, dict):
        return all(key in new and holds(new[key], value) for key, value in old.items())
    return len(new) == len(old) and all(map(holds, new, old)) if isinstance(old, list) else new == old


@pytest.mark.parametrize("path", sorted(FIXTURES.glob("config-*.yaml")), ids=lambda path: path.name)
def test_a_stored_config_keeps_every_value(path):
    assert holds(load_config(path).model_dump(mode="json"), YAML(typ="safe").load(path))


@pytest.mark.parametrize("decoder", EXPECTED)
def test_a_stored_model_gives_the_probabilities_it_gave(decoder):
    decisions = list(api.replay(FIXTURES / "recording-v1.xdf", model=FIXTURES / f"model-v1-{decoder}.bcid"))
    assert [decisions[i].probabilities["left"] for i in (0, 30, 65)] == pytest.approx(EXPECTED[decoder], abs=1e-6)


def test_a_stored_recording_still_verifies():
    replay = open_replay(FIXTURES / "recording-v1.xdf", verify=True)
    assert {"forward", "stop"} == set(kit.commands(replay.outputs)) and replay.comparison.matched == 101


def test_the_public_names_are_all_there():
    released = "STOP Actuator Band Command Context Controller Decision Decoder DeviceError Driver Examples InputError"
    assert all(hasattr(api, name) for name in f"{released} Percept Policy Shape User replay".split())
