"""Turns real EEG into arrays that a script can change, and those into recordings."""

from collections.abc import Callable, Sequence
from statistics import fmean

import numpy as np

from bcid.config.schema import Config
from bcid.evaluation.evaluate import replay_held_out
from bcid.model import Model
from bcid.recordings.recording import Recording, build_recording
from bcid.streams.description import Channel, Description
from bcid.streams.markers import Marker
from bcid.trials import NO_CLASS

# It takes (samples, channels) in microvolts and their rate, and gives as much of another signal.
Spoil = Callable[[np.ndarray, float, np.random.Generator], np.ndarray]


def as_recording(
    name: str, microvolts: np.ndarray, rate: float, labels: Sequence[str], markers: Sequence[Marker] = ()
) -> Recording:
    stream = Description(name, "EEG", rate, "float32", tuple(Channel(label, "EEG", "uV") for label in labels))
    return build_recording(name, stream, microvolts.astype(np.float32), None, list(markers), Config().stream)


def microvolts_of(recording: Recording, labels: Sequence[str]) -> np.ndarray:
    source = recording.layout.source(labels, recording.layout.rate)
    return recording.samples[:, source.columns] * np.array(source.scale_uv)


def intents_a_minute(model: Model, config: Config, microvolts: np.ndarray, after_s: float = 0.0) -> float:
    """For a signal with the model's channels and rate. Its first `after_s` are not counted."""
    rate = model.header.rate
    held_out = replay_held_out(model, as_recording("made up", microvolts, rate, model.header.channels), config)
    intents = held_out.intents[held_out.scored.ends > after_s * rate]
    return 60 * np.count_nonzero(intents != NO_CLASS) / (len(microvolts) / rate - after_s)


def mean_and_worst(rates: Sequence[float]) -> str:
    return f"{fmean(rates):.1f} ({max(rates):.1f})"
