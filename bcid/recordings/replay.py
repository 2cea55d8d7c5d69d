"""Runs the engine over a file at full speed, and compares the result with what was recorded."""

import bisect
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from bcid.config.load import check_model, load_model_for
from bcid.config.schema import Config, Window
from bcid.dsp.hum import HumMeter
from bcid.engine.engine import Decision, Engine, Event, Reaction, Rules
from bcid.engine.safety import EventKind
from bcid.errors import InputError, about
from bcid.legacy.policies import as_recorded
from bcid.legacy.recordings import max_motion_as_recorded
from bcid.logs import log
from bcid.model import Model, load_model, parse_model
from bcid.policies.cues import Cue
from bcid.recordings import xdf
from bcid.recordings.comparison import Comparison
from bcid.recordings.outputs import find_session, records_in
from bcid.recordings.readers import formats
from bcid.recordings.readers.read import read_recording
from bcid.recordings.recording import Recording, layout_for
from bcid.recordings.session import CONTROL_MODES, DECISIONS, END, EVENTS, SIGNAL, Session
from bcid.recordings.trials.table import cues_in
from bcid.settings import first_problem
from bcid.streams.channels.layout import Layout

BLOCK_SAMPLES = 8192
SIGNAL_EVENTS = {EventKind.GAP, EventKind.GAP_WITHDRAWN}
# The events that answer a session's own commands, and so do not apply under other rules or another model.
OF_ITS_OWN_RULES = {EventKind.BUSY, EventKind.DONE, EventKind.FALSE_RATE, EventKind.TARGET, EventKind.CUE}
ARMING = (Event(0, EventKind.SIGNAL), Event(0, EventKind.ARM))
ENGINE_SECTIONS = ("window", "intent", "control", "safety")
Output = Decision | Reaction


def _by_sample(events: Iterable[Event]) -> list[Event]:
    return sorted(events, key=lambda event: event.sample)


def _cue_events(recording: Recording, config: Config) -> list[Event]:
    """For a policy that takes cues, the file's own markers are the cues."""
    if config.control is None or not config.control.takes_cues:
        return []
    names = list(config.classes)
    events = []
    for sample, label in cues_in(recording, config).cues:
        at = max(sample, 0)
        cue = Cue(names[label], at / recording.layout.rate)
        events.append(Event(at, EventKind.CUE, cue.as_detail()))
    return events


def run_armed(
    engine: Engine, recording: Recording, hum: HumMeter | None = None, cues: Sequence[Event] = ()
) -> Iterator[Output]:
    """Run a new engine over a whole recording, as if armed from the first sample."""
    events = deque(_by_sample([*ARMING, *recording.gap_events(), *cues]))
    for at in range(0, len(recording.samples), BLOCK_SAMPLES):
        block = recording.samples[at : at + BLOCK_SAMPLES]
        if hum:
            hum.feed(block)
        yield from engine.run(block, events)


@dataclass(frozen=True)
class Replay:
    """A replay that is ready to run. Iterating over `outputs` runs the engine and feeds `hum`.

    `comparison` is None unless verifying. An assessment's targets are among the outputs only under its own model and
    rules, which the subject answered.
    """

    engine: Engine
    model: Model
    outputs: Iterator[Output]
    hum: HumMeter
    comparison: Comparison | None = None


def _is_xdf(path: Path) -> bool:
    with suppress(InputError, OSError):  # Reading it will say what is wrong.
        return formats.identify(path) == (formats.XDF, path)
    return path.suffix.lower() == ".xdf"


def _replay_session(
    path: Path,
    engine: Engine,
    hum: HumMeter,
    kinds: set[EventKind],
    comparison: Comparison | None,
    cues: Sequence[Event],
) -> Iterator[Output]:
    """Replay chunk by chunk, applying only `cues`, and events of these `kinds`. Without ARM, it starts armed."""
    reader = xdf.Reader(path)
    events = deque(cues if EventKind.ARM in kinds else [*ARMING, *cues])
    complete = False

    def run(samples: np.ndarray) -> Iterator[Output]:
        hum.feed(samples)
        for output in engine.run(samples, events):
            if comparison:
                comparison.add_replayed(DECISIONS if isinstance(output, Decision) else EVENTS, output.as_dict())
            yield output

    for found in reader:
        if found.tag != xdf.Tag.SAMPLES:
            continue
        if found.stream == SIGNAL:
            yield from run(reader.values(found))
        elif found.stream == EVENTS or (comparison and found.stream == DECISIONS):
            for record, event in records_in(reader, found):
                if event and event.kind in kinds:
                    bisect.insort(events, event, key=lambda each: each.sample)
                if record.get("kind") == END:
                    complete = True
                elif comparison:
                    comparison.add_recorded(found.stream, record)
    yield from run(np.zeros((0, len(reader.streams[SIGNAL].channels))))  # Applies the events after the last sample.
    if reader.note:
        log.warning("recording_doubtful", file=str(reader.path), note=reader.note)
    if comparison:
        comparison.finish(complete)


def _recorded_config(session: Session, path: Path, model: Model) -> Config:
    """The engine's sections of the recorded config. The window's length comes from the model, as it did live."""
    sections: dict[str, Any] = {key: session.config.get(key) for key in ENGINE_SECTIONS}
    if isinstance(sections["window"], dict):
        sections["window"] = sections["window"] | {"length": model.header.window_samples / model.header.rate}
    try:
        return Config.model_validate(sections)
    except ValidationError as error:
        raise InputError(f"{path}: its config is unusable: {first_problem(error)}") from None


def _with_classes(config: Config, session: Session) -> Config:
    """The config, with the classes and the trial's period that the file was recorded with."""
    recorded = Config.model_validate({key: session.config.get(key) for key in ("classes", "trial")})
    return config.model_copy(update={"classes": recorded.classes, "trial": recorded.trial})


def _choose_model(path: Path, session: Session | None, config: Config | None, given: Path | Model | None) -> Model:
    """The model that is `given`, or else the config's if that exists, or else the one in the file."""
    stored = session.model if session else None
    if given is None and config and (config.model_path.exists() or not stored):
        return load_model_for(config)
    if isinstance(given, Path):
        origin = str(given)
        model = load_model(given)
    elif given:
        origin = "the model"
        model = given
    elif stored:
        origin = f"the model in {path}"
        model = parse_model(stored, origin)
    else:
        raise InputError(f"{path}: it holds no model; give one with --model, or a config with --config")
    if config is not None:
        check_model(config, model, origin)
    return model


def _engine(path: Path, layout: Layout, model: Model, rules: Rules) -> tuple[Engine, HumMeter]:
    with about(path):
        source = layout.source(model.header.channels, model.header.rate)
        return Engine(source, model, rules), HumMeter(source)


def session_of(path: Path) -> Session | None:
    """The file's session record, or None if bcid did not record the file."""
    return find_session(xdf.Reader(path)) if _is_xdf(path) else None


def _open_foreign(path: Path, config: Config | None, given: Path | Model | None) -> Replay:
    """The replay of a file that bcid did not record. It is armed throughout."""
    recording = read_recording(path, (config or Config()).stream)
    model = _choose_model(path, None, config, given)
    if config is None:
        header = model.header
        config = Config(window=Window(length=header.window_samples / header.rate, hop=header.hop_s))
    engine, hum = _engine(path, recording.layout, model, config.rules(instant_tasks=True))
    outputs = run_armed(engine, recording, hum, _cue_events(recording, config))
    return Replay(engine, model, outputs, hum)


def _rules_as_recorded(config: Config, version: int) -> Rules:
    """The config's rules, as they worked when a recording of this format was made."""
    rules = config.rules(instant_tasks=False)
    return replace(
        rules,
        policy=as_recorded(rules.policy, version),
        max_motion_s=max_motion_as_recorded(rules.max_motion_s, version),
    )


def _open_session(
    reader: xdf.Reader, session: Session, config: Config | None, given: Path | Model | None, verify: bool
) -> Replay:
    """The replay of a file that bcid recorded."""
    path = reader.path
    model = _choose_model(path, session, config, given)
    recorded = _recorded_config(session, path, model)
    if config is None:
        config = recorded
        check_model(config, model, given if isinstance(given, Path) else "its model")
    layout = layout_for(reader.streams[SIGNAL], config.stream, session.layout)

    # Other rules or another model give other commands, to which some of the recorded events do not apply.
    same_model = session.model is not None and model.header == parse_model(session.model, str(path)).header
    had_control = session.mode in CONTROL_MODES
    is_faithful = verify or (had_control and config.rules() == recorded.rules() and same_model)
    if is_faithful:
        rules = _rules_as_recorded(config, session.version)
        kinds = set(EventKind)
    else:
        rules = config.rules(instant_tasks=True)
        kinds = set(EventKind) - OF_ITS_OWN_RULES if had_control else SIGNAL_EVENTS
    engine, hum = _engine(path, layout, model, rules)

    cues = []
    if not is_faithful and rules.policy is not None and rules.policy.takes_cues:
        cued_by = config if config.classes else _with_classes(config, session)
        cues = _cue_events(read_recording(path, config.stream), cued_by)
    comparison = Comparison() if verify else None
    outputs = _replay_session(path, engine, hum, kinds, comparison, cues)
    return Replay(engine, model, outputs, hum, comparison)


def open_replay(
    path: Path, config: Config | None = None, given: Path | Model | None = None, verify: bool = False
) -> Replay:
    """Prepare to run the engine over a file. The config and the model default to those that it was recorded with.

    With `verify`, the outputs are compared with the recorded ones as they come.
    """
    reader = xdf.Reader(path)
    session = find_session(reader) if _is_xdf(path) else None
    if verify and (session is None or session.model is None):
        raise InputError(f"{path}: it holds no decisions to verify; only bcid records them, when it has a model")
    if session is None:
        return _open_foreign(path, config, given)
    return _open_session(reader, session, config, given, verify)
