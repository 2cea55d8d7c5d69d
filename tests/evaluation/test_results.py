"""Taking results away: the table of sessions, and the BIDS data set."""

import csv
import os

import numpy as np
import pytest

from bcid.config.load import load_config, load_model_for
from bcid.errors import InputError
from bcid.evaluation.history import sessions_in
from bcid.recordings.readers.read import read_recording
from bcid.recordings.trials.table import find_trials
from bcid.reports.history import summaries
from tests import kit


def dated(path, recording, day):
    """With that day in its header, and the modification time of a fresh copy."""
    data = kit.write_xdf(path, recording).read_bytes()
    at = data.index(b"<datetime>") + len(b"<datetime>")
    path.write_bytes(data[:at] + day.encode() + data[at + len(day) :])
    os.utime(path, (1.8e9, 1.8e9))


def test_copied_days_stay_apart_and_a_control_runs_cues_are_not_counted(tmp_path):
    for seed, day in enumerate(["2025-03-01T10:00", "2025-03-08T10:00"], 1):
        dated(tmp_path / f"run{seed}.xdf", kit.run(seed), day)
    kit.record_session_file(tmp_path, kit.imagine(("left", 3))).rename(tmp_path / "lab-20250308-100500.xdf")
    sessions, notes = sessions_in(tmp_path, kit.config(), lambda done, total: None)
    assert [[(run.kind, len(run.trials)) for run in own.runs] for own in sessions] == [
        [("calibration", 12)],
        [("calibration", 12), ("control", 0)],
    ]
    assert kit.matches("2025-03-01: .* of 12 trials.*2025-03-08: .* of 12 trials", " ".join(summaries(sessions)))
    assert not notes


def test_a_trial_across_an_outage_is_void(tmp_path):
    run, config = kit.run(1), kit.config()
    broken, index = find_trials(run, config)[3], np.arange(len(run.samples))
    path = kit.write_xdf(tmp_path / "run.xdf", run, kept=(index < broken.start + 200) | (index > broken.start + 700))
    assert len(find_trials(read_recording(path, config.stream), config)) == 11


def test_a_class_that_looks_like_a_formula_stays_text_in_the_table(tmp_path):
    config = kit.write_config(tmp_path)
    config.write_text(config.read_text().replace('"left": "left"', '"=cmd()": "left"'))
    (tmp_path / "recordings").mkdir()
    kit.write_xdf(tmp_path / "recordings" / "run.xdf", kit.run(1))
    kit.bcid("sessions", config, "--csv", tmp_path / "all.csv")
    rows = list(csv.DictReader((tmp_path / "all.csv").open(encoding="utf-8-sig")))
    assert {row["cue"] for row in rows} == {"'=cmd()", "right"} and {row["session"] for row in rows} == {"1"}
    assert np.mean([float(row["held_out_right"]) for row in rows]) > 0.8


@pytest.mark.parametrize("typed", ["p02", "P2", "P-02"])
def test_a_subject_who_is_spelt_differently_is_named(tmp_path, typed):
    (tmp_path / "subjects" / "P02").mkdir(parents=True)
    config = kit.write_config(tmp_path)
    with pytest.raises(InputError, match="did you mean 'P02'"):
        load_config(config, subject=typed)
    with pytest.raises(InputError, match="no such subject yet; did you mean 'P02'"):
        load_model_for(load_config(config, subject="P03"))


def test_a_word_that_the_page_lacks_is_named(tmp_path):
    with pytest.raises(InputError, match=r"words\.get_redy: .*did you mean 'get_ready'"):
        load_config(kit.write_config(tmp_path, words={"get_redy": "Achtung"}))
