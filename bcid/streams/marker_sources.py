"""Keeps one source of markers where several give the same ones, such as an event list and a trigger channel."""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from bcid.errors import first_few
from bcid.streams.markers import Marker, Rank, Source

# Two sources' markers of the same kind are one event if they lie this close.
SAME_EVENT_S = 0.5
# For each kind of marker that a source gives, the samples at which it does.
Samples = Mapping[Hashable, Sequence[int]]


class SourceChoice(NamedTuple):
    """`left_out` has the indices of the markers to drop. `note` says which source is used, and names the others."""

    left_out: set[int]
    note: str | None


def _unmatched(own: Samples, other: Samples, within_samples: float) -> int:
    """How many of the markers in `own`, of the kinds that both give, have no counterpart in `other`."""
    count = 0
    for kind in own.keys() & other.keys():
        wanted = np.array(own[kind])
        there = np.sort(other[kind])
        first = np.searchsorted(there, wanted - within_samples)
        last = np.searchsorted(there, wanted + within_samples, "right")
        count += int(np.sum(first == last))
    return count


def _span(samples: Samples) -> tuple[int, int]:
    return min(map(min, samples.values())), max(map(max, samples.values()))


def _take_turns(first: Source, second: Source, samples: Mapping[Source, Samples]) -> bool:
    """Whether one stream ended before the other began, as when the program that sends the cues is started again."""
    if first.host is None or first.host != second.host:
        return False
    first_start, first_end = _span(samples[first])
    second_start, second_end = _span(samples[second])
    return first_end < second_start or second_end < first_start


def _is_incomplete(source: Source, samples: Mapping[Source, Samples], rate: float) -> bool:
    """Whether another source has each of the markers that the two share, and more of them."""
    if source.rank <= Rank.NAMED_CHANNEL:
        return False
    own = samples[source]
    within = SAME_EVENT_S * rate
    worst = max(source.rank, Rank.STREAM)  # Another computer's stream never displaces one that is nearer.
    rivals = (other for rival, other in samples.items() if rival.rank <= worst)
    return any(_unmatched(other, own, within) and not _unmatched(own, other, within) for other in rivals)


def choose_sources(
    markers: Sequence[Marker], kinds: Mapping[int, Hashable], rate: float, wanted: str | None
) -> SourceChoice:
    """Take each kind of marker from the best source that has it.

    `kinds` gives the kind of each marker that is in question, by its index. `wanted` is `stream.marker_source`.
    """
    indices: dict[Source, list[int]] = defaultdict(list)
    samples: dict[Source, dict[Hashable, list[int]]] = defaultdict(lambda: defaultdict(list))
    for index, kind in kinds.items():
        if source := markers[index].source:
            indices[source].append(index)
            samples[source][kind].append(markers[index].sample)

    def preference(source: Source) -> tuple[bool, bool, Rank, int]:
        return not source.is_called(wanted), _is_incomplete(source, samples, rate), source.rank, source.number

    ordered = sorted(samples, key=preference)
    left_out: set[int] = set()
    sentences = []
    for place, source in enumerate(ordered):
        for better in ordered[:place]:
            if _take_turns(source, better, samples):
                continue
            shared = [index for index in indices[source] if kinds[index] in samples[better] and index not in left_out]
            left_out.update(shared)
            if shared and _unmatched(samples[source], samples[better], 0):  # An exact copy needs no word.
                texts = first_few(sorted({repr(markers[index].text[:30]) for index in shared}), 4)
                sentences.append(
                    f"{better.described} and {source.described} give the same markers ({texts}). Those of the first "
                    f"are used, and {len(shared)} of the second are left out. For those instead, set "
                    f"stream.marker_source: {source.name!r}."
                )
    if sentences and wanted and not ordered[0].is_called(wanted):
        sentences.append(f"It is now {wanted!r}, which is none of them.")
    return SourceChoice(left_out, " ".join(sentences) or None)
