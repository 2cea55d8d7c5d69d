import json
import re

import pytest

from bcid.cli import live, recordings, setup, simulate, training  # noqa: F401 (they register their commands)
from bcid.cli.app import app
from bcid.config.load import load_config
from bcid.config.presets import PRESETS, Variant, preset_path, write_preset
from tests import kit
from tests.kit import bcid

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("preset", PRESETS)
def test_each_demo_moves_its_device(preset):
    totals = json.loads(bcid("demo", preset, "--seconds", "6", "--json").splitlines()[-1])
    assert list(totals) == ["windows", "commands_sent", "commands_executed"]
    assert totals["windows"] > 30 and totals["commands_sent"] >= totals["commands_executed"] >= 1


@pytest.mark.parametrize(("preset", "seconds"), [("vehicle", 6), ("abb-planar", 30)])
def test_a_demo_with_one_switch_moves_its_device(preset, seconds):
    assert json.loads(bcid("demo", preset, "--switch", "--seconds", seconds, "--json").splitlines()[-1])[
        "commands_executed"
    ]


@pytest.mark.parametrize("preset", PRESETS)
def test_each_switch_preset_is_one_class_against_rest_on_the_same_device(preset, tmp_path):
    switch = load_config(write_preset(preset, tmp_path, Variant(switch=True)))
    plain = load_config(preset_path(preset))
    assert list(switch.classes) == ["fist", "rest"] and switch.decoder.kind == "auto"
    assert switch.actuators[0].kind == plain.actuators[0].kind
    assert set(switch.control.commands()) == set(plain.control.commands())


def test_plain_init_points_to_the_switch_and_warns(tmp_path):
    assert kit.matches("`calle`.*init hand --switch", bcid("init", "hand", cwd=tmp_path))
    assert kit.matches("`toggle_confirm`.*init kuka --switch", bcid("init", "kuka", cwd=tmp_path))
    assert "--switch" not in bcid("init", "--switch", cwd=tmp_path)


def test_every_help_has_an_example():
    assert "bcid train vehicle.yaml" in bcid("train", "-h")
    commands = [*app.registered_commands, *simulate.sim.registered_commands]
    assert len(commands) > 15 and all(f" {command.callback.__name__} " in command.epilog for command in commands)


def test_init_check_and_firmware(tmp_path):
    bcid("init", cwd=tmp_path)
    assert "no model yet" in bcid("check", "vehicle.yaml", cwd=tmp_path)
    (tmp_path / "vehicle.yaml").write_text("mine")
    assert (
        "exists" in bcid("init", "vehicle", cwd=tmp_path, expect=2)
        and (tmp_path / "vehicle.yaml").read_text() == "mine"
    )
    assert "did you mean 'kuka'" in bcid("init", "kuak", cwd=tmp_path, expect=2)
    bcid("firmware", tmp_path / "out")
    assert (tmp_path / "out" / "BcidServer.mod").exists() and (tmp_path / "out" / "bcid_device" / "lease.c").exists()


def test_train_evaluate_and_replay_with_reports_that_keep_text_as_text(tmp_path):
    runs = [kit.write_xdf(tmp_path / f"<b>{seed}.xdf", kit.run(seed)) for seed in (1, 2, 3)]
    config = tmp_path / "c.yaml"
    config.write_text(json.dumps({"classes": {kit.HOSTILE: "left", "$x_$": "right"}, "decoder": "csp"}))
    assert "Good enough" in bcid("train", config, *runs[:2], "--report", tmp_path / "train.html")
    assert "fits it" in bcid("check", config)
    bcid(
        "replay",
        runs[2],
        "--model",
        tmp_path / "subject.bcid",
        "--decisions",
        tmp_path / "d",
        "--report",
        tmp_path / "replay.html",
    )
    assert kit.HOSTILE in {json.loads(line)["intent"] for line in (tmp_path / "d").read_text().splitlines()}
    results = json.loads(bcid("evaluate", config, *runs, "--decoder", "csp", "--decoder", "riemann", "--json"))[
        "decoders"
    ]
    assert [(result["decoder"], result["trials"]) for result in results] == [("csp", 36), ("riemann", 36)]
    assert kit.HOSTILE in bcid("evaluate", config, *runs[:2], "--test", runs[2], "--decoder", "csp")
    for name in ("train", "replay", "c-evaluation"):
        page = (tmp_path / f"{name}.html").read_text()
        assert "&lt;b&gt;" in page and not re.search(r'<b>|<script|<img(?![^>]*src="data:)|<[^>]*href=', page)
    before = runs[0].read_bytes()
    assert "overwritten" in bcid("train", config, *runs, "-o", runs[0], expect=2) and runs[0].read_bytes() == before
    assert "no decisions to verify" in bcid("replay", runs[2], "--config", config, "--verify", expect=2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["check", "absent.yaml"], "absent.yaml: cannot read"),
        (["run", "lab.yaml"], "subject.bcid: cannot read the model"),
        (["train", "lab.yaml", "absent.edf"], "absent.edf: no such file"),
        (["replay", "lab.yaml"], "lab.yaml: this is a config"),
        (["train", "run.xdf", "lab.yaml"], "this is a recording, where the config belongs"),
        (["train", "lab.yaml"], "--subject NAME"),
        (["ctl", "status", "lab.yaml"], "Give the config first"),
        (["init", "mine.yaml", "kuka"], "give the preset first"),
        (["repair", "lab.yaml"], "not an XDF file"),
        (["play", "lab.yaml", "--speed", "0"], "above 0"),
        (["streams", "--scope", "world"], "--scope"),
        (["ctl", "lab.yaml", "dance"], "dance"),
    ],
    ids=lambda value: value[0],
)
def test_a_users_mistake_exits_2_with_a_message(tmp_path, arguments, message):
    kit.write_config(tmp_path)
    assert message in bcid(*arguments, cwd=tmp_path, expect=2)


@pytest.mark.parametrize("part", [["xbee"], ["xbee", "--transparent"], ["hand"], ["abb", "--port", "0"]], ids=" ".join)
def test_each_emulator_says_where_it_is(part):
    assert re.search(r"on (/dev/pts/\d+|127\.0\.0\.1:\d+)", bcid("sim", *part, "--seconds", "0.2"))
