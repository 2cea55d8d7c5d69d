"""Records a calibration to real files through the daemon's own parts, in simulated time and with no browser."""

import time

import numpy as np

from bcid.calibration.unfinished import Recorded, where_to_start
from bcid.config.schema import LEAD_IN
from bcid.daemon.conducting import Conducting, Programme
from bcid.daemon.dispatch import Dispatcher
from bcid.daemon.live_session import LiveSession, RunSpec
from bcid.daemon.systemd import Latch
from bcid.engine.safety import EventKind
from bcid.schedules import calibration
from bcid.schedules.conductor import Conductor
from bcid.schedules.messages import Moment
from bcid.schedules.steps import Phase
from bcid.sim.subject import Subject
from tests import kit

CHUNK = 25


class Sitting:
    """One start of `bcid calibrate --no-feedback`, but with a model, so that the game is played."""

    def __init__(self, config, name, fresh=False, hours_later=0.0):
        plan = calibration.plan_for(config, name)
        now = time.time() + 3600 * hours_later
        self.done, self.news = (Recorded(plan), None) if fresh else where_to_start(plan, config, now)
        schedule = calibration.calibration_schedule(config, self.done.plan, False, self.done.ledger.trials)
        self.conductor = Conductor(schedule, config, self.done.ledger.trials)
        spec = RunSpec("calibrate", config, kit.model(), config.recordings_path / LEAD_IN, self.done.plan)
        self._session = LiveSession(spec, self.conductor.take)
        self._conducting = Conducting(Programme(self.conductor), self._session, Dispatcher(self._session, Latch()))
        self._session.start_segment(kit.STREAM)
        self._subject = Subject(kit.LABELS, kit.RATE, kit.TWO, seed=sum(name.encode()))
        self._now = self._signal_at = 1000.0
        self.flowing = True
        self.page_open = True

    @property
    def _moment(self):
        session = self._session
        signal_s = session.sample / kit.RATE
        state = session.supervisor.state
        return Moment(self._now, state, self.flowing, self.page_open, True, False, True, signal_s, self._signal_at)

    @property
    def progress(self):
        return self.conductor.progress(self._moment)

    def tick(self):
        stamps = self._now + np.arange(1, CHUNK + 1) / kit.RATE
        self._now = stamps[-1]
        step = self.progress.step
        if self.flowing:
            imagined = step.name if step.phase in (Phase.CUE, Phase.IMAGERY) else None
            samples = self._subject.emit(CHUNK, imagined).astype(np.float32)
            list(self._session.segment.feed(samples, stamps, 0, self._now))
            self._signal_at = self._now
        self._conducting.tick(self._moment)
        self.conductor.drawn(self.conductor.showing, self._now)

    def run_into_trial(self, counted):
        """Until one second into the trial that follows so many."""
        while self.progress.step.phase is not Phase.CUE or self.progress.counted != counted:
            self.tick()
        while self.progress.step.phase is Phase.CUE:
            self.tick()

    def run_to_the_end(self):
        while self.progress.step.phase is not Phase.DONE:
            self.tick()

    def drop_out(self):
        self.flowing = False
        self._session.apply(EventKind.SIGNAL_LOST, "", self._now)
        for _ in range(30):
            self.tick()
        self.flowing = True

    def end(self):
        self._conducting.close(self._moment)
        self._session.close(30)
