"""The BIDS data set: what it says, what it gives back, and how it takes edits and failures."""

import csv
import errno
import json
import os
import shutil
import socket
import subprocess
from dataclasses import replace
from importlib.resources import files
from pathlib import Path

import mne
import mne_bids
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from bcid import api
from bcid.config.schema import Config
from bcid.errors import InputError, RunError
from bcid.evaluation.export import staging
from bcid.evaluation.export.data_set import Outcome, open_data_set
from bcid.evaluation.export.runs import Dating
from bcid.recordings.as_raw import to_raw
from bcid.recordings.entries import entry_for
from bcid.recordings.readers.read import read_recording
from bcid.recordings.trials.table import trial_table
from bcid.streams.description import Channel
from bcid.streams.markers import Marker
from bcid.text import as_cell, from_cell
from bcid.training.data.trials import digest
from tests import kit
from tests.recordings.readers import writers

LAB = {"manufacturer": "Acme", "reference": "right mastoid", "ground": "AFz", "mains_hz": 50}
LAB |= {"authors": ["A. Núñez", "B. Li"], "license": "CC0", "name": "Two hands"}
AS_RECORDED = Dating()


def source(folder, seed=1, day="20250301", length=None, **changes):
    run = replace(kit.run(seed), **changes)
    return kit.write_xdf(folder / f"{length or 'whole'}-{day}-10000{seed}.xdf", run, kept=slice(length))


def export(path, root, subject="P01", config=None, dating=AS_RECORDED):
    config = config or Config()
    with open_data_set(root, [subject], config, dating) as data_set:
        return data_set.add(entry_for(path), read_recording(path, config.stream), subject)


def beside(header, ending):
    return header.with_name(header.name.replace("eeg.vhdr", ending))


def rows(path):
    return list(csv.DictReader(path.read_text("utf-8-sig").splitlines(), delimiter="\t"))


def contents(root):
    return {path.relative_to(root): path.is_file() and path.read_bytes() for path in root.rglob("*")}


def check_reads_back(path, header, config):
    before, after = (read_recording(file, config.stream) for file in (path, header))
    assert after.markers == before.markers and after.bad == before.bad
    assert (after.layout.labels, after.layout.roles) == (before.layout.labels, before.layout.roles)
    assert after.outages == before.outages and trial_table(after, config) == trial_table(before, config)
    raws = to_raw(before), to_raw(after)
    assert raws[0].annotations == raws[1].annotations and raws[0].get_channel_types() == raws[1].get_channel_types()
    np.testing.assert_allclose(raws[1].get_data(), raws[0].get_data(), rtol=1e-6)


@pytest.mark.slow
def test_the_command_writes_what_mne_bids_reads_and_names_no_host_or_path(tmp_path):
    run, root = kit.run(1), tmp_path / "study"
    markers = [*run.markers, Marker(10, "=SUM(1)\tx\ny")]
    path = source(tmp_path, markers=markers, stream=replace(run.stream, hostname="lab-pc"))
    own = kit.record_session_file(tmp_path, kit.imagine(("left", 4)))
    assert "--subject NAME" in kit.bcid("export", path, "-o", root, expect=2)
    assert kit.bcid("export", path, own, "-o", root, "--subject", "P-01").count("Wrote") == 2
    assert kit.bcid("export", tmp_path, "-o", root, "--subject", "P-01").count("in the data set already") == 2
    (place,) = mne_bids.find_matching_paths(root, subjects="P01", tasks="imagery", extensions=".vhdr")
    raw = mne_bids.read_raw_bids(place, verbose="error")
    assert raw.get_data() == pytest.approx(api.read_raw(path).get_data(), abs=1e-10)
    assert set(raw.annotations.description) == {"left", "right", "'=SUM(1) x y"}
    texts = "".join(file.read_text("utf-8") for file in root.rglob("*") if file.is_file() and file.suffix != ".eeg")
    assert "command/forward" in texts and "event/arm" in texts
    assert not any(secret in texts for secret in ("lab-pc", str(tmp_path), f'"{socket.gethostname()}"'))
    check_reads_back(own, next(root.rglob("*task-vehicleControl*.vhdr")), kit.config())
    assert "no BIDS data set" in kit.bcid("export", path, "-o", tmp_path, "--subject", "P01", expect=2)


@pytest.mark.slow
def test_the_official_validator_finds_no_error(tmp_path):
    from deno import find_deno_bin

    root, config = tmp_path / "study", kit.write_config(tmp_path, export=LAB)
    source(tmp_path, markers=[*kit.run(1).markers, Marker(9, '{"a": "b"}'), Marker(19, "n/a"), Marker(29, "BAD_x")])
    writers.nedf(tmp_path / "a.nedf", codes={300: -1})
    kit.record_session_file(tmp_path, kit.imagine(("left", 4)))
    options = ["-o", root, "--config", config, "--shift-days", 9000, "--number-sessions"]
    assert kit.bcid("export", tmp_path, *options, "--subject", "P01").count("Wrote") == 3
    for file in root.rglob("*ses-01*run-01*"):
        file.unlink()
    export(source(tmp_path, 2), root, dating=Dating(9000))
    # Deno gets no permission to use the network.
    command = [find_deno_bin(), "run", "--allow-read", "--allow-env", "--allow-write", "--allow-run=git"]
    command += [files("bids_validator_deno") / "bids-validator.js", root, "--json"]
    environment = os.environ | {"DENO_NO_UPDATE_CHECK": "1", "DENO_DIR": str(tmp_path / "deno")}
    done = subprocess.run(command, capture_output=True, text=True, env=environment, timeout=300)
    assert done.stdout, done.stderr
    report = json.loads(done.stdout)
    # It may only wish for facts that bcid cannot know, such as the institution's address.
    found = [issue for issue in report["issues"]["issues"] if not issue["code"].endswith("KEY_RECOMMENDED")]
    assert found == [] and done.returncode == 0 and len(report["summary"]["sessions"]) == 3


def test_markers_gaps_and_other_channels_read_back_under_the_sources_config(tmp_path):
    run, config = kit.run(1), kit.config(stream={"unit": "nV"})
    index = np.arange(len(run.samples))
    extra = np.column_stack([writers.line({40: [70_000] * 3}, len(index)), np.sin(index), 1e4 * np.cos(index)])
    channels = (*run.stream.channels, Channel("Trigger"), Channel("Accel X", "", "g"), Channel("=EOG", "EOG"))
    samples = np.column_stack([1000 * run.samples, extra]).astype(np.float32)
    samples[77, 1] = np.nan
    markers = [*run.markers, Marker(900, "BAD_cough"), Marker(30, '{"level": 3}')]
    changed = replace(run, samples=samples, markers=markers, stream=replace(run.stream, channels=channels))
    outage, blip = run.markers[3].sample + 200, run.markers[6].sample + 200
    kept = np.delete(index, np.r_[outage : outage + 300, blip : blip + 40])
    path = kit.write_xdf(tmp_path / "a.xdf", changed, kept=kept)
    assert len(read_recording(path, config.stream).outages) == 1
    check_reads_back(path, export(path, tmp_path / "study", config=config).header, config)


FILES = {
    "negative codes": lambda folder: writers.nedf(folder / "a.nedf", codes={300: -1, 600: -5, 900: 2**31 - 1}),
    "rejections": lambda folder: writers.cnt(folder / "a.cnt", events=[(300, 2, 0), (500, 0, 0xC0), (700, 0, 0xD0)]),
    "a rejected trial": lambda folder: writers.gdf(folder / "a.gdf", [(301, 768, 0, 0), (301, 1023, 0, 0)]),
    "a status": lambda folder: writers.edf(folder / "a.bdf", [("Status", writers.line({300: [2]}) | 0x9C0000)]),
}


@pytest.mark.parametrize("name", FILES)
def test_a_vendors_file_reads_back(tmp_path, name):
    path = FILES[name](tmp_path)
    check_reads_back(path, export(path, tmp_path / "study").header, kit.config())


@settings(max_examples=8)
@given(st.lists(st.text("'\"=+-@ \t\n1.n/a%é", min_size=1, max_size=5), min_size=5, max_size=20))
@example(["-1", "'-1", "+2.5", "-", "=1", "'=1", "n/a", "NaN", " ", "a  b", '"'])
def test_any_marker_reads_back(tmp_path_factory, texts):
    folder = tmp_path_factory.mktemp("markers")
    path = source(folder, length=500, markers=[Marker(10 * at, text) for at, text in enumerate(texts)])
    header = export(path, folder / "study").header
    assert [marker.text for marker in read_recording(header, Config().stream).markers] == texts


def test_a_number_is_no_formula():
    assert [as_cell(text) for text in ("-1", "+2.5e-3", "-1+1", "@a", "'=a")] == [
        "-1",
        "+2.5e-3",
        "'-1+1",
        "'@a",
        "''=a",
    ]
    assert [from_cell(cell) for cell in ("'-1", "''=a", "'a")] == ["-1", "'=a", "'a"]


def test_the_metadata_come_from_the_config_the_header_or_the_format_or_are_left_out(tmp_path):
    def sidecar(path, root, config=None):
        return json.loads(beside(export(path, tmp_path / root, config=config).header, "eeg.json").read_text())

    assert sidecar(writers.nedf(tmp_path / "a.nedf"), "a")["Manufacturer"] == "Neuroelectrics"
    plain = sidecar(path := source(tmp_path), "b")
    assert "Manufacturer" not in plain and plain["EEGReference"] == plain["PowerLineFrequency"] == "n/a"
    header = kit.STREAM.to_xml().replace(
        "<desc>", "<desc><acquisition><manufacturer>g.tec</manufacturer></acquisition>"
    )
    assert sidecar(source(tmp_path, 2, stream=replace(kit.STREAM, original_xml=header)), "b")["Manufacturer"] == "g.tec"
    full = sidecar(path, "c", kit.config(export=LAB | {"task": "left or right"}))
    keys = ("Manufacturer", "EEGReference", "EEGGround", "PowerLineFrequency", "TaskName")
    assert [full[key] for key in keys] == ["Acme", "right mastoid", "AFz", 50, "left or right"]
    assert list((tmp_path / "c").rglob("*_task-leftorright_*"))
    assert export(path, tmp_path / "b", config=kit.config(export=LAB)).outcome is Outcome.ALREADY_THERE
    about = json.loads((tmp_path / "b" / "dataset_description.json").read_text("utf-8"))
    assert (about["Name"], about["Authors"], about["License"]) == ("Two hands", LAB["authors"], "CC0")


def test_a_cue_lasts_as_its_file_or_else_the_config_says(tmp_path):
    path = writers.edf(tmp_path / "a.edf", notes={1: "+1\x154.1\x14left\x14\0+2\x14right\x14\0+3\x14note\x14\0"})
    header = export(path, tmp_path / "study", config=kit.config()).header
    assert [float(row["duration"]) for row in rows(beside(header, "events.tsv"))] == [4.1, 3.5, 0]


def test_mne_draws_a_scalp_map_from_positions_that_are_marked_as_a_template(tmp_path):
    from matplotlib.figure import Figure

    export(source(tmp_path), tmp_path / "study")
    (place,) = mne_bids.find_matching_paths(tmp_path / "study", extensions=".vhdr")
    raw = mne_bids.read_raw_bids(place, verbose="error")
    image, _ = mne.viz.plot_topomap(np.arange(6.0), raw.info, axes=Figure().add_subplot(), show=False)
    assert np.isfinite(image.get_array()).any()
    c3, cz, c4, fc3 = (channel["loc"][:3] for channel in raw.info["chs"][:4])
    assert c3[0] < -0.05 < cz[0] < 0.05 < c4[0] and fc3[1] > c3[1] and cz[2] > 0.1
    assert "not measured" in next(place.directory.glob("*coordsystem.json")).read_text()


@pytest.mark.parametrize("names", [("P1-1", "P11"), ("P11", "P1_1"), ("p01", "P01"), ("Müller", "Mäller")])
def test_two_people_never_become_one(tmp_path, names):
    root = tmp_path / "study"
    with pytest.raises(InputError, match="would both be sub-"), open_data_set(root, names, Config(), AS_RECORDED):
        pass
    assert not root.exists()
    export(source(tmp_path), root, names[0])
    before, second = contents(root), source(tmp_path, 2)
    with pytest.raises(InputError, match=f"{names[0]!r} and {names[1]!r}"):
        export(second, root, names[1])
    assert contents(root) == before and export(second, root, f"sub-{names[0]}").outcome is Outcome.WRITTEN


@pytest.mark.parametrize("length", [3000, 12_000])
def test_the_whole_file_completes_a_half_copy_and_is_not_cut_by_one(tmp_path, length):
    half, whole, root = source(tmp_path, length=length), source(tmp_path), tmp_path / "study"
    header = export(half, root).header
    assert export(whole, root) == (Outcome.COMPLETED, header)
    check_reads_back(whole, header, kit.config())
    before = contents(root)
    assert export(half, root).outcome is export(whole, root).outcome is Outcome.ALREADY_THERE
    assert contents(root) == before


def test_a_copy_that_lacked_only_its_markers_is_completed(tmp_path):
    whole, cut = writers.cnt(tmp_path / "a.cnt"), tmp_path / "b.cnt"
    cut.write_bytes(whole.read_bytes()[:-12])
    header = export(cut, tmp_path / "study").header
    assert export(whole, tmp_path / "study") == (Outcome.COMPLETED, header)
    check_reads_back(whole, header, kit.config())


def test_recordings_that_only_start_alike_are_both_kept(tmp_path):
    samples = kit.run(1).samples.copy()
    samples[11_000:] += 1
    paths = source(tmp_path), source(tmp_path, day="20250302", samples=samples)
    assert [export(path, tmp_path / "study").outcome for path in paths] == [Outcome.WRITTEN] * 2
    again = export(paths[0], tmp_path / "study", config=kit.config(stream={"unit": "mV"}))
    assert again.outcome is Outcome.ALREADY_THERE


def test_edits_outlast_further_runs_and_a_completion(tmp_path):
    root = tmp_path / "study"
    header = export(source(tmp_path, length=8000), root).header
    events, scans = beside(header, "events.tsv"), next(root.rglob("*_scans.tsv"))
    kept = events.read_text().splitlines()
    del kept[1]
    events.write_text("\n".join(kept))
    scans.write_text(scans.read_text().replace("\n", "\tnote\n"))
    sidecar = json.loads(beside(header, "eeg.json").read_text()) | {"EEGReference": "Cz"}
    beside(header, "eeg.json").write_text(json.dumps(sidecar), "utf-8-sig")
    (root / "participants.tsv").write_text("age\tparticipant_id\r\n061\tsub-P01", "utf-16")
    edited = {
        root / "README": "Ours",
        root / "dataset_description.json": '{"Name": "Ours", "Authors": ["Us"], "License": "PDDL"}',
        beside(header, "channels.tsv"): beside(header, "channels.tsv").read_text().replace("good", "bad", 1),
        next(root.rglob("*coordsystem.json")): '{"EEGCoordinateSystem": "CapTrak"}',
        next(root.rglob("*electrodes.tsv")): "name\tx\ty\tz\nC3\t1\t2\t3\n",
    }
    for path, text in edited.items():
        path.write_text(text)
    for path, subject in [(source(tmp_path), "P01"), (source(tmp_path, 2), "P01"), (source(tmp_path, 3), "P02")]:
        export(path, root, subject, kit.config(export=LAB))
    assert {path: path.read_text() for path in edited} == edited
    assert read_recording(header, Config().stream).markers == kit.run(1).markers[1:]
    assert json.loads(beside(header, "eeg.json").read_text())["EEGReference"] == "Cz"
    assert (root / "participants.tsv").read_text() == "age\tparticipant_id\n061\tsub-P01\nn/a\tsub-P02\n"
    assert [row["note"] for row in rows(scans)] == ["note", "n/a"]


def test_a_deleted_run_and_a_broken_sidecar_block_nothing(tmp_path):
    root, paths = tmp_path / "study", [source(tmp_path, seed) for seed in (1, 2, 3)]
    second = [export(path, root).header for path in paths[:2]][1]
    for file in root.rglob("*run-01*"):
        file.unlink()
    beside(second, "eeg.json").write_text("{,")
    assert "run-03" in export(paths[2], root).header.name
    assert export(paths[1], root) == (Outcome.ALREADY_THERE, second)
    assert [row["filename"][-15:-9] for row in rows(next(root.rglob("*_scans.tsv")))] == ["run-02", "run-03"]


def write_with_mne_bids(path, root):
    """As an export with no receipt is laid out. Its marker -1 has an apostrophe."""
    recording = read_recording(path, Config().stream)
    place = mne_bids.BIDSPath("P01", "20250301", "imagery", run="01", datatype="eeg", root=root)
    raw = to_raw(recording).set_annotations(None)
    header = mne_bids.write_raw_bids(raw, place, allow_preload=True, format="BrainVision", verbose="error").fpath
    sidecar = json.loads(beside(header, "eeg.json").read_text("utf-8-sig")) | {"bcidSignalDigest": digest(recording)}
    beside(header, "eeg.json").write_text(json.dumps(sidecar))
    beside(header, "events.tsv").write_text("onset\tduration\ttrial_type\n0.1\t0.0\t'-1\n")
    return header


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("state", ["whole", "half", "broken off"])
def test_a_data_set_with_no_receipts_gains_no_duplicate(tmp_path, state):
    root, whole = tmp_path / "study", source(tmp_path)
    header = write_with_mne_bids(source(tmp_path, length=3000) if state == "half" else whole, root)
    if state == "broken off":
        os.truncate(beside(header, "eeg.eeg"), 50_001)
        beside(header, "eeg.json").write_text("{}")
        header.unlink()
    assert export(whole, root, "P-01") == (Outcome.ALREADY_THERE if state == "whole" else Outcome.COMPLETED, header)
    recording = read_recording(header, Config().stream)
    assert recording.markers[0].text == "-1" and len(recording.samples) == len(kit.run(1).samples)
    assert export(source(tmp_path, length=2000), root, "P-01").outcome is Outcome.ALREADY_THERE
    assert "run-02" in export(source(tmp_path, 2), root, "P-01").header.name


def fail_once(monkeypatch, owner, name, error, after):
    real, calls = getattr(owner, name), []

    def failing(*arguments, **keywords):
        calls.append(name)
        if len(calls) == after + 1:
            raise error
        return real(*arguments, **keywords)

    monkeypatch.setattr(owner, name, failing)


@pytest.mark.parametrize("error", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left on device")], ids=repr)
@pytest.mark.parametrize("after", [0, 4])
def test_a_failure_while_writing_leaves_nothing(tmp_path, monkeypatch, error, after):
    root, second = tmp_path / "study", source(tmp_path, 2)
    export(source(tmp_path), root)
    before = contents(root)
    fail_once(monkeypatch, staging.Draft, "write", error, after)
    with pytest.raises((KeyboardInterrupt, RunError)):
        export(second, root, "P02")
    assert contents(root) == before
    check_reads_back(second, export(second, root, "P02").header, kit.config())


def test_ctrl_c_or_death_between_two_moves_leaves_the_whole_run(tmp_path, monkeypatch):
    path = source(tmp_path)
    header = export(path, tmp_path / "expected").header
    expected = contents(tmp_path / "expected")
    fail_once(monkeypatch, Path, "replace", KeyboardInterrupt(), 3)
    with pytest.raises(KeyboardInterrupt):
        export(path, tmp_path / "interrupted")
    assert contents(tmp_path / "interrupted") == expected
    shutil.copytree(tmp_path / "expected", tmp_path / "killed" / staging.READY)
    shutil.copytree(header.parent, tmp_path / "killed" / staging.DRAFT)
    assert export(path, tmp_path / "killed").outcome is Outcome.ALREADY_THERE
    assert contents(tmp_path / "killed") == expected


def test_two_exports_do_not_write_at_once(tmp_path):
    with open_data_set(tmp_path / "study", [], Config(), AS_RECORDED), pytest.raises(RunError, match="another export"):
        export(source(tmp_path), tmp_path / "study")


def test_dates_are_shifted_and_sessions_numbered_and_stay_so(tmp_path):
    root = tmp_path / "study"
    paths = [source(tmp_path, seed, day) for seed, day in [(1, "20250301"), (2, "20250308"), (3, "20250301")]]
    export(paths[0], root, dating=Dating(3653, number_sessions=True))
    headers = [export(path, root, dating=Dating(3653)).header for path in paths]
    assert [header.parent.parent.name for header in headers] == ["ses-01", "ses-02", "ses-01"]
    assert f"{entry_for(headers[1]).when:%F %T}" == "2015-03-08 10:00:02"
    for name, data in contents(root).items():
        assert "2025" not in str(name) and (name.suffix == ".eeg" or b"202503" not in (data or b"").replace(b"-", b""))
    for dating in (AS_RECORDED, Dating(3000)):
        with pytest.raises(InputError, match="the same --shift-days"):
            export(paths[0], root, dating=dating)
    export(paths[0], tmp_path / "open")
    with pytest.raises(InputError, match="to a new folder"):
        export(paths[1], tmp_path / "open", dating=Dating(3653))


def test_a_file_with_no_date_is_given_none(tmp_path):
    header = export(writers.cnt(tmp_path / "a.cnt"), tmp_path / "study").header
    assert "ses-undated" in header.name and rows(next(tmp_path.rglob("*_scans.tsv")))[0]["acq_time"] == "n/a"
