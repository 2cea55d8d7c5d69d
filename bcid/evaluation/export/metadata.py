"""What a run's sidecar and its table of channels say. A fact that bcid does not know is left out, or is `n/a`."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bcid import __version__
from bcid.config.schema import Config, Export
from bcid.decoders.base import IMAGERY
from bcid.electrodes import position
from bcid.evaluation.export.events import trial_config
from bcid.evaluation.export.signal import ExportedChannel
from bcid.evaluation.export.tables import MISSING, Table
from bcid.evaluation.verdict import signal_note
from bcid.recordings.readers import formats
from bcid.recordings.recording import Recording
from bcid.recordings.session import CONTROL_MODES
from bcid.streams.description import SIMULATED
from bcid.text import from_cell

BIDS_VERSION = "1.10.0"
DEFAULT_NAME = "EEG recordings exported by bcid"
# For each type of channel, the word in the key that counts it.
COUNTS = {"EEG": "EEG", "EOG": "EOG", "ECG": "ECG", "EMG": "EMG", "MISC": "MISC", "TRIG": "Trigger"}


@dataclass(frozen=True)
class Task:
    name: str
    description: str | None = None

    @property
    def label(self) -> str:
        """Its name as BIDS takes it in a file's."""
        return re.sub("[^A-Za-z0-9]", "", self.name)


def settings_for(recording: Recording, config: Config) -> Export:
    """The `export` section that a recording of bcid's was made with. Each key that `config` sets overrides it."""
    recorded = (recording.session.config.get("export") if recording.session else None) or {}
    known = {key: value for key, value in recorded.items() if key in Export.model_fields}
    return Export.model_validate(known | config.export.model_dump(exclude_defaults=True))


def _task_by_content(recording: Recording, config: Config) -> Task:
    classes = trial_config(recording, config).classes
    listed = "; ".join(f"{name} (marker {' or '.join(markers)})" for name, markers in classes.items())
    cues = f" The classes: {listed}." if classes else ""
    session = recording.session
    signal = session.signal if session and session.mode != "record" else config.signal.name
    if signal != IMAGERY:
        cues += signal_note(signal)
    if session and session.mode == "calibrate":
        return Task(f"{signal}Calibration", f"Cued trials, from which a decoder is trained.{cues}")
    if session and session.mode in CONTROL_MODES:
        policy = str((session.config.get("control") or {}).get("kind", "online"))
        first, *others = (policy if signal == IMAGERY else f"{signal}_{policy}").split("_")
        name = first + "".join(word.capitalize() for word in others)
        if session.mode == "assess":
            return Task(f"{name}Assessment", f"Named targets and spells of rest, under bcid's policy {policy}.{cues}")
        return Task(f"{name}Control", f"Online control, under bcid's policy {policy}.{cues}")
    if named := re.search(r"(?:^|_)task-([A-Za-z0-9]+)_", Path(recording.name).name):
        return Task(named[1], cues.strip() or None)
    if not (recording.markers or recording.notes):  # A file with a warning may only have lost its markers.
        return Task("uncued", "It has no markers.")
    return Task(signal, cues.strip() or None)


def task_of(recording: Recording, config: Config, settings: Export) -> Task:
    found = _task_by_content(recording, config)
    return Task(settings.task or found.name, found.description)


def _amplifier(recording: Recording, settings: Export) -> dict[str, str | None]:
    stream = recording.stream
    if stream.simulated:
        return {"ManufacturersModelName": SIMULATED}
    maker = stream.header_text("desc/acquisition/manufacturer", "desc/manufacturer")
    return {
        "Manufacturer": settings.manufacturer or maker or formats.identify(Path(recording.name))[0].maker,
        "ManufacturersModelName": settings.amplifier or stream.header_text("desc/acquisition/model"),
    }


def sidecar(recording: Recording, channels: Sequence[ExportedChannel], task: Task, settings: Export) -> dict[str, Any]:
    counts = Counter(channel.type for channel in channels)
    has_sites = all(position(channel.name) for channel in channels if channel.type == "EEG")
    values = {
        "TaskName": task.name,
        "TaskDescription": task.description,
        **_amplifier(recording, settings),
        "EEGReference": settings.reference or recording.stream.header_text("desc/reference/label") or MISSING,
        "EEGGround": settings.ground,
        "EEGPlacementScheme": "10-05" if has_sites and counts["EEG"] else None,
        "PowerLineFrequency": settings.mains_hz or MISSING,
        "SoftwareFilters": MISSING,
        "SamplingFrequency": recording.layout.rate,
        "RecordingDuration": len(recording.samples) / recording.layout.rate,
        "RecordingType": "continuous",
        **{f"{name}ChannelCount": counts[kind] for kind, name in COUNTS.items()},
    }
    return {key: value for key, value in values.items() if value not in (None, "")}


def channel_table(channels: Sequence[ExportedChannel]) -> Table:
    table = Table(["name", "type", "units", "status"], [])
    for channel in channels:
        status = "bad" if channel.is_bad else "good"
        table.add({"name": from_cell(channel.name), "type": channel.type, "units": channel.unit, "status": status})
    return table


def description(existing: dict[str, Any], settings: Export) -> dict[str, Any]:
    """The data set's description. The config fills only what is missing, or is a placeholder."""
    values = dict(existing) or {
        "Name": settings.name or DEFAULT_NAME,
        "BIDSVersion": BIDS_VERSION,
        "DatasetType": "raw",
        "GeneratedBy": [{"Name": "bcid", "Version": __version__}],
    }
    if settings.name and values.get("Name") == DEFAULT_NAME:
        values["Name"] = settings.name
    if settings.authors and all(str(author).startswith("[Unspecified") for author in values.get("Authors") or ()):
        values["Authors"] = list(settings.authors)
    if settings.license and not values.get("License"):
        values["License"] = settings.license
    return values
