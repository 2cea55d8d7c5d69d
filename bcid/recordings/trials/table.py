"""The table of a recording's cued trials, and the ledger of its attempts. Both come from the recording alone."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from bcid.config.schema import Config
from bcid.engine.ledger import Feedback, Ledger
from bcid.errors import about
from bcid.recordings import xdf
from bcid.recordings.outputs import recorded_outputs
from bcid.recordings.recording import Recording
from bcid.recordings.session import Session
from bcid.settings import load_plugin
from bcid.streams.marker_fields import CueChoice, choose_cues
from bcid.streams.markers import marker_key
from bcid.trials import REST_MARKER, VOID_PREFIX, Trial

# A cue that reaches a file twice, as by a trigger channel and a marker stream, is one trial.
SAME_CUE_S = 0.15


@dataclass(frozen=True)
class Row:
    """One cued trial. It `counts` unless it is void, or marked bad. `feedback` is what the subject was shown of it."""

    trial: Trial
    counts: bool
    feedback: Feedback | None = None


def labels_by_marker(config: Config) -> dict[str, int]:
    """The index of the class that each marker's key stands for."""
    labels = {}
    for label, markers in enumerate(config.classes.values()):
        for marker in markers:
            labels[marker_key(marker)] = label
    return labels


def trial_at(onset: int, label: int, config: Config, rate: float) -> Trial:
    """The trial that a cue at this sample starts."""
    start = onset + round(config.trial.start * rate)
    length = max(round((config.trial.end - config.trial.start) * rate), round(config.window.length * rate))
    return Trial(label, onset, start, start + length)


def every_cue(recording: Recording, config: Config) -> CueChoice:
    """The markers of the config's classes, repeats included."""
    with about(recording.name):
        return choose_cues(recording.markers, labels_by_marker(config), config.stream, recording.layout.rate)


def _is_broken_between(recording: Recording, first: int, last: int) -> bool:
    """Whether the signal broke off, or is marked bad, between two cues. The second then starts a trial afresh."""
    has_outage = any(first < sample <= last for sample in recording.outages)
    return has_outage or recording.bad.overlaps(first, last)


def cues_in(recording: Recording, config: Config) -> CueChoice:
    """The cues that each start a trial.

    A cue that comes again before its trial has ended is no new trial, since the two would not be independent.
    """
    choice = every_cue(recording, config)
    rate = recording.layout.rate
    length_s = max(config.trial.end - config.trial.start, config.window.length)
    cues = choice.cues[:1]
    repeats = 0
    overlaps = 0
    for (before, previous_label), (onset, label) in zip(choice.cues, choice.cues[1:]):
        apart_s = (onset - before) / rate
        is_early = apart_s < length_s + max(config.trial.start, 0) - SAME_CUE_S
        is_separate = apart_s >= SAME_CUE_S
        if is_early and is_separate and _is_broken_between(recording, before, onset):
            cues.append((onset, label))
        elif is_early and label == previous_label:
            if is_separate:
                repeats += 1
        else:
            last_onset, _ = cues[-1]
            if (onset - last_onset) / rate < length_s - SAME_CUE_S:
                overlaps += 1
            cues.append((onset, label))
    notes = [choice.note] if choice.note else []
    if repeats:
        notes.append(
            f"{repeats} cues repeat the one before them within its trial, so they start no trial of their own. "
            "Let trial.end cover all of the imagery, and no more."
        )
    if overlaps:
        notes.append(f"{overlaps} trials overlap the one before, so the scores cannot be trusted. Lower trial.end.")
    return CueChoice(cues, " ".join(notes) or None, choice.fields)


def _is_sound(trial: Trial, recording: Recording) -> bool:
    """Whether it is free of outages and bad marks. A calibration with its own record has judged its outages already."""
    outages = recording.outages if recording.given is None else ()
    if any(min(trial.onset, trial.start) <= sample < trial.end for sample in outages):
        return False
    bad = recording.bad
    return not (bad.overlaps(trial.start, trial.end) or bad.has_seam(trial.onset, trial.start))


def _feedback_on(trial: Trial, recording: Recording) -> Feedback | None:
    counted = [given for given in recording.given or () if not given.void]
    onset_s = trial.onset / recording.layout.rate
    nearest = min(counted, key=lambda given: abs(given.onset_s - onset_s), default=None)
    return nearest.feedback if nearest else None


def void_trials(recording: Recording, config: Config) -> list[Trial]:
    """Those that bcid itself called void, and gave again."""
    labels = labels_by_marker(config)
    trials = []
    for marker in recording.markers:
        cue = marker_key(marker.text.removeprefix(VOID_PREFIX))
        if marker.text.startswith(VOID_PREFIX) and cue in labels:
            trials.append(trial_at(marker.sample, labels[cue], config, recording.layout.rate))
    return trials


def trial_table(recording: Recording, config: Config) -> list[Row]:
    """The void trials, and those whose period lies wholly within the recording, in order."""
    rows = [Row(trial, counts=False) for trial in void_trials(recording, config)]
    for onset, label in cues_in(recording, config).cues:
        trial = trial_at(onset, label, config, recording.layout.rate)
        if trial.start >= 0 and trial.end <= len(recording.samples):
            rows.append(Row(trial, _is_sound(trial, recording), _feedback_on(trial, recording)))
    return sorted(rows, key=lambda row: row.trial.onset)


def find_trials(recording: Recording, config: Config) -> list[Trial]:
    """The trials that count."""
    return [row.trial for row in trial_table(recording, config) if row.counts]


def marks_rest(recording: Recording) -> bool:
    """Whether it has a marker for any kind of rest."""
    return any(marker.text.startswith(REST_MARKER) for marker in recording.markers)


def by_run(recordings: Sequence[Recording]) -> list[list[Recording]]:
    """The files of each run. A run has several if its calibration was broken off, and carried on."""
    runs: dict[object, list[Recording]] = {}
    for recording in recordings:
        runs.setdefault(recording.run_key, []).append(recording)
    return list(runs.values())


def ledger_of(path: Path, session: Session) -> Ledger:
    """The ledger that the daemon kept while it recorded this file."""
    control = session.config.get("control")
    ledger = Ledger(load_plugin("bcid.policies", control) if control else None)
    for output in recorded_outputs(xdf.Reader(path)):
        ledger.add(output, session.layout.rate)
    return ledger
