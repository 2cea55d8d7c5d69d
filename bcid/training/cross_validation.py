"""Fits a decoder once for each fold and once on everything, and scores each window by a fit that never saw it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from joblib import Parallel, delayed

from bcid.config.schema import Config
from bcid.decoders.base import Arrays, Examples, Shape
from bcid.decoders.linear import centre_runs
from bcid.dsp import quality
from bcid.training.data.examples import EXAMPLE_STRIDE_S, make_examples
from bcid.training.data.prepare import FilteredRun, Setup
from bcid.training.data.trials import others
from bcid.training.plug_in import check_first_output, checked_scorer, fitted
from bcid.training.prior.match import PriorMatch
from bcid.trials import UNCUED_REST, ScoredRun

NOISE_WINDOWS = 600
# A file that starts in another kind of rest is scored after this much ordinary signal, as it would come in a session.
LEAD_S = 60.0
Folds = Sequence[Sequence[FilteredRun]]
# It is told how many steps are done, and how many there are.
Progress = Callable[[int, int], None]
# In place of a fold's index: the fit that holds nothing out.
FINAL_FIT = -1


def no_progress(done: int, total: int) -> None:
    """For a caller that shows no progress."""


@dataclass(frozen=True)
class Fit:
    """One fit of a decoder, and its scores in units of its `noise`.

    `held_out` has the scores of the runs that it was not fitted on, and `rests` those of the runs of rest.
    """

    arrays: Arrays
    noise: float
    held_out: Sequence[ScoredRun]
    rests: Sequence[ScoredRun]


def score_run(
    run: FilteredRun, config: Config, arrays: Arrays, shape: Shape, hop_s: float, lead: FilteredRun | None = None
) -> ScoredRun:
    """Score a run causally from its first window, as the engine would. The scores stand in place of probabilities."""
    score = checked_scorer(config.decoder, arrays, shape, hop_s)
    window = shape.window_samples
    if lead and any(spell.start == 0 and spell.kind != UNCUED_REST for spell in run.spells):
        clean_ends = lead.ends[lead.qualities == quality.OK]
        for end in clean_ends[: round(LEAD_S / hop_s)]:
            score(lead.signal[:, end - window : end])
    scores = np.full((len(run.ends), len(shape.classes)), np.nan)
    rows = np.flatnonzero(run.qualities == quality.OK)
    for row, end in zip(rows.tolist(), run.ends[rows].tolist()):
        scores[row] = score(run.signal[:, end - window : end])
    return ScoredRun(shape.rate, window, run.ends, scores, run.trials, spells=run.spells, unscored=run.unscored)


def _noise_level(config: Config, arrays: Arrays, examples: Examples) -> float:
    """The spread of a fit's scores on the windows between trials, whose labels it never saw.

    A fit on fewer trials overfits more, and so scores new data on a smaller scale. Thresholds from the
    folds would then be too low for the final fit, unless every fit is put in units of its own noise.
    """
    if config.decoder.traits.scales_itself or config.signal.is_loud:  # A loud signal spills into the pauses.
        return 1.0
    rows = np.flatnonzero(examples.labels < 0)
    if len(rows) < NOISE_WINDOWS // 10:
        rows = np.arange(len(examples.labels))
    rows = rows[:: max(1, len(rows) // NOISE_WINDOWS)]
    score = checked_scorer(config.decoder, arrays, examples.shape, EXAMPLE_STRIDE_S)
    scores = np.array([score(examples.windows[row]) for row in rows.tolist()], dtype=float)
    is_scored = ~np.isnan(scores).any(axis=1)
    if not is_scored.any():
        return 1.0
    scores = scores[is_scored]
    runs = examples.runs[rows][is_scored]
    contrasts = scores - scores.mean(axis=1, keepdims=True)
    return float(np.std(centre_runs(contrasts, runs))) or 1.0


def _stitched(final: ScoredRun, by_fold: Sequence[ScoredRun]) -> ScoredRun:
    """A run of rest, in which each part of each spell has the scores of the fold that left that part out."""
    scores = final.probabilities.copy()
    for part, scored in enumerate(by_fold):
        for spell in final.spells:
            start, end = spell.part(part, len(by_fold))
            rows = final.between(start + 1, end)
            scores[rows] = scored.probabilities[rows]
    return replace(final, probabilities=scores)


def _fit(folds: Folds, held: int, rests: Sequence[FilteredRun], setup: Setup, prior: PriorMatch) -> Fit:
    """Fit without the fold `held`, and without that part of each spell of `rests`. Then score the fold and `rests`."""
    config = setup.config
    is_final = held == FINAL_FIT
    seen = [*others(folds, held), *rests]
    cued_classes = len(config.classes) if any(folds) else 0
    examples = make_examples(seen, setup, prior, cued_classes, left_out=None if is_final else (held, len(folds)))
    arrays = fitted(config.decoder, examples)
    check_first_output(config.decoder, arrays, examples)
    noise = _noise_level(config, arrays, examples)

    def scored(run: FilteredRun) -> ScoredRun:
        raw = score_run(run, config, arrays, setup.shape, setup.hop_s, lead=seen[0])
        return replace(raw, probabilities=raw.probabilities / noise)

    unseen = [] if is_final else folds[held]
    return Fit(arrays, noise, held_out=[scored(run) for run in unseen], rests=[scored(run) for run in rests])


def cross_validate(
    folds: Folds, rests: Sequence[FilteredRun], setup: Setup, prior: PriorMatch, progress: Progress
) -> Fit:
    """The final fit, with out-of-fold scores for the runs of `folds`, in their order, and for `rests`.

    `rests` have no trials. A kind of rest is seldom recorded twice, so each fold leaves out a part of every spell.
    """
    jobs = [delayed(_fit)(folds, held, rests, setup, prior) for held in (FINAL_FIT, *range(len(folds)))]
    # Threads, and not processes, so that the folds share the filtered signal. -1 asks for one a core.
    threads = 1 if setup.config.decoder.traits.caches_features else -1
    fits: list[Fit] = []
    for fit in Parallel(threads, prefer="threads", return_as="generator")(jobs):
        fits.append(fit)
        progress(len(fits), len(jobs))
    final, *by_fold = fits
    held_out = [run for fit in by_fold for run in fit.held_out]
    stitched = [_stitched(run, [fit.rests[index] for fit in by_fold]) for index, run in enumerate(final.rests)]
    return replace(final, held_out=held_out, rests=stitched)
