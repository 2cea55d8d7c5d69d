"""Checks that a model does not read the screen: the rear electrodes, which see the cue, should do worse than it."""

from collections.abc import Sequence
from dataclasses import dataclass

from bcid.config.schema import DEFAULT_DECODER, NO_PRIOR, Config
from bcid.electrodes import canonical, is_rear
from bcid.errors import InputError
from bcid.model import Score
from bcid.recordings.recording import Recording
from bcid.settings import load_plugin
from bcid.training.data.trials import split_by_trials
from bcid.training.fitting import fit_and_score

# A few electrodes show a visual response as well as many, and are quick to fit. The preferred ones are taken first.
MOST_ELECTRODES = 8
PREFERRED = ("O1", "O2", "P7", "P8", "P3", "P4", "PZ", "OZ")
# The rear electrodes do "about as well" as the model if their accuracy is at most this much lower.
ABOUT_AS_WELL = 0.08


@dataclass(frozen=True)
class ScreenCheck:
    """How the rear electrodes do alone. `electrodes` is empty if nothing was checked, and `score` None if unusable."""

    electrodes: Sequence[str] = ()
    score: Score | None = None

    def warnings(self, accuracy: float) -> list[str]:
        """A warning, if they do about as well as a model of this accuracy. The model need not decode them."""
        if not self.electrodes:
            return []
        named = " ".join(self.electrodes)
        if self.score is None:
            return [f"The rear electrodes ({named}) are unusable, so a response to the screen was not checked."]
        if not self.score.above_chance or self.score.accuracy < accuracy - ABOUT_AS_WELL:
            return []
        return [
            f"Warning: the model may be reading the screen, and not the imagery. The rear electrodes alone "
            f"({named}) get {self.score.accuracy:.0%} of trials right. Live control has no cue to "
            "see, so it may be worse than this score. Show the same picture for every class while it is scored."
        ]


def _rear_electrodes(recording: Recording) -> list[str]:
    layout = recording.layout
    labels = [layout.labels[column] for column in layout.columns("eeg")]
    rear = [label for label in labels if is_rear(label)]
    rear.sort(key=lambda label: canonical(label) not in PREFERRED)
    return rear[:MOST_ELECTRODES]


def check_screen(recordings: Sequence[Recording], config: Config) -> ScreenCheck:
    """Cross-validate the default decoder on the rear electrodes alone. Only imagery is checked."""
    cued, _ = split_by_trials(recordings, config)
    rear = _rear_electrodes(cued[0])
    if not rear or not config.signal.is_imagery:
        return ScreenCheck()
    changes = {
        "stream": config.stream.model_copy(update={"channels": tuple(rear)}),
        "decoder": load_plugin("bcid.decoders", {"kind": DEFAULT_DECODER, "area": "all"}),
        "prior": NO_PRIOR,
        "control": None,
    }
    try:
        fitted = fit_and_score(cued, config.model_copy(update=changes))
    except InputError:
        return ScreenCheck(rear, score=None)
    return ScreenCheck(fitted.setup.shape.channels, fitted.score)
