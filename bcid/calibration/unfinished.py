"""Finds what a calibration has recorded so far, by the plan that each of its files holds."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from bcid.config.schema import Config
from bcid.engine.ledger import Ledger
from bcid.errors import InputError
from bcid.recordings.entries import entries_in
from bcid.recordings.readers.read import read_recording
from bcid.recordings.recording import Recording
from bcid.recordings.session import CalibrationPlan
from bcid.schedules.calibration import trials_left
from bcid.training.data.trials import marked_spells

# A kind of rest need not be recorded again if it lasted for this share of its time.
ENOUGH_REST = 0.9
# After this long the cap has been off, and it may be another person's turn.
CARRY_ON_HOURS = 12


@dataclass(frozen=True)
class _File:
    """A file of a calibration. `started` is in Unix time."""

    path: Path
    plan: CalibrationPlan
    started: float
    is_lead_in: bool


@dataclass
class Recorded:
    """What a calibration has on the disk. `files` are those to train on, and `rests` the kinds that are complete."""

    plan: CalibrationPlan
    files: list[str] = field(default_factory=list)
    ledger: Ledger = field(default_factory=Ledger)
    rests: set[str] = field(default_factory=set)

    @property
    def trials(self) -> int:
        return len(self.ledger.counted_trials())

    @property
    def is_complete(self) -> bool:
        return not trials_left(self.plan, self.ledger.trials)


def _calibration_files(config: Config) -> list[_File]:
    """The calibration files of this config and this subject, oldest first."""
    files = []
    for entry in entries_in(config.recordings_path):
        session = entry.session
        if session is None or not isinstance(session.plan, CalibrationPlan):
            continue
        if session.plan.config == config.path.stem and session.config.get("subject") == config.subject:
            files.append(_File(entry.path, session.plan, session.started or 0.0, entry.is_lead_in))
    return sorted(files, key=lambda file: file.started)


def _complete_rests(recording: Recording, config: Config) -> set[str]:
    kinds = config.calibration.other_rest
    rate = recording.layout.rate
    complete = set()
    for spell in marked_spells(recording):
        if spell.kind in kinds and spell.end - spell.start >= ENOUGH_REST * kinds[spell.kind].seconds * rate:
            complete.add(spell.kind)
    return complete


def recorded_of(plan: CalibrationPlan, config: Config) -> Recorded:
    """Read the trials and the rests of this plan from its files."""
    found = Recorded(plan)
    seen = set()
    for file in _calibration_files(config):
        if file.plan.id != plan.id or file.is_lead_in or file.started in seen:
            continue
        with suppress(InputError):  # What cannot be read is recorded again.
            recording = read_recording(file.path, config.stream)
            seen.add(file.started)  # A copy of a file counts once.
            trials = [trial for trial in recording.given or () if not trial.void]
            rests = _complete_rests(recording, config)
            if trials or rests:
                found.files.append(recording.name)
            found.ledger.trials += trials
            found.rests |= rests
    return found


def where_to_start(wanted: CalibrationPlan, config: Config, now: float) -> tuple[Recorded, str | None]:
    """The latest calibration if it is to be carried on, or else an empty one of the `wanted` plan. And what to say."""
    afresh = Recorded(wanted)
    files = _calibration_files(config)
    if not files:
        return afresh, None
    latest = recorded_of(files[-1].plan, config)
    if latest.is_complete or not latest.files:
        return afresh, None
    so_far = f"{latest.trials} of {latest.plan.size} trials"
    if now - files[-1].started > CARRY_ON_HOURS * 3600:
        return afresh, f"Starting afresh. The last calibration stopped at {so_far}, over {CARRY_ON_HOURS} hours ago."
    if replace(latest.plan, id=wanted.id) != wanted:
        return afresh, f"Starting afresh. The last calibration stopped at {so_far}, but the config has changed since."
    return latest, f"Carrying on from {so_far}. For another person or cap, add --fresh."
