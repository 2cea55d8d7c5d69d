"""Calibration as an operator and a subject go through it, in a real browser."""

import re
import signal

import pytest
from playwright.sync_api import expect

from bcid.model import load_model, parse_model
from bcid.recordings.readers.read import read_recording
from bcid.recordings.replay import session_of
from bcid.streams.settings import StreamSettings
from tests import kit
from tests.kit import wait_for
from tests.live import stopped

QUICK = {
    "seed": 0,
    "runs": 2,
    "trials_per_class": 4,
    "lead_in_s": 2,
    "cross_s": 0.1,
    "cue_s": 0.4,
    "imagery_s": 1.4,
    "rest_s": [1, 1.1],
    "break_s": 1.5,
}


def calibrate(lab, visit, picture, subject_name, look):
    """From the signal check to the end. Returns the files of the runs."""
    (lab.folder / "daemon.log").unlink(missing_ok=True)
    lab.start("--subject", subject_name, command="calibrate")
    operator, subject = visit(), visit("/subject")
    expect(operator.locator("#progress")).to_contain_text(re.compile(r"Check each electrode.*about \d+ s"))
    expect(operator.locator(".card")).to_have_count(32)
    expect(subject.locator("#stage h1")).to_have_text("Welcome")
    if look:
        expect(operator.locator(".card", has_text="O1")).to_contain_text(re.compile(r"\d µV.*hum [1-5] µV"))
        operator.select_option("#scale", "100")
        operator.uncheck("#notch")
        expect(operator.locator("#lanes")).to_contain_text("100 µV")
        picture(operator, "check")
    operator.click("#start")
    expect(subject.locator("#stage h1")).to_have_text("Relax")
    subject.locator(".ring").wait_for()
    expect(subject.locator("#place")).to_contain_text("Run 1")
    if look:
        subject.locator("#stage h1", has_text=f"Imagine: {kit.HOSTILE}").wait_for()
        picture(subject, "cue")
        for page in (operator, subject):  # On each page, the key that begins a pause ends it.
            page.keyboard.press("Space")
            expect(subject.locator("#stage h1")).to_have_text("Paused")
            expect(operator.locator("#state")).to_have_text("paused")
            picture(operator, "calibration")
            picture(subject, "paused")
            page.keyboard.press("Space")
            expect(operator.locator("#state")).to_have_text("recording")
            expect(subject.locator("#pause")).to_contain_text("Pause")
    operator.close()
    subject.wait_for_function("() => document.getElementById('stage').dataset.phase === 'done'", timeout=180_000)
    expect(subject.locator(".scores")).to_contain_text(re.compile(r"Run 1\d+ of \d"))
    assert lab.daemon.wait(120) == 0
    picture(subject, "finished")
    assert "DAEMON" not in subject.content()
    subject.close()
    return sorted((lab.folder / "subjects" / subject_name / "recordings").glob("*.xdf"))


def test_two_subjects_from_a_new_cap_to_a_moving_vehicle(lab, visit, picture):
    radio, xbee = lab.radio()
    cues = {"left": {"symbol": "fist", "colour": "#ff5a52", "text": kit.HOSTILE}, "right": {"symbol": "open"}}
    sections = {"trial": {"start": 0.7, "end": 1.8}, "window": {"length": 0.6}, "intent": {"false_per_minute": 20}}
    sections |= {"actuators": [xbee], "stream": {"channels": ["C3", "Cz", "C4"], "markers": []}}
    plan = QUICK | {"cues": cues, "wait_for_operator": True}
    lab.configure(calibration=plan, **sections)
    lab.spawn("bcid", "sim", "amplifier", "--config", lab.config)
    first, second = calibrate(lab, visit, picture, "P01", look=True)
    assert kit.matches(r"Run 2: [78] of 8 trials.*16 trials, 2 folds by run.*bcid run \S+ --subject P01", lab.log)
    models = [parse_model(session_of(path).model, "").header for path in (first, second)]
    assert models[0].score is None and models[1].origin.files == (first.name,)
    assert all("Verified" in kit.bcid("replay", path, "--verify") for path in (first, second))
    assert visit(url=(lab.folder / "subjects" / "P01" / "lab-report.html").as_uri()).locator("img").count() == 3

    # The first person's model has strayed into the second's folder.
    own, strayed = (lab.folder / "subjects" / name / "subject.bcid" for name in ("P01", "P02"))
    before = own.read_bytes()
    strayed.parent.mkdir()
    strayed.write_bytes(before)
    lab.configure(calibration=plan | {"runs": 1, "trials_per_class": 5}, **sections)
    (only,) = calibrate(lab, visit, picture, "P02", look=False)
    assert parse_model(session_of(only).model, "").header.score is None and radio.last_packet is None
    assert own.read_bytes() == before == next(strayed.parent.glob("replaced/*")).read_bytes()
    assert load_model(strayed).header.origin.subject == "P02"

    for name in ("P01", "P02"):
        (lab.folder / "daemon.log").unlink()
        lab.start("--subject", name)
        operator, subject = visit(), visit("/subject")
        expect(subject.locator("#stage")).to_contain_text(
            re.compile("Not started.*To drive forward.*To stop.*right hand")
        )
        lab.until(lambda status: status["actuators"][0]["connected"] and status["state"] == "disarmed")
        moved = radio.distance_m
        operator.click("#arm")
        expect(subject.locator("#stage h1")).to_have_text("Driving")
        wait_for(lambda moved=moved: radio.distance_m > moved)
        expect(operator.locator("#commands")).to_contain_text("forward")
        picture(subject, "vehicle")
        picture(operator, "armed")
        subject.keyboard.press("Space")
        expect(operator.locator("#state")).to_have_text("fault")
        expect(operator.locator("#cause")).to_have_text("Cause: stopped from the subject's page")
        stopped(radio)
        assert f"subjects/{name}/" in lab.ctl()["recording"]["path"]
        lab.daemon.terminate()
        assert lab.daemon.wait(30) == 0
        operator.close()
        subject.close()


@pytest.mark.parametrize("flags", [[], ["--no-feedback"]], ids=["feedback", "no feedback"])
def test_an_interrupted_calibration_of_an_older_config_keeps_its_trials_and_the_model(lab, visit, flags):
    lab.amp()
    lab.configure(trial={"start": 0.5, "end": 1.8}, calibration=QUICK | {"lead_in_s": 0})
    before = (lab.folder / "subject.bcid").read_bytes()
    lab.start(*flags, command="calibrate")
    subject = visit("/subject")
    subject.locator("#stage[data-phase=imagery] h1", has_text="Imagine moving your").wait_for()
    expect(subject.locator("#place")).to_contain_text(re.compile("trial [3-8] of 8"))
    lab.daemon.send_signal(signal.SIGINT)
    assert lab.daemon.wait(60) == 0 and "bcid train" in lab.log and ("trials right" in lab.log) == (not flags)
    first, second, *_ = read_recording(lab.files()[0], StreamSettings()).markers
    assert (second.sample - first.sample) / kit.RATE >= 0.1 + 0.4 + 1.4 + 1 - 0.02
    assert (lab.folder / "subject.bcid").read_bytes() == before != session_of(lab.files()[0]).model
    assert (session_of(lab.files()[0]).model is None) == bool(flags)


def test_a_broken_trial_is_given_again_and_an_interrupted_calibration_carries_on_to_its_verdict(lab, visit, picture):
    amp = lab.amp()
    plan = QUICK | {"runs": 1, "trials_per_class": 5, "lead_in_s": 0}
    lab.configure(trial={"start": 0.5, "end": 1.8}, calibration=plan)
    lab.start("--no-feedback", command="calibrate")
    operator, subject = visit(), visit("/subject")
    expect(subject.locator("#place")).to_contain_text("trial 2 of 10")
    subject.locator("#stage[data-phase=cue]").wait_for()
    amp.spoil = lambda samples, stamps: True
    expect(subject.locator("#stage")).to_have_text("Waiting for the EEG")
    amp.spoil = None
    expect(subject.locator("#place")).to_contain_text(re.compile("trial [4-9] of 10"))
    lab.daemon.send_signal(signal.SIGINT)
    assert lab.daemon.wait(60) == 0
    assert kit.matches(r"broken off. Recorded \d trials of 10.*To carry on: bcid calibrate", lab.log)
    expect(subject.locator("#stage h1")).to_have_text("We are stopping here")
    expect(operator.locator("#state")).to_have_text("broken off")
    expect(operator.locator("#next")).to_contain_text("To carry on")
    assert "verdict" not in operator.inner_text("#cause")
    picture(operator, "broken-off")
    subject.close()
    operator.close()

    (lab.folder / "daemon.log").unlink()
    (lab.folder / "lab-report.html").write_text("an earlier report")
    lab.start("--no-feedback", command="calibrate")
    operator, _ = visit(), visit("/subject")
    assert lab.daemon.wait(120) == 0
    assert kit.matches(r"Carrying on from \d of 10 trials.*Recorded 10 trials.*\(10 trials", lab.log)
    expect(operator.locator("#state")).to_have_text(re.compile("finished", re.IGNORECASE))
    expect(operator.locator(".verdict")).to_contain_text("of 10 held-out trials")
    picture(operator, "verdict")
    assert next(lab.folder.glob("replaced/lab-report-*.html")).read_text() == "an earlier report"


def test_ctrl_c_behind_the_last_trial_still_trains(lab, visit):
    lab.amp()
    plan = QUICK | {"runs": 1, "trials_per_class": 5, "lead_in_s": 0, "rest_s": [0, 0]}
    lab.configure(trial={"start": 0.5, "end": 1.8}, calibration=plan)
    lab.start("--no-feedback", command="calibrate")
    subject = visit("/subject")
    wait_for(lambda: lab.ctl()["calibration"]["counted"] == 10, 120)
    lab.daemon.send_signal(signal.SIGINT)
    assert lab.daemon.wait(120) == 0
    assert kit.matches(r"Recorded 10 trials.*Wrote .*subject.bcid", lab.log)
    expect(subject.locator("#stage h1")).to_have_text("Finished")


def test_the_signal_check_stays_out_of_the_first_run_with_no_feedback_too(lab, visit):
    lab.amp()
    lab.configure(trial={"start": 0.5, "end": 1.8}, calibration=QUICK | {"lead_in_s": 1, "wait_for_operator": True})
    lab.start("--no-feedback", command="calibrate")
    operator, subject = visit(), visit("/subject")
    expect(operator.locator(".card").first).to_contain_text("µV")
    assert "lead-in" in lab.ctl()["recording"]["path"] and not lab.files()
    operator.click("#start")
    expect(subject.locator("#place")).to_contain_text(re.compile("trial [2-8] of 8"))
    lab.daemon.send_signal(signal.SIGINT)
    assert lab.daemon.wait(60) == 0 and read_recording(lab.files()[0], StreamSettings()).markers


def test_a_calibration_with_no_trials_says_why(lab):
    lab.configure(calibration={"wait_for_operator": True})
    lab.start(command="calibrate")
    lab.daemon.send_signal(signal.SIGINT)
    assert lab.daemon.wait(60) == 0 and "No trial was recorded: nobody pressed Start" in lab.log
