"""Passes recordings through the engine's own front end."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bcid.config.schema import Config
from bcid.decoders.base import Shape
from bcid.dsp import quality
from bcid.dsp.frontend import Frontend
from bcid.dsp.hum import HumMeter
from bcid.dsp.quality import Limits
from bcid.engine.engine import samples_in
from bcid.engine.safety import EventKind
from bcid.recordings.recording import Recording
from bcid.recordings.trials.table import cues_in, find_trials, trial_table
from bcid.training.data.channels import described, good_channels
from bcid.training.data.head import no_pattern_note, usual_correlations
from bcid.training.data.levels import LevelMeter, filters_for, gate_limits, source_in
from bcid.training.data.trials import all_spells, marked_spells
from bcid.training.data.unscored import other_marker_notes, unscored_trials
from bcid.trials import IDLE_CLASS, VOID_MARKER, Spell, Trial


@dataclass(frozen=True)
class Setup:
    """All that is settled before any fit. `bad` has the electrodes that are left out, and why."""

    config: Config
    shape: Shape
    hop_s: float
    sos: np.ndarray
    limits: Limits
    bad: Mapping[str, str]
    notes: Sequence[str]

    def with_hidden_rest(self) -> "Setup":
        return replace(self, shape=replace(self.shape, classes=(*self.shape.classes, IDLE_CLASS)))

    def filter(self, recording: Recording, all_rest: bool = False) -> "FilteredRun":
        """Filter a recording. `all_rest` is for one that holds nothing but other kinds of rest."""
        run = filter_run(recording, self.config, self.shape, self.sos, self.limits)
        return replace(run, spells=all_spells(recording)) if all_rest else run


def _counted(count: int, one: str, several: str) -> str:
    return f"{count} {one if count == 1 else several}"


def _bad_seconds(recording: Recording) -> float:
    """How much of a recording its bad stretches cover. They may overlap."""
    covered = np.zeros(len(recording.samples), bool)
    for start, end in recording.bad.stretches:
        covered[max(start, 0) : end] = True
    return covered.sum() / recording.layout.rate


def _marked_bad(recording: Recording, config: Config) -> str | None:
    """A note on what the file marks as bad, and on the trials that this costs."""
    bad = recording.bad
    channels = len(recording.bad_columns())
    lost = sum(not row.counts for row in trial_table(recording, config))
    void_marks = sum(marker.text == VOID_MARKER for marker in recording.markers)
    has_other_marks = channels or bad.trials or len(bad.stretches) > void_marks
    if not has_other_marks:
        return f"void trials, which were interrupted and do not count: {lost}." if lost else None
    marked = []
    if channels:
        marked.append(_counted(channels, "channel", "channels"))
    if bad.stretches:
        stretches = _counted(len(bad.stretches), "stretch", "stretches")
        marked.append(f"{stretches} of {_bad_seconds(recording):.1f} s in all")
    if bad.trials:
        trials = _counted(len(bad.trials), "rejected trial", "rejected trials")
        marked.append(f"{trials} (code 1023)")
    cost = f" That leaves out {_counted(lost, 'trial', 'trials')}." if lost else ""
    return f"it marks as bad {', '.join(marked)}.{cost}"


def _notes_on(recording: Recording, config: Config, channels: Sequence[str], rate: float) -> list[str]:
    """What in one recording may explain a poor model."""
    hum = HumMeter(source_in(recording, channels, rate))
    hum.feed(recording.samples)
    notes = [*recording.report_notes, *recording.layout.remarks]
    notes += filter(None, [cues_in(recording, config).note, _marked_bad(recording, config), hum.warning()])
    return [f"{recording.name}: {note}" for note in notes]


def prepare(recordings: Sequence[Recording], config: Config, rests: Sequence[Recording] = ()) -> Setup:
    """Choose the channels, the filters and the gate's limits.

    `rests` are other kinds of rest, and give only notes. Talking or closed eyes must not widen the gate, or condemn an
    electrode.
    """
    rate = recordings[0].layout.rate
    wanted = config.channels_in(recordings[0].layout)
    sos = filters_for(config, rate)
    meter = LevelMeter(recordings, sos)
    channels, bad = good_channels(meter, wanted, config)
    shape = Shape(rate, tuple(channels), tuple(config.classes), samples_in(config.window.length, rate))
    limits = gate_limits(meter, channels, shape.window_samples, config.signal.is_loud)
    correlations = usual_correlations(recordings, config, shape, sos, limits)
    limits = limits._replace(correlations=correlations)

    notes = []
    if bad:
        notes.append(f"Bad electrodes, left out: {described(bad)}.")
    if no_pattern := no_pattern_note(correlations, config.signal):
        notes.append(no_pattern)
    notes += other_marker_notes([*recordings, *rests], config)
    for recording in (*recordings, *rests):
        notes += _notes_on(recording, config, [*channels, *bad], rate)
    hop_s = samples_in(config.window.hop, rate) / rate
    return Setup(config, shape, hop_s, sos, limits, bad, notes)


@dataclass(frozen=True)
class FilteredRun:
    """A filtered recording. `ends` and `qualities` are those of the windows that the engine would cut.

    `rejected_before` counts, for each sample, the earlier ones that lie in no accepted window.
    `faults_by_channel` counts the rejected windows in which each channel had a fault.
    `unscored` are the trials that are neither rest nor a class.
    """

    name: str
    signal: np.ndarray
    ends: np.ndarray
    qualities: np.ndarray
    trials: Sequence[Trial]
    rejected_before: np.ndarray
    faults_by_channel: Counter[str]
    spells: Sequence[Spell]
    unscored: Sequence[Trial]
    cache: dict[str, Any] = field(default_factory=dict)

    @property
    def all_trials(self) -> list[Trial]:
        return [*self.trials, *self.unscored]

    def is_clean(self, start: int, end: int) -> bool:
        """Whether every sample from `start` up to `end` is in some window that the gate accepted."""
        return self.rejected_before[start] == self.rejected_before[end]

    def clean_trials(self) -> list[Trial]:
        return [trial for trial in self.trials if self.is_clean(trial.start, trial.end)]


def _feed_with_gaps(frontend: Frontend, recording: Recording) -> Iterator[int]:
    """Feed a whole recording, tell the front end of each gap on the way, and yield each window's quality."""
    for event in recording.gap_events():
        yield from frontend.feed(recording.samples[frontend.sample : event.sample])
        if event.kind is EventKind.GAP:
            frontend.mark_gap()
        else:
            frontend.withdraw_gap()
    yield from frontend.feed(recording.samples[frontend.sample :])


def filter_run(
    recording: Recording, config: Config, shape: Shape, sos: np.ndarray, limits: Limits, ignored: Sequence[int] = ()
) -> FilteredRun:
    """Filter and judge a recording as the engine would. The faults of the channels `ignored` reject no window."""
    window = shape.window_samples
    total = len(recording.samples)
    source = source_in(recording, shape.channels, shape.rate)
    frontend = Frontend(source, sos, window, samples_in(config.window.hop, shape.rate), limits)
    frontend.ignore(ignored)
    signal = np.zeros((len(sos), total, len(shape.channels)))
    rejected = np.ones(total, dtype=bool)
    ends = []
    qualities = []
    faults_by_channel = Counter[str]()
    copied = 0
    for found in _feed_with_gaps(frontend, recording):
        end = frontend.sample
        signal[:, copied:end] = frontend.window()[:, copied - end :]
        copied = end
        ends.append(end)
        qualities.append(found)
        if found == quality.OK:
            rejected[end - window : end] = False
        else:
            faults_by_channel.update(shape.channels[channel] for channel in frontend.faults())

    # The samples after the last whole hop share the last window's quality, unless a channel has failed in them.
    faulty = {channel for channel, fault in frontend.faults().items() if fault != "noisy"} - set(ignored)
    if qualities and not faulty and copied < total:
        signal[:, copied:] = frontend.window()[:, copied - total :]
        rejected[copied:] = qualities[-1] != quality.OK
    return FilteredRun(
        name=recording.name,
        signal=signal,
        ends=np.array(ends, int),
        qualities=np.array(qualities, int),
        trials=find_trials(recording, config),
        rejected_before=np.cumsum(np.append(False, rejected), dtype=np.int32),
        faults_by_channel=faults_by_channel,
        spells=marked_spells(recording),
        unscored=unscored_trials(recording, config),
    )


def usual_fault(runs: Sequence[FilteredRun]) -> str | None:
    """The commonest reason for which the gate rejected a window, if it rejected any."""
    faults = np.concatenate([run.qualities[run.qualities != quality.OK] for run in runs])
    return quality.QUALITIES[np.bincount(faults).argmax()] if len(faults) else None


def worst_channels(runs: Sequence[FilteredRun]) -> str:
    """The channels with the most faults, such as " in C3, Cz", to follow `usual_fault` in a sentence."""
    counts = sum((run.faults_by_channel for run in runs), Counter[str]()).most_common(8)
    worst = [label for label, count in counts if 2 * count >= counts[0][1]]
    return f" in {', '.join(worst)}" if worst else ""
