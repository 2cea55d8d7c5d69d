"""The state machine that steps through a schedule. Like the engine, it reads no clock, file or socket.

It is given the time, each output of the engine, and the acts of the operator and the pages. It returns effects for the
daemon to carry out. What it counts, it reads back from the ledger of recorded events, as any later reader does.

A trial is open from its cue until the signal has reached its end. If it is interrupted before then, it is void, and the
schedule goes back to its start. The next cue waits until it is closed, so each planned trial counts exactly once.
"""

import itertools
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from bcid.config.schema import Config
from bcid.engine.engine import Decision, Event, Reaction
from bcid.engine.ledger import INTERRUPTED, Attempt, Feedback, GivenTrial, Ledger, Outcome
from bcid.engine.safety import EventKind, State
from bcid.policies.cues import CuedTrial
from bcid.recordings.session import AssessmentPlan
from bcid.schedules.assessment import class_to_imagine, trials_in_attempt
from bcid.schedules.game import Game
from bcid.schedules.messages import (
    Act,
    Effect,
    End,
    Exit,
    FitModel,
    GiveCue,
    Mark,
    Moment,
    Progress,
    StartFile,
    Tell,
    Waiting,
)
from bcid.schedules.steps import WAITING_PART, Phase, Schedule, Step
from bcid.trials import END_OF_REST, IDLE_CLASS, OUTAGE_S, REST_MARKER, VOID_MARKER

# The first run's feedback is made from resting EEG, and waits until this much is recorded.
LEAST_REST_S = 5.0
# A trial is closed once the signal is this far past its end, so that the file holds all of it wherever its marker lies.
SIGNAL_MARGIN_S = 0.1
# The mark of a void trial comes this long after its cue, and so before any break in the signal.
VOID_MARK_AFTER_S = 0.05
# A page's estimate of the daemon's clock may be ahead by this much.
PAGE_CLOCK_ERROR_S = 0.05
# A step that is shown this much late gets all of its time. Less is made up for, to keep the pace.
LATE_TICK_S = 0.1
# These steps run on whatever happens. Any other waits, and then starts again. A trial's are ended by its being void.
NEVER_WAIT = (Phase.RECOVER, Phase.IMAGERY, Phase.REST, Phase.OUTCOME, Phase.DONE)
# No trial may be open when one of these begins.
AFTER_TRIAL = (Phase.CUE, Phase.BREAK, Phase.DONE)


@dataclass
class _OpenTrial:
    """A trial whose cue was shown.

    first_index     The step from which it is given again.
    records_before  How many trials the engine had judged before it.
    gaps_s          The seconds that are missing at each gap in its signal.
    was_lost        The signal was lost, if only between two ticks.
    """

    run: int
    cue: str
    first_index: int
    cued_at: float
    onset_s: float
    records_before: int
    gaps_s: list[float] = field(default_factory=list)
    was_lost: bool = False

    def note(self, event: Event) -> None:
        if event.kind is EventKind.GAP:
            self.gaps_s.append(float(event.detail or OUTAGE_S))
        elif event.kind is EventKind.GAP_WITHDRAWN and self.gaps_s:
            self.gaps_s.pop()
        elif event.kind is EventKind.SIGNAL_LOST:
            self.was_lost = True

    @property
    def has_outage(self) -> bool:
        """Until all of its signal is in, a gap may yet turn out to be only a late time stamp."""
        return max(self.gaps_s, default=0.0) >= OUTAGE_S


class Conductor:
    """Steps through one schedule. `earlier` are the trials of the calibration that it carries on.

    `showing` goes up whenever a step is shown, or shown again.
    """

    def __init__(self, schedule: Schedule, config: Config, earlier: Sequence[GivenTrial] = ()) -> None:
        self.ledger = Ledger(config.control if schedule.moves else None)
        self.ledger.trials += earlier
        self._schedule = schedule
        self._config = config
        self._game = Game(config)
        self._seconds_from = [*itertools.accumulate(step.seconds for step in reversed(schedule.steps))][::-1]

        self._index = 0
        self.showing = 0
        self._shown_at = 0.0
        self._began: float | None = None  # When the present step's time started to run.
        self._is_started = not schedule.waits_for_operator
        self._is_paused = False
        self._waiting: Waiting | None = Waiting.PAGE if self._is_started else Waiting.OPERATOR
        self._part = WAITING_PART

        self._drawn_at: dict[int, float] = {}
        self._instruction_showing: int | None = None
        self._trial: _OpenTrial | None = None
        self._feedback: Feedback | None = None
        self._judged: CuedTrial | None = None
        self._ended_rounds: list[tuple[str, Mapping[str, Any]]] = []

        self._run_being_fitted = 0
        self._run_fitted = 0
        self._note: str | None = None

    @property
    def _step(self) -> Step:
        return self._schedule.steps[self._index]

    @property
    def holds_policy(self) -> bool:
        """Whether the policy is to be given nothing, as it is between the attempts of an assessment."""
        return self._schedule.has(Phase.ATTEMPT) and self.ledger.current is None

    def _is_cued(self) -> bool:
        """Whether the subject is in the midst of a trial's imagery."""
        return self._step.phase in (Phase.CUE, Phase.IMAGERY) and self._began is not None

    # What it is told

    def act(self, act: Act) -> None:
        """A pause lets the trial that is under way end first."""
        self._is_paused = act is Act.PAUSE
        if act is Act.START:
            self._is_started = True

    def drawn(self, showing: int, when: float) -> None:
        """The subject's page drew this showing of a step, at its estimate of the daemon's time."""
        if showing in (self.showing, self._instruction_showing):
            self._drawn_at.setdefault(showing, when)

    def model_is_ready(self, note: str | None) -> None:
        """The fit that it asked for is over. `note` says why it failed, if it did. The run goes ahead in any case."""
        self._run_fitted = self._run_being_fitted
        self._note = note

    def take(self, output: Decision | Reaction, rate: float) -> None:
        """Take in one output of the engine. It must be given every one, in order."""
        attempt = self.ledger.current
        if isinstance(output, Reaction):
            if self._trial:
                self._trial.note(output.event)
        elif self._trial:
            self._game.add(output, self._trial.cue, self._trial.onset_s)
        elif output.round and attempt and not attempt.is_rest:
            # Rounds with no target stay unmarked, and serve as uncued rest, so that the classes stay in balance.
            self._ended_rounds.append((attempt.target, output.round))
        self.ledger.add(output, rate)

    def tick(self, moment: Moment) -> list[Effect]:
        """Move on to this moment. Carry out the effects, and pass on the engine's reactions, before the next tick."""
        effects = [*self._mark_rounds(moment), *self._follow_trial(moment), *self._prepare_model(moment)]
        self._waiting = self._reason_to_wait(moment)
        if self._step.phase is Phase.ATTEMPT and self._began is not None:
            effects += self._follow_attempt(moment, self._began)
        elif self._waiting:
            effects += self._interrupt(moment)
        elif self._began is None:
            effects += self._begin(moment, moment.now)
        elif moment.now >= self._began + self._step.seconds:
            effects += self._advance(moment, due=self._began + self._step.seconds)
        return effects

    def close(self, moment: Moment) -> list[Effect]:
        """The daemon is ending, with or without the schedule."""
        effects = [*self._mark_rounds(moment), *self._follow_trial(moment)]
        if self._trial and not self._schedule.moves:
            effects += self._void_trial(self._trial, "the calibration was ended", moment)
        if self._step.phase is Phase.OTHER_REST and self._began is not None:
            effects.append(Mark(END_OF_REST, moment.now))
        return effects

    # Keeping time

    def _reason_to_wait(self, moment: Moment) -> Waiting | None:
        step = self._step
        if step.phase in NEVER_WAIT or self._is_cued():
            return None
        if not self._is_started:
            return Waiting.OPERATOR
        if self._is_paused:
            return Waiting.PAUSED
        if self._schedule.moves and (reason := _reason_not_to_move(moment)):
            return reason
        if not moment.recording and not self._schedule.moves:  # An assessment can still be scored without its file.
            return Waiting.DISK
        if self._schedule.needs_page and not moment.page_open:
            return Waiting.PAGE
        if not moment.flowing:
            return Waiting.SIGNAL
        if moment.busy and step.phase is not Phase.ATTEMPT:
            return Waiting.DEVICE
        if step.phase is Phase.FIT and self._run_fitted < step.run:
            return Waiting.MODEL
        return None

    def _go_to(self, index: int, moment: Moment) -> None:
        """Show this step. Its time does not run yet."""
        self._index = index
        self.showing += 1
        self._shown_at = moment.now
        self._began = None
        if self._step.phase is Phase.INSTRUCTION:
            self._instruction_showing = self.showing
            self._drawn_at.clear()

    def _begin(self, moment: Moment, when: float) -> Iterator[Effect]:
        """Start the time of the present step, with all that belongs to its start."""
        step = self._step
        if step.phase is Phase.CUE:
            yield from self._open_trial(moment)
            return
        self._began = when
        if step.part and step.part != self._part:
            self._part = step.part
            yield StartFile(step.part)
        if step.phase is Phase.OTHER_REST:
            yield Mark(f"{REST_MARKER}{step.name}", moment.now)
        elif step.phase is Phase.RECOVER:
            yield Mark(END_OF_REST, moment.now)
        elif step.phase is Phase.ATTEMPT:
            yield Tell(EventKind.TARGET, step.name or "")

    def _advance(self, moment: Moment, due: float) -> Iterator[Effect]:
        """Go on to the next step. Its time counts from when it was `due`, so that late ticks do not slow the pace."""
        if self._step.phase is Phase.DONE:
            yield Exit()
            return
        if self._trial and self._schedule.steps[self._index + 1].phase in AFTER_TRIAL:
            return
        self._go_to(self._index + 1, moment)
        self._waiting = self._reason_to_wait(moment)
        if self._waiting:
            yield from self._interrupt(moment)
        else:
            yield from self._begin(moment, due if moment.now - due < LATE_TICK_S else moment.now)

    def _interrupt(self, moment: Moment) -> Iterator[Effect]:
        """The present step will start again, and a trial or a kind of rest from where the subject is told of it."""
        step = self._step
        has_begun = self._began is not None
        if has_begun and step.phase is Phase.OTHER_REST:
            yield Mark(END_OF_REST, moment.now)
        if has_begun and step.phase is Phase.READY and self._part.is_rest:  # The wait must not pass for plain rest.
            self._part = WAITING_PART
            yield StartFile(WAITING_PART)
        if has_begun or step.rewinds:
            self._go_to(self._index - step.rewinds, moment)

    def _prepare_model(self, moment: Moment) -> Iterator[Effect]:
        """A run's model is fitted in the break before it."""
        step = self._step
        if not self._schedule.has(Phase.FIT) or step.phase not in (Phase.BREAK, Phase.FIT):
            return
        has_enough = step.run > 1 or moment.signal_s >= LEAST_REST_S
        if has_enough and self._run_being_fitted < step.run:
            self._run_being_fitted = step.run
            yield FitModel(step.run)

    # Trials

    def _open_trial(self, moment: Moment) -> Iterator[Effect]:
        """A trial starts when the page has drawn its cue, and only if it drew the instruction too."""
        step = self._step
        drawn_at = self._drawn_at.get(self.showing)
        if drawn_at is None or step.name is None:
            return
        if self._instruction_showing is not None and self._instruction_showing not in self._drawn_at:
            yield from self._interrupt(moment)
            return
        self._began = min(max(drawn_at, self._shown_at), moment.now + PAGE_CLOCK_ERROR_S)
        self._trial = _OpenTrial(
            run=step.run,
            cue=step.name,
            first_index=self._index - step.rewinds,
            cued_at=self._began,
            onset_s=moment.in_signal(self._began),
            records_before=len(self.ledger.cued),
        )
        self._feedback = None
        self._judged = None
        self._game.start_trial()
        yield Mark(self._marker_of(step.name), self._began)
        if self._schedule.moves:
            yield GiveCue(step.name, self._trial.onset_s)

    def _follow_trial(self, moment: Moment) -> Iterator[Effect]:
        trial = self._trial
        if trial is None:
            return
        if self._schedule.moves:
            yield from self._follow_judge(trial, moment)
            return
        has_all_signal = moment.signal_s >= trial.onset_s + self._config.trial.end + SIGNAL_MARGIN_S
        if trial.was_lost or not moment.flowing or (has_all_signal and trial.has_outage):
            yield from self._void_trial(trial, "the signal broke off", moment)
        elif not moment.recording:
            yield from self._void_trial(trial, "the recording failed", moment)
        elif self._is_cued() and not moment.page_open:
            yield from self._void_trial(trial, "the subject could not see it", moment)
        elif has_all_signal:
            self._trial = None
            self._feedback = self._game.feedback(trial.cue) if moment.has_model else None
            given = GivenTrial(trial.run, trial.cue, trial.onset_s, feedback=self._feedback)
            yield Tell(EventKind.TRIAL, given.as_detail())

    def _follow_judge(self, trial: _OpenTrial, moment: Moment) -> Iterator[Effect]:
        """A trial that can move the device is judged, and recorded, by the engine."""
        records = self.ledger.cued[trial.records_before :]
        if records:
            self._trial = None
            self._judged = records[0]
        if records and records[0].void:
            self._go_to(trial.first_index, moment)
            yield Mark(VOID_MARKER, trial.cued_at + VOID_MARK_AFTER_S)

    def _void_trial(self, trial: _OpenTrial, cause: str, moment: Moment) -> Iterator[Effect]:
        self._trial = None
        self._go_to(trial.first_index, moment)
        yield Mark(VOID_MARKER, trial.cued_at + VOID_MARK_AFTER_S)
        yield Tell(EventKind.TRIAL, GivenTrial(trial.run, trial.cue, trial.onset_s, void=cause).as_detail())

    def _marker_of(self, name: str) -> str:
        return self._config.classes[name][0]

    # Attempts

    def _follow_attempt(self, moment: Moment, began: float) -> Iterator[Effect]:
        """The engine has been told the target. The ledger says when the attempt is over, and whether it counts."""
        attempt = self.ledger.attempts[-1]
        if attempt.over:
            yield from self._mark_imagery(attempt, began, lasted_s=moment.now - began)
            if attempt.outcome is Outcome.VOID:
                yield from self._interrupt(moment)
            else:
                yield from self._advance(moment, due=moment.now)
        elif moment.now >= began + self._step.seconds:
            yield Tell(EventKind.TARGET_END)
        elif self._waiting:
            yield Tell(EventKind.TARGET_END, INTERRUPTED)

    def _mark_imagery(self, attempt: Attempt, began: float, lasted_s: float) -> Iterator[Effect]:
        """Mark the trials within an attempt, so that training can learn from them."""
        plan = self._schedule.plan
        name = class_to_imagine(self._config, attempt.target)
        if name and isinstance(plan, AssessmentPlan):
            for after_s in trials_in_attempt(self._config, plan, lasted_s):
                yield Mark(self._marker_of(name), began + after_s)

    def _mark_rounds(self, moment: Moment) -> Iterator[Effect]:
        """Mark each round that has ended as a trial of what the subject had to imagine in it."""
        policy = self.ledger.policy
        while policy and self._ended_rounds:
            target, ended_round = self._ended_rounds.pop(0)
            name = policy.class_in_round(target, ended_round) or IDLE_CLASS
            if name in self._config.classes:
                yield Mark(self._marker_of(name), moment.on_clock(ended_round["cue_s"]))

    # Where it stands

    def progress(self, moment: Moment, has_ended: bool = False) -> Progress:
        step = self._step
        ledger = self.ledger
        left_s = step.seconds if self._began is None else max(self._began + step.seconds - moment.now, 0.0)
        counted_attempts = [attempt for attempt in ledger.counted_attempts() if attempt.over]
        counted = len(ledger.counted_trials()) + len(ledger.counted_cued()) + len(counted_attempts)
        rests = [attempt for attempt in counted_attempts if attempt.is_rest]
        ball = self._game.progress(step.name) if step.name and self._is_cued() else 0.0
        return Progress(
            schedule=self._schedule,
            index=self._index,
            showing=self.showing,
            waiting=self._waiting,
            paused=self._is_paused,
            left_s=left_s,
            remaining_s=left_s + self._seconds_from[self._index] - step.seconds,
            counted=counted,
            planned=self._schedule.plan.size,
            ball=ball if moment.has_model else None,
            feedback=self._feedback,
            has_moved=None if self._judged is None else self._judged.moved_s is not None,
            scores=ledger.run_scores(),
            note=self._note,
            outcome=ledger.attempts[-1].outcome if step.phase is Phase.OUTCOME else None,
            outcomes=Counter(attempt.outcome for attempt in ledger.attempts if attempt.over),
            false_commands=sum(len(attempt.commands) for attempt in rests),
            rest_s=sum(attempt.usable_s for attempt in rests),
            end=_how_it_ended(counted, self._schedule.plan.size) if has_ended else None,
        )


def _reason_not_to_move(moment: Moment) -> Waiting | None:
    reasons = {State.FAULT: Waiting.FAULT, State.WAITING: Waiting.SIGNAL, State.DISARMED: Waiting.ARMING}
    return reasons.get(moment.state)


def _how_it_ended(counted: int, planned: int) -> End:
    if counted >= planned:
        return End.FINISHED
    return End.BROKEN_OFF if counted else End.EMPTY
