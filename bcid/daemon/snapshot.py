"""What the decision thread publishes for other threads to read: its present state, and its running totals."""

import bisect
from collections import Counter, deque
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from bcid.actuators.fleet import Fleet
from bcid.actuators.worker import Delivery
from bcid.daemon.cues.listener import CueListener
from bcid.daemon.live_session import RunSpec, Segment
from bcid.dsp.quality import QUALITIES
from bcid.engine.engine import Alarm, Decision, Engine
from bcid.engine.safety import EventKind, State
from bcid.errors import reason
from bcid.policies.cues import CuedTrial
from bcid.schedules.messages import Progress

LATENCY_BUCKETS_S = (0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25)
# The latest signal is kept for the checks and the console: at least this many chunks, and this many samples.
KEPT_CHUNKS = 256
KEPT_SAMPLES = 4096


class Counters:
    """Totals since the start. There is no lock, so a reader copies a collection in one call before iterating."""

    def __init__(self) -> None:
        self.samples = 0
        self.gaps = 0
        self.gaps_withdrawn = 0
        self.stale = 0
        self.windows = dict.fromkeys(QUALITIES, 0)
        self.commands: Counter[str] = Counter()
        self.latency_counts = [0] * (len(LATENCY_BUCKETS_S) + 1)
        self.latency_sum_s = 0.0
        self.latencies_s: deque[float] = deque(maxlen=200)
        self.last_intent: Decision | None = None
        self.deliveries: deque[tuple[float, Delivery]] = deque(maxlen=12)
        # The latest chunks, each with the sample count at its end, for the console to draw.
        self.chunks: deque[tuple[int, np.ndarray]] = deque()

    def add_samples(self, samples: np.ndarray) -> None:
        self.samples += len(samples)
        self.chunks.append((self.samples, samples))
        while len(self.chunks) > KEPT_CHUNKS and self.samples - self.chunks[0][0] > KEPT_SAMPLES:
            self.chunks.popleft()

    def add_decision(self, decision: Decision, latency_s: float) -> None:
        self.windows[decision.quality] += 1
        if not decision.fresh:
            self.stale += 1
        self.latency_counts[bisect.bisect_left(LATENCY_BUCKETS_S, latency_s)] += 1
        self.latency_sum_s += latency_s
        self.latencies_s.append(latency_s)
        if decision.intent:
            self.last_intent = decision

    def add_event(self, kind: EventKind) -> None:
        if kind is EventKind.GAP:
            self.gaps += 1
        elif kind is EventKind.GAP_WITHDRAWN:
            self.gaps_withdrawn += 1

    def add_command(self, name: str) -> None:
        self.commands[name] += 1


class EngineState(NamedTuple):
    """The engine at one moment.

    `faults` and `left_out` hold indices into the decoded channels. `task` is the task that a device is running.
    `checks_head` says that the model tells a head from other signals, as each from format 5 on does.
    """

    sample: int = 0
    faults: Mapping[int, str] = {}
    left_out: tuple[int, ...] = ()
    alarms: Sequence[Alarm] = ()
    checks_head: bool = False
    busy: bool = False
    task: str | None = None
    paused: bool = False
    policy: Mapping[str, Any] | None = None


class Snapshot(NamedTuple):
    """One moment of the daemon. It is replaced and never changed; its counters, fleet and cues are safe to read live.

    `flowing` says that samples are arriving. `delay_s` is the age of the newest ones, and `jumped_back_s` how far
    their time stamps last jumped back. `page_open` says that the subject's page is on a screen, and keeps up.
    `progress` is that of a calibration or an assessment.
    """

    spec: RunSpec
    state: State
    cause: str
    flowing: bool
    delay_s: float
    jumped_back_s: float
    page_open: bool
    stream_alarms: tuple[str | None, ...]
    marker_alarms: Sequence[str]
    segment: Segment | None
    engine: EngineState
    decision: Decision | None
    counters: Counters
    fleet: Fleet
    has_marker_stream: bool
    listener: CueListener
    cued_trials: Sequence[CuedTrial]
    progress: Progress | None


def engine_state(engine: Engine) -> EngineState:
    try:
        policy = engine.policy_view()
    except Exception as error:  # A plug-in's view is only displayed, so its failure must not end the loop.
        policy = {"state": f"its view failed: {reason(error)}"}
    return EngineState(
        sample=engine.sample,
        faults=engine.signal.faults(),
        left_out=engine.signal.electrodes.found.left_out,
        alarms=engine.alarms(),
        checks_head=engine.frontend.head is not None,
        busy=engine.busy,
        task=engine.task if engine.busy else None,
        paused=engine.paused,
        policy=policy,
    )
