"""Builds a prior from many people's recordings. The built-in prior is made by this too."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bcid.config.load import check_classes
from bcid.config.schema import Config
from bcid.decoders.auto.prior import Prior, PriorHeader, bands_at
from bcid.decoders.base import Shape
from bcid.dsp import geometry
from bcid.electrodes import canonical, mirrored
from bcid.engine.engine import samples_in
from bcid.errors import InputError
from bcid.recordings.finding import simulation_warnings
from bcid.recordings.recording import Recording
from bcid.training.data.channels import bad_electrodes, described
from bcid.training.data.levels import LevelMeter, filters_for, gate_limits
from bcid.training.data.prepare import FilteredRun, filter_run
from bcid.training.data.trials import MIN_TRIALS, check_distinct, digest
from bcid.trials import IDLE_CLASS

# A pause is rest from this long after a trial's period, when the beta rebound has begun to fade.
REBOUND_S = 2.0
# A few seconds of one band cannot fill the covariance of a dense cap.
SHRINKAGE = 0.001
OTHER_HAND = {"left": "right", "right": "left", IDLE_CLASS: IDLE_CLASS}


@dataclass(frozen=True)
class Contribution:
    """What one recording adds to a prior: the log of each class's mean covariance, (bands, channels, channels)."""

    name: str
    digest: str
    channels: Sequence[str]
    bad: Mapping[str, str]
    logs: Mapping[str, np.ndarray]
    simulated: bool


def _pauses(run: FilteredRun, rate: float, longest: int) -> list[tuple[int, int]]:
    """The start and end of each clean pause of a second or more. Of a long one, only the last `longest` samples."""
    trials = sorted(run.all_trials, key=lambda trial: trial.onset)
    total = run.signal.shape[1]
    starts = [0, *(trial.end + round(REBOUND_S * rate) for trial in trials)]
    ends = [*(min(trial.onset, trial.start, total) for trial in trials), total]
    spans = [(max(start, end - longest, 0), end) for start, end in zip(starts, ends)]
    return [(start, end) for start, end in spans if end - start >= rate and run.is_clean(start, end)]


def _log_mean_covariance(run: FilteredRun, spans: Sequence[tuple[int, int]]) -> np.ndarray:
    periods = [run.signal[:, start:end] for start, end in spans]
    covariances = np.array([period.mT @ period / period.shape[1] for period in periods])
    return geometry.log(geometry.geometric_mean(geometry.shrunk(covariances, SHRINKAGE)))


def contribution_of(recording: Recording, config: Config) -> Contribution:
    """Measure one recording, on every EEG channel. A bad electrode's faults reject nothing here; `pool` judges it."""
    rate = recording.layout.rate
    channels = list(config.stream.channels or recording.layout.eeg_labels())
    sos = filters_for(config, rate, bands_at(rate))
    second = samples_in(1.0, rate)
    meter = LevelMeter([recording], sos)
    bad = bad_electrodes(meter, channels)
    shape = Shape(rate, tuple(channels), tuple(config.classes), second)
    limits = gate_limits(meter, channels, second)
    run = filter_run(recording, config, shape, sos, limits, ignored=[channels.index(label) for label in bad])
    spans: dict[str, list[tuple[int, int]]] = {}
    for trial in run.clean_trials():
        name = shape.classes[trial.label]
        spans.setdefault(config.meaning(name) or name, []).append((trial.start, trial.end))
    if spans and IDLE_CLASS not in config.classes:
        spans[IDLE_CLASS] = _pauses(run, rate, samples_in(config.trial.end - config.trial.start, rate))
    logs = {name: _log_mean_covariance(run, own) for name, own in spans.items() if len(own) >= MIN_TRIALS}
    return Contribution(recording.name, digest(recording), channels, bad, logs, recording.stream.simulated)


def _on_channels(matrices: np.ndarray, rows: Sequence[int]) -> np.ndarray:
    """These rows and columns of (classes, bands, channels, channels)."""
    return matrices[:, :, rows][..., rows]


def _mean_logs(parts: Sequence[Contribution], classes: Sequence[str], channels: Sequence[str]) -> np.ndarray:
    """(classes, bands, channels, channels). Each recording is scaled to a determinant of 1, so units do not matter."""
    total = np.zeros(())
    for part in parts:
        sites = [canonical(label) for label in part.channels]
        rows = [sites.index(canonical(label)) for label in channels]
        covariances = geometry.exp(np.array([part.logs[name] for name in classes]))
        logs = geometry.log(_on_channels(covariances, rows))
        level = np.trace(logs, axis1=2, axis2=3).mean(axis=0) / len(channels)
        total = total + logs - level[:, None, None] * np.eye(len(channels))
    return total / len(parts)


def _with_mirror_image(logs: np.ndarray, classes: Sequence[str], channels: Sequence[str]) -> np.ndarray:
    """Average each hand with the other's mirror image, which doubles the data. It needs a symmetric cap."""
    sites = [canonical(label) for label in channels]
    hands = {"left", "right"} <= set(classes) <= OTHER_HAND.keys()
    if not hands or not all(mirrored(label) in sites for label in sites):
        return logs
    rows = [sites.index(mirrored(label) or "") for label in sites]
    other_hands = [classes.index(OTHER_HAND[name]) for name in classes]
    return (logs + _on_channels(logs[other_hands], rows)) / 2


def _common_channels(parts: Sequence[Contribution]) -> tuple[list[str], list[str]]:
    """The electrodes that every recording has and at most half have bad, and the standard names of the others."""
    present = Counter[str]()
    bad = Counter[str]()
    for part in parts:
        present.update({canonical(label) for label in part.channels})
        bad.update(canonical(label) for label in part.bad)
    usable = {site for site, count in present.items() if count == len(parts) and 2 * bad[site] <= len(parts)}
    kept = [label for label in parts[0].channels if canonical(label) in usable]
    return kept, sorted(present.keys() - usable)


def combine(parts: Sequence[Contribution], config: Config, source: str | None = None) -> tuple[Prior, list[str]]:
    """The log-Euclidean mean, in which each recording counts the same; and notes for the user."""
    check_distinct((part.name, part.digest) for part in parts)
    classes = list(dict.fromkeys(config.meaning(name) or name for name in config.classes))
    if IDLE_CLASS not in classes and 2 * sum(IDLE_CLASS in part.logs for part in parts) >= len(parts):
        classes.append(IDLE_CLASS)
    if len(classes) < 2:
        raise InputError(f"{config.path}: imagery: every class means the same, and there are no pauses to compare with")
    notes = []
    complete = []
    for part in parts:
        if lacking := [name for name in classes if name not in part.logs]:
            notes.append(f"Skipped {part.name}: too few clean trials of {', '.join(lacking)}.")
        else:
            complete.append(part)
    parts = complete
    if not parts:
        raise InputError(" ".join([*notes[:5], f"No recording is left. Check `classes` in {config.path}."]))
    notes += simulation_warnings({part.name: part.simulated for part in parts})
    notes += [f"Bad in {part.name}: {described(part.bad)}." for part in parts if part.bad]
    channels, dropped = _common_channels(parts)
    if dropped:
        notes.append(f"Left out, because some recordings lack them or most have them bad: {', '.join(dropped)}.")
    if len(channels) < 2:
        raise InputError("the recordings have fewer than two good electrodes in common; name them in stream.labels")
    noun = "recordings" if len(parts) > 1 else "recording"
    header = PriorHeader(
        source=source or f"{len(parts)} {noun}, pooled by `bcid pool`",
        channels=tuple(channels),
        classes=tuple(classes),
        digests=tuple(sorted(part.digest for part in parts)),
    )
    logs = _with_mirror_image(_mean_logs(parts, classes, channels), classes, channels)
    return Prior(header, geometry.exp(logs)), notes


def pool(recordings: Iterable[Recording], config: Config, source: str | None = None) -> tuple[Prior, list[str]]:
    """Build a prior, and notes for the user. It holds one recording in memory at a time."""
    check_classes(config)
    return combine([contribution_of(recording, config) for recording in recordings], config, source)
