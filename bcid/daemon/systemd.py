"""What the daemon needs as a systemd service: to report its state, and to keep a fault over a restart."""

import os
import socket
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Self

from bcid.errors import reason
from bcid.logs import log

RETRY_S = 1.0
UNKNOWN_CAUSE = "a fault was latched"


class Notifier:
    """Tells systemd the daemon's state, and feeds its watchdog. Outside systemd it does nothing."""

    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        timeout_us = os.environ.get("WATCHDOG_USEC", "")
        own_pid = str(os.getpid())
        watched_pid = os.environ.get("WATCHDOG_PID", own_pid)
        is_watched = timeout_us.isdigit() and int(timeout_us) > 0 and watched_pid == own_pid
        self._period_s = int(timeout_us) / 3e6 if is_watched else 0.0  # Three pings in each timeout.
        self._due = 0.0 if is_watched else float("inf")

    def send(self, *assignments: str) -> None:
        if self._address:
            with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
                text = "\n".join(line.replace("\n", " ") for line in assignments)
                sender.sendto(text.encode(errors="replace"), socket.MSG_DONTWAIT, self._address)

    def reloading(self) -> None:
        self.send("RELOADING=1", f"MONOTONIC_USEC={time.monotonic_ns() // 1000}")

    def ping_watchdog(self, now: float) -> None:
        """Ping if one is due. Only the decision loop calls this, so that systemd kills a daemon whose loop has hung."""
        if now >= self._due:
            self._due = now + self._period_s
            self.send("WATCHDOG=1")


def _read(path: Path) -> str | None:
    """The latched fault's cause, if any. Even an empty file is a fault: a full disk or a power cut can leave one."""
    try:
        with path.open(encoding="utf-8", errors="replace") as file:
            return file.readline(2000).strip() or UNKNOWN_CAUSE
    except FileNotFoundError:
        return None
    except OSError as error:
        return f"{path} cannot be read ({reason(error)}), so {UNKNOWN_CAUSE}"


def _write(path: Path, cause: str | None) -> None:
    if cause is None:
        path.unlink(missing_ok=True)
    else:
        with path.open("w", encoding="utf-8", errors="replace") as file:
            print(cause, file=file, flush=True)
            os.fsync(file.fileno())
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)


class Latch:
    """The file that keeps a fault over a restart. With no path, nothing is kept.

    A thread of its own does the writing, so only `wait` waits for the disk.
    """

    def __init__(self, path: Path | None = None) -> None:
        self.cause_at_start = _read(path) if path else None
        self._path = path
        self._wanted = self._stored = self.cause_at_start
        self._changed = threading.Condition()
        if path:
            threading.Thread(target=self._store, args=(path,), name="latch", daemon=True).start()

    @classmethod
    def of_service(cls, config: Path) -> Self:
        """The latch in a service's state folder.

        It has a file only if systemd started this very process, because a terminal can inherit a service's variables.
        """
        folder = os.environ.get("STATE_DIRECTORY", "").split(":")[0]
        own = os.environ.get("SYSTEMD_EXEC_PID", "") in ("", str(os.getpid()))
        return cls(Path(folder) / f"{config.stem}.latch" if folder and own else None)

    def set(self, cause: str) -> None:
        """Latch a fault. A later cause does not replace the first, as in the safety state machine."""
        with self._changed:
            self._wanted = self._wanted or cause
            self._changed.notify_all()

    def clear(self) -> None:
        with self._changed:
            self._wanted = None
            self._changed.notify_all()

    def wait(self, timeout_s: float) -> None:
        """Block until the latest `set` or `clear` is on the disk."""
        with self._changed:
            self._changed.wait_for(lambda: not self._path or self._stored == self._wanted, timeout_s)

    def _store(self, path: Path) -> None:
        failure = None
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._stored != self._wanted)
                # Until a write succeeds the file may hold anything. "" differs from every wanted value.
                cause = self._wanted
                self._stored = ""
            try:
                _write(path, cause)
            except OSError as error:
                if reason(error) != failure:
                    effect = "a restart may clear the fault" if cause else "a restart may bring the fault back"
                    log.error("latch_not_stored", file=str(path), cause=reason(error), effect=effect)
                failure = reason(error)
                with self._changed:
                    self._changed.wait(RETRY_S)
            else:
                failure = None
                with self._changed:
                    self._stored = cause
                    self._changed.notify_all()
