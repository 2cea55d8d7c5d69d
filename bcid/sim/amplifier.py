"""Simulated amplifiers, which describe themselves as the real ones do, and the sessions that they record."""

import itertools
import json
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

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
from bcid.streams.settings import CUE_STREAM, StreamSettings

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
        """The samples as this device sends them. A Neuroscan sends counts, and a channel of events after them."""
        if self.device != "neuroscan":
            return microvolts.astype(np.float32)
        counts = np.rint(microvolts / UV_PER_COUNT)
        return np.column_stack([counts, np.full(len(counts), IDLE_EVENT)]).astype(np.int32)


def _expected_device(wanted: StreamSettings) -> str:
    if wanted.name == "Neuroscan":
        return "neuroscan"
    if wanted.type and not wanted.name:
        return "cap64"
    return "enobio"


def amplifier_for(config: Config, device: str | None = None, name: str | None = None, skill: float = 1.0) -> Amplifier:
    """The amplifier that the config expects, unless `device` says otherwise."""
    wanted = config.stream
    device = device or _expected_device(wanted)
    if device not in DEVICES:
        raise InputError(f"no amplifier is called {device!r}; {nearest(device, DEVICES)}")
    name = name or wanted.name or DEVICES[device]["name"]
    rate = DEVICES[device]["rate"]
    labels = tuple(DEVICES[device]["labels"].split())
    if device == "neuroscan":
        labels = wanted.labels or labels
        channels = (Channel(),) * (len(labels) + 1)  # Its header describes none of them.
        source_id = wanted.source_id or "Neuroscan_sdetsff"
        stream = Description(
            name, "EEG", rate, "int32", channels, source_id, resolution_uv=UV_PER_COUNT, simulated=True
        )
    else:
        channels = tuple(Channel(label, "EEG", "microvolts") for label in labels)
        source_id = wanted.source_id or ""
        stream = Description(name, wanted.type or "EEG", rate, "float32", channels, source_id, simulated=True)
    return Amplifier(device, stream, labels, skill)


def _subject_in(amplifier: Amplifier, config: Config, seed: int) -> Subject:
    classes = list(config.classes)
    return Subject(amplifier.labels, amplifier.stream.rate, classes, seed, amplifier.skill, config.signal.name)


def trial_script(config: Config, rng: np.random.Generator) -> Iterator[tuple[str | None, float]]:
    """Endless shuffled rounds, each with one trial of every class."""
    while True:
        for name in rng.permutation(list(config.classes)):
            yield None, PAUSE_S + rng.uniform(0, 0.5)
            yield str(name), config.trial.end + AFTER_TRIAL_S


def record_script(config: Config, amplifier: Amplifier, script: Script, seed: int) -> Recording:
    """A recording of the script, made faster than real time, with a marker for each class and each kind of rest."""
    subject = _subject_in(amplifier, config, seed)
    parts = [np.zeros((0, len(amplifier.labels)))]
    markers = []
    onset = 0
    for name, seconds in script:
        if name:
            text = config.classes[name][0] if name in config.classes else name
            markers.append(Marker(onset, text))
        length = round(seconds * amplifier.stream.rate)
        parts.append(subject.emit(length, name))
        onset += length
    samples = amplifier.digitise(np.concatenate(parts))
    return build_recording(f"synthetic run {seed}", amplifier.stream, samples, None, markers, config.stream)


def record_session(config: Config, amplifier: Amplifier, trials_per_class: int, seed: int) -> Recording:
    """A calibration run."""
    steps = 2 * trials_per_class * len(config.classes) + 1
    script = itertools.islice(trial_script(config, np.random.default_rng(seed)), steps)
    return record_script(config, amplifier, script, seed)


class _Cue(NamedTuple):
    """What the subject is to imagine, and until when on the monotonic clock."""

    imagery: str | None = None
    until: float = 0.0


class CueListener:
    """Watches for the cues of `bcid calibrate`, so that the subject can follow them."""

    def __init__(self, config: Config, done: threading.Event) -> None:
        self.present = False
        self._cue = _Cue()
        self._config = config
        self._classes = {marker_key(marker): name for name, markers in config.classes.items() for marker in markers}
        threading.Thread(target=self._listen, args=(done,), daemon=True).start()

    def imagery(self) -> str | None:
        cue = self._cue
        return cue.imagery if time.monotonic() < cue.until else None

    def sees_picture(self) -> bool:
        """Whether the subject responds to a picture now, which they do to the first class's alone.

        A trial shows its class's own picture only if no instruction came before it.
        """
        if self._config.calibration.instruction_s:
            return False
        first_class = next(iter(self._config.classes), "")
        return self.imagery() == first_class

    def _follow(self, marker: str) -> None:
        if marker in (*OTHER_REST, TALKING):
            self._cue = _Cue(marker, until=np.inf)  # A kind of rest lasts until the next marker.
        else:
            until = time.monotonic() + self._config.trial.end + AFTER_TRIAL_S
            self._cue = _Cue(self._classes.get(marker_key(marker)), until)

    def _listen(self, done: threading.Event) -> None:
        while not done.is_set():
            for info, stream in discover():
                if stream.name != CUE_STREAM:
                    continue
                with suppress(*CONNECTION_ERRORS):
                    inlet = Inlet(info)
                    self.present = True
                    inlet.open()
                    while not done.is_set():
                        for row in inlet.pull(0.2)[0]:
                            self._follow(row[0].decode(errors="replace"))
                self.present = False
                self._cue = _Cue()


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
    subject = _subject_in(amplifier, config, seed)
    chunk_samples = max(1, round(chunk_s * rate))
    listener = CueListener(config, done) if script is None else None

    def blocks() -> Iterator[Block]:
        for scripted, seconds in script or trial_script(config, np.random.default_rng(seed)):
            chunks = max(1, round(seconds * rate / chunk_samples))
            for chunk in range(chunks):
                markers = []
                sees_picture = False
                # A step of the script that is overruled once is dropped for the rest of its time.
                if answer := answers():
                    imagery = answer[0]
                    scripted = None
                elif listener and listener.present:
                    imagery = listener.imagery()
                    sees_picture = listener.sees_picture()
                    scripted = None
                else:
                    imagery = scripted
                    if scripted and chunk == 0:
                        markers = [Marker(0, config.classes[scripted][0])]
                microvolts = subject.emit(chunk_samples, imagery, sees_picture)
                yield Block(amplifier.digitise(microvolts), markers)

    publish(amplifier.stream, blocks(), done, nested=amplifier.device != "enobio")
