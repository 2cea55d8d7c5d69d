"""A daemon, an amplifier and a page for the conductor, with no clock, file or browser."""

from bcid.engine.engine import Decision, Event, Reaction
from bcid.engine.safety import EventKind, State, Supervisor
from bcid.policies.base import Command
from bcid.schedules import assessment, calibration
from bcid.schedules.conductor import Conductor
from bcid.schedules.messages import Exit, FitModel, Mark, Moment, StartFile, Tell
from bcid.schedules.steps import Phase

RATE = 100
TICK_S = 0.1


class World:
    """Time passes only in `run`. The signal comes in chunks of `chunk_s`, with a decision for each tenth of a second.

    `imagines` gives the probability of the first class, from the name of the step during which it was sampled.
    """

    def __init__(self, config, schedule, earlier=(), chunk_s=TICK_S):
        self.conductor = Conductor(schedule, config, earlier)
        self.supervisor = Supervisor()
        self.now = 0.0
        self.flowing = True
        self.page_open = True
        self.page_draws = True
        self.imagines = lambda name: 0.8 if name == "left" else 0.2
        self.command = None
        self.is_over = False
        self.marks = []
        self.parts = []
        self.shown = []
        self._classes = list(config.classes)
        self._ticks_a_chunk = round(chunk_s / TICK_S)
        self._unsent = []
        self._sample = 0
        self._signal_at = 0.0
        self.tell(EventKind.SIGNAL)

    @classmethod
    def calibrating(cls, config, earlier=(), feedback=False, **options):
        plan = calibration.plan_for(config, "one")
        return cls(config, calibration.calibration_schedule(config, plan, feedback, earlier), earlier, **options)

    @classmethod
    def assessing(cls, config):
        return cls(config, assessment.assessment_schedule(config, assessment.plan_for(config, "one")))

    @property
    def moment(self):
        return Moment(
            now=self.now,
            state=self.supervisor.state,
            flowing=self.flowing,
            page_open=self.page_open,
            recording=True,
            busy=False,
            has_model=True,
            signal_s=self._sample / RATE,
            signal_at=self._signal_at,
        )

    @property
    def progress(self):
        return self.conductor.progress(self.moment)

    @property
    def ledger(self):
        return self.conductor.ledger

    def tell(self, kind, detail=""):
        self.supervisor.apply(kind, detail)
        self.conductor.take(Reaction(Event(self._sample, kind, detail), self.supervisor.state, ()), RATE)

    def set_flowing(self, flowing):
        if flowing != self.flowing:
            self.flowing = flowing
            self._unsent.clear()
            self.tell(EventKind.SIGNAL if flowing else EventKind.SIGNAL_LOST)

    def _send_chunk(self):
        for name in self._unsent:
            self._sample += round(TICK_S * RATE)
            first = self.imagines(name)
            probabilities = dict(zip(self._classes, (first, 1 - first)))
            may_move = self.command and self.supervisor.state is State.ARMED
            commands = (Command(self.command),) if may_move else ()
            decision = Decision(self._sample, self._sample / RATE, "ok", True, probabilities, {}, None, commands)
            self.conductor.take(decision, RATE)
        self._unsent.clear()
        self._signal_at = self.now

    def _carry_out(self, effects):
        for effect in effects:
            match effect:
                case Mark():
                    self.marks.append(effect)
                case Tell(kind, detail):
                    self.tell(kind, detail)
                case StartFile(part):
                    self.parts.append(part)
                    self._sample = 0
                case FitModel():
                    self.conductor.model_is_ready(None)
                case Exit():
                    self.is_over = True

    def tick(self):
        self.now += TICK_S
        step = self.progress.step
        if self.flowing:
            self._unsent.append(step.name if step.phase in (Phase.CUE, Phase.IMAGERY) else None)
        if len(self._unsent) >= self._ticks_a_chunk:
            self._send_chunk()
        self._carry_out(self.conductor.tick(self.moment))
        progress = self.progress
        self.shown.append(progress)
        if self.page_open and self.page_draws and not progress.waiting:
            self.conductor.drawn(progress.showing, self.now)

    def run(self, seconds=1000.0, until=lambda progress: False):
        for _ in range(round(seconds / TICK_S)):
            if self.is_over or until(self.progress):
                return
            self.tick()

    def run_to(self, phase, trial=None):
        self.run(until=lambda progress: progress.step.phase is phase and trial in (None, progress.step.trial))
        assert self.progress.step.phase is phase

    def end(self):
        """As at Ctrl-C. Returns how it ended."""
        self._carry_out(self.conductor.close(self.moment))
        return self.conductor.progress(self.moment, has_ended=True).end
