"""Opens a recording of any format."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np

from bcid.errors import InputError, first_few, pip_install, reason
from bcid.logs import log
from bcid.recordings.readers import bci2000, bids, cnt, curry, easy, edf, formats, nedf, openbci, xdf
from bcid.recordings.readers.via_mne import brainvision, gdf, raw
from bcid.recordings.recording import Recording
from bcid.streams.settings import StreamSettings

# The tables are by `Format.reader`. MNE reads every format that is in neither of the first two.
RECORDING_READERS = {
    "xdf": xdf.read_xdf,
    "bci2000": bci2000.read_bci2000,
    "easy": easy.read_easy,
    "openbci": openbci.read_openbci,
}
CONTENTS_READERS = {"edf": edf.read_edf, "nedf": nedf.read_nedf, "cnt": cnt.read_cnt, "curry": curry.read_curry}
# Each of these reads only the date in a header.
STARTED: dict[str, Callable[[Path], datetime | None]] = {
    "xdf": xdf.xdf_started,
    "edf": edf.edf_started,
    "cnt": cnt.cnt_started,
    "curry": curry.curry_started,
    "nedf": nedf.nedf_started,
    "easy": easy.easy_started,
    "brainvision": brainvision.brainvision_started,
    "gdf": gdf.gdf_started,
    "ant": raw.ant_started,
    "fif": raw.fif_started,
}
_TECHNICAL = re.compile(r"Traceback|\.py\b|[a-zS](Error|Exception)\b|mne\.io\.|Path\(|could not convert|literal|shape")


def _cause(error: Exception, kind: formats.Format) -> str:
    """A message for the user. It quotes a library's only if that is free of programmers' terms."""
    said = reason(error)
    if isinstance(error, InputError | PermissionError):
        return said
    if kind is formats.OTHER and "Unsupported file type" in said:
        return "bcid reads no file with this extension; convert it to XDF, EDF, BDF, FIF or BrainVision"
    if needed := re.search(r"the module ([\w.-]+)[^ ]* is needed|No module named '(\w+)", said):
        return f"reading it needs a package that is not installed: run `{pip_install(needed[1] or needed[2])}`"
    if re.search("number of trials|No raw data in", said):
        return "it is cut into epochs; export the continuous recording"
    if isinstance(error, FileNotFoundError):
        return f"a file that belongs to it is missing ({error.filename or said}); keep them in one folder"
    is_plain = isinstance(error, ValueError | RuntimeError | OSError) and not _TECHNICAL.search(said)
    detail = f" ({said[:200]})" if is_plain else ""
    what = "a recording" if kind is formats.OTHER else kind.name
    return (
        f"it cannot be read as {what}{detail}. "
        "If the program that wrote it opens it, export it from there as EDF or BDF. If not, copy it again."
    )


def started_at(path: Path) -> datetime | None:
    """The date in a file's header, on the local clock there."""
    with suppress(Exception):  # Reading it will say what is wrong.
        kind, main = formats.identify(path)
        return STARTED[kind.reader](main) if kind.reader in STARTED else None
    return None


def _notes_on_companions(recording: Recording, path: Path, kind: formats.Format) -> list[str]:
    """What the files beside a recording tell of it."""
    notes = []
    if kind in (formats.EASY, formats.NEDF, formats.EDF) and (lost := easy.lost_packets(path)):
        notes.append(nedf.lost_packets_note(lost))
    unread = [file.name for file in formats.unread_marker_files(path, kind)]
    if recording.markers:  # PhysioNet's .event files repeat the annotations.
        unread = [name for name in unread if not name.endswith(".event")]
    if unread:
        notes.append(
            f"only its own markers are used; bcid does not read {first_few(unread)}. If the cues are there, save them "
            "as a BIDS table NAME_events.tsv, beside the recording as NAME_eeg."
        )
    return [note for note in notes if note not in recording.notes]


def _read_with_tables(path: Path, kind: formats.Format, settings: StreamSettings) -> Recording:
    """Read the file, and apply any BIDS tables beside it."""
    if kind.reader in RECORDING_READERS:
        recording = RECORDING_READERS[kind.reader](path, settings)
        return bids.with_events(recording, path, settings)
    if kind.reader in CONTENTS_READERS:
        contents = CONTENTS_READERS[kind.reader](path, settings)
    else:
        contents = raw.read_mne(path, kind)
    return bids.recording_with_tables(contents, path, settings)


def read_recording(path: Path, settings: StreamSettings) -> Recording:
    """Read a recording of any format. Each of its `notes` is logged as a warning."""
    if not path.exists():
        cause = "it is a link to a file that is not there" if path.is_symlink() else "no such file"
        raise InputError(f"{path}: {cause}")
    kind = formats.OTHER
    try:
        kind, main = formats.identify(path)
        with np.errstate(all="ignore"):
            recording = _read_with_tables(main, kind, settings)
        recording = recording.with_notes(_notes_on_companions(recording, main, kind))
        if settings.bad_marks == "heed" and (listed := bids.bad_channels(main, recording.stream.channels)):
            bad = replace(recording.bad, channels=(*recording.bad.channels, *listed))
            recording = replace(recording, bad=bad)
    except Exception as error:  # A parser fails in many ways on a file that it does not expect.
        cause = _cause(error, kind).removeprefix(f"{path}: ")
        raise InputError(f"{path}: {cause}") from error
    if len(recording.samples) == 0:
        raise InputError(f"{path}: it holds no samples")
    for note in recording.notes:
        log.warning("recording_doubtful", file=str(path), note=note)
    return recording
