"""Makes a model: fits a decoder, sets its thresholds on folds that it never saw, and gathers notes for the user."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

import numpy as np

from bcid.config.schema import Config
from bcid.dsp import quality
from bcid.engine.gain_watch import channel_covariance
from bcid.engine.intent import EVIDENCE_S
from bcid.model import Header, Model, Origin
from bcid.recordings.recording import Recording
from bcid.training import metrics, thresholds
from bcid.training.cross_validation import Progress, no_progress
from bcid.training.data.examples import at_most, ordinary_starts
from bcid.training.fitting import Fitted, fit_and_score
from bcid.training.screen_check import ScreenCheck, check_screen
from bcid.trials import ScoredRun, idle_index

COVARIANCE_WINDOWS = 200


@dataclass(frozen=True)
class Trained:
    """A new model, and what training found out on the way.

    `held_out` holds the out-of-fold probabilities. `run_names` says which recording each is from.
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
        classes = len(self.model.header.classes)
        results = {}
        for name in sorted(set(self.run_names)):
            own = [run for source, run in zip(self.run_names, self.held_out) if source == name]
            results[name] = metrics.trial_results(own, classes).right
        return results


def _usual_covariance(fitted: Fitted) -> np.ndarray:
    """The mean covariance of the channels, over a sample of the clean windows."""
    shape = fitted.setup.shape
    places = [(run, start) for run in fitted.runs for start in ordinary_starts(run, shape).tolist()]
    taken = at_most(places, COVARIANCE_WINDOWS)
    windows = (run.signal[:, start : start + shape.window_samples] for run, start in taken)
    return np.mean([channel_covariance(window) for window in windows], axis=0)


def _origin(fitted: Fitted) -> Origin:
    config = fitted.setup.config
    return Origin(
        subject=config.subject,
        made=date.today(),
        files=tuple(sorted({Path(run.name).name for run in fitted.runs})),
        markers=config.classes,
        meanings={name: config.meaning(name) for name in config.classes},
    )


def _calibrated_for_rounds(header: Header, held_out: Sequence[ScoredRun]) -> Header:
    """Adds what the policies that work in rounds need: each class's answer scale, and its peaks at rest."""
    rounds = header.rounds(header.hop_s)
    assert rounds is not None
    idle = idle_index(header.classes)
    scales = {}
    peaks = {}
    for label, name in enumerate(header.classes):
        if label == idle:
            continue
        if scale := thresholds.answer_scale(held_out, label, idle, rounds.windows):
            scales[name] = tuple(scale)
        if own_peaks := thresholds.peaks_at_rest(held_out, label, idle, rounds):
            peaks[name] = own_peaks
    return header.model_copy(update={"answer_scales": scales, "peaks": peaks})


def _notes(fitted: Fitted, header: Header, has_rest: bool) -> list[str]:
    config = fitted.setup.config
    notes = list(fitted.setup.notes)
    if cap_warning := config.decoder.cap_warning(header.channels):
        notes.append(cap_warning)
    notes += fitted.prior.notes
    notes += fitted.notes
    if header.hidden_rest and header.score:
        notes.append("Rest was learnt from the pauses. A class must outweigh it to give an intent.")
    if not has_rest:
        notes.append("The recordings hold no rest, so the thresholds limit wrong intents during trials instead.")
    if config.control:
        user = header.user(header.hop_s)
        if problem := config.control.model_problem(user):
            notes.append(f"The config's policy cannot use this model: {problem}.")
        elif warning := config.control.model_warning(user):
            notes.append(warning)
    return notes


def assemble(fitted: Fitted) -> Trained:
    """Set the thresholds on the held-out probabilities, and put the model together."""
    setup = fitted.setup
    config = setup.config
    idle = idle_index(setup.shape.classes)
    scorer = metrics.IntentScorer(fitted.held_out, idle, setup.hop_s)
    points, false_rates = thresholds.operating_points(
        fitted.held_out, scorer, idle, setup.hop_s, config.intent.false_per_minute
    )
    header = Header(
        **vars(setup.shape),
        hop_s=setup.hop_s,
        decoder=config.decoder,
        gain=fitted.gain,
        evidence_s=EVIDENCE_S,
        rest_s=scorer.rest_s,
        points=tuple(points),
        score=fitted.score,
        hidden_rest=fitted.held_out[0].against_rest is not None,
        bad_channels=tuple(setup.bad),
        prior=fitted.prior.source,
        origin=_origin(fitted),
        trial_s=(config.trial.start, config.trial.end),
    )
    header = _calibrated_for_rounds(header, fitted.held_out)
    return Trained(
        model=Model(header, setup.sos, setup.limits, fitted.arrays, _usual_covariance(fitted)),
        held_out=fitted.held_out,
        qualities=[quality.QUALITIES[found] for run in fitted.runs for found in run.qualities],
        notes=_notes(fitted, header, scorer.has_rest),
        run_names=[run.name for run in fitted.runs],
        false_rates=false_rates,
        whole_runs=fitted.whole_runs,
    )


def train(recordings: Sequence[Recording], config: Config, progress: Progress = no_progress) -> Trained:
    """Make a model from recordings of trials. Equal input on the same day gives an equal model, bit for bit."""
    return assemble(fit_and_score(recordings, config, progress))


def train_and_check(
    recordings: Sequence[Recording],
    config: Config,
    progress: Progress = no_progress,
    started_check: Callable[[], ScreenCheck] | None = None,
) -> Trained:
    """As `train`, with the warning about the screen, and with the menu's forecast in the model.

    If the caller has started `check_screen` in the background, `started_check` waits for its result.
    """
    trained = train(recordings, config, progress)
    header = trained.model.header
    if config.control:
        held_out = [(header.user(header.hop_s), run) for run in trained.held_out]
        header = header.model_copy(update={"selection": config.control.forecast(held_out, config.seed)})
    assert header.score is not None
    screen = started_check() if started_check else check_screen(recordings, config)
    notes = [*trained.notes, *screen.warnings(header.score.accuracy)]
    return replace(trained, model=replace(trained.model, header=header), notes=notes)
