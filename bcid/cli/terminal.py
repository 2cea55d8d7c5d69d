"""What the commands show on a terminal: lines of text, tables and progress."""

import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager


def _printable(text: object) -> str:
    """Replaces control characters, so that users' text cannot send escape codes to the terminal."""
    return "".join(c if c.isprintable() else "\ufffd" for c in str(text))


def say(*lines: str) -> None:
    """Print lines that may hold users' text."""
    for line in lines:
        print(_printable(line))


def announce(*lines: str) -> None:
    """Print in one write, so that the log's thread cannot write into the middle of a URL."""
    sys.stdout.flush()
    os.write(sys.stdout.fileno(), "".join(f"{line}\n" for line in lines).encode(errors="replace"))


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table

    table = Table(*map(_printable, headings), box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for column in table.columns:
        column.overflow = "fold"
    for row in rows:
        table.add_row(*map(_printable, row))
    width = None if sys.stdout.isatty() else 1000  # In a pipe, no cell is folded.
    Console(markup=False, emoji=False, highlight=False, width=width).print(table)


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[int, int], None]]:
    """Show a bar on a terminal, and yield the function that moves it: `progress(done, total)`."""
    from rich.console import Console
    from rich.progress import Progress

    from bcid.dsp.kernel import watch_compiler

    with Progress(console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()) as bar:
        task = bar.add_task(title, total=None)
        with watch_compiler(lambda name: bar.update(task, description=f"Compiling {name:<18} (the first time only)")):
            yield lambda done, total: bar.update(task, description=title, completed=done, total=total)


def open_browser(url: str) -> None:
    """Open a page, but only for a person at a terminal with a screen: a text browser would take the terminal over."""
    screen = any(os.environ.get(name) for name in ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER"))
    if sys.stdin.isatty() and sys.stdout.isatty() and screen:
        import webbrowser

        threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()
