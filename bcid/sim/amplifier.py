"""Simulated amplifiers, which describe themselves as the real ones do, and the sessions that they record."""

import itertools
import json
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bcid.config.schema import Config
from bcid.errors import InputError, nearest
from bcid.recordings.recording import Recording, build_recording
from bcid.sim.playback import Block, publish
from bcid.sim.subject import OTHER_REST, TALKING, Subject
from bcid.streams.description import Channel, Description
from bcid.streams.lsl.inlet import CONNECTION_ERRORS, Inlet
from bcid.streams.lsl.network import discover
from bcid.streams.markers import Marker, marker_key
from bcid.streams.settings import CUE_STREAM

DEVICES = json.loads(Path(__file__).with_name("amplifiers.json").read_bytes())
UV_PER_COUNT = 0.0298
IDLE_EVENT = 65535
AFTER_TRIAL_S = 0.3
PAUSE_S = 3.0

# What the subject imagines (None for nothing), and for how many seconds.
Script = Iterable[tuple[str | None, float]]


@dataclass(frozen=True)
class Amplifier:
    """An amplifier, with a subject of this `skill` in its cap."""

    device: str
    stream: Description
    labels: tuple[str, ...]
    skill: float = 1.0

    def digitise(self, microvolts: np.ndarray) -> np.ndarray:
        if self.device != "neuroscan":
            return microvolts.astype(np.float32)
        counts = np.rint(microvolts / UV_PER_COUNT)
        return np.column_stack([counts, np.full(len(counts), IDLE_EVENT)]).astype(np.int32)


def amplifier_for(config: Config, device: str | None = None, name: str | None = None, skill: float = 1.0) -> Amplifier:
    """The amplifier that the config expects, unless `device` says otherwise."""
    wanted = config.stream
    expected = "neuroscan" if wanted.name == "Neuroscan" else "cap64" if wanted.type and not wanted.name else "enobio"
    device = device or expected
    if device not in DEVICES:
        raise InputError(f"no amplifier is called {device!r}; {nearest(device, DEVICES)}")
    own_name, rate, cap = DEVICES[device].values()
    name, labels = name or wanted.name or own_name, tuple(cap.split())
    if device == "neuroscan":
        labels = wanted.labels or labels
        channels, source = (Channel(),) * (len(labels) + 1), wanted.source_id or "Neuroscan_sdetsff"
        stream = Description(name, "EEG", rate, "int32", channels, source, "", UV_PER_COUNT, simulated=True)
    else:
        channels, source = tuple(Channel(label, "EEG", "microvolts") for label in labels), wanted.source_id or ""
        stream = Description(name, wanted.type or "EEG", rate, "float32", channels, source, simulated=True)
    return Amplifier(device, stream, labels, skill)


def trial_script(config: Config, rng: np.random.Generator) -> Iterator[tuple[str | None, float]]:
    """Endless shuffled rounds, each with one trial of every class."""
    while True:
        for name in rng.permutation(list(config.classes)):
            yield None, PAUSE_S + rng.uniform(0, 0.5)
            yield str(name), config.trial.end + AFTER_TRIAL_S


def record_script(config: Config, amplifier: Amplifier, script: Script, seed: int) -> Recording:
    """Made faster than real time, with a marker for each class and for each kind of rest."""
    rate = amplifier.stream.rate
    subject = Subject(amplifier.labels, rate, list(config.classes), seed, amplifier.skill, config.signal.name)
    parts, markers = [np.zeros((0, len(amplifier.labels)))], []
    for name, seconds in script:
        if name:
            markers.append(Marker(sum(map(len, parts)), config.classes.get(name, [name])[0]))
        parts.append(subject.emit(round(seconds * rate), name))
    samples = amplifier.digitise(np.concatenate(parts))
    return build_recording(f"synthetic run {seed}", amplifier.stream, samples, None, markers, config.stream)


def record_session(config: Config, amplifier: Amplifier, trials_per_class: int, seed: int) -> Recording:
    """A calibration run."""
    steps = 2 * trials_per_class * len(config.classes) + 1
    script = itertools.islice(trial_script(config, np.random.default_rng(seed)), steps)
    return record_script(config, amplifier, script, seed)


class CueListener:
    """Watches for the cues of `bcid calibrate`, so that the subject can follow them."""

    def __init__(self, config: Config, done: threading.Event) -> None:
        self.present = False
        self._cue: tuple[str | None, float] = (None, 0.0)
        self._config = config
        self._classes = {marker_key(m): name for name, markers in config.classes.items() for m in markers}
        threading.Thread(target=self._listen, args=(done,), daemon=True).start()

    def imagery(self) -> str | None:
        return self._cue[0] if time.monotonic() < self._cue[1] else None

    def sees_picture(self) -> bool:
        """With no instruction before it, a trial shows its class's own picture. The first class's gets a response."""
        return not self._config.calibration.instruction_s and self.imagery() == next(iter(self._config.classes), "")

    def _follow(self, marker: str) -> None:
        until = time.monotonic() + self._config.trial.end + AFTER_TRIAL_S
        self._cue = (
            (marker, np.inf) if marker in (*OTHER_REST, TALKING) else (self._classes.get(marker_key(marker)), until)
        )

    def _listen(self, done: threading.Event) -> None:
        while not done.is_set():
            for info in (info for info, stream in discover() if stream.name == CUE_STREAM):
                with suppress(*CONNECTION_ERRORS):
                    inlet, self.present = Inlet(info), True
                    inlet.open()
                    while not done.is_set():
                        for row in inlet.pull(0.2)[0]:
                            self._follow(row[0].decode(errors="replace"))
                self.present, self._cue = False, (None, 0.0)


def stream_live(
    config: Config,
    amplifier: Amplifier,
    done: threading.Event,
    script: Script | None = None,
    chunk_s: float = 0.02,
    seed: int = 0,
    answers: Callable[[], Sequence[str | None]] = list,
) -> None:
    """Stream until `done`. With no script, the subject follows a calibration's cues, or else runs its own trials.

    While `answers` gives anything, that is what the subject imagines.
    """
    rate = amplifier.stream.rate
    subject = Subject(amplifier.labels, rate, list(config.classes), seed, amplifier.skill, config.signal.name)
    n = max(1, round(chunk_s * rate))
    listener = CueListener(config, done) if script is None else None

    def blocks() -> Iterator[Block]:
        for name, seconds in script or trial_script(config, np.random.default_rng(seed)):
            for chunk in range(max(1, round(seconds * rate / n))):
                markers, imagery, sees_picture = [], name, False
                if answer := answers():
                    imagery, name = answer[0], None
                elif listener and listener.present:
                    imagery, sees_picture, name = listener.imagery(), listener.sees_picture(), None
                elif name and chunk == 0:
                    markers = [Marker(0, config.classes[name][0])]
                yield Block(amplifier.digitise(subject.emit(n, imagery, sees_picture)), markers)

    publish(amplifier.stream, blocks(), done, nested=amplifier.device != "enobio")
