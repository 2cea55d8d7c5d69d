"""Lists the recordings in a folder, with whose each is and when it was made, without reading their signals."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from bcid.config.schema import LEAD_IN
from bcid.errors import InputError
from bcid.recordings.readers import formats
from bcid.recordings.readers.read import started_at
from bcid.recordings.repair import repaired_name
from bcid.recordings.replay import session_of
from bcid.recordings.session import Session

# BIDS's way of naming a person, PhysioNet's, and bcid's own folders.
_PERSON = re.compile(r"(?:^|/)(sub-[A-Za-z0-9]+)(?=[_./])|(?:^|/)(S\d{3})R\d\d\.|(?:^|/)subjects/([^/]+)/")
# BIDS keeps other forms of the same runs in these folders, and NIC saves one run in up to three formats.
_HIDDEN = re.compile(r"\..*|derivatives|sourcedata")
COPIES = {".easy": (".nedf", ".edf"), ".nedf": (".edf",)}
_SUFFIXES = {*formats.BY_SUFFIX, ".dat", ".fdt", ".xdfz"}
# In the name that bcid or Neuroelectrics' NIC gives a file.
_IN_NAME = re.compile(r"(\d{8})-?(\d{6})")


@dataclass(frozen=True)
class Entry:
    """What is known of a file without reading its signal. If it is not `dated`, `when` is its last change."""

    path: Path
    when: datetime
    dated: bool
    session: Session | None
    subject: str | None

    @property
    def mode(self) -> str | None:
        """The command that made it, if bcid did."""
        return self.session.mode if self.session else None

    @property
    def signal(self) -> str | None:
        """What the subject was asked to do, if bcid asked. `bcid record` only follows another program's cues."""
        return self.session.signal if self.session and self.mode != "record" else None

    @property
    def plan_id(self) -> str | None:
        """That of the calibration or assessment that it is part of."""
        return self.session.plan.id if self.session and self.session.plan else None

    @property
    def is_lead_in(self) -> bool:
        """Whether it holds only what came before a calibration's first run, which nothing learns from."""
        return self.path.parent.name == LEAD_IN


def _person_in(path: Path) -> str | None:
    """The person whom the path names last."""
    matches = _PERSON.findall(path.absolute().as_posix())
    return "".join(matches[-1]) if matches else None  # Only one of a match's groups is filled.


def entry_for(path: Path) -> Entry:
    """What is known of one file, even if it is damaged."""
    when = recorded_at(path)
    session = None
    with suppress(InputError):  # Reading it will say what is wrong.
        session = session_of(path)
    stored_subject = session.config.get("subject") if session else None
    subject = str(stored_subject) if stored_subject else _person_in(path)
    status = path.stat() if path.exists() else path.lstat()
    modified = datetime.fromtimestamp(status.st_mtime)
    return Entry(path, when or modified, dated=when is not None, session=session, subject=subject)


def recording_at(path: Path) -> Path | None:
    """The file to open, if this is a recording or part of one."""
    with suppress(InputError, OSError):
        kind, main = formats.identify(path)
        return main if kind != formats.OTHER else None
    # Reading it will name it, and say what is wrong.
    named_so = not _SUFFIXES.isdisjoint(suffix.lower() for suffix in path.suffixes)
    return path if named_so and not path.is_dir() else None


def _is_hidden(relative_path: Path) -> bool:
    return any(_HIDDEN.fullmatch(part) for part in relative_path.parts)


def entries_in(folder: Path) -> list[Entry]:
    """The recordings in a folder and below it, oldest first. A repaired copy stands for its original."""
    visible = (path for path in folder.rglob("*") if not _is_hidden(path.relative_to(folder)))
    paths = {main for main in map(recording_at, visible) if main}
    copies = {path.with_suffix(suffix) for path in paths for suffix in COPIES.get(path.suffix, ())}
    paths -= copies
    found = (entry_for(path) for path in paths if repaired_name(path) not in paths)
    return sorted(found, key=lambda entry: (entry.when, entry.path.stem))


def recorded_at(path: Path) -> datetime | None:
    """When it began, by its name or its header, on the local clock there. A copy's modification time is no guide."""
    with suppress(ValueError, IndexError):
        date, time = _IN_NAME.findall(path.name)[-1]
        return datetime.strptime(date + time, "%Y%m%d%H%M%S")
    return started_at(path)
