"""Follows the trials of `cued`. It alone decides when a trial is open, and when its one trigger comes.

A trial's evidence is the sum of its log odds over time, from its first whole window on. It triggers as soon as that sum
reaches the level that a set share of held-out rest trials reached.
"""

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from bcid.policies.base import Rounds, log_odds
from bcid.policies.cues import NO_RULING, TOO_EARLY, TOO_LATE, Cue, CuedTrial, Ruling
from bcid.trials import INSTANT_S

# A cue may come this long before its signal, as with an amplifier that sends one chunk a second.
MOST_EARLY_S = 3.0
# Why a trial is void.
REPEATED = "its cue repeats the last one"
NOT_ARMED = "bcid took no input"
OVERTAKEN = "another class was cued within it"
INTERRUPTED = "it was interrupted"
NO_SIGNAL = "it had no usable signal"
# A trial's record comes with the next window. With no signal there is none, so only so many are kept.
MOST_UNREPORTED = 100


@dataclass
class _Open:
    """A trial under way. `sums` has the evidence so far for each class that is tested in it."""

    cue: Cue
    is_rest: bool
    sums: dict[str, float]
    log_odds: list[float] = field(default_factory=list)
    trigger_s: float | None = None
    moved_s: float | None = None

    def record(self, void: str | None = None) -> CuedTrial:
        """How it has gone so far. The numbers are rounded, so that a replay on another processor gives the same."""
        evidence = round(sum(self.log_odds) / len(self.log_odds), 3) if self.log_odds else None
        return CuedTrial(
            cue=self.cue.name,
            onset_s=self.cue.onset_s,
            is_rest=self.is_rest,
            is_sham=self.cue.is_sham,
            trigger_s=self.trigger_s,
            moved_s=self.moved_s,
            evidence=evidence,
            void=void,
        )


class TrialJudge:
    """The `Judge` of `cued`.

    `thresholds` has one for each class with a command. The trial of any other class is tested for all of those.
    """

    def __init__(self, rounds: Rounds, thresholds: Mapping[str, float]) -> None:
        self._rounds = rounds
        self._thresholds = thresholds
        self._last_window_s = max(rounds.end_s, rounds.first_s + rounds.hop_s)
        self._open: _Open | None = None
        self._last_cue: Cue | None = None
        self._unreported = deque[CuedTrial](maxlen=MOST_UNREPORTED)

    def _repeats_the_last(self, cue: Cue) -> bool:
        """Whether it lies within the trial of the last cue of its class, as when two sources give the same cue."""
        last = self._last_cue
        if last is None or last.name != cue.name:
            return False
        return abs(cue.onset_s - last.onset_s) < self._rounds.end_s - self._rounds.hop_s

    def _refusal(self, cue: Cue, now_s: float, may_move: bool) -> str | None:
        if self._repeats_the_last(cue):
            return REPEATED
        if not may_move:
            return NOT_ARMED
        if now_s >= cue.onset_s + self._rounds.first_s - INSTANT_S:  # Its first window has gone by.
            return TOO_LATE
        return TOO_EARLY if cue.onset_s > now_s + MOST_EARLY_S else None

    def cue(self, cue: Cue, now_s: float, may_move: bool) -> None:
        is_rest = cue.name not in self._thresholds
        tested = self._thresholds if is_rest else [cue.name]
        trial = _Open(cue, is_rest, sums=dict.fromkeys(tested, 0.0))
        if refusal := self._refusal(cue, now_s, may_move):
            self._unreported.append(trial.record(void=refusal))
            if refusal == NOT_ARMED:  # Its double must not open a trial just after an arming.
                self._last_cue = cue
            return
        self._last_cue = cue
        if self._open and cue.onset_s >= self._open.cue.onset_s + self._rounds.end_s - self._rounds.hop_s:
            self._close()  # Trials may follow each other with no pause, and a cue may come before its signal.
        self._break_off(OVERTAKEN)
        self._open = trial

    def interrupt(self) -> None:
        self._break_off(INTERRUPTED)

    def _break_off(self, cause: str) -> None:
        """End the open trial as void. One that has moved the device counts, or a stop could hide what it did."""
        if self._open:
            record = self._open.record()
            self._unreported.append(record if record.moved_s is not None else replace(record, void=cause))
            self._open = None

    def _close(self) -> None:
        if self._open:
            self._unreported.append(self._open.record(void=None if self._open.log_odds else NO_SIGNAL))
            self._open = None

    def step(self, now_s: float, support: Mapping[str, float] | None) -> Ruling:
        trigger = None
        if trial := self._open:
            after_s = now_s - trial.cue.onset_s
            has_begun = after_s >= self._rounds.first_s - INSTANT_S
            if has_begun and support is not None:
                self._weigh(trial, support, after_s)
                trigger = self._trigger(trial, after_s)
            if after_s + self._rounds.hop_s > self._last_window_s + INSTANT_S:
                self._close()
        if not (trigger or self._unreported):
            return NO_RULING
        return Ruling(trigger, self._unreported.popleft() if self._unreported else None)

    def _weigh(self, trial: _Open, support: Mapping[str, float], after_s: float) -> None:
        odds = {name: float(log_odds(support[name], len(support))) for name in trial.sums}
        trial.log_odds.append(max(odds.values()))
        for name, value in odds.items():
            trial.sums[name] += self._rounds.hop_s * value
        has_passed = any(total >= self._thresholds[name] for name, total in trial.sums.items())
        if has_passed and trial.trigger_s is None:
            trial.trigger_s = round(after_s, 3)

    def _trigger(self, trial: _Open, after_s: float) -> str | None:
        """The class whose command is due now. A sham that is due after the trial's last window comes with that one."""
        if trial.is_rest or trial.moved_s is not None:
            return None
        due_s = trial.cue.sham_s if trial.cue.is_sham else trial.trigger_s
        if due_s is None:
            return None
        half_hop_s = self._rounds.hop_s / 2
        if after_s + half_hop_s < min(due_s, self._last_window_s - half_hop_s):
            return None
        trial.moved_s = round(after_s, 3)
        return trial.cue.name
