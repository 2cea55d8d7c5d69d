"""Headers that disagree with their labels or their file's size, and headers that are damaged."""

import re
import struct
from dataclasses import replace
from datetime import datetime

import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bcid import limits
from bcid.errors import InputError
from bcid.recordings.entries import entry_for
from bcid.streams.markers import Marker
from tests import kit
from tests.recordings.readers import writers
from tests.recordings.readers.checks import check, read
from tests.recordings.readers.writers import EEG

NOISE = np.random.default_rng(0).normal(0, 10, EEG.shape)
OTHER_DATA = np.random.default_rng(1).integers(-3000, 3000, (1200, 6))


def patched(path, old, new):
    data = path.read_bytes()
    assert old in data
    path.write_bytes(data.replace(old, new, 1))
    return path


def overwritten(path, at, new):
    data = path.read_bytes()
    path.write_bytes(data[:at] + new + data[at + len(new) :])
    return path


def with_trailer(path, bits):
    overwritten(path, 12, struct.pack("<i", size := path.stat().st_size))
    return overwritten(path, size, bytes(52) + bytes([bits == 32]) + bytes(11))


@pytest.mark.parametrize("bits", [16, 32])
def test_a_cnts_trailer_tells_the_width_where_its_values_cannot(tmp_path, bits):
    check(recording := read(with_trailer(writers.cnt(tmp_path / "a.cnt", NOISE, bits, stated=0), bits)), NOISE)
    assert not recording.notes


@pytest.mark.parametrize("bits", [16, 32])
def test_other_data_after_a_cnts_counted_samples_are_left_out(tmp_path, bits):
    path = with_trailer(writers.cnt(tmp_path / "a.cnt", np.vstack([EEG, OTHER_DATA]), bits), bits)
    check(recording := read(path))
    assert "3200 samples for 2000; the first 2000 are read" in recording.report_notes[0]


def test_a_cnt_that_is_cut_short_keeps_the_width_that_its_header_implies(tmp_path):
    path = writers.cnt(tmp_path / "a.cnt", NOISE, 32)
    path.write_bytes(path.read_bytes()[: 1350 + 24 * 1000])
    check(read(path), NOISE[:1000], markers=())


def test_an_edf_that_is_longer_than_it_says_is_read_as_far_as_its_signal_goes(tmp_path):
    check(recording := read(overwritten(writers.edf(tmp_path / "a.edf"), 236, b"3")), markers=())
    assert "8 records for 3; all of them are read" in recording.notes[0]
    path = writers.edf(tmp_path / "b.edf")
    path.write_bytes(path.read_bytes() + (10 * OTHER_DATA).astype("<i2").tobytes())
    check(recording := read(path), markers=())
    assert "the first 8 are read" in recording.notes[0]


def test_an_edfs_samples_start_where_its_header_says(tmp_path):
    path = overwritten(writers.edf(tmp_path / "a.edf"), 184, b"2048")
    data = path.read_bytes()
    path.write_bytes(data[:1792] + bytes(256) + data[1792:])
    check(read(path), markers=())
    with pytest.raises(InputError, match="fits neither"):
        read(overwritten(path, 184, b"2000"))


def test_a_count_of_channels_that_neither_the_labels_nor_the_size_confirm_is_refused(tmp_path):
    with pytest.raises(InputError, match="counts 8 channels but names 6"):
        read(patched(writers.nedf(tmp_path / "a.nedf"), b"Channels>6", b"Channels>8"))
    with pytest.raises(InputError, match="NumChannels is 5, but it has 6 labels"):
        read(writers.curry(tmp_path / "a.cdt", NumChannels=5))
    with pytest.raises(InputError, match="NumberOfChannels is 5, but it lists 6"):
        read(patched(writers.brainvision(tmp_path / "a.vhdr"), b"Channels=6", b"Channels=5"))


def test_a_missing_label_shifts_no_other(tmp_path):
    recording = read(patched(writers.nedf(tmp_path / "a.nedf"), b"<Channel2>Cz</Channel2>", b" " * 23))
    assert recording.layout.labels[:3] == ("C3", "Ch2", "C4") and "counts 6 channels, but names 5" in recording.notes[0]


def test_a_file_that_is_stored_by_channel_must_be_whole(tmp_path):
    with pytest.raises(InputError, match="channel by channel"):
        read(writers.curry(tmp_path / "a.cdt", DataSampOrder="CHAN", NumSamples=2500))
    with pytest.raises(InputError, match="channel by channel"):
        read(patched(writers.brainvision(tmp_path / "a.vhdr"), b"MULTIPLEXED", b"VECTORIZED\nDataPoints=2500"))


def test_curry_and_nedf_stop_at_their_count_and_say_so(tmp_path):
    for path in (writers.curry(tmp_path / "a.cdt", NumSamples=1500), writers.nedf(tmp_path / "a.nedf", stated=1500)):
        check(recording := read(path), EEG[:1500])
        assert "the first 1500 are read" in recording.report_notes[0]
    assert "250 Hz, which is used" in read(writers.curry(tmp_path / "b.cdt", SampleFreqHz=500)).notes[0]


def easy(path, labels=kit.LABELS, more=""):
    table = np.column_stack([1000 * np.tile(EEG, 4)[:300, : len(labels)], np.zeros(300), 1.5e12 + 2 * np.arange(300)])
    np.savetxt(path, table, "%d", "\t")
    montage = "".join(f"\tChannel {number}: {label}\n" for number, label in enumerate(labels, 1))
    path.with_suffix(".info").write_text(f"EEG sampling rate: 500 Samples/second\n{more}EEG montage:\n{montage}")
    return path


def test_an_enobios_unused_inputs_are_not_decoded_and_its_lost_packets_are_named(tmp_path):
    labels = [*kit.LABELS, *(f"Ch{number}" for number in range(7, 21))]
    recording = read(easy(tmp_path / "a.easy", labels, "Number of packets lost: 840(1.20%)\n"))
    assert recording.layout.eeg_labels() == list(kit.LABELS) and "Ch7, Ch8" in recording.layout.remarks[0]
    for path in (tmp_path / "a.easy", writers.nedf(tmp_path / "a.nedf"), writers.edf(tmp_path / "a.edf")):
        assert read(path).report_notes == ["NIC lost 840 packets while it recorded this."]
    assert not read(easy(tmp_path / "b.easy", more="Number of packets lost: 0(0.00%)\n")).notes


def fif(path):
    raw = mne.io.RawArray(EEG.T, mne.create_info(6, kit.RATE), verbose="error")
    raw.set_meas_date(1_614_834_367).save(path, verbose="error")
    return path


WHEN = datetime(2021, 3, 4, 5, 6, 7)
START = {"Year": 2021, "Month": 3, "Day": 4, "Hour": 5, "Min": 6, "Sec": 7}
STAMP = "<StartDate_firstEEGTimestamp>{:.0f}</StartDate_firstEEGTimestamp>"
DATED = {
    "a.cnt": lambda path: overwritten(writers.cnt(path, stated=0), 225, b"03/04/21\0\x0005:06:07"),
    "a.edf": lambda path: overwritten(writers.edf(path), 168, b"04.03.2105.06.07"),
    "a.gdf": lambda path: overwritten(writers.gdf(path, [(1, 1, 0, 0)]), 168, b"20210304050607"),
    "a.cdt": lambda path: writers.curry(path, **{f"Start{part}": value for part, value in START.items()}),
    "a.vhdr": lambda path: writers.brainvision(path, ["New Segment,,1,1,0,20210304050607000000"]),
    "a.nedf": lambda path: writers.nedf(path, STAMP.format(1000 * WHEN.timestamp())),
    "a_raw.fif": fif,
}


@pytest.mark.parametrize("name", DATED)
def test_a_file_is_dated_by_its_own_reader(tmp_path, monkeypatch, name):
    monkeypatch.delattr(mne.io, "read_raw")  # It hands a Neuroscan file to ANT's library, which crashes on it.
    entry = entry_for(DATED[name](tmp_path / name))
    assert entry.dated and entry.when == WHEN


def bci2000(path):
    body = (
        "[ State Vector Definition ]\r\nTargetCode 8 0 0 0\r\n[ Parameter Definition ]\r\n"
        "Source float SamplingRate= 250Hz\r\nSource floatlist SourceChGain= 6 1 1 1 1 1 1\r\n"
        f"Source list ChannelNames= 6 {' '.join(kit.LABELS)}\r\n\r\n"
    )
    first = "BCI2000V= 1.1 HeaderLen= {:6} SourceCh= 6 StatevectorLen= 2 DataFormat= int16\r\n"
    rows = np.column_stack([EEG, writers.line({300: [2]})]).astype("<i2")
    path.write_bytes((first.format(len(first.format(0) + body)) + body).encode() + rows.tobytes())
    return path


def openbci(path):
    rows = "".join(f"{n}, {a:.2f}, {b:.2f}, {1.7e9 + n / 250}\n" for n, (a, b) in enumerate(EEG[:250, :2]))
    head = "%OpenBCI Raw EXG Data\n%Number of channels = 2\n%Sample Rate = 250 Hz\n"
    path.write_text(f"{head}Sample Index, EXG Channel 0, EXG Channel 1, Timestamp\n{rows}")
    return path


def xdf(path, rate=kit.RATE):
    run = replace(kit.run(1), samples=EEG[:500], markers=[Marker(9, "a")], stream=replace(kit.STREAM, rate=rate))
    return kit.write_xdf(path, run, np.arange(500) / kit.RATE)


NEAR_ZERO = {
    "a.edf": lambda path: overwritten(writers.edf(path), 244, b"1e30"),
    "a.cdt": lambda path: writers.curry(path, SampleTimeUsec=1e30),
    "a.nedf": lambda path: patched(writers.nedf(path), b"Rate>500", b"Rate>.01"),
    "a.dat": lambda path: patched(bci2000(path), b"250Hz", b"1e-30"),
    "a.vhdr": lambda path: patched(writers.brainvision(path), b"=4000", b"=1e30"),
    "a.xdf": lambda path: xdf(path, 1e-30),
}


@pytest.mark.parametrize("name", NEAR_ZERO)
def test_a_rate_near_zero_is_refused(tmp_path, name):
    with pytest.raises(InputError, match="the lowest that bcid reads is 1 Hz"):
        read(NEAR_ZERO[name](tmp_path / name))


@pytest.mark.parametrize("claimed", [b"1e30", b"9999", b"-1  ", b"inf "])
def test_an_edf_that_claims_too_many_signals_is_refused(tmp_path, claimed):
    with pytest.raises(InputError, match="signals"):
        read(overwritten(writers.edf(tmp_path / "a.edf"), 252, claimed))


# For each format that bcid parses: its writer, the suffix of the file that has the header, and the header's size.
HEADERS = {
    "a.edf": (lambda path: writers.edf(path, [("Marker", np.zeros(80))], {1: "+1.2\x142\x14\0"}), ".edf", 2304),
    "a.bdf": (lambda path: writers.edf(path, [("Status", writers.line({300: [2]}))]), ".bdf", 2048),
    "a.cnt": (lambda path: with_trailer(writers.cnt(path), 16), ".cnt", 1350),
    "a.nedf": (writers.nedf, ".nedf", 520),
    "a.cdt": (writers.curry, ".cdt.dpa", 400),
    "a.dat": (bci2000, ".dat", 300),
    "a.easy": (easy, ".info", 150),
    "a.txt": (openbci, ".txt", 150),
    "a.xdf": (xdf, ".xdf", 1300),
    "a.vhdr": (writers.brainvision, ".vhdr", 400),
}
NUMBERS = [b"0", b"-1", b"1", b"7", b"1e30", b"1e-30", b".001", b"nan", b"inf", b"99999999", b" "]
WORDS = [bytes(4), b"\xff" * 4, b"\xff\xff\xff\x7f", b"\1\0\0\0", b"\0\0\0\x80"]
CNT_FIELDS = [12, 370, 376, 864, 886, 894, 959, 971]


@pytest.fixture(scope="module", params=HEADERS)
def sound_file(request, tmp_path_factory):
    write, suffix, size = HEADERS[request.param]
    path = write(tmp_path_factory.mktemp("header") / request.param)
    return path, path.with_suffix(suffix), path.with_suffix(suffix).read_bytes(), size


@settings(max_examples=50)
@given(choices=st.data())
def test_a_file_with_a_changed_header_is_read_within_the_limits_or_refused_by_name(sound_file, choices):
    path, header, data, size = sound_file
    numbers = [found.span() for found in re.finditer(rb"-?[\d.]+", data[:size])]
    numbers += [(at, at + 4) for at in CNT_FIELDS if path.suffix == ".cnt"]
    anywhere = st.integers(0, size - 1).map(lambda at: (at, at + 1))
    start, end = choices.draw(st.sampled_from(numbers) | anywhere)
    new = choices.draw(st.sampled_from(NUMBERS + WORDS) | st.binary(min_size=1, max_size=4))
    if header.suffix in (".edf", ".bdf", ".cnt", ".nedf", ".dat", ".xdf"):  # What follows must keep its place.
        new = new.ljust(end - start)
        end = start + len(new)
    header.write_bytes(data[:start] + new + data[end:])
    try:
        recording = read(path)
    except InputError as error:
        assert str(path) in str(error) and not isinstance(error.__cause__, MemoryError)
        return
    assert limits.LOWEST_RATE_HZ <= recording.layout.rate <= limits.RATE_HZ
    assert recording.samples.shape[1] == len(recording.layout.labels) <= limits.CHANNELS
    assert 0 < len(recording.samples) <= path.stat().st_size + 4 * EEG.size
    assert all(0 <= marker.sample <= len(recording.samples) for marker in recording.markers)
    assert isinstance(entry_for(path).when, datetime) and isinstance(recording.gap_events(), list)
