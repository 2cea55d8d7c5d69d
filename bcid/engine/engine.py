"""The engine: samples and events in, decisions and commands out.

It reads no clock, file or socket. Its time is the sample count, and its output does not depend on how
the samples were chunked. Live control, replay and evaluation all run this one class.
"""

import math
from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np

from bcid.dsp.filters import PASS_THROUGH
from bcid.dsp.frontend import Frontend, Source
from bcid.dsp.quality import NAN, OK, QUALITIES, clip_only
from bcid.engine.decoding import Decoding, Weighed
from bcid.engine.safety import EventKind, State, Supervisor
from bcid.engine.signal_watch import SignalWatch
from bcid.engine.stuck_watch import StuckWatch
from bcid.model import Model
from bcid.policies.base import STOP, Command, Controller, Percept, Policy
from bcid.policies.cues import NO_RULING, CuedTrial, parse_cue
from bcid.trials import INSTANT_S

# With no model there is no calibration to judge by, so the gate names only gross faults.
UNCALIBRATED_LIMIT_UV = 1000.0


@dataclass(frozen=True, slots=True)
class Event:
    """Applies once `sample` samples have been read: after a window that ends there, before the next."""

    sample: int
    kind: EventKind
    detail: str = ""


class Decision(NamedTuple):  # A frozen dataclass would add 5% to the time of a step.
    """The result of one window.

    `probabilities` is None for a rejected window. `evidence` is a share of each class's threshold.
    `left_out` names the bad electrodes that it was decoded without. `support` is what the evidence grows from:
    each probability, or less if rest was learnt from the pauses and is the likelier.
    `round` describes the round of a menu that ended with this window, and `trial` a trial of `cued`.
    Read its fields by name: later releases may add some.
    """

    sample: int
    time: float
    quality: str
    fresh: bool
    probabilities: Mapping[str, float] | None
    evidence: Mapping[str, float]
    intent: str | None
    commands: tuple[Command, ...]
    left_out: tuple[str, ...] = ()
    support: Mapping[str, float] | None = None
    round: Mapping[str, Any] | None = None
    trial: CuedTrial | None = None

    def as_dict(self) -> dict[str, Any]:
        found = {
            "sample": self.sample,
            "time": self.time,
            "quality": self.quality,
            "probabilities": self.probabilities,
            "intent": self.intent,
            "commands": [command.name for command in self.commands],
            "fresh": self.fresh,
        }
        if self.round:
            found["round"] = self.round
        if self.trial:
            found["trial"] = asdict(self.trial)
        if self.left_out:
            found["left_out"] = list(self.left_out)
        return found


@dataclass(frozen=True, slots=True)
class Reaction:
    """The result of one event."""

    event: Event
    state: State
    commands: tuple[Command, ...]

    def as_dict(self) -> dict[str, Any]:
        return {
            "sample": self.event.sample,
            "kind": self.event.kind.value,
            "detail": self.event.detail,
            "state": self.state.value,
            "commands": [command.name for command in self.commands],
        }


@dataclass(frozen=True)
class Rules:
    """The settings that shape decisions. With `instant_tasks`, no device is there to report `done`."""

    hop_s: float
    false_per_minute: float
    max_rejected_s: float
    policy: Policy | None = None
    instant_tasks: bool = False
    max_motion_s: float = math.inf


class Alarm(NamedTuple):
    """Something for the operator to put right. `event` names its kind in the log."""

    event: str
    text: str


class _Action(NamedTuple):
    """What one window makes the engine do. `ended_round` describes the round of a menu that ended with it."""

    commands: tuple[Command, ...] = ()
    ended_round: Mapping[str, Any] | None = None


NOT_EEG_ALARM = "signal_not_eeg"
NO_ACTION = _Action()
NOTHING_WEIGHED = Weighed(intent=None, leaning=None, evidence={})


def samples_in(seconds: float, rate: float) -> int:
    return max(1, round(seconds * rate))


class Engine:
    """Turns samples and events into decisions and commands.

    With no model it still gates the signal and keeps the safety state, as a recording needs.

    busy    A device is running a task.
    task    The last task that was given.
    paused  The policy is given nothing: the subject cannot see the menu, or is between the attempts of an assessment.
    """

    def __init__(self, source: Source, model: Model | None, rules: Rules) -> None:
        self.supervisor = Supervisor()
        self.busy = False
        self.paused = False
        self.task: str | None = None
        self.rate = source.rate
        self.policy = rules.policy
        self.false_per_minute = rules.false_per_minute
        self._rules = rules
        self._model = model
        hop = samples_in(rules.hop_s, source.rate)
        self._hop_s = hop / source.rate

        self._decoding: Decoding | None = None
        if model is None:
            window = max(hop, samples_in(1.0, source.rate))
            limits = clip_only(len(source.columns), UNCALIBRATED_LIMIT_UV)
            self.frontend = Frontend(source, PASS_THROUGH, window, hop, limits)
            labels = tuple(source.labels or map(str, source.columns))
        else:
            sos, window = model.front_end_at(source.rate)
            stride = model.stride(source.rate, hop)
            self._decoding = Decoding(model, self._hop_s, rules.false_per_minute, window, stride)
            self.frontend = Frontend(source, sos, window, hop, model.limits, stride)
            labels = model.header.channels
        scorer = self._decoding.tolerant_scorer if self._decoding else None
        self.signal = SignalWatch(self.frontend, model, labels, scorer, self._hop_s)

        self._stuck = StuckWatch(rules.max_motion_s, self._hop_s)
        self._controller = self._new_controller()
        self._judge = rules.policy.judge(model.header.user(self._hop_s)) if rules.policy and model else None
        self._fresh = True
        self._moving = False
        self._last_usable_s = 0.0

    @property
    def sample(self) -> int:
        return self.frontend.sample

    def feed(self, samples: np.ndarray) -> list[Decision]:
        """Take in (samples, stream channels) of any numeric type, and decide each window they complete."""
        return [self._decide(quality) for quality in self.frontend.feed(samples)]

    def apply(self, kind: EventKind, detail: str = "") -> Reaction:
        """Take in one event, at the present sample."""
        state_before = self.supervisor.state
        must_stop = self.supervisor.apply(kind, detail)
        if kind is EventKind.GAP:
            self.frontend.mark_gap()
        elif kind is EventKind.GAP_WITHDRAWN:
            self.frontend.withdraw_gap()
        elif kind in (EventKind.STALE, EventKind.FRESH):
            self._fresh = kind is EventKind.FRESH
        elif kind in (EventKind.PAUSE, EventKind.RESUME):
            self.paused = kind is EventKind.PAUSE
            self._controller = self._new_controller()
            self._clear_evidence()
            must_stop = self._moving and not self.busy
        elif kind is EventKind.FALSE_RATE and self._model and self._decoding:
            self.false_per_minute = float(detail)
            self._decoding.thresholds[:] = self._model.operating_point(self.false_per_minute).thresholds
            self._clear_evidence()
        elif kind is EventKind.BUSY:
            self.busy = self.supervisor.state is State.ARMED
        elif kind is EventKind.DONE and self.busy:
            self.busy = False
            self._moving = False
            self._clear_evidence()
        elif kind is EventKind.ARM and self.supervisor.state is not state_before:
            self._stuck.reset()
            self._clear_evidence()
        elif kind is EventKind.CUE and self._judge:
            self._judge.cue(parse_cue(detail), self.sample / self.rate, self._takes_input())
        if self._judge and not self._takes_input():
            self._judge.interrupt()
        commands = (self._halt(),) if must_stop else ()
        return Reaction(Event(self.sample, kind, detail), self.supervisor.state, commands)

    def run(self, samples: np.ndarray, events: deque[Event]) -> Iterator[Decision | Reaction]:
        """Feed `samples`, and pop and apply each of the ordered `events` when its sample comes."""
        first = self.sample
        while events and events[0].sample <= first + len(samples):
            event = events.popleft()
            yield from self.feed(samples[self.sample - first : max(event.sample, self.sample) - first])
            yield self.apply(event.kind, event.detail)
        yield from self.feed(samples[self.sample - first :])

    def alarms(self) -> list[Alarm]:
        """What is wrong now, most urgent first."""
        alarms = [Alarm(NOT_EEG_ALARM, text) for text in self.signal.not_eeg_alarms()]
        alarms += [Alarm("motion_stuck", text) for text in self._stuck.alarms()]
        alarms += [Alarm("gain_changed", text) for text in self.signal.gain_alarms()]
        if not self.signal.electrodes.all_good:
            alarms += [Alarm("electrode_bad", text) for text in self.signal.electrodes.alarms()]
        return alarms

    def alarm_history(self) -> list[str]:
        """What has been wrong so far, for the summary of a replay."""
        return [
            *self.signal.not_eeg_history(),
            *self._stuck.history(),
            *self.signal.gain_alarms(),
            *self.signal.electrodes.history(),
        ]

    def policy_view(self) -> Mapping[str, Any] | None:
        controller = self._controller
        return controller.view() if controller else None

    def _decide(self, gate_quality: int) -> Decision:
        """One window's way through the engine: judge it, decode it, weigh it, and act on it."""
        now_s = self.frontend.sample / self.rate
        left_out = self.signal.left_out
        armed = self.supervisor.state is State.ARMED
        quality = self.signal.judge(gate_quality, now_s, armed, self._moving)

        decoded = None
        if quality == OK and self._decoding:
            decoded = self._decoding.decode(self.frontend.window())
            if decoded is None:
                quality = NAN

        electrodes_changed = self.signal.change_electrodes()
        if electrodes_changed:
            self._clear_evidence()
        usable = decoded if self._fresh and not electrodes_changed else None
        weighed = self._decoding.weigh(usable is not None) if self._decoding else NOTHING_WEIGHED

        self._stuck.step(usable.support if usable else None, self._moving, now_s)
        if usable:
            self._last_usable_s = now_s
        ruling = self._judge.step(now_s, usable.support if usable else None) if self._judge else NO_RULING
        action = NO_ACTION
        if self._must_halt(now_s, usable is not None, electrodes_changed):
            action = _Action(commands=(self._halt(),))
        elif usable and self._takes_input():
            action = self._run_policy(now_s, weighed, usable.support, ruling.trigger)

        return Decision(
            sample=self.frontend.sample,
            time=now_s,
            quality=QUALITIES[quality],
            fresh=self._fresh,
            probabilities=decoded.probabilities if decoded else None,
            evidence=weighed.evidence,
            intent=weighed.intent,
            commands=action.commands,
            left_out=left_out,
            support=decoded.support if decoded else None,
            round=action.ended_round,
            trial=ruling.ended,
        )

    def _must_halt(self, now_s: float, is_usable: bool, electrodes_changed: bool) -> bool:
        if not self._moving:
            return False
        if self._stuck.is_stuck and not self.busy:  # A task has its own end.
            return True
        if is_usable:
            return False
        if electrodes_changed or self.signal.is_not_eeg:
            return True
        return now_s - self._last_usable_s >= self._rules.max_rejected_s - INSTANT_S

    def _takes_input(self) -> bool:
        if self.supervisor.state is not State.ARMED:
            return False
        return not (self.busy or self.paused or self._stuck.is_stuck)

    def _run_policy(self, now_s: float, weighed: Weighed, support: Mapping[str, float], trigger: str | None) -> _Action:
        """The only place where a motion can come from."""
        if self._controller is None or self.policy is None:
            return NO_ACTION
        if weighed.intent is not None and self.policy.uses_intents:
            self._stuck.note_intent(weighed.intent)
        percept = Percept(now_s, weighed.intent, weighed.leaning)
        percept.support = support
        percept.trigger = trigger
        command = self._controller.step(percept)
        ended_round = self.policy.round_ended_by(self._controller)
        if command is None:
            return _Action(ended_round=ended_round)
        if command.task:
            self.task = command.name
            self.busy = not self._rules.instant_tasks
            self._moving = self.busy
        else:
            self.task = None
            self._moving = command != STOP
        return _Action(commands=(command,), ended_round=ended_round)

    def _halt(self) -> Command:
        self.busy = False
        self._moving = False
        self._controller = self._new_controller()
        return STOP

    def _clear_evidence(self) -> None:
        """Evidence from a time when input was not taken must not move anything."""
        if self._decoding:
            self._decoding.clear_evidence()

    def _new_controller(self) -> Controller | None:
        if self._rules.policy is None or self._model is None:
            return None
        return self._rules.policy.start(self._model.header.user(self._hop_s))


def warm_up(model: Model | None, rules: Rules) -> None:
    """Compile or load every kernel that an engine with this model will call."""
    channels = len(model.header.channels) if model else 1
    rate = model.header.rate if model else 100.0
    window_samples = model.header.window_samples if model else 100
    source = Source(rate=rate, width=channels, columns=range(channels), scale_uv=[1.0] * channels)
    engine = Engine(source, model, rules)
    engine.feed(np.random.default_rng(0).uniform(-10, 10, (window_samples, channels)))
    # The gate may have rejected the noise before it reached the later stages.
    if head := engine.frontend.head:
        head.judge(engine.frontend.thinned_window())
    if decoding := engine._decoding:
        decoded = decoding.decode(engine.frontend.window())
        decoding.weigh(usable=decoded is not None)
