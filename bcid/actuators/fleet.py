"""All of a config's actuators, behind calls that never wait for a device."""

import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from bcid.actuators.base import Actuator, Context
from bcid.actuators.worker import Delivery, Job, Worker
from bcid.engine.safety import EventKind
from bcid.errors import reason
from bcid.policies.base import STOP, Command


def _names(actuators: Sequence[Actuator]) -> Iterator[str]:
    """A distinct name for each: a second `udp` is `udp#2`."""
    seen: Counter[str] = Counter()
    for actuator in actuators:
        name = actuator.name or actuator.kind
        seen[name] += 1
        yield name if seen[name] == 1 else f"{name}#{seen[name]}"


class Fleet:
    """One worker for each actuator. Every command goes to all of them."""

    def __init__(self, actuators: Sequence[Actuator], context: Context, deliver: Callable[[Delivery], None]) -> None:
        drivers = [actuator.driver(context) for actuator in actuators]
        names = list(_names(actuators))
        self._kinds = [actuator.kind for actuator in actuators]
        self._events: deque[tuple[EventKind, str]] = deque((EventKind.DEVICE_DOWN, name) for name in names)
        self._lock = threading.Lock()
        self._blocks = 0
        self._busy = False
        self.workers = [Worker(name, driver, self._events.append, deliver) for name, driver in zip(names, drivers)]
        self._watchers = [worker for worker in self.workers if worker.driver.watches]

    def send(self, command: Command, sample: int, issued: float) -> None:
        with self._lock:
            if self._blocks and command != STOP:
                return
            job = Job(command, sample, issued)
            for worker in self.workers:
                worker.submit(job)
        if command.task:
            self._busy = True
            self._events.append((EventKind.BUSY, command.name))

    def stop_and_block(self, sample: int) -> None:
        """Stop every device, and drop all other commands until `unblock`. Any thread may call it."""
        with self._lock:
            self._blocks += 1
        self.send(STOP, sample, time.monotonic())

    def unblock(self) -> None:
        with self._lock:
            self._blocks = max(0, self._blocks - 1)

    def allow_until(self, deadline: float) -> None:
        """Motions may start and be renewed until `deadline`, and no longer."""
        for worker in self.workers:
            worker.allowed_until = deadline

    def watch(self, probabilities: Mapping[str, float] | None) -> None:
        for worker in self._watchers:
            worker.watch(probabilities)

    def events(self, now: float) -> Iterator[tuple[EventKind, str]]:
        """The devices' events since the last call."""
        for worker in self.workers:
            worker.check_for_hang(now)
        while self._events:
            yield self._events.popleft()
        if self._busy and not any(worker.busy for worker in self.workers):
            self._busy = False
            yield EventKind.DONE, ""

    def wait_for_first_try(self, timeout_s: float) -> None:
        deadline = time.monotonic() + timeout_s
        for worker in self.workers:
            worker.tried.wait(max(0.0, deadline - time.monotonic()))

    def close(self, timeout_s: float) -> None:
        """End the workers, and wait for them. Each stops its device as it ends."""
        deadline = time.monotonic() + timeout_s
        for worker in self.workers:
            worker.close()
        for worker in self.workers:
            worker.thread.join(max(0.0, deadline - time.monotonic()))

    def status(self) -> list[dict[str, Any]]:
        rows = []
        for kind, worker in zip(self._kinds, self.workers):
            try:
                view = dict(worker.driver.view())
            except Exception as error:
                view = {"error": reason(error)}
            rows.append(
                {
                    "name": worker.name,
                    "kind": kind,
                    "connected": worker.connected,
                    "error": worker.error,
                    "errors": worker.errors,
                    "sent": worker.sent,
                    "view": view,
                }
            )
        return rows
