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
from bcid.training.data.channels import bad_electrodes, described, filters_for, gate_limits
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
    trials = sorted(run.all_trials, key=lambda trial: trial.onset)
    total = run.signal.shape[1]
    starts = [0, *(trial.end + round(REBOUND_S * rate) for trial in trials)]
    ends = [*(min(trial.onset, trial.start, total) for trial in trials), total]
    spans = [(max(start, end - longest, 0), end) for start, end in zip(starts, ends)]
    return [(start, end) for start, end in spans if end - start >= rate and run.is_clean(start, end)]


def contribution_of(recording: Recording, config: Config) -> Contribution:
    """It covers every EEG channel. A bad electrode's faults reject nothing here; `pool` judges it."""
    rate, channels = recording.layout.rate, list(config.stream.channels or recording.layout.eeg_labels())
    sos, second = filters_for(config, rate, bands_at(rate)), samples_in(1.0, rate)
    bad = bad_electrodes([recording], channels, sos)
    shape = Shape(rate, tuple(channels), tuple(config.classes), second)
    limits = gate_limits([recording], channels, sos, second)
    run = filter_run(recording, config, shape, sos, limits, ignored=[channels.index(label) for label in bad])
    spans: dict[str, list[tuple[int, int]]] = {}
    for trial in run.clean_trials():
        name = shape.classes[trial.label]
        spans.setdefault(config.meaning(name) or name, []).append((trial.start, trial.end))
    if spans and IDLE_CLASS not in config.classes:
        spans[IDLE_CLASS] = _pauses(run, rate, samples_in(config.trial.end - config.trial.start, rate))
    logs = {}
    for name, periods in spans.items():
        if len(periods) >= MIN_TRIALS:
            covs = np.array([run.signal[:, a:b].mT @ run.signal[:, a:b] / (b - a) for a, b in periods])
            logs[name] = geometry.log(geometry.geometric_mean(geometry.shrunk(covs, SHRINKAGE)))
    return Contribution(recording.name, digest(recording), channels, bad, logs, recording.stream.simulated)


def _mean_logs(parts: Sequence[Contribution], classes: Sequence[str], channels: Sequence[str]) -> np.ndarray:
    """(classes, bands, channels, channels). Each recording is scaled to a determinant of 1, so units do not matter."""
    total = np.zeros(())
    for part in parts:
        sites = [canonical(label) for label in part.channels]
        rows = [sites.index(canonical(label)) for label in channels]
        logs = geometry.log(geometry.exp(np.array([part.logs[name] for name in classes]))[:, :, rows][..., rows])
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
    return (logs + logs[[classes.index(OTHER_HAND[name]) for name in classes]][:, :, rows][..., rows]) / 2


def combine(parts: Sequence[Contribution], config: Config, source: str | None = None) -> tuple[Prior, list[str]]:
    """The log-Euclidean mean, in which each recording counts the same; and notes for the user."""
    check_distinct((part.name, part.digest) for part in parts)
    classes = list(dict.fromkeys(config.meaning(name) or name for name in config.classes))
    if IDLE_CLASS not in classes and 2 * sum(IDLE_CLASS in part.logs for part in parts) >= len(parts):
        classes.append(IDLE_CLASS)
    if len(classes) < 2:
        raise InputError(f"{config.path}: imagery: every class means the same, and there are no pauses to compare with")
    lacking = [[name for name in classes if name not in part.logs] for part in parts]
    skipped = [(part.name, ", ".join(names)) for part, names in zip(parts, lacking) if names]
    notes = [f"Skipped {name}: too few clean trials of {names}." for name, names in skipped]
    parts = [part for part, names in zip(parts, lacking) if not names]
    if not parts:
        raise InputError(" ".join([*notes[:5], f"No recording is left. Check `classes` in {config.path}."]))
    notes += simulation_warnings({part.name: part.simulated for part in parts})
    present = Counter(label for part in parts for label in {*map(canonical, part.channels)})
    bad = Counter(canonical(label) for part in parts for label in part.bad)
    channels = [c for c in parts[0].channels if present[canonical(c)] == len(parts) >= 2 * bad[canonical(c)]]
    notes += [f"Bad in {part.name}: {described(part.bad)}." for part in parts if part.bad]
    if dropped := sorted(present.keys() - {*map(canonical, channels)}):
        notes.append(f"Left out, because some recordings lack them or most have them bad: {', '.join(dropped)}.")
    if len(channels) < 2:
        raise InputError("the recordings have fewer than two good electrodes in common; name them in stream.labels")
    header = PriorHeader(
        source=source or f"{len(parts)} recording{'s' * (len(parts) > 1)}, pooled by `bcid pool`",
        channels=tuple(channels),
        classes=tuple(classes),
        digests=tuple(sorted(part.digest for part in parts)),
    )
    logs = _with_mirror_image(_mean_logs(parts, classes, channels), classes, channels)
    return Prior(header, geometry.exp(logs)), notes


def pool(recordings: Iterable[Recording], config: Config, source: str | None = None) -> tuple[Prior, list[str]]:
    """Holds one recording at a time."""
    check_classes(config)
    return combine([contribution_of(recording, config) for recording in recordings], config, source)
