"""What a lab would write in place of `bcid train`, with MNE and pyRiemann, for one person of `imagery-vs-rest`.

python scripts/bench/plain_training.py RUN.edf...

It reads, filters, cuts one epoch a trial, cross-validates by run, and fits on everything. It does not judge the
signal, score the windows between the trials, set thresholds, or check the rear electrodes.
"""

import sys

import mne
import numpy as np
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import LeaveOneGroupOut, cross_val_score
from sklearn.pipeline import make_pipeline

CUES = {"OVTK_GDF_Right": 1, "OVTK_GDF_Tongue": 2}
BAND_HZ = (8.0, 30.0)
TRIAL_S = (0.5, 3.5)


def epochs_of(path: str) -> mne.Epochs:
    raw = mne.io.read_raw_edf(path, preload=True)
    raw.filter(*BAND_HZ)
    events, _ = mne.events_from_annotations(raw, CUES)
    start_s, end_s = TRIAL_S
    return mne.Epochs(raw, events, tmin=start_s, tmax=end_s, picks="eeg", baseline=None, preload=True)


def main(paths: list[str]) -> None:
    mne.set_log_level("error")
    runs = [epochs_of(path) for path in paths]
    trials = np.concatenate([run.get_data(units="uV") for run in runs])
    labels = np.concatenate([run.events[:, 2] for run in runs])
    run_numbers = np.repeat(np.arange(len(runs)), [len(run) for run in runs])
    decoder = make_pipeline(Covariances("oas"), TangentSpace(), LogisticRegression())
    accuracies = cross_val_score(decoder, trials, labels, groups=run_numbers, cv=LeaveOneGroupOut())
    decoder.fit(trials, labels)
    print(f"Cross-validated accuracy: {accuracies.mean():.1%} ({len(labels)} trials)")


if __name__ == "__main__":
    main(sys.argv[1:])
