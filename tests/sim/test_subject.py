from bcid.evaluation.evaluate import summarise_training
from bcid.evaluation.verdict import grade
from bcid.sim.amplifier import Amplifier, record_session
from bcid.training.train import train
from tests import kit


def test_less_skill_gives_misses_and_the_weak_verdicts():
    config = kit.config(("fist", "rest"), decoder="auto", imagery={"fist": "right"}, window={"hop": 0.2})

    def verdict_at(skill):
        amplifier = Amplifier("enobio", kit.STREAM, kit.LABELS, skill)
        trained = train([record_session(config, amplifier, 12, seed) for seed in (1, 2)], config)
        return grade(summarise_training(trained, config))

    assert [verdict_at(skill) for skill in (1.0, 0.25, 0.0)] == ["good", "weak", "bad"]
