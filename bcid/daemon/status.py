"""The daemon's snapshot as plain data, for `bcid ctl` and the console. It runs on the caller's thread."""

import statistics
from typing import Any

import numpy as np

from bcid import __version__
from bcid.daemon.cues.status import cue_alarms, cue_status
from bcid.daemon.live_session import Segment
from bcid.daemon.snapshot import Snapshot
from bcid.dsp import new_head
from bcid.dsp.hum import hum_uv, hum_warning
from bcid.engine.engine import NOT_EEG_ALARM
from bcid.engine.safety import State
from bcid.schedules.status import assessment_status, calibration_status, practice_status, target_under_way
from bcid.streams.channels.sensors import unlike_eeg_note

UNIT_CHECK_S, HUM_CHECK_S = 1.0, 2.0


def _latest_samples(snapshot: Snapshot, segment: Segment, seconds: float) -> np.ndarray:
    """About the last `seconds` of the EEG, or less if the counters keep less."""
    width = len(segment.layout.labels)
    chunks = [samples for _, samples in list(snapshot.counters.chunks) if samples.shape[1] == width]
    recent, count = [], 0
    while chunks and count < seconds * segment.layout.rate:
        recent.append(chunks.pop())
        count += len(recent[-1])
    return np.concatenate(recent[::-1]) if recent else np.zeros((0, width))


def stream_doubts(snapshot: Snapshot, segment: Segment) -> tuple[str | None, str | None]:
    """Warns of a wrong unit, and of channels unlike EEG if neither a model nor the config says which to decode."""
    layout, samples = segment.layout, _latest_samples(snapshot, segment, UNIT_CHECK_S)
    chosen = snapshot.spec.model or snapshot.spec.config.stream.channels
    return layout.amplitude_warning(samples), None if chosen else unlike_eeg_note(layout.unlike_eeg(samples))


def hum_alarm(snapshot: Snapshot, segment: Segment) -> str | None:
    """Hum must be in both halves of the latest signal, so that one jolt is not taken for it."""
    source, samples = segment.source, _latest_samples(snapshot, segment, HUM_CHECK_S)
    if (half := len(samples) // 2) < 0.02 * source.rate:
        return None
    halves = (samples[: 2 * half, source.columns] * source.scale_uv).reshape(2, half, -1)
    return hum_warning(dict(zip(segment.channels, hum_uv(halves, source.rate).min(axis=0).tolist())))


def not_eeg_alarm(snapshot: Snapshot, segment: Segment) -> str | None:
    """The engine's alarm. With no model that knows the head, it is a doubt from the latest signal alone."""
    if snapshot.engine.checks_head:
        return next((alarm.text for alarm in snapshot.engine.alarms if alarm.event == NOT_EEG_ALARM), None)
    source = segment.source
    samples = _latest_samples(snapshot, segment, new_head.JUDGED_S)[:, source.columns]
    if not snapshot.flowing or len(samples) < new_head.JUDGED_S * source.rate:
        return None
    cause = new_head.cause_of_doubt(samples, source.rate, segment.channels)
    return cause.alarm() if cause else None


def menu_alarms(snapshot: Snapshot) -> list[str]:
    """An armed menu that the subject cannot see, or whose answers have stopped making sense."""
    config, found = snapshot.spec.config, list[str]()
    if snapshot.state is not State.ARMED or not config.has_menu:
        return found
    if not snapshot.page_open and config.subject_page != "unused":
        outcome = "is paused" if config.pauses_unseen_menu else "goes on unseen"
        found.append(
            f"the subject's page is closed, hidden or frozen, so the menu {outcome}. "
            "Open it or, if you have a display of your own, set subject_page: unused."
        )
    trouble = (snapshot.engine.policy or {}).get("trouble")
    return [*found, str(trouble)] if trouble else found


def _alarms(snapshot: Snapshot, not_eeg: str | None) -> list[str]:
    """What the operator should fix, most urgent first."""
    segment, spec, found = snapshot.segment, snapshot.spec, [*snapshot.stream_alarms, *snapshot.marker_alarms]
    found += [f"{worker.name}: {worker.error}" for worker in snapshot.fleet.workers if worker.error]
    if segment:
        found += [
            segment.recorder.alarm if segment.recorder else None,
            not_eeg,
            *menu_alarms(snapshot),
            *cue_alarms(snapshot),
            *(alarm.text for alarm in snapshot.engine.alarms),
            *stream_doubts(snapshot, segment),
            hum_alarm(snapshot, segment),
            *segment.layout.notes,
        ]
    if snapshot.flowing and snapshot.decision and not snapshot.decision.fresh and snapshot.delay_s > 0:
        since = f" since their stamps jumped back by {snapshot.jumped_back_s:.1f} s" if snapshot.jumped_back_s else ""
        found.append(
            f"the samples are {snapshot.delay_s:.1f} s old{since}, so nothing will move. "
            "If the amplifier's clock is at fault, set stream.timestamps: ignore."
        )
    found += [spec.model.header.caveat(), *spec.warnings] if spec.model and spec.mode == "run" else []
    return list(dict.fromkeys(text for text in found if text))


def status(snapshot: Snapshot) -> dict[str, Any]:
    segment, counters, engine, spec = snapshot.segment, snapshot.counters, snapshot.engine, snapshot.spec
    recorder, latencies = segment.recorder if segment else None, [1000 * s for s in list(counters.latencies_s)]
    header = spec.model.header if spec.model else None
    decision, intent = snapshot.decision, counters.last_intent
    not_eeg = not_eeg_alarm(snapshot, segment) if segment else None
    return {
        "state": snapshot.state.value,
        "cause": snapshot.cause or None,
        "alarms": _alarms(snapshot, not_eeg),
        "not_eeg": not_eeg,
        "bad_channels": {segment.channels[c]: fault for c, fault in engine.faults.items()} if segment else {},
        "left_out": [segment.channels[c] for c in engine.left_out] if segment else [],
        "mode": spec.mode,
        "assesses": spec.assesses,
        "subject": spec.config.subject,
        "version": __version__,
        "config": str(spec.config.path),
        "stream": segment and {"name": segment.stream.name, "rate": segment.layout.rate, "channels": segment.channels},
        "signal": snapshot.flowing,
        "model": header
        and {
            "decoder": header.decoder.kind,
            "signal": header.decoder.input_signal.name,
            "classes": header.classes,
            "accuracy": header.score and header.score.accuracy,
            "above_chance": header.score and header.score.above_chance,
        },
        "samples": counters.samples,
        "windows": sum(counters.windows.values()),
        "rejected": sum(counters.windows.values()) - counters.windows["ok"],
        "gaps": counters.gaps - counters.gaps_withdrawn,
        "commands": dict(counters.commands),
        "decision": decision and decision._replace(trial=None).as_dict(),  # A trial's record would give a sham away.
        "cues": cue_status(snapshot),
        "last_intent": intent and {"intent": intent.intent, "time": intent.time},
        "evidence": decision.evidence if decision else {},
        "busy": engine.busy,
        "task": engine.task,
        "paused": engine.paused,
        "target": target_under_way(snapshot.progress),
        "false_per_minute": spec.config.intent.false_per_minute,
        "policy": engine.policy if spec.mode == "run" else None,
        "latency_ms": {"median": statistics.median(latencies), "max": max(latencies)} if latencies else None,
        "actuators": snapshot.fleet.status(),
        "deliveries": [{"time": when, **delivery.as_dict()} for when, delivery in list(counters.deliveries)],
        "recording": {"path": str(recorder.path), "bytes": recorder.size} if recorder and recorder.path else None,
        "calibration": calibration_status(snapshot.progress, spec.config),
        "practice": practice_status(snapshot.progress),
        "assessment": assessment_status(snapshot.progress, spec.config),
    }
