"""`muscle` and `alpha` in the engine, on the synthetic subject."""

import functools
from dataclasses import replace

import numpy as np
import pytest

from bcid.dsp.frontend import Source
from bcid.engine.engine import Engine
from bcid.engine.safety import EventKind
from bcid.errors import InputError
from bcid.evaluation.evaluate import compare, evaluate
from bcid.evaluation.verdict import abilities, verdict
from bcid.recordings.recording import build_recording
from bcid.sim.amplifier import Amplifier, record_script, record_session
from bcid.sim.subject import TALKING, Subject
from bcid.streams.description import Channel, Description
from bcid.training.train import train, train_and_check
from bcid.trials import END_OF_REST
from tests import kit

CLASSES = ("tense", "rest")
CENTRAL = ("C3", "C1", "C2", "C4")
MUSCLE = kit.config(CLASSES, decoder="muscle", control={"kind": "vehicle", "forward": "tense", "stop": "rest"})
EYES = kit.config(("closed", "rest"), decoder="alpha")


def amplifier(labels=CENTRAL, rate=kit.RATE, skill=1.0):
    stream = Description("amp", "EEG", rate, "float32", tuple(Channel(label, "EEG", "uV") for label in labels))
    return Amplifier("enobio", stream, labels, skill)


def calibration(source):
    talking = record_script(MUSCLE, source, [(None, 5), (TALKING, 20), (END_OF_REST, 2)], 7)
    return [record_session(MUSCLE, source, 10, 1), talking]


@functools.cache
def muscle_model():
    return train(calibration(amplifier()), MUSCLE).model


def jaw(*script):
    subject = Subject(CENTRAL, kit.RATE, CLASSES, 9, signal="muscle")
    return np.concatenate([subject.emit(round(seconds * kit.RATE), name) for name, seconds in script])


def armed_engine():
    engine = Engine(Source(kit.RATE, 4, range(4), [1.0] * 4), muscle_model(), MUSCLE.rules())
    engine.apply(EventKind.SIGNAL)
    engine.apply(EventKind.ARM)
    return engine


def intent_times(decisions):
    return [decision.time for decision in decisions if decision.intent]


@pytest.mark.parametrize("rate", [250.0, 125.0])
def test_a_clench_on_four_central_electrodes_is_a_switch_and_is_not_called_imagery(rate):
    source = amplifier(rate=rate)
    result = evaluate(calibration(source), MUSCLE, test=[record_session(MUSCLE, source, 10, 2)])
    assert result.hit_rate == 1 and result.time_to_command_s < 1.2 and result.false_per_minute <= 2
    assert result.windows.keys() == {"ok"} and "talking" in result.false_rates
    assert verdict(result).endswith("The signal is the muscle, and not imagery.")
    assert "imagery trials" not in verdict(result) and abilities(result) == []


def test_talking_and_another_gain_move_nothing_and_a_clench_drives_until_it_ends():
    samples = jaw((None, 5), (TALKING, 20), (None, 10), ("tense", 3), (None, 3))
    samples[round(26 * kit.RATE) : round(34 * kit.RATE)] -= samples.mean(axis=0)
    samples[round(26 * kit.RATE) : round(34 * kit.RATE)] *= 2
    decisions = armed_engine().feed(samples)
    assert 35 < min(intent_times(decisions)) < 36.2
    assert kit.commands(decisions)[0] == "forward" and kit.commands(decisions)[-1] == "stop"


def test_the_muscle_is_trained_repeatably_and_decides_the_same_whatever_the_chunking():
    assert train(calibration(amplifier()), MUSCLE).model.to_bytes() == muscle_model().to_bytes()
    samples = jaw((None, 3), ("tense", 2), (None, 1))
    engine = armed_engine()
    in_pieces = [decision for piece in np.array_split(samples, 211) for decision in engine.feed(piece)]
    assert in_pieces == armed_engine().feed(samples) and intent_times(in_pieces)


SPOILED = {
    "flat": lambda count: np.zeros(count),
    "railed": lambda count: np.full(count, 187_500.0),
    "noisy|artifact": lambda count: np.random.default_rng(0).normal(0, 25, count),
    "artifact": lambda count: np.random.default_rng(0).normal(0, 500, count),
}


@pytest.mark.parametrize("fault", SPOILED)
def test_a_bad_electrode_is_named_and_moves_nothing_and_the_others_still_work(fault):
    samples = jaw((None, 25), ("tense", 3))
    samples[round(5 * kit.RATE) :, 0] = SPOILED[fault](round(23 * kit.RATE))
    engine = armed_engine()
    decisions = engine.feed(samples)
    assert kit.matches(f"the electrode C3 is bad \\(({fault})\\). It is left out", engine.alarms()[0].text)
    assert 25 < min(intent_times(decisions)) < 26.2


def test_a_muscle_that_never_relaxes_is_a_stuck_switch():
    engine = armed_engine()
    decisions = engine.feed(jaw((None, 3), ("tense", 40)))
    last = next(decision for decision in reversed(decisions) if decision.commands)
    assert kit.commands([last]) == ["stop"] and last.time < 26 and engine.alarms()[0].event == "motion_stuck"


@pytest.mark.parametrize("eeg_channels", [0, 6])
@pytest.mark.parametrize("burst_uv", [8, 800])
def test_an_emg_channel_is_found_and_works_alone_or_beside_the_cap(eeg_channels, burst_uv):
    def with_emg(seed):
        run = record_session(kit.config(CLASSES), replace(amplifier(kit.LABELS), skill=0.0), 10, seed)
        size = np.full(len(run.samples), 3.0)
        for marker in run.markers:
            size[marker.sample : marker.sample + 900] = burst_uv if marker.text == "tense" else 3.0
        emg = size * np.random.default_rng(seed).standard_normal(len(size))
        channels = (*run.stream.channels[:eeg_channels], Channel("EMG forearm", "EMG", "uV"))
        samples = np.column_stack([run.samples[:, :eeg_channels], emg]).astype(np.float32)
        return build_recording(
            run.name, replace(run.stream, channels=channels), samples, None, run.markers, MUSCLE.stream
        )

    result = evaluate([with_emg(1)], MUSCLE, test=[with_emg(2)])
    assert result.hit_rate >= 0.9 and result.false_per_minute <= 2 and result.windows.keys() == {"ok"}


def test_a_whole_cap_takes_neither_a_clench_nor_closed_eyes_for_a_fault_and_alpha_reads_its_back():
    cap = amplifier(("Fz", "C3", "Cz", "C4", "T7", "T8", "Pz", "O1", "Oz", "O2", "P3", "P4"))
    for config, channels in ((MUSCLE, cap.labels), (EYES, ("Pz", "O1", "Oz", "O2", "P3", "P4"))):
        runs = [record_session(config, cap, 8, seed) for seed in (1, 2)]
        result = evaluate(runs, config)
        assert result.trial_accuracy == 1 and result.windows.keys() == {"ok"}
        trained = train_and_check(runs, config)
        assert trained.model.header.channels == channels
        assert not any(word in " ".join(trained.notes) for word in ("screen", "prior", "Bad electrodes"))


def test_a_person_who_does_nothing_is_at_chance_and_is_not_sent_to_imagery():
    runs = [record_session(MUSCLE, amplifier(skill=0.0), 10, seed) for seed in (1, 2)]
    (result,), skipped = compare(runs, MUSCLE, (), (), lambda done, total: None)
    assert not result.above_chance and abilities(result) == [] and not skipped


def test_imagery_at_chance_leads_to_the_other_switches():
    config = kit.config(CLASSES, decoder="auto")
    result = evaluate([record_session(config, amplifier(skill=0.0), 6, seed) for seed in (1, 2)], config)
    assert not result.above_chance and "--signal muscle" in abilities(result)[-1]


@pytest.mark.parametrize("decoder", ["muscle", "alpha"])
def test_a_switch_needs_one_class_and_rest(decoder):
    with pytest.raises(InputError, match="needs two classes"):
        train([kit.run(1), kit.run(2)], kit.config(decoder=decoder))


def test_clenches_do_not_work_the_imagery_switch():
    config = kit.config(CLASSES, decoder="auto", imagery={"tense": "right"})
    model = train([record_session(config, amplifier(), 10, seed) for seed in (1, 2)], config).model
    engine = Engine(Source(kit.RATE, 4, range(4), [1.0] * 4), model, config.rules())
    assert len(intent_times(engine.feed(jaw(*[(None, 3), ("tense", 3)] * 10)))) <= 1
