"""Changes several files of a data set, either all or none.

The files are first written to a hidden folder within the data set. Once they are whole, that folder is renamed, and
they are moved to their places. If the process dies before the renaming, the next export discards them. If it dies
afterwards, the next export moves the rest.
"""

import fcntl
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from bcid.errors import RunError

DRAFT = ".bcid-draft"
READY = ".bcid-ready"


@dataclass(frozen=True)
class Draft:
    root: Path

    def path_for(self, target: Path) -> Path:
        """Where to write what will become `target`."""
        path = self.root / DRAFT / target.relative_to(self.root)
        path.parent.mkdir(parents=True, exist_ok=True)
        return path

    def write(self, target: Path, text: str) -> None:
        self.path_for(target).write_text(text, "utf-8", errors="replace")


def _files_in(folder: Path) -> list[Path]:
    """Relative to the folder. A header makes its run visible, and a list of scans names it, so they come last."""
    files = [path.relative_to(folder) for path in folder.rglob("*") if path.is_file()]
    return sorted(files, key=lambda path: (path.name.endswith("_scans.tsv"), path.suffix == ".vhdr", path))


def _settle(root: Path) -> None:
    """Discard an unfinished draft, and move a finished one into place."""
    shutil.rmtree(root / DRAFT, ignore_errors=True)
    for file in _files_in(root / READY):
        (root / file).parent.mkdir(parents=True, exist_ok=True)
        (root / READY / file).replace(root / file)
    shutil.rmtree(root / READY, ignore_errors=True)


@contextmanager
def locked(root: Path) -> Iterator[None]:
    """Hold the data set against other exports, after settling what an earlier one has left."""
    is_new = not root.exists()
    root.mkdir(parents=True, exist_ok=True)
    handle = os.open(root, os.O_RDONLY)
    try:
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise RunError(f"{root}: another export is writing to it; try again when that has finished") from None
        except OSError:
            pass  # Some network file systems cannot lock a folder.
        _settle(root)
        yield
    finally:
        os.close(handle)
        if is_new:
            with suppress(OSError):  # It goes only if nothing was written.
                root.rmdir()


@contextmanager
def all_or_nothing(root: Path) -> Iterator[Draft]:
    try:
        (root / DRAFT).mkdir()
        yield Draft(root)
        for file in _files_in(root / DRAFT):
            with (root / DRAFT / file).open("rb") as written:
                os.fsync(written.fileno())
        (root / DRAFT).rename(root / READY)
        _settle(root)
    finally:
        _settle(root)  # Also if Ctrl-C came between two moves.
