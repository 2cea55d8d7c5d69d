"""The engine: samples and events in, decisions and commands out.

It reads no clock, file or socket. Its time is the sample count, and its output does not depend on how
the samples were chunked. Live control, replay and evaluation all run this one class.
"""

from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bcid.control.base import INSTANT_S, STOP, Command, Controller, Percept, Policy, User
from bcid.control.intent import NONE, accumulate, idle_index, softmax
from bcid.control.safety import Kind, State, Supervisor
from bcid.decoders.model import Model
from bcid.dsp.frontend import DIRECT, Frontend, Source
from bcid.dsp.kernel import Array
from bcid.dsp.quality import NAN, OK, QUALITIES

# With no model there is no calibration to judge by, so the gate names only gross faults.
UNCALIBRATED_LIMIT_UV = 1000.0


@dataclass(frozen=True, slots=True)
class Event:
    """Applies once `sample` samples have been read: after a window that ends there, before the next."""

    sample: int
    kind: Kind
    detail: str = ""


class Decision(NamedTuple):  # A frozen dataclass takes a twentieth of a step to build.
    """The result of one window.

    `probabilities` is None for a rejected window. `evidence` is a share of each class's threshold.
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

    def as_dict(self) -> dict[str, Any]:
        return {
            "sample": self.sample,
            "time": self.time,
            "quality": self.quality,
            "probabilities": self.probabilities,
            "intent": self.intent,
            "commands": [command.name for command in self.commands],
            "fresh": self.fresh,
        }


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


def samples_in(seconds: float, rate: float) -> int:
    return max(1, round(seconds * rate))


class _Mind:
    """The stages that need a model: decoder, calibration and evidence."""

    def __init__(self, model: Model, hop_s: float, false_per_minute: float) -> None:
        header = model.header
        self.classes = header.classes
        thresholds = np.array(model.operating_point(false_per_minute).thresholds)
        self.state = np.zeros(len(self.classes) + 1)
        self._score, self._gain = model.scorer(hop_s), header.gain
        self._constants = (thresholds, idle_index(self.classes), hop_s, header.evidence_s)
        self._probabilities, self._nothing = np.zeros(len(self.classes)), np.full(len(self.classes), np.nan)

    def decode(self, window: Array) -> dict[str, float] | None:
        scores = np.asarray(self._score(window), dtype=np.float64)
        if scores.shape != self._probabilities.shape:
            raise ValueError(f"the decoder gave scores of shape {scores.shape} for {len(self.classes)} classes")
        softmax(scores, self._gain, self._probabilities)
        values = self._probabilities.tolist()
        return dict(zip(self.classes, values)) if values[0] == values[0] else None

    def weigh(self, usable: bool) -> tuple[str | None, str | None]:
        """Add the window just decoded to the evidence, if it is usable. Returns (intent, leaning)."""
        intent, leaning = accumulate(self._probabilities if usable else self._nothing, self.state, *self._constants)
        return (
            None if intent == NONE else self.classes[intent],
            None if leaning == NONE else self.classes[leaning],
        )


class Engine:
    """With no model it still gates the signal and keeps the safety state, as a recording needs."""

    def __init__(self, source: Source, model: Model | None, rules: Rules) -> None:
        self.supervisor = Supervisor()
        self.busy = False
        self._rate, self._rules, self._model = source.rate, rules, model
        hop, n = samples_in(rules.hop_s, source.rate), len(source.columns)

        if model is None:
            self._mind = None
            window = max(hop, samples_in(1.0, source.rate))
            limit = np.full(n, UNCALIBRATED_LIMIT_UV)
            self.frontend = Frontend(source, np.zeros((0, 0, 6)), window, hop, limit, np.zeros(n))
        else:
            self._mind = _Mind(model, hop / source.rate, rules.false_per_minute)
            window = model.header.window_samples
            self.frontend = Frontend(source, model.sos, window, hop, model.limit_uv, model.still_uv)
        self._fresh, self._moving, self._usable_s = True, False, 0.0
        self._controller = self._new_controller()

    @property
    def sample(self) -> int:
        return self.frontend.sample

    def feed(self, samples: Array) -> list[Decision]:
        """Take in (samples, stream channels) of any numeric type, and decide each window they complete."""
        return [self._decide(quality) for quality in self.frontend.feed(samples)]

    def apply(self, kind: Kind, detail: str = "") -> Reaction:
        """Take in one event, at the present sample."""
        was = self.supervisor.state
        stop = self.supervisor.apply(kind, detail)
        if kind is Kind.GAP:
            self.frontend.mark_gap()
        elif kind is Kind.GAP_WITHDRAWN:
            self.frontend.withdraw_gap()
        elif kind in (Kind.STALE, Kind.FRESH):
            self._fresh = kind is Kind.FRESH
        elif kind is Kind.BUSY:
            self.busy = self.supervisor.state is State.ARMED
        elif kind is Kind.DONE and self.busy:
            self.busy = self._moving = False
            self._forget()
        elif kind is Kind.ARM and self.supervisor.state is not was:
            self._forget()
        commands = (self._halt(),) if stop else ()
        return Reaction(Event(self.sample, kind, detail), self.supervisor.state, commands)

    def run(self, samples: Array, events: deque[Event]) -> Iterator[Decision | Reaction]:
        """Feed `samples`, and pop and apply each of the ordered `events` when its sample comes."""
        first = self.sample
        while events and events[0].sample <= first + len(samples):
            event = events.popleft()
            yield from self.feed(samples[self.sample - first : max(event.sample, self.sample) - first])
            yield self.apply(event.kind, event.detail)
        yield from self.feed(samples[self.sample - first :])

    def policy_view(self) -> Mapping[str, Any] | None:
        controller = self._controller
        return controller.view() if controller else None

    def _decide(self, quality: int) -> Decision:
        sample = self.frontend.sample
        now = sample / self._rate
        probabilities = intent = command = None
        evidence = {}
        if self._mind:
            if quality == OK:
                probabilities = self._mind.decode(self.frontend.window())
                quality = OK if probabilities else NAN
            usable = quality == OK and self._fresh
            intent, leaning = self._mind.weigh(usable)
            evidence = dict(zip(self._mind.classes, self._mind.state.tolist()))
            if usable:
                self._usable_s = now
                command = self._steer(now, intent, leaning)
            elif self._moving and now - self._usable_s >= self._rules.max_rejected_s - INSTANT_S:
                command = self._halt()
        commands = (command,) if command else ()
        return Decision(sample, now, QUALITIES[quality], self._fresh, probabilities, evidence, intent, commands)

    def _steer(self, now: float, intent: str | None, leaning: str | None) -> Command | None:
        """The only place where a motion can come from."""
        if self.supervisor.state is not State.ARMED or self.busy or self._controller is None:
            return None
        command = self._controller.step(Percept(now, intent, leaning))
        if command is not None:
            self.busy = command.task and not self._rules.instant_tasks
            self._moving = self.busy if command.task else command != STOP
        return command

    def _halt(self) -> Command:
        self.busy = self._moving = False
        self._controller = self._new_controller()
        return STOP

    def _forget(self) -> None:
        """Evidence from a time when input was not taken must not move anything."""
        if self._mind:
            self._mind.state[:-1] = 0.0

    def _new_controller(self) -> Controller | None:
        if self._rules.policy is None or self._model is None:
            return None
        return self._rules.policy.start(User(self._model.header.classes, self._model.header.score.confusion))


def warm_up(model: Model | None, rules: Rules) -> None:
    """Compile or load every kernel that an engine with this model will call."""
    n, rate = (len(model.header.channels), model.header.rate) if model else (1, 100.0)
    engine = Engine(Source(rate, n, range(n), [1.0] * n), model, rules)
    length = model.header.window_samples if model else 100
    noise = np.random.default_rng(0).uniform(-0.1, 0.1, (length, n))
    for dtype in DIRECT:
        engine.feed((noise * (model.limit_uv if model else 1.0)).astype(dtype))
