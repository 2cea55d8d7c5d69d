"""The cues of a live session, as plain data and as alarms. Nothing here tells whether the session is a sham."""

from typing import Any

from bcid.daemon.snapshot import Snapshot
from bcid.errors import first_few
from bcid.policies.cues import MISTIMED

# So many markers of no class, with no cue among them, raise an alarm.
UNMATCHED_FOR_ALARM = 3


def cue_status(snapshot: Snapshot) -> dict[str, Any]:
    """The counts of cues and of other markers.

    `trials` is there under `cued`. It counts what the device did, and not what the EEG would have.
    """
    counts = dict(snapshot.listener.counts)
    trials = None
    if snapshot.spec.takes_cues:
        judged = list(snapshot.cued_trials)
        counted = [trial for trial in judged if not trial.void]
        trials = {
            "imagery": sum(not trial.is_rest for trial in counted),
            "moved": sum(trial.moved_s is not None for trial in counted),
            "rest": sum(trial.is_rest for trial in counted),
            "void": len(judged) - len(counted),
        }
    return {
        "classes": {name: counts.get(name, 0) for name in snapshot.spec.config.classes},
        "unmatched": dict(snapshot.listener.unmatched),
        "trials": trials,
    }


def cue_lines(cues: dict[str, Any]) -> list[str]:
    """A `cue_status` in words."""
    lines = []
    if cues["classes"]:
        counts = ", ".join(f"{name} {count}" for name, count in cues["classes"].items())
        lines.append(f"Cues: {counts}.")
    if cues["unmatched"]:
        counts = ", ".join(f"{text!r} {count}" for text, count in cues["unmatched"].items())
        lines.append(f"Markers of no class: {counts}.")
    if trials := cues["trials"]:
        void = f" Void: {trials['void']}." if trials["void"] else ""
        lines.append(f"The device moved in {trials['moved']} of {trials['imagery']} trials.{void}")
    return lines


def cue_alarms(snapshot: Snapshot) -> list[str]:
    """What is wrong with the cues, in a session whose cues come from the lab's own program."""
    spec = snapshot.spec
    if spec.plan or not (spec.takes_cues or spec.mode == "record"):
        return []
    alarms = []
    unmatched = dict(snapshot.listener.unmatched)
    if spec.config.classes and not snapshot.listener.counts and sum(unmatched.values()) >= UNMATCHED_FOR_ALARM:
        alarms.append(f"markers arrive, but none is a class's: {first_few(map(repr, unmatched))}. Correct `classes`.")
    has_source = snapshot.has_marker_stream or (snapshot.segment is not None and snapshot.segment.trigger_columns)
    if spec.takes_cues and snapshot.flowing and not has_source:
        alarms.append("no cue can arrive. Start the program that sends them, or let `bcid practice` give them.")
    last = snapshot.cued_trials[-1] if snapshot.cued_trials else None
    if last and last.void in MISTIMED:
        alarms.append(f"the last trial was void, because {last.void}. Send each cue as it is shown.")
    return alarms
