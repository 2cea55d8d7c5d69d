"""What training and evaluation say that a person will be able to do."""

import json
from dataclasses import replace

import numpy as np
import pytest

from bcid.evaluation.evaluate import evaluate, replay_held_out, summarise
from bcid.evaluation.verdict import abilities, verdict
from bcid.training.prior.no_trials import train_without_trials
from bcid.training.train import train
from scripts.figures.shared_data import shuffled
from tests import kit

pytestmark = pytest.mark.slow

FIST = ("fist", "rest")
ASK = {"kind": "ask", "answer": "fist", "menu": list("ABCDEF")}


def test_train_and_evaluate_give_the_selection_through_the_real_policy(tmp_path):
    config = kit.write_config(tmp_path, FIST, control=ASK, window={"hop": 0.2})
    runs = [kit.write_xdf(tmp_path / f"{seed}.xdf", kit.run(seed, FIST)) for seed in (1, 2, 3)]
    assert kit.matches("intended task runs in 100%.*ignore the questions run a task", kit.bcid("train", config, *runs))
    (result,) = json.loads(kit.bcid("evaluate", config, *runs, "--decoder", "mspcsp", "--json"))["decoders"]
    assert result["selection"].pop("intended_interval") == [1, 1]
    assert list(result["selection"]) == ["intended", "wrong", "seconds", "idle_per_hour", "random_answers"]
    intended, wrong, seconds, idle_per_hour, random_answers = result["selection"].values()
    assert (intended, wrong, idle_per_hour) == (1, 0, 0) and 4 * 5 <= seconds <= 10 * 5 and random_answers <= 0.1


def test_a_person_at_chance_mostly_runs_nothing():
    config = kit.config(FIST, control=ASK, window={"hop": 0.5})
    runs = [shuffled(kit.run(seed, FIST, 12), config, np.random.default_rng(seed)) for seed in (1, 2, 3)]
    result = evaluate(runs, config)
    assert result.selection.intended + result.selection.wrong < 0.3
    assert "Do not drive" in verdict(result) and "switch is" not in " ".join(abilities(result))


def test_a_model_that_beat_chance_gets_no_credit_for_a_test_run_with_shuffled_labels():
    config = kit.config(FIST, control=ASK, window={"hop": 0.5})
    model = train([kit.run(seed, FIST) for seed in (1, 2, 3)], config).model
    forecasts = []
    for seed in range(3):
        run = shuffled(kit.run(4, FIST, 20), config, np.random.default_rng(seed))
        forecasts.append(summarise([replay_held_out(model, run, config)], config, "").selection)
    assert np.median([own.intended for own in forecasts]) < 0.03
    assert all(own.intended_interval[0] <= own.intended <= own.intended_interval[1] for own in forecasts)


def test_training_forecasts_the_triggers_on_cue_and_unequal_classes_get_a_balanced_accuracy():
    config = kit.config(FIST, control={"kind": "cued", "commands": {"fist": "close"}})
    runs = [kit.run(seed, FIST, 12) for seed in (1, 2, 3)]
    result = evaluate(runs, config)
    assert result.triggers.imagery > 0.9 and result.triggers.rest < 0.4 and result.triggers.rest_trials == 36
    assert "trigger" in " ".join(abilities(result)) and "balanced" not in verdict(result).lower()
    few_rests = [replace(r, markers=[m for i, m in enumerate(r.markers) if m.text == "fist" or i < 8]) for r in runs]
    assert "balanced" in verdict(evaluate(few_rests, config)).lower()


def test_the_pauses_answer_no_when_there_is_no_rest_class():
    config = kit.config(decoder="auto", control=ASK | {"answer": "left"}, trial={"end": 2.0}, window={"hop": 0.2})
    assert evaluate([kit.run(seed) for seed in (1, 2, 3)], config).selection.intended > 0.9
    rest = replace(kit.run(1), samples=kit.imagine((None, 60)))
    assert "left" in train_without_trials([rest], config).model.header.answer_scales


@pytest.mark.parametrize(
    ("changes", "said", "unsaid"),
    [
        ({"decoder": "calle", "classes": FIST}, "`auto` in place of `calle`", "--switch"),
        ({"decoder": "auto"}, "one class, here right, as a switch.*--switch", "in place of"),
    ],
)
def test_a_weak_verdict_names_its_remedy(changes, said, unsaid):
    good = evaluate([kit.run(1), kit.run(2)], kit.config())
    assert good.selection is None and "--switch" not in " ".join(abilities(good))
    text = " ".join(abilities(replace(good, hit_rate=0.2, best_switch="right", **changes)))
    assert kit.matches(said, text) and unsaid not in text


def test_the_best_switch_is_the_class_with_the_most_hits():
    runs = [kit.run(seed, trials=10) for seed in (1, 2, 3)]
    # Most cues of "left" come in a pause, where nothing is imagined.
    late = [
        [replace(m, sample=m.sample - 700) if m.text == "left" and i % 4 else m for i, m in enumerate(r.markers)]
        for r in runs
    ]
    result = evaluate([replace(run, markers=own) for run, own in zip(runs, late)], kit.config(trial={"end": 2.0}))
    assert result.best_switch == "right" and result.class_hit_rates["right"] > result.class_hit_rates["left"]
