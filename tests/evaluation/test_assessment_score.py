"""The score of an assessment, from made-up outputs of the engine."""

import pytest

from bcid.engine.engine import Decision, Event, Reaction
from bcid.engine.ledger import INTERRUPTED, NOTHING, Ledger
from bcid.engine.safety import EventKind, State
from bcid.evaluation import assessment
from bcid.policies.base import Command, Percept, User
from bcid.recordings.session import AssessmentPlan
from tests import kit

MENU = {"kind": "toggle_confirm", "toggle": "left", "confirm": "right", "menu": {"A": ["a", "b"], "B": ["c", "d"]}}


TIME_UP = (EventKind.TARGET_END, "", State.ARMED)
UNSEEN = (EventKind.TARGET_END, INTERRUPTED, State.ARMED)
STOPPED = (EventKind.STOP, "", State.FAULT)


def attempts_of(control, *attempts):
    """Each is a target, its seconds, its commands by second, and the events that end it."""
    ledger = Ledger(kit.config(control=control).control)
    now = 0
    for target, seconds, commands, *endings in attempts:
        ledger.add(Reaction(Event(now, EventKind.TARGET, target), State.ARMED, ()), 1.0)
        for second in range(1, seconds + 1):
            given = (Command(commands[second]),) if second in commands else ()
            ledger.add(Decision(now + second, now + second, "ok", True, None, {}, None, given), 1.0)
        now += seconds
        for kind, detail, state in endings or [TIME_UP]:
            ledger.add(Reaction(Event(now, kind, detail), state, ()), 1.0)
    return ledger


def assess(ledger, planned=None):
    planned = planned or [attempt.target for attempt in ledger.counted_attempts()]
    return assessment.assess(ledger, AssessmentPlan("", tuple(planned), target_s=7, rest_s=12), kit.model(), 2)


def test_the_first_task_decides_and_a_stop_does_not_hide_a_wrong_one():
    aimed = [("a", 9, {4: "a", 6: "b"}), ("a", 9, {2: "b"}, STOPPED), ("c", 9, {}), ("c", 3, {}, STOPPED)]
    ledger = attempts_of(MENU, *aimed, ("c", 3, {}, UNSEEN), (NOTHING, 30, {5: "a", 9: "a"}), (NOTHING, 30, {}))
    assert [a.outcome for a in ledger.attempts] == ["reached", "wrong", "missed", "void", "void", "false", "quiet"]
    result = assess(ledger)
    assert (result.targets, result.chance, result.above_chance) == (3, 0.25, False)
    assert [figure.value for figure in result.figures.values()] == pytest.approx([1 / 3, 1 / 3, 4, 2])
    assert result.figures["false_per_minute"].interval == pytest.approx((0.242, 7.225), abs=1e-3)


def test_two_of_two_are_too_few_and_their_chance_is_that_of_a_whole_attempt():
    changed = (EventKind.FALSE_RATE, "6.0", State.ARMED)
    stopped = ("forward", 2, {1: "forward"}, STOPPED)
    ledger = attempts_of(kit.VEHICLE, stopped, (NOTHING, 16, {}, changed, TIME_UP), stopped)
    result = assess(ledger, ["forward", NOTHING] * 10)
    assert result.chance == pytest.approx(0.2, abs=0.005)
    assert not result.above_chance
    assert kit.matches(
        r"^Too few attempts.*2 of 2 targets.*cut short.*2 of the 10 targets planned, and 1 of the 10 spells.*"
        r"stopped by the operator \(2 times\).*false rate was changed on the way, to 6 a minute",
        result.verdict(),
    )


def test_a_whole_and_undisturbed_assessment_says_no_more_than_that():
    verdict = assess(attempts_of(kit.VEHICLE, *[("forward", 7, {2: "forward"}), (NOTHING, 12, {})] * 6)).verdict()
    assert verdict.startswith("Good control: 6 of 6")
    assert verdict.endswith("Attempts made: 6 of the 6 targets planned, and 6 of the 6 spells of rest.")


def test_a_motion_counts_once_however_often_it_is_renewed():
    drive = {2: "forward", 3: "forward", 4: "stop", 7: "forward"}
    assert len(attempts_of(kit.VEHICLE, (NOTHING, 12, drive)).attempts[0].commands) == 2


@pytest.mark.parametrize(("at_rest", "in_control"), [({}, True), ({1: "forward", 2: "stop", 4: "forward"}, False)])
def test_a_switch_that_fires_as_often_at_rest_shows_no_control(at_rest, in_control):
    plan = [
        step for second in range(10) for step in [("forward", 7, {1 + second % 5: "forward"}), (NOTHING, 6, at_rest)]
    ]
    result = assess(attempts_of(kit.VEHICLE, *plan))
    assert result.figures["reached"].value == 1 and result.above_chance == in_control
    assert (result.chance < 0.1) == in_control and result.figures["seconds"].interval == (1, 5)
    assert result.figures["reached"].forecast == kit.model().operating_point(2).hit_rate


@pytest.mark.parametrize(
    "control", [MENU, {"kind": "bayes_select", "first": "left", "second": "right", "menu": [*"abcd"]}]
)
def test_a_subject_who_imagines_what_the_policy_says_selects_each_task(control):
    policy = kit.config(control=control).control
    for target in policy.targets():
        controller = policy.start(User(kit.TWO, [[20, 0], [0, 20]]))
        steps = (controller.step(Percept(t, policy.class_for(target, controller.view()), None)) for t in range(60))
        assert next(filter(None, steps)).name == target


def test_a_pause_stops_a_motion_and_nothing_moves_until_it_ends():
    engine, signal = kit.engine(), kit.imagine(("left", 12))
    assert "forward" in kit.commands(engine.feed(signal[:1000]))
    assert kit.commands([engine.apply(EventKind.PAUSE)]) == ["stop"] and not kit.commands(
        engine.feed(signal[1000:2000])
    )
    assert not engine.apply(EventKind.RESUME).commands and "forward" in kit.commands(engine.feed(signal[2000:]))


def test_a_new_false_rate_gives_the_intents_of_a_config_that_has_it():
    changed, configured, usual = kit.engine(), kit.engine(intent={"false_per_minute": 1e-30}), kit.engine()
    changed.apply(EventKind.FALSE_RATE, "1e-30")
    first, second, third = (
        [d.evidence for d in e.feed(kit.imagine(("left", 3)))] for e in (changed, configured, usual)
    )
    assert first == second != third
