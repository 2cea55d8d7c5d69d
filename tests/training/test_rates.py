"""A model at another rate than its own, and files at two rates."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import iirnotch

from bcid import api
from bcid.dsp.filters import mains_notches
from bcid.engine.decoding import WindowResampler
from bcid.errors import InputError
from bcid.evaluation.evaluate import evaluate, replay_held_out
from bcid.recordings.recording import BadMarks
from bcid.recordings.resample import resampled
from bcid.sim.amplifier import Amplifier, record_session
from bcid.training import metrics
from bcid.training.train import train
from tests import kit

pytestmark = pytest.mark.slow


def run_at(rate, seed=4):
    return record_session(kit.config(), Amplifier("enobio", replace(kit.STREAM, rate=rate), kit.LABELS), 6, seed)


@pytest.mark.parametrize("decoder", ["auto", "mspcsp", "fbcsp"])
@pytest.mark.parametrize("rate", [128.0, 500.0])
def test_a_model_runs_at_another_rate(decoder, rate):
    held = replay_held_out(kit.model(decoder), run_at(rate), kit.config())
    assert metrics.trial_results([held.scored], 2)[0].mean() == 1 and set(held.qualities) == {"ok"}
    assert (
        held.scored.ends[0] == rate
        and metrics.IntentScorer([held.scored], -1, 0.1).score([held.intents]).hit_rate > 0.9
    )


def test_a_rate_too_low_for_its_bands_is_refused_with_both_rates():
    with pytest.raises(InputError, match=r"rate is 50 Hz, and the model's 250 Hz.*Nyquist"):
        replay_held_out(kit.model(), run_at(50.0), kit.config())


def test_a_recording_at_another_rate_verifies(tmp_path):
    run = run_at(500.0)
    path = kit.record_session_file(tmp_path, run.samples[:5000], stream=run.stream)
    assert "10.0 s of signal" in kit.bcid("replay", path, "--verify") and list(api.replay(path))[-1].time == 10


def test_files_at_two_rates_train_and_evaluate_together():
    runs = [run_at(500.0), kit.run(1), run_at(256.0, 5)]
    trained = train(runs, kit.config())
    assert trained.model.header.rate == 250 and trained.model.header.score.accuracy == 1
    assert "brought from 500 Hz to the 250 Hz" in " ".join(trained.notes)
    assert evaluate(runs, kit.config()).trial_accuracy == 1


def test_resampling_keeps_the_signal_and_what_is_marked_where_it_was():
    run, t = run_at(500.0), np.arange(10_000) / 500
    samples = np.tile(150_000 + 10 * np.sin(2 * np.pi * 20 * t)[:, None], 6)
    run = replace(run, samples=samples, stamps=t + (t >= 8), bad=BadMarks(stretches=((1000, 2000),)))
    slower = resampled(run, 160.0)
    np.testing.assert_allclose(
        slower.samples[50:-50, 0], 150_000 + 10 * np.sin(np.pi * np.arange(50, 3150) / 4), atol=0.1
    )
    assert slower.bad.stretches == ((320, 641),) and 8 * 160 in [event.sample for event in slower.gap_events()]
    assert slower.markers[0].sample == round(run.markers[0].sample * 160 / 500)


def test_a_window_is_interpolated_faithfully_and_the_notches_are_scipys():
    def wave(n):
        return np.sin(2 * np.pi * 25 * (np.arange(n) + 0.5) / n).reshape(1, n, 1)

    np.testing.assert_allclose(WindowResampler(1, 125, 500, 1)(wave(125))[:, 16:-16], wave(500)[:, 16:-16], atol=0.02)
    np.testing.assert_allclose(mains_notches(250), [np.concatenate(iirnotch(hz, 5, fs=250)) for hz in (50, 60)])
