"""What the reader of an evenly sampled format finds in a file, before the config is applied."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bcid.recordings.recording import BadMarks, Recording, Span, build_recording, is_bad
from bcid.streams.description import Channel, Description
from bcid.streams.markers import Marker
from bcid.streams.settings import StreamSettings, microvolts_in

# EEGLAB's name for a place where the recording was paused or cut. Any length that it has is that of the missing part.
SEAM = "boundary"
# Two pieces of this many samples are of one signal if their usual steps differ by less than this factor.
COMPARED_SAMPLES = 2000
SAME_SIGNAL_RATIO = 4.0
CUT_LINE_NOTE = "the last line is cut short, and is left out"


class Annotation(NamedTuple):
    """A marker that lasts `length` samples. `bad` marks them as bad whatever the text, in `channels` or else in all."""

    sample: int
    text: str
    length: int = 0
    bad: bool = False
    channels: Sequence[str] = ()

    @property
    def marker_text(self) -> str:
        """The text with single spaces. BrainVision pads its codes: `S  1`."""
        return " ".join(self.text.split())

    @property
    def stretch(self) -> Span:
        length = 1 if self.text.lower() == SEAM else max(1, self.length)
        return self.sample, self.sample + length


def _usual_step(values: np.ndarray) -> float:
    return float(np.median(np.abs(np.diff(values.astype(float), axis=0))))


def runs_on(values: np.ndarray, stated: int) -> bool:
    """Whether the rows after the first `stated` are more of the same signal, as when a header's count is stale."""
    before = values[max(0, stated - COMPARED_SAMPLES) : stated]
    if len(before) < 2 or len(values) - stated < 2:
        return False
    usual = _usual_step(before)
    after = values[stated:]
    steps = [_usual_step(after[:COMPARED_SAMPLES]), _usual_step(after[-COMPARED_SAMPLES:])]
    return all(usual / SAME_SIGNAL_RATIO <= step <= usual * SAME_SIGNAL_RATIO for step in steps)


def length_note(stated: int, held: int, read: int, unit: str = "samples") -> str:
    """The note for a file whose header counts `stated` samples, and which has room for `held`."""
    said = f"it is {'shorter' if held < stated else 'longer'} than its header says, with {held} {unit} for {stated}"
    return f"{said}; the first {read} are read." if read < held else f"{said}; all of them are read."


def labels_note(count: int, labels: int) -> str:
    return f"its header counts {count} channels, but names {labels}. The count is used, so check the labels."


@dataclass(frozen=True)
class Contents:
    """A file's signal and annotations, as it states them.

    read_triggers     Off if the annotations already hold the trigger channel's codes.
    listed            The markers of a table beside the file.
    listed_stretches  The bad stretches of that table.
    stamps            Each sample's time, if that table tells of gaps.
    """

    rate: float
    channels: Sequence[Channel]
    samples: np.ndarray
    annotations: Sequence[Annotation]
    notes: Sequence[str] = ()
    bad_channels: Sequence[str] = ()
    read_triggers: bool = True
    listed: Sequence[Marker] = ()
    listed_stretches: Sequence[Span] = ()
    stamps: np.ndarray | None = None

    def recording(self, path: Path, settings: StreamSettings) -> Recording:
        """Apply the config. A mark of bad data is left out if it is about no good EEG channel."""
        good = {channel.label for channel in self.channels if channel.type == "EEG"} - set(self.bad_channels)
        markers = []
        stretches = list(self.listed_stretches)
        notes = list(self.notes)
        for annotation in self.annotations:
            if annotation.bad or is_bad(annotation.text):
                if annotation.channels and good.isdisjoint(annotation.channels):
                    continue
                stretches.append(annotation.stretch)
            markers.append(Marker(annotation.sample, annotation.marker_text, annotation.length))
        within = [marker for marker in markers if 0 <= marker.sample <= len(self.samples)]
        if outside := len(markers) - len(within):
            notes.append(f"{outside} of its events lie outside its samples, and are left out.")
        stream = Description(path.stem, "EEG", self.rate, "float32", tuple(self.channels))
        return build_recording(
            str(path),
            stream,
            self.samples,
            self.stamps,
            [*self.listed, *within],
            settings,
            report_notes=notes,
            bad=BadMarks(tuple(self.bad_channels), tuple(stretches)),
            read_triggers=self.read_triggers,
            has_gains=any(microvolts_in(channel.unit) for channel in self.channels),
        )
