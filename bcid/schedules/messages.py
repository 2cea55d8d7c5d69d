"""What the conductor is told, what it asks for, and how it says where the session stands."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum

from bcid.engine.ledger import Feedback, Outcome, RunScore
from bcid.engine.safety import EventKind, State
from bcid.schedules.steps import Part, Schedule, Step


@dataclass(frozen=True)
class Moment:
    """The time, and how things stand at it. Times are on the daemon's clock.

    flowing    Samples are arriving.
    page_open  The subject's page is in view, and keeps up.
    recording  The recording has not failed.
    busy       A device is running a task.
    has_model  The signal is being decoded.
    signal_s   The seconds of signal in the present file.
    signal_at  When the last of that signal was sampled.
    """

    now: float
    state: State
    flowing: bool
    page_open: bool
    recording: bool
    busy: bool
    has_model: bool
    signal_s: float
    signal_at: float

    def in_signal(self, when: float) -> float:
        """Where a time lies in the present file, in seconds of signal."""
        return self.signal_s + (when - self.signal_at)

    def on_clock(self, signal_s: float) -> float:
        """When this point of the present file was sampled."""
        return self.signal_at + (signal_s - self.signal_s)


class Act(StrEnum):
    """What the operator or the subject can do to a schedule. The values are those of the routes."""

    START = "start"
    PAUSE = "pause"
    RESUME = "resume"


@dataclass(frozen=True)
class Mark:
    """Record this marker, and send it on LSL."""

    text: str
    when: float


@dataclass(frozen=True)
class Tell:
    """Give the engine this event, which records it."""

    kind: EventKind
    detail: str = ""


@dataclass(frozen=True)
class GiveCue:
    """Open a trial of this class in the engine. `onset_s` is in seconds of signal."""

    name: str
    onset_s: float


@dataclass(frozen=True)
class StartFile:
    """Close the present file, and start one for this part."""

    part: Part


@dataclass(frozen=True)
class FitModel:
    """Fit the model for this run's feedback, and then call `Conductor.model_is_ready`."""

    run: int


@dataclass(frozen=True)
class Exit:
    """The schedule is over."""


Effect = Mark | Tell | GiveCue | StartFile | FitModel | Exit


class Waiting(StrEnum):
    """Why the schedule stands still. The values are those of the routes."""

    OPERATOR = "operator"
    PAUSED = "paused"
    DISK = "disk"
    PAGE = "page"
    SIGNAL = "signal"
    MODEL = "model"
    FAULT = "fault"
    ARMING = "arming"
    DEVICE = "device"


class End(StrEnum):
    """How a session ended: with all that was planned, with a part of it, or before anything counted."""

    FINISHED = "finished"
    BROKEN_OFF = "broken_off"
    EMPTY = "empty"


@dataclass(frozen=True)
class Progress:
    """Where a session stands. It is replaced and never changed, so any thread may read it.

    index        That of `step` in the schedule.
    showing      It goes up whenever a step is shown, or shown again. The subject's page reports having drawn it.
    paused       A pause was asked for. It may have to wait for the trial's end.
    left_s       Of this step. `remaining_s` is of the whole schedule.
    counted      The trials or attempts that count so far, of `planned`.
    ball         How far the game's ball has grown, from -1 to 1. It is None if there is no feedback.
    feedback     On the trial that has just ended.
    has_moved    Whether the device moved in that trial. It is None in calibration, and until the trial is judged.
    note         Why a run has no new model.
    outcome      Of the attempt that has just ended.
    outcomes     How many attempts ended in each way.
    rest_s       The usable signal in the spells of rest, in which `false_commands` were given.
    end          None while the session goes on.
    """

    schedule: Schedule
    index: int
    showing: int
    waiting: Waiting | None
    paused: bool
    left_s: float
    remaining_s: float
    counted: int
    planned: int
    ball: float | None
    feedback: Feedback | None
    has_moved: bool | None
    scores: Sequence[RunScore]
    note: str | None
    outcome: Outcome | None
    outcomes: Mapping[Outcome, int]
    false_commands: int
    rest_s: float
    end: End | None

    @property
    def step(self) -> Step:
        return self.schedule.steps[self.index]
