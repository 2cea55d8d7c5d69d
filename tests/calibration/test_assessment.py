"""An assessment of a menu, live, and what can be done with its recording afterwards."""

import json
import signal

import pytest
from playwright.sync_api import expect

from bcid.config.load import load_config
from bcid.config.presets import PRESETS, preset_path
from bcid.model import load_model
from bcid.recordings import xdf
from bcid.recordings.outputs import recorded_outputs
from bcid.sim.amplifier import amplifier_for, record_session
from tests import kit

SWITCH = ("fist", "rest")
MENU = ["=1+1", kit.HOSTILE, "Wave"]
WORDS = {"question": "Ist deine Wahl gelb?", "your_target": "Deine Wahl: {task}", "Wave": "Winken"}
WORDS |= {"language": "de", "page_title": "Versuchsperson"}


def test_a_menu_is_assessed_and_its_rounds_are_replayed_exported_and_learnt_from(lab, visit, picture):
    sections = {"decoder": "auto", "imagery": {"fist": "right"}, "trial": {"start": 0.5, "end": 1.8}, "words": WORDS}
    sections |= {"control": {"kind": "ask", "answer": "fist", "menu": MENU, "pause_s": 1.2}, "window": {"length": 0.8}}
    sections |= {"stream": {"channels": ["C3", "Cz", "C4"]}, "safety": {"stall_s": 1.5}, "record": {"min_free_mb": 0}}
    sections |= {"actuators": [{"kind": "log"}], "assessment": {"targets": 1, "rest_s": 7}, "subject": "P01"}
    config = load_config(kit.write_config(lab.folder, SWITCH, **sections))
    config.recordings_path.mkdir(parents=True)
    for seed in (1, 2):
        kit.write_xdf(config.recordings_path / f"run{seed}.xdf", record_session(config, amplifier_for(config), 7, seed))
    assert "too few to tell how often rest runs a task" in kit.bcid("train", lab.config)
    forecast = load_model(config.model_path).header.selection

    lab.spawn("bcid", "sim", "amplifier", "--config", lab.config)
    lab.start("--arm", "--json", command="assess")
    subject = visit("/subject")
    expect(subject.locator("#stage")).to_contain_text("Deine Wahl:")
    assert (subject.title(), subject.get_attribute("html", "lang")) == ("Versuchsperson", "de")
    expect(subject.locator(".tiles .wanted")).to_have_count(1)
    expect(subject.locator(".round")).to_have_text(WORDS["question"])
    expect(subject.locator(".tiles")).to_contain_text("Winken")
    picture(subject, "assessed-round")
    assert lab.daemon.wait(180) == 0
    expect(subject.locator("#stage h1")).to_have_text("Finished")
    result = json.loads(next(line for line in lab.log.splitlines() if line.startswith('{"targets"')))
    assert result["outcomes"] == {"reached": 1, "quiet": 1} and not result["above_chance"]
    assert result["figures"]["seconds"]["forecast"] == forecast.seconds

    path, target, report = result["recording"], result["attempts"][0]["target"], lab.folder / "replay.html"
    rounds = [output.as_dict() for output in recorded_outputs(xdf.Reader(lab.folder / path))]
    rounds = [record for record in rounds if "round" in record]
    (last,) = (record for record in rounds if record["commands"])
    assert last["commands"] == [target] and target in last["round"]["highlighted"] and last["round"]["answer"] == "yes"
    assert "1 of 1 targets were reached" in kit.bcid("replay", path, "--verify", "--report", report)
    page = visit(url=report.as_uri())
    expect(page.locator("table").last.locator("tr:has(td)")).to_have_count(len(rounds))
    expect(page.locator("table").last).to_contain_text("A selection starts afresh")
    assert "An intent fires" not in page.content()
    picture(page, "replayed-rounds")

    kit.bcid("export", path, "-o", lab.folder / "study")
    assert next((lab.folder / "study").rglob("*events.tsv")).read_text().count("\tround\t") == len(rounds)
    kit.bcid("train", lab.config)
    header = load_model(config.model_path).header
    assert header.score.trials == 28 + rounds.index(last) + 1 and len(header.origin.files) == 3
    assert "not scored" in kit.bcid("replay", path, "--config", lab.config)


def test_an_assessment_that_never_starts_says_why_and_promises_no_verdict(lab, visit):
    lab.amp()
    lab.configure()
    lab.start(command="assess")
    operator = visit()
    expect(operator.locator("#progress")).to_contain_text("waiting for you to arm")
    operator.keyboard.press("Space")
    expect(operator.locator("#progress")).to_contain_text("stopped. Reset and arm")
    lab.daemon.send_signal(signal.SIGINT)
    assert lab.daemon.wait(60) == 1 and "nothing was assessed" in lab.log and "Traceback" not in lab.log
    expect(operator.locator("#next")).to_contain_text("nothing was assessed")
    assert "verdict" not in operator.inner_text("#cause")


@pytest.mark.parametrize("name", PRESETS)
def test_every_target_of_a_preset_without_a_menu_has_the_class_that_gives_it(name):
    config = load_config(preset_path(name, False))
    classes = [config.control.class_for(target, {}) for target in config.control.targets() if not config.has_menu]
    assert len(set(classes)) == len(classes) and set(classes) <= set(config.control.intents())


def test_the_false_rate_changes_in_a_session_and_the_recording_replays(lab):
    lab.amp()
    lab.drive()
    assert "set for 0.25 intents" in kit.bcid("ctl", lab.config, "false-rate", "0.25")
    for bad, expected in {"0": 1, "nan": 1, "61": 1, "many": 2}.items():
        kit.bcid("ctl", lab.config, "false-rate", bad, expect=expected)
    assert "needs one" in kit.bcid("ctl", lab.config, "false-rate", expect=2)
    assert lab.windows_pass()["false_per_minute"] == 0.25
    assert [r.event.detail for r in lab.finish().reactions if r.event.kind == "false_rate"] == ["0.25"]
