"""Takes the sample of calibration's windows by which the gate knows this head from a signal that is no EEG."""

from collections.abc import Sequence

import numpy as np

from bcid.decoders.base import Shape
from bcid.dsp import head, quality
from bcid.dsp.frontend import Frontend
from bcid.dsp.quality import Limits
from bcid.recordings.recording import Recording
from bcid.training.data.channels import source_in

STORED_WINDOWS = 100


def _correlations(recording: Recording, shape: Shape, sos: np.ndarray, limits: Limits) -> list[np.ndarray]:
    """Those of the windows that do not overlap, are clean, and are not marked bad."""
    window = shape.window_samples
    checked = head.checked_electrodes(len(shape.channels))
    frontend = Frontend(source_in(recording, shape.channels, shape.rate), sos, window, window, limits)
    found = []
    for window_quality in frontend.feed(recording.samples):
        if window_quality == quality.OK and not recording.bad.overlaps(frontend.sample - window, frontend.sample):
            found.append(head.correlation_of(frontend.thinned_window().take(checked, axis=2)))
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


def usual_correlations(recordings: Sequence[Recording], shape: Shape, sos: np.ndarray, limits: Limits) -> np.ndarray:
    """(windows, electrodes, electrodes), as `Limits.correlations` holds them."""
    found = [each for recording in recordings for each in _correlations(recording, shape, sos, limits)]
    if not found:  # Training will refuse these recordings, and say why.
        return np.eye(len(head.checked_electrodes(len(shape.channels))))[None]
    kept = _from_a_head(np.array(found))
    rows = np.linspace(0, len(kept) - 1, min(len(kept), STORED_WINDOWS)).round().astype(int)
    return kept[rows]


def no_pattern_note(correlations: np.ndarray) -> str | None:
    """Says so, if the model will not know a cap that is off."""
    if head.find_pattern(correlations):
        return None
    electrodes = correlations.shape[-1]
    if electrodes < head.ENOUGH_ELECTRODES:
        return (
            f"With {electrodes} electrode{'s' * (electrodes > 1)}, bcid cannot tell a cap that is off from EEG of the "
            f"same size. Watch the cap while the machine is armed, or decode {head.ENOUGH_ELECTRODES} or more."
        )
    return (
        "Warning: neighbouring electrodes do not resemble each other as they do on a head. Check that the cap was on, "
        "and that the amplifier's test signal was off. This model cannot tell a cap that is off from EEG."
    )
