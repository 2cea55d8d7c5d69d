import itertools
from dataclasses import replace

import numpy as np
import pytest

from bcid.dsp.quality import QUALITIES
from bcid.errors import InputError
from bcid.evaluation.evaluate import compare, evaluate, replay_held_out
from bcid.evaluation.verdict import verdict
from bcid.recordings.trials.table import find_trials
from bcid.streams.markers import Marker
from bcid.training import metrics
from bcid.training.cross_validation import score_run
from bcid.training.data.prepare import filter_run
from bcid.training.data.trials import make_folds
from bcid.training.thresholds import fit_gain, with_probabilities
from bcid.training.train import train
from bcid.trials import NO_CLASS, ScoredRun, Trial
from scripts.figures import accuracy
from scripts.figures.shared_data import shuffled
from tests import kit

pytestmark = pytest.mark.slow

DECODERS = [*kit.IMAGERY_DECODERS, {"kind": "calle", "embedding": "plain"}]
RUNS = [kit.run(1), kit.run(2)]


def changed(change):
    return [replace(run, samples=change(run.samples.copy())) for run in RUNS]


@pytest.mark.parametrize("decoder", DECODERS, ids=str)
def test_each_decoder_is_repeatable_learns_the_synthetic_subject_and_not_shuffled_labels(decoder):
    config = kit.config(decoder=decoder, window={"hop": 0.2})
    model = train(RUNS, config).model
    assert model.header.score.above_chance and model.to_bytes() == train(RUNS, config).model.to_bytes()
    rng = np.random.default_rng(0)
    assert (
        train([shuffled(kit.run(seed, trials=15), config, rng) for seed in (1, 2)], config).model.header.score.accuracy
        < 0.68
    )


@pytest.mark.parametrize("decoder", ["auto", "csp", "mspcsp", "wavelet_cnn"])
def test_four_classes(decoder):
    runs = [kit.run(seed, kit.FOUR) for seed in (1, 2)]
    assert train(runs, kit.config(kit.FOUR, decoder=decoder, window={"hop": 0.2})).model.header.score.accuracy > 0.8


@pytest.mark.parametrize("decoder", kit.IMAGERY_DECODERS)
def test_trainings_walk_over_a_run_gives_what_the_engine_gives(decoder):
    model, config, samples = kit.model(decoder), kit.config(decoder=decoder), kit.run(4).samples[:6000].copy()
    samples[2000, 1], samples[4000:4050] = np.nan, samples[4000:4050] + 3000
    stamps = np.arange(6000) / kit.RATE + (np.arange(6000) > 5000)
    recording = replace(kit.run(4), samples=samples, stamps=stamps)
    run = filter_run(recording, config, model.shape, model.sos, model.limits)
    scored = with_probabilities(score_run(run, config, model.arrays, model.shape, 0.1), model.header.gain, 2)
    # Only the engine watches the gain, which rejects a few more windows after so large a jolt.
    replayed = replay_held_out(replace(model, usual_covariance=None), recording, config)
    assert [QUALITIES[found] for found in run.qualities] == replayed.qualities
    assert set(replayed.qualities) >= {"ok", "nan", "artifact", "gap"}
    for field in ("ends", "probabilities", "support"):
        np.testing.assert_allclose(getattr(scored, field), getattr(replayed.scored, field), rtol=1e-6)
    assert np.array_equal(replace(replayed, scored=scored).intents_at(2.0), replayed.intents)


def test_one_run_is_cut_into_blocks_that_share_no_sample_and_split_no_trial():
    folds, method = make_folds(RUNS[:1], kit.config())
    blocks = list(itertools.chain(*folds))
    assert "blocks" in method and np.array_equal(np.concatenate([block.samples for block in blocks]), RUNS[0].samples)
    assert sum(len(find_trials(block, kit.config())) for block in blocks) == 12


def test_runs_of_one_class_each_fall_back_to_blocks():
    runs = [replace(run, markers=[m for m in run.markers if m.text == name]) for run, name in zip(RUNS, kit.TWO)]
    assert "blocks" in make_folds(runs, kit.config())[1]


def duplicate(x):
    x[:, 1] = x[:, 0]
    return x


@pytest.mark.parametrize("decoder", ["mspcsp", "auto", "csp"])
@pytest.mark.parametrize(
    "change",
    [lambda x: x - x.mean(axis=1, keepdims=True), duplicate, lambda x: x + 150_000, lambda x: x * 1e-6],
    ids=["average reference", "duplicate", "offset", "volts"],
)
def test_awkward_data_still_trains(decoder, change):
    assert train(changed(change), kit.config(decoder=decoder, window={"hop": 0.2})).model.header.score.accuracy > 0.9


def test_trials_with_artifacts_and_dead_channels_are_left_out_and_reported():
    runs = changed(lambda x: x * [1, 0, 1, 1, 1, 1])
    for marker in runs[0].markers[:3]:
        runs[0].samples[marker.sample + 400, 0] += 5000
    trained = train(runs, kit.config())
    assert (trained.model.header.score.left_out, trained.model.header.score.trials) == (3, 24)
    assert "Cz" not in trained.model.header.channels and "Cz" in trained.notes[0]


@pytest.mark.parametrize(
    ("runs", "config", "message"),
    [
        (RUNS, kit.config(("left", "up")), r"'up' has no whole trial.*'right' \(12\)"),
        (RUNS[:1] * 2, kit.config(), "same signal"),
        ([replace(RUNS[0], markers=[Marker(10, "left"), Marker(2000, "right")])], kit.config(), "too few trials"),
        (RUNS, kit.config(decoder={"kind": "csp", "band": [8, 200]}), "Nyquist"),
        (RUNS, kit.config(stream={"channels": ["C3", "Oz"]}), "no channel Oz"),
    ],
)
def test_what_cannot_be_trained_says_why(runs, config, message):
    with pytest.raises(InputError, match=message):
        train(runs, config)


def test_the_sweep_finds_the_period_that_holds_the_imagery():
    config = kit.config(decoder={"kind": "csp", "periods_s": [2]}, trial={"start": -2.5, "end": 3.5})
    assert train(RUNS, config).model.arrays["period_s"][0] >= 1.5


def test_evaluation_is_held_out_and_says_when_it_is_chance():
    runs = [kit.run(seed) for seed in (1, 2, 3)]
    good = evaluate(runs, kit.config())
    assert good.trials == 36 and good.trial_accuracy > 0.95 and good.hit_rate > 0.9 and "Good" in verdict(good)
    assert dict(good.error_over_time)[0.0] > 0.25 > 0.05 > dict(good.error_over_time)[3.0]
    bad = evaluate([shuffled(run, kit.config(), np.random.default_rng(i)) for i, run in enumerate(runs)], kit.config())
    assert not bad.above_chance and "No better than chance" in verdict(bad)
    with pytest.raises(InputError, match="same signal"):
        compare(runs, kit.config(), ["csp"], runs[:1], print)


def test_the_metrics_match_hand_worked_values():
    probabilities = np.array([[0.9, 0.1], [0.4, 0.6], [np.nan] * 2, [np.nan] * 2, [0.8, 0.2], [0.8, 0.2]])
    trials = [Trial(0, 0, 0, 2), Trial(1, 2, 2, 4), Trial(1, 4, 4, 6)]
    run = ScoredRun(1.0, 1, np.arange(1, 7), probabilities, trials)
    right, confusion = metrics.trial_results([run], 2)
    assert list(right) == [1, 0.5, 0] and confusion.tolist() == [[1, 0], [1, 0]]
    assert metrics.chance_bound([replace(run, trials=trials[:2] * 20)]) == 26 / 40
    assert metrics.wilson_interval(0.8, 50) == pytest.approx((0.6696, 0.8876), abs=1e-4)
    assert (metrics.bits_per_trial(1, 4), metrics.bits_per_trial(0.4, 2)) == (2, 0)
    assert metrics.bits_per_trial(0.8, 2) == pytest.approx(0.2781, abs=1e-4)
    results = metrics.IntentScorer([run], 1, 2.5).score([np.array([NO_CLASS, 0, NO_CLASS, NO_CLASS, 0, NO_CLASS])])
    assert (results.hit_rate, results.latency_s, results.rest_trial_rate) == (1, 2, 0.5)
    assert metrics.worst_rate(results.false_rates) == 12


def test_calibration_recovers_the_true_log_odds():
    rng = np.random.default_rng(0)
    labels = rng.integers(2, size=20_000)
    x = rng.normal(labels - 0.5)  # The log odds of class 1 are then x itself.
    assert fit_gain(np.column_stack([-x, x]) * 7, labels) * 14 == pytest.approx(1, abs=0.06)


@pytest.mark.parametrize("decoder", ["auto", "mspcsp"])
@pytest.mark.parametrize("lead", [[], [("fist", 4), (None, 4)] * 10], ids=["from the start", "after use"])
def test_five_minutes_of_rest_or_of_one_command_do_not_drag_the_recentring(decoder, lead):
    classes = ("fist", "rest")

    def intents(imagery):
        engine = kit.engine(decoder, classes, control=None)
        signal = kit.imagine(*lead, (imagery, 303), classes=classes)
        return [decision.intent for decision in engine.feed(signal)[-3000:]]

    assert intents(None).count("fist") <= 2 * 2 * 5
    held = intents("fist")
    assert held[-600:].count("fist") >= max(20, 0.7 * held[:600].count("fist"))


def test_recentring_takes_out_a_change_of_the_whole_head():
    test = replace(kit.run(4), samples=kit.run(4).samples * [0.45, 0.8, 2.0, 1.6, 0.6, 1.4])

    def share_right(recentre):
        config = kit.config(decoder={"kind": "riemann", "recentre": recentre})
        return evaluate(RUNS, config, [test]).window_accuracy

    assert share_right(True) > 0.9 > 0.75 > share_right(False)


@kit.needs_data
@pytest.mark.parametrize(("task", "least"), [("physionet", 0.65), ("imagery-vs-rest", 0.71)])
def test_mspcsp_on_real_eeg(task, least):
    score, _, held_out = accuracy.score("mspcsp", task)
    assert score >= least
    assert np.mean(np.concatenate([held.qualities for held in held_out]) != "ok") < 0.05


@kit.needs_data
@pytest.mark.parametrize(("task", "least"), [("next day, left/right", 0.75), ("next day, rest/right", 0.9)])
def test_auto_on_the_next_day(task, least):
    assert accuracy.score("auto", task)[0] >= least
