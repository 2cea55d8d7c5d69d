"""Prefixes each printed line with its priority, if the output goes to systemd's journal."""

import io
import os
import sys
import syslog
from contextlib import suppress
from typing import Any


def goes_to_journal(descriptor: int) -> bool:
    """Whether this file descriptor leads to the journal.

    A child process inherits JOURNAL_STREAM even if its output goes elsewhere, so the stream is compared.
    """
    with suppress(OSError):
        stream = os.fstat(descriptor)
        return os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}"
    return False


class _PrefixedFile(io.FileIO):
    """Begins each line with `<priority>`, which the journal takes off."""

    def __init__(self, descriptor: int, priority: int) -> None:
        super().__init__(descriptor, "w", closefd=False)
        self._prefix = b"<%d>" % priority
        self._at_start = True

    def write(self, data: Any) -> int:
        for line in io.BytesIO(data):
            unwritten = self._prefix + line if self._at_start else line
            self._at_start = line.endswith(b"\n")
            while unwritten:
                count = super().write(unwritten)
                unwritten = unwritten[count:]
        return len(data)


def prefix_output() -> None:
    """Give printed lines their priority in the journal.

    Whatever is printed to standard error is an error: a refusal, a usage message, any thread's traceback.
    """
    for name, descriptor, priority in (("stdout", 1, syslog.LOG_INFO), ("stderr", 2, syslog.LOG_ERR)):
        if goes_to_journal(descriptor):
            prefixed = _PrefixedFile(descriptor, priority)
            setattr(sys, name, io.TextIOWrapper(prefixed, "utf-8", "backslashreplace", line_buffering=True))
