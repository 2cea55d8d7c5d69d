"""Publishes blocks of samples on LSL at an amplifier's pace, and turns a recording into such blocks."""

import bisect
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from bcid.recordings.recording import Recording
from bcid.streams.description import Description
from bcid.streams.lsl.outlet import LINGER_S, marker_stream, open_outlet
from bcid.streams.markers import Marker
from bcid.streams.timing.gaps import confirmed_gaps

CHUNK_S = 0.02
LONGEST_GAP_S = 5.0
# A receiver needs this long after opening the EEG stream to open the marker stream too.
MARKER_WAIT_S = 1.0


@dataclass(frozen=True)
class Block:
    """Samples that are sent at once. `markers` count from the first. `lost_s` is the length of a gap just before it."""

    samples: np.ndarray
    markers: Sequence[Marker] = ()
    lost_s: float = 0.0


def publish(
    stream: Description, blocks: Iterable[Block], done: threading.Event, wait: bool = False, nested: bool = True
) -> None:
    """Send each block when its last sample is due. With `wait`, nothing is sent until a receiver connects."""
    cues = open_outlet(marker_stream(f"{stream.name}-Markers"))
    signal = open_outlet(stream, nested)
    while wait and not signal.wait_for_consumers(0.1):
        if done.is_set():
            return
    if wait:
        cues.wait_for_consumers(MARKER_WAIT_S)
    period = 1 / (stream.rate * stream.speed)
    start = time.monotonic()
    count = 0
    for block in blocks:
        start += block.lost_s / stream.speed
        stamps = start + (count + np.arange(len(block.samples))) * period
        count += len(stamps)
        if done.wait(max(0.0, stamps[-1] - time.monotonic())):
            return
        for marker in block.markers:
            cues.push_sample([marker.text], stamps[marker.sample])
        signal.push_chunk(block.samples, stamps.tolist())
    done.wait(LINGER_S)


def _blocks(recording: Recording, speed: float) -> Iterator[Block]:
    """The recording in blocks that take CHUNK_S to play. A new one also starts at each gap."""
    rate = recording.layout.rate
    total = len(recording.samples)
    gaps = dict(confirmed_gaps(recording.stamps, rate)) if recording.stamps is not None else {}
    block_samples = max(1, round(CHUNK_S * rate * speed))
    cuts = sorted({*range(0, total, block_samples), *gaps, total})
    onsets = [marker.sample for marker in recording.markers]
    for start, end in pairwise(cuts):
        inside = recording.markers[bisect.bisect_left(onsets, start) : bisect.bisect_left(onsets, end)]
        markers = [Marker(marker.sample - start, marker.text) for marker in inside]
        lost_s = min(gaps.get(start, 0.0), LONGEST_GAP_S)
        yield Block(recording.samples[start:end], markers, lost_s)


def play(recording: Recording, name: str, speed: float, wait: bool, done: threading.Event) -> None:
    """Publish a recording as the stream `name`.

    Its header states `speed`, so that a daemon does not mistake fast playback for a wrong sample rate.
    """
    stream = replace(recording.stream, name=name, type="EEG", source_id="", rate=recording.layout.rate, speed=speed)
    publish(stream, _blocks(recording, speed), done, wait)
