"""Scores each person of a study apart, and compares the decoders over the people."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from bcid.config.load import with_own_settings
from bcid.config.schema import Config
from bcid.errors import InputError, reason
from bcid.evaluation.evaluate import Evaluation, check_kinds, compare
from bcid.recordings.entries import entries_in, entry_for
from bcid.recordings.finding import recordings_with_trials, simulation_warnings
from bcid.training.cross_validation import Progress, no_progress


@dataclass(frozen=True)
class Person:
    """One subject's results, by decoder. `skipped` says why any other decoder has none."""

    decoders: Sequence[Evaluation]
    skipped: Mapping[str, str]
    group: str | None = None

    def result(self, decoder: str) -> Evaluation | None:
        return next((result for result in self.decoders if result.decoder == decoder), None)


@dataclass(frozen=True)
class Comparison:
    """A paired t-test of trials right, over the `subjects` who have both decoders. `difference` is first less second.

    The interval is at 95%. It and `p` are None for a single subject.
    """

    first: str
    second: str
    subjects: int
    difference: float
    interval: tuple[float, float] | None
    p: float | None


@dataclass
class Study:
    """Everyone's results, by name. `left_out` says why a subject could not be scored at all."""

    subjects: dict[str, Person] = field(default_factory=dict)
    left_out: dict[str, str] = field(default_factory=dict)

    @property
    def decoders(self) -> list[str]:
        return list(dict.fromkeys(result.decoder for person in self.subjects.values() for result in person.decoders))

    def results(self, decoder: str) -> dict[str, Evaluation]:
        """One decoder's result for each person who has one."""
        found = {name: person.result(decoder) for name, person in self.subjects.items()}
        return {name: result for name, result in found.items() if result}

    def comparisons(self) -> list[Comparison]:
        found = (_paired(first, second, self) for first, second in itertools.combinations(self.decoders, 2))
        return [comparison for comparison in found if comparison]

    def as_dict(self) -> dict[str, Any]:
        """For `--json`, with each decoder's mean accuracy and the comparisons."""
        means = {}
        for decoder in self.decoders:
            means[decoder] = np.mean([result.trial_accuracy for result in self.results(decoder).values()])
        return asdict(self) | {"means": means, "comparisons": [asdict(each) for each in self.comparisons()]}


def _paired(first: str, second: str, study: Study) -> Comparison | None:
    """Compare two decoders. It is None if nobody has a result of both."""
    from scipy.stats import t as student

    ones = study.results(first)
    others = study.results(second)
    differences = np.array([ones[name].trial_accuracy - others[name].trial_accuracy for name in ones if name in others])
    count = len(differences)
    if count == 0:
        return None
    mean = float(differences.mean())
    if count == 1:
        return Comparison(first, second, count, mean, interval=None, p=None)
    error = float(differences.std(ddof=1) / np.sqrt(count))
    width = float(student.ppf(0.975, count - 1)) * error
    if error == 0:  # Everyone has the same difference.
        return Comparison(first, second, count, mean, (mean, mean), p=1.0 if mean == 0 else 0.0)
    p = float(2 * student.sf(abs(mean) / error, count - 1))
    return Comparison(first, second, count, mean, (mean - width, mean + width), p)


def _owners(path: Path, is_only_path: bool) -> list[tuple[Path, str | None]]:
    """Each recording at a path, and whose it is.

    In a study's folder, each person has a folder, or their name in each file's. Of several folders, each is a person's.
    """
    if not path.exists():
        raise InputError(f"{path}: no such file or folder")
    if not path.is_dir():
        return [(path, entry_for(path).subject)]
    owners = []
    for entry in entries_in(path):
        folders = entry.path.relative_to(path).parts[:-1]
        if not is_only_path:
            owner = entry.subject or path.resolve().name
        elif folders and (entry.subject is None or entry.subject not in folders):
            owner = folders[0]
        else:
            owner = entry.subject or ""
        owners.append((entry.path, owner or None))
    return owners


def files_by_subject(paths: Sequence[Path]) -> dict[str, list[Path]]:
    """Each person's recordings, in the order of their names."""
    people: dict[str, list[Path]] = {}
    for path in paths:
        for file, owner in _owners(path, is_only_path=len(paths) == 1):
            if owner is None:
                raise InputError(f"{file}: it does not say whose it is. Put each person's files in a folder NAME/")
            people.setdefault(owner.removeprefix("sub-"), []).append(file)
    if not people:
        raise InputError(f"{paths[0]}: it holds no recording")
    return dict(sorted(people.items()))


def _score_person(name: str, files: Sequence[Path], config: Config, kinds: Sequence[str]) -> tuple[str, Person | str]:
    """The person's name, and their results or else why they cannot be scored. It runs in a worker process."""
    from bcid import logs

    logs.configure()
    notes: list[str] = []
    try:
        config = with_own_settings(config.model_copy(update={"subject": name}))
        runs = list(recordings_with_trials([entry_for(file) for file in files], config, notes))
        results, skipped = compare(runs, config, kinds, (), no_progress, may_skip=True)
    except InputError as error:
        return name, " ".join([f"{reason(error).rstrip('.')}.", *notes])
    notes += simulation_warnings({run.name: run.stream.simulated for run in runs})
    results = [replace(result, notes=[*notes, *result.notes]) for result in results]
    return name, Person(results, skipped, config.own.group)


def evaluate_study(paths: Sequence[Path], config: Config, kinds: Sequence[str], progress: Progress) -> Study:
    """Score each person in `paths` on their own runs. As many are scored at once as there are cores."""
    from joblib import Parallel, cpu_count, delayed

    check_kinds(kinds)
    people = files_by_subject(paths)
    offline = config.model_copy(update={"actuators": ()})
    jobs = (delayed(_score_person)(name, files, offline, kinds) for name, files in people.items())
    progress(0, len(people))
    workers = Parallel(min(cpu_count(), len(people)), return_as="generator_unordered")
    found: dict[str, Person | str] = {}
    for done, (name, outcome) in enumerate(workers(jobs), 1):
        found[name] = outcome
        progress(done, len(people))
    study = Study()
    for name in people:
        outcome = found[name]
        if isinstance(outcome, Person):
            study.subjects[name] = outcome
        else:
            study.left_out[name] = outcome
    if not study.subjects:
        raise InputError("\n".join(f"{name}: {cause}" for name, cause in study.left_out.items()))
    return study
