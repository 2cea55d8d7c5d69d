"""Cues from a lab's program, from a trigger channel and from bcid's own page, with the real daemon."""

import csv
import os
import re
import subprocess
import sys
import threading
from dataclasses import replace

import pylsl
from playwright.sync_api import expect

from bcid.sim.amplifier import CueListener
from bcid.sim.arduino.devices import Hand
from bcid.streams.description import Channel
from bcid.streams.lsl import network
from bcid.streams.lsl.outlet import marker_stream, open_outlet
from bcid.streams.settings import Network
from tests import kit, live
from tests.cued.kit import SWITCH, configure

PRACTICE = {
    "practice": {"trials_per_class": 2, "rest_trials": 1, "seed": 0},
    "calibration": {"instruction_s": 1.0, "cross_s": 0.5, "rest_s": [0.5, 0.5]},
    "stream": {"channels": ["C3", "Cz", "C4", "FC3", "FC4", "CP5"]},
}


def with_hand(lab):
    hand = lab.device(Hand(lab.folder / "hand"))
    return hand, [{"kind": "hand", "port": "hand", "lease_ms": 1000}]


def closings(hand):
    return sum(motion == "C" for _, motion, _ in hand.firmware.changes)


def rows_of_everyone(lab):
    kit.bcid("sessions", lab.config, "--csv", lab.folder / "trials.csv")
    with (lab.folder / "trials.csv").open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def test_the_manuals_program_moves_the_hand_and_its_trials_reach_the_table(lab, visit, picture):
    (example,) = re.findall(r"```python\n(.*?)```", (kit.ROOT / "docs" / "cued.md").read_text(), re.DOTALL)
    (lab.folder / "lsl.cfg").write_text(network.liblsl_config(Network(session=kit.SESSION)))
    hand, actuators = with_hand(lab)
    configure(lab, actuators=actuators, own={"group": "=therapy"})
    amp = lab.amp(imagery=None, classes=SWITCH)
    lab.start("--arm")
    lab.reach("armed")
    lab.until(lambda status: "no cue can arrive" in str(status["alarms"]))
    environment = os.environ | {"LSLAPICFG": str(lab.folder / "lsl.cfg")}
    with subprocess.Popen([sys.executable, "-uc", example], env=environment, stdout=subprocess.PIPE) as program:
        for shown in program.stdout:
            amp.imagery = shown.decode().strip()
    assert program.returncode == 0
    status = lab.until(lambda status: status["cues"]["trials"]["imagery"] == 2 and hand.closed == 0)
    assert status["cues"]["classes"] == {"fist": 2, "rest": 1} and closings(hand) == 2
    operator = visit()
    expect(operator.locator("#progress")).to_contain_text("Cues: fist 2, rest 1. The device moved in 2 of 2 trials.")
    expect(operator.locator("#classes .class")).to_have_count(0)
    picture(operator, "on-cue")
    assert lab.finish().kinds.count("cue") == 3

    rows = rows_of_everyone(lab)
    assert [f"{row['cue']} {row['outcome']}" for row in rows] == ["fist reached", "rest quiet", "fist reached"]
    assert {row["group"] for row in rows} == {"'=therapy"}
    assert all(float(row["seconds"]) >= 1.5 and float(row["evidence"]) > 0 for row in rows[::2])
    assert float(rows[0]["erd_percent"]) > 30
    kit.bcid("export", lab.files()[0], "-o", lab.folder / "study")
    events = next((lab.folder / "study").rglob("*task-cuedControl*events.tsv")).read_text("utf-8-sig").splitlines()
    exported = [row for row in csv.DictReader(events, delimiter="\t") if row["trial_type"].startswith("cued_trial/")]
    assert [row["outcome"] for row in exported] == [row["outcome"] for row in rows]
    report = lab.folder / "P01.html"
    assert "On cue" in kit.bcid("sessions", lab.config, "--report", report)
    picture(visit(url=report.as_uri()), "on-cue-report")


def test_a_code_on_the_trigger_channel_opens_a_trial(lab):
    hand, actuators = with_hand(lab)
    configure(lab, actuators=actuators, stream={"trigger": "codes"})
    lab.config.write_text(lab.config.read_text().replace('"fist": "fist"', '"fist": 7'))
    code = [0]

    def with_code(samples, stamps):
        samples[:, -1] = code[0]

    stream = replace(kit.STREAM, channels=(*kit.STREAM.channels, Channel("codes", "misc")))
    amp = lab.amp(stream=stream, imagery=None, classes=SWITCH, spoil=with_code)
    lab.start("--arm")
    assert lab.reach("armed")["cues"]["classes"] == {"fist": 0, "rest": 0}
    lab.windows_pass(20)
    amp.imagery = "fist"
    code[0] = 7
    status = lab.until(lambda status: status["cues"]["trials"]["moved"] == 1)
    assert status["cues"]["classes"]["fist"] == 1 and kit.wait_for(lambda: closings(hand)) == 1
    lab.finish()


def test_a_practice_on_the_page_and_then_a_sham_that_follows_it(lab, stack, visit, picture):
    hand, actuators = with_hand(lab)
    configure(lab, actuators=actuators, **PRACTICE)
    done = threading.Event()
    stack.callback(done.set)
    cues = CueListener(kit.config(SWITCH), done)
    amp = lab.amp(imagery=None, classes=SWITCH)
    amp.spoil = lambda samples, stamps: setattr(amp, "imagery", cues.imagery())

    def practise(name):
        (lab.folder / "daemon.log").unlink(missing_ok=True)
        lab.start("--arm", command="practice")
        subject = visit("/subject")
        expect(subject.locator("#stage")).to_contain_text("right hand")
        picture(subject, f"{name}-instruction")
        operator = visit()
        expect(operator.locator("#score")).to_contain_text("The device moved in 1 of 1")
        picture(operator, f"{name}-operator")
        assert not re.search(r'sham":|is_sham|sham_s', str(lab.ctl()) + subject.content())
        assert lab.daemon.wait(180) == 0
        assert "The device moved in 2 of 2 trials" in lab.log and "sham" not in lab.log.replace(str(lab.folder), "")

    practise("practice")
    (real,) = (lab.folder / "subjects" / "P01").rglob("*.xdf")
    configure(lab, actuators=actuators, subject="P02", **PRACTICE)
    (lab.folder / "subjects" / "P02" / "subject.yaml").write_text(f"group: control\nsham: {real}\n")
    amp.spoil = amp.imagery = None
    practise("sham")
    assert closings(hand) == 4
    (sham,) = (lab.folder / "subjects" / "P02").rglob("*.xdf")
    live.Recorded(sham)

    lab.config.write_text(lab.config.read_text().replace('"subject": "P02"', '"subject": null'))
    trials = [row for row in rows_of_everyone(lab) if row["cue"] == "fist"]
    assert [(row["subject"], row["group"], row["sham"]) for row in trials[1:3]] == [
        ("P01", "", "0"),
        ("P02", "control", "1"),
    ]
    for followed, following in zip(trials[:2], trials[2:]):
        assert abs(float(followed["moved_s"]) - float(following["moved_s"])) < 0.11
        assert float(following["evidence"]) < 0 < float(followed["evidence"])


def test_a_missing_or_lost_marker_stream_raises_an_alarm_and_record_ends_with_the_counts(lab):
    lab.amp()
    lab.configure(stream={"markers": ["Psychopy"]})
    misspelt = open_outlet(marker_stream("PsychoPy"))
    lab.start(command="record")
    alarms = lab.until(lambda status: any("PsychoPy" in alarm for alarm in status["alarms"]))["alarms"]
    assert "Psychopy" in alarms[0] and not misspelt.have_consumers()

    outlet = open_outlet(marker_stream("Psychopy"))
    kit.wait_for(outlet.have_consumers)
    lab.until(lambda status: "Psychopy" not in str(status["alarms"]))
    for seconds, text in enumerate(["left", "Lefty", "left"]):
        outlet.push_sample([text], pylsl.local_clock() + seconds - 2)
    cues = lab.until(lambda status: status["cues"]["classes"]["left"] == 2)["cues"]
    assert cues["unmatched"] == {"Lefty": 1}
    del outlet
    lab.until(lambda status: any("Psychopy" in alarm for alarm in status["alarms"]))
    lab.daemon.terminate()
    assert lab.daemon.wait(30) == 0
    assert "Cues: left 2, right 0." in lab.log and "'Lefty' 1" in lab.log
