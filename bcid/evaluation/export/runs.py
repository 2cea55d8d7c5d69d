"""Finds the runs that a data set has, and the place of a new one. People may have edited, renamed or deleted any."""

import hashlib
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
from mne_bids import BIDSPath
from pydantic import BaseModel, ValidationError

from bcid.errors import InputError
from bcid.evaluation.export.signal import start_alike, stored_values
from bcid.evaluation.export.tables import Table, read_json
from bcid.recordings.readers.bids import DIGEST
from bcid.recordings.recording import Recording
from bcid.training.data.trials import digest

RECEIPT = "bcidExport"
UNDATED = "undated"
OWN_SUFFIXES = (".eeg", ".vhdr", ".vmrk", ".json")


class Receipt(BaseModel):
    """What a run's sidecar keeps of its export, under the key RECEIPT.

    subject        The person's name, before it lost the characters that BIDS does not allow.
    whole_digest   That of all its samples, as the source has them.
    events         How many rows the table of events had.
    events_digest  Tells whether that table has been edited.
    last_onset_s   The onset of its last row.
    """

    subject: str
    samples: int
    whole_digest: str
    events: int
    events_digest: str
    last_onset_s: float
    dated: bool
    dates_shifted: bool
    sessions_numbered: bool


@dataclass(frozen=True)
class Dating:
    """How a data set hides the dates of recording."""

    shift_days: int = 0
    number_sessions: bool = False

    def shifted(self, when: datetime) -> datetime:
        return when - timedelta(days=self.shift_days)


@dataclass(frozen=True)
class Run:
    """`header` is its .vhdr file, which need not exist."""

    header: Path
    sidecar: dict[str, Any]

    def file(self, ending: str) -> Path:
        """Such as `events.tsv`."""
        return self.header.with_name(self.header.name.removesuffix("eeg.vhdr") + ending)

    @property
    def receipt(self) -> Receipt | None:
        with suppress(ValidationError):
            return Receipt.model_validate(self.sidecar.get(RECEIPT))
        return None

    @property
    def is_stored_elsewhere(self) -> bool:
        """Whether its signal was converted to another format, or is a link to content that has not been fetched."""
        data = self.file("eeg.eeg")
        others = (path for path in self.header.parent.glob(f"{self.header.stem}.*") if path.suffix not in OWN_SUFFIXES)
        return not data.exists() and (data.is_symlink() or any(others))


def runs_in(folder: Path) -> list[Run]:
    files = (path for path in folder.rglob("sub-*_eeg.*") if path.suffix in OWN_SUFFIXES)
    headers = sorted({path.with_suffix(".vhdr") for path in files})
    return [Run(header, read_json(header.with_suffix(".json")) or {}) for header in headers]


def all_runs(root: Path) -> list[Run]:
    return [run for folder in sorted(root.glob("sub-*")) for run in runs_in(folder)]


def subject_label(name: str) -> str:
    if not (label := re.sub("[^A-Za-z0-9]", "", name.removeprefix("sub-"))):
        raise InputError(f"BIDS takes only the letters A to Z and digits, and {name!r} has none; give a --subject")
    return label


def check_subjects(names: Iterable[str], root: Path) -> None:
    """Refuse two names that BIDS would make one. Case does not count, since some file systems ignore it."""
    owners: dict[str, str] = {}
    labels: dict[str, str] = {}
    for folder in sorted(root.glob("sub-*/")):
        label = folder.name.removeprefix("sub-")
        labels[label.lower()] = label
        for receipt in filter(None, (run.receipt for run in runs_in(folder))):
            if subject_label(receipt.subject) == label:  # Otherwise somebody has renamed the subject.
                owners[label.lower()] = receipt.subject
    for name in sorted({name.removeprefix("sub-") for name in names}):
        label = subject_label(name)
        known_label = labels.setdefault(label.lower(), label)
        owner = owners.setdefault(label.lower(), name if known_label == label else known_label)
        if owner != name:
            raise InputError(
                f"the subjects {owner!r} and {name!r} would both be sub-{known_label} in {root}, since BIDS keeps "
                "only letters and digits. If they are two people, export one alone with another --subject. "
                f"If they are one, give --subject {owner}"
            )


def dating_for(root: Path, asked: Dating) -> Dating:
    """A data set hides its dates in all of bcid's runs, or in none. The shift itself is stored nowhere."""
    receipts = [run.receipt for run in all_runs(root) if DIGEST in run.sidecar]
    if not receipts:
        return asked
    shifted = any(receipt and receipt.dates_shifted for receipt in receipts)
    numbered = any(receipt and receipt.sessions_numbered for receipt in receipts)
    if shifted and not asked.shift_days:
        raise InputError(f"{root}: its dates are shifted; give the same --shift-days as before")
    if (asked.shift_days and not shifted) or (asked.number_sessions and not numbered):
        raise InputError(f"{root}: its runs show dates that this export is to hide; export all to a new folder")
    return replace(asked, number_sessions=numbered)


def whole_digest(recording: Recording) -> str:
    return hashlib.sha256(np.ascontiguousarray(recording.samples).data).hexdigest()[:16]


def find_run(runs: Sequence[Run], recording: Recording, values: np.ndarray) -> Run | None:
    """The run that holds this signal, or a longer or shorter copy of it."""
    whole = whole_digest(recording)
    for run in runs:
        if run.receipt and run.receipt.whole_digest == whole:
            return run
    for run in runs:
        stored = stored_values(run.file("eeg.eeg"), values.shape[1])
        # A digest covers only a signal's start, as the source has it. So it outlasts a change of the config's unit.
        lengths = {len(values), len(stored), run.receipt.samples if run.receipt else 0} - {0}
        digests = {digest(replace(recording, samples=recording.samples[:length])) for length in lengths}
        has_same_start = run.sidecar.get(DIGEST) in digests
        if not len(stored):
            if has_same_start and not (run.receipt and run.receipt.samples == len(values)):
                return run
        elif start_alike(stored, values, any_unit=has_same_start or _is_without_receipt(run, stored, values)):
            return run
    return None


def _is_without_receipt(run: Run, stored: np.ndarray, values: np.ndarray) -> bool:
    """Such a run may have another scale, and its digest is no help if it is longer or was broken off."""
    return run.receipt is None and (len(stored) > len(values) or not run.header.exists() or DIGEST not in run.sidecar)


def scans_path(session_folder: Path) -> Path:
    if session_folder.name.startswith("ses-"):
        return session_folder / f"{session_folder.parent.name}_{session_folder.name}_scans.tsv"
    return session_folder / f"{session_folder.name}_scans.tsv"


def _is_of_day(session_folder: Path, started: datetime | None) -> bool:
    if started is None:
        return any(run.receipt and not run.receipt.dated for run in runs_in(session_folder))
    times = Table.read(scans_path(session_folder)).column("acq_time")
    return any(time.startswith(f"{started:%Y-%m-%d}") for time in times)


def _session_label(subject_folder: Path, started: datetime | None, numbered: bool) -> str:
    if not numbered:
        return f"{started:%Y%m%d}" if started else UNDATED
    sessions = {folder.name.removeprefix("ses-"): folder for folder in sorted(subject_folder.glob("ses-*/"))}
    for label, folder in sessions.items():
        if label.isalnum() and _is_of_day(folder, started):
            return label
    return f"{max((int(label) for label in sessions if label.isdecimal()), default=0) + 1:02}"


def next_run(root: Path, subject: str, task: str, started: datetime | None, numbered: bool) -> Run:
    """It follows the highest run of that task and session, so no number that is in use is given again."""
    session = _session_label(root / f"sub-{subject}", started, numbered)
    place = BIDSPath(subject, session, task, datatype="eeg", suffix="eeg", extension=".vhdr", root=root)
    names = [path.name for path in place.directory.glob("*")]
    names += Table.read(scans_path(place.directory.parent)).column("filename")
    numbers = [int(found[1]) for name in names if (found := re.search(rf"_task-{task}_.*run-(\d+)_", name))]
    return Run(place.directory / place.update(run=f"{max(numbers, default=0) + 1:02}").basename, {})
