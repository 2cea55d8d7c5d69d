"""Calibration shows every class alike, and records other kinds of rest."""

import re

import numpy as np
from playwright.sync_api import expect

from bcid.config.load import load_config
from bcid.config.presets import preset_path
from bcid.model import parse_model
from bcid.recordings.readers.read import read_recording
from bcid.recordings.replay import session_of
from bcid.streams.settings import StreamSettings
from tests import kit
from tests.console.pages import RING, drawings

ASK = {"kind": "ask", "answer": "fist", "menu": ["A", "B"]}
FIST = ("fist", "rest")
COUNT_TONES = """() => {
  const start = OscillatorNode.prototype.start;
  window.tones = [];
  OscillatorNode.prototype.start = function () { tones.push(this.frequency.value); start.call(this); };
}"""


def test_the_kinds_of_rest_get_a_file_and_tones_and_every_class_looks_the_same(lab, visit):
    kinds = {
        "counting": {"text": kit.HOSTILE, "seconds": 1},
        "watching": {"text": "Watch", "seconds": 2, "show": "kuka"},
    }
    cues = load_config(preset_path("kuka", switch=True)).calibration.model_dump()["cues"]
    plan = {"runs": 1, "trials_per_class": 3, "lead_in_s": 2, "break_s": 0.5, "instruction_s": 0.7, "cues": cues}
    lab.amp(imagery=None, classes=FIST)
    sections = {"control": ASK | {"pause_s": 1.0}, "trial": {"start": 0.5, "end": 1.8}, "imagery": {"fist": "right"}}
    lab.configure(FIST, calibration=plan | {"other_rest": kinds, "wait_for_operator": True, "seed": 2}, **sections)
    lab.start(command="calibrate")
    operator, subject = visit(), visit("/subject")
    expect(subject.locator("#stage h1")).to_have_text("Welcome")
    subject.evaluate(COUNT_TONES)
    subject.click("#stage")  # Without a click, a browser keeps the page silent.
    drawn = drawings(subject)
    operator.click("#start")
    operator.close()
    for shown in ("[data-phase=ready]", ".moving"):
        subject.wait_for_function("selector => document.querySelector(selector)", arg=shown)
        subject.keyboard.press("Space")
        expect(subject.locator("#stage h1")).to_have_text("Paused")
        subject.click("#pause")
    subject.wait_for_function("() => document.getElementById('stage').dataset.phase === 'done'", timeout=180_000)
    assert lab.daemon.wait(120) == 0 and "Warning: the trials" not in lab.log

    rest_file, run_file = lab.files()[-2:]
    assert f"{rest_file} {run_file}\n" in lab.log  # In this order, six trials are too few to cross-validate.
    assert len(list((rest_file.parent / "lead-in").glob("*.xdf"))) == 2  # The signal check, and the first pause.
    markers = read_recording(rest_file, StreamSettings()).markers
    names = [marker.text.removeprefix("bcid-rest/") for marker in markers]
    assert names[:2] == ["counting", "end"] and names[-4:] == ["watching", "end"] * 2  # The paused one was repeated.
    assert markers[0].sample / kit.RATE > 2 and (markers[-1].sample - markers[-2].sample) / kit.RATE > 1.5
    assert subject.evaluate("tones") == [440, 660] * (len(markers) // 2 + 6), "each kind of rest, and each trial"
    assert parse_model(session_of(run_file).model, "").header.origin.files == (rest_file.name,)
    assert "Verified" in kit.bcid("replay", run_file, "--verify")
    cued = read_recording(run_file, StreamSettings()).markers
    assert [marker.text for marker in cued] == ["rest", "rest", "fist", "rest", "fist", "fist"]
    assert 2.75 < min(np.diff([marker.sample for marker in cued])) / kit.RATE < 3.5

    frames = drawn()
    assert len({page for phase, page in frames if phase == "other_rest" and "moving" in page}) > 3
    told = "".join(page for phase, page in frames if phase == "instruction")
    assert "Next: Imagine squeezing your right hand" in told and "Next: Relax" in told
    # All that changes while a trial is scored is the size of the ball, which shows success.
    scored = [page.replace(f'data-phase="{phase}"', "") for phase, page in frames if phase in ("cue", "imagery")]
    pictures = {re.sub(r'(class="ball"[^>]*) r="[^"]*"', r"\1", page) for page in scored}
    assert len(set(scored)) > len(pictures) == 1 and RING in scored[0]
