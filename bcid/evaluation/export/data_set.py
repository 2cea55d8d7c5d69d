"""Adds recordings to a data set, each whole or not at all."""

import hashlib
import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import datetime
from enum import Enum
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bcid.config.schema import Config, Export
from bcid.errors import InputError, RunError, about, reason
from bcid.evaluation.export import metadata, runs, signal, staging
from bcid.evaluation.export.electrodes import write_electrodes
from bcid.evaluation.export.events import COLUMNS, Event, events_of
from bcid.evaluation.export.runs import RECEIPT, Dating, Receipt, Run
from bcid.evaluation.export.staging import Draft
from bcid.evaluation.export.tables import MISSING, Table, json_text, read_json
from bcid.recordings.entries import Entry
from bcid.recordings.readers.bids import DIGEST
from bcid.recordings.readers.read import started_at
from bcid.recordings.recording import Recording
from bcid.training.data.trials import digest

DESCRIPTION = "dataset_description.json"
README = """These EEG recordings were exported by bcid, a brain-computer interface.

Each run's events.json describes its table of events. Electrode positions whose coordsystem.json calls them a
template were not measured.
"""
SHIFTED = "\nAll dates have been moved into the past. The times of day are true.\n"


class Outcome(Enum):
    WRITTEN = "written"
    COMPLETED = "completed"
    ALREADY_THERE = "already there"


class Added(NamedTuple):
    outcome: Outcome
    header: Path


@dataclass(frozen=True)
class Material:
    """All that is written of one recording. `started` is shifted already, and is None if the file has no date."""

    recording: Recording
    subject: str
    started: datetime | None
    settings: Export
    task: metadata.Task
    channels: Sequence[signal.ExportedChannel]
    values: np.ndarray
    events: Sequence[Event]


def _text_digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:16]


def _event_table(events: Sequence[Event]) -> Table:
    table = Table(["onset", "duration", *COLUMNS], [])
    for event in events:
        table.add(event.cells())
    return table


def _is_incomplete(run: Run, material: Material) -> bool:
    """Whether the recording has samples or events that the run never got. Rows that people deleted do not count."""
    if run.is_stored_elsewhere:
        return False
    stored = signal.stored_values(run.file("eeg.eeg"), len(material.channels))
    if not len(stored):
        return True
    if len(stored) > len(material.values) or not signal.start_alike(stored, material.values, any_unit=True):
        return False  # The recording is the shorter copy, or people have processed the run's signal.
    if len(stored) < len(material.values) or not run.header.exists():
        return True
    if run.receipt:
        return run.receipt.events < len(material.events)
    return bool(material.events) and not run.file("events.tsv").exists()


def _completed_events(run: Run, events: Sequence[Event]) -> Table:
    """If people have edited the run's table, it only gains the events that come after all that it was given."""
    table = Table.read(run.file("events.tsv"))
    if "onset" not in table.columns or (run.receipt and run.receipt.events_digest == _text_digest(table.text())):
        return _event_table(events)
    given_s = [run.receipt.last_onset_s] if run.receipt else []
    for onset in [] if run.receipt else table.column("onset"):
        with suppress(ValueError):
            given_s.append(float(onset))
    for event in events:
        if round(event.onset_s, 6) > max(given_s, default=-math.inf):
            table.add(event.cells())
    return table


def _completed_sidecar(run: Run, new: dict[str, Any]) -> dict[str, Any]:
    kept = {key: value for key, value in run.sidecar.items() if value != MISSING}
    if run.receipt is None and kept.get("Manufacturer") == "Brain Products":
        del kept["Manufacturer"]  # MNE-BIDS takes the maker from the format that it writes.
    measured = {key: new[key] for key in ("SamplingFrequency", "RecordingDuration", DIGEST, RECEIPT)}
    return new | kept | measured


def _write_scan(draft: Draft, run: Run, started: datetime | None) -> None:
    """The row of a run that was deleted goes too, unless people have noted something in it."""
    folder = run.header.parent.parent
    table = Table.read(path := runs.scans_path(folder), ["filename", "acq_time"])
    name = run.header.relative_to(folder).as_posix()
    if "filename" not in table.columns or name in table.column("filename"):
        return

    def is_stale(row: dict[str, str]) -> bool:
        has_note = any(cell not in ("", MISSING) for key, cell in row.items() if key not in ("filename", "acq_time"))
        file = folder / row.get("filename", "")
        return not (has_note or file.exists() or file.is_symlink())

    table.lines = [line for line in table.lines if not is_stale(table.row(line))]
    table.add({"filename": name, "acq_time": started and started.isoformat(timespec="microseconds")})
    draft.write(path, table.text())


@dataclass(frozen=True)
class DataSet:
    root: Path
    config: Config
    dating: Dating

    def add(self, entry: Entry, recording: Recording, subject: str) -> Added:
        material = self._material(entry, recording, subject)
        label = runs.subject_label(subject)
        run = runs.find_run(runs.runs_in(self.root / f"sub-{label}"), recording, material.values)
        if run is None:
            outcome = Outcome.WRITTEN
            run = runs.next_run(self.root, label, material.task.label, material.started, self.dating.number_sessions)
        else:
            self._check_shift(run, material)
            outcome = Outcome.COMPLETED if _is_incomplete(run, material) else Outcome.ALREADY_THERE
        try:
            with about(entry.path), staging.all_or_nothing(self.root) as draft:
                self._write_description(draft, material.settings)
                if outcome is not Outcome.ALREADY_THERE:
                    self._write_participant(draft, label)
                    self._write_run(draft, run, material)
        except OSError as error:
            cause = reason(error) if error.errno else "a file was not written whole, so the disk may be full"
            raise RunError(
                f"{self.root}: cannot add {entry.path.name}: {cause}. Once that is mended, export again."
            ) from error
        return Added(outcome, run.header)

    def _check_shift(self, run: Run, material: Material) -> None:
        """A run that is there already is the only sign of the shift that it was exported with."""
        then = started_at(run.header) if self.dating.shift_days else None
        if then and material.started and then != material.started and then.time() == material.started.time():
            raise InputError(f"{run.header}: its date was shifted otherwise; give the same --shift-days as before")

    def _material(self, entry: Entry, recording: Recording, subject: str) -> Material:
        settings = metadata.settings_for(recording, self.config)
        channels = signal.channels_of(recording)
        return Material(
            recording=recording,
            subject=subject.removeprefix("sub-"),
            started=self.dating.shifted(entry.when) if entry.dated else None,
            settings=settings,
            task=metadata.task_of(recording, self.config, settings),
            channels=channels,
            values=signal.values_of(recording, channels),
            events=events_of(recording, self.config),
        )

    def _write_description(self, draft: Draft, settings: Export) -> None:
        existing = read_json(self.root / DESCRIPTION)
        if existing is not None and (filled := metadata.description(existing, settings)) != existing:
            draft.write(self.root / DESCRIPTION, json_text(filled))
        if existing == {} and not any(self.root.glob("README*")):
            draft.write(self.root / "README", README + (SHIFTED if self.dating.shift_days else ""))

    def _write_participant(self, draft: Draft, label: str) -> None:
        table = Table.read(path := self.root / "participants.tsv", ["participant_id"])
        wanted = {f"sub-{label}", *(folder.name for folder in self.root.glob("sub-*/"))}
        missing = sorted(wanted - set(table.column("participant_id")))
        if missing and "participant_id" in table.columns:
            for name in missing:
                table.add({"participant_id": name})
            draft.write(path, table.text())

    def _write_run(self, draft: Draft, run: Run, material: Material) -> None:
        """Write a new run, or complete one. What people have changed in its sidecar and its tables is kept."""
        recording = material.recording
        channels = material.channels
        rate = recording.layout.rate
        signal.write_signal(draft.path_for(run.header), material.values, channels, rate, material.started)

        channel_table = metadata.channel_table(channels)
        if Table.read(run.file("channels.tsv")).column("name") != channel_table.column("name"):
            draft.write(run.file("channels.tsv"), channel_table.text())

        if material.events:
            draft.write(run.file("events.tsv"), _completed_events(run, material.events).text())
            if (described := read_json(run.file("events.json"))) is not None:
                draft.write(run.file("events.json"), json_text(COLUMNS | described))

        sidecar = metadata.sidecar(recording, channels, material.task, material.settings)
        sidecar |= {DIGEST: digest(recording), RECEIPT: self._receipt(material).model_dump()}
        if read_json(run.file("eeg.json")) is None:
            raise InputError(f"its sidecar {run.file('eeg.json')} is not valid JSON; correct that, and export again")
        draft.write(run.file("eeg.json"), json_text(_completed_sidecar(run, sidecar)))

        prefix = runs.scans_path(run.header.parent.parent).name.removesuffix("_scans.tsv")
        write_electrodes(draft, run.header.parent, prefix, channels)
        _write_scan(draft, run, material.started)

    def _receipt(self, material: Material) -> Receipt:
        return Receipt(
            subject=material.subject,
            samples=len(material.values),
            whole_digest=runs.whole_digest(material.recording),
            events=len(material.events),
            events_digest=_text_digest(_event_table(material.events).text()),
            last_onset_s=round(material.events[-1].onset_s, 6) if material.events else -1.0,
            dated=material.started is not None,
            dates_shifted=bool(self.dating.shift_days),
            sessions_numbered=self.dating.number_sessions,
        )


def _check_folder(root: Path) -> None:
    is_data_set = (root / DESCRIPTION).exists() or (root / "participants.tsv").exists()
    is_data_set = is_data_set or (root / staging.READY).exists()
    if root.is_file() or (not is_data_set and any(root.glob("[!.]*"))):
        raise InputError(f"{root}: it is there already, and is no BIDS data set; name a new folder")


@contextmanager
def open_data_set(root: Path, subjects: Iterable[str], config: Config, dating: Dating) -> Iterator[DataSet]:
    """A new data set, or one to add these subjects to. Whatever rules them out does so before anything is written."""
    _check_folder(root)
    with staging.locked(root):
        runs.check_subjects(subjects, root)
        yield DataSet(root, config, runs.dating_for(root, dating))
