"""The policy `cued`, in the engine."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from bcid.config.load import check_model
from bcid.dsp.frontend import Source
from bcid.engine.engine import Engine
from bcid.engine.safety import EventKind, State
from bcid.errors import InputError
from bcid.model import load_model
from bcid.policies.base import Rounds
from bcid.policies.cued import judge
from bcid.policies.cued.policy import threshold_for
from bcid.policies.cues import TOO_EARLY, TOO_LATE, Cue
from bcid.sim.subject import Subject
from tests import kit
from tests.cued.kit import CUED, SECTIONS, SWITCH, model

FIRST_WINDOW_S, TRIAL_END_S = 1.5, 3.5


class Session:
    def __init__(self, armed=True):
        source = Source(kit.RATE, len(kit.LABELS), range(len(kit.LABELS)), [1.0] * len(kit.LABELS))
        self.engine = Engine(source, model(), kit.config(SWITCH, **SECTIONS).rules())
        self.subject = Subject(kit.LABELS, kit.RATE, SWITCH, 9)
        self.now = 0.0
        self.decisions = []
        self.engine.apply(EventKind.SIGNAL)
        self.run(None, 4)
        if armed:
            self.engine.apply(EventKind.ARM)
        self.run(None, 2)

    def run(self, imagery, seconds):
        """Returns the commands of that time."""
        self.now += seconds
        decisions = list(self.engine.feed(self.subject.emit(round(seconds * kit.RATE), imagery).astype(np.float32)))
        self.decisions += decisions
        return kit.commands(decisions)

    def cue(self, name, ago_s=0.0, **sham):
        self.engine.apply(EventKind.CUE, Cue(name, self.now - ago_s, **sham).as_detail())

    @property
    def trials(self):
        return [decision.trial for decision in self.decisions if decision.trial]


def test_arming_releases_and_imagery_moves_once_and_only_within_a_trial():
    session = Session()
    assert kit.commands(session.decisions) == ["open", "stop"]
    assert session.run("fist", 8) + session.run(None, 3) == []
    session.cue("fist")
    assert session.run("fist", 9) == ["close", "open", "stop"]
    (trial,) = session.trials
    assert FIRST_WINDOW_S <= trial.trigger_s == trial.moved_s < 2.5 and trial.evidence > 0


def test_a_cue_for_rest_is_scored_and_moves_nothing():
    session = Session()
    session.cue("rest")
    assert session.run("fist", 5) == []
    (trial,) = session.trials
    assert trial.is_rest and trial.trigger_s and trial.moved_s is None and not trial.void


@pytest.mark.parametrize(("ago_s", "cause"), [(1.6, TOO_LATE), (600, TOO_LATE), (-10, TOO_EARLY)])
def test_a_cue_at_the_wrong_time_opens_no_trial(ago_s, cause):
    session = Session()
    session.cue("fist", ago_s)
    assert session.run("fist", 16) == []
    assert [trial.void for trial in session.trials] == [cause]


def test_a_doubled_cue_gives_no_second_command():
    session = Session()
    session.cue("fist")
    commands = session.run("fist", 2.5)
    session.cue("fist")
    assert commands + session.run("fist", 8) == ["close", "open", "stop"]
    assert {trial.void for trial in session.trials} == {None, judge.REPEATED}


def test_no_cue_arms_and_arming_does_not_take_up_an_earlier_cue():
    session = Session(armed=False)
    session.cue("fist")
    assert session.run("fist", 0.5) == [] and session.engine.supervisor.state is State.DISARMED
    session.engine.apply(EventKind.ARM)
    assert session.run("fist", 6) == ["open", "stop"]
    assert [trial.void for trial in session.trials] == [judge.NOT_ARMED]


def test_a_stop_ends_the_trial_and_the_next_arming_opens_the_hand():
    session = Session()
    session.cue("fist")
    session.run("fist", 1)
    for kind in (EventKind.STOP, EventKind.RESET, EventKind.ARM):
        session.engine.apply(kind)
    assert session.run("fist", 6) == ["open", "stop"]
    assert [trial.void for trial in session.trials] == [judge.INTERRUPTED]


def test_a_sham_moves_at_its_own_time_and_the_eeg_is_scored_too():
    session = Session()
    session.cue("fist", is_sham=True, sham_s=None)
    assert session.run("fist", 4) + session.run(None, 3) == []
    session.cue("fist", is_sham=True, sham_s=3.0)
    assert session.run(None, 7) == ["close", "open", "stop"]
    imagined, rested = session.trials
    assert imagined.trigger_s and imagined.moved_s is None
    assert rested.moved_s == pytest.approx(3.0, abs=0.06) and rested.evidence < 0 < imagined.evidence


ACTS = st.one_of(
    st.tuples(st.sampled_from(SWITCH), st.floats(-5, 5), st.booleans()),
    st.just("interrupt"),
    st.integers(1, 30),
)


@given(st.lists(ACTS, max_size=30))
def test_whatever_the_cues_a_trigger_lies_within_a_trial_of_its_class_and_comes_once(acts):
    trials = judge.TrialJudge(Rounds(FIRST_WINDOW_S, TRIAL_END_S, 0.1, {}), {"fist": 0.1})
    now_s = 10.0
    may_trigger = []
    for act in acts:
        if act == "interrupt":
            trials.interrupt()
            may_trigger.clear()
        elif isinstance(act, tuple):
            name, ago_s, may_move = act
            trials.cue(Cue(name, now_s - ago_s), now_s, may_move)
            if name == "fist" and may_move and ago_s < FIRST_WINDOW_S:
                may_trigger.append(now_s - ago_s)
        else:
            for _ in range(act):
                now_s += 0.1
                if trials.step(now_s, {"fist": 0.99, "rest": 0.01}).trigger:
                    open_now = [at for at in may_trigger if FIRST_WINDOW_S - 0.01 < now_s - at < TRIAL_END_S + 0.01]
                    may_trigger.remove(open_now[0])


def test_the_threshold_lets_the_set_share_of_new_rest_trials_through():
    rng = np.random.default_rng(0)
    passed = [rng.normal() >= threshold_for(rng.normal(size=20), 0.2) for _ in range(4000)]
    assert np.mean(passed) == pytest.approx(0.2, abs=0.02)


def test_a_release_that_is_a_command_and_a_model_without_thresholds_are_refused():
    with pytest.raises(ValidationError, match="must differ from `release`"):
        kit.config(SWITCH, control=CUED | {"release": "close"})
    old = load_model(next((kit.ROOT / "tests" / "fixtures").glob("model*1*")))
    config = kit.config(old.header.classes, control=CUED | {"commands": {old.header.classes[0]: "close"}})
    with pytest.raises(InputError, match="needs a model that this version of bcid has trained"):
        check_model(config, old, "the model")
