"""Scores `auto` with little or no calibration, with a failing electrode and at another gain, on public recordings.

python -m scripts.figures.bad_days [--task NAME]... [--case NAME]...

Each person is left out of the prior that scores them.
"""

import argparse
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from bcid.config.schema import Config
from bcid.evaluation.evaluate import HeldOut, replay_held_out, summarise
from bcid.recordings.recording import Recording
from bcid.recordings.trials.table import find_trials
from bcid.training import metrics
from bcid.training.prior.no_trials import train_without_trials
from bcid.training.train import train
from scripts.figures.shared_data import FRONT, Split, config_without, require_data, splits

TASKS = ("physionet", "physionet-more", "imagery-vs-rest", FRONT, "next day, left/right", "next day, rest/right")
FEW_TRIALS, ELECTRODE = 14, "C3"
# Each takes an electrode's microvolts and their times, from the moment that it fails.
FAULTS: dict[str, Callable[[np.ndarray, np.ndarray], np.ndarray]] = {
    "dead": lambda uv, t: np.full(len(uv), uv[0]),
    "noisy": lambda uv, t: uv + np.random.default_rng(0).normal(0, 200, len(uv)),
    "a little noisy": lambda uv, t: uv + np.random.default_rng(0).normal(0, 20, len(uv)),
    "five times too large": lambda uv, t: uv[0] + 5 * (uv - uv[0]),
    "humming": lambda uv, t: uv + 1000 * np.sin(2 * np.pi * 50.05 * t),
}
GAINS = {"0.2 times the gain": 0.2, "4.5 times the gain": 4.5}
CASES = ("all trials", "first 14 trials", "no trials", "no trials, one minute", *FAULTS, *GAINS)


def first_seconds(recording: Recording, seconds: float) -> Recording:
    n = round(seconds * recording.layout.rate)
    stamps = None if recording.stamps is None else recording.stamps[:n]
    return replace(recording, samples=recording.samples[:n], stamps=stamps)


def first_trials(recording: Recording, config: Config) -> Recording:
    """Up to the next trial's cue."""
    trials = find_trials(recording, config)
    return (
        first_seconds(recording, trials[FEW_TRIALS].onset / recording.layout.rate)
        if len(trials) > FEW_TRIALS
        else recording
    )


def spoiled(recording: Recording, fault: str) -> Recording:
    """With one electrode failing from the middle on."""
    layout, samples = recording.layout, recording.samples.astype(float)
    column, half = layout.labels.index(ELECTRODE), len(samples) // 2
    scale, times = layout.scale_uv[column], np.arange(len(samples) - half) / layout.rate
    samples[half:, column] = FAULTS[fault](samples[half:, column] * scale, times) / scale
    return replace(recording, samples=samples)


def _replays(task: str, split: Split, cases: Sequence[str]) -> Iterator[tuple[str, HeldOut]]:
    config, trained = config_without(task, split.subject), None
    for case in cases:
        if case.startswith("no trials"):
            seen = split.train if case == "no trials" else [first_seconds(split.train[0], 60)]
            model = train_without_trials(seen, config).model
        elif case == "first 14 trials":
            model = train([first_trials(split.train[0], config)], config).model
        else:
            model = trained = trained or train(split.train, config).model
        for run in split.test:
            run = replace(run, samples=run.samples * GAINS[case]) if case in GAINS else run
            yield case, replay_held_out(model, spoiled(run, case) if case in FAULTS else run, config)


def measure(task: str, cases: Sequence[str]) -> dict[str, tuple[float, ...]]:
    """For each case: trial accuracy, hits, wrong intents, false intents a minute, and windows rejected."""
    found = {case: defaultdict[str, list[HeldOut]](list) for case in cases}
    for split in splits(task):
        for case, held in _replays(task, split, cases):
            found[case][split.subject].append(held)
    rows, config = dict[str, tuple[float, ...]](), config_without(task, "")
    for case, people in found.items():
        right = [np.mean([metrics.trial_results([h.scored], 2)[0].mean() for h in runs]) for runs in people.values()]
        result = summarise([held for runs in people.values() for held in runs], config, "")
        rejected = 1 - result.windows["ok"] / sum(result.windows.values())
        rows[case] = (
            float(np.mean(right)),
            result.hit_rate,
            result.wrong_intent_rate,
            result.false_per_minute,
            rejected,
        )
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--task", action="append", choices=TASKS)
    parser.add_argument("--case", action="append", choices=CASES)
    arguments = parser.parse_args()
    require_data()
    print(
        "| Task | Case | trials right | hits | wrong intents | false a minute | windows rejected |\n" + "|---" * 7 + "|"
    )
    for task in arguments.task or TASKS:
        for case, row in measure(task, arguments.case or CASES).items():
            print("| {} | {} | {:.1%} | {:.1%} | {:.1%} | {:.1f} | {:.1%} |".format(task, case, *row), flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
