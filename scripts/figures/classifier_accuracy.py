"""Prints the accuracy of `api.Classifier` on epochs of public recordings, with each run held out in turn.

python -m scripts.figures.classifier_accuracy

Each person is left out of the prior that scores them.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from bcid import api
from bcid.config.schema import Config
from bcid.recordings.recording import Recording
from bcid.recordings.trials.table import find_trials
from scripts.figures.shared_data import FRONT, config_without, require_data, splits

TASKS = ("physionet", FRONT, "next day, left/right")
ROWS: dict[str, dict[str, Any]] = {
    "`auto`": {},
    '`auto`, `prior="none"`': {"prior": "none"},
    "`auto`, `adapt=True`": {"adapt": True},
    "`mspcsp`": {"decoder": "mspcsp"},
}


def _epochs(runs: Sequence[Recording], config: Config) -> tuple[np.ndarray, np.ndarray]:
    trials = [(run, trial) for run in runs for trial in find_trials(run, config)]
    volts = [(run.samples[trial.start : trial.end] * np.array(run.layout.scale_uv) * 1e-6).T for run, trial in trials]
    return np.array(volts), np.array([list(config.classes)[trial.label] for _, trial in trials])


def score(task: str) -> dict[str, str]:
    """Each row's accuracy over all held-out trials, and how sure of its answers it was on average."""
    right, sure = defaultdict[str, list[bool]](list), defaultdict[str, list[float]](list)
    for split in splits(task):
        config, layout = config_without(task, split.subject), split.train[0].layout
        seen, (unseen, truth) = _epochs(split.train, config), _epochs(split.test, config)
        common: dict[str, Any] = {
            "picks": config.stream.channels or layout.default_channels(),
            "prior": config.prior,
            "imagery": config.imagery,
        }
        for row, settings in ROWS.items():
            fitted = api.Classifier(layout.rate, layout.labels, **common | settings).fit(*seen)
            probabilities = fitted.predict_proba(unseen)
            right[row].extend(fitted.classes_[probabilities.argmax(axis=1)] == truth)
            sure[row].extend(probabilities.max(axis=1))
    cells = {row: f"{100 * np.mean(right[row]):.1f} ({100 * np.mean(sure[row]):.0f})" for row in ROWS}
    return cells | {"Trials": str(len(next(iter(right.values()))))}


def main() -> None:
    require_data()
    columns = [score(task) for task in TASKS]
    print(f"| Accuracy (mean confidence), % | {' | '.join(TASKS)} |\n|---|{'---|' * len(TASKS)}")
    for row in columns[0]:
        print(f"| {row} | {' | '.join(column[row] for column in columns)} |")


if __name__ == "__main__":
    main()
