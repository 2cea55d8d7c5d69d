"""Reads back what bcid recorded besides the signal: the session, and the engine's decisions and reactions."""

import json
from collections.abc import Collection, Iterator
from typing import Any

from bcid.engine.engine import Decision, Event, Reaction
from bcid.engine.ledger import parse_trial
from bcid.engine.safety import EventKind, State
from bcid.errors import InputError, about, reason
from bcid.policies.base import Command
from bcid.policies.cues import parse_cue, parse_cued_trial
from bcid.recordings import xdf
from bcid.recordings.session import BCID_STREAMS, DECISIONS, END, EVENTS, SESSION, SIGNAL, Session, parse_session

DAMAGE = (ValueError, KeyError, TypeError, AttributeError, OverflowError, RecursionError)


def find_session(reader: xdf.Reader) -> Session | None:
    """The session record, which is the first sample in a bcid recording. None for any other XDF file."""
    first = next((found for found in reader if found.tag == xdf.Tag.SAMPLES), None)
    if first is None or first.stream != SESSION or reader.streams[SESSION].name != BCID_STREAMS[SESSION].name:
        return None
    with about(reader.path):
        has_signal = SIGNAL in reader.streams and not reader.streams[SIGNAL].refusal
        if not has_signal or any(reader.streams.get(stream) != header for stream, header in BCID_STREAMS.items()):
            raise InputError("a stream's header is missing or damaged")
        return parse_session(b"".join(reader.values(first).flat))


def _damaged(reader: xdf.Reader, error: Exception) -> Exception:
    return reader.damaged(InputError(f"a record is damaged ({reason(error)})"))


def _event(record: dict[str, Any]) -> Event:
    """The event in a record. Raises if the engine or the ledger could not use it."""
    event = Event(int(record["sample"]), EventKind(record["kind"]), str(record["detail"]))
    if event.kind is EventKind.FALSE_RATE:
        float(event.detail)
    elif event.kind is EventKind.TRIAL:
        parse_trial(event.detail)
    elif event.kind is EventKind.CUE:
        parse_cue(event.detail)
    return event


def records_in(reader: xdf.Reader, chunk: xdf.Chunk) -> Iterator[tuple[dict[str, Any], Event | None]]:
    """Each record of a chunk of decisions or events as it was written, and its event if it is one."""
    texts = reader.values(chunk)[:, 0]
    try:
        for record in map(json.loads, texts):
            is_event = record.get("kind") != END and chunk.stream == EVENTS
            yield record, _event(record) if is_event else None
    except DAMAGE as error:
        raise _damaged(reader, error) from error


def _output(record: dict[str, Any], event: Event | None) -> Decision | Reaction:
    commands = tuple(Command(str(name)) for name in record["commands"])
    if event:
        return Reaction(event, State(record["state"]), commands)
    return Decision(
        sample=int(record["sample"]),
        time=float(record["time"]),
        quality=record["quality"],
        fresh=record["fresh"],
        probabilities=record["probabilities"],
        evidence={},
        intent=record["intent"],
        commands=commands,
        left_out=tuple(record.get("left_out", ())),
        round=record.get("round"),
        trial=parse_cued_trial(record["trial"]) if "trial" in record else None,
    )


def _order(output: Decision | Reaction) -> tuple[int, bool]:
    """An event applies after the window that ends at its sample."""
    return (output.sample, False) if isinstance(output, Decision) else (output.event.sample, True)


def recorded_outputs(reader: xdf.Reader, streams: Collection[int] = (DECISIONS, EVENTS)) -> list[Decision | Reaction]:
    """The outputs in the order in which the engine gave them. A recording does not hold a decision's evidence."""
    outputs = []
    for chunk in reader:
        if chunk.tag != xdf.Tag.SAMPLES or chunk.stream not in streams:
            continue
        records = [(record, event) for record, event in records_in(reader, chunk) if record.get("kind") != END]
        try:
            outputs += [_output(record, event) for record, event in records]
        except DAMAGE as error:
            raise _damaged(reader, error) from error
    return sorted(outputs, key=_order)
