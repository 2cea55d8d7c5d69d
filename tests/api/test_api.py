import re
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from bcid import api
from bcid.streams.description import Channel
from tests import kit

pytestmark = pytest.mark.slow

DIRECT = {"kind": "direct", "commands": {"left": "jump", "right": "duck"}}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    made = tmp_path_factory.mktemp("runs")
    for seed in (1, 2, 3):
        kit.write_xdf(made / f"run{seed}.xdf", kit.run(seed))
    kit.model().save(made / "kept.bcid")
    return made


def test_the_page_of_examples_runs(folder, monkeypatch, capsys):
    monkeypatch.chdir(folder)
    names = {}
    for block in re.findall(r"```python\n(.*?)```", (kit.ROOT / "docs" / "python.md").read_text(), re.DOTALL):
        exec(block, names)
    printed = capsys.readouterr().out
    assert names["model"].accuracy > names["model"].chance_bound
    assert re.search(r"^[\d.]+ left \{", printed, re.MULTILINE)
    assert float(re.search(r"^auto (.*)", printed, re.MULTILINE)[1]) > 0.7


def test_importing_the_api_is_light():
    code = "import sys, bcid.api; print(*{'sklearn', 'mne', 'matplotlib', 'pylsl', 'cyclonedds'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == []
    assert all(hasattr(api, name) for name in api.__all__)


def test_a_dict_trains_the_model_of_the_command_line(folder, tmp_path):
    runs = [folder / "run1.xdf", folder / "run2.xdf"]
    kit.bcid("train", kit.write_config(tmp_path), *runs)
    model = api.train(kit.sections(seed=np.int64(0)), map(str, runs))
    assert model.save(str(tmp_path / "own.bcid")) is None
    assert (tmp_path / "own.bcid").read_bytes() == (tmp_path / "subject.bcid").read_bytes()
    assert (model.classes, model.channels, model.sfreq, model.decoder) == (kit.TWO, kit.LABELS, kit.RATE, "mspcsp")

    untested = api.train(kit.sections(decoder="auto"), runs[0], no_trials=True)
    assert untested.accuracy is None and "not measured" in untested.notes[-1]
    assert untested.save(tmp_path / "own.bcid").read_bytes() == (tmp_path / "subject.bcid").read_bytes()


def test_fed_samples_give_the_decisions_of_a_replay(folder):
    model, config, samples = api.load_model(folder / "kept.bcid"), {"control": DIRECT}, kit.run(3).samples.T
    replayed = list(api.replay(folder / "run3.xdf", config, model))
    assert {"jump", "duck", "stop"} == set(kit.commands(replayed))
    feeder = model.start(sfreq=kit.RATE, channels=kit.LABELS[::-1], unit="uV", config=config)
    assert [d for chunk in np.array_split(samples[::-1], 777, axis=1) for d in feeder.feed(chunk)] == replayed
    feeder.mark_gap()
    assert {decision.quality for decision in feeder.feed(samples[::-1, :100])} == {"gap"}

    raw = api.read_raw(folder / "run3.xdf")
    in_volts = model.start(sfreq=raw.info["sfreq"], channels=raw.ch_names).feed(raw.get_data())
    assert [decision.intent for decision in in_volts] == [decision.intent for decision in replayed]


def test_a_raw_has_volts_types_markers_and_gaps(tmp_path):
    run = kit.run(1)
    channels = (*run.stream.channels[:4], Channel("VEOG", "EOG", "mV"), Channel("counter", "misc"))
    kept = np.r_[:300, 350 : len(run.samples)]
    raw = api.read_raw(
        kit.write_xdf(tmp_path / "a.xdf", replace(run, stream=replace(run.stream, channels=channels)), kept=kept)
    )
    assert raw.get_channel_types() == ["eeg"] * 4 + ["eog", "misc"]
    np.testing.assert_allclose(raw.get_data().T, run.samples[kept] * [*[1e-6] * 4, 1e-3, 1])
    found = [(round(note["onset"] * kit.RATE), note["description"]) for note in raw.annotations]
    assert found == sorted([(300, "BAD_gap"), *((m.sample - 50 * (m.sample > 300), m.text) for m in run.markers)])
    louder = api.read_raw(tmp_path / "a.xdf", {"stream": {"unit": 2}})
    np.testing.assert_allclose(louder.get_data("eeg"), 2 * raw.get_data("eeg"))


def test_mistakes_are_named(folder):
    model, right = api.load_model(folder / "kept.bcid"), {"sfreq": kit.RATE, "channels": kit.LABELS}
    for message, mistake in {
        "^clases: unknown key; did you mean 'classes'": lambda: api.train({"clases": {}}, "run.xdf"),
        "no recordings": lambda: api.train(kit.sections(), []),
        "a recording must be a path": lambda: api.train(kit.sections(), [3]),
        "absent.xdf: no such file": lambda: api.read_raw(folder / "absent.xdf"),
        "not a usable bcid model": lambda: api.load_model(folder / "run1.xdf"),
        "rate is 50 Hz": lambda: model.start(**right | {"sfreq": 50}),
        "sfreq must be": lambda: model.start(**right | {"sfreq": float("nan")}),
        "needs C3": lambda: model.start(**right | {"channels": kit.LABELS[1:]}),
        "list of names": lambda: model.start(**right | {"channels": "C3"}),
        "must be V, mV": lambda: model.start(**right, unit="amps"),
        "its classes are": lambda: model.start(**right, config=kit.sections(kit.FOUR)),
        "transpose": lambda: model.start(**right).feed(np.zeros((50, 6))),
    }.items():
        with pytest.raises(api.InputError, match=message):
            mistake()
