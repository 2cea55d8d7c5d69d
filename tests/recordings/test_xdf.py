import json
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
import pyxdf
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from bcid import api
from bcid.errors import InputError, RunError
from bcid.recordings import xdf
from bcid.recordings.readers.read import read_recording
from bcid.recordings.repair import repair
from bcid.recordings.replay import open_replay
from bcid.recordings.writer import XdfWriter
from bcid.streams.description import FORMATS, Channel, Description
from bcid.streams.lsl.outlet import marker_stream
from bcid.streams.settings import StreamSettings
from bcid.training.train import train
from tests import kit

STORED = kit.ROOT / "tests" / "fixtures" / "recording-v1.xdf"
WHOLE = STORED.read_bytes()


def verified(path):
    replay = open_replay(path, verify=True)
    return [output for output in replay.outputs if isinstance(output, api.Decision)]


@given(st.data())
def test_what_the_writer_writes_pyxdf_reads_back(tmp_path_factory, data):
    kind, width = data.draw(st.sampled_from(list(FORMATS))), data.draw(st.integers(1, 5))
    stream = Description(kit.HOSTILE, "EEG", 100.0, kind, (Channel(kit.HOSTILE),) * width)
    values = data.draw(arrays(stream.dtype, (data.draw(st.integers(1, 300)), width)))
    stamps, cut = np.cumsum(data.draw(arrays(float, len(values), elements=st.floats(0, 3)))), len(values) // 3
    texts = data.draw(st.lists(st.text(max_size=300), min_size=1, max_size=4))
    writer = XdfWriter(tmp_path_factory.mktemp("xdf") / "a.xdf")
    writer.add_stream(1, stream)
    writer.add_stream(2, marker_stream("cues"))
    writer.add_samples(1, stamps[:cut], values[:cut])
    writer.add_samples(2, range(len(texts)), [[text.encode()] for text in texts])
    writer.checkpoint()
    writer.add_samples(1, stamps[cut:], values[cut:])
    writer.close()
    eeg, cues = pyxdf.load_xdf(writer.path)[0]
    assert eeg["time_series"].tobytes() == values.tobytes() and np.array_equal(eeg["time_stamps"], stamps)
    assert eeg["info"]["name"] == eeg["info"]["desc"][0]["channels"][0]["channel"][0]["label"] == [kit.HOSTILE]
    assert eeg["footer"]["info"]["sample_count"] == [str(len(values))]
    assert [row[0] for row in cues["time_series"]] == texts


def test_a_file_is_never_overwritten(tmp_path):
    writers = [XdfWriter.create_in(tmp_path, "a") for _ in range(3)]
    assert [writer.path for writer in writers] == sorted(tmp_path.iterdir())
    with pytest.raises(InputError, match="exists"):
        repair(STORED, writers[0].path)


def chunk_ends():
    reader = xdf.Reader(STORED)
    return [*(reader.end for _ in reader), len(WHOLE)][1:]


@settings(max_examples=60)
@given(st.sampled_from(chunk_ends()[11:]), st.integers(0, 40))
@pytest.mark.slow
def test_a_file_cut_anywhere_verifies_up_to_its_last_whole_chunk_and_is_repaired(tmp_path_factory, end, into):
    folder = tmp_path_factory.mktemp("cut")
    (folder / "cut.xdf").write_bytes(WHOLE[: end + into])
    decisions = verified(folder / "cut.xdf")
    assert decisions == verified(STORED)[: len(decisions)]
    assert repair(folder / "cut.xdf", folder / "mended.xdf") <= into
    streams = pyxdf.load_xdf(folder / "mended.xdf")[0]
    assert all(int(s["footer"]["info"]["sample_count"][0]) == len(s["time_stamps"]) for s in streams)
    assert len(decisions) == max(0, (len(streams[1]["time_stamps"]) - 100) // 10 + 1)
    assert verified(folder / "mended.xdf") == decisions


@settings(max_examples=150)
@given(st.sampled_from(chunk_ends()), st.integers(-30, 200), st.binary(min_size=1, max_size=6))
def test_a_damaged_file_is_read_or_refused(tmp_path_factory, end, into, junk):
    path, at = tmp_path_factory.mktemp("damaged") / "a.xdf", max(0, end + into)
    path.write_bytes(WHOLE[:at] + junk + WHOLE[at + len(junk) :])
    with suppress(InputError, RunError):
        assert len(verified(path)) <= len(verified(STORED))
    with suppress(InputError):
        assert len(read_recording(path, StreamSettings()).samples)
    with suppress(InputError):
        repair(path, path.with_name("b.xdf"))
        assert path.with_name("b.xdf").read_bytes().startswith(b"XDF:")


def test_a_chunk_over_the_limit_is_refused_before_it_is_read(tmp_path):
    (tmp_path / "a.xdf").write_bytes(b"XDF:\x08" + (2**60).to_bytes(8, "little"))
    with pytest.raises(InputError, match="over the limit of 256 MiB"):
        read_recording(tmp_path / "a.xdf", StreamSettings())


def test_verify_finds_a_changed_decision_or_sample_or_model(tmp_path):
    path = kit.record_session_file(tmp_path, samples := kit.imagine(("left", 6)))
    assert "Verified: 51 decisions" in kit.bcid("replay", path, "--verify", "--decisions", tmp_path / "d.jsonl")
    lines = [json.loads(line) for line in (tmp_path / "d.jsonl").read_text().splitlines()]
    assert lines == [json.loads(row[0]) for row in pyxdf.load_xdf(path)[0][3]["time_series"]]
    assert lines[0].keys() >= {"sample", "time", "quality", "probabilities", "intent", "commands"}
    data = path.read_bytes()
    path.write_bytes(data.replace(samples[700].tobytes(), (samples[700] + 20).tobytes()))
    assert "differs at sample 725" in kit.bcid("replay", path, "--verify", expect=1)
    path.write_bytes(data.replace(b'"intent":"left"', b'"intent":"lift"', 1))
    with pytest.raises(RunError, match="lift"):
        verified(path)
    path.write_bytes(data)
    replace(kit.model(), header=kit.model().header.model_copy(update={"gain": 1.0})).save(tmp_path / "other.bcid")
    with pytest.raises(RunError, match="differs at sample 250"):
        list(open_replay(path, given=tmp_path / "other.bcid", verify=True).outputs)


def test_a_recording_verifies_when_only_its_model_set_the_window(tmp_path):
    model = train([kit.run(1), kit.run(2)], kit.config(window={"length": 2})).model
    assert verified(kit.record_session_file(tmp_path, kit.imagine(("left", 3)), model))[0].sample == 500


def test_with_another_policy_no_task_waits_for_a_device_that_never_ran_it(tmp_path):
    path = kit.record_session_file(tmp_path, kit.imagine(("left", 14)))
    menu = {"kind": "toggle_confirm", "toggle": "right", "confirm": "left", "menu": ["one", "two"]}
    decisions = list(api.replay(path, kit.write_config(tmp_path, control=menu)))
    assert (
        kit.commands(decisions) == ["one" for decision in decisions if decision.intent]
        and len(kit.commands(decisions)) > 3
    )
