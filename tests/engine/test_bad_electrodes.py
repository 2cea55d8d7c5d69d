"""Hum and failing electrodes, in the engine and in training."""

import functools
from dataclasses import replace

import numpy as np
import pytest

from bcid.dsp.frontend import Source
from bcid.dsp.hum import HumMeter, hum_uv
from bcid.engine.electrode_watch import ElectrodeWatch
from bcid.errors import InputError
from bcid.training.train import train
from scripts.figures import bad_days
from tests import kit

pytestmark = pytest.mark.slow

FC3, START = kit.LABELS.index("FC3"), round(24 * kit.RATE)
SIGNAL = kit.imagine(*[("left", 4), (None, 4), ("right", 4), (None, 4)] * 6)
NOISE = np.random.default_rng(0).normal(size=len(SIGNAL))
TIMES = np.arange(len(SIGNAL)) / kit.RATE
FAULTS = {
    "flat": lambda x: 0 * x,
    "nan": lambda x: np.nan * x,
    "nearly dead": lambda x: 0.03 * x,
    "five times": lambda x: 5 * x,
    "loud noise": lambda x: x + 200 * NOISE[: len(x)],
    "on and off": lambda x: x + 300 * NOISE[: len(x)] * (TIMES[: len(x)] % 2.5 < 0.2),
}


def spoiled(fault, channels=(FC3,), start=START, end=None, signal=SIGNAL):
    signal = signal.copy()
    for c in channels:
        signal[start:end, c] = (FAULTS.get(fault) or fault)(signal[start:end, c])
    return signal


@functools.cache
def clean(decoder="auto"):
    return kit.engine(decoder).feed(SIGNAL)


def agreement(decisions, decoder="auto"):
    """Over the imagery, with the decisions on the clean signal."""
    before = {d.sample: d.probabilities["left"] > 0.5 for d in clean(decoder)}
    cued = [d for d in decisions if 1.5 < d.time % 8 <= 4]
    return np.mean([bool(d.probabilities) and (d.probabilities["left"] > 0.5) == before[d.sample] for d in cued])


@pytest.mark.parametrize("fault", FAULTS)
def test_auto_carries_on_without_a_bad_electrode_within_ten_seconds(fault):
    engine = kit.engine("auto")
    later = [d for d in engine.feed(spoiled(fault)) if d.time > 34]
    assert {(d.quality, d.left_out) for d in later} == {("ok", ("FC3",))} and later[0].as_dict()["left_out"] == ["FC3"]
    assert agreement(later) > 0.95 and "forward" in kit.commands(later)
    assert kit.matches("FC3 is bad.*left out", *engine.signal.electrodes.alarms())


def test_a_clean_signal_loses_no_electrode():
    assert {(d.quality, d.left_out) for d in clean()} == {("ok", ())} and "left_out" not in clean()[0].as_dict()


def test_leaving_out_does_not_depend_on_the_chunking():
    signal, engine = spoiled("flat", end=round(32 * kit.RATE)), kit.engine("auto")
    pieces = [d for at in range(0, len(signal), 77) for d in engine.feed(signal[at : at + 77])]
    assert pieces == kit.engine("auto").feed(signal)


def test_the_machine_is_stopped_when_an_electrode_is_left_out_even_if_no_window_was_rejected():
    held = kit.imagine(*[("left", 4), ("right", 4)] * 3, ("left", 16))
    signal = spoiled(lambda x: x + 20 * NOISE[: len(x)], start=round(28 * kit.RATE), signal=held)
    decisions = kit.engine("auto").feed(signal)
    first = next(i for i, d in enumerate(decisions) if d.left_out)
    assert {d.quality for d in decisions} == {"ok"}
    assert kit.commands(decisions[:first])[-2:] == ["forward", "stop"] and not any(
        decisions[first - 1].evidence.values()
    )


def test_a_mended_electrode_returns():
    engine = kit.engine("auto")
    decisions = engine.feed(spoiled("flat", end=round(34 * kit.RATE)))
    out = [d.time for d in decisions if d.left_out]
    assert 55 < out[-1] < 75 and agreement([d for d in decisions if d.time > out[-1] + 5]) > 0.9
    assert engine.signal.electrodes.alarms() == [] and kit.matches("^at 28.*FC3", *engine.signal.electrodes.history())


@pytest.mark.parametrize("lost", range(len(kit.LABELS)))
def test_the_false_rate_holds_whichever_electrode_is_lost(lost):
    signal = np.concatenate([SIGNAL[:START], kit.imagine((None, 130), seed=4)])
    decisions = kit.engine("auto", window={"hop": 0.2}).feed(spoiled("flat", [lost], signal=signal))[-600:]
    assert {d.quality for d in decisions} == {"ok"} and sum(d.intent is not None for d in decisions) < 2 * 3


@pytest.mark.parametrize(
    ("decoder", "channels", "alarm"),
    [
        ("mspcsp", [FC3], "FC3 is bad \\(flat\\).*stream.channels.*`auto`"),
        ("auto", [1, 3, 4], "too many.*Cz.*FC3.*FC4"),
    ],
)
def test_what_cannot_be_left_out_stops_everything_and_is_named(decoder, channels, alarm):
    engine = kit.engine(decoder)
    later = [d for d in engine.feed(spoiled("flat", channels)) if d.time > 25]
    assert {d.quality for d in later} == {"flat"} and kit.commands(later) == []
    assert kit.matches(alarm, *engine.signal.electrodes.alarms())


def test_a_second_bad_electrode_of_six_stops_everything():
    engine = kit.engine("auto")
    decisions = engine.feed(spoiled("flat", [1], start=2 * START, signal=spoiled("flat")))
    assert {d.quality for d in decisions if d.time > 49} == {"flat"}
    assert "too many" in engine.signal.electrodes.alarms()[0]


@pytest.mark.parametrize(("decoder", "channels"), [("mspcsp", [FC3]), ("auto", [1, FC3])])
def test_lasting_noise_that_cannot_be_left_out_moves_nothing(decoder, channels):
    signal = kit.imagine((None, 60))
    for c in channels:
        signal[START:, c] += (
            2.3 * kit.model(decoder).limits.high_uv[c] * 2**0.5 * np.sin((125 + c) * TIMES[START:15000])
        )
    decisions = kit.engine(decoder).feed(signal)
    assert {d.quality for d in decisions if d.time < 27.5} == {"ok"}
    assert {d.quality for d in decisions if d.time > 32} == {"artifact"}


def test_a_mended_electrode_returns_while_another_fails():
    watch = ElectrodeWatch(kit.LABELS, 0.1, True)
    for faults in [{0: "flat"}] * 60 + [{}] * 100 + [{1: "flat"}] * 300:
        watch.step(faults, 0.0, True)
    assert watch.found == ({1: "flat"}, (1,), {})


def test_a_long_clench_blames_no_electrode():
    watch = ElectrodeWatch(kit.LABELS, 0.1, True)
    for faults in [dict.fromkeys(range(6), "artifact")] * 100 + [{2: "artifact"}] * 10 + [{}] * 100:
        watch.step(faults, 0.0, True)
        assert not watch.found.left_out
    assert watch.all_good


@pytest.mark.parametrize("decoder", ["auto", "mspcsp"])
@pytest.mark.parametrize("hz", [50.1, 60.0, 0.4], ids=["50 Hz", "60 Hz", "slow drift"])
def test_what_the_decoder_does_not_see_rejects_nothing(decoder, hz):
    signal = spoiled(lambda x: x + 1000 * np.sin(2 * np.pi * hz * TIMES[: len(x)]), [0])
    later = [d for d in kit.engine(decoder).feed(signal) if d.time > 26]
    assert {(d.quality, d.left_out) for d in later} == {("ok", ())} and agreement(later, decoder) > 0.98
    meter = HumMeter(Source(kit.RATE, 6, range(6), [1.0] * 6, labels=kit.LABELS))
    for at in range(0, len(signal), 333):
        meter.feed(signal[at : at + 333])
    assert kit.matches(r"hum on C3 \((99|100)\d µV\)\.", meter.warning()) if hz > 1 else meter.warning() is None


def test_loud_noise_and_a_jolt_are_not_hum():
    assert hum_uv(np.column_stack([2000 * NOISE[:250], 50_000 * (TIMES[:250] > 0.5)]), kit.RATE).max() < 150


def with_faults(*faults, channels=(FC3,)):
    runs = [kit.run(seed) for seed in range(1, len(faults) + 1)]
    return [replace(r, samples=spoiled(f, channels, 0, signal=r.samples)) if f else r for r, f in zip(runs, faults)]


@pytest.mark.parametrize("listed", [None, kit.LABELS], ids=["default channels", "listed channels"])
@pytest.mark.parametrize("faults", [("nearly dead", "five times", "five times"), (None, "on and off"), (None, "nan")])
def test_training_leaves_a_bad_electrode_out_and_names_it(faults, listed, tmp_path):
    trained = train(with_faults(*faults), kit.config(stream={"channels": listed}))
    header = trained.model.header
    assert header.bad_channels == ("FC3",) and "FC3" not in header.channels and "FC3" in trained.notes[0]
    assert header.score.accuracy > 0.9 and header.score.left_out == 0
    trained.model.save(tmp_path / "subject.bcid")
    assert not listed or "fits" in kit.bcid("check", kit.write_config(tmp_path, stream={"channels": listed}))


def test_training_refuses_too_many_bad_electrodes_by_name():
    with pytest.raises(InputError, match=r"too many electrodes are bad: C3 \(flat"):
        train(with_faults("flat", "flat", channels=[0]), kit.config(stream={"channels": ["C3", "C4"]}))


def test_replay_tells_of_hum_and_of_a_lost_electrode_and_verifies(tmp_path):
    signal = spoiled(
        lambda x: x + 500 * np.sin(100 * np.pi * TIMES[: len(x)]), [0], 0, signal=spoiled("flat", start=500)
    )
    said = kit.bcid("replay", kit.record_session_file(tmp_path, signal[:2500], kit.model("auto")), "--verify")
    assert kit.matches("alarm: at 6.1 s, the electrode FC3.*alarm: mains hum on C3.*Verified", said)


@kit.needs_data
def test_a_real_later_day_survives_a_failing_electrode():
    rows = bad_days.measure("next day, left/right", ["all trials", "dead", "a little noisy", "humming"])
    for right, _, _, false_per_minute, rejected in rows.values():
        assert right >= rows["all trials"][0] - 0.04 and false_per_minute < 3 and rejected < 0.15
