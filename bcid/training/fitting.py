"""From recordings to a fitted decoder, its cross-validated score, and its probabilities on the runs held out."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np
from threadpoolctl import threadpool_limits

from bcid.config.schema import Config
from bcid.decoders.base import Arrays
from bcid.engine.intent import softmax
from bcid.model import Score
from bcid.recordings.recording import Recording
from bcid.recordings.resample import at_one_rate
from bcid.recordings.trials.table import by_run, find_trials
from bcid.training import metrics, thresholds
from bcid.training.cross_validation import Folds, Progress, cross_validate, no_progress
from bcid.training.data.examples import pause_seconds
from bcid.training.data.levels import at_one_gain
from bcid.training.data.prepare import FilteredRun, Setup, prepare
from bcid.training.data.trials import check_recordings, make_folds, split_by_trials
from bcid.training.prior.match import PriorMatch, match_prior
from bcid.trials import IDLE_CLASS, ScoredRun


@dataclass(frozen=True)
class Fitted:
    """All of a model but its thresholds.

    arrays      The decoder's fit on everything.
    gain        It turns that fit's scores into log odds.
    held_out    For each of `runs`, the probabilities from a fit that never saw it.
    score       It is None if there were no trials.
    notes       What the user should know, besides the notes of `setup` and `prior`.
    whole_runs  The names of the files of each run that was recorded in several.
    """

    setup: Setup
    prior: PriorMatch
    arrays: Arrays
    gain: float
    runs: Sequence[FilteredRun]
    held_out: Sequence[ScoredRun]
    score: Score | None
    notes: Sequence[str]
    whole_runs: Sequence[Sequence[str]] = ()


def load_libraries() -> None:
    """Import SciPy's filters and start Numba, which are both slow. Do it before a fork, or each child repeats it."""
    import scipy.signal  # noqa: F401

    softmax(np.zeros(2), 1.0, np.empty(2))  # The first call of any kernel starts Numba.


def _learns_rest(folds: Folds, setup: Setup) -> bool:
    """Whether rest becomes a hidden class. Every fold must leave pauses to learn it from."""
    if IDLE_CLASS in setup.config.classes or not setup.config.decoder.traits.learns_rest:
        return False
    seconds = [pause_seconds(fold, setup.shape) for fold in folds]
    return sum(seconds) - max(seconds) >= metrics.LEAST_REST_S


def _gain_on_trials(raw: Sequence[ScoredRun], classes: int) -> float:
    """The gain that suits the windows inside the trials. `raw` holds scores in place of probabilities."""
    scores = []
    labels = []
    for run, trial in metrics.each_trial(raw):
        rows = run.accepted(run.inside(trial))[:, :classes]
        scores.append(rows)
        labels.append(np.full(len(rows), trial.label))
    return thresholds.fit_gain(np.concatenate(scores), np.concatenate(labels))


def _score(runs: Sequence[FilteredRun], held_out: Sequence[ScoredRun], classes: int, method: str) -> Score:
    right, confusion = metrics.trial_results(held_out, classes)
    return Score(
        method=method,
        trials=len(right),
        left_out=sum(len(run.trials) - len(run.clean_trials()) for run in runs),
        accuracy=right.mean(),
        chance_bound=metrics.chance_bound(held_out),
        confusion=confusion.tolist(),
    )


def fit_and_score(recordings: Sequence[Recording], config: Config, progress: Progress = no_progress) -> Fitted:
    """Check and filter the recordings, and cross-validate the config's decoder. A recording with no trials is rest."""
    if not config.decoder.traits.caches_features:
        import sklearn.linear_model  # noqa: F401 (loads its thread pools, so that the limit below covers them)

    check_recordings(recordings, config)
    recordings = at_one_rate(recordings)
    latest_cued = next(recording for recording in reversed(recordings) if find_trials(recording, config))
    recordings, gain_notes = at_one_gain(recordings, latest_cued, config)
    cued, rests = split_by_trials(recordings, config)
    folds, method = make_folds(cued, config)
    progress(0, len(folds) + 1)

    setup = prepare(cued, config, rests)
    filtered_folds = [[setup.filter(part) for part in fold] for fold in folds]
    filtered_rests = [setup.filter(recording, all_rest=True) for recording in rests]
    decoder_setup = setup.with_hidden_rest() if _learns_rest(filtered_folds, setup) else setup
    with threadpool_limits(1):
        prior = match_prior(config, decoder_setup.shape, recordings)
        fit = cross_validate(filtered_folds, filtered_rests, decoder_setup, prior, progress)

    classes = len(config.classes)
    runs = [*chain.from_iterable(filtered_folds), *filtered_rests]
    raw = [*fit.held_out, *fit.rests]
    gain = _gain_on_trials(raw, classes)
    held_out = [thresholds.with_probabilities(run, gain, classes) for run in raw]
    return Fitted(
        setup=setup,
        prior=prior,
        arrays=fit.arrays,
        gain=gain / fit.noise,
        runs=runs,
        held_out=held_out,
        score=_score(runs, held_out, classes, f"{len(folds)} folds {method}"),
        notes=gain_notes,
        whole_runs=[[recording.name for recording in run] for run in by_run(cued) if len(run) > 1],
    )
