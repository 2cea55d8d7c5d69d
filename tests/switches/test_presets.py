"""The presets of the other signals, from `init` to the results."""

import csv
import json
import re

import pytest
from playwright.sync_api import expect

from bcid.config.document import read_document
from bcid.config.load import load_config
from bcid.config.presets import CUED_PRESETS, PRESETS, Variant, write_preset
from bcid.errors import InputError
from bcid.schedules import calibration
from bcid.sim.arduino.devices import Hand
from tests import kit

MENUS = ("kuka", "abb-planar", "abb-grasp")
VARIANTS = [
    *((preset, Variant(switch=True, signal="muscle")) for preset in PRESETS),
    *((preset, Variant(cued=True, signal="muscle")) for preset in CUED_PRESETS),
    *((preset, Variant(switch=True, signal="eyes")) for preset in MENUS),
]


@pytest.mark.parametrize(("preset", "variant"), VARIANTS, ids=str)
def test_each_calibrates_in_about_two_minutes_and_asks_for_no_imagery(tmp_path, preset, variant):
    path = write_preset(preset, tmp_path, variant)
    config = load_config(path)
    assert config.signal.name == variant.signal and config.control.takes_cues == variant.cued
    assert calibration.refusal(config) is None and calibration.doubts(config) == []
    schedule = calibration.calibration_schedule(config, calibration.plan_for(config, "one"))
    assert 100 < sum(step.seconds for step in schedule.steps) < 150
    assert not re.search("imagin|fist", path.read_text(), re.IGNORECASE)


def test_closed_eyes_are_refused_for_a_device_that_would_move_meanwhile(tmp_path):
    with pytest.raises(InputError, match="eyes are shut"):
        write_preset("vehicle", tmp_path, Variant(switch=True, signal="eyes"))
    with pytest.raises(InputError, match="did you mean 'muscle'"):
        write_preset("vehicle", tmp_path, Variant(switch=True, signal="musle"))
    for control in (kit.VEHICLE, {"kind": "cued", "commands": {"left": "forward"}}):
        with pytest.raises(InputError, match=r"lab\.yaml:\d+: decoder: .* eyes are shut"):
            load_config(kit.write_config(tmp_path, decoder="alpha", control=control))


@pytest.mark.slow
@pytest.mark.parametrize(("preset", "signal"), [("vehicle", "muscle"), ("abb-planar", "eyes")])
def test_the_demo_runs_on_each_signal(preset, signal):
    lines = kit.bcid(
        "demo", preset, "--switch", "--signal", signal, "--seconds", 25 if signal == "eyes" else 6, "--json"
    )
    assert json.loads(lines.splitlines()[-1])["commands_executed"] >= 1 and "imagines" not in lines


def test_a_muscle_is_calibrated_assessed_and_listed_and_never_taken_for_imagery(lab, visit, picture):
    kit.bcid("init", "hand", lab.folder, "--switch", "--signal", "muscle")
    data = read_document(lab.folder / "hand.yaml").data
    data["stream"] |= {"session": kit.SESSION, "channels": ["C3", "Cz", "C4", "FC1"]}
    data["calibration"] |= {"trials_per_class": 5, "lead_in_s": 1, "break_s": 1, "wait_for_operator": False}
    data["calibration"]["other_rest"]["talking"]["seconds"] = 3
    data |= {"subject": "P01", "console": {"port": 0}, "safety": {"stall_s": 1.5}, "record": {"min_free_mb": 0}}
    data |= {
        "actuators": [{"kind": "hand", "port": "hand", "lease_ms": 1000}],
        "assessment": {"targets": 1, "rest_s": 3},
    }
    lab.config.write_text(json.dumps(data))
    lab.spawn("bcid", "sim", "amplifier", "--config", lab.config)
    lab.start(command="calibrate")
    operator = visit()
    expect(operator.locator("#schedule-title")).to_have_text("Calibration of the muscle, not of imagery")
    subject = visit("/subject")
    expect(subject.locator("#stage")).to_contain_text("Next: Clench your jaw gently")
    picture(subject, "muscle-instruction")
    assert lab.daemon.wait(300) == 0
    assert kit.matches("Good enough for control.*The signal is the muscle, and not imagery", " ".join(lab.log.split()))
    report = visit(url=(lab.folder / "subjects" / "P01" / "lab-report.html").as_uri())
    assert "ERD" not in report.inner_text("body")
    picture(report, "muscle-report")

    (lab.folder / "daemon.log").unlink()
    hand = lab.device(Hand(lab.folder / "hand"))
    lab.start("--arm", "--json", command="assess")
    operator = visit()
    expect(operator.locator("#window")).to_contain_text("Signal: muscle, not imagery")
    picture(operator, "muscle-operator")
    assert "magine" not in visit("/subject").inner_text("#stage")
    assert lab.daemon.wait(180) == 0 and hand.executed
    result = json.loads(next(line for line in lab.log.splitlines() if line.startswith('{"targets"')))
    assert result["signal"] == "muscle" and result["outcomes"]["reached"] == 1 and "not imagery" in result["verdict"]
    kit.bcid("replay", result["recording"], "--verify")

    imagery = lab.folder / "imagery.yaml"
    imagery.write_text(json.dumps(data | {"decoder": "auto"}))
    assert "another signal than imagery" in " ".join(kit.bcid("train", imagery, expect=2).split())
    kit.bcid("sessions", imagery, "--csv", lab.folder / "trials.csv")
    with (lab.folder / "trials.csv").open(encoding="utf-8-sig") as file:
        assert {row["signal"] for row in csv.DictReader(file)} == {"muscle"}
    assert "100% of 10 trials right. The signal is the muscle" in " ".join(kit.bcid("sessions", lab.config).split())
    kit.bcid("export", lab.folder / "subjects", "-o", lab.folder / "study")
    sidecars = [json.loads(path.read_bytes()) for path in (lab.folder / "study").rglob("*_eeg.json")]
    assert {own["TaskName"] for own in sidecars} == {"muscleCalibration", "muscleHandAssessment"}
    assert all("not imagery" in own["TaskDescription"] for own in sidecars)
