"""Sets up structlog: readable on a terminal, JSON elsewhere, and in the daemon never blocking."""

import atexit
import logging
import os
import sys
import syslog
import threading
import time
from contextlib import suppress
from queue import Full, Queue
from typing import Any

import structlog
from structlog.typing import Processor

MAX_QUEUED_LINES = 2000
DRAIN_TIMEOUT_S = 0.5
PRIORITIES = {
    "info": syslog.LOG_INFO,
    "warning": syslog.LOG_WARNING,
    "error": syslog.LOG_ERR,
    "critical": syslog.LOG_CRIT,
}

log = structlog.get_logger()


class _BackgroundLogger:
    """A structlog logger that hands each line to a thread. If standard error is stuck, lines are dropped."""

    def __init__(self) -> None:
        self._lines: Queue[str] = Queue(MAX_QUEUED_LINES)
        threading.Thread(target=self._write, name="log", daemon=True).start()
        atexit.register(self._drain)

    def info(self, line: str) -> None:
        with suppress(Full):
            self._lines.put_nowait(line)

    warning = error = critical = info

    def _write(self) -> None:
        while True:
            line = self._lines.get()
            with suppress(OSError):  # Not through `sys.stderr`: a thread stuck in its lock would block the exit.
                os.write(2, line.encode(errors="replace") + b"\n")
            self._lines.task_done()

    def _drain(self) -> None:
        deadline = time.monotonic() + DRAIN_TIMEOUT_S
        while self._lines.unfinished_tasks and time.monotonic() < deadline:
            time.sleep(0.005)


class _LibraryHandler(logging.Handler):
    """Turns libraries' log records and Python's warnings into events, so that each keeps its level."""

    def emit(self, record: logging.LogRecord) -> None:
        level = min(record.levelno // 10 * 10, logging.CRITICAL)  # structlog knows only the standard levels.
        log.log(level, "library", source=record.name, message=self.format(record).strip())


def _for_journal(render: Processor) -> Processor:
    """The journal takes `<priority>` off the line, and stores the JSON alone."""
    return lambda logger, method, event: f"<{PRIORITIES[event['level']]}>{render(logger, method, event)!s}"


def configure(background: bool = False, journal: bool = False) -> None:
    """Set up the log, which goes to standard error.

    With `background`, a thread does the writing. `journal` says that systemd's journal reads standard error.
    """
    terminal = sys.stderr.isatty()
    render: Any = structlog.dev.ConsoleRenderer() if terminal else structlog.processors.JSONRenderer(ensure_ascii=False)
    lines = _BackgroundLogger() if background else None
    structlog.configure(
        processors=[
            structlog.processors.add_log_level,
            structlog.processors.TimeStamper(fmt="%H:%M:%S" if terminal else "iso", utc=not terminal),
            structlog.processors.format_exc_info,
            _for_journal(render) if journal else render,
        ],
        wrapper_class=structlog.make_filtering_bound_logger("info"),
        # Under the journal, `sys.stderr` gives every line the priority of an error, so it is bypassed.
        logger_factory=lambda *_: lines or structlog.PrintLogger(sys.__stderr__ if journal else sys.stderr),
    )
    if journal:
        logging.getLogger().addHandler(_LibraryHandler(logging.WARNING))
        logging.captureWarnings(True)
