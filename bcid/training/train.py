"""Fits a model, scores and thresholds it on folds that it never saw, and checks that it does not read the screen."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from bcid.config.schema import DEFAULT_DECODER, NO_PRIOR, Config
from bcid.decoders.base import Shape
from bcid.dsp import quality
from bcid.electrodes import canonical, is_rear
from bcid.engine.gain_watch import channel_covariance
from bcid.engine.intent import EVIDENCE_S
from bcid.errors import InputError
from bcid.model import Header, Model, Origin, Score
from bcid.recordings.recording import Recording
from bcid.recordings.resample import at_one_rate
from bcid.recordings.trials.table import by_run, find_trials
from bcid.settings import load_plugin
from bcid.training import metrics, thresholds
from bcid.training.cross_validation import Fit, Progress, cross_validate
from bcid.training.data.channels import at_one_gain
from bcid.training.data.examples import ordinary_starts, pause_seconds
from bcid.training.data.prepare import FilteredRun, Setup, prepare
from bcid.training.data.trials import check_recordings, make_folds, others
from bcid.training.prior.match import PriorMatch, match_prior
from bcid.training.thresholds import answer_scale, peaks_at_rest
from bcid.trials import IDLE_CLASS, ScoredRun, idle_index

COVARIANCE_WINDOWS = 200
# A few electrodes show a visual response as well as many, and are quick to fit. These are taken first.
PREFERRED, MOST_ELECTRODES = ("O1", "O2", "P7", "P8", "P3", "P4", "PZ", "OZ"), 8
# The rear electrodes do "about as well" as the model if their accuracy is at most this much lower.
ABOUT_AS_WELL = 0.08


@dataclass(frozen=True)
class Trained:
    """`held_out` holds the out-of-fold probabilities. `run_names` says which recording each is from.

    `false_rates` are those of each kind of rest at the config's setting, on signal that did not set the threshold.
    `whole_runs` has the names of the files of each run that was recorded in several.
    """

    model: Model
    held_out: Sequence[ScoredRun]
    qualities: Sequence[str]
    notes: Sequence[str]
    run_names: Sequence[str]
    false_rates: Mapping[str, metrics.FalseRate]
    whole_runs: Sequence[Sequence[str]] = ()

    def results_by_file(self) -> dict[str, np.ndarray]:
        """For each recording, whether each of its trials was right when it was held out."""
        named, classes = list(zip(self.run_names, self.held_out)), len(self.model.header.classes)
        runs = {name: [run for source, run in named if source == name] for name in sorted(set(self.run_names))}
        return {name: metrics.trial_results(own, classes)[0] for name, own in runs.items()}


def _usual_covariance(runs: Sequence[FilteredRun], shape: Shape) -> np.ndarray:
    places = [(run, at) for run in runs for at in ordinary_starts(run, shape).tolist()]
    taken = places[:: -(-len(places) // COVARIANCE_WINDOWS)]
    windows = (run.signal[:, at : at + shape.window_samples] for run, at in taken)
    return np.mean([channel_covariance(window) for window in windows], axis=0)


def _learns_rest(folds: list[list[FilteredRun]], config: Config, shape: Shape) -> bool:
    """Whether rest becomes a hidden class. Every fold must leave pauses to learn it from."""
    if IDLE_CLASS in config.classes or not config.decoder.traits.learns_rest:
        return False
    seconds = [pause_seconds(fold, shape) for fold in folds]
    return sum(seconds) - max(seconds) >= metrics.LEAST_REST_S


def assemble(
    setup: Setup, prior: PriorMatch, fit: Fit, gain: float, runs: Sequence[FilteredRun], score: Score | None
) -> Trained:
    """Set the thresholds on the probabilities in `fit.held_out`, and put the model together."""
    config, scored, idle = setup.config, fit.held_out, idle_index(setup.shape.classes)
    scorer = metrics.IntentScorer(scored, idle, setup.hop_s)
    points, false_rates = thresholds.operating_points(scored, scorer, idle, setup.hop_s, config.intent.false_per_minute)
    header = Header(
        **vars(setup.shape),
        hop_s=setup.hop_s,
        decoder=config.decoder,
        gain=gain,
        evidence_s=EVIDENCE_S,
        rest_s=scorer.rest_s,
        points=tuple(points),
        score=score,
        hidden_rest=scored[0].against_rest is not None,
        bad_channels=tuple(setup.bad),
        prior=prior.source,
        origin=Origin(
            subject=config.subject,
            made=date.today(),
            files=tuple(sorted({Path(run.name).name for run in runs})),
            markers=config.classes,
            meanings={name: config.meaning(name) for name in config.classes},
        ),
        trial_s=(config.trial.start, config.trial.end),
    )
    rounds = header.rounds(setup.hop_s)
    assert rounds is not None
    scales = {name: answer_scale(scored, k, idle, rounds.windows) for k, name in enumerate(header.classes) if k != idle}
    known = {name: tuple(scale) for name, scale in scales.items() if scale}
    peaks = {name: peaks_at_rest(scored, k, idle, rounds) for k, name in enumerate(header.classes) if k != idle}
    known_peaks = {name: own for name, own in peaks.items() if own}
    header = header.model_copy(update={"answer_scales": known, "peaks": known_peaks})
    notes = [*setup.notes, *filter(None, [config.decoder.cap_warning(header.channels)]), *prior.notes]
    if header.hidden_rest and score:
        notes.append("Rest was learnt from the pauses. A class must outweigh it to give an intent.")
    if not scorer.has_rest:
        notes.append("The recordings hold no rest, so the thresholds limit wrong intents during trials instead.")
    if config.control and (problem := config.control.model_problem(header.user(setup.hop_s))):
        notes.append(f"The config's policy cannot use this model: {problem}.")
    elif config.control and (warning := config.control.model_warning(header.user(setup.hop_s))):
        notes.append(warning)
    qualities = [quality.QUALITIES[found] for run in runs for found in run.qualities]
    model = Model(header, setup.sos, setup.limits, fit.arrays, _usual_covariance(runs, setup.shape))
    return Trained(model, scored, qualities, notes, [run.name for run in runs], false_rates)


def train(recordings: Sequence[Recording], config: Config, progress: Progress = lambda done, total: None) -> Trained:
    """Equal input on the same day gives an equal model, bit for bit."""
    if not config.decoder.traits.caches_features:
        import sklearn.linear_model  # noqa: F401 (loads its thread pools, so that the limit below covers them)

    check_recordings(recordings, config)
    recordings = at_one_rate(recordings)
    latest = next(recording for recording in reversed(recordings) if find_trials(recording, config))
    recordings, notes = at_one_gain(recordings, latest, config)
    cued = [recording for recording in recordings if find_trials(recording, config)]
    rests = [recording for recording in recordings if not find_trials(recording, config)]
    folds, method = make_folds(cued, config)
    progress(0, len(folds) + 1)
    setup, classes = prepare(cued, config, rests), len(config.classes)
    filtered = [[setup.filter(part) for part in fold] for fold in folds]
    filtered_rests = [setup.filter(recording, all_rest=True) for recording in rests]
    fitted = setup.with_hidden_rest() if _learns_rest(filtered, config, setup.shape) else setup
    with threadpool_limits(1):
        prior = match_prior(config, fitted.shape, recordings)
        fit = cross_validate(filtered, filtered_rests, fitted, prior, progress)

    runs, raw = [*others(filtered, -1), *filtered_rests], [*fit.held_out, *fit.rests]
    inside = [(run.accepted(run.inside(trial))[:, :classes], trial.label) for run, trial in metrics.each_trial(raw)]
    labels = np.concatenate([np.full(len(rows), label) for rows, label in inside])
    gain = thresholds.fit_gain(np.concatenate([rows for rows, _ in inside]), labels)
    held_out = [thresholds.with_probabilities(run, gain, classes) for run in raw]
    right, confusion = metrics.trial_results(held_out, classes)
    score = Score(
        method=f"{len(folds)} folds {method}",
        trials=len(right),
        left_out=sum(len(run.trials) - len(run.clean_trials()) for run in runs),
        accuracy=right.mean(),
        chance_bound=metrics.chance_bound(held_out),
        confusion=confusion.tolist(),
    )
    prior = replace(prior, notes=[*prior.notes, *notes])
    trained = assemble(setup, prior, replace(fit, held_out=held_out), gain / fit.noise, runs, score)
    whole_runs = [[recording.name for recording in run] for run in by_run(cued) if len(run) > 1]
    return replace(trained, whole_runs=whole_runs)


def screen_warning(recordings: Sequence[Recording], config: Config, accuracy: float) -> list[str]:
    """A warning, if the rear electrodes do about as well as a model of this accuracy. It need not decode them."""
    cued = [recording for recording in recordings if find_trials(recording, config)]
    layout = cued[0].layout
    rear = [label for label in (layout.labels[column] for column in layout.columns("eeg")) if is_rear(label)]
    rear = sorted(rear, key=lambda label: canonical(label) not in PREFERRED)[:MOST_ELECTRODES]
    if not rear or not config.signal.is_imagery:
        return []
    stream = config.stream.model_copy(update={"channels": tuple(rear)})
    decoder = load_plugin("bcid.decoders", {"kind": DEFAULT_DECODER, "area": "all"})
    changes = {"stream": stream, "decoder": decoder, "prior": NO_PRIOR, "control": None}
    try:
        header = train(cued, config.model_copy(update=changes)).model.header
    except InputError:
        return [f"The rear electrodes ({' '.join(rear)}) are unusable, so a response to the screen was not checked."]
    if not (header.score and header.score.above_chance and header.score.accuracy >= accuracy - ABOUT_AS_WELL):
        return []
    return [
        f"Warning: the model may be reading the screen, and not the imagery. The rear electrodes alone "
        f"({' '.join(header.channels)}) get {header.score.accuracy:.0%} of trials right. Live control has no cue to "
        "see, so it may be worse than this score. Show the same picture for every class while it is scored."
    ]


def train_and_check(
    recordings: Sequence[Recording], config: Config, progress: Progress = lambda done, total: None
) -> Trained:
    """As `train`, with the warning about the screen, and with the menu's forecast in the model."""
    trained = train(recordings, config, progress)
    header, score = trained.model.header, trained.model.header.score
    assert score is not None
    if config.control:
        held_out = [(header.user(header.hop_s), run) for run in trained.held_out]
        header = header.model_copy(update={"selection": config.control.forecast(held_out, config.seed)})
    notes = [*trained.notes, *screen_warning(recordings, config, score.accuracy)]
    return replace(trained, model=replace(trained.model, header=header), notes=notes)
