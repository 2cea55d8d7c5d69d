"""What a session gave the subject to do, and what came of it, worked out from the engine's outputs alone.

Those outputs are what a recording holds. So the live pages and a later reader of the file find the same.
"""

import json
from dataclasses import asdict, dataclass, field
from enum import StrEnum
from typing import NamedTuple

from pydantic import TypeAdapter

from bcid.engine.engine import Decision, Reaction
from bcid.engine.safety import BY_THE_OPERATOR, EventKind, State
from bcid.policies.base import STOP, Policy
from bcid.policies.cues import CuedTrial

# The target of a spell in which nothing should happen. No task or motion may have this name.
NOTHING = STOP.name
REST_SPELL = "(rest)"
# The detail of an attempt's end, if its time was not up.
INTERRUPTED = "interrupted"
# The detail of the disarm with which a daemon ends.
EXIT = "exit"


class Feedback(StrEnum):
    """What calibration's game made of a trial. The values are those of the routes."""

    RIGHT = "hit"
    WRONG = "miss"
    UNCLEAR = "void"


class Outcome(StrEnum):
    """Of an attempt, or of a cued trial. The first three are for a target, and the next two for rest."""

    REACHED = "reached"
    WRONG = "wrong"
    MISSED = "missed"
    QUIET = "quiet"
    FALSE = "false"
    VOID = "void"


def outcome_of(trial: CuedTrial) -> Outcome:
    """By what the EEG did, also in a sham."""
    if trial.void:
        return Outcome.VOID
    has_triggered = trial.trigger_s is not None
    if trial.is_rest:
        return Outcome.FALSE if has_triggered else Outcome.QUIET
    return Outcome.REACHED if has_triggered else Outcome.MISSED


@dataclass(frozen=True)
class GivenTrial:
    """A trial of a calibration, as it is recorded once it is over.

    cue       Its class.
    onset_s   When its cue appeared, in seconds of the file's signal.
    void      Why it does not count, if it does not. It is then given again.
    feedback  None if the run had no feedback.
    """

    run: int
    cue: str
    onset_s: float
    void: str | None = None
    feedback: Feedback | None = None

    def as_detail(self) -> str:
        return json.dumps(asdict(self))


# Reads the detail of a `trial` event, and raises a ValueError if it is damaged.
parse_trial = TypeAdapter(GivenTrial).validate_json


class RunScore(NamedTuple):
    """Of a run's trials that the game scored, so many were right."""

    run: int
    hits: int
    trials: int


class Given(NamedTuple):
    """A command, so many seconds into an attempt."""

    after_s: float
    name: str


@dataclass
class Attempt:
    """A target of an assessment, or a spell of rest. `usable_s` counts the windows that could have given a command."""

    target: str
    start_s: float
    seconds: float = 0.0
    usable_s: float = 0.0
    commands: list[Given] = field(default_factory=list)
    over: bool = False
    interrupted: bool = False

    @property
    def is_rest(self) -> bool:
        return self.target == NOTHING

    @property
    def name(self) -> str:
        return REST_SPELL if self.is_rest else self.target

    @property
    def outcome(self) -> Outcome:
        """The first command decides. It counts even if the attempt was then stopped, as a wrong one may well be."""
        if self.commands and self.is_rest:
            return Outcome.FALSE
        if self.commands:
            return Outcome.REACHED if self.commands[0].name == self.target else Outcome.WRONG
        if self.interrupted or not self.over:
            return Outcome.VOID
        return Outcome.QUIET if self.is_rest else Outcome.MISSED


class Ledger:
    """The trials and attempts of a session so far.

    trials       Calibration's, void ones included.
    attempts     An assessment's, void ones included. `current` is the one that is under way.
    cued         The trials of `cued`, void ones included.
    halts        The cause of each stop, disarm or fault since the first attempt.
    false_rates  Each false rate that was set since the first attempt.
    """

    def __init__(self, policy: Policy | None = None) -> None:
        self.policy = policy
        self.trials: list[GivenTrial] = []
        self.attempts: list[Attempt] = []
        self.current: Attempt | None = None
        self.cued: list[CuedTrial] = []
        self.halts: list[str] = []
        self.false_rates: list[float] = []
        self._gives_tasks = policy is not None and policy.gives_tasks
        self._targets = policy.targets() if policy else ()
        self._state = State.WAITING
        self._last_command = STOP.name

    def counted_trials(self) -> list[GivenTrial]:
        return [trial for trial in self.trials if not trial.void]

    def counted_attempts(self) -> list[Attempt]:
        return [attempt for attempt in self.attempts if attempt.outcome is not Outcome.VOID]

    def counted_cued(self) -> list[CuedTrial]:
        return [trial for trial in self.cued if not trial.void]

    def run_scores(self) -> list[RunScore]:
        scored = [trial for trial in self.counted_trials() if trial.feedback in (Feedback.RIGHT, Feedback.WRONG)]
        scores = []
        for run in sorted({trial.run for trial in scored}):
            results = [trial.feedback is Feedback.RIGHT for trial in scored if trial.run == run]
            scores.append(RunScore(run, hits=sum(results), trials=len(results)))
        return scores

    def add(self, output: Decision | Reaction, rate: float) -> None:
        """Take in the engine's next output. `rate` is the signal's."""
        if isinstance(output, Reaction):
            self._add_reaction(output, output.event.sample / rate)
            return
        if output.trial:
            self.cued.append(output.trial)
        if self.current:
            self._add_decision(self.current, output)

    def _add_reaction(self, reaction: Reaction, now_s: float) -> None:
        event = reaction.event
        was_halted = self._state is State.ARMED and reaction.state is not State.ARMED
        self._state = reaction.state
        if event.kind is EventKind.TRIAL:
            self.trials.append(parse_trial(event.detail))
        elif event.kind is EventKind.TARGET:
            self.current = Attempt(event.detail, start_s=now_s)
            self.attempts.append(self.current)
            self._last_command = STOP.name
        elif self.attempts and event.kind is EventKind.FALSE_RATE:
            self.false_rates.append(float(event.detail))
        elif self.attempts and was_halted and event.detail != EXIT:
            self.halts.append(_cause_of_halt(reaction))

        attempt = self.current
        if attempt is None:
            return
        attempt.seconds = now_s - attempt.start_s
        if reaction.commands:  # An event gives no command but a stop.
            self._last_command = STOP.name
        has_ended = event.kind is EventKind.TARGET_END
        attempt.interrupted = reaction.state is not State.ARMED or (has_ended and event.detail == INTERRUPTED)
        if has_ended or attempt.interrupted:
            self._close(attempt)

    def _add_decision(self, attempt: Attempt, decision: Decision) -> None:
        after_s = decision.time - attempt.start_s
        if decision.quality == "ok" and decision.fresh:
            attempt.usable_s += after_s - attempt.seconds
        attempt.seconds = after_s
        for command in decision.commands:
            if self._starts_something(command.name):
                attempt.commands.append(Given(after_s, command.name))
            self._last_command = command.name
        if self._gives_tasks and attempt.commands and not attempt.is_rest:
            self._close(attempt)

    def _starts_something(self, command: str) -> bool:
        """A motion counts when it starts, and not each time that it is renewed."""
        if self._gives_tasks:
            return command != STOP.name
        return command in self._targets and command != self._last_command

    def _close(self, attempt: Attempt) -> None:
        attempt.over = True
        self.current = None


def _cause_of_halt(reaction: Reaction) -> str:
    event = reaction.event
    if event.kind is EventKind.DISARM:
        return "disarmed"
    if event.kind is EventKind.DEVICE_DOWN:
        return f"{event.detail} failed"
    return event.detail or BY_THE_OPERATOR
