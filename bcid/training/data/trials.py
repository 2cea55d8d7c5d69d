"""Checks that recordings can be trained on, and finds their spells of rest, and folds that never split a trial."""

import hashlib
import itertools
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from bcid.config.load import check_classes
from bcid.config.schema import Config
from bcid.errors import InputError
from bcid.recordings.recording import Recording
from bcid.recordings.trials.table import by_run, cues_in, find_trials, trial_table
from bcid.streams.marker_fields import field_values, has_fields, listed_fields
from bcid.streams.markers import marker_key
from bcid.trials import END_OF_REST, REST_MARKER, UNCUED_REST, Spell

MAX_FOLDS = 5
MIN_TRIALS = 2


def class_counts(recordings: Sequence[Recording], config: Config) -> list[int]:
    """How many trials each class has."""
    counts = Counter(trial.label for recording in recordings for trial in find_trials(recording, config))
    return [counts[label] for label in range(len(config.classes))]


def split_by_trials(recordings: Sequence[Recording], config: Config) -> tuple[list[Recording], list[Recording]]:
    """The recordings that have trials, and those that have none."""
    cued = []
    rests = []
    for recording in recordings:
        if find_trials(recording, config):
            cued.append(recording)
        else:
            rests.append(recording)
    return cued, rests


def digest(recording: Recording) -> str:
    """A short hash that tells one signal from another, whatever the file's name."""
    start = np.ascontiguousarray(recording.samples[:10_000], dtype=np.float32)
    return hashlib.sha1(start.data, usedforsecurity=False).hexdigest()[:16]


def check_distinct(signals: Iterable[tuple[str, str]]) -> None:
    """Refuse a signal that is given twice. Each of `signals` is a recording's name and its digest."""
    seen: dict[str, str] = {}
    for name, key in signals:
        if key in seen:
            raise InputError(f"{name}: it holds the same signal as {seen[key]}; give each run once")
        seen[key] = name


def check_recordings(recordings: Sequence[Recording], config: Config) -> None:
    """Refuse a set of recordings that cannot be trained on, or that would be scored on itself."""
    if not recordings:
        raise InputError("there is no recording to train on")
    check_classes(config)
    check_distinct((recording.name, digest(recording)) for recording in recordings)
    for (name, markers), count in zip(config.classes.items(), class_counts(recordings, config)):
        if count == 0:
            raise InputError(
                f"{', '.join(r.name for r in recordings)}: the class {name!r} has no whole trial with the marker "
                f"{' or '.join(map(repr, markers))}. {_why_no_trial(recordings, config, name)}"
            )


def _why_no_trial(recordings: Sequence[Recording], config: Config, name: str) -> str:
    label = list(config.classes).index(name)
    if marked := sum(row.trial.label == label for r in recordings for row in trial_table(r, config)):
        return f"All {marked} are void, or marked bad in the file. To use marked ones, set stream.bad_marks: ignore."
    if any(cue == label for r in recordings for _, cue in cues_in(r, config).cues):
        return "Its cue is there, but the recording ends before the trial does. Record more."
    markers = [marker for recording in recordings for marker in recording.markers]
    doubts = [doubt for recording in recordings for doubt in recording.report_notes if "markers" in doubt]
    if doubts and not markers:
        return f"The cause: {doubts[0]}"
    if not markers:
        return (
            "There are no markers at all, so no cue was given while this was recorded. Record trials with "
            "`bcid calibrate`, or add --no-trials to train on rest alone."
        )
    listed = []
    if plain := Counter(marker_key(marker.text)[:60] for marker in markers if not has_fields(marker)):
        listed.append(", ".join(f"{text!r} ({count})" for text, count in plain.most_common(40)))
    if fields := field_values(markers):
        listed.append(f"in channels or fields, {listed_fields(fields)}")
    advice = f" Or else: {doubts[0]}" if doubts else ""
    return f"The markers there are: {'; '.join(listed) or 'none'}. Correct `classes` in {config.path}.{advice}"


def _part_of(recording: Recording, start: int, end: int) -> Recording:
    return replace(
        recording,
        samples=recording.samples[start:end],
        stamps=None if recording.stamps is None else recording.stamps[start:end],
        markers=[replace(marker, sample=marker.sample - start) for marker in recording.markers],
        bad=recording.bad.after(start),
    )


def _blocks(recording: Recording, config: Config, count: int) -> list[Recording]:
    """Cut a recording between trials into at most `count` blocks. They share no sample, and keep its name."""
    trials = find_trials(recording, config)
    groups = np.array_split(np.arange(len(trials)), count)
    firsts = [int(group[0]) for group in groups[1:] if len(group)]
    cuts = [0]
    for first in firsts:
        trial = trials[first]
        # At the cue, unless the trial before is still going on. But never inside this trial's own period.
        cut = max(trial.onset, trials[first - 1].end)
        cuts.append(min(cut, trial.start))
    cuts.append(len(recording.samples))
    return [_part_of(recording, start, end) for start, end in itertools.pairwise(cuts)]


def others(folds: Sequence[Sequence[object]], held: int) -> list:
    """The runs of every fold but `held`."""
    return [item for index, fold in enumerate(folds) if index != held for item in fold]


def _folds_by_run(recordings: Sequence[Recording]) -> list[list[Recording]]:
    runs = by_run(recordings)
    folds: list[list[Recording]] = [[] for _ in range(min(len(runs), MAX_FOLDS))]
    for number, run in enumerate(runs):
        folds[number % len(folds)] += run
    return folds


def _folds_by_block(recordings: Sequence[Recording], config: Config) -> list[list[Recording]]:
    """The n-th fold has the n-th block of every recording."""
    folds: list[list[Recording]] = [[] for _ in range(MAX_FOLDS)]
    for recording in recordings:
        for fold, block in zip(folds, _blocks(recording, config, MAX_FOLDS)):
            fold.append(block)
    return [fold for fold in folds if fold]


def _are_usable(folds: Sequence[Sequence[Recording]], config: Config) -> bool:
    """Whether each fold leaves enough trials of every class to train on."""
    if len(folds) < 2:
        return False
    counts = np.array([class_counts(fold, config) for fold in folds])
    left_to_train_on = counts.sum(axis=0) - counts
    return bool(left_to_train_on.min() >= MIN_TRIALS)


def make_folds(recordings: Sequence[Recording], config: Config) -> tuple[list[list[Recording]], str]:
    """The folds, and how they were made in words: by run if that is usable, and otherwise by blocks of whole trials."""
    folds = _folds_by_run(recordings)
    if _are_usable(folds, config):
        return folds, "by run"
    folds = _folds_by_block(recordings, config)
    if _are_usable(folds, config):
        return folds, "by blocks of whole trials"
    counts = ", ".join(f"{count} of {name}" for name, count in zip(config.classes, class_counts(recordings, config)))
    raise InputError(f"too few trials to cross-validate ({counts}); record at least 5 of each class, interleaved")


def marked_spells(recording: Recording) -> list[Spell]:
    """The spells of other kinds of rest that the recording's markers name."""
    total = len(recording.samples)
    marks = [marker for marker in recording.markers if marker.text.startswith(REST_MARKER)]
    ends = [*(mark.sample for mark in marks[1:]), total]
    spells = (
        Spell(mark.text.removeprefix(REST_MARKER), max(mark.sample, 0), min(end, total))
        for mark, end in zip(marks, ends)
        if mark.text != END_OF_REST
    )
    return [spell for spell in spells if spell.start < spell.end]


def all_spells(recording: Recording) -> Sequence[Spell]:
    """Spells that cover a recording which is all rest. With no marked spell, it is one kind, named after its file."""
    total = len(recording.samples)
    marked = marked_spells(recording)
    if not marked:
        return [Spell(Path(recording.name).name, 0, total)]
    gap_starts = [0, *(spell.end for spell in marked)]
    gap_ends = [*(spell.start for spell in marked), total]
    plain = [Spell(UNCUED_REST, start, end) for start, end in zip(gap_starts, gap_ends) if start < end]
    return sorted([*marked, *plain], key=lambda spell: spell.start)
