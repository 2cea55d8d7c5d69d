"""Files as labs make them: their clocks, their markers, and what they mark as bad."""

import json
from dataclasses import replace
from datetime import datetime

import mne
import numpy as np
import pytest
import pyxdf

from bcid.errors import InputError
from bcid.recordings import xdf
from bcid.recordings.readers.alignment import Offset, with_offsets
from bcid.recordings.readers.read import read_recording
from bcid.recordings.repair import repair
from bcid.recordings.trials.table import cues_in, find_trials
from bcid.recordings.writer import XdfWriter
from bcid.streams.description import Channel, Description
from bcid.streams.lsl.outlet import marker_stream
from bcid.streams.markers import Marker
from bcid.training.data.channels import choose_channels
from bcid.training.data.examples import make_examples
from bcid.training.data.prepare import filter_run, prepare
from bcid.training.data.trials import check_recordings
from bcid.training.prior.match import PriorMatch
from tests import kit

EEG = kit.imagine((None, 64))
CODES = [1, 1, 2, 1, 2, 2, 2, 1, 2, 1, 1, 2]
ONSETS = 500 + 1250 * np.arange(len(CODES))
TRIALS = [(int(onset), code - 1) for onset, code in zip(ONSETS, CODES)]
STAMPS, TIMES = 100 + np.arange(len(EEG)) / kit.RATE, 100 + ONSETS / kit.RATE
NUMBERED = {"left": 1, "right": 2}


def config(classes=NUMBERED, **stream):
    return kit.config().model_validate({"classes": classes, "decoder": "mspcsp", "stream": stream})


def cue_stream(labels=("",), form="string", rate=0.0, kind="Markers"):
    return Description("cues", kind, rate, form, tuple(map(Channel, labels)))


def write(folder, rows=None, cues=None, times=TIMES, stamps=STAMPS, stream=kit.STREAM, offsets=()):
    writer, cues, rows = XdfWriter(folder / "a.xdf"), cues or marker_stream("cues"), rows or [[c] for c in CODES]
    writer.add_stream(1, stream)
    writer.add_stream(2, cues)
    writer.add_samples(1, stamps, EEG)
    texts = cues.format == "string"
    writer.add_samples(2, times, [[str(cell).encode() for cell in row] for row in rows] if texts else np.array(rows))
    for offset in offsets:
        writer.add_offset(*offset)
    writer.close()
    return writer.path


def trials(path, settings):
    return [(trial.onset, trial.label) for trial in find_trials(read_recording(path, settings.stream), settings)]


SIDES = {"left": "left", "right": "right"}
NAMES = [["left", "right"][code - 1] for code in CODES]
FORMS = {
    "sparse, with a rate": (cue_stream(form="int32", rate=10.0), [[code] for code in CODES], NUMBERED),
    "at the rate of the cues": (cue_stream(form="float32", rate=0.2), [[code] for code in CODES], NUMBERED),
    "json": (None, [[json.dumps({"trial": n, "cue": {"code": c}, "v": 1})] for n, c in enumerate(CODES)], NUMBERED),
    "a python dict": (None, [[{"label": name, "ok": True}] for name in NAMES], SIDES),
    "the second channel": (cue_stream(("", ""), "int32"), list(enumerate(CODES)), NUMBERED),
    "name and code": (cue_stream(("code", "name")), list(zip(CODES, NAMES)), SIDES),
    "a channel each": (cue_stream(SIDES, "double64", kind="annotations"), [[8 - 4 * c, 1 - c] for c in CODES], SIDES),
    "channels named by code": (cue_stream("12", "int8", kind="Task"), [[c == 1, c == 2] for c in CODES], NUMBERED),
}  # fmt: skip


@pytest.mark.parametrize("name", FORMS)
def test_each_form_of_marker_gives_the_same_trials(tmp_path, name):
    cues, rows, classes = FORMS[name]
    assert trials(write(tmp_path, rows, cues), config(classes)) == TRIALS


def test_a_stream_that_holds_several_channels_gives_a_marker_where_one_rises(tmp_path):
    rows = np.zeros((640, 2))
    for onset, label in TRIALS:
        rows[onset // 25 : onset // 25 + 30, label] = 0.5
    path = write(tmp_path, rows.tolist(), cue_stream(SIDES, "float32", 10.0), 100 + np.arange(640) / 10)
    assert trials(path, config(SIDES)) == TRIALS


def test_a_gaze_stream_is_no_markers(tmp_path):
    gaze = cue_stream(("x", "y"), "int32", kind="Gaze")
    path = write(tmp_path, [[1, 2]] * 2000, gaze, 100 + np.arange(2000) / 60)
    assert read_recording(path, config().stream).markers == []


def test_two_fields_that_hold_the_classes_are_listed_and_the_config_chooses(tmp_path):
    path = write(tmp_path, [[3 - code, code] for code in CODES], cue_stream(("answer", "cue"), "int32"))
    with pytest.raises(InputError, match=r"a\.xdf.*'answer' \(2, 1\); 'cue' \(1, 2\).*stream\.marker_field"):
        trials(path, config())
    with pytest.raises(InputError, match=r"no 'clue', only 'answer'"):
        trials(path, config(marker_field="clue"))
    assert trials(path, config(marker_field="cue")) == TRIALS


def test_plain_markers_win_over_a_field_and_training_says_so():
    markers = [Marker(at, str(label + 1)) for at, label in TRIALS] + [Marker(9, f'{{"level": {n}}}') for n in (1, 2)]
    choice = cues_in(replace(kit.run(1), markers=markers), config())
    assert choice.cues == TRIALS and "'level'" in choice.note


CHUNKED = np.repeat(STAMPS[49::50], 50)
WRONG_RATES = {
    "each stamped": (125.0, STAMPS),
    "counted back, too fast": (125.0, CHUNKED - np.tile(np.arange(50)[::-1], 320) / 125),
    "counted back, too slow": (500.0, CHUNKED - np.tile(np.arange(50)[::-1], 320) / 500),
    "no rate": (0.0, STAMPS),
}


@pytest.mark.parametrize("name", WRONG_RATES)
def test_the_true_rate_is_measured_said_and_used(tmp_path, name):
    declared, stamps = WRONG_RATES[name]
    path = write(tmp_path, stamps=stamps, stream=replace(kit.STREAM, rate=declared))
    recording = read_recording(path, config().stream)
    assert recording.layout.rate == 250 and "true rate of 250 Hz" in prepare([recording], config()).notes[0]
    assert trials(path, config()) == trials(path, config(rate=250)) == TRIALS and not recording.gap_events()
    assert not read_recording(path, config(rate=250).stream).notes


def test_stamps_that_count_at_a_wrong_rate_are_warned_of_and_the_config_corrects_them(tmp_path):
    offsets = [(1, when, 0.0) for when in range(102, 164, 5)]
    path = write(tmp_path, stamps=2 * STAMPS - 100, stream=replace(kit.STREAM, rate=125.0), offsets=offsets)
    assert "about 250 Hz" in read_recording(path, config().stream).report_notes[0]
    assert trials(path, config(rate=250)) == TRIALS


def after(times, at, seconds):
    return times + seconds * (times >= at)


CLOCKS = {
    "the signal's is set back": (after(STAMPS, 130, -2.0), TIMES, "jumps back by 2.0 s, 30.0 s into"),
    "both are set back": (after(STAMPS, 130, -20.0), after(TIMES, 130, -20.0), "jumps back by 20.0 s"),
    "it is ahead for a while": (STAMPS + 9.0 * ((STAMPS > 120) & (STAMPS < 140)), TIMES, "came back"),
    "one stamp is zero": (np.where(np.arange(len(EEG)) == 7000, 0, STAMPS), TIMES, "came back 1 times"),
    "both count milliseconds": (1000 * STAMPS, 1000 * TIMES, "does not count seconds"),
}


@pytest.mark.parametrize("name", CLOCKS)
def test_a_clock_that_jumps_shifts_no_cue_and_is_named(tmp_path, name):
    stamps, times, note = CLOCKS[name]
    path = write(tmp_path, times=times, stamps=stamps)
    assert trials(path, config()) == TRIALS and note in read_recording(path, config().stream).report_notes[0]


def test_stamps_that_jump_ahead_are_no_wrong_rate_and_the_recorders_clock_tells_them_from_loss(tmp_path):
    offsets = [(1, when, 0.0) for when in range(102, 164, 5)]
    path = write(tmp_path, stamps=after(STAMPS, 130, 40.0), offsets=offsets)
    (note,) = read_recording(path, config().stream).report_notes
    assert trials(path, config()) == TRIALS and "jump ahead by 40.0 s" in note and "rate" not in note
    path.unlink()
    path = write(tmp_path, times=after(TIMES, 130, 40.0), stamps=after(STAMPS, 130, 40.0), offsets=offsets)
    assert "lost samples" in read_recording(path, config().stream).notes[0]
    assert trials(path, config()) == [*TRIALS[:5], *TRIALS[6:]]  # The loss has broken the sixth.


def test_a_cue_that_is_repeated_within_its_trial_starts_no_other():
    def found(markers):
        return cues_in(replace(kit.run(1), markers=[Marker(at, code) for at, code in markers]), config())

    repeated = found([(at, "1") for at in (0, 500, 1000, 1500, 3000)] + [(4500, "2"), (4502, "2")])
    assert repeated.cues == [(0, 0), (3000, 0), (4500, 1)] and repeated.note.startswith("3 cues repeat")
    assert "1 trials overlap" in found([(0, "1"), (400, "2")]).note
    assert found([(0, "1"), (1000, "1"), (2000, "2")]).note is None


def test_a_backlog_that_was_stamped_when_sent_is_no_jump(tmp_path):
    pushed = np.repeat(STAMPS[249::250], 250)
    stamps = STAMPS + np.where((pushed > 120) & (pushed < 127), 127 - pushed, 0)
    assert not any("clock" in note for note in read_recording(write(tmp_path, stamps=stamps), config().stream).notes)


def test_streams_in_unix_time_are_not_moved_by_offsets_from_another_clock(tmp_path):
    offsets = [(stream, when, stream * 1e-7 * when) for stream in (1, 2) for when in range(100, 165, 5)]
    assert trials(write(tmp_path, times=TIMES + 1.7e9, stamps=STAMPS + 1.7e9, offsets=offsets), config()) == TRIALS


def test_a_recordings_offsets_apply_where_they_were_measured_though_written_early():
    counted = 2 * STAMPS - 100
    offsets = [Offset(at - at % 64, counted[at], STAMPS[at] - counted[at]) for at in range(7, len(STAMPS), 8)]
    np.testing.assert_allclose(with_offsets(counted, offsets, 125.0)[7:], STAMPS[7:])


def test_streams_on_different_clocks_are_blamed_and_not_the_classes(tmp_path):
    recording = read_recording(write(tmp_path, stamps=STAMPS + 1.7e9), config().stream)
    with pytest.raises(InputError, match=r"different clocks.*local_clock") as caught:
        check_recordings([recording], config())
    assert "`classes`" not in str(caught.value)


def test_a_stream_beyond_the_limits_matters_only_if_it_is_needed(tmp_path):
    path, video = write(tmp_path), Description("video", "Video", 30.0, "int8", (Channel(),) * 30_000)
    with path.open("ab") as file:
        file.write(xdf.chunk(xdf.Tag.STREAM_HEADER, video.to_xml().encode(), 9))
        file.write(xdf.numbers_chunk(9, video, [0.0], 0))
    assert trials(path, config()) == TRIALS and repair(path, tmp_path / "b.xdf") == 0
    with pytest.raises(InputError, match="30000 channels; the limit is 1024"):
        trials(path, config(name="video"))


def test_the_headers_date_is_written_as_labrecorder_writes_it(tmp_path):
    (text,) = pyxdf.load_xdf(write(tmp_path))[1]["info"]["datetime"]
    assert datetime.fromisoformat(f"{text[:-2]}:{text[-2:]}").tzinfo is not None


def write_fif(path, annotations, bads=(), samples=EEG):
    raw = mne.io.RawArray(samples.T * 1e-6, mne.create_info(list(kit.LABELS), kit.RATE, "eeg"), verbose="error")
    raw.info["bads"] = list(bads)
    raw.set_annotations(mne.Annotations(*zip(*annotations))).save(path, verbose="error")
    return path


def test_bad_channels_and_stretches_are_left_out_and_counted(tmp_path):
    cues = [(at / kit.RATE, 0, str(label + 1)) for at, label in TRIALS]
    path = write_fif(tmp_path / "a_eeg.fif", [*cues, (8.0, 5.0, "BAD_move"), (33.0, 0, "boundary")], ["Cz"])
    (tmp_path / "a_channels.tsv").write_text("name\tstatus\nC3\tgood\nCP5\tbad\n")
    recording = read_recording(path, config().stream)
    setup = prepare([recording], config())
    assert trials(path, config()) == [TRIALS[0], *TRIALS[3:6], *TRIALS[7:]] and set(setup.bad) == {"Cz", "CP5"}
    assert "2 channels, 2 stretches of 5.0 s in all. That leaves out 3 trials" in setup.notes[-1]
    run = filter_run(recording, config(), setup.shape, setup.sos, setup.limits)
    assert not run.is_clean(2500, 2501) and run.is_clean(4000, 5000)
    assert trials(path, config(bad_marks="ignore")) == TRIALS


def test_a_pause_between_a_cue_and_its_imagery_leaves_the_trial_out(tmp_path):
    cues = [(at / kit.RATE, 0, str(label + 1)) for at, label in TRIALS]
    assert trials(write_fif(tmp_path / "a_raw.fif", [*cues, (2.2, 0, "boundary")]), config()) == TRIALS[1:]


@pytest.mark.parametrize("starts", [True, False])
def test_a_rejected_trial_is_left_out(tmp_path, starts):
    events = [(at / kit.RATE, 0, str(769 + label)) for at, label in TRIALS]
    events += [(at / kit.RATE - 1, 0, "768") for at, _ in TRIALS if starts]
    path = write_fif(tmp_path / "a_raw.fif", [*events, *((ONSETS[n] / kit.RATE - 1, 0, "1023") for n in (2, 11))])
    settings = config({"left": 769, "right": 770})
    assert trials(path, settings) == TRIALS[:2] + TRIALS[3:11]
    assert "2 rejected trials (code 1023)" in prepare([read_recording(path, settings.stream)], settings).notes[0]


def test_an_electrode_over_a_strong_rhythm_is_not_bad_but_a_noisy_one_is():
    noise = np.random.default_rng(0).normal(0, 5, EEG.shape)
    noise[:, 0] += 20 * np.sin(2 * np.pi * 11 * STAMPS)
    noise[:, 1] *= 30
    assert list(choose_channels([replace(kit.run(1), samples=noise)], config())[1]) == ["Cz"]


def test_too_few_clean_trials_names_the_channel():
    good = kit.run(1)
    setup, samples = prepare([good], kit.config()), good.samples.copy()
    samples[::200, 2] = np.nan
    run = filter_run(replace(good, samples=samples), kit.config(), setup.shape, setup.sos, setup.limits)
    with pytest.raises(InputError, match="mostly as 'nan' in C4"):
        make_examples([run], setup, PriorMatch(), 2)
