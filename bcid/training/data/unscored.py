"""Finds the trials that are not scored: those of classes that the config does not name, and void ones.

The person is not at rest in them, so their time is neither rest nor a class. A marker that belongs to no class may be
the cue of another task, or only a part of every trial, such as its start, its end or the pause after it. They differ in
where they lie: a part of every trial is found between nearly every two named cues, and another task between some.
"""

import json
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bcid.config.schema import Config
from bcid.errors import first_few
from bcid.recordings.recording import Recording, is_bad
from bcid.recordings.trials.table import SAME_CUE_S, every_cue, find_trials, labels_by_marker, trial_at, void_trials
from bcid.streams.marker_fields import cue_keys
from bcid.streams.markers import marker_key
from bcid.trials import NO_CLASS, REST_MARKER, VOID_PREFIX, Trial

# A marker is part of every trial if it lies in this share of the intervals between the named cues. Of classes that
# are equally common, each lies in at most half.
EVERY_TRIAL_SHARE = 0.75
# A marker that comes only once is taken for a remark, such as the start of the experiment.
LEAST_CUES = 2


@dataclass(frozen=True)
class OtherMarkers:
    """The markers that belong to no class, and leave room for a trial.

    `tasks` has the samples of each marker that cues another task. `pauses` are the markers that come with every trial.
    """

    tasks: Mapping[str, Sequence[int]]
    pauses: Sequence[str]


def _samples_by_marker(recording: Recording, config: Config, fields: Sequence[str]) -> dict[str, np.ndarray]:
    """Where each marker lies that is no class's, and none that bcid reads for another purpose."""
    named = labels_by_marker(config)
    samples = defaultdict(list)
    for marker in recording.markers:
        if marker.text.startswith((REST_MARKER, VOID_PREFIX)) or is_bad(marker.text):
            continue
        for key in cue_keys(marker, fields):
            if key not in named:
                samples[key].append(marker.sample)
    return {key: np.unique(found) for key, found in samples.items()}


def _with_room(samples: np.ndarray, cues: np.ndarray, trial_samples: float) -> np.ndarray:
    """Those of `samples` that lie at least a trial's length from every named cue."""
    cues_before = np.searchsorted(cues, samples - trial_samples)
    cues_until_after = np.searchsorted(cues, samples + trial_samples)
    return samples[cues_before == cues_until_after]


def _comes_with_every_trial(samples: np.ndarray, cues: np.ndarray, trial_samples: float) -> bool:
    """With no named cues to go by, a marker that repeats faster than trials can is taken for a clock's tick."""
    if len(cues) < 2:
        return bool(np.median(np.diff(samples)) < trial_samples)
    markers_in_each_interval = np.diff(np.searchsorted(samples, cues))
    return bool(np.mean(markers_in_each_interval > 0) >= EVERY_TRIAL_SHARE)


def other_markers(recording: Recording, config: Config) -> OtherMarkers:
    """What the config says of a marker holds. The others are judged by where they lie."""
    choice = every_cue(recording, config)
    cues = np.unique([sample for sample, _ in choice.cues])
    trial_samples = (config.trial.end - config.trial.start - SAME_CUE_S) * recording.layout.rate
    said = {marker_key(marker): meaning for marker, meaning in config.other_markers.items()}
    by_marker = _samples_by_marker(recording, config, choice.fields)
    rest_onsets = [sample for key, samples in by_marker.items() if said.get(key) == "rest" for sample in samples]
    tasks: dict[str, Sequence[int]] = {}
    pauses = []
    for key, samples in by_marker.items():
        if said.get(key) == "task":
            tasks[key] = samples.tolist()
            continue
        onsets = np.setdiff1d(_with_room(samples, cues, trial_samples), rest_onsets)
        if len(onsets) < LEAST_CUES:
            continue
        if not _comes_with_every_trial(samples, cues, trial_samples):
            tasks[key] = onsets.tolist()
        elif len(cues) and 2 * len(onsets) > len(samples):
            pauses.append(key)
    return OtherMarkers(tasks, pauses)


def unscored_trials(recording: Recording, config: Config) -> list[Trial]:
    """The trials of other tasks, with the label NO_CLASS, and those of the config's classes that do not count."""
    rate = recording.layout.rate
    cues = list(every_cue(recording, config).cues)
    for onsets in other_markers(recording, config).tasks.values():
        cues += [(onset, NO_CLASS) for onset in onsets]
    scored = set(find_trials(recording, config))
    trials = (trial_at(onset, label, config, rate) for onset, label in sorted(cues))
    return [*(trial for trial in trials if trial not in scored), *void_trials(recording, config)]


def _setting(marker: str, meaning: str) -> str:
    return f"`other_markers: {{{json.dumps(marker, ensure_ascii=False)}: {meaning}}}`"


def other_marker_notes(recordings: Sequence[Recording], config: Config) -> list[str]:
    """Tells the user what each marker without a class was taken for, and how to say otherwise."""
    tasks = Counter[str]()
    pauses = Counter[str]()
    for recording in recordings:
        found = other_markers(recording, config)
        tasks.update({key: len(onsets) for key, onsets in found.tasks.items()})
        pauses.update(found.pauses)
    notes = []
    if tasks:
        listed = first_few(f"{key[:60]!r} ({count} trials)" for key, count in tasks.most_common())
        notes.append(
            f"These markers belong to no class, so their trials count as neither rest nor a class: {listed}. "
            f"If the person only rests after one, say so: {_setting(tasks.most_common(1)[0][0], 'rest')}."
        )
    if pauses:
        listed = first_few(repr(key[:60]) for key in pauses)
        notes.append(
            f"These markers come with every trial, so the time after them counts as rest: {listed}. "
            f"If one starts a task of its own, say so: {_setting(next(iter(pauses)), 'task')}."
        )
    return notes
