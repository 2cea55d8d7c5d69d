"""A schedule: the steps of a session with a person, in order."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property

from bcid.recordings.session import Plan

# A file is closed no sooner than this after its last trial, so that all of that trial's samples are in it.
CLOSING_S = 1.0


class Phase(StrEnum):
    """What a step shows. The values are those of the routes."""

    # Before a calibration's runs: plain rest, and then three steps for each other kind of rest.
    READY = "ready"
    ANNOUNCE = "announce"
    OTHER_REST = "other_rest"
    RECOVER = "recover"
    # Before each run. In FIT, the model for its feedback takes over.
    BREAK = "break"
    FIT = "fit"
    # A trial.
    INSTRUCTION = "instruction"
    CROSS = "cross"
    CUE = "cue"
    IMAGERY = "imagery"
    REST = "rest"
    # An attempt of an assessment. A cross comes between the first two.
    NAMING = "naming"
    ATTEMPT = "attempt"
    OUTCOME = "outcome"
    DONE = "done"


@dataclass(frozen=True)
class Part:
    """Which part of a calibration a file holds: a run, the rest before the runs, or else only waiting.

    A file that is a lead-in goes into a folder that training ignores.
    """

    run: int | None = None
    is_rest: bool = False
    is_lead_in: bool = False


WAITING_PART = Part(is_lead_in=True)


@dataclass(frozen=True)
class Step:
    """One thing to show, and for how long.

    trial     The number of its trial in the run, or of its attempt. It is 0 for any other step.
    name      Its class, its target, or its kind of rest.
    part      The file that it needs. With None, the present one goes on.
    rewinds   If it is interrupted, the schedule goes back by this many steps: to where the subject is told what to do.
    """

    phase: Phase
    seconds: float
    run: int = 1
    trial: int = 0
    name: str | None = None
    part: Part | None = None
    rewinds: int = 0


@dataclass(frozen=True)
class Schedule:
    """The steps that are left of a plan. The last is DONE.

    moves               Whether the subject controls the device. The steps then wait while it is not armed.
    waits_for_operator  Whether nothing starts until the operator says so.
    needs_page          Whether the steps wait while the subject's page is not in view.
    """

    plan: Plan
    steps: Sequence[Step]
    moves: bool
    waits_for_operator: bool
    needs_page: bool

    @cached_property
    def _phases(self) -> set[Phase]:
        return {step.phase for step in self.steps}

    def has(self, phase: Phase) -> bool:
        return phase in self._phases
