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
TRIAL_START, REJECTED, CUES = "768", "1023", range(769, 784)
Span = tuple[int, int]
# Within a stretch that is marked bad, the engine is told of a gap this often, so that it rejects every window there.
BAD_STEP_S = 0.05


@dataclass(frozen=True)
class BadMarks:
    """A span is (start, end) in samples, without the end. `trials` are the spans of rejected trials."""

    channels: tuple[str, ...] = ()
    stretches: tuple[Span, ...] = ()
    trials: tuple[Span, ...] = ()

    @property
    def spans(self) -> tuple[Span, ...]:
        return self.stretches + self.trials

    def overlaps(self, start: int, end: int) -> bool:
        return any(a < end and start < b for a, b in self.spans)

    def has_seam(self, start: int, end: int) -> bool:
        """A seam is a stretch of one sample, or of two once resampled."""
        return any(b - a <= 2 and start < a < end for a, b in self.stretches)

    def moved(self, move: Callable[[Span], Span]) -> "BadMarks":
        return BadMarks(self.channels, tuple(map(move, self.stretches)), tuple(map(move, self.trials)))

    def after(self, first: int) -> "BadMarks":
        """The marks for the piece of the recording that starts at sample `first`."""
        return self.moved(lambda span: (span[0] - first, span[1] - first))


UNMARKED = BadMarks()


def is_bad(text: str) -> bool:
    return bool(_BAD.fullmatch(text.strip()))


def rejected_trials(markers: Sequence[Marker], total: int) -> tuple[Span, ...]:
    """A rejected trial lasts from its start to the next one's. If no starts are marked, the cues are used."""
    keys = [(marker.sample, marker_key(marker.text)) for marker in markers]
    marks, codes = [at for at, key in keys if key == REJECTED], set(map(str, CUES))
    if starts := [at for at, key in keys if key == TRIAL_START]:
        trials = {max(0, bisect.bisect_right(starts, at + 1) - 1) for at in marks}
    else:
        starts = [at for at, key in keys if key in codes]
        trials = {bisect.bisect_left(starts, at) for at in marks} - {len(starts)}
    return tuple((starts[trial], [*starts, total][trial + 1]) for trial in sorted(trials))


@dataclass(frozen=True)
class Recording:
    """`samples` is (samples, channels) in the file's own units. `stamps` is None if the format has none.

    `notes` are all its warnings. `report_notes` are those that may explain a poor model, and go into the report.
    `session` is there if bcid recorded the file. `given` are the trials that its calibration gave, or None if the file
    has no record of them.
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
    """`recorded` is the layout stored in a bcid recording. A rate, labels or a unit in the config override it."""
    if recorded is None or len(recorded.labels) != len(stream.channels):
        return resolve_layout(stream, settings)
    given = resolve_layout(stream, settings.model_copy(update={"rate": settings.rate or recorded.rate}))
    names = given if settings.labels or settings.trigger else _upgraded(recorded, stream)
    scale_uv = (given if settings.unit else recorded).scale_uv
    return replace(names, rate=given.rate, scale_uv=scale_uv, rail=recorded.rail, notes=given.notes)


def _upgraded(recorded: Layout, stream: Description) -> Layout:
    """Apply today's rules to a stored layout, which may lack a vendor cap's sites or count a sensor as EEG."""
    named = replace(stream, channels=tuple(replace(c, label=a) for c, a in zip(stream.channels, recorded.labels)))
    now = resolve_layout(named, StreamSettings.model_construct(rate=recorded.rate))
    roles: list[Role] = [
        new if old == "eeg" or label != was else old
        for old, new, was, label in zip(recorded.roles, now.roles, recorded.labels, now.labels)
    ]
    with_reference = recorded.with_reference or now.with_reference
    return replace(now, roles=tuple(roles), remarks=recorded.remarks or now.remarks, with_reference=with_reference)


def _trigger_channel_markers(layout: Layout, samples: np.ndarray, chosen: str | None) -> list[Marker]:
    """If several trigger channels are in use, their markers name the channel, except those of the `chosen` one."""
    channels = {layout.labels[column]: samples[:, column] for column in layout.columns("trigger")}
    used = {label: found for label, values in channels.items() if (found := trigger_markers(values, layout.rate))}
    plain = [label for label in used if len(used) == 1 or pin_name(label) == canonical(chosen or "")]
    markers = []
    for label in plain:
        rank = Rank.NAMED_CHANNEL if pin_name(label) == canonical(chosen or "") else Rank.CHANNEL
        source = Source(label, f"the channel {label}", rank)
        markers += [replace(marker, source=source) for marker in used[label]]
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
    points = {(marker.sample, marker.sample + 1) for marker in markers if is_bad(marker.text)}
    starts = {start for start, _ in marks.stretches}
    stretches = sorted({*marks.stretches, *(point for point in points if point[0] not in starts)})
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
    if not settings.channels and (note := unlike_eeg_note(unlike := layout.unlike_eeg(samples))):
        roles: list[Role] = ["other" if label in unlike else role for label, role in zip(layout.labels, layout.roles)]
        layout, report_notes = replace(layout, roles=tuple(roles)), [*report_notes, note]
    if read_triggers:
        layout, analogue_notes = _without_analogue_triggers(layout, samples)
        report_notes += analogue_notes
        markers = [*markers, *_trigger_channel_markers(layout, samples, settings.trigger)]
    markers, source_notes = _from_one_source(markers, layout.rate, settings)
    report_notes += source_notes
    warning = layout.amplitude_warning(samples)
    notes = [*notes, *report_notes, *layout.notes, *([warning] if warning else [])]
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
