"""Reads the open inlets: the EEG's, watching for a stall, which liblsl does not report, and those of the markers."""

import math
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from pylsl.util import LostError

from bcid.config.schema import Config
from bcid.logs import log
from bcid.streams.description import Description
from bcid.streams.lsl.inlet import CONNECTION_ERRORS, Inlet
from bcid.streams.timing.arrival import ArrivalTiming, MarkerClock
from bcid.streams.timing.rate import RateMeter, rounded_rate

PULL_TIMEOUT_S = 0.05
# A stall is declared this much early, so that the stop is sent within the stall limit.
MARGIN_S = 0.02
# A silent inlet is kept this long, because a backlog may still come through it.
KEEP_SILENT_S = 3.0
MARKER_TIMEOUT_S = 0.1
# A marker stream with a regular rate repeats its value in every sample, so it is read in batches.
BATCH_S = 0.05
# A stamp this far from its marker's arrival raises an alarm. It is still used, because it may be deliberate.
MAX_SKEW_S = 0.5


class MarkerSink(NamedTuple):
    """Where markers go. `add` gets stamps on the local clock, and `eeg_offset` gives the EEG's offset, if connected."""

    add: Callable[[Description, np.ndarray, np.ndarray], None]
    eeg_offset: Callable[[], float | None]


@dataclass(slots=True)
class Pull:
    """The result of one read. The first `stale` samples are too old to act on.

    `lost` says why the signal counts as lost. It comes with samples if they arrived after the stall limit.
    """

    now: float
    samples: np.ndarray | None = None
    stamps: np.ndarray | None = None
    stale: int = 0
    lost: str | None = None


class EegReader:
    """Pulls the EEG's chunks, and judges them by their arrival: whether they flow, are fresh, and have their rate."""

    timing: ArrivalTiming
    meter: RateMeter | None

    def __init__(self, inlet: Inlet, config: Config) -> None:
        self.inlet = inlet
        self.rate = 0.0
        self.configure(config)
        self.flowing = False
        self.give_up_at = time.monotonic() + 2 * KEEP_SILENT_S

    def configure(self, config: Config) -> None:
        """Take a config's limits and rate. A change of `stream.rate` restarts the measurement of the true rate."""
        stream = self.inlet.description
        use_stamps = config.stream.timestamps == "auto"
        rate = config.stream.rate or stream.rate
        if rate == self.rate:
            self.timing.configure(config.safety.stall_s, use_stamps)
            return
        slip = 1 - rate / (stream.rate or rate)
        timing = ArrivalTiming(rate, config.safety.stall_s, use_stamps, slip)
        if self.rate:  # After a reload, a stall still counts from the last arrival.
            timing.arrived = self.timing.arrived
        self.rate = rate
        self.timing = timing
        # `bcid play --speed` declares its speed but may not reach it, so its rate is not checked.
        playback = stream.speed != 1 and rate == stream.rate
        self.meter = None if playback else RateMeter(rate * stream.speed)

    def rate_alarm(self) -> str | None:
        """What to tell the operator if the measured rate is wrong, or cannot be confirmed."""
        meter = self.meter
        stream = self.inlet.description
        if meter is None or meter.right:
            return None
        measured = meter.measured
        if measured is None:
            return None
        hz = rounded_rate(measured / stream.speed)
        claim = f"it declares {self.rate:g} Hz" if self.rate == stream.rate else f"stream.rate is {self.rate:g} Hz"
        if meter.right is None:
            return f"the samples come too unevenly to confirm their rate: {hz:g} a second, and {claim}. Check the link."
        other_cause = " A link that loses samples steadily looks the same." if hz < self.rate else ""
        return (
            f"the stream's true rate is {hz:g} Hz, but {claim}, so nothing will move. "
            f"Correct the amplifier's program, or set stream.rate: {hz:g}.{other_cause}"
        )

    def rate_refusal(self) -> str | None:
        """Why arming must be refused, or None once the measured rate agrees with the expected one."""
        if self.meter is None or self.meter.right:
            return None
        return self.rate_alarm() or "the stream's true rate is still being measured; try again in a few seconds"

    @property
    def deadline(self) -> float:
        """When the stream counts as stalled, unless more samples come."""
        return self.timing.arrived + self.timing.stall_limit_s

    def sampled_at(self, pull: Pull) -> float:
        """When the last sample of the latest pull was taken, on the local clock. With a broken stamp, when it came."""
        assert pull.stamps is not None
        by_stamp = float(pull.stamps[-1]) + self.timing.clock.offset_s
        return by_stamp if math.isfinite(by_stamp) else pull.now

    def pull(self) -> Pull:
        """Wait briefly for samples, but never beyond the moment at which a stall must be declared."""
        deadline = self.deadline - MARGIN_S if self.flowing else float("inf")
        left_s = max(deadline - time.monotonic(), 0.0)
        try:
            samples, stamps = self.inlet.pull(min(PULL_TIMEOUT_S, left_s))
        except LostError:
            was_flowing = self.flowing
            self.flowing = False
            self.give_up_at = 0.0
            return Pull(time.monotonic(), lost="the stream's connection broke" if was_flowing else None)
        now = time.monotonic()
        lost = None
        # Checked even when samples came: if this process was suspended, they are a backlog.
        if now >= deadline:
            lost = f"no samples for {1000 * (now - self.timing.arrived):.0f} ms"
            self.flowing = False
            self.give_up_at = now + KEEP_SILENT_S
        if not len(stamps):
            return Pull(now, lost=lost)
        stale = self.timing.arrive(stamps, now, self.inlet.correction_s)
        if self.meter:
            self.meter.arrive(stamps, now)
        if len(stamps) == self.inlet.max_pull:  # A full buffer means that newer samples are still queued.
            stale = len(stamps)
        self.flowing = True
        self.give_up_at = float("inf")
        return Pull(now, samples, stamps, stale, lost)


class MarkerReader:
    """Reads one marker stream. It has a thread of its own, so that each marker's arrival is known exactly."""

    def __init__(self, inlet: Inlet, route: object, sink: MarkerSink) -> None:
        self.route = route
        self.alarm: str | None = None
        self.done = threading.Event()
        self._inlet = inlet
        self._sink = sink
        self.thread = threading.Thread(target=self._listen, name="markers", daemon=True)
        self.thread.start()

    def _update_alarm(self, clock: MarkerClock) -> None:
        name = self._inlet.description.name
        alarm = None
        if clock.foreign:
            alarm = f"the markers {name!r} are on a clock of their own, so they are placed by their arrival."
        elif abs(clock.late_s) > MAX_SKEW_S:
            side = "before" if clock.late_s > 0 else "after"
            alarm = (
                f"the markers {name!r} are stamped {abs(clock.late_s):.1f} s {side} "
                "they arrive, and are placed by their stamps. If that is not meant, stamp them with local_clock()."
            )
        if alarm and not self.alarm:
            log.warning("marker_clock", alarm=alarm)
        self.alarm = alarm

    def _listen(self) -> None:
        inlet = self._inlet
        clock = MarkerClock()
        with suppress(*CONNECTION_ERRORS):
            while not self.done.is_set():
                values, stamps = inlet.pull(MARKER_TIMEOUT_S)
                if not len(stamps):
                    continue
                now = time.monotonic()
                inlet.synchronise()
                offset_s = clock.offset(float(stamps[-1]), now, inlet.correction_s, self._sink.eeg_offset())
                self._sink.add(inlet.description, stamps + offset_s, values)
                self._update_alarm(clock)
                if inlet.description.rate:
                    self.done.wait(BATCH_S)
