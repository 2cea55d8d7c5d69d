"""Reads when the device moved in another person's session, for a sham to follow."""

from bcid.config.schema import Config
from bcid.errors import InputError, about
from bcid.recordings.replay import session_of
from bcid.recordings.trials.table import ledger_of

# For each class, the seconds from the cue to the command in each of its trials. None is a trial with no command.
Sham = dict[str, list[float | None]]


def load_sham(config: Config) -> Sham | None:
    """None if the subject has no sham."""
    path = config.sham_path
    if path is None:
        return None
    policy = config.control
    with about(f"sham: {path}"):
        if policy is None or not policy.takes_cues:
            raise InputError("a sham needs `control: {kind: cued}`. Under any other policy the device follows the EEG")
        if not path.is_file():
            raise InputError("no such file. Its path is relative to the config")
        session = session_of(path)
        trials = ledger_of(path, session).counted_cued() if session else []
        sham = {name: [trial.moved_s for trial in trials if trial.cue == name] for name in policy.intents()}
        if missing := [name for name, triggers in sham.items() if not triggers]:
            raise InputError(f"it holds no trial of {missing[0]!r} under `cued`. Name a recording of such a session")
    return sham
