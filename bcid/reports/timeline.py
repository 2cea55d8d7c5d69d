"""The report of `bcid replay`: a recording's evidence, states, commands and rounds."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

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
MOST_POINTS, MOST_CUE_LINES, MOST_CUES = 4000, 200, 8


class Timeline:
    """Neighbouring windows merge into their maximum as the recording grows, so a long one still draws.

    For a policy that does not use intents, it draws what that weighs instead: the evidence of each round or trial.
    """

    def __init__(self, classes: Sequence[str], rate: float, uses_intents: bool = True) -> None:
        self.uses_intents = uses_intents
        self._classes, self._rate = classes, rate
        self._points: list[Any] = []  # (time, rejected, each class's evidence)
        self._merged, self.windows = 1, Counter[str]()
        self.states = [(0.0, State.WAITING, "start")]
        self.rounds: list[Decision] = []
        self.trials: list[CuedTrial] = []
        self.commands: dict[str, list[float]] = {}

    def add(self, output: Decision | Reaction) -> None:
        time_s = output.time if isinstance(output, Decision) else output.event.sample / self._rate
        for command in output.commands:
            self.commands.setdefault(command.name, []).append(time_s)
        if isinstance(output, Reaction):
            if output.state is not self.states[-1][1]:
                self.states.append((time_s, output.state, output.event.detail or output.event.kind.value))
            return
        self.rounds += [output] if output.round else []
        self.trials += [output.trial] if output.trial else []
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
        lines = [axis.plot(points[:, 0], points[:, 2 + k], color=colour(k), linewidth=1)[0] for k in active]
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

    def write(self, path: Path, cues: Sequence[tuple[float, str]], **values: object) -> None:
        """`cues` are (seconds, text). The other values are for the template."""
        page, points = Page(), np.reshape(self._points, (-1, 2 + len(self._classes)))
        end_s = max(points[-1, 0] if len(points) else 1.0, self.states[-1][0])
        shown = [text for text, _ in Counter(text for _, text in cues).most_common(MOST_CUES)]
        rows = 0.25 * max(len(self.commands) + len(shown), 2)
        with page.figure("timeline", 4 + rows, 3, sharex=True, height_ratios=(3, 0.4, rows)) as axes:
            evidence, states, commands = axes[:, 0]
            rejected = {"where": points[:, 1] > 0, "color": "#d5dae1", "step": "pre", "zorder": 0}
            evidence.fill_between(points[:, 0], 0, 1, transform=evidence.get_xaxis_transform(), **rejected)
            evidence.set(xlim=(0, end_s))
            if self.uses_intents:
                self._draw_intents(evidence, points)
            elif self.trials:
                self._draw_trials(evidence)
            else:
                self._draw_rounds(evidence)
            for (start, state, _), end in zip(self.states, [*(change[0] for change in self.states[1:]), end_s]):
                states.axvspan(start, end, color=STATE_COLOURS[state])
                if end - start > end_s / 12:
                    states.text((start + end) / 2, 0.5, state.value, ha="center", va="center")
            states.set_yticks([0.5], ["state"])
            for row, times in enumerate(self.commands.values()):
                commands.plot(times, [row] * len(times), "|", color="#1b2430", markersize=10)
            for row, text in enumerate(shown, len(self.commands)):
                times = [time_s for time_s, own in cues if own == text]
                shade = colour(self._classes.index(text)) if text in self._classes else "#8892a0"
                commands.plot(times, [row] * len(times), "v", color=shade, markersize=6)
                for time_s in times[:MOST_CUE_LINES]:
                    evidence.axvline(time_s, color=shade, linewidth=0.5, alpha=0.5, zorder=1)
            names = [*self.commands, *(f"cue: {text[:24]}" for text in shown)]
            commands.set_yticks(range(len(names)), names)
            commands.set(xlabel="seconds of signal", ylim=(-0.6, max(len(names), 1) - 0.4))
        page.write(path, "replay.html", timeline=self, end_s=end_s, cues=cues, **values)
