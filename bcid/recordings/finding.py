"""From what a user names (files, folders, or just a subject) to the recordings to learn from."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

from bcid.config.load import check_classes, check_subject
from bcid.config.schema import Config
from bcid.errors import InputError, first_few, reason
from bcid.recordings.entries import Entry, entries_in, entry_for, recording_at
from bcid.recordings.readers.read import read_recording
from bcid.recordings.recording import Recording
from bcid.recordings.trials.table import marks_rest, trial_table

MOST_NAMED = 4


def _is_folder(path: Path) -> bool:
    return path.is_dir() and recording_at(path) is None


def _named(names: Sequence[str]) -> str:
    return first_few((Path(name).name for name in names), MOST_NAMED)


def _has_trials(recording: Recording, config: Config) -> bool:
    """Whether it has any. Those that another program marks as bad count, so that training can say what is wrong."""
    return any(row.counts or recording.given is None for row in trial_table(recording, config))


def readable(entries: Sequence[Entry], config: Config, notes: list[str]) -> Iterator[tuple[Entry, Recording]]:
    """Each entry that can be read, with its recording. The others are added to `notes`."""
    for entry in entries:
        try:
            yield entry, read_recording(entry.path, config.stream)
        except InputError as error:
            notes.append(f"Skipped {reason(error)}")


def _rest_among(runs: Iterable[tuple[Entry, Recording]], config: Config, notes: list[str]) -> list[Recording]:
    """The latest plain recording, and then those that have marked kinds of rest and no trials."""
    plain = []
    marked = []
    for entry, recording in runs:
        if marks_rest(recording) and not trial_table(recording, config):
            marked.append(recording)
        elif entry.mode not in ("calibrate", "assess"):
            plain = [recording]
    notes += [f"Took the latest recording, {Path(recording.name).name}, as rest." for recording in plain]
    return plain + marked


def _is_for_training(entry: Entry) -> bool:
    """Whether to learn from it. A session in which the device followed the subject must be an assessment."""
    return entry.mode not in ("run", "practice") and not entry.is_lead_in


def _of_the_signal(entries: Sequence[Entry], config: Config, notes: list[str]) -> list[Entry]:
    """The entries of the config's signal. A subject's folder may hold calibrations of several."""
    wanted = config.signal.name
    others = [entry for entry in entries if entry.signal not in (None, wanted)]
    if others:
        names = _named([entry.path.name for entry in others])
        notes.append(f"Skipped, for being of another signal than {wanted}: {names}.")
    return [entry for entry in entries if entry not in others]


def _candidates(entries: Sequence[Entry], config: Config, notes: list[str]) -> Iterator[tuple[Entry, Recording]]:
    """The readable recordings that a model of this config may learn from."""
    for_training = [entry for entry in entries if _is_for_training(entry)]
    return readable(_of_the_signal(for_training, config, notes), config, notes)


def recordings_with_trials(entries: Sequence[Entry], config: Config, notes: list[str]) -> Iterator[Recording]:
    """Those with trials, or with marked kinds of rest. What is skipped is added to `notes`."""
    skipped = []
    for _, recording in _candidates(entries, config, notes):
        if _has_trials(recording, config) or marks_rest(recording):
            yield recording
        else:
            skipped.append(recording.name)
    if skipped:
        notes.append(f"Skipped, for having no trial of these classes: {_named(skipped)}.")


def _from_folder(folder: Path, config: Config, rest: bool, notes: list[str]) -> Iterator[Recording]:
    """Its runs with trials or marked kinds of rest or, for `rest`, its rest alone."""
    entries = entries_in(folder)
    found: Iterable[Recording]
    if rest:
        found = _rest_among(_candidates(entries, config, notes), config, notes)
    else:
        found = recordings_with_trials(entries, config, notes)
    has_enough = False
    for recording in found:
        has_enough = has_enough or rest or _has_trials(recording, config)
        yield recording
    if not has_enough:
        subject = f" --subject {config.subject}" if config.subject else ""
        make = f"record {config.path}{subject} --seconds 60" if rest else f"calibrate {config.path}{subject}"
        lack = "no recording of rest" if rest else "no recording with trials"
        raise InputError(" ".join([f"{folder}: it holds {lack}.", *notes, f"Make one with: bcid {make}"]))


def each_recording(paths: Sequence[Path], config: Config, notes: list[str], rest: bool = False) -> Iterator[Recording]:
    """The recordings in these files and folders, read one at a time.

    With no paths, the subject's folder serves. What is skipped is added to `notes`.
    """
    check_classes(config)
    if not paths:
        if config.subject_folder is None:
            raise InputError("no recordings were given. Name them or their folder, or give --subject NAME")
        check_subject(config)
        paths = [config.subject_folder]
    for path in paths:
        if _is_folder(path):
            yield from _from_folder(path, config, rest, notes)
        else:
            yield read_recording(path, config.stream)


def _files_by_subject(recordings: Sequence[Recording]) -> dict[str, list[str]]:
    people: dict[str, list[str]] = {}
    for recording in recordings:
        path = Path(recording.name)
        subject = entry_for(path).subject if path.exists() else None
        if subject:
            people.setdefault(subject, []).append(recording.name)
    return people


def several_subjects_warning(recordings: Sequence[Recording]) -> str | None:
    people = _files_by_subject(recordings)
    if len(people) < 2:
        return None
    listed = "; ".join(f"{subject}: {_named(names)}" for subject, names in people.items())
    return (
        f"Warning: these recordings are of different subjects ({listed}). A model suits one person; to learn from "
        "several, use `bcid pool`, and to score each apart, `bcid evaluate --by-subject`."
    )


def mixture_warnings(recordings: Sequence[Recording], config: Config) -> list[str]:
    """Warnings if the recordings are not all of one real person, and of the config's subject and signal."""
    found = []
    others = [name for name in _files_by_subject(recordings) if name != config.subject]
    if several := several_subjects_warning(recordings):
        found.append(several)
    elif config.subject and others:
        found.append(
            f"Warning: these recordings are of the subject {others[0]}, but the model is for {config.subject}."
        )
    for recording in recordings:
        session = recording.session
        if session and session.mode != "record" and session.signal != config.signal.name:
            found.append(
                f"Warning: {Path(recording.name).name} was recorded with the signal {session.signal}, so this is no "
                f"result of {config.signal.name}."
            )
    return found + simulation_warnings({recording.name: recording.stream.simulated for recording in recordings})


def simulation_warnings(files: Mapping[str, bool]) -> list[str]:
    """A warning if any file is simulated. `files` says of each name whether it is."""
    simulated = [name for name in files if files[name]]
    if 0 < len(simulated) < len(files):
        return [f"Warning: simulated EEG is mixed with real: {_named(simulated)}. Leave that out."]
    if simulated:
        return ["This is simulated EEG, so its scores show that the plumbing works, and not accuracy."]
    return []


def find_recordings(paths: Sequence[Path], config: Config, rest: bool = False) -> tuple[list[Recording], list[str]]:
    """One person's recordings, and notes for the user."""
    notes: list[str] = []
    recordings = list(each_recording(paths, config, notes, rest))
    return recordings, notes + mixture_warnings(recordings, config)
