"""The failures that reach a user as a message and an exit code."""


class InputError(ValueError):
    """Bad usage, config or input. Exit code 2."""


class RunError(RuntimeError):
    """A failure at run time. Exit code 1."""


def reason(error: BaseException) -> str:
    """One line that says what went wrong, even for an exception with no message."""
    text = error.strerror if isinstance(error, OSError) and error.strerror else str(error)
    return " ".join(text.split()) or type(error).__name__
