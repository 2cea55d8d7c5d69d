"""Passes recordings through the engine's own front end."""

from collections import Counter
from collections.abc import Mapping, Sequence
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
from bcid.training.data.channels import choose_channels, described, filters_for, gate_limits, source_in
from bcid.training.data.head import no_pattern_note, usual_correlations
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
        """`all_rest` is for a recording that holds nothing but other kinds of rest."""
        run = filter_run(recording, self.config, self.shape, self.sos, self.limits)
        return replace(run, spells=all_spells(recording)) if all_rest else run


def _marked_bad(recording: Recording, config: Config) -> str | None:
    bad, total = recording.bad, len(recording.samples)
    covered = np.zeros(total, bool)
    for start, end in bad.stretches:
        covered[max(start, 0) : end] = True
    seconds, channels = covered.sum() / recording.layout.rate, len(recording.bad_columns())
    parts = {
        f"{channels} channel{'s' * (channels > 1)}": channels,
        f"{len(bad.stretches)} stretch{'es' * (len(bad.stretches) > 1)} of {seconds:.1f} s in all": bad.stretches,
        f"{len(bad.trials)} rejected trial{'s' * (len(bad.trials) > 1)} (code 1023)": bad.trials,
    }
    lost = sum(not row.counts for row in trial_table(recording, config))
    void_marks = sum(marker.text == VOID_MARKER for marker in recording.markers)
    has_other_marks = channels or bad.trials or len(bad.stretches) > void_marks
    if not has_other_marks:
        return f"void trials, which were interrupted and do not count: {lost}." if lost else None
    cost = f" That leaves out {lost} trial{'s' * (lost > 1)}." if lost else ""
    return f"it marks as bad {', '.join(text for text, some in parts.items() if some)}.{cost}"


def prepare(recordings: Sequence[Recording], config: Config, rests: Sequence[Recording] = ()) -> Setup:
    """`rests` are other kinds of rest. Talking or closed eyes must not widen the gate, or condemn an electrode."""
    rate, (channels, bad) = recordings[0].layout.rate, choose_channels(recordings, config)
    shape = Shape(rate, tuple(channels), tuple(config.classes), samples_in(config.window.length, rate))
    sos = filters_for(config, rate)
    limits = gate_limits(recordings, channels, sos, shape.window_samples, config.signal.is_loud)
    correlations = usual_correlations(recordings, config, shape, sos, limits)
    limits = limits._replace(correlations=correlations)
    notes = [f"Bad electrodes, left out: {described(bad)}."] if bad else []
    notes += filter(None, [no_pattern_note(correlations, config.signal)])
    notes += other_marker_notes([*recordings, *rests], config)
    for recording in (*recordings, *rests):
        hum = HumMeter(source_in(recording, [*channels, *bad], rate))
        hum.feed(recording.samples)
        own = [*recording.report_notes, *recording.layout.remarks]
        own += filter(None, [cues_in(recording, config).note, _marked_bad(recording, config), hum.warning()])
        notes += [f"{recording.name}: {note}" for note in own]
    return Setup(config, shape, samples_in(config.window.hop, rate) / rate, sos, limits, bad, notes)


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


def filter_run(
    recording: Recording, config: Config, shape: Shape, sos: np.ndarray, limits: Limits, ignored: Sequence[int] = ()
) -> FilteredRun:
    window, total = shape.window_samples, len(recording.samples)
    source = source_in(recording, shape.channels, shape.rate)
    frontend = Frontend(source, sos, window, samples_in(config.window.hop, shape.rate), limits)
    frontend.ignore(ignored)
    signal, rejected = np.zeros((len(sos), total, len(shape.channels))), np.ones(total, dtype=bool)
    ends, qualities, faults_by_channel = [0], [], Counter[str]()
    for event in [*recording.gap_events(), None]:
        for found in frontend.feed(recording.samples[frontend.sample : event.sample if event else total]):
            signal[:, ends[-1] : frontend.sample] = frontend.window()[:, ends[-1] - frontend.sample :]
            ends.append(frontend.sample)
            qualities.append(found)
            if found == quality.OK:
                rejected[frontend.sample - window : frontend.sample] = False
            else:
                faults_by_channel.update(shape.channels[c] for c in frontend.faults())
        if event:
            frontend.mark_gap() if event.kind is EventKind.GAP else frontend.withdraw_gap()
    faulty = {c for c, fault in frontend.faults().items() if fault != "noisy"} - {*ignored}
    if qualities and not faulty and ends[-1] < total:  # The samples after the last whole hop.
        signal[:, ends[-1] :] = frontend.window()[:, ends[-1] - total :]
        rejected[ends[-1] :] = qualities[-1] != quality.OK
    return FilteredRun(
        name=recording.name,
        signal=signal,
        ends=np.array(ends[1:], int),
        qualities=np.array(qualities, int),
        trials=find_trials(recording, config),
        rejected_before=np.cumsum(np.append(False, rejected), dtype=np.int32),
        faults_by_channel=faults_by_channel,
        spells=marked_spells(recording),
        unscored=unscored_trials(recording, config),
    )


def usual_fault(runs: Sequence[FilteredRun]) -> str | None:
    faults = np.concatenate([run.qualities[run.qualities != quality.OK] for run in runs])
    return quality.QUALITIES[np.bincount(faults).argmax()] if len(faults) else None


def worst_channels(runs: Sequence[FilteredRun]) -> str:
    """Such as " in C3, Cz", to follow `usual_fault` in a sentence."""
    counts = sum((run.faults_by_channel for run in runs), Counter[str]()).most_common(8)
    worst = [label for label, count in counts if 2 * count >= counts[0][1]]
    return f" in {', '.join(worst)}" if worst else ""
