"""Takes the sample of calibration's windows by which the gate knows this head from a signal that is no EEG."""

from collections.abc import Sequence

import numpy as np

from bcid.config.schema import Config
from bcid.decoders.base import Shape, Signal
from bcid.dsp import head, quality
from bcid.dsp.frontend import Frontend
from bcid.dsp.quality import Limits
from bcid.recordings.recording import Recording
from bcid.recordings.trials.table import find_trials
from bcid.training.data.levels import source_in
from bcid.trials import IDLE_CLASS

STORED_WINDOWS = 100


def _correlations(recording: Recording, shape: Shape, sos: np.ndarray, limits: Limits) -> dict[int, np.ndarray]:
    """The correlations of clean windows that neither overlap nor are marked bad, by each window's last sample."""
    window = shape.window_samples
    checked = head.checked_electrodes(len(shape.channels))
    frontend = Frontend(source_in(recording, shape.channels, shape.rate), sos, window, window, limits)
    found = {}
    for window_quality in frontend.feed(recording.samples):
        if window_quality == quality.OK and not recording.bad.overlaps(frontend.sample - window, frontend.sample):
            found[frontend.sample] = head.correlation_of(frontend.thinned_window().take(checked, axis=2))
    return found


def _from_a_head(correlations: np.ndarray) -> np.ndarray:
    """Leaves out the windows that are unlike most, as when the cap came off or the test signal was on for a while."""
    variety = head.variety_of(correlations)
    correlations = correlations[variety >= min(head.ONE_SOURCE_SHARE * np.median(variety), variety.max())]
    if correlations.shape[-1] < head.LEAST_ELECTRODES:
        return correlations
    likeness = head.likeness_to_their_mean(correlations)
    is_head = likeness >= head.BAD_DAY_LIKENESS / 2 * np.median(likeness)
    return correlations[is_head] if head.find_pattern(correlations[is_head]) and is_head.mean() > 0.5 else correlations


def _evenly(correlations: np.ndarray, count: int) -> np.ndarray:
    """At most `count` of them, evenly spaced."""
    rows = np.linspace(0, len(correlations) - 1, min(len(correlations), count))
    return correlations[rows.round().astype(int)]


def usual_correlations(
    recordings: Sequence[Recording], config: Config, shape: Shape, sos: np.ndarray, limits: Limits
) -> np.ndarray:
    """The sample, (windows, electrodes, electrodes), as `Limits.correlations` holds them.

    A loud signal changes how the electrodes go together, and must not be taken for no EEG. So its trials make up half.
    """
    ordinary = []
    loud = []
    for recording in recordings:
        trials = find_trials(recording, config) if config.signal.is_loud else []
        active = [trial for trial in trials if shape.classes[trial.label] != IDLE_CLASS]
        for end, correlation in _correlations(recording, shape, sos, limits).items():
            if any(trial.start + shape.window_samples / 2 <= end <= trial.end for trial in active):
                loud.append(correlation)
            else:
                ordinary.append(correlation)
    if not ordinary:  # Training will refuse these recordings, and say why.
        return np.eye(len(head.checked_electrodes(len(shape.channels))))[None]
    kept = _from_a_head(np.array(ordinary))
    if not loud:
        return _evenly(kept, STORED_WINDOWS)
    half = min(len(loud), STORED_WINDOWS // 2)
    return np.concatenate([_evenly(kept, half), _evenly(np.array(loud), half)])


def no_pattern_note(correlations: np.ndarray, signal: Signal) -> str | None:
    """Says so, if the model will not know a cap that is off."""
    if head.find_pattern(correlations):
        return None
    electrodes = correlations.shape[-1]
    if signal.is_loud:
        return (
            f"With these channels, bcid cannot tell the {signal.name} from all noise, as when the cap is off. "
            "Watch the electrodes while the machine is armed."
        )
    if electrodes < head.ENOUGH_ELECTRODES:
        noun = "electrodes" if electrodes > 1 else "electrode"
        return (
            f"With {electrodes} {noun}, bcid cannot tell a cap that is off from EEG of the "
            f"same size. Watch the cap while the machine is armed, or decode {head.ENOUGH_ELECTRODES} or more."
        )
    return (
        "Warning: neighbouring electrodes do not resemble each other as they do on a head. Check that the cap was on, "
        "and that the amplifier's test signal was off. This model cannot tell a cap that is off from EEG."
    )
