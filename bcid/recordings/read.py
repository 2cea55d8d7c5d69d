"""Opens a recording of any format."""

from pathlib import Path

import structlog

from bcid.errors import InputError, reason
from bcid.recordings.read_easy import read_easy
from bcid.recordings.read_mne import read_mne
from bcid.recordings.read_xdf import read_xdf
from bcid.recordings.recording import Recording
from bcid.streams.settings import StreamSettings

READERS = {".xdf": read_xdf, ".easy": read_easy}
log = structlog.get_logger()


def read_recording(path: Path, settings: StreamSettings) -> Recording:
    """Anything doubtful about the file is logged as a warning."""
    if not path.exists():
        raise InputError(f"{path}: no such file")
    try:
        recording = READERS.get(path.suffix.lower(), read_mne)(path, settings)
    except (InputError, OSError) as error:
        raise InputError(f"{path}: {reason(error).removeprefix(f'{path}: ')}") from error
    if len(recording.samples) == 0:
        raise InputError(f"{path}: it holds no samples")
    for note in recording.notes:
        log.warning("recording_doubtful", file=str(path), note=note)
    return recording
