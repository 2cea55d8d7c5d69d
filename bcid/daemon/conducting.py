"""Clocks a schedule's conductor on the decision thread, and carries out its effects."""

from collections.abc import Callable, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bcid.config.schema import LEAD_IN
from bcid.daemon.cues.giver import give_cue
from bcid.daemon.dispatch import Dispatcher
from bcid.daemon.live_session import LiveSession
from bcid.daemon.stream.finder import OWN_CUES
from bcid.errors import reason
from bcid.logs import log
from bcid.model import Model
from bcid.schedules.conductor import Conductor
from bcid.schedules.messages import Effect, Exit, FitModel, GiveCue, Mark, Moment, StartFile, Tell
from bcid.schedules.steps import Part
from bcid.streams.description import Description
from bcid.streams.lsl.outlet import marker_stream, open_outlet
from bcid.streams.settings import CUE_STREAM

# Fits a run's feedback model. It takes the stream, the files of the runs so far, and the file of the opening rest.
FitFeedback = Callable[[Description, Sequence[str], str], Future[Model]]


@dataclass(frozen=True)
class Programme:
    """A schedule for the daemon to conduct. `earlier_files` are those of the calibration that it carries on."""

    conductor: Conductor
    fit_feedback: FitFeedback | None = None
    earlier_files: Sequence[str] = ()


class _Fit(NamedTuple):
    """A feedback model that is being fitted, and the run that it is for."""

    run: int
    model: Future[Model]


class Conducting:
    """Does for a conductor what it cannot do itself: sends its markers, starts its files and fits its models.

    All of its methods run on the decision thread, and none waits. `is_over` says that the schedule has run out.
    """

    def __init__(self, programme: Programme, session: LiveSession, dispatcher: Dispatcher) -> None:
        self.conductor = programme.conductor
        self.is_over = False
        self._session = session
        self._dispatcher = dispatcher
        self._fit_feedback = programme.fit_feedback
        self._marked_files = list(programme.earlier_files)
        self._model = session.spec.model
        self._fit: _Fit | None = None
        self._cue_stream = marker_stream(CUE_STREAM, OWN_CUES)
        self._outlet = open_outlet(self._cue_stream)

    def tick(self, moment: Moment) -> None:
        self._collect_model()
        for effect in self.conductor.tick(moment):
            self._carry_out(effect)

    def close(self, moment: Moment) -> None:
        for effect in self.conductor.close(moment):
            self._carry_out(effect)

    def _carry_out(self, effect: Effect) -> None:
        match effect:
            case Mark(text, when):
                self._mark(text, when)
            case Tell(kind, detail):
                self._dispatcher.apply(kind, detail)
            case GiveCue(name, onset_s):
                give_cue(name, onset_s, self._session, self._dispatcher)
            case StartFile(part):
                self._start_file(part)
            case FitModel(run):
                self._start_fit(run)
            case Exit():
                self.is_over = True

    def _present_file(self) -> str | None:
        segment = self._session.segment
        path = segment.recorder.path if segment and segment.recorder else None
        return str(path) if path else None

    def _mark(self, text: str, when: float) -> None:
        self._outlet.push_sample([text], when)
        self._session.add_markers(self._cue_stream, np.array([when]), np.array([[text.encode()]], dtype=object))
        if (file := self._present_file()) and file not in self._marked_files:
            self._marked_files.append(file)

    def _start_file(self, part: Part) -> None:
        session = self._session
        directory = session.spec.config.recordings_path / LEAD_IN if part.is_lead_in else None
        session.use_spec(replace(session.spec, model=self._model, directory=directory, run=part.run))
        if session.segment:
            session.start_segment(session.segment.stream)

    def _start_fit(self, run: int) -> None:
        """Start fitting a run's feedback model. It sees only what came before its run."""
        segment = self._session.segment
        assert segment is not None and self._fit_feedback is not None
        files = list(self._marked_files) if run > 1 else []
        self._fit = _Fit(run, self._fit_feedback(segment.stream, files, self._present_file() or ""))

    def _collect_model(self) -> None:
        """Take the feedback model if its fit has ended. It takes over with the next file."""
        if self._fit is None or not self._fit.model.done():
            return
        run, fitted = self._fit
        self._fit = None
        note = None
        if error := fitted.exception():
            outcome = "keeps the model of the run before" if self._model else "has no feedback"
            note = f"Run {run} {outcome}: {reason(error)}"
            log.warning("feedback_not_fitted", run=run, cause=reason(error))
        else:
            self._model = fitted.result()
        self.conductor.model_is_ready(note)
