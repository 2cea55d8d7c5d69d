"""What a release has stored must open, whole, in every later one."""

import json

import pytest
from ruamel.yaml import YAML

from bcid import api
from bcid.config.load import load_config
from bcid.errors import RunError
from bcid.evaluation.evaluate import replay_held_out
from bcid.model import load_model, parse_model
from bcid.recordings.replay import open_replay, session_of
from bcid.recordings.trials.table import ledger_of
from bcid.training import metrics
from bcid.training.prior.no_trials import train_without_trials
from tests import kit

FIXTURES = kit.ROOT / "tests" / "fixtures"
EXPECTED = json.loads((FIXTURES / "probabilities-v1.json").read_text())
EXPECTED_V2 = json.loads((FIXTURES / "probabilities-v2.json").read_text())
EXPECTED_V3 = json.loads((FIXTURES / "probabilities-v3.json").read_text())
EXPECTED_V5 = json.loads((FIXTURES / "probabilities-v5.json").read_text())


def holds(new, old):
    """Whether `new` has all that `old` has. It may have gained keys, or lost one that was null."""
    if isinstance(old, dict):
        return all(holds(new.get(key), value) for key, value in old.items())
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


@pytest.mark.parametrize("name", EXPECTED_V2)
def test_a_stored_model_of_format_2_gives_the_probabilities_it_gave(name):
    decisions = list(api.replay(FIXTURES / "recording-v2.xdf", model=FIXTURES / f"model-v2-{name}.bcid"))
    found = [decisions[i].probabilities and decisions[i].probabilities["left"] for i in (0, 15, 100, 170)]
    assert found == pytest.approx(EXPECTED_V2[name], abs=1e-6)


def test_a_stored_recording_of_format_2_with_a_lost_electrode_and_a_selection_still_verifies():
    replay = open_replay(FIXTURES / "recording-v2.xdf", verify=True)
    outputs = list(replay.outputs)
    assert kit.commands(outputs) == ["two"] and outputs[-1].left_out == ("FC3",) and replay.comparison.matched == 171
    assert replay.model.header.origin.subject == "P01"


@pytest.mark.parametrize(("kind", "windows"), [("ask", 78), ("bayes_select", 71)])
def test_a_stored_selection_verifies_under_the_rules_that_made_it_and_under_no_others(kind, windows, monkeypatch):
    path = FIXTURES / f"recording-v2-{kind}.xdf"
    replay = open_replay(path, verify=True)
    commands = kit.commands(replay.outputs)
    assert set(commands) - {"stop"} and replay.comparison.matched == windows
    assert kit.commands(open_replay(path).outputs) == commands
    monkeypatch.setattr("bcid.recordings.replay.as_recorded", lambda policy, version: policy)
    with pytest.raises(RunError, match="the replay differs"):
        list(open_replay(path, verify=True).outputs)


@pytest.mark.parametrize("name", EXPECTED_V3)
def test_a_stored_model_of_format_3_gives_the_probabilities_it_gave_at_another_gain(name):
    model, config = FIXTURES / f"model-v3-{name}.bcid", {"window": {"hop": 0.25}}
    decisions = list(api.replay(FIXTURES / "recording-v3.xdf", config, model))
    found = [decisions[i].probabilities and next(iter(decisions[i].probabilities.values())) for i in (0, 20, 40, 60)]
    assert found == pytest.approx(EXPECTED_V3[name], abs=1e-6)


@pytest.mark.parametrize("name", ["auto", "mspcsp"])
def test_a_stored_model_of_format_4_verifies_on_thinned_windows(name):
    replay = open_replay(FIXTURES / f"recording-v3-model-v4-{name}.xdf", verify=True)
    assert "forward" in kit.commands(replay.outputs) and replay.comparison.matched == 39
    assert replay.engine.frontend.window().shape[1] == 50
    assert replay.model.to_bytes() == load_model(FIXTURES / f"model-v4-{name}.bcid").to_bytes()


def test_a_stored_assessment_verifies_with_its_rounds_and_gives_its_score():
    path = FIXTURES / "recording-v3.xdf"
    assert kit.matches("Verified: 118 decisions.*1 of 1 targets were reached", kit.bcid("replay", path, "--verify"))
    assert sum(bool(decision.round) for decision in api.replay(path)) == 8


@pytest.mark.parametrize("name", EXPECTED_V5)
def test_a_stored_model_of_format_5_gives_the_probabilities_it_gave(name):
    model = FIXTURES / f"model-v5-{name}.bcid"
    decisions = list(api.replay(FIXTURES / "recording-v4.xdf", {"window": {"hop": 0.25}}, model))
    found = [decisions[i].probabilities and decisions[i].probabilities["fist"] for i in (0, 15, 25, 50, 70)]
    assert found == pytest.approx(EXPECTED_V5[name], abs=1e-6)


def test_a_stored_session_on_cue_verifies_with_its_sham_and_its_test_signal():
    decisions = [
        own for own in open_replay(FIXTURES / "recording-v4.xdf", verify=True).outputs if hasattr(own, "trial")
    ]
    trials = [(own.trial.is_sham, own.trial.trigger_s, own.trial.moved_s) for own in decisions if own.trial]
    assert trials == [(False, 1.5, 1.5), (True, None, 2.5)] and decisions[-1].quality == "not_eeg"


def test_a_stored_calibration_keeps_its_plan_and_knows_its_void_trial():
    path = FIXTURES / "recording-v4-calibration.xdf"
    assert list(open_replay(path, verify=True).outputs)
    session = session_of(path)
    assert (session.plan.size, session.run, session.signal) == (4, 1, "imagery")
    trials = [(trial.cue, trial.void) for trial in ledger_of(path, session).trials]
    assert trials == [("right", None), ("left", "the calibration was ended")]


def test_a_stored_prior_still_serves():
    config = kit.config(decoder="auto", prior=str(FIXTURES / "prior-v1.prior"))
    model = train_without_trials([kit.run(1)], config).model
    assert metrics.trial_results([replay_held_out(model, kit.run(2), config).scored], 2)[0].mean() > 0.9


def test_a_model_of_format_1_is_recorded_whole_and_keeps_its_own_gate(tmp_path):
    model = load_model(FIXTURES / "model-v1-auto.bcid")
    again = parse_model(model.to_bytes(), "")
    assert again.header == model.header and again.header.version == 1 and again.limits.usual_uv is None
    path = kit.record_session_file(tmp_path, kit.imagine(("left", 4)), model)
    assert list(open_replay(path, verify=True).outputs)


def test_the_public_names_are_all_there():
    released = "STOP Actuator Band Command Context Controller Decision Decoder DeviceError Driver Examples InputError"
    assert all(hasattr(api, name) for name in f"{released} Percept Policy Shape User replay".split())
