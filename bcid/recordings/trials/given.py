"""Brings the cues in a calibration's recording into line with its own record of which trials count.

The daemon judges each trial as it ends, and records that. A reader must not judge it again by other signs, or its count
could differ from the one that the pages showed. Afterwards each trial that counts has one cue, and no other trial has.
"""

from dataclasses import replace

from bcid.engine.engine import Reaction
from bcid.engine.ledger import GivenTrial, parse_trial
from bcid.engine.safety import EventKind
from bcid.recordings import xdf
from bcid.recordings.outputs import recorded_outputs
from bcid.recordings.recording import Recording
from bcid.recordings.session import EVENTS, CalibrationPlan
from bcid.streams.markers import Marker, marker_key
from bcid.trials import VOID_PREFIX

# A marker is placed by the time stamps of the whole file, and so more exactly than the daemon could place its trial.
# The two are taken for the same cue if they lie this close.
SAME_CUE_S = 0.5


def _given_trials(reader: xdf.Reader) -> list[GivenTrial]:
    events = (output.event for output in recorded_outputs(reader, [EVENTS]) if isinstance(output, Reaction))
    return [parse_trial(event.detail) for event in events if event.kind is EventKind.TRIAL]


def _cue_of(trial: GivenTrial, plan: CalibrationPlan, recording: Recording) -> Marker:
    """The trial's marker. If the file has lost that, one is made."""
    rate = recording.layout.rate
    own = Marker(round(trial.onset_s * rate), plan.markers.get(trial.cue, trial.cue))
    alike = [marker for marker in recording.markers if marker_key(marker.text) == marker_key(own.text)]
    nearest = min(alike, key=lambda marker: abs(marker.sample - own.sample), default=own)
    return nearest if abs(nearest.sample - own.sample) <= SAME_CUE_S * rate else own


def with_given_trials(recording: Recording, plan: CalibrationPlan, reader: xdf.Reader) -> Recording:
    given = _given_trials(reader)
    cues = [_cue_of(trial, plan, recording) for trial in given if not trial.void]
    cue_keys = {marker_key(text) for text in plan.markers.values()}
    markers = list(cues)
    for marker in recording.markers:
        if marker_key(marker.text) not in cue_keys:
            markers.append(marker)
        elif marker not in cues:
            markers.append(Marker(marker.sample, VOID_PREFIX + marker.text))
    return replace(recording, markers=sorted(markers, key=lambda marker: marker.sample), given=given)
