"""A model from the prior alone. The recordings give the montage, the gate's limits and the thresholds."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from bcid.config.load import check_classes
from bcid.config.schema import Config
from bcid.errors import InputError, first_few
from bcid.recordings.recording import Recording
from bcid.recordings.resample import at_one_rate
from bcid.recordings.trials.table import cues_in
from bcid.training import thresholds
from bcid.training.cross_validation import cross_validate, no_progress
from bcid.training.data.examples import EXAMPLE_STRIDE_S, ordinary_starts
from bcid.training.data.levels import at_one_gain
from bcid.training.data.prepare import FilteredRun, Setup, prepare, usual_fault, worst_channels
from bcid.training.data.trials import check_distinct, digest
from bcid.training.fitting import Fitted
from bcid.training.metrics import PARTS
from bcid.training.prior.match import PriorMatch, match_prior
from bcid.training.train import Trained, assemble
from bcid.trials import IDLE_CLASS, REST_MARKER

# How much clean rest is needed, and how much is advised.
LEAST_S = 20.0
ADVISED_S = 55.0
# Nothing has measured how sure the model may be, so its log odds get the spread that they have for most people.
LOG_ODDS_SPREAD = 0.6


def _check_prior(prior: PriorMatch, config: Config) -> None:
    """Refuse a config whose classes the prior alone cannot tell apart."""
    lacking = [name for k, name in enumerate(config.classes) if k not in prior.vectors]
    meanings = [config.meaning(name) for name in config.classes]
    if not config.signal.is_imagery:
        cause = f"{prior.refusal}. Run `bcid calibrate`"
    elif not config.decoder.traits.uses_prior:
        cause = f"{prior.refusal}. Delete the `decoder` line, or set `decoder: auto`"
    elif unexplained := [name for name in lacking if config.meaning(name) not in ("left", "right", IDLE_CLASS)]:
        cause = (
            f"it does not know what the class {unexplained[0]!r} is. If that is one hand, add "
            f"`imagery: {{{unexplained[0]}: right}}`; if it is no imagery, name it `rest`; otherwise it needs trials"
        )
    elif prior.refusal or lacking:
        cause = prior.refusal or f"it has no class for {lacking[0]!r}"
    elif len(set(meanings)) < len(meanings):
        cause = "two classes mean the same in `imagery`, so only trials can tell them apart"
    else:
        return
    raise InputError(f"{config.path}: --no-trials needs the prior, but {cause}.")


def _trials_warning(recordings: Sequence[Recording], config: Config) -> list[str]:
    cued = []
    for recording in recordings:
        with suppress(InputError):  # Markers that cannot be read as cues are no obstacle here.
            if cues_in(recording, config).cues:
                cued.append(Path(recording.name).name)
    warning = (
        f"Warning: the classes' markers are in {first_few(cued)}, but --no-trials takes all signal to be rest. If the "
        "person imagined there, the thresholds are too high. Leave out --no-trials to learn from those trials."
    )
    return [warning] if cued else []


def _plain_count(recordings: Sequence[Recording], least_s: float) -> int:
    """How many files are plain rest: the first, and as many more as it takes to make up `least_s`."""
    seconds = np.cumsum([len(recording.samples) / recording.layout.rate - 1 for recording in recordings])
    return int(np.searchsorted(seconds, least_s)) + 1


def _without_cues(recording: Recording) -> Recording:
    return replace(recording, markers=[marker for marker in recording.markers if marker.text.startswith(REST_MARKER)])


def _clean_seconds(plain: Sequence[FilteredRun], setup: Setup, least_s: float) -> float:
    """How much clean rest these runs hold. Raises if that is less than `least_s`."""
    clean_s = sum(len(ordinary_starts(run, setup.shape)) for run in plain) * EXAMPLE_STRIDE_S
    if clean_s < least_s:
        fault = usual_fault(plain)
        cause = f" (the gate rejected the rest, mostly as {fault!r}{worst_channels(plain)})" if fault else ""
        raise InputError(
            f"{', '.join(run.name for run in plain)}: only {clean_s:.0f} s of clean signal{cause}. "
            f"Record a minute of rest: bcid record {setup.config.path} --seconds 60"
        )
    return clean_s


def train_without_trials(recordings: Sequence[Recording], config: Config, least_s: float = LEAST_S) -> Trained:
    """Make a model from rest alone. The first file counts as plain rest, and each further one as another kind."""
    check_classes(config)
    check_distinct((recording.name, digest(recording)) for recording in recordings)
    notes = _trials_warning(recordings, config)
    recordings = [_without_cues(recording) for recording in at_one_rate(recordings)]
    recordings, gain_notes = at_one_gain(recordings, recordings[0], config)
    plain_count = _plain_count(recordings, least_s)
    plain_rest = recordings[:plain_count]
    other_rest = recordings[plain_count:]
    setup = prepare(plain_rest, config, other_rest)
    plain_runs = [setup.filter(recording) for recording in plain_rest]
    runs = plain_runs + [setup.filter(recording, all_rest=True) for recording in other_rest]

    decoder_setup = setup if IDLE_CLASS in config.classes else setup.with_hidden_rest()
    prior = match_prior(config, decoder_setup.shape, recordings)
    _check_prior(prior, config)
    if len(prior.vectors) != len(decoder_setup.shape.classes):  # This prior does not know rest.
        decoder_setup = setup
    clean_s = _clean_seconds(plain_runs, setup, least_s)
    if clean_s < ADVISED_S:
        notes.append(f"A minute of rest gives safer thresholds than these {clean_s:.0f} s.")

    # The folds hold no runs. Each only leaves out its part of every spell.
    has_spells = any(run.spells for run in runs)
    folds: list[list[FilteredRun]] = [[]] * PARTS if has_spells else []
    with threadpool_limits(1):
        fit = cross_validate(folds, runs, decoder_setup, prior, no_progress)
    contrast = np.concatenate([run.probabilities[:, 0] - run.probabilities[:, 1] for run in fit.rests])
    gain = LOG_ODDS_SPREAD / float(np.nanstd(contrast))
    fitted = Fitted(
        setup=setup,
        prior=prior,
        arrays=fit.arrays,
        gain=gain,
        runs=runs,
        held_out=[thresholds.with_probabilities(run, gain, len(config.classes)) for run in fit.rests],
        score=None,
        notes=[*notes, *gain_notes],
    )
    return assemble(fitted)
