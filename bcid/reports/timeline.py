"""The report of `bcid replay`: a recording's evidence, states, commands and rounds."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bcid.engine.engine import Decision, Reaction
from bcid.engine.ledger import Outcome, outcome_of
from bcid.engine.safety import State
from bcid.policies.cues import CuedTrial
from bcid.reports.page import Page, colour
from bcid.trials import IDLE_CLASS

STATE_COLOURS = {
    State.WAITING: "#b8c0cc",
    State.DISARMED: "#56b4e9",
    State.ARMED: "#e69f00",
    State.FAULT: "#c92a1d",
}
MOST_POINTS = 4000
MOST_CUE_LINES = 200
MOST_CUES = 8


# The columns of a point: its time, whether its window was rejected, and from there on each class's evidence.
TIME, REJECTED, FIRST_EVIDENCE = range(3)


class StateChange(NamedTuple):
    time_s: float
    state: State
    cause: str


class Timeline:
    """Collects the outputs of a replay, and draws them over time.

    Neighbouring windows merge into their maximum as the recording grows, so a long one still draws.
    For a policy that does not use intents, it draws what that weighs instead: the evidence of each round or trial.
    """

    def __init__(self, classes: Sequence[str], rate: float, uses_intents: bool = True) -> None:
        self.uses_intents = uses_intents
        self._classes = classes
        self._rate = rate
        self._points: list[Any] = []
        self._merged = 1
        self.windows = Counter[str]()
        self.states = [StateChange(0.0, State.WAITING, "start")]
        self.rounds: list[Decision] = []
        self.trials: list[CuedTrial] = []
        self.commands: dict[str, list[float]] = {}

    def add(self, output: Decision | Reaction) -> None:
        time_s = output.time if isinstance(output, Decision) else output.event.sample / self._rate
        for command in output.commands:
            self.commands.setdefault(command.name, []).append(time_s)
        if isinstance(output, Reaction):
            if output.state is not self.states[-1].state:
                self.states.append(StateChange(time_s, output.state, output.event.detail or output.event.kind.value))
            return
        if output.round:
            self.rounds.append(output)
        if output.trial:
            self.trials.append(output.trial)
        quality = output.quality if output.fresh else "stale"
        point = np.array([time_s, quality != "ok", *output.evidence.values()])
        if self.windows.total() % self._merged:
            point = np.maximum(point, self._points.pop())
        self._points.append(point)
        self.windows[quality] += 1
        if len(self._points) == MOST_POINTS:
            self._points = list(np.maximum(self._points[::2], self._points[1::2]))
            self._merged = 2 * self._merged

    def _draw_intents(self, axis: Any, points: np.ndarray) -> None:
        active = [k for k, own in enumerate(self._classes) if own != IDLE_CLASS]
        lines = []
        for k in active:
            lines += axis.plot(points[:, TIME], points[:, FIRST_EVIDENCE + k], color=colour(k), linewidth=1)
        axis.axhline(1, color="black", linewidth=0.8, linestyle="--")
        axis.set(ylabel="evidence / threshold", ylim=(0, 1.5))
        axis.legend(lines, [self._classes[k] for k in active], ncols=len(active), loc="upper right")

    def _draw_rounds(self, axis: Any) -> None:
        rounds = [(decision.time, decision.round) for decision in self.rounds if decision.round]
        for shade, answer in enumerate(("yes", "no")):
            own = [(time_s, ended["evidence"]) for time_s, ended in rounds if ended["answer"] == answer]
            axis.plot(*np.reshape(own, (-1, 2)).T, "o", color=colour(shade), markersize=5, label=answer)
        starts_s = [ended["cue_s"] for _, ended in rounds if "afresh" in ended]
        whole_height = axis.get_xaxis_transform()
        axis.vlines(starts_s, 0, 1, transform=whole_height, color="black", linestyle=":", label="starts afresh")
        axis.set(ylabel="evidence of each round")
        axis.legend(ncols=3, loc="lower right", bbox_to_anchor=(1, 1))

    def _draw_trials(self, axis: Any) -> None:
        for shade, outcome in enumerate((Outcome.REACHED, Outcome.MISSED, Outcome.QUIET, Outcome.FALSE)):
            own = [(trial.onset_s, trial.evidence) for trial in self.trials if outcome_of(trial) is outcome]
            axis.plot(*np.array(own, dtype=float).reshape(-1, 2).T, "o", color=colour(shade), label=outcome.value)
        axis.set(ylabel="evidence of each trial")
        axis.legend(ncols=4, loc="lower right", bbox_to_anchor=(1, 1))

    def _draw_evidence(self, axis: Any, points: np.ndarray, end_s: float) -> None:
        """What the policy weighs, on a background that is grey where windows were rejected."""
        rejected = {"where": points[:, REJECTED] > 0, "color": "#d5dae1", "step": "pre", "zorder": 0}
        axis.fill_between(points[:, TIME], 0, 1, transform=axis.get_xaxis_transform(), **rejected)
        axis.set(xlim=(0, end_s))
        if self.uses_intents:
            self._draw_intents(axis, points)
        elif self.trials:
            self._draw_trials(axis)
        else:
            self._draw_rounds(axis)

    def _draw_states(self, axis: Any, end_s: float) -> None:
        ends_s = [change.time_s for change in self.states[1:]] + [end_s]
        for change, until_s in zip(self.states, ends_s):
            axis.axvspan(change.time_s, until_s, color=STATE_COLOURS[change.state])
            if until_s - change.time_s > end_s / 12:  # There is room for its name.
                axis.text((change.time_s + until_s) / 2, 0.5, change.state.value, ha="center", va="center")
        axis.set_yticks([0.5], ["state"])

    def _draw_commands_and_cues(self, axis: Any, evidence_axis: Any, cue_times: dict[str, list[float]]) -> None:
        """A row for each command and each cue. The cues also get lines across the evidence."""
        for row, times in enumerate(self.commands.values()):
            axis.plot(times, [row] * len(times), "|", color="#1b2430", markersize=10)
        for row, (text, times) in enumerate(cue_times.items(), len(self.commands)):
            shade = colour(self._classes.index(text)) if text in self._classes else "#8892a0"
            axis.plot(times, [row] * len(times), "v", color=shade, markersize=6)
            for time_s in times[:MOST_CUE_LINES]:
                evidence_axis.axvline(time_s, color=shade, linewidth=0.5, alpha=0.5, zorder=1)
        names = [*self.commands, *(f"cue: {text[:24]}" for text in cue_times)]
        axis.set_yticks(range(len(names)), names)
        axis.set(xlabel="seconds of signal", ylim=(-0.6, max(len(names), 1) - 0.4))

    def write(self, path: Path, cues: Sequence[tuple[float, str]], **values: object) -> None:
        """Write the report. `cues` are (seconds, text). The other values are for the template."""
        page = Page()
        points = np.reshape(self._points, (-1, FIRST_EVIDENCE + len(self._classes)))
        last_window_s = points[-1, TIME] if len(points) else 1.0
        end_s = max(last_window_s, self.states[-1].time_s)
        cue_times = _times_of_commonest(cues)
        rows_height = 0.25 * max(len(self.commands) + len(cue_times), 2)
        with page.figure("timeline", 4 + rows_height, 3, sharex=True, height_ratios=(3, 0.4, rows_height)) as axes:
            evidence, states, commands = axes[:, 0]
            self._draw_evidence(evidence, points, end_s)
            self._draw_states(states, end_s)
            self._draw_commands_and_cues(commands, evidence, cue_times)
        page.write(path, "replay.html", timeline=self, end_s=end_s, cues=cues, **values)


def _times_of_commonest(cues: Sequence[tuple[float, str]]) -> dict[str, list[float]]:
    """The times of the commonest cues, by their text."""
    counts = Counter(text for _, text in cues)
    times = {}
    for text, _ in counts.most_common(MOST_CUES):
        times[text] = [time_s for time_s, own in cues if own == text]
    return times
