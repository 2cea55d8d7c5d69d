"""FROZEN. How older models and recordings differ from today's. Each function takes the file's format version."""

from bcid.decoders.base import Decoder
from bcid.legacy.ensemble import Ensemble

# The first model format that notches the mains.
NOTCHES_FROM = 2
# The first whose gate judges whole windows, and not only single samples.
WINDOW_LEVELS_FROM = 2
# The first that makes up for a change of gain.
GAIN_WATCH_FROM = 3
# The first whose windows are thinned.
THINNED_FROM = 4
# The first that rejects a signal which no head gives, and whose decoders ignore the signal's overall size.
HEAD_CHECK_FROM = 5
# The first recording format in which a motion ends if there is no sign of rest.
MOTION_BOUND_FROM = 4


def hides_playback_speed(version: int, stream_name: str, source_id: str) -> bool:
    """A recording of format 1 does not store the speed of `bcid play`, so its stamps say nothing of the rate."""
    return version == 1 and source_id == f"bcid-{stream_name}"


def had_old_default(version: int, stored: Decoder, configured: Decoder) -> bool:
    """Whether two decoders of one kind differ only because `auto` meant an ensemble when the model was made."""
    return version == 1 and isinstance(stored, Ensemble) and not isinstance(configured, Ensemble)
