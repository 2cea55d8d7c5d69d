"""The steps of a calibration: their order, their pace, and the words of their cues."""

from collections import Counter

import numpy as np
import pytest

from bcid.config.load import load_config
from bcid.config.presets import PRESETS, preset_path
from bcid.schedules.calibration import calibration_schedule, doubts, plan_for, timing
from bcid.schedules.cues import cue_for
from bcid.views.words import Words
from tests import kit

ASK = {"kind": "ask", "answer": "fist", "menu": ["A", "B"]}
FIST = ("fist", "rest")


def schedule(config, seed=0):
    seeded = config.model_copy(update={"calibration": config.calibration.model_copy(update={"seed": seed})})
    return calibration_schedule(seeded, plan_for(config, "")).steps


@pytest.mark.parametrize("name", PRESETS)
@pytest.mark.parametrize("switch", [False, True])
def test_each_presets_schedule_is_balanced_and_shuffled_and_its_cues_say_imagine(name, switch):
    config = load_config(preset_path(name, switch))
    cues = [(step.run, step.name) for step in schedule(config) if step.phase == "cue"]
    assert set(Counter(cues).values()) == {config.calibration.trials_per_class}
    assert cues != [(step.run, step.name) for step in schedule(config, seed=1) if step.phase == "cue"]
    assert config.calibration.wait_for_operator
    assert all(cue_for(config, own).text.startswith("Relax" if own == "rest" else "Imagine") for own in config.classes)


@pytest.mark.parametrize(
    ("text", "words", "shown"),
    [
        ("Squeeze", {}, "Imagine: Squeeze"),
        ("Imagine squeezing", {}, "Imagine squeezing"),
        ("Faust", {"imagine": "Stell dir vor: {text}"}, "Stell dir vor: Faust"),
        ("Stell dir vor, du drückst", {"imagine": "Stell dir vor: {text}"}, "Stell dir vor, du drückst"),
        ("Stell dir vor, du drückst", {"language": "de"}, "Stell dir vor, du drückst"),
    ],
)
def test_a_cue_gets_no_prefix_twice(text, words, shown):
    config = kit.config(calibration={"cues": {"left": {"text": text}}}, words=words)
    assert Words(config).cue(cue_for(config, "left")) == shown


def between_markers(config):
    steps = schedule(config)
    starts = np.cumsum([0, *(step.seconds for step in steps)])
    return np.diff([start for start, step in zip(starts, steps) if step.phase == "cue" and step.run == 1])


@pytest.mark.parametrize("name", PRESETS)
@pytest.mark.parametrize("switch", [False, True])
def test_each_preset_takes_its_instruction_away_and_has_two_minutes_of_other_rest(name, switch):
    config = load_config(preset_path(name, switch))
    steps = schedule(config)
    assert [step.phase for step in steps if step.trial][:4] == ["instruction", "cross", "cue", "imagery"]
    assert timing(config).cross_s + config.trial.start >= 1 and not doubts(config)
    assert [step.seconds for step in steps if step.phase == "other_rest"] == [30] * 4
    assert config.pauses_unseen_menu == config.has_menu
    if pause_s := config.control.round_pause_s():
        assert between_markers(config) == pytest.approx(pause_s + config.trial.end)


@pytest.mark.parametrize("pause_s", [0.5, 1.5, 6])
def test_the_trials_follow_the_pause_of_the_rounds(pause_s):
    config = kit.config(FIST, control=ASK | {"pause_s": pause_s}, calibration={"instruction_s": 1.5})
    assert between_markers(config) == pytest.approx(pause_s + config.trial.end)


@pytest.mark.parametrize("plan", [{}, {"instruction_s": 1, "rest_s": [2, 3]}])
def test_a_config_with_a_pace_of_its_own_keeps_it_and_is_warned(plan):
    config = kit.config(FIST, control=ASK, calibration=plan)
    assert timing(config) == config.calibration and "pace of `ask`'s rounds" in doubts(config)[-1]


@pytest.mark.parametrize(("plan", "cause"), [({}, "stays on"), ({"instruction_s": 1, "cross_s": 0.2}, "just gone")])
def test_a_picture_that_could_be_scored_gets_a_warning(plan, cause):
    (doubt,) = doubts(kit.config(calibration=plan, trial={"start": 0.1}))
    assert cause in doubt


def test_stored_configs_keep_their_steps():
    paths = [path for path in (kit.ROOT / "tests" / "fixtures").glob("config-v1-*.yaml") if "study" not in path.name]
    for config in map(load_config, paths):
        phases = {step.phase for step in schedule(config)}
        assert timing(config) == config.calibration
        assert phases == {"ready", "cross", "cue", "imagery", "rest", "break", "done"}
    assert paths
