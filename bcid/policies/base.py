"""What a policy is given, and what it must provide."""

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from bcid.policies.cues import Judge
from bcid.settings import Plugin
from bcid.trials import INSTANT_S, ScoredRun

# Nobody's imagery is taken to lie further from rest than this many standard deviations.
MOST_DISTANCE = 6.0
# An attempt to select a task has failed after this long.
GIVE_UP_S = 900.0


@dataclass(frozen=True, slots=True)
class Command:
    """A motion. It lasts until the next command; a `task` instead ends when the device is done."""

    name: str
    task: bool = False


STOP = Command("stop")


class _Percept(NamedTuple):
    time_s: float
    intent: str | None
    leaning: str | None


class Percept(_Percept):
    """What one clean, fresh window says. `leaning` is the leading class, if it has 30% of an intent's evidence.

    It is a tuple of (time_s, intent, leaning). Beside them, `support` is the window's graded evidence: each class's
    probability, or less where rest is the likelier. `trigger` is for the built-in `cued`, and is not public API.
    """

    support: Mapping[str, float] = {}
    trigger: str | None = None


def log_odds(support: np.ndarray | float, classes: int) -> np.ndarray:
    """A window's graded evidence for a class. It is zero when all classes are equally likely."""
    return np.log(support * (classes - 1) / (1 - support))


class AnswerScale(NamedTuple):
    """How a class's log odds, averaged over a trial, differ between its imagery and rest.

    `middle` is half way between the two means, and `spread` is the standard deviation within a run. In units of
    `spread`, `distance` is how far apart the means lie, and `drift` how far both shift together from run to run.
    """

    middle: float
    spread: float
    distance: float
    drift: float


def peak_of(support: np.ndarray, label: int, hop_s: float) -> float | None:
    """The highest sum of a trial's log odds over time. `support` is (windows, classes), with NaN if rejected."""
    accepted = support[~np.isnan(support[:, label]), label]
    if not len(accepted):
        return None
    return float(np.cumsum(hop_s * log_odds(accepted, support.shape[1])).max())


@dataclass(frozen=True)
class Rounds:
    """How a person answers a cue. The windows that end from `first_s` to `end_s` after it hold the imagery.

    `peaks` has, for each class, the `peak_of` each held-out trial of rest.
    """

    first_s: float
    end_s: float
    hop_s: float
    scales: Mapping[str, AnswerScale]
    peaks: Mapping[str, Sequence[float]] = field(default_factory=dict)

    @cached_property
    def steps(self) -> int:
        """The hops from the cue to the last window that lies within the imagery."""
        last = int(self.end_s / self.hop_s + INSTANT_S)
        first = math.ceil(self.first_s / self.hop_s - INSTANT_S)
        return max(last, first, 1)

    @property
    def windows(self) -> int:
        """How many windows hold the imagery."""
        return max(int((self.end_s - self.first_s) / self.hop_s + INSTANT_S), 1)


@dataclass(frozen=True)
class User:
    """The classes, and how many cross-validated trials of each (row) were decoded as each (column).

    `rounds` is for the built-in `ask` and `cued`, and is not part of the public API.
    """

    classes: Sequence[str]
    confusion: Sequence[Sequence[int]]
    rounds: Rounds | None = None


@dataclass(frozen=True)
class Selection:
    """How a person will fare with a menu.

    `intended` and `wrong` are shares of the attempts; the others ran no task in `GIVE_UP_S`. `seconds` is the median
    time of all attempts. `idle_per_hour` counts the tasks that run while the person only rests. `random_answers` is the
    share of attempts that ran a task although a coin gave the answers. `intended_interval` is at 95%, for the
    doubt that a few dozen trials leave about the person's skill.
    """

    intended: float
    wrong: float
    seconds: float
    idle_per_hour: float
    random_answers: float
    intended_interval: tuple[float, float] | None = None


@dataclass(frozen=True)
class Triggers:
    """How a person will fare on cue: the shares of `imagery_trials` and of `rest_trials` that trigger.

    `seconds` is the median time from the cue to a trigger of imagery.
    """

    imagery: float
    imagery_trials: int
    rest: float
    rest_trials: int
    seconds: float | None


class Controller(Protocol):
    """A running policy. The engine drops it, and starts a new one, whenever it has to stop the machine."""

    def step(self, percept: Percept) -> Command | None: ...

    def view(self) -> Mapping[str, Any]:
        """Plain data for the status and the console. The operator's page shows the text under `state`."""


class Policy(Plugin):
    """A control policy and its settings."""

    gives_tasks: ClassVar[bool] = False
    """Whether its commands are tasks."""

    needs_display: ClassVar[bool] = False
    """Whether the subject must see its view to use it. It is not part of the public API."""

    takes_cues: ClassVar[bool] = False
    """Whether it acts only within cued trials, which its `judge` follows. It is not part of the public API."""

    uses_intents: ClassVar[bool] = True
    """False if it weighs each window itself, so that intents and the false rate mean nothing. It is not public API."""

    @abstractmethod
    def intents(self) -> Sequence[str]:
        """The classes whose intents it acts on. `rest` never fires one."""

    def leanings(self) -> Sequence[str]:
        """Further classes that it reads as a leaning only. `rest` may be among them."""
        return ()

    def actions(self) -> Mapping[str, str]:
        """What each class does, for the subject's page. Each is a short phrase, such as "drive forward"."""
        return {}

    @abstractmethod
    def commands(self) -> Sequence[str]:
        """Every command that it can give, besides `stop`."""

    def targets(self) -> Sequence[str]:
        """The commands that `bcid assess` may ask for. It is not part of the public API."""
        return self.commands()

    def class_for(self, target: str, view: Mapping[str, Any]) -> str | None:
        """What to imagine now, so as to get this command, if its controller shows `view`. It is not public API."""
        return dict(zip(self.commands(), self.intents())).get(target)

    def round_ended_by(self, controller: Controller) -> Mapping[str, Any] | None:
        """The record of the question that the controller's last step ended, if it did. It is not public API."""
        return None

    def class_in_round(self, target: str, ended_round: Mapping[str, Any]) -> str | None:
        """What a subject who wanted `target` had to imagine in that round. None is rest. It is not public API."""
        return None

    def judge(self, user: User) -> Judge | None:
        """For a policy that takes cues. It is not part of the public API."""
        return None

    def trial_pause_s(self) -> float:
        """How long the device may go on moving after a cued trial. It is not part of the public API."""
        return 0.0

    def forecast_triggers(self, held_out: Sequence[tuple[User, ScoredRun]]) -> Triggers | None:
        """As `forecast`, for a policy that takes cues. It is not part of the public API."""
        return None

    def model_problem(self, user: User) -> str | None:
        """Why it cannot run with this user's model, if it cannot."""
        return None

    def model_warning(self, user: User) -> str | None:
        """Why it will do nothing with this user's model, although it runs. It is not part of the public API."""
        return None

    def round_pause_s(self) -> float | None:
        """If it asks paced questions, the seconds from one's end to the next one's imagery. It is not public API."""
        return None

    def forecast(self, held_out: Sequence[tuple[User, ScoredRun]], seed: int) -> Selection | None:
        """How the user will fare, judged by runs that their model had not seen. It is not part of the public API."""
        return None

    @abstractmethod
    def start(self, user: User) -> Controller: ...
