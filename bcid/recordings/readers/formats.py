"""Identifies a recording's format from its first bytes, its extension and the files beside it."""

import glob
import re
from dataclasses import dataclass
from pathlib import Path

from bcid.errors import InputError


@dataclass(frozen=True)
class Format:
    """A format of recordings.

    reader   The X of bcid's `read_X`, or else of MNE's `read_raw_X`.
    package  What the user must install to read it, if anything.
    maker    The maker, if only one maker's amplifiers record in this format.
    """

    name: str
    reader: str
    package: str | None = None
    maker: str | None = None


XDF = Format("XDF", "xdf")
EASY = Format("Neuroelectrics", "easy", maker="Neuroelectrics")
NEDF = Format("Neuroelectrics NEDF", "nedf", maker="Neuroelectrics")
BCI2000 = Format("BCI2000", "bci2000")
OPENBCI = Format("OpenBCI", "openbci", maker="OpenBCI")
EDF = Format("EDF", "edf")
BDF = Format("BDF", "edf")
GDF = Format("GDF", "gdf")
BRAINVISION = Format("BrainVision", "brainvision")
CURRY = Format("Neuroscan Curry", "curry", maker="Compumedics Neuroscan")
CNT = Format("Neuroscan", "cnt", maker="Compumedics Neuroscan")
ANT = Format("ANT Neuro", "ant", "antio", maker="ANT Neuro")
EEGLAB = Format("EEGLAB", "eeglab")
EEGLAB_HDF5 = Format("EEGLAB HDF5 (MATLAB 7.3)", "eeglab", "pymatreader")
FIF = Format("FIF", "fif")
PERSYST = Format("Persyst", "persyst")
# Any other extension that `mne.io.read_raw` knows.
OTHER = Format("MNE", "")
BY_SUFFIX = {
    ".xdf": XDF,
    ".easy": EASY,
    ".edf": EDF,
    ".bdf": BDF,
    ".gdf": GDF,
    ".fif": FIF,
    ".cnt": CNT,
    ".set": EEGLAB,
    ".vhdr": BRAINVISION,
    ".ahdr": BRAINVISION,
    ".cdt": CURRY,
    ".lay": PERSYST,
    **{f".ns{number}": Format("Blackrock", "nsx") for number in range(1, 7)},
    ".nedf": NEDF,
    ".eeg": Format("Nihon Kohden", "nihon", maker="Nihon Kohden"),
    ".raw": Format("EGI", "egi", maker="EGI"),
    ".mff": Format("EGI MFF", "egi", "mffpy", maker="EGI"),
    ".mat": Format("FieldTrip", "fieldtrip", "pymatreader"),
    ".data": Format("Nicolet", "nicolet"),
    ".mefd": Format("MEF3", "mef", "pymef"),
    ".snirf": Format("SNIRF", "snirf", "h5py"),
}
NEURALYNX = Format("Neuralynx", "neuralynx", "neo")
# Some formats have several files. For the extension of a companion file, those that the main file may have.
MAIN_FILES = {
    **dict.fromkeys((".vmrk", ".amrk", ".eeg", ".seg"), (".vhdr", ".ahdr")),
    **dict.fromkeys((".dap", ".rs3"), (".dat",)),
    **dict.fromkeys((".dpa", ".dpo", ".cef", ".ceo"), (".cdt", ".dat", "")),
    ".dat": (".vhdr", ".lay"),
    ".fdt": (".set",),
}
# The extensions of the files of markers that a format's reader opens.
READ_MARKER_FILES = {BRAINVISION: (".vmrk",), ANT: (".evt", ".trg")}
# What follows a recording's name in that of a file of markers, as Neuroscan, ANT, MNE, Emotiv and others write them.
_MARKER_FILE = re.compile(
    r"(\.\w+)?\.(ev2|evt|trg|eve|events?|mrk|vmrk)"
    r"|[-_. ](eve|events?|annot|annotations?|(interval)?markers?|triggers?)\.(fif|edf|csv|tsv|txt|json|mat)",
    re.IGNORECASE,
)


def unread_marker_files(path: Path, kind: Format) -> list[Path]:
    """The files beside a recording whose names say that they hold its markers, and that its reader does not open."""
    stem = re.sub("[-_](raw|eeg)$", "", path.stem)
    found = []
    for other in sorted(path.parent.glob(f"{glob.escape(stem)}*")):
        is_bids_table = path.stem.endswith("_eeg") and other.stem == f"{stem}_events"
        is_read = is_bids_table or other.suffix in READ_MARKER_FILES.get(kind, ())
        endings = (other.name.removeprefix(stem), other.name.removeprefix(path.stem))
        if any(map(_MARKER_FILE.fullmatch, endings)) and not is_read:
            found.append(other)
    return found


def _by_content(head: bytes, suffix: str) -> Format | None:
    marks = {
        XDF: head.startswith(b"XDF:"),
        BDF: head.startswith(b"\xffBIOSEMI"),
        GDF: head.startswith((b"GDF 1.", b"GDF 2.")),
        EDF: head.startswith(b"0       ") and suffix in (".edf", ".bdf", ".gdf", ".rec"),
        BCI2000: head.startswith((b"BCI2000V=", b"HeaderLen=")),
        OPENBCI: b"%OpenBCI" in head.replace(b"\0", b"")[:16],
        ANT: head.startswith((b"RIFF", b"RF64")) and suffix == ".cnt",
        EEGLAB_HDF5: head.startswith((b"MATLAB 7.3", b"\x89HDF")) and suffix == ".set",
    }
    return next((known for known, marked in marks.items() if marked), None)


def _refuse_known_mistakes(head: bytes, suffix: str) -> None:
    """Say what to do about a file that is often taken for a recording. `head` is its first bytes."""
    if not head or head.startswith((b"version https://git-lfs", b"/annex/")):
        raise InputError("it is empty, or only Git's placeholder for a large file; fetch or copy the recording again")
    if suffix in (".eeg", ".avg") and head.startswith(b"Version 3.0"):
        raise InputError("it holds Neuroscan's epochs; give the continuous .cnt file that they were cut from")
    if suffix == ".dat":
        raise InputError("it is no BCI2000 file. A Curry file needs its .dap and .rs3, and BrainVision its .vhdr")
    if suffix in MAIN_FILES and not (suffix == ".eeg" and head.startswith((b"EEG-", b"QI-", b"DAE-"))):
        raise InputError(f"it is only part of a recording; keep its {MAIN_FILES[suffix][0]} file beside it")
    if suffix in (".txt", ".csv", ".tsv") and b"BOXY" not in head:
        raise InputError("bcid reads no text tables but .easy files, and OpenBCI's, which start with `%OpenBCI`")


def identify(path: Path) -> tuple[Format, Path]:
    """The format, and the main file, which is the one to open."""
    suffix = path.suffix.lower()
    if path.is_dir():
        if any(path.glob("*.ncs")):
            return NEURALYNX, path
        if suffix not in (".mff", ".mefd", ".ds"):
            raise InputError("it is a folder; name the recordings in it")
        return BY_SUFFIX.get(suffix, OTHER), path
    with path.open("rb") as file:
        head = file.read(64)
    if known := _by_content(head, suffix):
        return known, path
    if suffix == ".dat" and path.with_suffix(".dap").is_file():
        return CURRY, path
    for main in (path.with_suffix(other) for other in MAIN_FILES.get(suffix, ())):
        if main.suffix and main.is_file():
            return identify(main)
    if suffix == ".ncs":
        return NEURALYNX, path.parent
    _refuse_known_mistakes(head, suffix)
    if path.name.lower().endswith(".fif.gz"):
        return FIF, path
    if head.startswith((b"\x1f\x8b", b"PK\x03\x04")) and suffix in (".gz", ".xdfz", ".zip"):
        raise InputError("it is compressed; unpack it first")
    return BY_SUFFIX.get(suffix, OTHER), path
