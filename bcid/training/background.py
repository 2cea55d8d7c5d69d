"""Runs a function on another core, while its caller does something else.

Training spends most of its time in Python, so threads would not help. A fork starts at once, and shares the recordings
and the imports with its parent.
"""

import multiprocessing
import os
import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from typing import TypeVar

T = TypeVar("T")


def _can_fork() -> bool:
    """Whether there is a second core, and no second thread: a fork copies the locks that other threads hold."""
    try:
        threads = len(os.listdir("/proc/self/task"))
    except OSError:
        return False
    return threads == 1 and len(os.sched_getaffinity(0)) > 1


def _send_result(function: Callable[[], object], receiver: Connection, sender: Connection) -> None:
    """The child's work. If it fails, it sends nothing."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent, which then ends the child.
    receiver.close()  # Otherwise sending could block for ever, once the parent is gone.
    with suppress(Exception):
        sender.send(function())


@contextmanager
def in_background(function: Callable[[], T]) -> Iterator[Callable[[], T]]:
    """Start `function`, and yield a function that waits for its result. The work ends with the block, done or not.

    `function` must have no side effect, and its result must pickle. If no child can be started, or the child fails,
    `function` runs in this process when its result is asked for. So any error is raised there, as in a plain call.
    """
    if not _can_fork():
        yield function
        return
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=_send_result, args=(function, receiver, sender))
    with sender, suppress(OSError):
        child.start()

    def result() -> T:
        with suppress(EOFError, OSError):
            return receiver.recv()
        return function()

    try:
        yield result
    finally:
        receiver.close()
        if child.is_alive():
            child.kill()
            child.join()
