"""Finds the cues among markers, which may be plain text or have several fields.

The text of a marker with fields is a JSON object. A marker stream's channels become such fields too.
"""

import ast
import json
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from itertools import combinations
from typing import Any, NamedTuple

from bcid.errors import InputError
from bcid.streams.marker_sources import choose_sources
from bcid.streams.markers import Marker, marker_key
from bcid.streams.settings import StreamSettings

# An added field for one-hot markers: its values are the names of the fields that are not zero.
NONZERO = "nonzero"
MAX_TEXT_LENGTH = 100_000
MAX_DEPTH = 8
MAX_SHOWN = 6
# The class index of each marker that is a cue, by the marker's index.
Matches = dict[int, int]
Cues = list[tuple[int, int]]


def _parsed(text: str) -> Any:
    """The object or the list that the text spells, or else the text."""
    if text.lstrip()[:1] in ("{", "[") and len(text) <= MAX_TEXT_LENGTH:
        for parse in (json.loads, ast.literal_eval):  # Python programs often send `str(a_dict)`.
            with suppress(ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
                return parse(text.strip())
    return text


def _leaves(value: Any, path: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], Any]]:
    """Each plain value within `value`, with the keys that lead to it. A list's items are numbered from 1."""
    if isinstance(value, str):
        value = _parsed(value)
    if isinstance(value, dict | list | tuple) and len(path) < MAX_DEPTH:
        items = value.items() if isinstance(value, dict) else enumerate(value, 1)
        for key, inner in items:
            yield from _leaves(inner, (*path, str(key)))
    elif path and value is not None:
        yield path, value


@lru_cache(maxsize=65536)
def _fields(text: str) -> tuple[tuple[str, str], ...]:
    """(field, value) pairs, with nested names joined by dots. Plain text has none."""
    pairs = []
    for path, value in _leaves(text, ()):
        key = marker_key(value if isinstance(value, str) else str(value).lower())
        pairs.append((".".join(path), key))
        is_numeric = not isinstance(value, str) or key.lstrip("-")[:1].isdigit()
        if is_numeric and key not in ("0", "false", "nan"):
            pairs.append((NONZERO, marker_key(path[-1])))
    return tuple(pairs)


def field_values(markers: Sequence[Marker]) -> dict[str, list[tuple[int, str]]]:
    """For each field, the index of each marker that has it, and the value there."""
    found = defaultdict(list)
    for index, marker in enumerate(markers):
        for field, value in _fields(marker.text):
            found[field].append((index, value))
    return dict(found)


def has_fields(marker: Marker) -> bool:
    return bool(_fields(marker.text))


def listed_fields(fields: Mapping[str, Sequence[tuple[int, str]]]) -> str:
    """The fields for a message, each with its first few values."""
    listed = []
    for field, pairs in fields.items():
        values = list(dict.fromkeys(value for _, value in pairs))
        shown = ", ".join(value[:30] for value in values[:MAX_SHOWN])
        listed.append(f"{field!r} ({shown}{', ...' if len(values) > MAX_SHOWN else ''})")
    return "; ".join(listed)


def _is_counter(values: Sequence[tuple[int, str]], labels: Mapping[str, int]) -> bool:
    """Whether the field counts trials. A counter's values 1, 2, ... would otherwise be taken for class codes."""
    numbers = [int(value) for _, value in values if value.isdecimal()]
    return len(numbers) == len(values) and numbers == sorted(numbers) and len(set(numbers)) > len(labels) + 1


class CueChoice(NamedTuple):
    """The cues among a recording's markers, each as (sample, class index), in order.

    `note` warns of fields that also fit, and were not used. `fields` are those that the cues were taken from.
    """

    cues: Cues
    note: str | None = None
    fields: tuple[str, ...] = ()


def _matches(values: Sequence[tuple[int, str]], labels: Mapping[str, int]) -> Matches:
    """The class for each marker index. A marker that matches several classes is left out."""
    found = defaultdict(set)
    for index, value in values:
        if value in labels:
            found[index].add(labels[value])
    return {index: classes.pop() for index, classes in found.items() if len(classes) == 1}


def _cues(markers: Sequence[Marker], matches: Matches) -> Cues:
    return sorted({(markers[index].sample, label) for index, label in matches.items()})


def _usable_fields(markers: Sequence[Marker], by_field: Mapping[str, Matches], plain: Matches) -> dict[str, Matches]:
    """The fields that could hold the cues.

    A field cannot if another, or the plain markers, have all of its classes and more, or give the very same cues.
    """
    class_sets = [set(matches.values()) for matches in (*by_field.values(), plain)]
    usable: dict[str, Matches] = {}
    for field, matches in by_field.items():
        classes = set(matches.values())
        has_fewer_classes = any(classes < other for other in class_sets)
        cues = _cues(markers, matches)
        is_new = all(cues != _cues(markers, other) for other in (plain, *usable.values()))
        if matches and is_new and not has_fewer_classes:
            usable[field] = matches
    return usable


def _compete(first: Matches, second: Matches) -> bool:
    """Whether two fields share a class or a marker."""
    return bool(set(first.values()) & set(second.values()) or first.keys() & second.keys())


def choose_cues(
    markers: Sequence[Marker], labels: Mapping[str, int], settings: StreamSettings, rate: float
) -> CueChoice:
    """Find the cues among the markers, by their plain text or by their fields.

    `labels` gives the class of each marker key. `stream.marker_field` is used if the markers have that field.
    """
    wanted = settings.marker_field
    fields = field_values(markers)
    plain = _matches([(index, marker_key(marker.text)) for index, marker in enumerate(markers)], labels)

    def chosen(matches: Matches, note: str | None = None, used: Sequence[str] = ()) -> CueChoice:
        # Two sources may give a class's cues by different markers, which reading the file could not tell.
        sources = choose_sources(markers, matches, rate, settings.marker_source)
        kept = {index: label for index, label in matches.items() if index not in sources.left_out}
        notes = " ".join(filter(None, [note, sources.note]))
        return CueChoice(_cues(markers, kept), notes or None, tuple(used))

    if wanted is not None and wanted in fields:
        return chosen(_matches(fields[wanted], labels), used=[wanted])
    if wanted and fields and not plain:
        raise InputError(f"stream.marker_field: its markers have no {wanted!r}, only {listed_fields(fields)}")

    by_field = {field: _matches(values, labels) for field, values in fields.items() if not _is_counter(values, labels)}
    usable = _usable_fields(markers, by_field, plain)
    listed = listed_fields({field: fields[field] for field in usable})
    field_classes = {label for matches in usable.values() for label in matches.values()}
    if usable and field_classes <= set(plain.values()):
        return chosen(plain, f"the plain markers are the cues, and not {listed}; stream.marker_field overrides.")
    if any(_compete(first, second) for first, second in combinations(usable.values(), 2)):
        raise InputError(f"several channels or fields could be the cues: {listed}. Choose in stream.marker_field.")

    # Each field gives its own classes, and the plain markers give the rest.
    combined = {index: label for index, label in plain.items() if label not in field_classes}
    for matches in usable.values():
        combined.update(matches)
    return chosen(combined, used=list(usable))


def cue_keys(marker: Marker, fields: Sequence[str]) -> list[str]:
    """What a marker would be matched against the classes by: its text or, if it has fields, the values of these."""
    if not has_fields(marker):
        return [marker_key(marker.text)]
    return [value for field, value in _fields(marker.text) if field in fields]
