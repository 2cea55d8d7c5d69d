"""A stream at another overall scale than calibration's."""

from dataclasses import replace

import numpy as np
import pytest

from bcid.dsp.frontend import Source
from bcid.engine.engine import Engine
from bcid.engine.safety import EventKind
from bcid.recordings.replay import open_replay
from bcid.training.train import train
from tests import kit


def rejected(decisions):
    return np.mean([decision.probabilities is None for decision in decisions])


@pytest.mark.parametrize("decoder", ["auto", "mspcsp"])
@pytest.mark.parametrize("gain", [0.2, 4.5])
def test_a_stream_that_starts_at_another_gain_is_rescaled_and_says_so(decoder, gain):
    engine, signal = kit.engine(decoder), gain * kit.imagine((None, 5), ("left", 3), ("right", 3))
    assert not kit.commands(engine.feed(signal[:1250]))
    decisions = engine.feed(signal[1250:])
    assert kit.commands(decisions)[0] == "forward"
    assert not rejected(decisions)
    assert not engine.signal.electrodes.history()
    (alarm,) = engine.signal.gain_alarms()
    assert float(alarm.split()[3]) == pytest.approx(gain, rel=0.3) and "goes on" in alarm


@pytest.mark.parametrize("decoder", ["auto", "mspcsp"])
@pytest.mark.parametrize("gain", [0.1, 0.2, 4.5])
def test_a_sudden_change_at_rest_starts_no_motion(decoder, gain):
    engine, signal = kit.engine(decoder), kit.imagine((None, 16))
    signal -= signal.mean(axis=0)
    signal[2000:] *= gain
    assert kit.commands(engine.feed(signal)) == []
    assert "has rescaled the signal" in engine.signal.gain_alarms()[0]


@pytest.mark.parametrize("gain", [0.4, 2.3, 4.5])
def test_the_rescaling_is_dropped_once_the_signal_is_back(gain):
    engine, signal = kit.engine("auto"), kit.imagine((None, 16))
    signal -= signal.mean(axis=0)
    assert kit.commands(engine.feed(gain * signal[:1500])) == []
    assert engine.signal.gain_alarms()
    assert kit.commands(engine.feed(signal[1500:])) == []
    assert engine.signal.gain_alarms() == []


@pytest.mark.parametrize("gain", [0.2, 4.5])
def test_with_too_few_electrodes_to_know_noise_a_sudden_change_stops_motion_until_a_disarm(gain):
    config = kit.config(decoder="auto", control=kit.VEHICLE, stream={"channels": kit.LABELS[:3]})
    model = train([kit.run(1), kit.run(2)], config).model
    engine = Engine(Source(kit.RATE, len(kit.LABELS), range(3), [1.0] * 3), model, config.rules())
    engine.apply(EventKind.SIGNAL)
    engine.apply(EventKind.ARM)
    signal = kit.imagine((None, 4), ("left", 3), (None, 11), ("left", 6))
    signal -= signal.mean(axis=0)
    assert set(kit.commands(engine.feed(signal[:1750]))) == {"forward"}
    assert kit.commands(engine.feed(gain * signal[1750:2250]))[-1] == "stop"
    assert rejected(engine.feed(gain * signal[2250:4000])) == 1
    assert "changed suddenly" in engine.signal.gain_alarms()[0] and not engine.signal.electrodes.alarms()
    engine.apply(EventKind.DISARM)
    engine.feed(gain * signal[4000:4500])
    engine.apply(EventKind.ARM)
    assert "forward" in kit.commands(engine.feed(gain * signal[4500:]))


def test_noise_on_every_channel_is_not_taken_for_a_gain():
    engine, signal = kit.engine("auto"), kit.imagine(("left", 10))
    decisions = engine.feed(signal + np.random.default_rng(0).normal(0, 100, signal.shape))
    assert rejected(decisions) == 1 and not engine.signal.gain_alarms()


def test_a_size_that_no_gain_explains_is_rejected_and_says_so():
    engine = kit.engine("auto")
    assert rejected(engine.feed(0.01 * kit.imagine(("left", 6)))) == 1
    assert "far smaller than in calibration" in engine.signal.gain_alarms()[0]


def test_the_usual_gain_is_left_alone():
    engine = kit.engine("auto")
    assert not rejected(engine.feed(kit.imagine((None, 4), ("left", 4)))[3:]) and not engine.signal.gain_alarms()


def test_a_rescaled_session_verifies_and_its_replay_says_so(tmp_path):
    path = kit.record_session_file(tmp_path, 4.5 * kit.imagine((None, 4), ("left", 4)))
    assert "forward" in kit.commands(open_replay(path, verify=True).outputs)
    assert "times as large as in calibration" in " ".join(kit.bcid("replay", path).split())


def test_days_at_different_gains_train_one_model():
    runs = [replace(kit.run(1), samples=4.5 * kit.run(1).samples), kit.run(2), kit.run(3)]
    trained = train(runs, kit.config())
    assert trained.model.header.score.accuracy > 0.9 and not trained.model.header.bad_channels
    assert any("rescaled" in note for note in trained.notes)
