"""FROZEN. What a model file of an older format lacks, and how it is run without. `version` is the file's format."""

from bcid.legacy import formats

# The format in which each of these arrays was first stored.
_STORED_FROM = {
    "usual_uv": formats.WINDOW_LEVELS_FROM,
    "high_uv": formats.WINDOW_LEVELS_FROM,
    "usual_covariance": formats.GAIN_WATCH_FROM,
    "correlations": formats.HEAD_CHECK_FROM,
}


def lacks(version: int, array: str) -> bool:
    """Whether the file is from before this array was stored."""
    return version < _STORED_FROM[array]


def notches_mains(version: int) -> bool:
    """Whether the model's filters take out the mains."""
    return version >= formats.NOTCHES_FROM


def reads_every_sample(version: int) -> bool:
    """Whether the model is from before windows were thinned."""
    return version < formats.THINNED_FROM


def why_outdated(version: int) -> str | None:
    """Why the model should be made again, if it should."""
    if version >= formats.HEAD_CHECK_FROM:
        return None
    return (
        "the model is from an older bcid. With it, a signal that only gets smaller, a test signal or a cap that is "
        "off can move the machine. Train again: the same recordings will do."
    )
