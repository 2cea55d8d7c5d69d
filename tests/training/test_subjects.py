"""Several people in one lab: their folders, their models, their history, and what is said of a weak result."""

import json
from dataclasses import replace
from datetime import date, datetime

import numpy as np
import pytest

from bcid.config.load import load_config
from bcid.config.outdated import model_warnings
from bcid.errors import InputError
from bcid.evaluation import history
from bcid.evaluation.rhythms import Rhythms
from bcid.model import load_model
from bcid.recordings.entries import Entry
from bcid.recordings.finding import find_recordings
from bcid.recordings.session import Session
from bcid.sim.amplifier import amplifier_for
from bcid.training.prior.pool import pool
from scripts.figures.shared_data import config_for, splits
from tests import kit

pytestmark = pytest.mark.slow


def write(folder, subject, name, run):
    (own := folder / "subjects" / subject / "recordings").mkdir(parents=True, exist_ok=True)
    return kit.write_xdf(own / f"{name}.xdf", run)


@pytest.mark.parametrize("name", ["..", "../x", "a/b", "/tmp", ".", "", " ", "a\\b", "a\nb", "~", "x" * 61, "a."])
def test_a_name_cannot_lead_out_of_the_subjects_folder(tmp_path, name):
    with pytest.raises(InputError, match=r"--subject.*pseudonym"):
        load_config(kit.write_config(tmp_path), subject=name)
    with pytest.raises(InputError, match="pseudonym"):
        load_config(kit.write_config(tmp_path, subject=name))


@pytest.mark.parametrize("path", ["own", "/elsewhere/own", "../../own", "~/own"])
def test_nor_can_the_configs_own_paths(tmp_path, path):
    config = load_config(
        kit.write_config(tmp_path, subject="P01", model=path, record={"directory": path}), subject="Zoë"
    )
    assert config.model_path == config.recordings_path == tmp_path / "subjects" / "Zoë" / "own"


def test_each_subject_trains_on_their_own_runs_and_no_model_is_lost(tmp_path):
    config = kit.write_config(tmp_path)
    for subject, seed in [("A", 1), ("A", 2), ("B", 3)]:
        write(tmp_path, subject, f"run{seed}", kit.run(seed))
    kit.record_session_file(tmp_path / "subjects/A/recordings", kit.imagine(("left", 3)))
    assert kit.matches(r"24 trials.*run1.xdf +12 +100%.*run2.xdf +12", kit.bcid("train", config, "--subject", "A"))
    model = tmp_path / "subjects/A/subject.bcid"
    origin, before = load_model(model).header.origin, model.read_bytes()
    assert (origin.subject, origin.files) == ("A", ("run1.xdf", "run2.xdf")) and (date.today() - origin.made).days <= 1
    said = kit.bcid("train", config, tmp_path / "subjects", "--subject", "A")
    assert kit.matches(r"different subjects \(A: run1.xdf, run2.xdf; B: run3.xdf\).*is kept as", said)
    assert [path.read_bytes() for path in model.parent.glob("replaced/*")] == [before]
    assert "choose from: A, B" in kit.bcid("train", config, "--subject", "C", expect=2)
    (tmp_path / "subjects/B/subject.bcid").write_bytes(before)
    assert "made for A, not for B" in kit.bcid("check", config, "--subject", "B")


def test_a_folder_skips_what_has_no_trials_and_simulated_eeg_among_real_is_named(tmp_path):
    simulated = replace(kit.run(2), stream=replace(kit.STREAM, simulated=amplifier_for(kit.config()).stream.simulated))
    for name, run in {"real": kit.run(1), "sim": simulated, "rest": replace(kit.run(3), markers=[])}.items():
        kit.write_xdf(tmp_path / f"{name}.xdf", run)
    (tmp_path / "notes.txt").write_text("tired today")
    runs, notes = find_recordings([tmp_path], kit.config())
    assert len(runs) == 2 and kit.matches(
        r"no trial.*rest.xdf.*simulated EEG is mixed with real: sim.xdf", " ".join(notes)
    )


def test_pool_names_simulated_eeg_among_real():
    simulated = replace(kit.run(2), name="sim.xdf", stream=replace(kit.STREAM, simulated=True))
    real = replace(kit.run(1), name="real.xdf", stream=replace(kit.STREAM, simulated=False))
    assert kit.matches("mixed with real: sim.xdf", " ".join(pool([real, simulated], kit.config())[1]))


def test_a_control_session_with_cues_in_it_is_no_calibration(tmp_path):
    records = [Session(mode, {}, kit.run(1).layout, None) for mode in ("calibrate", "run")]
    entries = [Entry(tmp_path / record.mode, datetime.now(), True, record, None) for record in records]
    session = history._score([(entry, replace(kit.run(1), name=entry.mode)) for entry in entries], kit.config())
    assert [(run.kind, len(run.trials)) for run in session.runs] == [("calibration", 12), ("control", 0)]


def test_a_repaired_copy_stands_for_its_original(tmp_path):
    kit.bcid("repair", kit.write_xdf(tmp_path / "run.xdf", kit.run(1)))
    assert [run.name for run in find_recordings([tmp_path], kit.config())[0]] == [str(tmp_path / "run-repaired.xdf")]


def test_no_trials_takes_the_latest_plain_recording_and_says_which(tmp_path):
    (tmp_path / "lead-in").mkdir()
    for name in ("a-20260101-090000", "a-20260101-100000", "lead-in/a-20260101-110000"):
        kit.write_xdf(tmp_path / f"{name}.xdf", kit.run(1))
    (run,), notes = find_recordings([tmp_path], kit.config(), rest=True)
    assert run.name.endswith("100000.xdf") and "100000.xdf, as rest" in notes[0]


@pytest.mark.parametrize("command", ["train", "evaluate", "sessions"])
def test_a_report_cannot_overwrite_the_model(tmp_path, command):
    write(tmp_path, "A", "run", kit.run(1))
    kit.model().save(model := tmp_path / "subjects/A/subject.bcid")
    assert "overwritten" in kit.bcid(command, kit.write_config(tmp_path), "--subject", "A", "--report", model, expect=2)


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({}, None),
        ({"decoder": {"kind": "mspcsp", "band": [8, 13]}}, r"decoder.band is now \[8.0, 13.0\], and was \[8.0, 30.0\]"),
        ({"decoder": "auto"}, "decoder is now auto, and was mspcsp"),
        ({"classes": {"left": "right", "right": "left"}}, "marker of left is now right"),
        ({"window": {"length": 2}}, "window.length is now 2 s"),
        ({"trial": {"start": 1}}, "`trial` is now 1 to 3.5 s"),
    ],
)
def test_a_config_that_has_moved_on_says_to_train_again(change, said):
    config = type(kit.config()).model_validate(kit.sections() | change)
    warnings = model_warnings(config, kit.model().header)
    assert kit.matches(f"{said}.*Train again", *warnings) if said else warnings == []


def test_check_warns_of_an_old_model_and_catches_what_calibrate_would_refuse(tmp_path):
    kit.model().save(tmp_path / "subject.bcid")
    assert kit.matches(
        "calibrate` would refuse.*Train again", kit.bcid("check", kit.write_config(tmp_path, trial={"end": 5}))
    )
    config = kit.write_config(tmp_path, calibration={"imagery_s": 1})
    assert "after the imagery ends" in kit.bcid("check", config, expect=2)


def test_sessions_shows_the_learning_curve_and_the_timeline_shows_the_cues(tmp_path):
    config, rng = kit.write_config(tmp_path), np.random.default_rng(0)
    for day, seed in [(1, 1), (1, 2), (8, 3), (8, 4)]:
        run = kit.run(seed)
        run = replace(run, samples=rng.normal(0, 10, run.samples.shape).astype(np.float32)) if day == 1 else run
        path = write(tmp_path, "P01", f"lab-calibrate-2026030{day}-100{seed}00", run)
    said = kit.bcid("sessions", config, "--subject", "P01", "--report", tmp_path / "r.html")
    assert kit.matches(
        r"#{40} 100%.*Session 1, 2026-03-01.*no better than chance.*Session 2, 2026-03-08: 100% of 24", said
    )
    assert kit.matches("Learning curve.*<img.*Session 2", (tmp_path / "r.html").read_text())
    assert "Choose a --subject from: P01" in kit.bcid("sessions", config, expect=2)
    kit.model().save(tmp_path / "subjects/P01/subject.bcid")
    kit.bcid("replay", path, "--config", config, "--subject", "P01", "--report", tmp_path / "r.html")
    assert "Triangles mark the cues" in (tmp_path / "r.html").read_text()
    assert json.loads(kit.bcid("evaluate", config, "--subject", "P01", "--test", path, "--decoder", "csp", "--json"))


def test_the_diagnosis_finds_hum_a_bad_electrode_no_mu_rhythm_and_no_erd():
    def diagnosis(change):
        runs = [replace(kit.run(seed), samples=change(kit.run(seed).samples.copy())) for seed in (1, 2)]
        return " ".join(Rhythms(runs, kit.config()).diagnosis())

    def humming(x):
        return (x + 400 * np.sin(0.4 * np.pi * np.arange(len(x)))[:, None]) * [1, 1, 1, 0, 1, 1]

    rng = np.random.default_rng(0)
    assert kit.matches(r"^The signal is sound.*left by \d\d% at C4, right by \d\d% at C3", diagnosis(lambda x: x))
    assert kit.matches("^Bad electrodes: FC3.*mains hum", diagnosis(humming))
    assert kit.matches("^No mu rhythm.*No ERD", diagnosis(lambda x: rng.normal(0, 10, x.shape)))
    assert kit.matches("^No ERD", diagnosis(lambda x: kit.imagine((None, len(x) / kit.RATE))))


@kit.needs_data
def test_a_good_real_users_rhythm_dips_over_the_opposite_side():
    split = next(split for split in splits("physionet") if split.subject == "S007")
    dips = Rhythms([*split.train, *split.test], config_for("physionet")).erd()
    assert 0.25 < dips["left"][2] < 0.55 > dips["right"][0] > 0.25
