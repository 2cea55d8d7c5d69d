"""The failures that reach a user as a message and an exit code, and help in wording them."""

import difflib
import shlex
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Bad usage, config or input. Exit code 2."""


class RunError(RuntimeError):
    """A failure at run time. Exit code 1."""


def reason(error: BaseException) -> str:
    """One line that says what went wrong, even for an exception with no message."""
    text = error.strerror if isinstance(error, OSError) and error.strerror else str(error)
    return " ".join(text.split()) or type(error).__name__


@contextmanager
def about(origin: object) -> Iterator[None]:
    """Start the message of any `InputError` with the file or the key that it is about."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{origin}: {error}") from error


def first_few(names: Iterable[str], most: int = 8) -> str:
    """The names joined for a message, as in `C3, C4 and 5 more`."""
    names = list(names)
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def nearest(name: str, valid: Iterable[str]) -> str:
    """The end of an error message: the closest valid name, or else all of them."""
    names = sorted(valid)
    close = difflib.get_close_matches(name, names, n=1)
    return f"did you mean '{close[0]}'?" if close else f"choose from: {', '.join(names)}"


def pip_install(*arguments: str) -> str:
    """A command that installs packages beside bcid. It works from any folder, and with no environment activated."""
    return shlex.join([sys.executable, "-m", "pip", "install", *arguments])
