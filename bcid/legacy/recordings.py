"""FROZEN. The safety rules under which older recordings were made. They serve replay alone."""

import math

from bcid.legacy.formats import MOTION_BOUND_FROM


def max_motion_as_recorded(max_motion_s: float, version: int) -> float:
    """How long a motion could last without a sign of rest, in a recording of this format."""
    return math.inf if version < MOTION_BOUND_FROM else max_motion_s
