"""Calibration's feedback game: a ball grows while the decoder finds the cued class."""

import math
from collections import Counter
from collections.abc import Mapping

from bcid.config.schema import Config
from bcid.engine.engine import Decision
from bcid.engine.ledger import Feedback

# The ball fills its ring if the trial's mean margin is this share of the RMS margin of all windows so far.
ARRIVAL_SHARE = 0.7


def _margin(log_probabilities: Mapping[str, float], cued: str) -> float:
    """How far the cued class is ahead of the best other class."""
    others = (value for name, value in log_probabilities.items() if name != cued)
    return log_probabilities[cued] - max(others)


class Game:
    """A trial is right if the cued class has the highest mean log probability, as everywhere else in bcid."""

    def __init__(self, config: Config) -> None:
        # The windows that end in this span after the cue lie within the imagery.
        self._first_s = config.trial.start + config.window.length
        self._last_s = max(config.trial.end, self._first_s + config.window.hop)
        self._windows_a_trial = max((self._last_s - self._first_s) / config.window.hop, 1.0)
        self._log_sums = Counter[str]()
        self._windows_seen = 0
        self._sum_of_squared_margins = 0.0

    def start_trial(self) -> None:
        self._log_sums = Counter()

    def add(self, decision: Decision, cued: str, onset_s: float) -> None:
        """`onset_s` is the time of the cue, in seconds of signal."""
        if not decision.probabilities or not self._first_s <= decision.time - onset_s <= self._last_s:
            return
        log_probabilities = {name: math.log(p) for name, p in decision.probabilities.items()}
        self._log_sums.update(log_probabilities)
        self._windows_seen += 1
        self._sum_of_squared_margins += _margin(log_probabilities, cued) ** 2

    def feedback(self, cued: str) -> Feedback:
        if not self._log_sums:
            return Feedback.UNCLEAR
        return Feedback.RIGHT if _margin(self._log_sums, cued) > 0 else Feedback.WRONG

    def progress(self, cued: str) -> float:
        """It runs from -1 to 1, where the ball fills its ring."""
        if not self._log_sums or not self._sum_of_squared_margins:
            return 0.0
        rms_margin = math.sqrt(self._sum_of_squared_margins / self._windows_seen)
        progress = _margin(self._log_sums, cued) / (ARRIVAL_SHARE * rms_margin * self._windows_a_trial)
        return min(max(progress, -1.0), 1.0)
