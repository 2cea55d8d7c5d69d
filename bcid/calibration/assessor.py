"""Conducts an assessment: it names targets and spells of rest, while the subject controls the device."""

import math
from collections import Counter
from typing import Any

import numpy as np

from bcid.calibration.conductor import Conductor
from bcid.calibration.schedule import CLOSING_S, Step, cue_for
from bcid.config.schema import Config
from bcid.daemon.loop import Daemon
from bcid.engine.attempts import INTERRUPTED, NOTHING, Attempt
from bcid.engine.safety import EventKind, State
from bcid.policies.base import Policy
from bcid.trials import IDLE_CLASS

NAMING_S, CROSS_S, OUTCOME_S = 3.0, 1.0, 2.0
# The seconds for a target and for a spell of rest. A motion's target lasts for MOTION_TRIALS trials.
MENU_S, TASK_S, MOTION_TRIALS, MOTION_REST_S = (180.0, 60.0), (15.0, 30.0), 2, 12.0
# A spell of rest follows each motion, but only one task in this many.
TASKS_A_REST = 3


def _lengths(config: Config, policy: Policy) -> tuple[float, float]:
    plan, trial_s = config.assessment, config.trial.end
    if not policy.gives_tasks:  # Whole trials, so that training can learn from all of the imagery.
        return trial_s * math.ceil((plan.target_s or 0) / trial_s or MOTION_TRIALS), plan.rest_s or MOTION_REST_S
    target_s, rest_s = MENU_S if config.has_menu else TASK_S
    return plan.target_s or target_s, plan.rest_s or rest_s


def _schedule(config: Config, policy: Policy, rng: np.random.Generator) -> list[Step]:
    """Every target comes once before any comes again."""
    (target_s, rest_s), count = _lengths(config, policy), config.assessment.targets
    targets = [name for _ in range(count) for name in rng.permutation(list(policy.targets())).tolist()][:count]
    every, names, steps = min(TASKS_A_REST if policy.gives_tasks else 1, count), [], []
    for number, name in enumerate(targets, 1):
        names += [name] if number % every else [name, NOTHING]
    for number, name in enumerate(names, 1):
        lengths = {"naming": NAMING_S, "cross": CROSS_S, "attempt": rest_s if name == NOTHING else target_s}
        steps += [Step(phase, seconds, 1, number, name) for phase, seconds in lengths.items()]
        steps.append(Step("outcome", OUTCOME_S, 1, number, name))
    return [*steps, Step("done", CLOSING_S, 1)]


class Assessor(Conductor):
    """An attempt that is interrupted before any command is given again.

    Where it is known what the subject imagines, and when, it marks trials as calibration does, for training.
    """

    job = "assessment"

    def __init__(self, daemon: Daemon) -> None:
        config = daemon.snapshot.spec.config
        assert config.control is not None
        super().__init__(daemon, _schedule(config, config.control, np.random.default_rng(config.assessment.seed)))
        self._policy, self._started, self._given, self._marks, self._ending = config.control, True, 0, 0, False
        self._target_s = _lengths(config, self._policy)[0]
        imagined = {self._policy.class_for(name, {}) for name in self._policy.targets() if not config.has_menu}
        self._marks_spells = not self._policy.gives_tasks and {*imagined, IDLE_CLASS} == set(config.classes)

    def _attempts(self) -> list[Attempt]:
        return segment.attempts.all[:] if (segment := self._daemon.snapshot.segment) else []

    def _waiting_for(self) -> str | None:
        snapshot = self._daemon.snapshot
        if snapshot.state is not State.ARMED:
            return "arming"
        if not snapshot.page_open and self._config.subject_page != "unused":
            return "page"
        return "device" if snapshot.engine.busy and self._steps[self._index].phase != "attempt" else None

    def tick(self, now: float) -> None:
        with self._lock:
            step = self._steps[self._index]
            self.waiting = self._waiting_for() if step.phase in ("naming", "cross", "attempt") else None
            if step.phase == "attempt":
                self._follow(step, now)
            else:
                self._keep_time(step, now)

    def _follow(self, step: Step, now: float) -> None:
        if self._began is None or len(attempts := self._attempts()) < self._given:
            return  # The engine has not had its target yet.
        attempt, late = attempts[-1], now >= self._began + step.seconds
        if attempt.interrupted and now < self._cue_at + self._config.trial.end:
            self._void_trial(now)
        if attempt.over and attempt.outcome == "void":
            self._interrupt(now)
        elif attempt.over:
            self._advance(now, now)
        elif (late or self.waiting) and not self._ending:
            self._ending = True
            self._daemon.tell(EventKind.TARGET_END, "" if late else INTERRUPTED)
        elif not self._ending:
            self._mark_trials(attempt.target, now, now - self._began)

    def _advance(self, now: float, due: float) -> None:
        super()._advance(now, now)
        if (step := self._steps[self._index]).phase == "attempt" and step.name:
            self._given, self._marks, self._ending = self._given + 1, 0, False
            self._daemon.tell(EventKind.TARGET, step.name)

    def _mark_trials(self, target: str, now: float, after_s: float) -> None:
        """Rounds with no target stay unmarked, and serve as uncued rest, so that the classes stay in balance."""
        view, trial_s = self._daemon.snapshot.engine.policy or {}, self._config.trial.end
        if view.get("phase") == "imagine" and view["round"] > self._marks and target != NOTHING:
            self._marks, late_s = view["round"], view["phase_s"] - view["left_s"]
        elif self._marks_spells and self._marks * trial_s <= after_s < self._target_s - trial_s / 2:
            self._marks, late_s = self._marks + 1, after_s - self._marks * trial_s
        else:
            return
        name = (target != NOTHING and self._policy.class_for(target, view)) or IDLE_CLASS
        if name in self._config.classes:
            self._mark_trial(name, now - late_s)

    def view(self, now: float) -> dict[str, Any]:
        with self._lock:
            step, over = self._steps[self._index], [attempt for attempt in self._attempts() if attempt.over]
            target = None if step.name == NOTHING else step.name
            name = None if self._config.has_menu else self._policy.class_for(target, {}) if target else IDLE_CLASS
            rests = [attempt for attempt in over if attempt.target == NOTHING and attempt.outcome != "void"]
            return self._place(now) | {
                "attempts": self._steps[-2].trial,
                "target": target,
                "action": self._policy.actions().get(name or ""),
                "cue": cue_for(self._config, name) if name else None,
                "outcome": over[-1].outcome if step.phase == "outcome" else None,
                "outcomes": Counter(attempt.outcome for attempt in over),
                "false_commands": sum(len(attempt.commands) for attempt in rests),
                "rest_s": sum(attempt.usable_s for attempt in rests),
            }
