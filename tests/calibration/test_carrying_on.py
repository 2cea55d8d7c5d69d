"""A calibration's files say what they are part of, and every reader counts their trials alike."""

import csv
from collections import Counter
from dataclasses import replace

import pytest

from bcid.calibration.unfinished import recorded_of
from bcid.config.load import load_config
from bcid.evaluation.history import sessions_in
from bcid.evaluation.verdict import run_rows
from bcid.recordings.finding import find_recordings
from bcid.recordings.readers.read import read_recording
from bcid.recordings.trials.table import cues_in, find_trials
from bcid.streams.markers import Marker
from bcid.training.train import train
from bcid.trials import VOID_MARKER
from tests import kit
from tests.calibration.recorded import Sitting

PLAN = {"runs": 2, "trials_per_class": 3, "lead_in_s": 1, "instruction_s": 0.5, "cross_s": 0.5, "break_s": 1, "seed": 0}


def configure(folder, classes=kit.TWO):
    plan = PLAN | {"rest_s": [1, 1]}
    return load_config(kit.write_config(folder, classes, calibration=plan, record={"min_free_mb": 0}))


def broken_off(config, name, trials, **options):
    sitting = Sitting(config, name, **options)
    sitting.run_into_trial(trials)
    sitting.end()
    return sitting


@pytest.mark.slow
def test_the_pages_training_sessions_and_export_count_the_same_trials_in_whole_runs(tmp_path):
    config = configure(tmp_path)
    first = Sitting(config, "first")
    first.run_into_trial(1)
    first.drop_out()
    first.run_into_trial(2)
    first.page_open = False
    first.tick()
    first.page_open = True
    first.run_into_trial(4)
    first.end()
    for number, path in enumerate(sorted(config.recordings_path.glob("*.xdf"))):
        path.rename(path.with_name(f"of any name {number}.xdf"))
    second = Sitting(config, "second", hours_later=11)
    assert "Carrying on from 4 of 12 trials" in second.news
    second.run_to_the_end()
    second.end()
    on_the_pages = second.progress.scores

    recorded = recorded_of(second.done.plan, config)
    assert recorded.is_complete
    assert recorded.ledger.run_scores() == on_the_pages
    assert [score.trials for score in on_the_pages] == [6, 6]

    trained = train(find_recordings([config.recordings_path], config)[0], config)
    assert (trained.model.header.score.trials, trained.model.header.score.method) == (12, "2 folds by run")
    assert [trials for _, trials, _ in run_rows(trained)] == [6, 6]
    assert kit.matches("void trials.*do not count: 3", " ".join(trained.notes))

    (session,), _ = sessions_in(config.recordings_path, config, lambda done, total: None)
    assert [run.shares()["feedback"] for run in session.runs] == [score.hits / 6 for score in on_the_pages]
    assert [len(run.trials) for run in session.runs] == [6, 6]

    kit.bcid("export", config.recordings_path, "-o", tmp_path / "study", "--subject", "P01")
    tables = [path.read_text().splitlines() for path in (tmp_path / "study").rglob("*events.tsv")]
    exported = Counter(row["trial_type"] for table in tables for row in csv.DictReader(table, delimiter="\t"))
    assert (exported["left"], exported["right"], exported["void/left"] + exported["void/right"]) == (6, 6, 3)
    assert "Verified" in kit.bcid("replay", recorded.files[0], "--verify")


@pytest.mark.parametrize("fresh_trials", [0, 1])
def test_fresh_is_remembered_after_ctrl_c(tmp_path, fresh_trials):
    config = configure(tmp_path)
    broken_off(config, "one person", 3)
    broken_off(config, "another", fresh_trials, fresh=True)
    third = Sitting(config, "again")
    third.end()
    assert third.done.trials == fresh_trials
    assert third.done.plan.id == ("another" if fresh_trials else "again")


def test_a_finished_calibration_is_not_reopened_by_another_class(tmp_path):
    whole = Sitting(configure(tmp_path), "whole")
    whole.run_to_the_end()
    whole.end()
    wider = Sitting(configure(tmp_path, (*kit.TWO, "feet")), "wider")
    wider.end()
    assert (wider.news, wider.done.files, wider.progress.planned) == (None, [], 18)


@pytest.mark.parametrize(
    ("classes", "hours_later", "why"), [(kit.TWO, 13, "over 12 hours ago"), (kit.FOUR, 0, "config has changed")]
)
def test_an_old_or_another_plan_starts_afresh_and_says_why(tmp_path, classes, hours_later, why):
    broken_off(configure(tmp_path), "first", 2)
    later = Sitting(configure(tmp_path, classes), "later", hours_later=hours_later)
    later.end()
    assert kit.matches(f"Starting afresh.*2 of 12 trials.*{why}", later.news)
    assert later.done.files == []


def test_in_an_older_recording_the_trial_that_was_given_again_counts(tmp_path):
    run = kit.run(1)
    again = run.markers[4]
    void = [Marker(again.sample - 350, again.text), Marker(again.sample - 250, VOID_MARKER)]
    markers = sorted([*run.markers, *void], key=lambda marker: marker.sample)
    recording = read_recording(kit.write_xdf(tmp_path / "run.xdf", replace(run, markers=markers)), kit.config().stream)
    assert find_trials(recording, kit.config()) == find_trials(run, kit.config())
    assert cues_in(recording, kit.config()).note is None
