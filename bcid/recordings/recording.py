"""A whole recording in memory, whatever format it came from, with what its file marks as bad."""

import bisect
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bcid.electrodes import canonical, pin_name
from bcid.engine.engine import Event
from bcid.engine.ledger import GivenTrial
from bcid.engine.safety import EventKind
from bcid.recordings.session import Session
from bcid.streams.channels.layout import Layout, resolve_layout
from bcid.streams.channels.sensors import Role, unlike_eeg_note
from bcid.streams.description import Description, check_signal
from bcid.streams.marker_fields import has_fields
from bcid.streams.marker_sources import choose_sources
from bcid.streams.markers import (
    EVENT_LIST,
    Marker,
    Rank,
    Source,
    channel_markers,
    is_analogue,
    marker_key,
    trigger_markers,
)
from bcid.streams.settings import MICROVOLTS, StreamSettings
from bcid.streams.timing.gaps import GapFinder, confirmed_gaps
from bcid.trials import OUTAGE_S

# Names for a bad stretch, and for a cut or a step in the recording: those of MNE, BrainVision, EEGLAB and Curry.
_BAD = re.compile(
    r"(comment/)?((?-i:BAD.*)|bad([\W_].*)?|edge([ _]boundary)?|boundary)|new segment.*|dc correction.*"
    r"|impedance( check)?",
    re.IGNORECASE,
)
# GDF's codes, which the BCI Competition's files keep in whatever format they are saved.
TRIAL_START = "768"
REJECTED = "1023"
CUES = {str(code) for code in range(769, 784)}
Span = tuple[int, int]
# Within a stretch that is marked bad, the engine is told of a gap this often, so that it rejects every window there.
BAD_STEP_S = 0.05


@dataclass(frozen=True)
class BadMarks:
    """What a file marks as bad. A span is (start, end) in samples, without the end. `trials` are the rejected ones."""

    channels: tuple[str, ...] = ()
    stretches: tuple[Span, ...] = ()
    trials: tuple[Span, ...] = ()

    @property
    def spans(self) -> tuple[Span, ...]:
        return self.stretches + self.trials

    def overlaps(self, start: int, end: int) -> bool:
        return any(bad_start < end and start < bad_end for bad_start, bad_end in self.spans)

    def has_seam(self, start: int, end: int) -> bool:
        """Whether the file was cut in between. A seam is a stretch of one sample, or of two once resampled."""
        return any(bad_end - bad_start <= 2 and start < bad_start < end for bad_start, bad_end in self.stretches)

    def moved(self, move: Callable[[Span], Span]) -> "BadMarks":
        return BadMarks(self.channels, tuple(map(move, self.stretches)), tuple(map(move, self.trials)))

    def after(self, first: int) -> "BadMarks":
        """The marks for the piece of the recording that starts at sample `first`."""
        return self.moved(lambda span: (span[0] - first, span[1] - first))


UNMARKED = BadMarks()


def is_bad(text: str) -> bool:
    """Whether a marker with this text marks bad data."""
    return bool(_BAD.fullmatch(text.strip()))


def rejected_trials(markers: Sequence[Marker], total: int) -> tuple[Span, ...]:
    """The trials that GDF's code rejects. Each lasts until the next starts. If no starts are marked, cues are used."""
    keys = [(marker.sample, marker_key(marker.text)) for marker in markers]
    rejections = [at for at, key in keys if key == REJECTED]
    starts = [at for at, key in keys if key == TRIAL_START]
    if starts:  # A rejection is for the trial that it lies in, and may come one sample early.
        rejected = {max(0, bisect.bisect_right(starts, at + 1) - 1) for at in rejections}
    else:  # It is for the next cue, if there is one.
        starts = [at for at, key in keys if key in CUES]
        rejected = {bisect.bisect_left(starts, at) for at in rejections} - {len(starts)}
    ends = [*starts[1:], total]
    return tuple((starts[trial], ends[trial]) for trial in sorted(rejected))


@dataclass(frozen=True)
class Recording:
    """A signal with its markers, and with the config's `stream` section applied.

    samples       (samples, channels), in the file's own units.
    stamps        Each sample's time. None if the format has none.
    notes         All of its warnings.
    report_notes  Those that may explain a poor model, and go into the report.
    session       It is there if bcid recorded the file.
    given         The trials that its calibration gave. None if the file has no record of them.
    """

    name: str
    stream: Description
    layout: Layout
    samples: np.ndarray
    stamps: np.ndarray | None
    markers: Sequence[Marker]
    notes: Sequence[str] = ()
    report_notes: Sequence[str] = ()
    bad: BadMarks = UNMARKED
    session: Session | None = None
    given: Sequence[GivenTrial] | None = None

    @property
    def run_key(self) -> tuple[str, int] | str:
        """The same for the files of one run, of which there are several if its calibration was broken off."""
        session = self.session
        if session and session.plan and session.run:
            return session.plan.id, session.run
        return self.name

    def with_notes(self, notes: Sequence[str]) -> "Recording":
        """With further warnings, which go into the report too."""
        return replace(self, notes=[*self.notes, *notes], report_notes=[*self.report_notes, *notes])

    def bad_columns(self) -> set[int]:
        """The channels marked bad. They are found by the file's labels, since the config may have replaced those."""
        return {column for column, channel in enumerate(self.stream.channels) if channel.label in self.bad.channels}

    @cached_property
    def outages(self) -> list[int]:
        """The samples before which so much is missing that a trial across them is void."""
        gaps = [] if self.stamps is None else confirmed_gaps(self.stamps, self.layout.rate)
        return [index for index, lost_s in gaps if lost_s >= OUTAGE_S]

    def gap_events(self) -> list[Event]:
        """The gaps that the daemon would have found live, and further gaps wherever the file is marked bad."""
        found = [] if self.stamps is None else GapFinder(self.layout.rate).scan(self.stamps)
        events = [Event(index, EventKind.GAP if lost_s else EventKind.GAP_WITHDRAWN) for index, lost_s in found]
        step = max(1, round(BAD_STEP_S * self.layout.rate))
        for start, end in self.bad.spans:
            events += [Event(at, EventKind.GAP) for at in range(max(start, 0), min(end, len(self.samples)), step)]
        return sorted(events, key=lambda event: event.sample)


def layout_for(stream: Description, settings: StreamSettings, recorded: Layout | None) -> Layout:
    """A file's layout under this config.

    `recorded` is the layout stored in a bcid recording. A rate, labels or a unit in the config override it.
    """
    if recorded is None or len(recorded.labels) != len(stream.channels):
        return resolve_layout(stream, settings)
    given = resolve_layout(stream, settings.model_copy(update={"rate": settings.rate or recorded.rate}))
    names = given if settings.labels or settings.trigger else _upgraded(recorded, stream)
    scale_uv = given.scale_uv if settings.unit else recorded.scale_uv
    return replace(names, rate=given.rate, scale_uv=scale_uv, rail=recorded.rail, notes=given.notes)


def _upgraded(recorded: Layout, stream: Description) -> Layout:
    """Apply today's rules to a stored layout, which may lack a vendor cap's sites or count a sensor as EEG."""
    channels = tuple(replace(channel, label=label) for channel, label in zip(stream.channels, recorded.labels))
    now = resolve_layout(replace(stream, channels=channels), StreamSettings.model_construct(rate=recorded.rate))
    roles: list[Role] = []
    for column, stored_role in enumerate(recorded.roles):
        is_renamed = now.labels[column] != recorded.labels[column]
        roles.append(now.roles[column] if stored_role == "eeg" or is_renamed else stored_role)
    with_reference = recorded.with_reference or now.with_reference
    return replace(now, roles=tuple(roles), remarks=recorded.remarks or now.remarks, with_reference=with_reference)


def _trigger_channel_markers(layout: Layout, samples: np.ndarray, chosen: str | None) -> list[Marker]:
    """The trigger channels' markers. If several are in use, each names its channel, except those of the `chosen`."""

    def is_chosen(label: str) -> bool:
        return pin_name(label) == canonical(chosen or "")

    channels = {layout.labels[column]: samples[:, column] for column in layout.columns("trigger")}
    found = {label: trigger_markers(values, layout.rate) for label, values in channels.items()}
    used = [label for label in found if found[label]]
    plain = [label for label in used if len(used) == 1 or is_chosen(label)]
    markers = []
    for label in plain:
        rank = Rank.NAMED_CHANNEL if is_chosen(label) else Rank.CHANNEL
        source = Source(label, f"the channel {label}", rank)
        markers += [replace(marker, source=source) for marker in found[label]]
    several = Source("channels", "its trigger channels", Rank.CHANNEL, number=1)
    others = channel_markers({label: channels[label] for label in used if label not in plain}, layout.rate)
    return [*markers, *(replace(marker, source=several) for marker in others)]


def _without_analogue_triggers(layout: Layout, samples: np.ndarray) -> tuple[Layout, list[str]]:
    """The layout in which an analogue input is no trigger channel, and a note for each."""
    analogue = [column for column in layout.columns("trigger") if is_analogue(samples[:, column], layout.rate)]
    roles: list[Role] = ["other" if column in analogue else role for column, role in enumerate(layout.roles)]
    notes = [
        f"the channel {layout.labels[column]} holds an analogue signal and no codes, so it gives no markers."
        for column in analogue
    ]
    return replace(layout, roles=tuple(roles)), notes


def _without_other_sensors(layout: Layout, samples: np.ndarray) -> tuple[Layout, list[str]]:
    """The layout in which a channel with no site's name is EEG only if it looks so, and any note on that."""
    unlike = layout.unlike_eeg(samples)
    note = unlike_eeg_note(unlike)
    if not note:
        return layout, []
    roles: list[Role] = ["other" if label in unlike else role for label, role in zip(layout.labels, layout.roles)]
    return replace(layout, roles=tuple(roles)), [note]


def _from_one_source(
    markers: Sequence[Marker], rate: float, settings: StreamSettings
) -> tuple[list[Marker], list[str]]:
    """The markers in order, each text from one source, and any note on that. A mark of bad data counts from any."""
    markers = [marker if marker.source else replace(marker, source=EVENT_LIST) for marker in markers]
    keys = {
        index: marker_key(marker.text)
        for index, marker in enumerate(markers)
        if not is_bad(marker.text) and not has_fields(marker)
    }
    left_out, note = choose_sources(markers, keys, rate, settings.marker_source)
    kept = dict.fromkeys(marker for index, marker in enumerate(markers) if index not in left_out)
    return sorted(kept, key=lambda marker: marker.sample), [note] if note else []


def _bad_marks(marks: BadMarks, markers: Sequence[Marker], total: int) -> BadMarks:
    """Add the stretches and trials that markers call bad to the `marks` that the reader found."""
    starts = {start for start, _ in marks.stretches}
    points = {marker.sample for marker in markers if is_bad(marker.text)} - starts
    stretches = sorted({*marks.stretches, *((at, at + 1) for at in points)})
    stretches = [(start, end) for start, end in stretches if end > 1 and start < total]
    return BadMarks(marks.channels, tuple(stretches), rejected_trials(markers, total))


def build_recording(
    name: str,
    stream: Description,
    samples: np.ndarray,
    stamps: np.ndarray | None,
    markers: Sequence[Marker],
    settings: StreamSettings,
    notes: Sequence[str] = (),
    recorded: Layout | None = None,
    report_notes: Sequence[str] = (),
    bad: BadMarks = UNMARKED,
    has_gains: bool = False,
    read_triggers: bool = True,
) -> Recording:
    """Apply the config, and add the markers of trigger channels. `has_gains` says that the values are not counts."""
    layout = layout_for(stream, settings, recorded)
    check_signal(len(layout.labels), layout.rate)
    if has_gains and settings.unit and settings.unit not in MICROVOLTS.values():
        # Microvolts per count are meant for the live stream. Use them here only if the file's unit is implausible.
        from_file = layout_for(stream, settings.model_copy(update={"unit": None}), recorded)
        layout = layout if from_file.amplitude_warning(samples) else from_file
    report_notes = list(report_notes)
    if stamps is None and layout.rate != stream.rate:
        report_notes.append(f"it declares {stream.rate:g} Hz, but stream.rate is {layout.rate:g} Hz, which is used.")
    if not settings.channels:
        layout, sensor_notes = _without_other_sensors(layout, samples)
        report_notes += sensor_notes
    if read_triggers:
        layout, analogue_notes = _without_analogue_triggers(layout, samples)
        report_notes += analogue_notes
        markers = [*markers, *_trigger_channel_markers(layout, samples, settings.trigger)]
    markers, source_notes = _from_one_source(markers, layout.rate, settings)
    report_notes += source_notes
    notes = [*notes, *report_notes, *layout.notes]
    if warning := layout.amplitude_warning(samples):
        notes.append(warning)
    stamps = stamps if settings.timestamps == "auto" else None
    bad = _bad_marks(bad, markers, len(samples)) if settings.bad_marks == "heed" else UNMARKED
    return Recording(name, stream, layout, samples, stamps, markers, notes, report_notes, bad)


def with_more_markers(
    recording: Recording, markers: Sequence[Marker], stretches: Sequence[Span], settings: StreamSettings
) -> Recording:
    """Add the markers and the bad stretches of a file that lies beside the recording."""
    merged, notes = _from_one_source([*markers, *recording.markers], recording.layout.rate, settings)
    bad = replace(recording.bad, stretches=(*recording.bad.stretches, *stretches))
    bad = _bad_marks(bad, merged, len(recording.samples)) if settings.bad_marks == "heed" else UNMARKED
    return replace(recording, markers=merged, bad=bad).with_notes(notes)
