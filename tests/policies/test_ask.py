import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit

from bcid.api import Percept
from bcid.config.load import check_model
from bcid.engine.safety import EventKind
from bcid.errors import InputError
from bcid.model import load_model
from bcid.policies.ask.belief import Belief
from bcid.policies.ask.forecast import Answers, run_by_luck
from bcid.policies.ask.policy import Ask
from bcid.policies.base import AnswerScale, Rounds, User
from bcid.policies.choice import half_of
from bcid.sim.subject import Subject
from tests import kit

TASKS = list("ABCDEFGHIJKL")
FIST = ("fist", "rest")
ASK = {"kind": "ask", "answer": "fist", "menu": TASKS}
SCALE = AnswerScale(middle=0.0, spread=1.0, distance=2.5, drift=0.3)


class Person:
    """Answers the real controller with Gaussian evidence, a window every half second."""

    def __init__(self, shift=0.0, seed=0):
        self.controller = Ask(**ASK).start(User(FIST, [], Rounds(1.5, 3.5, 0.5, {"fist": SCALE})))
        self.now, self._shift, self._rng = 0.0, shift, np.random.default_rng(seed)
        self.step()

    def step(self, evidence=0.0, missed=False):
        self.now += 0.5
        percept = Percept(self.now, None, None)
        percept.support = {"fist": 1 / (1 + np.exp(-evidence)), "rest": 1 / (1 + np.exp(evidence))}
        return None if missed else self.controller.step(percept)

    def round(self, wanted, missed_step=None):
        """`wanted` is a task, or a function that answers without a look at the highlights."""
        while self.controller.view()["phase"] == "look":
            self.step()
        lit = [task["name"] for task in self.controller.view()["tasks"] if task["highlighted"]]
        says_yes = wanted() if callable(wanted) else wanted in lit
        evidence = self._rng.normal(self._shift + (1.25 if says_yes else -1.25))
        given = [self.step(evidence, step == missed_step) for step in range(7)]
        return given[-1] and given[-1].name

    def select(self, wanted, rounds=100):
        return next(filter(None, (self.round(wanted) for _ in range(rounds))), None)

    def probabilities(self):
        return [task["probability"] for task in self.controller.view()["tasks"]]


@pytest.mark.parametrize("shift", [0.0, 0.8, -0.8])
def test_the_wanted_task_runs_even_if_the_persons_level_has_shifted(shift):
    ran = [Person(shift, seed).select(TASKS[seed % 12]) == TASKS[seed % 12] for seed in range(60)]
    assert np.mean(ran) >= 0.93


@pytest.mark.parametrize("shift", [0.0, 1.0])
def test_an_hour_of_rest_selects_nothing_and_does_not_bury_the_next_wish(shift):
    person = Person(shift)
    assert person.select(None, 650) is None and person.controller.view()["nearness"] == 0
    assert person.select("G", 40) == "G"


@pytest.mark.parametrize("yes_chances", [(0.5, 0.5), (1, 1), (0.2, 0.8)], ids=str)
def test_answers_that_ignore_the_highlights_rarely_run_a_task(yes_chances):
    rng = np.random.default_rng(0)
    yes, no = (expit(rng.normal(mean, 1, (500, 1, 1)) * [1, -1]) for mean in (1.25, -1.25))
    answers = Answers(User(FIST, [], Rounds(3.5, 3.5, 3.5, {"fist": SCALE})), list(yes), list(no), no[:, 0])
    assert run_by_luck(Ask(**ASK), [answers], rng, yes_chances, 20) <= 0.1


def test_senseless_answers_are_named_as_trouble_until_the_person_follows_again():
    person, rng = Person(), np.random.default_rng(0)
    assert person.select(lambda: rng.random() < 0.5, 50) is None
    assert "do not fit the questions" in person.controller.view()["trouble"]
    assert person.select("G", 60) == "G" and person.controller.view()["trouble"] is None


@pytest.mark.parametrize("wanted", [None, "G"])
def test_neither_rest_nor_following_is_trouble(wanted):
    person = Person()
    for _ in range(150):
        person.round(wanted)
        assert person.controller.view()["trouble"] is None


def test_resting_leaves_a_selection():
    left = []
    for person in map(Person, [0.0] * 40, range(40)):
        if not any(person.round("C") for _ in range(30) if max(person.probabilities()) < 0.6):
            assert person.controller.view()["nearness"] > 0.4
            left.append(person.select(None, 20) is None and sum(person.probabilities()) < 0.2)
    assert len(left) > 30 and np.mean(left) > 0.8


@pytest.mark.parametrize("missed_step", range(6))
def test_a_round_with_a_missing_window_counts_for_nothing(missed_step):
    person = Person()
    person.round("C")
    before, number = person.probabilities(), person.controller.view()["round"]
    person.round("C", missed_step)
    view = person.controller.view()
    assert person.probabilities() == before and (view["round"], view["last_answer"]) == (number + 1, "void")


def test_a_long_break_in_the_signal_drops_a_half_made_choice():
    person = Person()
    person.select("C", 3)
    assert np.ptp(person.probabilities()) > 0.05
    person.now += 100
    person.step()
    assert np.ptp(person.probabilities()) < 1e-9 and person.controller.view()["nearness"] == pytest.approx(0)


@given(st.lists(st.floats(-1e6, 1e6), max_size=30))
def test_the_belief_stays_a_distribution_and_no_round_counts_for_more_than_twenty_to_one(evidence):
    belief = Belief.initial(5, SCALE._replace(drift=1e-3))
    for value in evidence:
        lit, before = belief.question(), belief.tasks()
        belief = belief.after(lit, value)
        odds = [own[lit].sum() / (1 - own[lit].sum() + 1e-12) for own in (before, belief.tasks())]
        assert lit.any() and belief.posterior.sum() == pytest.approx(1) and odds[1] <= 20.2 * odds[0]
        belief = belief.next_question()


@pytest.mark.parametrize(
    ("tasks", "lit"), [([0.1] * 4, [1, 1, 0, 0]), ([0.2] * 5, [1, 1, 1, 0, 0]), ([0.1, 0.7, 0.1], [0, 1, 0])]
)
def test_about_half_of_the_probability_is_highlighted(tasks, lit):
    assert half_of(np.array(tasks)).tolist() == lit


def test_a_percept_is_still_a_tuple_of_three():
    time_s, intent, leaning = percept = Percept(1.0, "left", leaning=None)
    assert (time_s, intent, leaning) == percept and percept._replace(intent=None).intent is None


def follow(engine, wanted, seconds):
    """The synthetic subject watches the engine's rounds."""
    subject, signal, decisions = Subject(kit.LABELS, kit.RATE, FIST, 7), [], []
    for _ in range(10 * seconds):
        view = engine.policy_view()
        lit = view["phase"] == "imagine" and any(t["highlighted"] and t["name"] == wanted for t in view["tasks"])
        signal.append(subject.emit(25, "fist" if lit else None).astype(np.float32))
        decisions += engine.feed(signal[-1])
    return np.concatenate(signal), decisions


def test_the_engine_selects_takes_no_input_while_the_task_runs_and_repeats_it_from_the_same_signal():
    engine = kit.engine("auto", FIST, control=ASK)
    signal, decisions = follow(engine, "H", 100)
    assert kit.commands(decisions) == ["H"] and (engine.busy, engine.task) == (True, "H")
    assert kit.engine("auto", FIST, control=ASK).feed(signal) == decisions
    engine.apply(EventKind.DONE)
    assert engine.policy_view()["last_task"] == "H"
    assert kit.commands(follow(engine, "B", 70)[1]) == ["B"]


def test_stale_or_spoiled_rounds_select_nothing():
    held = follow(kit.engine("auto", FIST, control=ASK), "H", 70)[0]
    assert kit.commands(kit.engine("auto", FIST, control=ASK).feed(held))
    stale = kit.engine("auto", FIST, control=ASK)
    stale.apply(EventKind.STALE)
    spoiled = held.copy()
    spoiled[:: round(3 * kit.RATE)] = np.nan
    assert kit.commands(stale.feed(held)) == kit.commands(kit.engine("auto", FIST, control=ASK).feed(spoiled)) == []


def test_a_model_that_cannot_weigh_a_round_is_refused():
    config = kit.config(control=ASK | {"answer": "left"})
    with pytest.raises(InputError, match=r"`ask` needs a model.*Train again"):
        check_model(config, load_model(kit.ROOT / "tests/fixtures/model-v1-mspcsp.bcid"), "old.bcid")


def test_the_whole_menu_is_shown_before_each_selection_and_the_record_says_when_one_starts_afresh():
    person = Person()

    def seconds_of_reading():
        began = person.now
        while (view := person.controller.view())["kind"] == "menu":
            assert view["phase"] == "look"
            assert not any(task["highlighted"] for task in view["tasks"])
            person.step(evidence=9.0)
        return person.now - began

    assert seconds_of_reading() == 3 + 12 * 0.5
    person.round("C")
    assert person.controller.ended_round["afresh"] == "start"
    assert person.select("C") == "C"
    assert "afresh" not in person.controller.ended_round
    assert seconds_of_reading() >= 9
    person.round("D")
    assert person.controller.ended_round["afresh"] == "task"
    person.now += 100
    person.step()
    assert person.controller.view()["afresh"] == "forgotten"
    assert seconds_of_reading() == 9
