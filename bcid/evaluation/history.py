"""A subject's sessions, and how they did in each run."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import zip_longest
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bcid.config.load import check_classes
from bcid.config.schema import Config
from bcid.decoders.base import IMAGERY
from bcid.engine.ledger import Feedback, Outcome, outcome_of
from bcid.errors import InputError, first_few, reason
from bcid.evaluation.erd import erd_percent
from bcid.evaluation.evaluate import replay_held_out
from bcid.model import Score, parse_model
from bcid.recordings.entries import Entry, entries_in
from bcid.recordings.finding import readable
from bcid.recordings.recording import Recording
from bcid.recordings.session import CONTROL_MODES
from bcid.recordings.trials.table import Row, by_run, find_trials, ledger_of, trial_table
from bcid.training import metrics
from bcid.training.cross_validation import Progress
from bcid.training.train import train

# A file that starts this long after the end of the one before begins a new session.
NEW_SESSION = timedelta(minutes=20)
KINDS = {"run": "control", "record": "recording", "assess": "assessment"}
CUED = "cued"


class Trial(NamedTuple):
    """A cued trial, or an attempt of an assessment. `cue` is its class or target.

    `feedback_right` is by the run's own model, and `held_out_right` by a model of the session's other trials. Neither
    has seen this trial. `seconds` is the time to an attempt's first command.

    Under `cued`, `outcome` and `seconds` are those of the EEG's trigger, also in a `sham`. `moved_s` is when the device
    was told to move. `evidence` is the trial's mean log odds, and `erd_percent` the fall over the hand's area.
    """

    onset_s: float
    cue: str
    feedback_right: float | None = None
    held_out_right: float | None = None
    outcome: str | None = None
    seconds: float | None = None
    commands: int | None = None
    moved_s: float | None = None
    evidence: float | None = None
    erd_percent: float | None = None
    sham: int | None = None

    @property
    def is_aimed(self) -> bool:
        return self.outcome in (Outcome.REACHED, Outcome.WRONG, Outcome.MISSED)


@dataclass(frozen=True)
class FileScore:
    """One recording, and how the subject did in it.

    `trials` are those that were scored. `group` is the subject's, if the recording names one.
    `signal` is what the subject did to work the decoder.
    """

    name: str
    when: datetime
    kind: str
    seconds: float
    trials: Sequence[Trial]
    group: str | None
    signal: str


@dataclass(frozen=True)
class RunScore:
    """How the subject did in one run. That is one file, or several if its calibration was broken off and carried on."""

    files: Sequence[FileScore]

    @property
    def when(self) -> datetime:
        return self.files[0].when

    @property
    def kind(self) -> str:
        return next((file.kind for file in self.files if file.trials), self.files[0].kind)

    @property
    def signal(self) -> str:
        return self.files[0].signal

    @property
    def trials(self) -> list[Trial]:
        return [trial for file in self.files for trial in file.trials]

    def shares(self) -> dict[str, float | None]:
        """The share of trials that went well, by each measure. It is None for a measure that the run lacks."""
        found: dict[str, list[float]] = {
            "held out": [trial.held_out_right for trial in self.trials if trial.held_out_right is not None],
            "feedback": [trial.feedback_right for trial in self.trials if trial.feedback_right is not None],
            "targets reached": [trial.outcome == Outcome.REACHED for trial in self.trials if trial.is_aimed],
        }
        return {name: float(np.mean(results)) if results else None for name, results in found.items()}


@dataclass(frozen=True)
class SessionScore:
    """One sitting. `score` is cross-validated on its calibration runs, and `note` says why that failed, if it did."""

    runs: Sequence[RunScore]
    score: Score | None
    note: str | None


def _replayed_feedback(recording: Recording, config: Config) -> list[float | None]:
    """For a recording before format 4: whether each trial was right by its own model, if it had a clean window."""
    session = recording.session
    model = parse_model(session.model, recording.name) if session and session.model else None
    if model is None or model.header.classes != tuple(config.classes):
        return []
    run = replay_held_out(model, recording, config.model_copy(update={"control": None})).scored
    right = metrics.trial_results([run], len(config.classes)).right.tolist()
    return [own if len(run.accepted(run.inside(trial))) else None for own, trial in zip(right, run.trials)]


def _feedback(rows: Sequence[Row], recording: Recording, config: Config) -> list[float | None]:
    """Whether each trial was right in the game."""
    if recording.given is None:
        return _replayed_feedback(recording, config)
    points: dict[Feedback | None, float] = {Feedback.RIGHT: 1.0, Feedback.WRONG: 0.0}
    return [points.get(row.feedback) for row in rows]


def _cued_trials(recording: Recording, config: Config, held_out: Sequence[float]) -> list[Trial]:
    rows = [row for row in trial_table(recording, config) if row.counts]
    names = list(config.classes)
    return [
        Trial(row.trial.onset / recording.layout.rate, names[row.trial.label], feedback_right, held_out_right)
        for row, feedback_right, held_out_right in zip_longest(rows, _feedback(rows, recording, config), held_out)
    ]


def _attempts(entry: Entry) -> list[Trial]:
    assert entry.session is not None
    return [
        Trial(
            onset_s=attempt.start_s,
            cue=attempt.name,
            outcome=attempt.outcome.value,
            seconds=round(attempt.commands[0].after_s, 3) if attempt.commands else None,
            commands=len(attempt.commands),
        )
        for attempt in ledger_of(entry.path, entry.session).counted_attempts()
    ]


def _trials_on_cue(entry: Entry, recording: Recording) -> list[Trial]:
    """The trials of `cued`. The hand is the one that the subject trained on that day."""
    session = entry.session
    assert session is not None
    judged = ledger_of(entry.path, session).counted_cued()
    then = Config.model_validate({key: session.config.get(key) for key in ("classes", "imagery", "own", "trial")})
    side_of_rest = next((then.meaning(name) for name in then.classes_of_a_hand()), None)
    trials = []
    for trial in judged:
        side = side_of_rest if trial.is_rest else then.meaning(trial.cue)
        if session.signal != IMAGERY:  # A muscle's power would hide the rhythms.
            side = None
        trials.append(
            Trial(
                onset_s=trial.onset_s,
                cue=trial.cue,
                outcome=outcome_of(trial).value,
                seconds=trial.trigger_s,
                commands=int(trial.moved_s is not None),
                moved_s=trial.moved_s,
                evidence=trial.evidence,
                erd_percent=erd_percent(recording, side, trial.onset_s, then.trial),
                sham=int(trial.is_sham),
            )
        )
    return trials


def _recorded_setting(entry: Entry, section: str, key: str) -> Any:
    """A value of the config with which a file was recorded, or None."""
    if entry.session is None:
        return None
    return (entry.session.config.get(section) or {}).get(key)


def _file_score(entry: Entry, recording: Recording, config: Config, held_out: Sequence[float] | None) -> FileScore:
    """Score one file. `held_out` says whether each trial was right, and is None unless the file is a calibration."""
    kind = KINDS.get(entry.mode or "", "no trials")
    if entry.mode == "calibrate" and entry.signal != config.signal.name:
        kind = "calibration"
    trials = []
    if held_out is not None:
        kind = "calibration"
        trials = _cued_trials(recording, config, held_out)
    elif entry.mode == "assess":
        trials = _attempts(entry)
    elif _recorded_setting(entry, "control", "kind") == CUED:
        kind = CUED if entry.mode in CONTROL_MODES else kind
        trials = _trials_on_cue(entry, recording)
    return FileScore(
        name=entry.path.name,
        when=entry.when,
        kind=kind,
        seconds=len(recording.samples) / recording.layout.rate,
        trials=trials,
        group=_recorded_setting(entry, "own", "group") or config.own.group,
        signal=entry.signal or config.signal.name,
    )


def _score(files: Sequence[tuple[Entry, Recording]], config: Config) -> SessionScore:
    """Score one session. A calibration of another signal than the config's is listed, but not scored."""
    own_files = [(entry, run) for entry, run in files if entry.signal in (None, config.signal.name)]
    cued = [run for entry, run in own_files if entry.mode not in CONTROL_MODES and find_trials(run, config)]
    held_out: dict[str, list[float]] = {run.name: [] for run in cued}
    score = None
    note = None
    try:
        if cued:
            trained = train(cued, config)
            held_out = {name: right.tolist() for name, right in trained.results_by_file().items()}
            score = trained.model.header.score
    except InputError as error:
        note = reason(error)
    by_name = {run.name: _file_score(entry, run, config, held_out.get(run.name)) for entry, run in files}
    runs = []
    for parts in by_run([recording for _, recording in files]):
        runs.append(RunScore([by_name[part.name] for part in parts]))
    return SessionScore(runs, score, note)


def _starts_session(entry: Entry, last: Entry, last_ended: datetime) -> bool:
    """A calibration that was carried on stays one session, however long its break was. Another signal starts one."""
    if entry.plan_id is not None and entry.plan_id == last.plan_id:
        return False
    if entry.signal and last.signal and entry.signal != last.signal:
        return True
    is_elsewhere = not entry.dated and entry.path.parent != last.path.parent
    return is_elsewhere or entry.when - last_ended > NEW_SESSION


def sessions_in(folder: Path, config: Config, progress: Progress) -> tuple[list[SessionScore], list[str]]:
    """The sessions in a folder, oldest first, and notes on the files. It holds one session in memory at a time."""
    check_classes(config)
    entries = [entry for entry in entries_in(folder) if not entry.is_lead_in]
    entries.sort(key=lambda entry: Path() if entry.dated else entry.path.parent)
    sessions = []
    notes: list[str] = []
    files: list[tuple[Entry, Recording]] = []
    ended = datetime.min
    if undated := [entry.path.name for entry in entries if not entry.dated]:
        notes.append(f"No date is in {first_few(undated)}, so they go by their folder and their last change.")
    for done, (entry, recording) in enumerate(readable(entries, config, notes)):
        progress(done, len(entries))
        if files and _starts_session(entry, files[-1][0], ended):
            sessions.append(_score(files, config))
            files = []
        files.append((entry, recording))
        ended = entry.when + timedelta(seconds=len(recording.samples) / recording.layout.rate)
    if files:
        sessions.append(_score(files, config))
    return sessions, notes
