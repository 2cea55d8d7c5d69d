"""The prior in training: blending, no trials at all, a lab's own pool, and rest as a hidden class."""

import json
from dataclasses import replace

import numpy as np
import pytest

from bcid.decoders.auto.prior import load_prior
from bcid.errors import InputError
from bcid.evaluation.evaluate import evaluate, replay_held_out
from bcid.model import load_model
from bcid.streams.markers import Marker
from bcid.training import metrics
from bcid.training.prior.no_trials import train_without_trials
from bcid.training.prior.pool import pool
from bcid.training.train import train
from scripts.figures import bad_days
from tests import kit

pytestmark = pytest.mark.slow

FIST, FEET = ("fist", "rest"), ("feet", "rest")


def auto(classes=kit.TWO, **more):
    return kit.config(classes, **{"decoder": "auto", "window": {"hop": 0.2}} | more)


def resting(seconds=60, seed=9):
    return replace(kit.run(1), samples=kit.imagine((None, seconds), seed=seed), markers=[])


def accuracy(model, classes=kit.TWO):
    return metrics.trial_results([replay_held_out(model, kit.run(4, classes), auto(classes)).scored], 2)[0].mean()


def unnamed(run):
    return replace(run, layout=replace(run.layout, labels=tuple(f"Ch{n}" for n in range(1, 7))))


@pytest.mark.parametrize(
    ("classes", "more", "change", "said"),
    [
        (kit.TWO, {}, None, "left is the left hand; right is the right hand.*Started from the built-in prior.*Schalk"),
        (FIST, {"imagery": {"fist": "right"}}, None, "fist is the right hand; rest is rest.*Started from"),
        (FIST, {}, None, "fist is nothing.*imagery: {fist: right}.*not used: it needs two classes"),
        (FIST, {"imagery": {"fist": "none"}}, None, r"fist is nothing.*rest\. The prior is not used"),
        (kit.TWO, {"prior": "none"}, None, "not used: the config says"),
        (kit.TWO, {"decoder": "csp"}, None, "not used: only plain `auto`"),
        (kit.TWO, {}, unnamed, "not used: it does not know the electrodes Ch1, Ch2.*stream.labels"),
    ],
)
def test_training_says_what_it_took_each_class_for_and_why_it_had_no_prior(classes, more, change, said):
    runs = [(change or (lambda run: run))(kit.run(seed, classes)) for seed in (1, 2)]
    trained = train(runs, auto(classes, **more))
    assert kit.matches(said, " ".join(trained.notes)) and trained.model.header.score.accuracy > 0.9
    assert (trained.model.header.prior is None) == ("not used" in said)


def test_the_prior_pulls_the_fit_its_way():
    runs = [kit.run(1, trials=5)]
    towards = train_without_trials(runs, auto()).model.arrays["weights"][0]

    def agreement(**more):
        weights = train(runs, auto(**more)).model.arrays["weights"][0]
        return weights @ towards / np.linalg.norm(weights)

    assert agreement() > agreement(prior="none") + 0.05


def test_a_minute_of_rest_makes_a_model_that_reads_no_marker_and_claims_nothing():
    model = train_without_trials([resting()], auto()).model
    assert model.header.score is None and {point.hit_rate for point in model.header.points} == {None}
    marked = replace(resting(), markers=[Marker(500 * n, kit.TWO[n % 2]) for n in range(20)])
    assert train_without_trials([marked], auto()).model.to_bytes() == model.to_bytes()
    assert accuracy(model) > 0.9
    assert np.sum(replay_held_out(model, resting(180, seed=3), auto()).intents >= 0) <= 3 * 3
    mirrored = train_without_trials([resting()], auto(imagery={"left": "right", "right": "left"})).model
    assert accuracy(mirrored) < 0.1


@pytest.mark.parametrize(
    ("run", "config", "message"),
    [
        (resting(8), auto(), "only 7 s of clean signal.*--seconds 60"),
        (resting(), auto(decoder="mspcsp"), "Delete the `decoder` line"),
        (resting(), auto(prior="none"), "prior: none"),
        (resting(), auto(FIST), "imagery: {fist: right}"),
        (resting(), auto(("left", "right", "feet")), "'feet'"),
        (resting(), auto(imagery={"left": "right"}), "mean the same"),
        (unnamed(resting()), auto(), "stream.labels"),
        (resting(), auto(prior="missing.prior"), "missing.prior: cannot read the prior.*bcid pool"),
    ],
)
def test_without_trials_what_is_lacking_is_named(run, config, message):
    with pytest.raises(InputError, match=message):
        train_without_trials([run], config)


def test_a_pool_teaches_a_class_that_the_built_in_prior_lacks_and_knows_whom_it_has_seen(tmp_path):
    volts = replace(kit.run(2, FEET), samples=kit.run(2, FEET).samples * 1e-6)
    prior, notes = pool([kit.run(1, FEET), volts, resting()], auto(FEET))
    assert prior.header.classes == FEET and "Skipped" in notes[0]
    prior.save(tmp_path / "lab.prior")
    config = auto(FEET, prior=str(tmp_path / "lab.prior"))
    assert accuracy(train_without_trials([resting()], config).model, FEET) > 0.9
    assert "flatters" in " ".join(train([kit.run(1, FEET)], config).notes)
    assert "flatters" not in " ".join(train([kit.run(3, FEET)], config).notes)
    assert "flatters" in " ".join(evaluate([kit.run(3, FEET)], config, [kit.run(1, FEET)]).notes)


@pytest.mark.parametrize(
    ("runs", "message"), [([kit.run(1)] * 2, "same signal"), ([resting()], "No recording is left")]
)
def test_what_cannot_be_pooled_says_why(runs, message):
    with pytest.raises(InputError, match=message):
        pool(runs, auto())


def test_rest_from_the_pauses_holds_back_intents_but_is_no_class():
    decisions = kit.engine("auto").feed(kit.imagine(*[("left", 4), (None, 4), ("right", 4), (None, 4)] * 3, (None, 30)))
    assert {tuple(d.probabilities) for d in decisions} == {kit.TWO} == {tuple(d.evidence) for d in decisions}
    assert all(sum(d.probabilities.values()) == pytest.approx(1) for d in decisions)
    assert {d.intent for d in decisions[:480]} == {None, *kit.TWO} and {d.intent for d in decisions[-280:]} == {None}
    assert np.mean([sum(d.support.values()) for d in decisions[-280:]]) < 0.3


def test_with_no_pauses_there_is_no_hidden_rest():
    config = auto(trial={"start": 0.5, "end": 5.5})
    assert not train([kit.run(1), kit.run(2)], config).model.header.hidden_rest


def test_from_a_pool_and_a_minute_of_rest_to_a_report_on_the_command_line(tmp_path):
    config = kit.write_config(tmp_path, decoder="auto", prior="lab.prior")
    runs = [kit.write_xdf(tmp_path / f"{seed}.xdf", kit.run(seed)) for seed in (1, 2)]
    assert "no prior yet" in kit.bcid("check", config)
    assert "prior: lab.prior" in kit.bcid("pool", config, *runs, "-o", tmp_path / "lab.prior")
    assert load_prior(tmp_path / "lab.prior").header.classes == ("left", "right", "rest")
    rest = kit.write_xdf(tmp_path / "rest.xdf", replace(resting(), markers=[Marker(5, "start")]))
    said = kit.bcid("train", config, rest, "--no-trials", "--report", tmp_path / "report.html")
    report = (tmp_path / "report.html").read_text()
    for text in (said, kit.bcid("check", config), report.split("</style>")[1].split("<h2>")[0]):
        assert "measured" in text and "%" not in text
    assert load_model(tmp_path / "subject.bcid").header.score is None
    kit.bcid("replay", runs[0], "--config", config, "--decisions", tmp_path / "out")
    assert "left" in {json.loads(line)["intent"] for line in (tmp_path / "out").read_text().splitlines()}


@kit.needs_data
def test_real_people_with_no_trials_and_a_prior_that_has_not_seen_them():
    ((right, _, _, false_per_minute, _),) = bad_days.measure("imagery-vs-rest", ["no trials, one minute"]).values()
    assert right >= 0.62 and false_per_minute < 3
