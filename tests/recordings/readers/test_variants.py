"""The variants that each format's own programs write, and what they say of time, bad data and markers."""

import mne
import numpy as np
import pytest
from scipy.io import savemat

from bcid import api
from bcid.errors import InputError
from bcid.recordings.trials.table import cues_in
from tests import kit
from tests.recordings.readers import writers
from tests.recordings.readers.checks import check, read
from tests.recordings.readers.writers import BIOSEMI_OK, EEG, line


def test_a_paused_edf_keeps_each_cue_at_its_sample(tmp_path):
    notes = {1: "+1.7\x14a\x14\0", 3: "+9\x14unrecorded\x14\0", 4: "+14.9\x14b\x14\0+15.5\x151\x14BAD move\x14\0"}
    starts = [0.5, 1.5, 2.5, 3.5, 14.5, 15.5, 16.5, 17.5]
    recording = read(writers.edf(tmp_path / "a.edf", notes=notes, starts=starts, kind="EDF+D"))
    check(recording, markers=[(300, "a"), (1000, "boundary"), (1100, "b"), (1250, "BAD move")])
    assert recording.bad.stretches == ((1000, 1001), (1250, 1500)) and "paused" in recording.report_notes[0]
    assert not read(writers.edf(tmp_path / "b.edf", notes={}, kind="EDF+D")).notes
    with pytest.raises(InputError, match=r"EDF\+D.*export it as EDF\+C"):
        read(writers.edf(tmp_path / "c.edf", kind="EDF+D"))


@pytest.mark.parametrize("label", ["Trigger", "Marker", "Port"])
@pytest.mark.parametrize("rate", [10, 250, 2000])
def test_a_marker_channel_at_a_rate_of_its_own(tmp_path, label, rate):
    codes = line({round(1.2 * rate): [2], 4 * rate: [7]}, 8 * rate)
    recording = read(writers.edf(tmp_path / "a.edf", [(label, codes)]), trigger="Port" if label == "Port" else None)
    check(recording, markers=[(300, "2"), (1000, "7")])
    assert recording.layout.rate == 250


def test_biosemis_status_shows_a_pause_and_a_loose_common_mode(tmp_path):
    status = line({0: [1 << 16] * 50, 300: [2] * 5, 1000: [1 << 16] * 50}) | BIOSEMI_OK
    status[1500:1600] &= ~(1 << 20)
    recording = read(writers.edf(tmp_path / "a.bdf", [("Status", status)]))
    check(recording, markers=[(300, "2"), (1000, "boundary"), (1500, "BAD common mode")])
    assert recording.bad.stretches == ((1000, 1001), (1500, 1600))


@kit.needs_data
def test_a_real_edf_is_read_as_mne_reads_it():
    path = min((kit.DATA / "physionet").glob("*R04.edf"))
    raw = mne.io.read_raw_edf(path, verbose="error")
    markers = [(round(160 * note["onset"]), note["description"]) for note in raw.annotations]
    check(read(path), 1e6 * raw.get_data().T, 1e-3, markers, labels=["FC5"])


MOTION = "<AccelerometerData>{}</AccelerometerData><NumberOfChannelsOfAccelerometer>3</NumberOfChannelsOfAccelerometer>"
NEDF = {
    "with acceleration": {"options": MOTION.format("ON"), "lead": 6},
    "without": {"options": MOTION.format("OFF")},
    "with no word of it": {},
    "in Latin-1": {"encoding": "latin-1"},
    "ending within a block": {"options": MOTION.format("ON"), "lead": 6, "length": 1998},
    "an additional channel": {"options": "<AdditionalChannelStatus>ON</AdditionalChannelStatus>", "spare": 3},
    "a Starstim's": {"options": "<STIMSettings></STIMSettings>", "spare": 36},
}


@pytest.mark.parametrize("name", NEDF)
def test_nedf(tmp_path, name):
    recording = read(writers.nedf(tmp_path / "a.nedf", **NEDF[name]))
    check(recording, EEG[: NEDF[name].get("length")])
    assert not recording.notes


def test_an_nedf_that_is_cut_short_keeps_its_codes_of_32_bits(tmp_path):
    codes = {10: 65535, 11: 65536, 20: 2**31 - 1, 30: -5}
    recording = read(writers.nedf(tmp_path / "a.nedf", codes=codes, length=900, stated=2000))
    check(recording, EEG[:900], markers=[(at, str(code)) for at, code in codes.items()])
    assert "shorter" in recording.notes[0]


@pytest.mark.parametrize("bits", [16, 32])
@pytest.mark.parametrize("stated", [2000, 0, 777])
def test_cnt_of_either_width_even_when_its_header_does_not_tell(tmp_path, bits, stated):
    check(read(writers.cnt(tmp_path / "a.cnt", EEG, bits, stated), unit=0.0298))


def test_a_cnt_whose_width_cannot_be_told_asks_for_it(tmp_path):
    noise = np.random.default_rng(0).normal(0, 10, EEG.shape)
    with pytest.raises(InputError, match="cnt_bits"):
        read(writers.cnt(tmp_path / "a.cnt", noise, stated=0))
    check(read(tmp_path / "a.cnt", cnt_bits=16), noise)


@pytest.mark.parametrize(("table", "block"), [(1, 40), (2, 1), (3, 1)])
def test_a_cnts_rejections_pauses_and_responses(tmp_path, table, block):
    events = [(300, 2, 0), (400, 0, 0x01), (500, 0, 0xC0), (700, 0, 0xD0), (900, 0, 0xE0), (1800, 0, 0xC0)]
    recording = read(writers.cnt(tmp_path / "a.cnt", events=events, table=table, block=block))
    marks = [(400, "KeyPad Response 1"), (500, "BAD_rejected"), (900, "boundary"), (1800, "BAD_rejected")]
    check(recording, markers=[(300, "2"), *marks])
    assert recording.bad.stretches == ((500, 700), (900, 901), (1800, 2000))


def test_a_cnt_that_was_not_closed_gives_its_samples(tmp_path):
    path = writers.cnt(tmp_path / "a.cnt")
    path.write_bytes(path.read_bytes()[: 1350 + 12 * 1500 + 5])
    check(recording := read(path), EEG[:1500], markers=())
    assert "table of markers" in recording.notes[0]


CURRY = {
    "utf-8": {},
    "ansi": {"encoding": "cp1252"},
    "utf-16": {"encoding": "utf-16"},
    "text": {"DataFormat": "ASCII", "data": "\n".join(" ".join(map(str, row)) for row in EEG).encode()},
    "by channel": {"DataSampOrder": "CHAN", "data": EEG.T.astype("<f4").tobytes()},
    "of unknown length": {"NumSamples": -1},
    "a channel that is not stored": {
        "labels": ["Pz", *kit.LABELS],
        "more": writers.curry_list("CHAN_IN_FILE", range(7)),
    },
}


@pytest.mark.parametrize("name", CURRY)
def test_curry(tmp_path, name):
    check(recording := read(writers.curry(tmp_path / "a.cdt", **CURRY[name])))
    assert not recording.notes


def test_currys_bad_blocks_and_impedance_checks_keep_their_length(tmp_path):
    events = [(100, 199, 700000, "Bad"), (300, 300, 2, "left"), (500, 999, 700010, "Impedanzprüfung")]
    blocks = "BadBlockStart = 1500 0 ...\nBadBlockDuration = 101 0 ...\n"
    recording = read(writers.curry(tmp_path / "a.cdt", events, more=blocks))
    assert recording.bad.stretches == ((100, 200), (500, 1000), (1500, 1601))
    assert [marker.text for marker in recording.markers if marker.sample == 300] == ["left", "2"]


def test_currys_epochs_have_their_cues_and_seams(tmp_path):
    epochs = writers.curry_list("EPOCH_INFORMATION", ["1 2 7 0 0 0 0", "1 2 8 0 0 0 0"])
    path = writers.curry(tmp_path / "a.cdt", (), more=epochs, NumSamples=1000, NumTrials=2, TriggerOffsetUsec=-400000)
    check(read(path), markers=[(0, "boundary"), (100, "7"), (1000, "boundary"), (1100, "8")])


def test_what_curry_must_convert_or_has_lost_is_named(tmp_path):
    with pytest.raises(InputError, match=r"compressed.*Raw Float"):
        read(writers.curry(tmp_path / "a.cdt", DataGuid="{2912E8D8-F5C8-4E25-A8E7-A1385967DA09}"))
    path = writers.curry(tmp_path / "b.cdt", labels=())
    (tmp_path / "b.cdt.cef").unlink()
    assert kit.matches(r"no event file.*\.rs3", " ".join(read(path).notes))
    (tmp_path / "b.cdt.dpa").unlink()
    with pytest.raises(InputError, match=r"keep b\.cdt\.dpa"):
        read(path)


def test_brainvision_renamed_in_ansi_and_with_files_missing(tmp_path):
    marks = ["Stimulus,Füße,301,1,0", "Comment,BAD_move,501,100,0", "DC Correction,,901,1,0"]
    recording = read(path := writers.brainvision(tmp_path / "a.vhdr", marks, stem="old name"))
    check(recording, markers=[(300, "Stimulus/Füße"), (500, "Comment/BAD_move"), (900, "DC Correction/")])
    assert recording.bad.stretches == ((500, 600), (900, 901))
    (tmp_path / "a.vmrk").unlink()
    assert "old name.vmrk, is missing" in read(path).notes[0]
    (tmp_path / "a.eeg").unlink()
    with pytest.raises(InputError, match=r"old name\.eeg is missing"):
        read(path)


@pytest.mark.parametrize(("unit", "microvolts"), [(b"uV", 1), (b"\xb5V", 1), (b"mV", 1e3)])
def test_gdf_in_any_unit(tmp_path, unit, microvolts):
    check(read(writers.gdf(tmp_path / "a.gdf", [(301, 2, 0, 0)], 250, unit, microvolts)))


def test_gdf_events_at_their_own_rate_and_with_an_end(tmp_path):
    events = [(601, 769, 0, 0), (1001, 0x103, 0, 0), (1401, 0x8103, 0, 0), (2001, 0x101, 0, 100), (3001, 0x7FFE, 0, 0)]
    recording = read(writers.gdf(tmp_path / "a.gdf", events, 500))
    assert (recording.markers[0].sample, recording.markers[0].text) == (300, "769")
    assert recording.bad.stretches == ((500, 700), (1000, 1050), (1500, 1501))


def write_eeglab(path, events=(), **keys):
    table = np.array([(code, at + 1.0) for at, code in events], [("type", "O"), ("latency", "O")])
    labels = np.array([(label,) for label in kit.LABELS], [("labels", "O")])
    fields = {"nbchan": 6.0, "trials": 1.0, "pnts": 2000.0, "srate": 250.0, "xmin": 0.0, "data": EEG.T}
    savemat(path, {"EEG": fields | {"chanlocs": labels, "event": table} | keys})
    return path


def test_eeglabs_numbered_boundary_and_missing_data_file(tmp_path):
    assert read(write_eeglab(tmp_path / "a.set", [(300, 2), (900, -99)])).bad.stretches == ((900, 901),)
    with pytest.raises(InputError, match=r"missing.*b\.fdt"):
        read(write_eeglab(tmp_path / "b.set", data="b.fdt"))


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.eeg", b"Version 3.0\0", "Neuroscan's epochs"),
        ("a.edf", b"version https://git-lfs.github.com/spec/v1\n", "placeholder"),
        ("a.easy.gz", b"\x1f\x8b\x08", "unpack it"),
    ],
)
def test_a_file_that_holds_no_continuous_signal_is_told_what_it_is(tmp_path, name, content, cause):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read(tmp_path / name)


def write_text(path, text):
    path.write_text(text)
    return path


OPENBCI = "%OpenBCI Raw EXG Data\n%Sample Rate = {} Hz\n"
BEYOND = {
    "a.easy": lambda path: write_text(path, "x\t" * 2000 + "0\t0\n"),
    "a.txt": lambda path: write_text(path, OPENBCI.format(250) + "Sample Index, EXG Channel 0\n" + "x, " * 2000),
    "fast.txt": lambda path: write_text(path, OPENBCI.format(60000) + "Sample Index, EXG Channel 0\n0, 1\n1, 2\n"),
    "a.dat": lambda path: write_text(path, "HeaderLen= 66 SourceCh= 2000 StatevectorLen= 1\n SamplingRate= 250 \n"),
    "a.edf": lambda path: writers.edf(path, [(f"X{n}", np.zeros(8)) for n in range(1024)]),
    "a.cdt": lambda path: writers.curry(path, NumChannels=2000),
    "fast.cdt": lambda path: writers.curry(path, SampleTimeUsec=10),
    "a.set": lambda path: write_eeglab(path, nbchan=2000.0),
    "a.vhdr": lambda path: write_text(path, "NumberOfChannels=2000\n"),
    "a.cnt": lambda path: write_text(path, "\x10" * 2000),
    "a.gdf": lambda path: write_text(path, "GDF 2.20".ljust(300, "\x10")),
}


@pytest.mark.parametrize("name", BEYOND)
def test_a_signal_beyond_the_limits_is_refused_before_its_values_are_read(tmp_path, name):
    with pytest.raises(InputError, match=r"the limit is (1024|50000 Hz)"):
        read(BEYOND[name](tmp_path / name))


def cues(path, classes, **stream):
    config = kit.config().model_validate({"classes": classes, "stream": stream})
    return cues_in(read(path, **stream), config).cues


def test_bids_tables_give_cues_types_and_bad_data(tmp_path):
    (folder := tmp_path / "sub-01" / "eeg").mkdir(parents=True)
    path = writers.edf(folder / "sub-01_task-mi_run-1_eeg.edf", notes={0: "+0.1\x14left\x14\0"})
    rows = "1.2\t4\tleft\t7\n4\tNaN\tright\t8\n6\t1\tBAD_move\tn/a\nn/a\t0\tleft\t7\n"
    (folder / "sub-01_task-mi_run-1_events.tsv").write_text(f"onset\tduration\ttrial_type\tvalue\n{rows}", "utf-8-sig")
    (folder / "sub-01_task-mi_run-2_events.tsv").write_text("onset\ttrial_type\n3\tleft\n")
    (tmp_path / "task-mi_channels.tsv").write_text("name\ttype\tstatus\nC3\tEEG\tbad\nCz\tVEOG\tgood\nCP5\tREF\tn/a\n")
    for classes in ({"left": "left", "right": "right"}, {"left": 7, "right": 8}):
        assert cues(path, classes) == [(300, 0), (1000, 1)]
    recording, raw = read(path), api.read_raw(path)
    assert recording.layout.eeg_labels() == ["C3", "C4", "FC3", "FC4"] and recording.bad.stretches == ((1500, 1750),)
    assert raw.info["bads"] == ["C3"] and raw.get_channel_types()[1] == "eog"
    assert [(a["onset"], a["duration"]) for a in raw.annotations if a["description"] == "BAD_gap"] == [(6, 1)]


def test_bids_onsets_that_are_not_seconds_are_named(tmp_path):
    path = writers.edf(tmp_path / "sub-01_eeg.edf")
    (tmp_path / "sub-01_events.tsv").write_text("onset\ttrial_type\n1200\tleft\n4000\tright\n")
    assert "`onset` in seconds" in read(path).report_notes[0]
    (tmp_path / "sub-01_events.tsv").write_text("onset\ttrial_type\n1,2\tleft\n")
    with pytest.raises(InputError, match=r"events\.tsv is not a number"):
        read(path)


def test_bad_channels_apply_to_an_xdf_with_a_bids_name(tmp_path):
    (tmp_path / "sub-01_channels.tsv").write_text("name\tstatus\nCz\tbad\n")
    path = kit.write_xdf(tmp_path / "sub-01_eeg.xdf", kit.run(1))
    assert read(path).bad_columns() == {1} and not read(path, bad_marks="ignore").bad_columns()
