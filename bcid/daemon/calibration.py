"""Conducts the cue protocol. The subject's page draws each step, and says when a cue was really drawn."""

import os
import threading
from dataclasses import dataclass
from typing import Any

import numpy as np

from bcid.config.schema import Config, Cue
from bcid.daemon.loop import Daemon
from bcid.errors import InputError
from bcid.streams.outlet import marker_stream, open_outlet
from bcid.streams.settings import CUE_STREAM

# The last trial's period must be in the file before the file is closed.
CLOSING_S = 1.0


@dataclass(frozen=True)
class Step:
    phase: str
    seconds: float
    run: int
    trial: int = 0
    name: str | None = None


def schedule(config: Config, rng: np.random.Generator) -> list[Step]:
    """Each run has the same number of trials of each class, in its own random order."""
    plan = config.calibration
    if not config.classes:
        raise InputError(f"{config.path}: classes: is required to calibrate")
    if config.trial.end > plan.cue_s + plan.imagery_s + 1e-9:
        raise InputError(f"{config.path}: trial.end is after the imagery ends (calibration.cue_s + imagery_s)")
    steps = []
    for run in range(1, plan.runs + 1):
        steps.append(Step("break", plan.break_s, run) if run > 1 else Step("ready", plan.lead_in_s, run))
        names = rng.permutation(list(config.classes) * plan.trials_per_class).tolist()
        for trial, name in enumerate(names, 1):
            rest_s = max(rng.uniform(min(plan.rest_s), max(plan.rest_s)), CLOSING_S if trial == len(names) else 0.0)
            steps += [
                Step("cross", plan.cross_s, run, trial),
                Step("cue", plan.cue_s, run, trial, name),
                Step("imagery", plan.imagery_s, run, trial, name),
                Step("rest", rest_s, run, trial),
            ]
    return [*steps, Step("done", CLOSING_S, plan.runs)]


class Conductor:
    """A trial, once begun, runs to its end, so that no marker labels a pause. Each run gets its own file."""

    def __init__(self, daemon: Daemon) -> None:
        self.paused = False
        self.trials = 0
        self._daemon, self._config = daemon, daemon.job.config
        self._steps = schedule(self._config, np.random.default_rng())
        self._index = 0
        self._shown_at = 0.0
        self._began: float | None = None
        self._waiting: str | None = "page"
        self._lock = threading.Lock()
        self._stream = marker_stream(CUE_STREAM, f"{CUE_STREAM}-{os.getpid()}")
        self._outlet = open_outlet(self._stream)
        daemon.finder.own_markers = self._stream.source_id
        self.files: list[str] = []

    def _obstacle(self, watched: bool) -> str | None:
        signal, take = self._daemon.signal, self._daemon.take
        if self.paused:
            return "paused"
        if take and take.recorder and take.recorder.alarm:
            return "disk"
        return "page" if not watched else None if signal and signal.flowing else "signal"

    def tick(self, now: float, watched: bool) -> None:
        """`watched` says whether a subject's page is open."""
        with self._lock:
            step = self._steps[self._index]
            between = step.phase in ("ready", "break", "cross") or (step.phase == "cue" and self._began is None)
            self._waiting = self._obstacle(watched) if between else None
            if self._waiting:
                self._began = None
                self._index -= step.phase == "cue"  # Nobody has seen this cue, so the trial starts again.
            elif self._began is None:
                self._began = None if step.phase == "cue" else now
            elif now >= self._began + step.seconds:
                self._advance(now, self._began + step.seconds)

    def _advance(self, now: float, due: float) -> None:
        if self._steps[self._index].phase == "done":
            self._daemon.exiting = True
            return
        self._index += 1
        phase = self._steps[self._index].phase
        self._shown_at, self._began = now, None if phase == "cue" else due
        if phase == "break" and (take := self._daemon.take):
            self._daemon.call(lambda: self._daemon.new_take(take.stream))

    def drawn(self, index: int, when: float, now: float) -> None:
        """The page drew step `index` at `when`, by its estimate of this clock."""
        with self._lock:
            step, take = self._steps[self._index], self._daemon.take
            if index != self._index or step.phase != "cue" or self._began is not None or step.name is None:
                return
            self._began = min(max(when, self._shown_at), now + 0.05)
            marker = self._config.classes[step.name][0]
            self._outlet.push_sample([marker], self._began)
            self._daemon.markers(self._stream, np.array([self._began]), np.array([[marker.encode()]], dtype=object))
            self.trials += 1
            if take and take.recorder and take.recorder.path and str(take.recorder.path) not in self.files:
                self.files.append(str(take.recorder.path))

    def view(self, now: float) -> dict[str, Any]:
        with self._lock:
            step, plan = self._steps[self._index], self._config.calibration
            cue = plan.cues.get(step.name, Cue()) if step.name else None
            return {
                "step": self._index,
                "phase": step.phase,
                "waiting": self._waiting,
                "paused": self.paused,
                "left_s": step.seconds if self._began is None else max(0.0, self._began + step.seconds - now),
                "run": step.run,
                "runs": plan.runs,
                "trial": step.trial,
                "trials": plan.trials_per_class * len(self._config.classes),
                "class": step.name,
                "cue": cue and {"symbol": cue.symbol, "colour": cue.colour, "text": cue.text or step.name},
            }
