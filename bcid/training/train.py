"""Fits a model, and scores, calibrates and thresholds it on folds that it never saw."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

from bcid.config.schema import Config
from bcid.control.intent import EVIDENCE_S, idle_index
from bcid.decoders.base import Arrays, Examples, Shape
from bcid.decoders.linear import centre_runs
from bcid.decoders.model import Header, Model, Score
from bcid.dsp import quality
from bcid.dsp.filters import design
from bcid.dsp.kernel import Array
from bcid.engine import samples_in
from bcid.errors import InputError
from bcid.recordings.recording import Recording
from bcid.training import calibrate, metrics
from bcid.training.prepare import (
    EXAMPLE_STRIDE_S,
    Run,
    choose_channels,
    filter_run,
    gate_limits,
    make_examples,
)
from bcid.training.trials import check_recordings, make_folds, others

NOISE_WINDOWS = 600
Progress = Callable[[int, int], None]


@dataclass(frozen=True)
class Trained:
    """`held_out` holds the out-of-fold probabilities. `notes` are warnings for the user."""

    model: Model
    held_out: Sequence[metrics.Scored]
    qualities: Sequence[str]
    notes: Sequence[str]


def _score_run(run: Run, config: Config, arrays: Arrays, shape: Shape, hop_s: float) -> Array:
    """Causally, from the run's first window, as the engine would."""
    score = config.decoder.scorer(arrays, shape, hop_s)
    scores = np.full((len(run.ends), len(shape.classes)), np.nan)
    for row in np.flatnonzero(run.qualities == quality.OK):
        scores[row] = score(run.signal[:, run.ends[row] - shape.window_samples : run.ends[row]])
    return scores


def _noise_level(config: Config, arrays: Arrays, examples: Examples) -> float:
    """The spread of a fit's scores on the windows between trials, whose labels it never saw.

    A fit on fewer trials overfits more, and so scores new data on a smaller scale. Thresholds from the
    folds would then be too low for the final fit, unless every fit is put in units of its own noise.
    """
    rows = np.flatnonzero(examples.labels < 0)
    rows = rows if len(rows) >= NOISE_WINDOWS // 10 else np.arange(len(examples.labels))
    rows = rows[:: max(1, len(rows) // NOISE_WINDOWS)]
    score = config.decoder.scorer(arrays, examples.shape, EXAMPLE_STRIDE_S)
    scores = np.array([score(examples.windows[row]) for row in rows.tolist()])
    return float(np.std(centre_runs(scores - scores.mean(axis=1, keepdims=True), examples.runs[rows]))) or 1.0


def _cross_validate(
    folds: list[list[Run]], config: Config, shape: Shape, hop_s: float, progress: Progress
) -> tuple[Arrays, float, list[Array]]:
    """The final fit's arrays and noise level, and out-of-fold scores for each run in the folds' order."""

    def job(held: int) -> tuple[Arrays, float, list[Array]]:
        examples = make_examples(others(folds, held), shape, config.seed)
        arrays = config.decoder.fit(examples)
        noise, unseen = _noise_level(config, arrays, examples), folds[held] if held >= 0 else []
        return arrays, noise, [_score_run(run, config, arrays, shape, hop_s) / noise for run in unseen]

    # Threads share the filtered signal, and the kernels let go of the interpreter's lock.
    results = []
    for result in Parallel(n_jobs=-1, prefer="threads", return_as="generator")(
        map(delayed(job), range(-1, len(folds)))
    ):
        results.append(result)
        progress(len(results), len(folds) + 1)
    return results[0][0], results[0][1], [scores for *_, fold in results for scores in fold]


def train(recordings: Sequence[Recording], config: Config, progress: Progress = lambda done, total: None) -> Trained:
    """Equal input gives an equal model, bit for bit."""
    import sklearn.linear_model  # noqa: F401 (loads its thread pools, so that the limit below covers them)

    check_recordings(recordings, config)
    folds, method = make_folds(recordings, config)
    progress(0, len(folds) + 1)
    rate, (channels, dead) = recordings[0].layout.rate, choose_channels(recordings, config)
    shape = Shape(rate, tuple(channels), tuple(config.classes), samples_in(config.window.length, rate))
    hop_s, idle = samples_in(config.window.hop, rate) / rate, idle_index(shape.classes)
    try:
        sos = design(config.decoder.bands(rate), rate)
    except InputError as error:
        raise InputError(f"{config.path}: decoder: {error}") from error
    limits = gate_limits(recordings, channels)
    filtered = [[filter_run(recording, config, shape, sos, limits) for recording in fold] for fold in folds]
    with threadpool_limits(1):
        arrays, noise, scores = _cross_validate(filtered, config, shape, hop_s, progress)

    runs: list[Run] = others(filtered, -1)
    raw = [metrics.Scored(rate, shape.window_samples, run.ends, own, run.trials) for run, own in zip(runs, scores)]
    inside = [(run.accepted(run.inside(trial)), trial.label) for run, trial in metrics.each_trial(raw)]
    labels = np.concatenate([np.full(len(rows), label) for rows, label in inside])
    gain = calibrate.fit_gain(np.concatenate([rows for rows, _ in inside]), labels)
    held_out = [replace(run, probabilities=calibrate.to_probabilities(run.probabilities, gain)) for run in raw]
    credit, confusion = metrics.trial_results(held_out, len(shape.classes))
    scorer = metrics.IntentScorer(held_out, idle, hop_s)
    score = Score(
        method=f"{len(folds)} folds {method}",
        trials=len(credit),
        left_out=sum(len(run.trials) - len(run.clean_trials()) for run in runs),
        accuracy=credit.mean(),
        chance_bound=metrics.chance_bound(held_out),
        confusion=confusion.tolist(),
    )
    header = Header(
        **vars(shape),
        hop_s=hop_s,
        decoder=config.decoder,
        gain=gain / noise,
        evidence_s=EVIDENCE_S,
        rest_s=scorer.rest_s if scorer.has_rest else 0.0,
        points=tuple(calibrate.operating_points(held_out, scorer, idle, hop_s)),
        score=score,
    )
    notes = [f"Left out because they are flat: {', '.join(dead)}."] if dead else []
    if not scorer.has_rest:
        notes.append("The recordings hold no rest, so the thresholds limit wrong intents during trials instead.")
    qualities = [quality.QUALITIES[found] for run in runs for found in run.qualities]
    return Trained(Model(header, sos, *limits, arrays), held_out, qualities, notes)
