"""Writes recordings as a BIDS-EEG data set, with bcid's own rounds, intents and commands among the events."""

import json
import re
import warnings
from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC
from pathlib import Path
from typing import Any

import mne
from mne_bids import BIDSPath, make_dataset_description, write_raw_bids

from bcid.config.schema import Config
from bcid.engine.engine import Decision, Reaction
from bcid.engine.ledger import NOTHING
from bcid.engine.safety import EventKind
from bcid.errors import InputError
from bcid.recordings import xdf
from bcid.recordings.as_raw import to_raw
from bcid.recordings.entries import Entry
from bcid.recordings.outputs import recorded_outputs
from bcid.recordings.recording import Recording
from bcid.recordings.trials.table import labels_by_marker, trial_table
from bcid.streams.markers import Marker, marker_key
from bcid.text import as_cell, write_table
from bcid.training.data.trials import digest
from bcid.trials import VOID_PREFIX

COLUMNS = {
    "trial_type": (
        "A marker's own text, or: void/MARKER, round, intent/CLASS, command/NAME, target/NAME, rest_spell, event/KIND"
    ),
    "highlighted": "The tasks that a round asked about, with semicolons between them",
    "evidence": "The mean log odds of imagery in a round",
    "answer": "What a round's evidence was taken to mean: yes, no or void",
}
# The key, in a recording's sidecar, by which it is known when it is exported again.
DIGEST = "bcidSignalDigest"


def _names_of(output: Decision | Reaction) -> list[str]:
    """The details of events are left out, since they can name a host or a port. A trial has its cue already."""
    commands = [f"command/{command.name}" for command in output.commands]
    if isinstance(output, Decision):
        return [f"intent/{output.intent}", *commands] if output.intent else commands
    event = output.event
    if event.kind is EventKind.TRIAL:
        return []
    if event.kind is EventKind.TARGET:
        return ["rest_spell" if event.detail == NOTHING else f"target/{event.detail}"]
    return [f"event/{event.kind}", *commands]


def _own_events(path: Path, rate: float) -> Iterator[dict[str, Any]]:
    for output in recorded_outputs(xdf.Reader(path)):
        onset = (output.sample if isinstance(output, Decision) else output.event.sample) / rate
        if isinstance(output, Decision) and (asked := output.round):
            span = {"onset": asked["cue_s"], "duration": onset - asked["cue_s"], "trial_type": "round"}
            yield {**asked, **span, "highlighted": "; ".join(asked["highlighted"])}
        for name in _names_of(output):
            yield {"onset": onset, "duration": 0.0, "trial_type": name}


def _with_void_cues_named(recording: Recording) -> Recording:
    """In a recording of bcid's, only the trials that count keep their cue's text. Any other cue gets VOID_PREFIX."""
    if recording.session is None:
        return recording
    sections = {key: recording.session.config.get(key) for key in ("classes", "trial", "window")}
    config = Config.model_validate(sections)
    void_onsets = {row.trial.onset for row in trial_table(recording, config) if not row.counts}
    cue_keys = labels_by_marker(config)
    markers = [
        Marker(marker.sample, VOID_PREFIX + marker.text)
        if marker.sample in void_onsets and marker_key(marker.text) in cue_keys
        else marker
        for marker in recording.markers
    ]
    return replace(recording, markers=markers)


def _write_events(target: BIDSPath, events: list[dict[str, Any]], last_s: float) -> None:
    rows = (
        [round(min(event["onset"], last_s), 6), round(event["duration"], 6), *map(event.get, COLUMNS)]
        for event in sorted(events, key=lambda event: event["onset"])
    )
    path = target.copy().update(suffix="events", extension=".tsv").fpath
    write_table(path, ["onset", "duration", *COLUMNS], rows)
    descriptions = {name: {"Description": text} for name, text in COLUMNS.items()}
    path.with_suffix(".json").write_text(json.dumps(descriptions, indent=4))


def _free_place(entry: Entry, subject: str, root: Path, signal: str) -> BIDSPath | None:
    """The next run of that day. None if this signal has been exported before."""
    if not (label := re.sub("[^A-Za-z0-9]", "", subject.removeprefix("sub-"))):
        raise InputError(f"BIDS takes only the letters A to Z and digits, and {subject!r} has none; give a --subject")
    known = [json.loads(sidecar.read_bytes()) for sidecar in root.glob(f"sub-{label}/*/eeg/*_eeg.json")]
    if any(sidecar.get(DIGEST) == signal for sidecar in known):
        return None
    place = BIDSPath(label, f"{entry.when:%Y%m%d}", entry.mode or "imagery", datatype="eeg", root=root)
    runs = len(list(place.directory.glob(f"*_task-{place.task}_*_eeg.json")))
    return place.update(run=f"{runs + 1:02}", suffix="eeg", extension=".vhdr")


def export(entry: Entry, recording: Recording, subject: str, root: Path) -> Path | None:
    """Returns the file that it wrote, or None if the data set has this recording already."""
    if (target := _free_place(entry, subject, root, digest(recording))) is None:
        return None
    raw = to_raw(_with_void_cues_named(recording))
    events = [{"onset": a["onset"], "duration": a["duration"], "trial_type": a["description"]} for a in raw.annotations]
    events += _own_events(entry.path, recording.layout.rate) if entry.mode else []
    raw.set_annotations(None).set_meas_date(entry.when.astimezone(UTC))
    with warnings.catch_warnings(action="ignore"), mne.use_log_level("error"):
        root.mkdir(parents=True, exist_ok=True)
        if not (root / "dataset_description.json").exists():
            make_dataset_description(path=root, name="EEG recordings exported by bcid")
        write_raw_bids(raw.rename_channels(as_cell), target, allow_preload=True, format="BrainVision")
    if events:
        _write_events(target, events, raw.times[-1])
    sidecar = target.fpath.with_suffix(".json")
    sidecar.write_text(json.dumps(json.loads(sidecar.read_bytes()) | {DIGEST: digest(recording)}, indent=4))
    return target.fpath
