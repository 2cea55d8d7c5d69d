"""Prints the accuracy table: every decoder beside its peers, on public recordings.

python -m scripts.figures.accuracy [--decoder NAME]... [--task NAME]... [--shuffle]

Each person is left out of the prior that scores them. The peers get the electrodes that bcid decodes.
"""

import argparse
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import sosfilt
from threadpoolctl import threadpool_limits

from bcid.config.schema import Config
from bcid.evaluation.evaluate import Evaluation, HeldOut, replay_held_out, summarise
from bcid.recordings.recording import Recording
from bcid.recordings.trials.table import find_trials
from bcid.training import metrics
from bcid.training.data.prepare import prepare
from bcid.training.train import train
from scripts.figures.peers import MNE_CSP, PYRIEMANN, band_pass, fit_peer
from scripts.figures.shared_data import CLASSES, Split, config_for, config_without, require_data, shuffled, splits

DECODERS = ("auto", "riemann", "mspcsp", "fbcsp", "csp", "wavelet_cnn", "calle", MNE_CSP, PYRIEMANN)


def _trial_windows(recording: Recording, config: Config, channels: Sequence[str]) -> Iterator[tuple[np.ndarray, int]]:
    """Each trial's windows over these electrodes, causally filtered, and its label."""
    rate, columns = recording.layout.rate, recording.layout.find(channels)
    signal = recording.samples[:, columns].astype(float)
    filtered, hop = sosfilt(band_pass(rate), signal - signal[0], axis=0), round(config.window.hop * rate)
    for trial in find_trials(recording, config):
        first = -(-trial.start // hop) * hop
        yield sliding_window_view(filtered[first : trial.end], round(rate), axis=0)[::hop], trial.label


def _peer_credit(name: str, split: Split, config: Config) -> list[bool]:
    channels = prepare(split.train, config).shape.channels
    seen = [trial for run in split.train for trial in _trial_windows(run, config, channels)]
    labels = np.concatenate([[label] * len(windows) for windows, label in seen])
    peer = fit_peer(name, np.concatenate([windows for windows, _ in seen]), labels)
    unseen = (trial for run in split.test for trial in _trial_windows(run, config, channels))
    return [np.log(peer.predict_proba(w) + 1e-300).mean(axis=0).argmax() == label for w, label in unseen]


def score(decoder: str, task: str, shuffle: bool = False) -> tuple[float, Evaluation | None, Sequence[HeldOut]]:
    """Trial accuracy, averaged over runs and then subjects; for bcid's decoders, the pooled results too."""
    peer = decoder in (MNE_CSP, PYRIEMANN)
    config, rng = config_for(task, "auto" if peer else decoder), np.random.default_rng(0)
    by_subject, held_out = defaultdict[str, list[float]](list), []
    for split in splits(task):
        if shuffle:
            seen, unseen = ([shuffled(run, config, rng) for run in runs] for runs in (split.train, split.test))
            split = replace(split, train=seen, test=unseen)
        if peer:
            by_subject[split.subject].append(float(np.mean(_peer_credit(decoder, split, config))))
            continue
        model = train(split.train, config_without(task, split.subject, decoder)).model
        for run in split.test:
            held_out.append(replay_held_out(model, run, config))
            by_subject[split.subject].append(
                metrics.trial_results([held_out[-1].scored], len(config.classes))[0].mean()
            )
    accuracy = float(np.mean([np.mean(runs) for runs in by_subject.values()]))
    return accuracy, summarise(held_out, config, "") if held_out else None, held_out


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--decoder", action="append", choices=DECODERS)
    parser.add_argument("--task", action="append", choices=list(CLASSES))
    parser.add_argument("--shuffle", action="store_true", help="deal the labels out at random")
    arguments = parser.parse_args()
    require_data()
    tasks, notes = arguments.task or list(CLASSES), []
    print(f"| Trial accuracy, % | {' | '.join(tasks)} |\n|---|{'---|' * len(tasks)}")
    for decoder in arguments.decoder or DECODERS:
        cells = []
        for task in tasks:
            accuracy, result, held_out = score(decoder, task, arguments.shuffle)
            cells.append(f"{100 * accuracy:.1f}")
            if result and decoder == (arguments.decoder or DECODERS)[0]:
                rejected = [np.mean(np.array(held.qualities) != "ok") for held in held_out]
                alarms = "-" if result.rest_trials_with_intent is None else f"{result.rest_trials_with_intent:.1%}"
                rates = ", ".join(f"{kind} {rate.per_minute:.1f}" for kind, rate in result.false_rates.items())
                notes.append(
                    f"| {task} | {result.trials} | {result.chance_bound:.1%} | {result.hit_rate:.1%} | {alarms} "
                    f"| {rates} | {np.mean(rejected):.1%} | {max(rejected):.1%} |"
                )
        print(f"| {decoder} | {' | '.join(cells)} |", flush=True)
    if notes:
        print("\n| First decoder | trials | chance bound | hits | rest trials with an intent | false a minute ", end="")
        print("| windows rejected | in the worst run |\n|---|---|---|---|---|---|---|---|", *notes, sep="\n")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
