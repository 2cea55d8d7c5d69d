"""Cuts filtered runs into the examples that a decoder is fitted on."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from bcid.decoders.base import Examples, Shape
from bcid.engine.engine import samples_in
from bcid.errors import InputError
from bcid.training.data.prepare import FilteredRun, Setup, usual_fault, worst_channels
from bcid.training.data.trials import MIN_TRIALS
from bcid.training.prior.match import PriorMatch
from bcid.trials import NO_CLASS, UNCUED_REST, idle_index, in_pauses, uncued

T = TypeVar("T")
EXAMPLE_STRIDE_S = 0.2
# A kind of rest is learnt from this many windows at the least, and at the most.
LEAST_KIND_WINDOWS = 20
MOST_KIND_WINDOWS = 300
AROUND_THE_RUN = "around the run"


def at_most(items: list[T], count: int) -> list[T]:
    """Every n-th item, with the least n that leaves no more than `count`."""
    return items[:: math.ceil(len(items) / count)]


def _clean_starts(run: FilteredRun, shape: Shape) -> np.ndarray:
    """The first sample of each clean window, on a grid of EXAMPLE_STRIDE_S."""
    grid = np.arange(0, run.signal.shape[1] - shape.window_samples + 1, samples_in(EXAMPLE_STRIDE_S, shape.rate))
    return grid[run.rejected_before[grid] == run.rejected_before[grid + shape.window_samples]]


def ordinary_starts(run: FilteredRun, shape: Shape) -> np.ndarray:
    """The first sample of each clean window that is no part of another kind of rest."""
    grid = _clean_starts(run, shape)
    for spell in run.spells:
        grid = grid[(grid + shape.window_samples <= spell.start) | (grid >= spell.end)]
    return grid


def _labelled_starts(run: FilteredRun, shape: Shape, pause_label: int) -> list[tuple[int, int]]:
    """The first sample and the label of each clean window, in order."""
    window = shape.window_samples
    stride = samples_in(EXAMPLE_STRIDE_S, shape.rate)
    grid = ordinary_starts(run, shape)
    labels = np.where(in_pauses(grid + window, run.all_trials, shape.rate, window), pause_label, NO_CLASS)
    starts = dict(zip(grid.tolist(), labels.tolist()))
    for trial in run.clean_trials():
        inside = range(trial.start, trial.end - window + 1, stride)
        for at in inside:  # They take the place of as many windows of the run's own grid.
            starts.pop(at - at % stride, None)
        starts |= dict.fromkeys(inside, trial.label)
    return sorted(starts.items())


def pause_seconds(runs: Sequence[FilteredRun], shape: Shape) -> float:
    """How much clean rest there is between the trials."""
    pause_label = len(shape.classes)
    labels = [label for run in runs for _, label in _labelled_starts(run, shape, pause_label)]
    return EXAMPLE_STRIDE_S * labels.count(pause_label)


def _uncued_rest(run: FilteredRun, shape: Shape, idle: int) -> list[tuple[str, np.ndarray]]:
    """The first samples of the windows of rest outside the trials, as two kinds.

    Before a run's first trial and after its last, people shift about and work the computer. That is unlike the rest
    between the trials, and would be lost in it.
    """
    starts = ordinary_starts(run, shape)
    starts = starts[uncued(starts + shape.window_samples, run.all_trials, shape.rate, idle)]
    onsets = [trial.onset for trial in run.all_trials]
    is_between = (starts >= min(onsets)) & (starts <= max(onsets))
    return [(UNCUED_REST, starts[is_between]), (AROUND_THE_RUN, starts[~is_between])]


def _marked_rest(
    run: FilteredRun, shape: Shape, idle: int, left_out: tuple[int, int] | None
) -> list[tuple[str, np.ndarray]]:
    """Each spell's kind, and the first samples of its windows. `left_out` is as in `make_examples`."""
    starts = _clean_starts(run, shape)
    starts = starts[uncued(starts + shape.window_samples, run.unscored, shape.rate, idle)]
    ends = starts + shape.window_samples
    found = []
    for spell in run.spells:
        is_used = (starts >= spell.start) & (ends <= spell.end)
        if left_out and not run.trials:
            part_start, part_end = spell.part(*left_out)
            is_used &= (ends <= part_start) | (starts >= part_end)
        found.append((spell.kind, starts[is_used]))
    return found


def _other_rest(
    runs: Sequence[FilteredRun], shape: Shape, idle: int, left_out: tuple[int, int] | None
) -> list[list[np.ndarray]]:
    """The windows of each other kind of rest. If rest has cued trials, the rest outside them is among the kinds."""
    # A kind in the runs that have trials is kept apart from the same kind in those that have none.
    kinds: dict[tuple[str, bool], list[np.ndarray]] = defaultdict(list)
    for run in runs:
        has_trials = bool(run.trials)
        found = _marked_rest(run, shape, idle, left_out)
        if has_trials and idle != NO_CLASS:
            found += _uncued_rest(run, shape, idle)
        for kind, starts in found:
            kinds[kind, has_trials] += [run.signal[:, at : at + shape.window_samples] for at in starts.tolist()]
    return [at_most(windows, MOST_KIND_WINDOWS) for windows in kinds.values() if len(windows) >= LEAST_KIND_WINDOWS]


def make_examples(
    runs: Sequence[FilteredRun], setup: Setup, prior: PriorMatch, cued: int, left_out: tuple[int, int] | None = None
) -> Examples:
    """What a decoder is fitted on. Raises if a class has too few clean trials.

    The first `cued` classes have trials. A further class is the hidden rest, and gets the pauses as its windows.
    `left_out` is (part, parts): that part of each spell is not used, in the runs that have no trials.
    """
    shape = setup.shape
    names = list(dict.fromkeys(run.name for run in runs))
    pause_label = cued if 0 < cued < len(shape.classes) else NO_CLASS
    periods = []
    period_labels = []
    windows = []
    labels = []
    origins = []
    for run in runs:
        for trial in run.clean_trials():
            periods.append(run.signal[:, trial.start : trial.end])
            period_labels.append(trial.label)
        origin = names.index(run.name)
        for at, label in _labelled_starts(run, shape, pause_label):
            windows.append(run.signal[:, at : at + shape.window_samples])
            labels.append(label)
            origins.append(origin)
    for label, name in enumerate(shape.classes[:cued]):
        if period_labels.count(label) < MIN_TRIALS:
            raise InputError(
                f"{', '.join(names)}: too few clean trials of {name!r} to train on; the gate rejected the others, "
                f"mostly as {usual_fault(runs)!r}{worst_channels(runs)}. Check the cap, and record more."
            )
    # A recording that was cut into blocks cannot be cached, because each fold has other blocks of it.
    blocks = Counter(run.name for run in runs)
    return Examples(
        shape=shape,
        windows=windows,
        labels=np.array(labels),
        runs=np.array(origins),
        periods=periods,
        period_labels=np.array(period_labels, int),
        seed=setup.config.seed,
        hop_s=EXAMPLE_STRIDE_S,
        prior=prior.vectors,
        memos={names.index(run.name): run.cache for run in runs if blocks[run.name] == 1},
        other_rest=_other_rest(runs, shape, idle_index(shape.classes[:cued]), left_out),
        thinking=prior.thinking,
    )
