"""Scores a decoder as it would run live: trained without a run, then replayed over it by the engine."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np

from bcid.config.schema import Config
from bcid.decoders.base import IMAGERY
from bcid.engine.engine import Decision, Engine, Rules
from bcid.engine.intent import intents_of_run
from bcid.errors import InputError, about, nearest, reason
from bcid.model import Model
from bcid.policies.base import Selection, Triggers
from bcid.recordings.recording import Recording
from bcid.recordings.replay import run_armed
from bcid.recordings.resample import at_one_rate
from bcid.recordings.trials.table import find_trials
from bcid.settings import installed, load_plugin
from bcid.training import metrics
from bcid.training.cross_validation import Progress, no_progress
from bcid.training.data.trials import all_spells, check_recordings, make_folds, marked_spells, others, split_by_trials
from bcid.training.data.unscored import unscored_trials
from bcid.training.prior.match import IN_PRIOR_WARNING, in_prior
from bcid.training.train import Trained, train
from bcid.trials import NO_CLASS, ScoredRun, idle_index

Recordings = Sequence[Recording]
# Classes count as equal while the rarest has this share of the commonest's trials.
EQUAL_SHARE = 0.8
TRADE_OFF_RATES = (0.25, 0.5, 1.0, 2.0, 4.0, 8.0, 16.0)


@dataclass(frozen=True)
class Evaluation:
    """How one decoder did on runs that it had not seen.

    Shares run from 0 to 1, and intervals are at 95%. `trade_off` is (false a minute, hit rate).
    `best_switch` is the class with the most hits. `selection` is there if the config's policy can forecast it.
    `triggers` is there under `cued`. `false_per_minute` is that of the worst kind of rest in `false_rates`.
    `balanced_accuracy` is the mean of each class's share of right trials. `signal` is what the person did.
    """

    decoder: str
    method: str
    classes: Sequence[str]
    trials: int
    trial_accuracy: float
    trial_interval: tuple[float, float]
    chance_bound: float
    above_chance: bool
    window_accuracy: float | None
    window_interval: tuple[float, float] | None
    confusion: list[list[int]]
    error_over_time: list[tuple[float, float]]
    hit_rate: float
    class_hit_rates: dict[str, float]
    wrong_intent_rate: float
    false_per_minute: float
    rest_s: float
    rest_trials_with_intent: float | None
    time_to_command_s: float | None
    bits_per_minute: float
    trade_off: list[tuple[float, float]]
    windows: dict[str, int]
    best_switch: str | None
    selection: Selection | None
    false_rates: Mapping[str, metrics.FalseRate]
    balanced_accuracy: float
    notes: Sequence[str] = ()
    triggers: Triggers | None = None
    signal: str = IMAGERY

    @property
    def has_unequal_classes(self) -> bool:
        counts = np.sum(self.confusion, axis=1)
        return bool(counts.min() < EQUAL_SHARE * counts.max())


@dataclass(frozen=True)
class HeldOut:
    """One run, and the model that had not seen it."""

    model: Model
    scored: ScoredRun
    qualities: Sequence[str]
    intents: np.ndarray
    notes: Sequence[str] = ()

    def intents_at(self, false_per_minute: float) -> np.ndarray:
        """Each window's intent, had the model been set to this false rate."""
        return _intents(self.model, self.scored, false_per_minute)


def _intents(model: Model, scored: ScoredRun, false_per_minute: float) -> np.ndarray:
    header = model.header
    thresholds = np.array(model.operating_point(false_per_minute).thresholds)
    return intents_of_run(scored.support, thresholds, idle_index(header.classes), header.hop_s, header.evidence_s)


def _as_array(windows: Sequence[Mapping[str, float] | None], classes: int) -> np.ndarray:
    """Each window's values by class, as (windows, classes). A window that has none gets NaN."""
    rows = [list(values.values()) if values else [np.nan] * classes for values in windows]
    return np.reshape(rows, (-1, classes))


def replay_held_out(model: Model, recording: Recording, config: Config) -> HeldOut:
    """Run the engine over a recording, armed throughout, and collect its decisions."""
    header = model.header
    rules = Rules(config.window.hop, config.intent.false_per_minute, config.safety.max_rejected_s)
    with about(recording.name):
        engine = Engine(recording.layout.source(header.channels, header.rate), model, rules)
    decisions = [output for output in run_armed(engine, recording) if isinstance(output, Decision)]
    trials = find_trials(recording, config)
    _, window_samples = model.front_end_at(engine.rate)
    scored = ScoredRun(
        rate=engine.rate,
        window_samples=window_samples,
        ends=np.array([decision.sample for decision in decisions], int),
        probabilities=_as_array([decision.probabilities for decision in decisions], len(header.classes)),
        trials=trials,
        against_rest=_as_array([decision.support for decision in decisions], len(header.classes)),
        spells=marked_spells(recording) if trials else all_spells(recording),
        unscored=unscored_trials(recording, config),
    )
    intents = [NO_CLASS if decision.intent is None else header.classes.index(decision.intent) for decision in decisions]
    alarms = [*engine.signal.not_eeg_history(), *engine.signal.gain_alarms()]
    return HeldOut(
        model=model,
        scored=scored,
        qualities=[decision.quality for decision in decisions],
        intents=np.array(intents, int),
        notes=[f"{recording.name}: {alarm}" for alarm in alarms],
    )


def _seconds_a_trial(runs: Sequence[ScoredRun], config: Config) -> float:
    """The usual time from one cue to the next, and no less than the imagery period."""
    spacings = [(later.onset - earlier.onset) / run.rate for run in runs for earlier, later in pairwise(run.trials)]
    return max(float(np.median(spacings or [0])), config.trial.end - config.trial.start)


def summarise(held_out: Sequence[HeldOut], config: Config, method: str) -> Evaluation:
    """Work out every figure from the held-out runs. `method` says in words how they were held out."""
    header = held_out[0].model.header
    runs = [held.scored for held in held_out]
    right, confusion = metrics.trial_results(runs, len(header.classes))
    accuracy = float(right.mean())
    bound = metrics.chance_bound(runs)
    window_accuracy, window_interval = metrics.window_accuracy(runs) or (None, None)

    scorer = metrics.IntentScorer(runs, idle_index(header.classes), header.hop_s)
    intents = scorer.score([held.intents for held in held_out])
    curve = []
    for rate in TRADE_OFF_RATES:
        point = scorer.score([held.intents_at(rate) for held in held_out])
        curve.append((metrics.worst_rate(point.false_rates), point.hit_rate))
    hits = {header.classes[label]: rate for label, rate in intents.class_hit_rates.items()}
    best_switch = None
    if any(hits.values()) and accuracy >= bound:
        best_switch = max(hits, key=lambda name: hits[name])

    users_and_runs = [(held.model.header.user(header.hop_s), held.scored) for held in held_out]
    selection = header.selection
    if config.control and selection is None:
        selection = config.control.forecast(users_and_runs, config.seed)
    return Evaluation(
        decoder=header.decoder.kind,
        method=method,
        classes=header.classes,
        trials=len(right),
        trial_accuracy=accuracy,
        trial_interval=metrics.wilson_interval(accuracy, len(right)),
        chance_bound=bound,
        above_chance=accuracy >= bound,
        window_accuracy=window_accuracy,
        window_interval=window_interval,
        confusion=confusion.tolist(),
        error_over_time=metrics.error_over_time(runs, config.trial.end + 1),
        hit_rate=intents.hit_rate,
        class_hit_rates=hits,
        wrong_intent_rate=intents.wrong_rate,
        false_per_minute=metrics.worst_rate(intents.false_rates),
        rest_s=scorer.rest_s,
        rest_trials_with_intent=intents.rest_trial_rate,
        time_to_command_s=intents.latency_s,
        bits_per_minute=metrics.bits_per_trial(accuracy, len(header.classes)) * 60 / _seconds_a_trial(runs, config),
        trade_off=curve,
        windows=dict(Counter(quality for held in held_out for quality in held.qualities)),
        best_switch=best_switch,
        selection=selection,
        false_rates=intents.false_rates,
        balanced_accuracy=metrics.balanced_accuracy(runs, right),
        triggers=config.control.forecast_triggers(users_and_runs) if config.control else None,
        signal=header.decoder.input_signal.name,
    )


def _with_false_rates(result: Evaluation, rates: Mapping[str, metrics.FalseRate]) -> Evaluation:
    return replace(result, false_rates=rates, false_per_minute=metrics.worst_rate(rates))


def summarise_training(trained: Trained, config: Config) -> Evaluation:
    """The same figures from training's own folds. The hits are counted on the folds that set the thresholds."""
    score = trained.model.header.score
    assert score is not None
    held_out = []
    for index, scored in enumerate(trained.held_out):
        qualities = trained.qualities if index == 0 else ()  # They are those of all runs, so they count once.
        intents = _intents(trained.model, scored, config.intent.false_per_minute)
        held_out.append(HeldOut(trained.model, scored, qualities, intents))
    return _with_false_rates(summarise(held_out, config, score.method), trained.false_rates)


@dataclass(frozen=True)
class _Split:
    """The recordings that one model is trained on, and those that it is then scored on."""

    seen: Recordings
    unseen: Recordings


def _splits(recordings: Recordings, config: Config, test: Recordings) -> tuple[list[_Split], str]:
    """The splits, and how they were made in words."""
    if test:
        check_recordings(test, config)
        return [_Split(recordings, test)], "on the test recordings"
    cued, rests = split_by_trials(recordings, config)
    folds, method = make_folds(cued, config)
    splits = [_Split([*others(folds, index), *rests], fold) for index, fold in enumerate(folds)]
    return splits, f"{len(folds)} folds {method}"


def _mean_rate(rates: Sequence[metrics.FalseRate]) -> metrics.FalseRate:
    count, seconds = np.mean([(rate.count, rate.seconds) for rate in rates], axis=0).tolist()
    return metrics.FalseRate(count, seconds)


def evaluate(
    recordings: Recordings, config: Config, test: Recordings = (), progress: Progress = no_progress
) -> Evaluation:
    """Score the config's decoder on folds of `recordings`, or else on `test`.

    Everything that training fits or searches is redone inside each fold. Every fold trains on the runs that have no
    trials. Their false rates are those of training's own held-out parts.
    """
    check_recordings([*recordings, *test], config)
    check_recordings(recordings, config)
    recordings = at_one_rate(recordings)
    splits, method = _splits(recordings, config, test)
    held_out = []
    notes: list[str] = []
    rates_in_training = defaultdict(list)
    for done, split in enumerate(splits):
        progress(done, len(splits))
        trained = train(split.seen, config)
        notes += trained.notes
        kinds_of_spells = {spell.kind for run in trained.held_out for spell in run.spells}
        for kind in kinds_of_spells & trained.false_rates.keys():
            rates_in_training[kind].append(trained.false_rates[kind])
        held_out += [replay_held_out(trained.model, recording, config) for recording in split.unseen]
    progress(len(splits), len(splits))

    notes += [note for held in held_out for note in held.notes]
    if config.decoder.traits.uses_prior and in_prior(config, [*recordings, *test]):
        notes.append(IN_PRIOR_WARNING)
    result = replace(summarise(held_out, config, method), notes=list(dict.fromkeys(notes)))
    rates = dict(result.false_rates)
    for kind, by_fold in sorted(rates_in_training.items()):
        rates.setdefault(kind, _mean_rate(by_fold))
    return _with_false_rates(result, rates)


def check_kinds(kinds: Sequence[str]) -> None:
    """Refuse the name of a decoder that is not installed."""
    known = installed("bcid.decoders")
    if unknown := [kind for kind in kinds if kind not in known]:
        raise InputError(f"no decoder is called {unknown[0]!r}; {nearest(unknown[0], known)}")


def compare(
    recordings: Recordings,
    config: Config,
    kinds: Sequence[str],
    test: Recordings,
    progress: Progress,
    may_skip: bool = False,
) -> tuple[list[Evaluation], dict[str, str]]:
    """Evaluate `kinds`, or else the config's decoder and then every other of its signal, each with its defaults.

    Also returns why any of those others could not run on these recordings. With `may_skip`, that holds for `kinds` too.
    """
    check_kinds(kinds)
    known = installed("bcid.decoders")
    chosen = list(dict.fromkeys(kinds or (config.decoder.kind, *sorted(known))))
    results: list[Evaluation] = []
    skipped: dict[str, str] = {}

    def overall(number: int, done: int, total: int) -> None:
        progress(number * total + done, len(chosen) * total)

    for number, kind in enumerate(chosen):
        try:
            decoder = config.decoder if kind == config.decoder.kind else load_plugin("bcid.decoders", kind)
            if not kinds and decoder.input_signal.name != config.signal.name:
                continue
            own_config = config.model_copy(update={"decoder": decoder})
            results.append(evaluate(recordings, own_config, test, partial(overall, number)))
        except ValueError as error:
            if (kinds and not may_skip) or not results:
                raise
            skipped[kind] = reason(error)
    return results, skipped
