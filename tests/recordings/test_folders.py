"""Which of a folder's files training takes."""

from dataclasses import replace

import pytest

from bcid.errors import InputError
from bcid.recordings.entries import entries_in
from bcid.recordings.finding import find_recordings
from bcid.streams.markers import Marker
from bcid.trials import END_OF_REST, REST_MARKER
from tests import kit
from tests.recordings.readers import writers


def taken(folder, rest=False):
    return [recording.name.rpartition("/")[2][0] for recording in find_recordings([folder], kit.config(), rest)[0]]


def test_a_recording_with_marked_kinds_of_rest_is_kept(tmp_path):
    kinds = [Marker(100, REST_MARKER + "counting"), Marker(900, END_OF_REST)]
    kit.write_xdf(tmp_path / "a-20260101-100000.xdf", replace(kit.run(1), markers=kinds))
    with pytest.raises(InputError, match="no recording with trials"):
        taken(tmp_path)
    kit.write_xdf(tmp_path / "b-20260101-110000.xdf", kit.run(1))
    kit.write_xdf(tmp_path / "c-20260101-120000.xdf", replace(kit.run(1), markers=[Marker(5, "note")]))
    assert taken(tmp_path) == ["a", "b"] and taken(tmp_path, rest=True) == ["c", "a"]


def test_each_unusable_file_is_skipped_by_name(tmp_path):
    kit.write_xdf(tmp_path / "a.xdf", kit.run(1))
    writers.edf(tmp_path / "notes.edf", notes={}, labels=())
    writers.brainvision(tmp_path / "alone.vhdr").with_suffix(".eeg").unlink()
    (tmp_path / "link.bdf").symlink_to("nowhere")
    for name in ("empty.xdf", "junk.cnt", "lost.fdt", "packed.easy.gz", "README.txt"):
        (tmp_path / name).write_bytes(b"" if name == "empty.xdf" else b"\x1f\x8b junk")
    recordings, notes = find_recordings([tmp_path], kit.config())
    skipped = {note.partition(": ")[0].rpartition("/")[2] for note in notes if note.startswith("Skipped")}
    assert len(recordings) == 1 and "annotations, but no signal" in " ".join(notes)
    assert skipped == {"notes.edf", "alone.vhdr", "link.bdf", "empty.xdf", "junk.cnt", "lost.fdt", "packed.easy.gz"}


def test_other_forms_of_the_same_run_are_not_taken_twice(tmp_path):
    (tmp_path / "derivatives").mkdir()
    for name in ("a.easy", "a.nedf", "a.edf", "b.nedf", "derivatives/b.edf"):
        (tmp_path / name).write_text("1")
    assert sorted(entry.path.name for entry in entries_in(tmp_path)) == ["a.easy", "b.nedf"]
