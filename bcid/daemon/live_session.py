"""The running session. Each of its segments is one engine and the file that records it, so each file replays alone."""

import time
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from bcid.config.outdated import model_warnings
from bcid.config.schema import Config
from bcid.daemon.cues.listener import CueListener
from bcid.dsp.frontend import Source
from bcid.engine.engine import Decision, Engine, Event, Reaction
from bcid.engine.safety import EventKind, State, Supervisor
from bcid.model import Model
from bcid.policies.cues import CuedTrial
from bcid.recordings.recorder import Recorder
from bcid.recordings.session import DECISIONS, EVENTS, AssessmentPlan, Mode, Plan, PracticePlan, Session
from bcid.recordings.trials.sham import Sham
from bcid.streams.channels.layout import Layout, resolve_layout
from bcid.streams.description import Description
from bcid.streams.timing.gaps import GapFinder

# Markers are aligned with the EEG by the latest recorded clock offset, so it is recorded often and when it changes.
OFFSET_EVERY_S = 5.0
OFFSET_CHANGE_S = 0.002
# It is given every output of the engine, with the signal's rate.
Watcher = Callable[[Decision | Reaction, float], None]


@dataclass(frozen=True)
class RunSpec:
    """What the daemon is to do.

    directory  Overrides the config's folder for recordings.
    plan       That of the schedule under way. An assessment and a practice are runs with a plan.
    run        The run of a calibration that is being recorded.
    sham       The triggers that the device follows in place of the EEG.
    """

    mode: Mode
    config: Config
    model: Model | None
    directory: Path | None = None
    plan: Plan | None = None
    run: int | None = None
    sham: Sham | None = None

    @property
    def assesses(self) -> bool:
        return isinstance(self.plan, AssessmentPlan)

    @property
    def command(self) -> Mode:
        """The command that the user gave. `mode` is "run" for an assessment and a practice too."""
        if isinstance(self.plan, PracticePlan):
            return "practice"
        return "assess" if self.assesses else self.mode

    @property
    def takes_cues(self) -> bool:
        return self.mode == "run" and self.config.control is not None and self.config.control.takes_cues

    def match_stream(self, stream: Description) -> tuple[Layout, list[str], Source]:
        """The stream's layout, the channels to decode, and their columns. Raises if the stream is unsuitable."""
        layout = resolve_layout(stream, self.config.stream)
        header = self.model.header if self.model else None
        channels = list(header.channels) if header else self.config.channels_in(layout)
        source = layout.source(channels, header.rate if header else layout.rate)
        if self.model:
            self.model.front_end_at(source.rate)
        return layout, channels, source

    def session(self, layout: Layout, started: float) -> Session:
        """What a recording stores about this session."""
        model = self.model.to_bytes() if self.model else None
        config = self.config.model_dump(mode="json")
        decoder = self.model.header.decoder if self.model else self.config.decoder
        signal = decoder.input_signal.name
        return Session(
            self.command, config, layout, model, plan=self.plan, run=self.run, started=started, signal=signal
        )

    @cached_property
    def warnings(self) -> list[str]:
        """Signs that the model is out of date, or was trained for another person."""
        return model_warnings(self.config, self.model.header) if self.model and self.mode == "run" else []


def _gap_event(sample: int, lost_s: float) -> Event:
    """A gap, with the missing seconds as its detail. With none missing, it withdraws the last gap."""
    return Event(sample, EventKind.GAP, f"{lost_s:.3f}") if lost_s else Event(sample, EventKind.GAP_WITHDRAWN)


class Segment:
    """One engine, and the file that records it. Other threads may read all but `engine`.

    `channels` are the decoded ones, and `source` gives their columns.
    """

    def __init__(self, spec: RunSpec, stream: Description, now: float, watcher: Watcher | None = None) -> None:
        config = spec.config
        self.stream = stream
        self.layout, self.channels, self.source = spec.match_stream(stream)
        self.engine = Engine(self.source, spec.model, config.rules())
        self.recorder: Recorder | None = None
        if config.record.enabled or spec.command != "run":
            name = config.path.stem if spec.command == "run" else f"{config.path.stem}-{spec.command}"
            stem = (spec.directory or config.recordings_path) / name
            session = partial(spec.session, self.layout, started=time.time())
            self.recorder = Recorder(stem, stream, session, now, config.record.min_free_mb)
        self.trigger_columns = list(self.layout.columns("trigger"))
        self._watcher = watcher
        self.decision: Decision | None = None
        self._has_model = spec.model is not None
        self._gaps = GapFinder(self.layout.rate) if config.stream.timestamps == "auto" else None
        self._fresh = True

    def apply(self, kind: EventKind, detail: str, now: float) -> Reaction:
        reaction = self.engine.apply(kind, detail)
        if self._watcher:
            self._watcher(reaction, self.source.rate)
        if self.recorder:
            self.recorder.add_record(EVENTS, now, reaction)
        return reaction

    def feed(self, samples: np.ndarray, stamps: np.ndarray, stale: int, now: float) -> Iterator[Decision | Reaction]:
        """Run the engine over a chunk, of which the first `stale` samples are too old to act on.

        Each output is yielded first and recorded afterwards, so that no command waits for the recorder.
        """
        events = self._events(stamps, stale)
        outputs = self.engine.run(samples, events) if events else self.engine.feed(samples)
        decisions = []
        for output in outputs:
            yield output
            if self._watcher:
                self._watcher(output, self.source.rate)
            if isinstance(output, Decision):
                decisions.append(output)
                self.decision = output
            elif self.recorder:
                self.recorder.add_record(EVENTS, now, output)
        if self.recorder:
            self.recorder.samples(stamps, samples)
            if self._has_model:
                for decision in decisions:
                    self.recorder.add_record(DECISIONS, now, decision)

    def _events(self, stamps: np.ndarray, stale: int) -> deque[Event] | None:
        """The gaps in this chunk, and the points where its samples turn stale or fresh."""
        gaps = self._gaps.scan(stamps) if self._gaps else ()
        if self._fresh and not (gaps or stale):
            return None
        first = self.engine.sample
        events = [_gap_event(first + index, lost_s) for index, lost_s in gaps]
        if stale and self._fresh:
            events.append(Event(first, EventKind.STALE))
        ends_fresh = stale < len(stamps)
        if ends_fresh and (stale or not self._fresh):
            events.append(Event(first + stale, EventKind.FRESH))
        self._fresh = ends_fresh
        return deque(sorted(events, key=lambda event: event.sample))


class LiveSession:
    """A session's present segment, and what outlasts it: the spec, the safety state, the cues and the recorders.

    `segment` is None until a stream has come. Only `add_markers` may be called from another thread.
    `listener` has the cues that were heard, and `cued_trials` what `cued` made of them, over all segments.
    """

    def __init__(self, spec: RunSpec, watcher: Watcher | None = None) -> None:
        self.spec = spec
        self.listener = CueListener()
        self.cued_trials: list[CuedTrial] = []
        self._watcher = watcher
        self.segment: Segment | None = None
        self.supervisor = Supervisor()
        self.recorders: deque[Recorder] = deque(maxlen=1000)
        self._offset_due = 0.0
        self._offset_s = 0.0

    @property
    def sample(self) -> int:
        segment = self.segment  # Read once, because a stop asks from another thread.
        return segment.engine.sample if segment else 0

    def apply(self, kind: EventKind, detail: str, now: float) -> bool:
        """Apply one event, and return whether every actuator must be stopped."""
        if self.segment:
            return bool(self.segment.apply(kind, detail, now).commands)
        return self.supervisor.apply(kind, detail)

    def _watch(self, output: Decision | Reaction, rate: float) -> None:
        if isinstance(output, Decision) and output.trial:
            self.cued_trials.append(output.trial)
        if self._watcher:
            self._watcher(output, rate)

    def use_spec(self, spec: RunSpec) -> None:
        """Change the spec. Only a segment that starts after this gets the new model and settings."""
        self.spec = spec

    def start_segment(self, stream: Description | None, without: tuple[EventKind, ...] = ()) -> None:
        """Close the file and start the next. It must not be called while armed.

        The new engine gets the events that lead to the present safety state, except for the kinds in `without`.
        """
        now = time.monotonic()
        old = self.segment
        events = self.supervisor.restate()
        self.segment = Segment(self.spec, stream, now, self._watch) if stream else None
        self.supervisor = self.segment.engine.supervisor if self.segment else Supervisor()
        self._offset_due = 0.0
        for kind, detail in events:
            if kind not in without:
                self.apply(kind, detail, now)
        if self.segment and self.segment.recorder:
            self.recorders.append(self.segment.recorder)
        if old and old.recorder:
            old.recorder.finish(now)

    def between_chunks(self, now: float, clock_offset_s: float) -> None:
        """Record the clock's offset, and start the next file if this one is long enough."""
        segment = self.segment
        if segment is None or segment.recorder is None:
            return
        if now >= self._offset_due or abs(clock_offset_s - self._offset_s) > OFFSET_CHANGE_S:
            self._offset_due = now + OFFSET_EVERY_S
            self._offset_s = clock_offset_s
            segment.recorder.offset(now, clock_offset_s)
        is_full = segment.engine.sample >= 60 * self.spec.config.record.rotate_minutes * segment.layout.rate
        if is_full and self.supervisor.state is not State.ARMED and self.spec.command in ("run", "record"):
            self.start_segment(segment.stream)

    def add_markers(self, source: Description, stamps: np.ndarray, values: np.ndarray) -> None:
        self.listener.hear_stream(source, stamps, values)
        if (segment := self.segment) and segment.recorder:
            segment.recorder.markers(source, stamps, values)

    def close(self, timeout_s: float) -> None:
        if self.segment and self.segment.recorder:
            self.segment.recorder.finish(time.monotonic())
        for recorder in self.recorders:
            recorder.join(timeout_s)
