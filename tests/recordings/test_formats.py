import struct
from dataclasses import replace

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bcid.errors import InputError
from bcid.recordings.read import read_recording
from bcid.recordings.writer import XdfWriter
from bcid.streams.description import Channel, Description
from bcid.streams.outlet import marker_stream
from bcid.streams.settings import StreamSettings
from scripts.shared_data import DATA
from tests import kit

EEG = kit.imagine((None, 4))
EIGHT = np.column_stack([EEG, EEG[:, :2] / 2])


def read(path, **settings):
    return read_recording(path, StreamSettings(**settings))


def check(recording, expected=EEG, tolerance=0.1, markers=((300, "2"),), labels=kit.LABELS):
    columns = recording.layout.columns("eeg")
    assert recording.layout.eeg_labels()[: len(labels)] == list(labels)
    microvolts = recording.samples[:, columns] * np.array(recording.layout.scale_uv)[columns]
    np.testing.assert_allclose(microvolts, expected, atol=tolerance)
    assert [(marker.sample, marker.text) for marker in recording.markers] == list(markers)


@kit.needs_data
@pytest.mark.parametrize("folder", ["physionet", "imagery-vs-rest", "openbci-days", "xdf-format"])
def test_every_shared_file_opens(folder):
    recordings = [read(path) for path in (DATA / folder).glob("*.?df")]
    assert recordings and all(len(recording.samples) and recording.markers for recording in recordings)
    assert folder == "xdf-format" or not any("unit" in note for r in recordings for note in r.notes)


def test_fif_with_a_trigger_channel_an_eog_and_a_cropped_start(tmp_path):
    data = np.vstack([EEG.T * 1e-6, np.zeros((2, len(EEG)))])
    data[-1, 400:410] = 2
    info = mne.create_info([*kit.LABELS, "eye", "codes"], kit.RATE, ["eeg"] * 6 + ["eog", "stim"])
    raw = mne.io.RawArray(data, info, verbose="error").set_annotations(mne.Annotations([2.0], [0], ["left"]))
    raw.crop(0.4).save(tmp_path / "a_raw.fif", verbose="error")
    check(read(tmp_path / "a_raw.fif"), EEG[100:], markers=[(300, "2"), (400, "left")])


def test_twin_marker_streams_and_numeric_markers(tmp_path):
    writer = XdfWriter(tmp_path / "a.xdf")
    numeric = Description("codes", "Markers", 0.0, "int32", (Channel(),))
    for number, stream in enumerate([marker_stream("cues"), marker_stream("cues"), numeric, kit.STREAM]):
        writer.add_stream(number, stream)
    writer.add_samples(1, [52.0, 99.0], [[b"left"], [b"too late"]])
    writer.add_samples(2, [51.2], np.array([[2]]))
    writer.add_offset(3, 50.0, 50.0)
    writer.add_samples(3, np.arange(len(EEG)) / kit.RATE, EEG)
    writer.close()
    check(recording := read(writer.path), markers=[(300, "2"), (500, "left")])
    assert "1 markers fall outside" in recording.notes[0]


def test_two_eeg_streams_need_choosing(tmp_path):
    writer = XdfWriter(tmp_path / "a.xdf")
    for number, name in enumerate(("one", "two")):
        writer.add_stream(number, replace(kit.STREAM, name=name))
        writer.add_samples(number, np.arange(len(EEG)) / kit.RATE, EEG)
    writer.close()
    with pytest.raises(InputError, match=r"'one'.*'two'.*stream\.name"):
        read(writer.path)
    assert read(writer.path, name="two").stream.name == "two"


def test_markers_stay_aligned_through_lost_samples_and_late_stamps(tmp_path):
    run = kit.run(1)
    kept = np.delete(np.arange(len(run.samples)), np.r_[2000:2150, 7200:7700])
    late = np.repeat(np.random.default_rng(0).exponential(0.03, len(run.samples)), 25)[: len(run.samples)]
    path = kit.write_xdf(tmp_path / "a.xdf", run, 100 + np.arange(len(run.samples)) / kit.RATE + late, kept)
    expected = [marker.sample for marker in run.markers if marker.sample in kept]
    np.testing.assert_allclose([kept[marker.sample] for marker in read(path).markers], expected, atol=5)


def easy_text(accelerometer):
    marks = 2 * (np.arange(len(EIGHT)) == 300)
    table = np.column_stack(
        [EIGHT * 1000, np.zeros((len(EIGHT), accelerometer)), marks, 1.5e12 + 2 * np.arange(len(EIGHT))]
    )
    return "".join("\t".join(f"{value:.0f}" for value in row) + "\r\n" for row in table)


@pytest.mark.parametrize("accelerometer", [0, 3])
def test_easy_with_and_without_its_info_file(tmp_path, accelerometer):
    (tmp_path / "a.easy").write_text(easy_text(accelerometer) + "123\t45")
    check(recording := read(tmp_path / "a.easy"), EIGHT, labels=["Ch1"])
    assert recording.layout.rate == 500 and recording.gap_events() == [] and "cut short" in recording.notes[0]
    montage = "".join(f"\tChannel {n}: {label}\n" for n, label in enumerate([*kit.LABELS, "Pz", "Oz"], 1))
    (tmp_path / "a.info").write_text(f"EEG sampling rate: 500 Samples/second\nEEG montage:\n{montage}")
    check(read(tmp_path / "a.easy"), EIGHT)


@given(st.integers(0, 900), st.integers(0, 200), st.binary(max_size=5))
def test_a_damaged_easy_file_is_read_or_refused(tmp_path_factory, at, cut, junk):
    path, text = tmp_path_factory.mktemp("easy") / "a.easy", easy_text(0).encode()[:900]
    path.write_bytes(text[:at] + junk + text[at + cut :])
    try:
        assert read(path).samples.shape[1] == 8
    except InputError as error:
        assert str(path) in str(error)


def test_nedf(tmp_path):
    montage = "".join(f"<Channel{n}>{label}</Channel{n}>" for n, label in enumerate(kit.LABELS, 1))
    header = (
        "<nedf><NEDFversion>1.4</NEDFversion><NumberOfChannelsOfAccelerometer>3</NumberOfChannelsOfAccelerometer>"
        "<EEGSettings><TotalNumberOfChannels>6</TotalNumberOfChannels><EEGSamplingRate>500</EEGSamplingRate>"
        f"<NumberOfRecordsOfEEG>{len(EEG)}</NumberOfRecordsOfEEG><EEGMontage>{montage}</EEGMontage></EEGSettings></nedf>"
    )
    rows = [
        bytes(6 * (n % 5 == 0)) + b"".join(int(v).to_bytes(3, signed=True) for v in row) + (2 * (n == 300)).to_bytes(4)
        for n, row in enumerate(np.rint(EEG * 1e-6 * 6 * 8388607 / 2.4))
    ]
    (tmp_path / "a.nedf").write_bytes(header.encode().ljust(10240, b"\0") + b"".join(rows))
    check(read(tmp_path / "a.nedf"))


def write_cnt(path, samples, bits, stated_samples):
    data = np.rint(samples / 0.1).astype(f"<i{bits // 8}").tobytes()
    header = bytearray(900 + 75 * 6)
    header[:11], header[225:247] = b"Version 3.0", b"01/02/20\0\00010:00:00\0\0\0\0"
    for offset, kind, value in [
        (370, "H", 6),
        (376, "H", 250),
        (864, "i", stated_samples),
        (886, "i", len(header) + len(data)),
    ]:
        struct.pack_into(f"<{kind}", header, offset, value)
    for n, label in enumerate(kit.LABELS):
        for offset, kind, value in [
            (0, "10s", label.encode()),
            (19, "f", n),
            (23, "f", n * n),
            (59, "f", 20.48),
            (71, "f", 1),
        ]:
            struct.pack_into(f"<{kind}", header, 900 + 75 * n + offset, value)
    event = struct.pack("<HBBi", 2, 0, 0, len(header) + 301 * 6 * bits // 8)
    path.write_bytes(header + data + struct.pack("<Bii", 1, len(event), 0) + event)
    return path


@pytest.mark.parametrize("bits", [16, 32])
@pytest.mark.parametrize("stated_samples", [len(EEG), 0, 777])
def test_cnt_of_either_width_even_when_its_header_does_not_tell(tmp_path, bits, stated_samples):
    check(read(write_cnt(tmp_path / "a.cnt", EEG, bits, stated_samples), unit=0.0298))


def test_a_cnt_whose_width_cannot_be_told_asks_for_it(tmp_path):
    noise = np.random.default_rng(0).normal(0, 10, EEG.shape)
    with pytest.raises(InputError, match="cnt_bits"):
        read(write_cnt(tmp_path / "a.cnt", noise, 16, 0))
    check(read(tmp_path / "a.cnt", cnt_bits=16), noise)


@pytest.mark.parametrize("suffix", ["xdf", "edf", "cnt", "nedf", "easy", "fif", "vhdr", "docx"])
@pytest.mark.parametrize("content", [b"", bytes(range(256)) * 50], ids=["empty", "junk"])
def test_junk_is_refused_by_name(tmp_path, suffix, content):
    (tmp_path / f"a.{suffix}").write_bytes(content)
    with pytest.raises(InputError, match=rf"a\.{suffix}"):
        read(tmp_path / f"a.{suffix}")


def test_a_regular_marker_stream_that_holds_its_code_gives_one_marker(tmp_path):
    writer = XdfWriter(tmp_path / "a.xdf")
    writer.add_stream(1, kit.STREAM)
    writer.add_stream(2, Description("codes", "Markers", 10.0, "int32", (Channel(),)))
    writer.add_samples(1, np.arange(len(EEG)) / kit.RATE, EEG)
    writer.add_samples(2, np.arange(40) / 10, np.repeat([0, 2, 0], [12, 20, 8])[:, None])
    writer.close()
    check(read(writer.path))


@pytest.mark.parametrize(("unit", "microvolts"), [("uV", 1), ("uv", 1), ("UV", 1), ("mV", 1e3), ("V", 1e6), ("", 1)])
def test_edf_in_any_spelling_of_its_unit(tmp_path, unit, microvolts):
    top = 3200 / microvolts
    fields = [("0", 168), ("01.01.20", 8), ("00.00.00", 8), (256 * 7, 52), (1, 8), (4, 8), (6, 4)]
    fields += [(label, 16) for label in kit.LABELS]
    for field in [("", 80), (unit, 8), (-top, 8), (top, 8), (-32000, 8), (32000, 8), ("", 80), (len(EEG), 8), ("", 32)]:
        fields += [field] * 6
    header = "".join(str(value).ljust(width) for value, width in fields).encode()
    (tmp_path / "a.edf").write_bytes(header + np.rint(EEG.T * 10).astype("<i2").tobytes())
    check(read(tmp_path / "a.edf"), markers=())
