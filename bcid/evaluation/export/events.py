"""A recording's events, as the rows of BIDS's table: its markers, its bad data, and bcid's own outputs."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from bcid.config.schema import Config
from bcid.engine.engine import Decision, Reaction
from bcid.engine.ledger import NOTHING, outcome_of
from bcid.engine.safety import EventKind
from bcid.errors import InputError
from bcid.policies.cues import CuedTrial
from bcid.recordings import xdf
from bcid.recordings.as_raw import GAP
from bcid.recordings.outputs import recorded_outputs
from bcid.recordings.readers.bids import NO_VALUE, Origin
from bcid.recordings.recording import Recording, is_bad
from bcid.recordings.trials.table import every_cue, labels_by_marker, trial_table
from bcid.streams.marker_fields import has_fields
from bcid.streams.markers import Marker, marker_key
from bcid.streams.timing.gaps import confirmed_gaps
from bcid.training.data.trials import marked_spells
from bcid.trials import REST_MARKER, VOID_PREFIX

# The columns that follow `onset` and `duration`, as the table's sidecar describes them.
COLUMNS: dict[str, dict[str, object]] = {
    "trial_type": {
        "Description": "A marker's own text, or: void/MARKER, round, cued_trial/CLASS, intent/CLASS, "
        f"command/NAME, target/NAME, rest_spell, event/KIND, {GAP}, BAD_trial"
    },
    "origin": {
        "Description": "What the row is",
        "Levels": {
            Origin.MARKER: "A marker of the recording. A cue lasts until the end of its imagery, where that is known",
            Origin.BAD: "A stretch that the recording marks as bad",
            Origin.GAP: "Samples are missing just before this one",
            Origin.BCID: "What bcid asked, decided or did",
        },
    },
    "highlighted": {"Description": "The tasks that a round asked about, with semicolons between them"},
    "evidence": {"Description": "The mean log odds of a yes in a round, or of the cued class in a cued trial"},
    "outcome": {
        "Description": "How a cued trial ended, by the subject's signal: reached, missed, quiet, false or void"
    },
    "trigger_s": {"Description": "When a cued trial passed its threshold, from its cue", "Units": "s"},
    "sham": {"Description": "1 if the device followed another recording in a cued trial, and otherwise 0"},
    "answer": {"Description": "What a round's evidence was taken to mean: yes, no or void"},
    "lost_s": {"Description": "How much signal is missing at a gap", "Units": "s"},
    "exact_text": {"Description": "The marker in percent-encoding, where trial_type cannot hold it exactly"},
}


@dataclass(frozen=True)
class Event:
    """`details` has its values for the other COLUMNS."""

    onset_s: float
    name: str
    duration_s: float = 0.0
    origin: Origin = Origin.BCID
    details: dict[str, object] = field(default_factory=dict)

    def cells(self) -> dict[str, object]:
        times = {"onset": round(self.onset_s, 6), "duration": round(self.duration_s, 6)}
        return {**times, "trial_type": self.name, "origin": self.origin, **self.details}


def _names_of(output: Decision | Reaction) -> list[str]:
    """The details of events are left out, since they can name a host or a port. A trial has its cue already."""
    commands = [f"command/{command.name}" for command in output.commands]
    if isinstance(output, Decision):
        return [f"intent/{output.intent}", *commands] if output.intent else commands
    event = output.event
    if event.kind in (EventKind.TRIAL, EventKind.CUE):
        return []
    if event.kind is EventKind.TARGET:
        return ["rest_spell" if event.detail == NOTHING else f"target/{event.detail}"]
    return [f"event/{event.kind}", *commands]


def _cued_trial(trial: CuedTrial, ended_s: float) -> Event:
    details = {
        "outcome": outcome_of(trial).value,
        "evidence": trial.evidence,
        "trigger_s": trial.trigger_s,
        "sham": int(trial.is_sham),
    }
    onset_s = min(max(trial.onset_s, 0.0), ended_s)  # A mistimed cue may lie outside the recording.
    return Event(onset_s, f"cued_trial/{trial.cue}", ended_s - onset_s, details=dict(details))


def _own_events(path: Path, rate: float) -> Iterator[Event]:
    for output in recorded_outputs(xdf.Reader(path)):
        onset_s = (output.sample if isinstance(output, Decision) else output.event.sample) / rate
        if isinstance(output, Decision) and (asked := output.round):
            details = {
                "highlighted": "; ".join(asked["highlighted"]),
                "evidence": asked.get("evidence"),
                "answer": asked.get("answer"),
            }
            yield Event(asked["cue_s"], "round", onset_s - asked["cue_s"], details=details)
        if isinstance(output, Decision) and output.trial:
            yield _cued_trial(output.trial, ended_s=onset_s)
        for name in _names_of(output):
            yield Event(onset_s, name)


def trial_config(recording: Recording, given: Config) -> Config:
    """The classes and the trial's period that a recording of bcid's was made with, or else those of `given`."""
    if recording.session is None or not recording.session.config.get("classes"):
        return given
    return Config.model_validate({key: recording.session.config.get(key) for key in ("classes", "trial", "window")})


def _with_void_cues_named(recording: Recording, config: Config) -> list[Marker]:
    """In a recording of bcid's, only the trials that count keep their cue's text. Any other cue gets VOID_PREFIX."""
    if recording.session is None or not recording.session.config.get("classes"):
        return list(recording.markers)
    void_onsets = {row.trial.onset for row in trial_table(recording, config) if not row.counts}
    cue_keys = labels_by_marker(config)
    return [
        replace(marker, text=VOID_PREFIX + marker.text)
        if marker.sample in void_onsets and marker_key(marker.text) in cue_keys
        else marker
        for marker in recording.markers
    ]


def _marker_events(recording: Recording, config: Config) -> Iterator[Event]:
    rate = recording.layout.rate
    cue_keys = labels_by_marker(config)
    cue_samples = set()
    with suppress(InputError):  # If it is unclear which field holds the cues, they only go without a duration.
        cue_samples = {sample for sample, _ in every_cue(recording, config).cues}
    rest_lengths = {spell.start: spell.end - spell.start for spell in marked_spells(recording)}

    def duration_s(marker: Marker) -> float:
        if is_bad(marker.text):  # Its stretch has a row of its own.
            return 0.0
        if marker.text.startswith(REST_MARKER):
            return rest_lengths.get(marker.sample, 0) / rate
        if marker.length > 1:
            return marker.length / rate
        is_cue = marker_key(marker.text) in cue_keys or (has_fields(marker) and marker.sample in cue_samples)
        return max(config.trial.end, 0.0) if is_cue else 0.0

    for marker in _with_void_cues_named(recording, config):
        fits_a_cell = marker.text == " ".join(marker.text.split()) and marker.text.lower() not in NO_VALUE
        details: dict[str, object] = {}
        if not fits_a_cell:
            details["exact_text"] = "".join(f"%{byte:02X}" for byte in marker.text.encode(errors="replace"))
        if marker.text:
            yield Event(marker.sample / rate, marker.text, duration_s(marker), Origin.MARKER, details)


def _bad_data(recording: Recording) -> Iterator[Event]:
    rate = recording.layout.rate
    total = len(recording.samples)
    for at, lost_s in [] if recording.stamps is None else confirmed_gaps(recording.stamps, rate):
        yield Event(at / rate, GAP, origin=Origin.GAP, details={"lost_s": round(float(lost_s), 6)})
    # bcid finds the rejected trials again by their markers. Their rows are for other programs.
    kinds = ((recording.bad.stretches, GAP, Origin.BAD), (recording.bad.trials, "BAD_trial", Origin.BCID))
    for spans, name, origin in kinds:
        for start, end in spans:
            start = max(start, 0)
            end = min(end, total)
            yield Event(start / rate, name, (end - start) / rate, origin)


def events_of(recording: Recording, config: Config) -> list[Event]:
    """In order. bcid's last outputs come just after the last sample, and are moved onto it."""
    rate = recording.layout.rate
    events = [*_marker_events(recording, trial_config(recording, config)), *_bad_data(recording)]
    if recording.session:
        last_s = (len(recording.samples) - 1) / rate
        events += [replace(own, onset_s=min(own.onset_s, last_s)) for own in _own_events(Path(recording.name), rate)]
    return sorted(events, key=lambda event: event.onset_s)
