"""Carries other threads' requests to the decision thread."""

import select
import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, Protocol, TypeVar

T = TypeVar("T")
NO_ANSWER = "the decision loop does not answer"
SENDER_GONE = "its sender no longer waits for it"
# Says whether whoever sent a request still waits for the answer. One who has given up believes that it failed.
SenderWaits = Callable[[], bool]


class _Socket(Protocol):
    def fileno(self) -> int: ...


def always_waits() -> bool:
    """For a request from within this process."""
    return True


def waits_on(connection: _Socket) -> SenderWaits:
    """For a request that came over this socket. A sender closes it when it gives up."""

    def is_open() -> bool:
        descriptor = connection.fileno()
        if descriptor < 0:
            return False
        poll = select.poll()
        poll.register(descriptor, select.POLLRDHUP)
        return not poll.poll(0)

    return is_open


class Mailbox:
    """Runs actions on the decision thread, between two chunks of samples."""

    def __init__(self) -> None:
        self._waiting: deque[tuple[Callable[[], Any], Future[Any]]] = deque()
        self._posted = threading.Event()

    def post(self, action: Callable[[], T]) -> Future[T]:
        """Have `action` run, however late."""
        future: Future[T] = Future()
        self._waiting.append((action, future))
        self._posted.set()
        return future

    def request(
        self, action: Callable[[], str | None], sender_waits: SenderWaits, timeout_s: float | None
    ) -> str | None:
        """Have `action` run in time, or else never. Returns why it was refused or did not run, and otherwise None."""
        future = self.post(lambda: action() if sender_waits() else SENDER_GONE)
        try:
            return future.result(timeout_s)
        except TimeoutError:
            if future.cancel():
                return NO_ANSWER
            return future.result()  # It has just begun.

    def run_pending(self, publish: Callable[[], None]) -> None:
        """`publish` runs before each caller is answered, so that the caller finds its change in the snapshot."""
        while self._waiting:
            action, future = self._waiting.popleft()
            if future.set_running_or_notify_cancel():
                result = action()
                publish()
                future.set_result(result)

    def wait(self, timeout_s: float) -> None:
        self._posted.wait(timeout_s)
        self._posted.clear()
