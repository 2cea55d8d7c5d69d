"""The conductor, with no browser and no clock."""

from collections import Counter

import numpy as np
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule

from bcid.engine.ledger import NOTHING, Feedback, Outcome
from bcid.engine.safety import EventKind
from bcid.schedules.messages import Act, End, Waiting
from bcid.schedules.steps import WAITING_PART, Part, Phase
from bcid.trials import END_OF_REST, VOID_MARKER
from tests import kit
from tests.schedules.world import World

PLAN = {"runs": 2, "trials_per_class": 2, "lead_in_s": 1, "instruction_s": 1, "cross_s": 0.5, "break_s": 1, "seed": 0}
COUNTING = {"counting": {"text": "Count", "seconds": 2}}


def calibration_config(**plan):
    return kit.config(calibration=PLAN | {"rest_s": [0.5, 1]} | plan)


def assessment_config():
    return kit.config(("left", "rest"), control=kit.VEHICLE | {"stop": "rest"}, assessment={"targets": 2, "rest_s": 8})


def counts(world):
    return Counter((trial.run, trial.cue) for trial in world.ledger.counted_trials())


WHOLE = {(run, cue): 2 for run in (1, 2) for cue in kit.TWO}


@pytest.mark.parametrize("chunk_s", [0.1, 1.0])
@pytest.mark.parametrize("rest_s", [0, 2])
def test_every_decision_counts_for_the_game_however_slow_the_chunks(chunk_s, rest_s):
    world = World.calibrating(calibration_config(rest_s=[rest_s, rest_s]), chunk_s=chunk_s)
    world.run()
    assert world.end() is End.FINISHED
    assert counts(world) == WHOLE
    assert world.ledger.run_scores() == [(1, 4, 4), (2, 4, 4)]
    assert max(progress.ball for progress in world.shown) == 1
    cues_apart_s = np.diff([mark.when for mark in world.marks[:4]])
    assert cues_apart_s == pytest.approx(1 + 0.5 + 4 + rest_s, abs=0.25)


def test_the_game_scores_a_trial_by_its_imagery_alone():
    world = World.calibrating(calibration_config())
    world.imagines = lambda name: 0.6 if name else 0.001
    world.run()
    feedback = {(trial.cue, trial.feedback) for trial in world.ledger.trials}
    assert feedback == {("left", Feedback.RIGHT), ("right", Feedback.WRONG)}


def lose_signal(world):
    world.set_flowing(False)
    world.run(2)
    world.set_flowing(True)


def close_page(world):
    world.page_open = False
    world.run(2)
    world.page_open = True


@pytest.mark.parametrize(
    ("interrupt", "cause"),
    [
        (lose_signal, "the signal broke off"),
        (lambda world: world.tell(EventKind.GAP, "0.400"), "the signal broke off"),
        (close_page, "the subject could not see it"),
    ],
)
def test_an_interrupted_trial_is_void_and_is_given_again(interrupt, cause):
    world = World.calibrating(calibration_config())
    world.run_to(Phase.IMAGERY, trial=2)
    interrupt(world)
    world.run()
    _, void, again, *_ = world.ledger.trials
    assert (void.void, void.cue) == (cause, again.cue)
    assert counts(world) == WHOLE
    assert [mark.text for mark in world.marks[1:4]] == [void.cue, VOID_MARKER, void.cue]


def test_a_short_gap_and_a_late_time_stamp_void_nothing():
    world = World.calibrating(calibration_config())
    world.run_to(Phase.IMAGERY)
    world.tell(EventKind.GAP, "0.020")
    world.tell(EventKind.GAP, "0.500")
    world.tell(EventKind.GAP_WITHDRAWN)
    world.run()
    assert len(world.ledger.trials) == 8


def test_no_cue_follows_an_instruction_that_was_never_drawn():
    world = World.calibrating(calibration_config())
    world.page_draws = False
    world.run_to(Phase.CROSS)
    world.page_draws = True
    world.run_to(Phase.INSTRUCTION)
    assert world.marks == []


def test_a_pause_lets_the_trial_end_and_repeats_a_kind_of_rest_in_full():
    world = World.calibrating(calibration_config(other_rest=COUNTING))
    for phase in (Phase.READY, Phase.OTHER_REST, Phase.IMAGERY):
        world.run(0.3)
        world.run_to(phase)
        world.conductor.act(Act.PAUSE)
        world.run(20)
        assert world.progress.waiting is Waiting.PAUSED
        world.conductor.act(Act.RESUME)
    assert len(world.ledger.counted_trials()) == len(world.ledger.trials) == 1
    assert [mark.text for mark in world.marks[:4]] == ["bcid-rest/counting", END_OF_REST] * 2
    assert world.marks[3].when - world.marks[2].when == pytest.approx(2, abs=0.11)
    assert world.parts == [Part(is_rest=True), WAITING_PART, Part(is_rest=True), Part(run=1)]


def test_after_carrying_on_the_place_the_scores_and_the_time_left_are_those_of_whole_runs():
    config = calibration_config(rest_s=[1, 1])
    first = World.calibrating(config)
    first.run_to(Phase.IMAGERY, trial=4)
    assert first.end() is End.BROKEN_OFF
    second = World.calibrating(config, first.ledger.counted_trials())
    expected_s = second.progress.remaining_s
    second.run_to(Phase.CUE)
    assert (second.progress.step.run, second.progress.step.trial, second.progress.counted) == (1, 4, 3)
    second.run()
    assert second.ledger.run_scores() == [(1, 4, 4), (2, 4, 4)]
    assert second.now == pytest.approx(expected_s, abs=1)


def test_an_assessment_says_what_it_waits_for_and_gives_a_stopped_attempt_again():
    world = World.assessing(assessment_config())
    world.run(5)
    assert world.progress.waiting is Waiting.ARMING
    world.tell(EventKind.ARM)
    world.run_to(Phase.ATTEMPT)
    world.tell(EventKind.STOP, "stopped from the subject's page")
    world.run(5)
    assert (world.progress.waiting, world.progress.step.phase) == (Waiting.FAULT, Phase.NAMING)
    world.tell(EventKind.RESET)
    world.tell(EventKind.ARM)
    world.run()
    outcomes = [attempt.outcome for attempt in world.ledger.attempts]
    assert outcomes == [Outcome.VOID, *[Outcome.MISSED, Outcome.QUIET] * 2]
    assert world.ledger.halts == ["stopped from the subject's page"]
    assert [mark.text for mark in world.marks] == ["left", "left", "rest", "rest"] * 2


class Interruptions(RuleBasedStateMachine):
    """What may happen to any session."""

    @rule(seconds=st.sampled_from([0.1, 0.4, 1.3, 3.7, 9.0]))
    def time_passes(self, seconds):
        self.world.run(seconds)

    @rule(flowing=st.booleans())
    def the_signal_comes_or_goes(self, flowing):
        self.world.set_flowing(flowing)
        self.world.run(0.1)

    @rule(is_open=st.booleans())
    def the_page_opens_or_closes(self, is_open):
        self.world.page_open = is_open
        self.world.run(0.1)

    def mend_everything(self):
        self.world.set_flowing(True)
        self.world.page_open = True
        self.world.conductor.act(Act.RESUME)


class InterruptedCalibration(Interruptions):
    @initialize(feedback=st.booleans(), chunk_s=st.sampled_from([0.1, 1.0]), rest_s=st.sampled_from([0, 1]))
    def start(self, feedback, chunk_s, rest_s):
        self.config = calibration_config(rest_s=[rest_s, rest_s], instruction_s=rest_s or 0.0, other_rest=COUNTING)
        self.options = {"feedback": feedback, "chunk_s": chunk_s}
        self.world = World.calibrating(self.config, **self.options)
        self.carried = 0

    @rule()
    def the_next_trial_begins(self):
        self.mend_everything()
        self.world.run(until=lambda progress: progress.step.phase is Phase.CUE)
        self.world.run(0.3)

    @rule(act=st.sampled_from([Act.PAUSE, Act.RESUME]))
    def someone_acts(self, act):
        self.world.conductor.act(act)

    @rule(lost_s=st.sampled_from(["0.010", "0.800"]))
    def samples_are_lost(self, lost_s):
        self.world.tell(EventKind.GAP, lost_s)

    @rule()
    def the_daemon_restarts(self):
        if self.world.end() is End.FINISHED:
            self.world.is_over = True
            return
        self.check_the_markers()
        earlier = self.world.ledger.counted_trials()
        self.world = World.calibrating(self.config, earlier, **self.options)
        self.carried = len(earlier)

    @invariant()
    def no_trial_counts_twice(self):
        assert all(count <= WHOLE[key] for key, count in counts(self.world).items())
        assert self.world.progress.counted == counts(self.world).total()

    def check_the_markers(self):
        """Each trial that was given has one cue, and each void one a mark. Those that count were seen throughout."""
        given = self.world.ledger.trials[self.carried :]
        cues = [mark for mark in self.world.marks if mark.text in kit.TWO]
        assert [mark.text for mark in cues] == [trial.cue for trial in given]
        void_marks = [mark for mark in self.world.marks if mark.text == VOID_MARKER]
        assert len(void_marks) == sum(bool(trial.void) for trial in given)
        assert all(trial.feedback is Feedback.RIGHT for trial in given if not trial.void)

    def teardown(self):
        if hasattr(self, "world"):
            self.mend_everything()
            self.world.run()
            assert self.world.end() is End.FINISHED
            assert counts(self.world) == WHOLE
            self.check_the_markers()


class InterruptedAssessment(Interruptions):
    @initialize()
    def start(self):
        self.world = World.assessing(assessment_config())

    @rule(kind=st.sampled_from([EventKind.ARM, EventKind.DISARM, EventKind.STOP, EventKind.RESET]))
    def the_operator_acts(self, kind):
        self.world.tell(kind)

    @rule()
    def the_next_attempt_begins(self):
        self.mend_everything()
        self.world.run(until=lambda progress: progress.step.phase is Phase.ATTEMPT)

    @rule(command=st.sampled_from([None, "forward"]))
    def the_subject_drives_or_rests(self, command):
        self.world.command = command

    def mend_everything(self):
        super().mend_everything()
        self.world.tell(EventKind.RESET)
        self.world.tell(EventKind.ARM)

    def teardown(self):
        if hasattr(self, "world"):
            self.mend_everything()
            self.world.run()
            assert [attempt.target for attempt in self.world.ledger.counted_attempts()] == ["forward", NOTHING] * 2


TestInterruptedCalibration = InterruptedCalibration.TestCase
TestInterruptedAssessment = InterruptedAssessment.TestCase
TestInterruptedCalibration.settings = TestInterruptedAssessment.settings = settings(stateful_step_count=30)
