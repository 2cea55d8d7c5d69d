"""Passes recordings through the engine's own front end, and cuts the result into examples."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bcid.config.schema import Config
from bcid.control.safety import Kind
from bcid.decoders.base import Examples, Shape
from bcid.dsp import quality
from bcid.dsp.filters import PASS_THROUGH
from bcid.dsp.frontend import Frontend, Source
from bcid.dsp.kernel import Array
from bcid.engine import samples_in
from bcid.errors import InputError
from bcid.recordings.recording import Recording
from bcid.training.trials import MIN_TRIALS, Trial, find_trials

EXAMPLE_STRIDE_S = 0.2
# The artifact limit, as multiples of the median and the 90th percentile of a channel's peak in a second.
LIMIT_OVER_MEDIAN, LIMIT_OVER_HIGH = 6.0, 2.5
# On a quiet cap that would reject every blink, so this much passes, up to a multiple in case the unit is wrong.
ORDINARY_UV, ORDINARY_OVER_MEDIAN = 200.0, 12.0
# A channel whose every step is this small, against its median peak, is flat.
STILL_SHARE = 1e-3
DEAD_UV = 1e-20


def source_in(recording: Recording, channels: Sequence[str], rate: float) -> Source:
    try:
        return recording.layout.source(channels, rate)
    except InputError as error:
        raise InputError(f"{recording.name}: {error}") from error


def typical_peaks(recordings: Sequence[Recording], channels: Sequence[str]) -> Array:
    """(seconds, channels): the largest high-passed amplitude of each second."""
    peaks, rate, n = [], recordings[0].layout.rate, len(channels)
    for recording in recordings:
        second = samples_in(1.0, rate)
        gate = Frontend(
            source_in(recording, channels, rate),
            PASS_THROUGH,
            second,
            second,
            np.full(n, 1e15),
            np.zeros(n),
        )
        peaks += [np.abs(gate.window()[0]).max(axis=0) for _ in gate.feed(recording.samples)]
    return np.array(peaks or [np.zeros(n)])


def choose_channels(recordings: Sequence[Recording], config: Config) -> tuple[list[str], list[str]]:
    """The channels to decode, and those left out of the default choice because they are flat."""
    channels = list(config.stream.channels or recordings[0].layout.default_channels())
    peaks = np.median(typical_peaks(recordings, channels), axis=0)
    dead = [label for label, peak in zip(channels, peaks) if peak <= max(DEAD_UV, STILL_SHARE * np.median(peaks))]
    if dead and (config.stream.channels or len(dead) == len(channels)):
        raise InputError(f"flat or NaN for most of the recording: {', '.join(dead)}. Choose others in stream.channels.")
    return [label for label in channels if label not in dead], dead


def gate_limits(recordings: Sequence[Recording], channels: Sequence[str]) -> tuple[Array, Array]:
    """Each channel's artifact limit and flatness step, from its own amplitudes in calibration."""
    median, high = np.percentile(typical_peaks(recordings, channels), [50, 90], axis=0)
    high = np.minimum(high, 4 * median)  # A session full of artifacts must not open the gate to them.
    ordinary = np.minimum(ORDINARY_UV, ORDINARY_OVER_MEDIAN * median)
    return np.max([LIMIT_OVER_MEDIAN * median, LIMIT_OVER_HIGH * high, ordinary], axis=0), STILL_SHARE * median


@dataclass(frozen=True)
class Run:
    """A filtered recording. `ends` and `qualities` are those of the windows that the engine would cut."""

    name: str
    signal: Array
    ends: Array
    qualities: Array
    trials: Sequence[Trial]
    spoiled_before: Array

    def is_clean(self, start: int, end: int) -> bool:
        """Whether every sample from `start` up to `end` is in some window that the gate accepted."""
        return self.spoiled_before[start] == self.spoiled_before[end]

    def clean_trials(self) -> list[Trial]:
        return [trial for trial in self.trials if self.is_clean(trial.start, trial.end)]


def filter_run(recording: Recording, config: Config, shape: Shape, sos: Array, limits: tuple[Array, Array]) -> Run:
    window, total = shape.window_samples, len(recording.samples)
    source = source_in(recording, shape.channels, shape.rate)
    frontend = Frontend(source, sos, window, samples_in(config.window.hop, shape.rate), *limits)
    signal, spoiled = np.zeros((len(sos), total, len(shape.channels))), np.ones(total, dtype=bool)
    ends, qualities = [0], []
    for event in [*recording.gap_events(), None]:
        for found in frontend.feed(recording.samples[frontend.sample : event.sample if event else total]):
            signal[:, ends[-1] : frontend.sample] = frontend.window()[:, ends[-1] - frontend.sample :]
            ends.append(frontend.sample)
            qualities.append(found)
            if found == quality.OK:
                spoiled[frontend.sample - window : frontend.sample] = False
        if event:
            frontend.mark_gap() if event.kind is Kind.GAP else frontend.withdraw_gap()
    if qualities and not frontend.faults() and ends[-1] < total:  # The samples after the last whole hop.
        signal[:, ends[-1] :], spoiled[ends[-1] :] = (
            frontend.window()[:, ends[-1] - total :],
            qualities[-1] != quality.OK,
        )
    spoiled_before = np.concatenate([[0], np.cumsum(spoiled)])
    return Run(
        recording.name,
        signal,
        np.array(ends[1:], int),
        np.array(qualities, int),
        find_trials(recording, config),
        spoiled_before,
    )


def make_examples(runs: Sequence[Run], shape: Shape, seed: int) -> Examples:
    window, stride = shape.window_samples, samples_in(EXAMPLE_STRIDE_S, shape.rate)
    names = list(dict.fromkeys(run.name for run in runs))
    windows, labels, origins, periods, period_labels = [], list[int](), [], [], []
    for run in runs:
        starts = {at: -1 for at in range(0, run.signal.shape[1] - window + 1, stride) if run.is_clean(at, at + window)}
        for trial in run.clean_trials():
            periods.append(run.signal[:, trial.start : trial.end])
            period_labels.append(trial.label)
            inside = range(trial.start, trial.end - window + 1, stride)
            for at in inside:  # They take the place of as many windows of the run's own grid.
                starts.pop(at - at % stride, None)
            starts |= dict.fromkeys(inside, trial.label)
        windows += [run.signal[:, at : at + window] for at in starts]
        labels += starts.values()
        origins += [names.index(run.name)] * len(starts)
    for label, name in enumerate(shape.classes):
        if period_labels.count(label) < MIN_TRIALS:
            faults = np.concatenate([run.qualities[run.qualities != quality.OK] for run in runs])
            cause = quality.QUALITIES[np.bincount(faults, minlength=1).argmax()]
            raise InputError(
                f"{', '.join(names)}: too few clean trials of {name!r} to train on; the gate rejected the others, "
                f"mostly as {cause!r}. Record more, or leave a bad electrode out of stream.channels."
            )
    return Examples(shape, windows, np.array(labels), np.array(origins), periods, np.array(period_labels), seed)
