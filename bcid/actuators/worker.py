"""The thread that runs one driver. It puts stops first, drops stale commands, and reconnects after a failure."""

import threading
import time
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass
from queue import Empty, SimpleQueue
from typing import Any

from bcid.actuators.base import Driver
from bcid.engine.safety import EventKind
from bcid.errors import reason
from bcid.logs import log
from bcid.policies.base import STOP, Command

EXPIRY_S = 0.25
HANG_S = 1.0
PROBE_S = 0.2
RETRY_S = 0.5
Report = Callable[[tuple[EventKind, str]], None]


@dataclass(frozen=True, slots=True)
class Job:
    """A command for one device. It was decided at `sample`, and `issued` is on the monotonic clock."""

    command: Command
    sample: int
    issued: float


@dataclass(frozen=True, slots=True)
class Delivery:
    """What became of one command at one actuator: sent, failed, expired, or overtaken by a stop."""

    sample: int
    actuator: str
    command: str
    outcome: str
    latency_ms: float

    def as_dict(self) -> dict[str, Any]:
        return asdict(self)


class Worker:
    """Runs one driver on a thread. It calls `report` with each (event, detail), and `deliver` with each outcome."""

    def __init__(self, name: str, driver: Driver, report: Report, deliver: Callable[[Delivery], None]) -> None:
        self.name = name
        self.driver = driver
        self.connected = False
        self.error: str | None = None
        self.errors = 0
        self.sent = 0
        self.allowed_until = 0.0
        self.tried = threading.Event()
        self._report = report
        self._deliver = deliver
        self._lock = threading.Lock()  # Guards `_queue` and `_active`. Never held during a driver's call.
        self._queue: deque[Job] = deque()
        self._overtaken: deque[Job] = deque(maxlen=64)
        self._active: Job | None = None
        self._windows: deque[Mapping[str, float] | None] = deque(maxlen=1024)
        self._wake: SimpleQueue[None] = SimpleQueue()
        self._calling_since: float | None = None
        self._closing = threading.Event()
        self.thread = threading.Thread(target=self._run, name=f"actuator-{name}", daemon=True)
        self.thread.start()

    @property
    def busy(self) -> bool:
        """Whether a task is waiting or under way."""
        with self._lock:
            return any(job and job.command.task for job in (self._active, *self._queue))

    def submit(self, job: Job) -> None:
        with self._lock:
            if not self.connected:
                return
            if job.command == STOP:
                self._overtaken.extend(waiting for waiting in self._queue if waiting.command != STOP)
                self._queue.clear()
            self._queue.append(job)
        self._wake.put(None)

    def watch(self, probabilities: Mapping[str, float] | None) -> None:
        if self.connected:
            self._windows.append(probabilities)
            self._wake.put(None)

    def check_for_hang(self, now: float) -> None:
        """Fail the device if a call has lasted too long. Another thread calls this, since one that hangs cannot."""
        since = self._calling_since
        if self.connected and since is not None and now - since > HANG_S:
            self._mark_failed(f"the driver has not returned for {HANG_S:g} s")

    def close(self) -> None:
        self._closing.set()
        self._wake.put(None)

    def _run(self) -> None:
        while not self._closing.is_set():
            opened = False
            try:
                self.driver.open()
                opened = True
                self.driver.stop()
                self.connected = True
                self.error = None
                log.info("device_up", actuator=self.name)
                self._report((EventKind.DEVICE_UP, self.name))
                self.tried.set()
                self._serve()
            except BaseException as error:  # Even a driver that calls sys.exit must not end this thread.
                self._mark_failed(reason(error))
            self.tried.set()
            if opened:
                with suppress(Exception):
                    self.driver.stop()
            with suppress(Exception):
                self.driver.close()
            self._closing.wait(RETRY_S)

    def _mark_failed(self, cause: str) -> None:
        """Drops every waiting command, so that none is carried out after the reconnect."""
        with self._lock:
            changed = self.connected or cause != self.error
            if self.connected:
                self.errors += 1
            self.connected = False
            self.error = cause
            self._active = None
            self._queue.clear()
        if changed:
            log.error("device_down", actuator=self.name, cause=cause)
            self._report((EventKind.DEVICE_DOWN, self.name))

    def _call(self, method: Callable[..., Any], *arguments: Any) -> Any:
        self._calling_since = time.monotonic()
        try:
            return method(*arguments)
        finally:
            self._calling_since = None

    def _serve(self) -> None:
        """Do the most urgent thing, again and again, until the device fails or the worker is closed."""
        due = time.monotonic() + PROBE_S
        while self.connected and (self._queue or not self._closing.is_set()):
            job = self._next_job()
            now = time.monotonic()
            if job:
                self._carry_out(job)
                due = now + (self.driver.period_s if self._active else PROBE_S)
            elif self._overtaken:
                self._report_outcome(self._overtaken.popleft(), "overtaken")
            elif self._active and now > self.allowed_until:
                # The decision thread has not extended `allowed_until`: the signal has stalled, or that thread is stuck.
                self._abort(f"the lease of {self.name} ran out")
            elif now >= due:
                self._tick()
                due = now + (self.driver.period_s if self._active else PROBE_S)
            elif self._windows:
                self._call(self.driver.watch, self._windows.popleft())
            else:
                wake_at = min(due, self.allowed_until) if self._active else due
                with suppress(Empty):
                    self._wake.get(timeout=max(0.0, wake_at - now))

    def _next_job(self) -> Job | None:
        """Take the next job that has not expired from the queue, and make it the active one unless it is a stop."""
        while self._queue:
            now = time.monotonic()
            with self._lock:
                job = self._queue.popleft() if self._queue else None
                if job is None or job.command == STOP:
                    self._active = None
                    return job
                if now - job.issued <= EXPIRY_S and now <= self.allowed_until:
                    self._active = job
                    return job
            self._report_outcome(job, "expired")
            if self._active and self._active.command != job.command:  # It should have replaced that motion.
                self._abort(f"{self.name} was too slow to take {job.command.name}")
        return None

    def _abort(self, cause: str) -> None:
        self._active = None
        self._call(self.driver.stop)
        self._report((EventKind.FAULT, cause))

    def _carry_out(self, job: Job) -> None:
        try:
            if job.command == STOP:
                self._call(self.driver.stop)
            else:
                self._call(self.driver.send, job.command.name)
        except BaseException:
            self._report_outcome(job, "failed")
            raise
        self.sent += 1
        self._report_outcome(job, "sent")

    def _tick(self) -> None:
        """Probe an idle device, renew a motion, or take a task further and see whether it is done."""
        active = self._active
        if active is None:
            self._call(self.driver.probe)
        elif not active.command.task:
            self._call(self.driver.advance)
        elif not (self.driver.follows_tasks and self._call(self.driver.advance)):
            self._active = None

    def _report_outcome(self, job: Job, outcome: str) -> None:
        latency_ms = round(1000 * (time.monotonic() - job.issued), 2)
        self._deliver(Delivery(job.sample, self.name, job.command.name, outcome, latency_ms))
