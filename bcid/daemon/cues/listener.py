"""Finds the classes' cues among a live session's markers, and counts them, and the markers that match no class."""

from collections import Counter, deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from bcid.config.schema import Config
from bcid.errors import InputError
from bcid.recordings.recording import is_bad
from bcid.recordings.trials.table import SAME_CUE_S, labels_by_marker
from bcid.streams.channels.layout import Layout
from bcid.streams.description import Description
from bcid.streams.marker_fields import choose_cues
from bcid.streams.markers import Marker, marker_key, stream_markers, trigger_markers
from bcid.trials import REST_MARKER

MOST_UNMATCHED_KINDS = 20
MOST_WAITING = 1000
OTHERS = "(others)"


class Heard(NamedTuple):
    """A marker's text, and its time on the local clock."""

    text: str
    when: float


class CueListener:
    """Collects markers from streams and trigger channels, and tells which of them are cues.

    Marker streams call `hear_stream` on their own threads. All else runs on the decision thread.

    counts     The cues of each class so far.
    unmatched  The other markers so far, by their text.
    """

    def __init__(self) -> None:
        self.counts = Counter[str]()
        self.unmatched = Counter[str]()
        self._heard = deque[Heard](maxlen=MOST_WAITING)
        self._last_of_stream: dict[Description, tuple[float, np.ndarray]] = {}
        self._last_codes: np.ndarray | None = None
        self._last_cue: Heard | None = None

    def hear(self, text: str, when: float) -> None:
        self._heard.append(Heard(text, when))

    def hear_stream(self, source: Description, stamps: np.ndarray, values: np.ndarray) -> None:
        """Take in a chunk of a marker stream.

        A stream with a regular rate may repeat its code in every sample, so it is read on from its last one.
        """
        rows = values
        if source.format == "string":
            rows = np.array([[cell.decode(errors="replace") for cell in row] for row in values], dtype=object)
        last = self._last_of_stream.get(source) if source.rate else None
        self._last_of_stream[source] = float(stamps[-1]), rows[-1:]
        if last:
            last_stamp, last_row = last
            stamps = np.append(last_stamp, stamps)
            rows = np.concatenate([last_row, rows])
        for marker in stream_markers(source, stamps, rows):
            if marker.sample > 0 or not last:
                self.hear(marker.text, float(stamps[marker.sample]))

    def hear_triggers(
        self, layout: Layout, columns: Sequence[int], samples: np.ndarray, last_sampled_at: float
    ) -> None:
        """Take in a chunk of the EEG's trigger channels. A code that is there from the start is no cue."""
        codes = samples[:, columns]
        before = self._last_codes
        if before is None or len(before) != len(columns):
            before = codes[0]
        self._last_codes = codes[-1]
        if (codes == before).all():
            return
        for column in np.vstack([before, codes]).T:
            for marker in trigger_markers(column, layout.rate):
                if marker.sample > 0:
                    self.hear(marker.text, last_sampled_at - (len(codes) - marker.sample) / layout.rate)

    def cues(self, config: Config) -> Iterator[Heard]:
        """Count what has been heard since the last call, and yield each new cue, with its class as its text."""
        while self._heard:
            heard = self._heard.popleft()
            name = _class_of(heard.text, config)
            if name is None:
                self._count_unmatched(heard.text)
            elif not self._is_double(name, heard.when):
                self.counts[name] += 1
                self._last_cue = Heard(name, heard.when)
                yield self._last_cue

    def _is_double(self, name: str, when: float) -> bool:
        """Whether this is the last cue again. One cue may come by two ways."""
        last = self._last_cue
        return last is not None and last.text == name and abs(when - last.when) < SAME_CUE_S

    def _count_unmatched(self, text: str) -> None:
        if text.startswith(REST_MARKER) or is_bad(text):
            return
        key = marker_key(text)[:60]
        is_known = key in self.unmatched or len(self.unmatched) < MOST_UNMATCHED_KINDS
        self.unmatched[key if is_known else OTHERS] += 1


def _class_of(text: str, config: Config) -> str | None:
    """The class that a marker cues. It is None if the marker fits no class, or several."""
    with suppress(InputError):
        cues = choose_cues([Marker(0, text)], labels_by_marker(config), config.stream, rate=1.0).cues
        if len(cues) == 1:
            _, label = cues[0]
            return list(config.classes)[label]
    return None
