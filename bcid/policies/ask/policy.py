"""Selection by one switch: paced rounds that ask "is yours among these?", until one task is probable enough."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import Field

from bcid.policies.ask.belief import LEAST_ODDS, Belief
from bcid.policies.ask.forecast import simulate
from bcid.policies.base import Command, Controller, Percept, Rounds, Selection, User, log_odds
from bcid.policies.choice import TROUBLE
from bcid.policies.menu import MenuPolicy
from bcid.policies.views import Afresh, ViewKind
from bcid.settings import Name
from bcid.trials import INSTANT_S, ScoredRun, round_cross_s

# After this long with no round that counted, the user may want something else.
FORGET_S = 60.0
# Unless the config says otherwise, the menu is shown for this long to choose, and this long more to read each task.
CHOOSING_S = 3.0
READING_A_TASK_S = 0.5


class Ask(MenuPolicy):
    """The settings of `ask`. `answer` is the class that says yes, and rest says no."""

    uses_intents = False

    answer: Name
    confidence: float = Field(0.98, gt=0.5, lt=1)
    pause_s: float = Field(1.5, ge=0.5, le=60)
    read_s: float | None = Field(None, ge=0, le=600)

    def reading_s(self) -> float:
        """How long the whole menu is shown before each selection."""
        if self.read_s is not None:
            return self.read_s
        return CHOOSING_S + READING_A_TASK_S * len(self.commands())

    def intents(self) -> Sequence[str]:
        return (self.answer,)

    def actions(self) -> Mapping[str, str]:
        return {self.answer: "say yes"}

    def class_for(self, target: str, view: Mapping[str, Any]) -> str | None:
        is_lit = any(task["highlighted"] for task in view["tasks"] if task["name"] == target)
        return self.answer if is_lit and view["phase"] == "imagine" else None

    def round_ended_by(self, controller: Controller) -> Mapping[str, Any] | None:
        assert isinstance(controller, _Asking)
        return controller.ended_round

    def class_in_round(self, target: str, ended_round: Mapping[str, Any]) -> str | None:
        return self.answer if target in ended_round["highlighted"] else None

    def model_problem(self, user: User) -> str | None:
        if user.rounds is None or self.answer not in user.rounds.scales:
            return "`ask` needs a model that this version of bcid has trained, on recordings that hold enough rest"
        return None

    def round_pause_s(self) -> float:
        return self.pause_s

    def forecast(self, held_out: Sequence[tuple[User, ScoredRun]], seed: int) -> Selection | None:
        if any(self.model_problem(user) for user, _ in held_out):
            return None
        return simulate(self, self.answer, held_out, seed)

    def start(self, user: User) -> "_Asking":
        if user.rounds is None or self.model_problem(user):
            raise ValueError(f"the model cannot weigh {self.answer!r} against rest")
        return _Asking(self, user.rounds)


@dataclass
class _Round:
    """One question: the highlights, a cross, and then the imagery.

    cue_s     When the user was told to imagine. It is None until then.
    log_odds  The evidence of each window of the imagery so far. It is None once one of them was missed.
    """

    highlighted: np.ndarray
    shown_s: float
    cue_s: float | None = None
    log_odds: list[float] | None = None


class _Asking:
    """The running policy. A selection is a time to read the menu, and then rounds until a task runs."""

    def __init__(self, settings: Ask, rounds: Rounds) -> None:
        self.ended_round: Mapping[str, Any] | None = None
        self._settings = settings
        self._rounds = rounds
        self._names = settings.commands()
        self._reading_s = settings.reading_s()
        self._imagery_s = rounds.steps * rounds.hop_s
        self._belief = Belief.initial(len(self._names), rounds.scales[settings.answer])
        self._probability_at_first = float(self._belief.tasks()[0])
        self._now_s = 0.0
        self._last_counted_s = 0.0
        self._rounds_asked = 0
        self._last_answer: str | None = None
        self._last_task: str | None = None
        # The round is None while the menu is read. That has not begun until the policy is given its next window.
        self._round: _Round | None = None
        self._reading_since_s: float | None = None
        # Why this selection began. It is None once its first round is over.
        self._afresh: Afresh | None = Afresh.START

    def step(self, percept: Percept) -> Command | None:
        """Take one window. Only clean and fresh ones come here, so a jump in time means that some were not."""
        now_s = percept.time_s
        has_missed_window = now_s - self._now_s > 1.5 * self._rounds.hop_s
        self._now_s = now_s
        self.ended_round = None
        longest_silence_s = FORGET_S + self._settings.pause_s + self._rounds.end_s
        if self._round and now_s - self._last_counted_s > longest_silence_s:
            self._start_selection(Afresh.FORGOTTEN)

        current = self._round
        if current is None:
            self._let_menu_be_read()
        elif current.cue_s is not None:
            return self._take_imagery(current, now_s - current.cue_s, percept, has_missed_window)
        elif now_s - current.shown_s >= self._settings.pause_s - INSTANT_S:
            current.cue_s = now_s
            current.log_odds = []
        return None

    def _start_selection(self, why: Afresh) -> None:
        self._round = None
        self._reading_since_s = None
        self._afresh = why

    def _let_menu_be_read(self) -> None:
        if self._reading_since_s is None:
            self._reading_since_s = self._now_s
            self._belief = self._belief.dropped()
        if self._now_s - self._reading_since_s >= self._reading_s - INSTANT_S:
            self._last_counted_s = self._now_s
            self._ask()

    def _ask(self) -> None:
        self._rounds_asked += 1
        self._round = _Round(self._belief.highlights(self._settings.confidence), shown_s=self._now_s)

    def _take_imagery(self, current: _Round, after_s: float, percept: Percept, has_missed: bool) -> Command | None:
        """Add the window that ends `after_s` after the cue to the round's evidence, and end the round if it is due."""
        is_over = after_s >= self._imagery_s - INSTANT_S
        holds_imagery = is_over or after_s >= self._rounds.first_s - INSTANT_S
        if has_missed:
            current.log_odds = None
        if holds_imagery and current.log_odds is not None:
            support = percept.support[self._settings.answer]
            current.log_odds.append(float(log_odds(support, len(percept.support))))
        return self._end_round(current) if is_over else None

    def _end_round(self, current: _Round) -> Command | None:
        """Weigh the round's answer, and then either run a task or ask again."""
        if current.log_odds is None:
            self._last_answer = "void"
            self._record(current, evidence=None)
            self._ask()
            return None
        evidence = sum(current.log_odds) / len(current.log_odds)
        self._last_counted_s = self._now_s
        self._last_answer = "yes" if self._belief.is_yes(evidence) else "no"
        self._belief = self._belief.after(current.highlighted, evidence)
        self._record(current, evidence)
        best = self._belief.chosen(self._settings.confidence, LEAST_ODDS)
        # A task runs only just after a yes. A no can rule other tasks out, but rest must never start a task.
        if best is None or not current.highlighted[best] or self._last_answer != "yes":
            self._belief = self._belief.next_question()
            self._ask()
            return None
        self._belief = self._belief.for_new_selection()
        self._last_answer = None
        self._last_task = self._names[best]
        self._start_selection(Afresh.TASK)
        return Command(self._names[best], task=True)

    def _record(self, current: _Round, evidence: float | None) -> None:
        """Set `ended_round`. Its numbers are rounded, so that a replay on another processor gives the same."""
        tasks = self._belief.tasks()
        record = {
            "cue_s": current.cue_s,
            "highlighted": [name for name, is_lit in zip(self._names, current.highlighted) if is_lit],
            "evidence": None if evidence is None else round(evidence, 3),
            "answer": self._last_answer,
            "likeliest": self._names[int(tasks.round(9).argmax())],
            "probability": round(float(tasks.max()), 3),
        }
        if self._afresh:
            record["afresh"] = self._afresh.value
        self._afresh = None
        self.ended_round = record

    def _phase(self) -> tuple[ViewKind, float, float]:
        """What is shown now, and the length and the start of its phase. The highlights and the cross are one phase."""
        current = self._round
        if current is None:
            since_s = self._now_s if self._reading_since_s is None else self._reading_since_s
            return ViewKind.MENU, self._reading_s, since_s
        if current.cue_s is not None:
            return ViewKind.IMAGERY, self._imagery_s, current.cue_s
        pause_s = self._settings.pause_s
        is_cross = self._now_s - current.shown_s >= pause_s - round_cross_s(pause_s) - INSTANT_S
        kind = ViewKind.CROSS if is_cross else ViewKind.QUESTION
        return kind, pause_s, current.shown_s

    def _nearness(self, best_probability: float) -> float:
        """How far the likeliest task has come towards running, from 0 to 1, on the scale of log odds."""
        if best_probability <= self._probability_at_first + INSTANT_S:
            return 0.0
        needed = max(self._settings.confidence, LEAST_ODDS / (1 + LEAST_ODDS))
        start, reached, goal = log_odds(np.array([self._probability_at_first, best_probability, needed]), 2)
        return float(min((reached - start) / (goal - start), 1))

    def view(self) -> Mapping[str, Any]:
        kind, length_s, since_s = self._phase()
        tasks = self._belief.tasks()
        best = int(tasks.argmax())
        nearness = self._nearness(tasks[best])
        highlighted = self._round.highlighted.tolist() if self._round else [False] * len(self._names)
        if nearness:
            state = f"{self._names[best]}: {tasks[best]:.0%}"
        elif kind is ViewKind.MENU:
            state = "showing the menu"
        else:
            state = "asking"
        return {
            "kind": kind,
            "state": state,
            "answer": self._settings.answer,
            "round": self._rounds_asked,
            "phase": "imagine" if kind is ViewKind.IMAGERY else "look",
            "phase_s": length_s,
            "left_s": min(max(since_s + length_s - self._now_s, 0.0), length_s),
            "tasks": [
                {"name": name, "probability": probability, "highlighted": is_lit}
                for name, probability, is_lit in zip(self._names, tasks.tolist(), highlighted)
            ],
            "nearness": nearness,
            "afresh": self._afresh,
            "last_answer": self._last_answer,
            "last_task": self._last_task,
            "trouble": TROUBLE if self._belief.troubled else None,
        }
