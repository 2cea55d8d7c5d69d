"""A hand under `cued`, and a model that fits it."""

import functools

from bcid.training.train import train
from tests import kit

SWITCH = ("fist", "rest")
CUED = {"kind": "cued", "commands": {"fist": "close"}, "release": "open", "hold_s": 1.0, "release_s": 1.5}
SECTIONS = {"decoder": "auto", "imagery": {"fist": "right"}, "control": CUED}


@functools.cache
def model():
    return train([kit.run(seed, SWITCH, 8) for seed in (1, 2, 3)], kit.config(SWITCH, **SECTIONS)).model


def configure(lab, **sections):
    """The lab's config, with an emulated hand's entry among `sections`."""
    defaults = SECTIONS | {"safety": {"stall_s": 1.5}, "record": {"min_free_mb": 0}, "subject": "P01"}
    model().save(lab.folder / "subjects" / (defaults | sections)["subject"] / "subject.bcid")
    return kit.write_config(lab.folder, SWITCH, **defaults | sections)
