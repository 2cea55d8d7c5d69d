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
    counts = Counter(trial.label for recording in recordings for trial in find_trials(recording, config))
    return [counts[label] for label in range(len(config.classes))]


def digest(recording: Recording) -> str:
    """Tells one signal from another, whatever the file's name."""
    start = np.ascontiguousarray(recording.samples[:10_000], dtype=np.float32)
    return hashlib.sha1(start.data, usedforsecurity=False).hexdigest()[:16]


def check_distinct(signals: Iterable[tuple[str, str]]) -> None:
    """Each is a recording's name and its digest."""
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
    found = Counter(marker_key(marker.text)[:60] for marker in markers if not has_fields(marker))
    listed = [", ".join(f"{text!r} ({n})" for text, n in found.most_common(40))] if found else []
    listed += [f"in channels or fields, {listed_fields(fields)}"] if (fields := field_values(markers)) else []
    if not markers:
        return (
            "There are no markers at all, so no cue was given while this was recorded. Record trials with "
            "`bcid calibrate`, or add --no-trials to train on rest alone."
        )
    advice = f" Or else: {doubts[0]}" if doubts else ""
    return f"The markers there are: {'; '.join(listed) or 'none'}. Correct `classes` in {config.path}.{advice}"


def _blocks(recording: Recording, config: Config, count: int) -> list[Recording | None]:
    """Cut a recording between trials. The blocks share no sample, and keep the recording's name."""
    trials = find_trials(recording, config)
    groups = np.array_split(np.arange(len(trials)), count)
    cuts = [0]
    for first in (int(group[0]) for group in groups[1:] if len(group)):
        trial = trials[first]
        cuts.append(min(max(min(trial.onset, trial.start), trials[first - 1].end), trial.start))
    blocks: list[Recording | None] = []
    for a, b in itertools.pairwise([*cuts, len(recording.samples)]):
        markers = [replace(marker, sample=marker.sample - a) for marker in recording.markers]
        stamps = None if recording.stamps is None else recording.stamps[a:b]
        samples, bad = recording.samples[a:b], recording.bad.after(a)
        blocks.append(replace(recording, samples=samples, stamps=stamps, markers=markers, bad=bad))
    return blocks + [None] * (count - len(blocks))


def others(folds: Sequence[Sequence[object]], held: int) -> list:
    """The runs of every fold but `held`."""
    return [item for index, fold in enumerate(folds) if index != held for item in fold]


def make_folds(recordings: Sequence[Recording], config: Config) -> tuple[list[list[Recording]], str]:
    """By run if each fold then leaves every class to train on; otherwise by blocks of whole trials."""

    def usable(folds: list[list[Recording]]) -> bool:
        fewest = (min(class_counts(others(folds, i), config)) for i in range(len(folds)))
        return len(folds) > 1 and min(fewest) >= MIN_TRIALS

    runs = by_run(recordings)
    count = min(len(runs), MAX_FOLDS)
    folds = [[recording for run in runs[first::count] for recording in run] for first in range(count)]
    method = "by run"
    if not usable(folds):
        cut = zip(*(_blocks(recording, config, MAX_FOLDS) for recording in recordings))
        folds = [kept for fold in cut if (kept := [b for b in fold if b])]
        method = "by blocks of whole trials"
    if not usable(folds):
        counts = ", ".join(f"{n} of {name}" for name, n in zip(config.classes, class_counts(recordings, config)))
        raise InputError(f"too few trials to cross-validate ({counts}); record at least 5 of each class, interleaved")
    return folds, method


def marked_spells(recording: Recording) -> list[Spell]:
    total, marks = len(recording.samples), [m for m in recording.markers if m.text.startswith(REST_MARKER)]
    ends = [*(mark.sample for mark in marks[1:]), total]
    spells = (
        Spell(mark.text.removeprefix(REST_MARKER), max(mark.sample, 0), min(end, total))
        for mark, end in zip(marks, ends)
        if mark.text != END_OF_REST
    )
    return [spell for spell in spells if spell.start < spell.end]


def all_spells(recording: Recording) -> Sequence[Spell]:
    """For a recording that is all rest. With no marked spell, it is one kind of rest, named after its file."""
    total, marked = len(recording.samples), marked_spells(recording)
    if not marked:
        return [Spell(Path(recording.name).name, 0, total)]
    gaps = zip([0, *(spell.end for spell in marked)], [*(spell.start for spell in marked), total])
    plain = [Spell(UNCUED_REST, start, end) for start, end in gaps if start < end]
    return sorted([*marked, *plain], key=lambda spell: spell.start)
