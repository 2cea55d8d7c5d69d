"""How far the rhythms over the hand's area fall in a single trial."""

import numpy as np

from bcid.config.schema import TrialPeriod
from bcid.electrodes import position
from bcid.evaluation.rhythms import BEFORE_S, laplacian
from bcid.recordings.recording import Recording

HAND_AREA = {"left": "C4", "right": "C3"}
# An electrode stands in for a hand's area if it lies within this many head radii of it.
NEAR = 0.25
BAND_HZ = (8.0, 30.0)
# The filter runs for this long before the signal is measured.
SETTLE_S = 1.0


def _weights(recording: Recording, side: str) -> tuple[list[int], np.ndarray] | None:
    """The columns and the weights of a small Laplacian over the area of that side's hand."""
    layout = recording.layout
    columns = [column for column in layout.columns("eeg") if position(layout.labels[column])]
    labels = [layout.labels[column] for column in columns]
    places = np.array([position(label) for label in labels]).reshape(-1, 2)
    distances = np.linalg.norm(places - position(HAND_AREA[side]), axis=1)
    if distances.min(initial=np.inf) > NEAR:
        return None
    weights = laplacian(labels, int(np.argmin(distances))) * [layout.scale_uv[column] for column in columns]
    used = np.flatnonzero(weights).tolist()
    return [columns[index] for index in used], weights[used]


def erd_percent(recording: Recording, side: str | None, onset_s: float, period: TrialPeriod) -> float | None:
    """The fall of the 8 to 30 Hz power in a trial's period, against the 1.5 s before its cue. A rise is negative.

    It is None with no side or no electrode there, or if the trial's signal is not whole.
    """
    from scipy.signal import butter, sosfilt

    rate = recording.layout.rate
    if side is None or side not in HAND_AREA:
        return None
    found = _weights(recording, side)
    first_s = onset_s + min(period.start, 0.0) - BEFORE_S - SETTLE_S
    first = round(first_s * rate)
    last = round((onset_s + period.end) * rate)
    if found is None or rate <= 2 * BAND_HZ[1] or first < 0 or last > len(recording.samples):
        return None
    columns, weights = found
    signal = recording.samples[first:last, columns] @ weights
    sos = butter(4, BAND_HZ, "band", fs=rate, output="sos")
    power = sosfilt(sos, signal - signal[0]) ** 2
    before = power[round(SETTLE_S * rate) : round((SETTLE_S + BEFORE_S) * rate)].mean()
    during = power[round((onset_s + period.start - first_s) * rate) :].mean()
    if np.isfinite(during) and before > 0:
        return round(100 * float(1 - during / before), 1)
    return None
