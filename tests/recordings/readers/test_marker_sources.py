"""Files whose markers could come from the wrong place, or from two."""

from dataclasses import replace

import numpy as np
import pytest

from bcid.errors import InputError
from bcid.recordings.trials.table import cues_in
from bcid.recordings.writer import XdfWriter
from bcid.streams.lsl.outlet import marker_stream
from bcid.streams.markers import Marker, is_analogue
from bcid.training.data.trials import check_recordings
from tests import kit
from tests.recordings.readers import writers
from tests.recordings.readers.checks import check, read
from tests.recordings.readers.writers import EEG, line

NOTES = {1: "+1.2\x141\x14\0", 5: "+5.2\x142\x14\0"}
LISTED = [(300, "1"), (1300, "2")]


def cues(recording, classes, **stream):
    return cues_in(recording, kit.config().model_validate({"classes": classes, "stream": stream}))


@pytest.mark.parametrize("name", ["a.edf", "a.bdf"])
@pytest.mark.parametrize(("level", "size"), [(0, 200), (0, 0.4), (100, 0.5)])
def test_an_analogue_input_called_trigger_gives_no_markers(tmp_path, name, level, size):
    noise = np.rint(np.random.default_rng(0).normal(level, size, 2000))
    recording = read(writers.edf(tmp_path / name, [("Trigger", noise)], NOTES))
    check(recording, markers=LISTED)
    assert "Trigger holds an analogue signal" in recording.report_notes[0] and not recording.bad.stretches
    np.testing.assert_array_equal(recording.samples[:, -1], noise)


def test_a_line_that_pulses_with_every_frame_still_holds_codes():
    assert not is_analogue(np.tile([8, 0, 0, 0], 500) | line({300: [1] * 3}), 250.0)


@pytest.mark.parametrize("late", [2, 60])
def test_the_event_list_is_preferred_to_a_channel_that_repeats_it(tmp_path, late):
    codes = line({300 + late: [1] * 3, 900: [9] * 3, 1300 + late: [2] * 3})
    path = writers.edf(tmp_path / "a.edf", [("Trigger", codes)], NOTES)
    check(recording := read(path), markers=[LISTED[0], (900, "9"), LISTED[1]])
    assert kit.matches(
        "its list of events and the channel Trigger.*marker_source: 'Trigger'", recording.report_notes[0]
    )
    assert cues(recording, {"left": 1, "right": 2}).note is None
    for settings in ({"marker_source": "Trigger"}, {"trigger": "Trigger"}):
        check(read(path, **settings), markers=[(300 + late, "1"), (900, "9"), (1300 + late, "2")])
    assert "'Trig', which is none of them" in read(path, marker_source="Trig").notes[0]


def test_a_source_that_lacks_some_of_the_cues_is_passed_over(tmp_path):
    codes = line({305: [1] * 3, 1305: [2] * 3, 1800: [1] * 3})
    check(
        read(writers.edf(tmp_path / "a.edf", [("Trigger", codes)], NOTES)),
        markers=[(305, "1"), (1305, "2"), (1800, "1")],
    )


def test_a_class_takes_its_cues_from_one_source_even_if_their_markers_differ(tmp_path):
    recording = read(writers.edf(tmp_path / "a.edf", [("Trigger", line({240: [7] * 3, 1240: [8] * 3}))], NOTES))
    choice = cues(recording, classes := {"left": [1, 7], "right": [2, 8]})
    assert choice.cues == [(300, 0), (1300, 1)] and "marker_source" in choice.note and "trial.end" not in choice.note
    assert cues(recording, classes, marker_source="Trigger").cues == [(240, 0), (1240, 1)]


def two_streams(path, hosts, first, other_amplifier=None):
    writer = XdfWriter(path)
    writer.add_stream(1, replace(kit.STREAM, original_xml=on(kit.STREAM, "lab")))
    writer.add_samples(1, np.arange(len(EEG)) / kit.RATE, EEG)
    if other_amplifier:
        writer.add_stream(4, replace(kit.STREAM, original_xml=on(kit.STREAM, other_amplifier)))
    for number, host, markers in zip((2, 3), hosts, (first, LISTED)):
        writer.add_stream(number, replace(marker_stream("cues"), original_xml=on(marker_stream("cues"), host)))
        writer.add_samples(number, [at / kit.RATE for at, _ in markers], [[text.encode()] for _, text in markers])
    writer.close()
    return path


def on(stream, host):
    return stream.to_xml().replace("<desc>", f"<hostname>{host}</hostname><desc>")


def test_the_stream_of_the_amplifiers_computer_is_preferred(tmp_path):
    others = [(100, "2"), (700, "1"), (1500, "1")]
    path = two_streams(tmp_path / "a.xdf", ("next-door", "lab"), others)
    check(recording := read(path), markers=LISTED)
    assert kit.matches("'cues' on lab and the stream 'cues' on next-door.*'cues@next-door'", recording.report_notes[0])
    for name in ("cues@next-door", "next-door"):
        check(read(path, marker_source=name), markers=others)
    assert "its only EEG is 'amp' on lab" in read(path, hostname="next-door").notes[-1]


def test_of_two_other_computers_the_one_with_no_amplifier_gives_the_cues(tmp_path):
    path = two_streams(tmp_path / "a.xdf", ("next-door", "screen"), [(100, "2"), (700, "1")], "next-door")
    check(read(path, hostname="lab"), markers=LISTED)


def test_a_stream_that_was_started_again_is_no_rival(tmp_path):
    earlier = [(50, "1"), (100, "2")]
    check(recording := read(two_streams(tmp_path / "a.xdf", ("lab", "lab"), earlier)), markers=earlier + LISTED)
    assert not recording.notes


def test_a_bids_table_is_preferred_to_a_channel(tmp_path):
    path = writers.edf(tmp_path / "sub-01_eeg.edf", [("Trigger", line({360: [1] * 3, 800: [1] * 3}))])
    (tmp_path / "sub-01_events.tsv").write_text("onset\tduration\ttrial_type\n1.2\t0\t1\n5.2\t0\t2\n")
    check(recording := read(path), markers=LISTED)
    assert "its events.tsv and the channel Trigger" in recording.report_notes[0]


def test_a_bids_table_beside_an_xdf_is_placed_by_time(tmp_path):
    run = replace(kit.run(1), samples=EEG, markers=[Marker(10, "start")])
    path = kit.write_xdf(tmp_path / "sub-01_eeg.xdf", run, kept=np.delete(np.arange(2000), np.r_[500:700]))
    (tmp_path / "sub-01_events.tsv").write_text("onset\tduration\ttrial_type\n1.2\t0\t1\n6\t0\t2\n7\t0.4\tBAD_x\n")
    recording = read(path)
    assert [(marker.sample, marker.text) for marker in recording.markers][:3] == [(10, "start"), *LISTED]
    assert recording.bad.stretches == ((1550, 1650),)


@pytest.mark.parametrize("name", ["a.ev2", "a.cnt.evt", "a-eve.fif", "a_events.tsv", "a_intervalMarker.csv"])
def test_a_file_of_markers_that_is_not_read_is_named_as_the_cause(tmp_path, name):
    path = writers.cnt(tmp_path / "a.cnt", events=())
    (tmp_path / "a2.ev2").write_text("1")
    assert not read(path).notes
    (tmp_path / name).write_text("1")
    with pytest.raises(InputError, match=f"The cause: .*does not read {name}"):
        check_recordings([read(path)], kit.config())
