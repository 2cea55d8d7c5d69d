"""The switch answers to imagery: not to the sight of a cue, and not to other kinds of rest."""

import functools
from dataclasses import replace

import numpy as np
import pytest

from bcid.evaluation.evaluate import evaluate, replay_held_out, summarise_training
from bcid.evaluation.verdict import false_rates_line
from bcid.recordings.recording import build_recording
from bcid.sim.amplifier import Amplifier, record_script, record_session
from bcid.sim.subject import OTHER_REST, Subject
from bcid.streams.description import Channel, Description
from bcid.streams.markers import Marker
from bcid.training import metrics
from bcid.training.prior.no_trials import train_without_trials
from bcid.training.train import train, train_and_check
from bcid.trials import END_OF_REST, NO_CLASS, REST_MARKER, ScoredRun, Spell, Trial
from tests import kit

pytestmark = pytest.mark.slow

LABELS = ("F3", "Fz", "F4", "T7", "C3", "Cz", "C4", "T8", "P7", "Pz", "P8", "O2")
RATE, SWITCH = 125.0, ("fist", "rest")
STREAM = Description("amp", "EEG", RATE, "float32", tuple(Channel(label, "EEG", "uV") for label in LABELS))
AMPLIFIER = Amplifier("enobio", STREAM, LABELS)
KINDS = [marker.removeprefix(REST_MARKER) for marker in OTHER_REST]


def settings(decoder="auto", **more):
    return kit.config(SWITCH, decoder=decoder, imagery={"fist": "right"}, window={"hop": 0.2}, **more)


@functools.cache
def trials(seed):
    return record_session(settings(), AMPLIFIER, 6, seed)


@functools.cache
def rests(seed):
    """As the presets record them."""
    script = [step for marker in OTHER_REST for step in ((marker, 30), (END_OF_REST, 8))]
    return record_script(settings(), AMPLIFIER, [(None, 60), *script], seed)


@functools.cache
def staring(seed):
    """A person who imagines nothing, but sees a picture in the trials of one class."""
    subject, parts, markers = Subject(LABELS, RATE, SWITCH, seed), [], []
    for number, name in enumerate(np.random.default_rng(seed).permutation(SWITCH * 8).tolist()):
        markers.append(Marker(750 * number + 250, name))
        parts += [subject.emit(250, None), subject.emit(500, None, sees_picture=name == "fist")]
    return build_recording(f"staring {seed}", STREAM, np.concatenate(parts), None, markers, settings().stream)


def worst_false_rate(model):
    held = replay_held_out(model, rests(9), settings())
    rates = metrics.IntentScorer([held.scored], 1, 0.2).score([held.intents]).false_rates
    assert set(KINDS) <= set(rates)
    return metrics.worst_rate(rates)


def hit_rate(model):
    held = replay_held_out(model, trials(8), settings())
    return metrics.IntentScorer([held.scored], 1, 0.2).score([held.intents]).hit_rate


def test_the_sight_of_a_cue_is_not_learnt_unless_the_whole_head_is_asked_for():
    runs = [staring(seed) for seed in (1, 2, 3)]
    assert train(runs, settings({"kind": "auto", "area": "all"})).model.header.score.accuracy > 0.95
    assert train(runs, settings()).model.header.score.accuracy < 0.75


@pytest.mark.parametrize("stream", [{}, {"channels": ["C3", "Cz", "C4"]}])
def test_any_decoder_is_warned_of_reading_the_screen_whichever_electrodes_it_decodes(stream):
    notes = train_and_check([staring(1), staring(2)], settings("csp", stream=stream)).notes
    assert kit.matches("may be reading the screen.*P7 Pz P8 O2", " ".join(notes).replace("O2 Pz", "Pz O2"))


def test_imagery_gets_no_warning_about_the_screen():
    assert not any("screen" in note for note in train_and_check([trials(1), trials(2)], settings()).notes)


def test_a_cap_with_no_motor_electrode_is_told_so():
    notes = train([trials(1), trials(2)], settings(stream={"channels": ["P7", "P8", "O2"]})).notes
    assert kit.matches("over the motor area.*area: all", " ".join(notes))


@pytest.mark.parametrize(("decoder", "rate_without"), [("auto", 6), ("mspcsp", 2)])
def test_a_model_ignores_the_kinds_of_rest_that_it_has_seen(decoder, rate_without):
    """Looking about also makes `auto` leave out T8, and it must go on ignoring the next kind."""
    runs = [trials(1), trials(2)]
    assert worst_false_rate(train(runs, settings(decoder)).model) >= rate_without
    trained = train([rests(3), *runs], settings(decoder))
    assert worst_false_rate(trained.model) == 0 and hit_rate(trained.model) > 0.8
    verdict = false_rates_line(summarise_training(trained, settings(decoder)).false_rates)
    assert all(f"{kind} " in verdict for kind in ["cued rest", "uncued rest", *KINDS])


def test_so_does_a_model_with_no_trials():
    plain = record_script(settings(), AMPLIFIER, [(None, 60)], 4)
    assert worst_false_rate(train_without_trials([plain], settings()).model) > 6
    trained = train_without_trials([rests(3)], settings())
    assert worst_false_rate(trained.model) <= 4 and hit_rate(trained.model) > 0.5
    assert set(KINDS) <= set(trained.false_rates)


def test_with_no_trials_each_further_file_is_another_kind_of_rest():
    plain, counting = (
        replace(record_script(settings(), AMPLIFIER, [(name, 40)], seed), markers=[])
        for seed, name in enumerate([None, REST_MARKER + "counting"])
    )
    trained = train_without_trials([plain, counting], settings())
    assert list(trained.false_rates) == ["uncued rest", counting.name]
    held = replay_held_out(trained.model, record_script(settings(), AMPLIFIER, COUNT_LATER, 7), settings())
    assert np.count_nonzero(held.intents != NO_CLASS) <= 4


COUNT_LATER = [(None, 30), (REST_MARKER + "counting", 30)]


def test_no_trials_warns_of_the_classes_markers():
    assert "markers are in synthetic run 1" in " ".join(train_without_trials([trials(1)], settings()).notes)
    assert not any("markers" in note for note in train_without_trials([rests(3)], settings()).notes)


def test_evaluation_gives_the_worst_kind_of_rest():
    result = evaluate([rests(3), trials(1), trials(2)], settings())
    assert set(KINDS) <= set(result.false_rates)
    assert result.false_per_minute == max(rate.per_minute for rate in result.false_rates.values())


def test_each_kind_of_rest_is_counted_by_itself():
    ends = np.arange(1, 101)
    run = ScoredRun(1.0, 1, ends, np.full((100, 2), 0.5), [Trial(0, 1, 2, 5)], spells=[Spell("counting", 70, 100)])
    rates = metrics.IntentScorer([run], 1, 1.0).score([np.where(np.isin(ends, [4, 7, 30, 80, 90]), 0, NO_CLASS)])
    assert rates.false_rates == {"uncued rest": metrics.FalseRate(1, 63), "counting": metrics.FalseRate(2, 30)}
    assert metrics.worst_rate(rates.false_rates) == 4


@pytest.mark.parametrize("decoder", ["mspcsp", "csp", "fbcsp"])
def test_the_csp_family_learns_rest_from_the_pauses(decoder):
    assert kit.model(decoder).header.hidden_rest
