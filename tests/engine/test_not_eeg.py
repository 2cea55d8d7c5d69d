"""Signals that no head gives, and a head's signal that only changes its size, move nothing."""

import functools

import numpy as np
import pytest
from scipy.signal import butter, lfilter, sosfilt

from bcid.dsp import new_head
from bcid.dsp.frontend import Source
from bcid.dsp.head import Cause
from bcid.engine.engine import Engine
from bcid.engine.safety import EventKind
from bcid.model import load_model
from bcid.recordings.readers.read import read_recording
from bcid.sim.amplifier import Amplifier, record_session
from bcid.sim.subject import Subject
from bcid.streams.description import Channel, Description
from bcid.training.prior.no_trials import train_without_trials
from bcid.training.train import train
from scripts.figures.shared_data import DATA, config_for
from tests import kit

LABELS = ("F3", "Fz", "F4", "FC3", "FC4", "C3", "Cz", "C4", "CP3", "CP4")
RATE = 125.0
SWITCH = ("fist", "rest")
STREAM = Description("amp", "EEG", RATE, "float32", tuple(Channel(label, "EEG", "uV") for label in LABELS))


def settings(decoder, **more):
    control = {"kind": "vehicle", "forward": "fist", "stop": "rest"}
    return kit.config(SWITCH, decoder=decoder, imagery={"fist": "right"}, control=control, **more)


@functools.cache
def trained(decoder, channels=None):
    config = settings(decoder, stream={"channels": channels} if channels else {})
    return train([record_session(config, Amplifier("enobio", STREAM, LABELS), 6, seed) for seed in (1, 2)], config)


def armed(decoder, channels=None, **more):
    columns = [LABELS.index(label) for label in channels or LABELS]
    source = Source(RATE, len(LABELS), columns, [1.0] * len(columns))
    engine = Engine(source, trained(decoder, channels).model, settings(decoder, **more).rules())
    engine.apply(EventKind.SIGNAL)
    engine.apply(EventKind.ARM)
    return engine


def eeg(*script):
    subject = Subject(LABELS, RATE, SWITCH, 9)
    signal = np.concatenate([subject.emit(round(seconds * RATE), name) for name, seconds in script])
    return signal - signal.mean(axis=0)


def band_level(signal):
    filtered = sosfilt(butter(4, [8, 32], "band", fs=RATE, output="sos"), signal, axis=0)
    return np.median(filtered[round(RATE) :].std(axis=0))


def made_up(name, seconds=12, level=0.7):
    """A signal with no brain in it, at `level` times the size of the EEG."""
    rng = np.random.default_rng(0)
    time_s = np.arange(round(seconds * RATE))[:, None] / RATE
    own = rng.normal(size=(len(time_s), len(LABELS)))
    common = rng.normal(size=(len(time_s), 1))
    one_chunk = eeg((None, 2))[-25:]
    signal = {
        "cap off": lfilter([1], [1, -0.9], own + 1.5 * common, axis=0),
        "floating": 0.5 * own + common + 20 * np.sin(2 * np.pi * 50 * time_s),
        "square": np.sign(np.sin(2 * np.pi * 1.95 * time_s + 0.1)) + 0.01 * own,
        "sine": np.sin(2 * np.pi * 10 * time_s) + 0.03 * own,
        "one chunk over and over": np.resize(one_chunk, own.shape),
    }[name]
    return signal * level * band_level(eeg((None, 10))) / band_level(signal)


CAUSES = {
    "cap off": Cause.NO_PATTERN,
    "floating": Cause.NO_PATTERN,
    "square": Cause.ONE_SOURCE,
    "sine": Cause.ONE_SOURCE,
    "one chunk over and over": Cause.REPEATING,
}


@pytest.mark.parametrize("decoder", ["auto", "mspcsp"])
@pytest.mark.parametrize("name", CAUSES)
def test_it_stops_the_machine_is_named_and_gives_way_to_eeg_again(decoder, name):
    engine = armed(decoder)
    assert kit.commands(engine.feed(eeg((None, 4), ("fist", 3))))[-1] == "forward"
    decisions = engine.feed(made_up(name))
    assert kit.commands(decisions)[-1] == "stop"
    assert not any(decision.probabilities for decision in decisions[30:])
    assert engine.alarms()[0].text == CAUSES[name].alarm()
    assert "forward" in kit.commands(engine.feed(eeg((None, 6), ("fist", 4))))
    assert engine.alarms() == []


@pytest.mark.parametrize("level", [0.2, 0.7, 5])
@pytest.mark.parametrize("name", CAUSES)
def test_from_the_first_sample_it_moves_nothing_and_is_not_rescaled(name, level):
    engine = armed("auto")
    decisions = engine.feed(made_up(name, level=level))
    assert kit.commands(decisions) == []
    assert not any(decision.probabilities for decision in decisions[20:])
    assert engine.signal.gain_alarms() == []


def test_three_electrodes_know_a_test_signal_and_training_says_what_they_cannot_know():
    channels = ("C3", "Cz", "C4")
    assert any(
        "With 3 electrodes, bcid cannot tell a cap that is off" in note for note in trained("auto", channels).notes
    )
    engine = armed("auto", channels)
    assert kit.commands(engine.feed(made_up("sine"))) == []
    assert engine.alarms()[0].text == Cause.ONE_SOURCE.alarm()


@pytest.mark.parametrize("decoder", ["auto", "mspcsp", "csp", "fbcsp", "riemann"])
def test_a_sudden_or_gradual_change_of_size_leaves_the_probabilities_as_they_were(decoder):
    signal = eeg((None, 20))
    sudden = np.where(np.arange(len(signal)) < 5 * RATE, 1.0, 0.5)
    gradual = np.geomspace(1.0, 0.5, len(signal))

    def probabilities(gain):
        decisions = armed(decoder).feed(signal * gain)
        assert kit.commands(decisions) == []
        return np.array([decision.probabilities["fist"] for decision in decisions[70:]])

    unchanged = probabilities(1.0)
    for gain in (sudden, gradual):
        assert np.abs(probabilities(gain[:, None]) - unchanged).mean() < 0.02


def test_a_motion_with_no_sign_of_rest_is_stopped_until_the_subject_rests():
    engine = armed("mspcsp", safety={"max_motion_s": 4})
    decisions = engine.feed(eeg((None, 20), ("fist", 8)))
    commands = [(decision.time, command.name) for decision in decisions for command in decision.commands]
    assert [name for _, name in commands].count("stop") == 1
    assert commands[-1] == (pytest.approx(commands[0][0] + 4, abs=0.15), "stop")
    assert "no sign of rest" in engine.alarms()[0].text
    assert "forward" in kit.commands(engine.feed(eeg((None, 4), ("fist", 3))))
    assert engine.alarms() == []


def test_motions_with_rest_between_them_never_reach_that_bound():
    engine = armed("mspcsp", safety={"max_motion_s": 5})
    commands = kit.commands(engine.feed(eeg(*[(None, 3), ("fist", 3)] * 4)))
    assert commands.count("forward") >= 8
    assert engine.alarm_history() == []


def test_an_older_model_says_that_it_should_be_trained_again():
    assert "Train again" in load_model(kit.ROOT / "tests/fixtures/model-v4-auto.bcid").header.outdated()
    assert trained("auto").model.header.outdated() is None


@pytest.mark.parametrize("name", ["cap off", "floating", "square", "sine"])
def test_the_signal_check_needs_no_model_to_name_the_cause(name):
    assert new_head.cause_of_doubt(made_up(name, new_head.JUDGED_S), RATE, LABELS) is CAUSES[name]
    assert new_head.cause_of_doubt(eeg((None, new_head.JUDGED_S)), RATE, LABELS) is None


@kit.needs_data
@pytest.mark.parametrize("person", ["S001", "S003"])
def test_real_closed_eyes_and_a_humming_electrode_pass(person):
    config = config_for("physionet")
    opened, closed = (read_recording(DATA / "eyes" / f"{person}R0{run}.edf", config.stream) for run in (1, 2))
    model = train_without_trials([opened], config).model
    source = closed.layout.source(model.header.channels, model.header.rate)
    samples = closed.samples.astype(float)
    hum_uv = 1000 * np.sin(2 * np.pi * 50 * np.arange(len(samples)) / source.rate)
    samples[:, source.columns[0]] += hum_uv / source.scale_uv[0]
    decisions = Engine(source, model, config.rules()).feed(samples)
    assert "not_eeg" not in {decision.quality for decision in decisions}
