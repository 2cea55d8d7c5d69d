"""The policy `cued`: one command within a cued trial, which is held, and then released."""

from collections.abc import Mapping, Sequence
from statistics import median
from typing import Any, Self

import numpy as np
from pydantic import ConfigDict, Field, model_validator

from bcid.policies.base import STOP, Command, Percept, Policy, Triggers, User
from bcid.policies.cued.judge import TrialJudge
from bcid.policies.cues import Cue, CuedTrial
from bcid.policies.views import ViewKind
from bcid.settings import Name
from bcid.trials import IDLE_CLASS, INSTANT_S, ScoredRun, idle_index

# No trial triggers on evidence that does not favour its class.
LEAST_LEVEL = 0.001


def threshold_for(peaks_at_rest: Sequence[float], false_triggers: float) -> float:
    """The level that this share of new rest trials will reach. They reach the k-th highest of n in k / (n + 1).

    For a person whose rest is always told apart, that level would still speak for rest. So it is at least LEAST_LEVEL.
    """
    return max(float(np.quantile(peaks_at_rest, 1 - false_triggers, method="weibull")), LEAST_LEVEL)


class Cued(Policy):
    """The settings of `cued`. The key `commands` is also a method of every policy, so its field has an alias."""

    # A recording stores the dumped config, and replay reads it back.
    model_config = ConfigDict(serialize_by_alias=True)
    takes_cues = True
    uses_intents = False

    commands_: dict[Name, Name] = Field(alias="commands", min_length=1)
    release: Name = STOP.name
    hold_s: float = Field(2.0, ge=0.1, le=15)
    release_s: float = Field(2.0, ge=0.1, le=10)
    false_triggers: float = Field(0.2, gt=0, le=0.5)

    @model_validator(mode="after")
    def _release_is_no_command(self) -> Self:
        if {STOP.name, self.release} & set(self.commands_.values()):
            raise ValueError("a class's command must differ from `release` and from `stop`, which need no trial")
        return self

    def intents(self) -> Sequence[str]:
        return tuple(self.commands_)

    def commands(self) -> Sequence[str]:
        names = dict.fromkeys([*self.commands_.values(), self.release])
        return tuple(name for name in names if name != STOP.name)

    def targets(self) -> Sequence[str]:
        return tuple(dict.fromkeys(self.commands_.values()))

    def actions(self) -> Mapping[str, str]:
        return dict(self.commands_)

    def trial_pause_s(self) -> float:
        return self.hold_s + (0.0 if self.release == STOP.name else self.release_s)

    def model_problem(self, user: User) -> str | None:
        if user.rounds is None or not self.commands_.keys() <= user.rounds.peaks.keys():
            return "`cued` needs a model that this version of bcid has trained, on recordings that hold enough rest"
        return None

    def judge(self, user: User) -> TrialJudge:
        if user.rounds is None or self.model_problem(user):
            raise ValueError("the model has no threshold for a cued trial")
        peaks = user.rounds.peaks
        thresholds = {name: threshold_for(peaks[name], self.false_triggers) for name in self.commands_}
        return TrialJudge(user.rounds, thresholds)

    def start(self, user: User) -> "_Gripping":
        return _Gripping(self)

    def forecast_triggers(self, held_out: Sequence[tuple[User, ScoredRun]]) -> Triggers | None:
        """How many held-out trials of imagery and of rest trigger, when they go through the real judge."""
        if any(self.model_problem(user) for user, _ in held_out):
            return None
        trials = [trial for user, run in held_out for trial in self._judged(user, run) if not trial.void]
        imagery = [trial.trigger_s for trial in trials if not trial.is_rest]
        rest = [trial.trigger_s for trial in trials if trial.is_rest]
        if not (imagery and rest):
            return None
        times = [after_s for after_s in imagery if after_s is not None]
        return Triggers(
            imagery=len(times) / len(imagery),
            imagery_trials=len(imagery),
            rest=sum(after_s is not None for after_s in rest) / len(rest),
            rest_trials=len(rest),
            seconds=median(times) if times else None,
        )

    def _judged(self, user: User, run: ScoredRun) -> list[CuedTrial]:
        """Play a run's pieces of rest and of imagery to a judge, as cued trials that lie well apart."""
        assert user.rounds is not None
        rounds = user.rounds
        pieces = [(IDLE_CLASS, piece) for piece in run.support_at_rest(idle_index(user.classes), rounds.windows)]
        for name in self.commands_:
            pieces += [(name, piece) for piece in run.support_in_trials(user.classes.index(name))]
        judge = self.judge(user)
        trials = []
        for number, (name, piece) in enumerate(pieces):
            onset_s = 2 * number * rounds.end_s
            judge.cue(Cue(name, onset_s), onset_s, may_move=True)
            for step in range(rounds.windows + 2):
                is_usable = step < len(piece) and not np.isnan(piece[step, 0])
                support = dict(zip(user.classes, piece[step])) if is_usable else None
                if ended := judge.step(onset_s + rounds.first_s + step * rounds.hop_s, support).ended:
                    trials.append(ended)
        return trials


class _Gripping:
    """The running policy. It starts by releasing, so that no hand stays shut after a stop."""

    def __init__(self, settings: Cued) -> None:
        self._settings = settings
        self._release = Command(settings.release)
        self._has_started = False
        self._command = STOP
        self._until_s = 0.0

    def _give(self, command: Command, until_s: float) -> Command:
        self._command = command
        self._until_s = until_s
        return command

    def step(self, percept: Percept) -> Command | None:
        settings = self._settings
        now_s = percept.time_s
        is_first_step = not self._has_started
        self._has_started = True
        if percept.trigger is not None:
            return self._give(Command(settings.commands_[percept.trigger]), now_s + settings.hold_s)
        if is_first_step and self._release != STOP:
            return self._give(self._release, now_s + settings.release_s)
        if self._command == STOP or now_s < self._until_s - INSTANT_S:
            return None
        if self._command == self._release:
            return self._give(STOP, now_s)
        return self._give(self._release, now_s + settings.release_s)

    def view(self) -> Mapping[str, Any]:
        return {
            "kind": ViewKind.CUED,
            "state": "waiting for a trigger" if self._command == STOP else self._command.name,
        }
