import itertools
from collections import deque

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule

from bcid.engine.engine import Event
from bcid.engine.safety import EventKind, State
from bcid.policies.base import STOP
from tests import kit

SIGNAL = kit.imagine(("left", 4), ("right", 3), ("left", 4))
SIGNAL[1900, 1] = np.nan
LEFT = kit.imagine(("left", 60))
MENU = {"kind": "toggle_confirm", "toggle": "right", "confirm": "left", "menu": ["one", "two"]}


def outputs(sizes, decoder="mspcsp"):
    engine, found, at = kit.engine(decoder), [], 0
    events = deque(
        [
            Event(500, EventKind.GAP),
            Event(525, EventKind.GAP_WITHDRAWN),
            Event(1333, EventKind.DISARM),
            Event(1400, EventKind.ARM),
        ]
    )
    for size in itertools.cycle(sizes):
        found += engine.run(SIGNAL[at : at + size], events)
        if (at := at + size) >= len(SIGNAL):
            return found
    raise AssertionError


@given(st.lists(st.integers(1, 500), min_size=1, max_size=8))
def test_any_chunking_gives_identical_output(sizes):
    whole = outputs([len(SIGNAL)])
    assert outputs(sizes) == whole
    assert {"forward", "stop"} == set(kit.commands(whole))


@pytest.mark.parametrize("decoder", kit.IMAGERY_DECODERS)
def test_every_decoder_follows_the_subject_whatever_the_chunking(decoder):
    found = outputs([1], decoder)
    assert found == outputs([500], decoder)
    left = {output.sample: output.probabilities["left"] for output in found if getattr(output, "probabilities", None)}
    assert np.mean([left[n] for n in range(800, 1000, 25)]) > 0.5 > np.mean([left[n] for n in range(1500, 1750, 25)])


@pytest.mark.parametrize("dtype", [np.int16, np.int32, np.int64, np.float32, ">f8"])
def test_the_sample_type_does_not_matter(dtype):
    counts = np.rint(LEFT[:600]).astype(float)
    assert kit.engine().feed(counts.astype(dtype)) == kit.engine().feed(np.asfortranarray(counts))


def test_lasting_rejection_stops_the_vehicle_once_and_leaves_it_armed():
    engine = kit.engine()
    assert kit.commands(engine.feed(LEFT[:1000]))[-1] == "forward"
    decisions = engine.feed(np.zeros((500, 6)))
    assert kit.commands(decisions) == ["stop"] == kit.commands(decisions[:6])
    assert engine.supervisor.state is State.ARMED


def test_a_rejected_window_adapts_nothing():
    def after(nan_samples):
        engine = kit.engine()
        engine.feed(np.concatenate([LEFT[:1000], np.full((nan_samples, 6), np.nan)]))
        return engine.feed(LEFT[1000:2000])[-1].probabilities["left"]

    assert after(500) == pytest.approx(after(30_000), abs=1e-5)


def test_evidence_from_before_arming_moves_nothing():
    engine = kit.engine(armed=False)
    assert any(decision.intent for decision in engine.feed(LEFT[:2000]))
    engine.apply(EventKind.ARM)
    assert kit.commands(engine.feed(LEFT[2000:2050])) == []


def test_a_task_shuts_out_input_until_the_device_is_done():
    engine = kit.engine(control=MENU)
    assert kit.commands(engine.feed(LEFT[:3000])) == ["one"]
    engine.apply(EventKind.DONE)
    assert kit.commands(engine.feed(LEFT[3000:6000])) == ["one"]


class Safety(RuleBasedStateMachine):
    """Keeps its own account of what is allowed, and holds every output of the engine against it."""

    @initialize(control=st.sampled_from([kit.VEHICLE, MENU, {"kind": "hand", "close": "left", "open": "right"}]))
    def start(self, control):
        self.engine = kit.engine(control=control)
        self.armed, self.signal, self.fresh, self.latched, self.down = True, True, True, False, set()
        self.spoiled_at, self.moving = -np.inf, False

    @rule(n=st.integers(1, 900), spoil=st.sampled_from([None, None, None, np.nan, np.inf, 1e5]))
    def samples(self, n, spoil):
        first = self.engine.sample
        chunk = LEFT[np.arange(first, first + n) % len(LEFT)]
        if spoil is not None:
            chunk[0, 3], self.spoiled_at = spoil, first
        for decision in self.engine.feed(chunk):
            for command in decision.commands:
                self.moving = command != STOP
                if self.moving:
                    assert self.armed and self.fresh and decision.quality == "ok"
                    assert decision.sample - kit.RATE > self.spoiled_at

    @rule(
        kind=st.sampled_from([kind for kind in EventKind if kind is not EventKind.GAP_WITHDRAWN]),
        name=st.sampled_from("12"),
    )
    def event(self, kind, name):
        if STOP in self.engine.apply(kind, name).commands:
            self.moving = False
        if kind in (EventKind.STOP, EventKind.FAULT, EventKind.SIGNAL_LOST) or (
            kind is EventKind.DEVICE_DOWN and self.armed
        ):
            self.armed, self.latched = False, True
        self.latched &= kind is not EventKind.RESET
        self.armed &= kind is not EventKind.DISARM
        self.armed |= kind is EventKind.ARM and self.signal and not self.latched and not self.down
        self.signal = {EventKind.SIGNAL: True, EventKind.SIGNAL_LOST: False}.get(kind, self.signal)
        self.fresh = {EventKind.FRESH: True, EventKind.STALE: False}.get(kind, self.fresh)
        self.down = {EventKind.DEVICE_DOWN: self.down | {name}, EventKind.DEVICE_UP: self.down - {name}}.get(
            kind, self.down
        )
        if kind is EventKind.GAP:
            self.spoiled_at = max(self.spoiled_at, self.engine.sample - 1)

    @rule()
    def recover(self):
        for kind, name in [
            (EventKind.SIGNAL, ""),
            (EventKind.DEVICE_UP, "1"),
            (EventKind.DEVICE_UP, "2"),
            (EventKind.RESET, ""),
            (EventKind.ARM, ""),
        ]:
            self.event(kind, name)

    @invariant()
    def nothing_moves_unless_armed(self):
        state = self.engine.supervisor.state
        assert (state is State.ARMED, state is State.FAULT) == (self.armed, self.latched)
        assert self.armed or not self.moving


TestSafety = Safety.TestCase
TestSafety.settings = settings(max_examples=100, stateful_step_count=40)
