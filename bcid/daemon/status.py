"""The daemon's snapshot as plain data, for `bcid ctl` and the console. It runs on the caller's thread."""

import statistics
from typing import Any

import numpy as np

from bcid import __version__
from bcid.daemon.cues.status import cue_alarms, cue_status
from bcid.daemon.live_session import Segment
from bcid.daemon.snapshot import Counters, Snapshot
from bcid.dsp import new_head
from bcid.dsp.hum import hum_uv, hum_warning
from bcid.engine.engine import NOT_EEG_ALARM
from bcid.engine.safety import State
from bcid.model import Model
from bcid.schedules.status import assessment_status, calibration_status, practice_status, target_under_way
from bcid.streams.channels.sensors import unlike_eeg_note

UNIT_CHECK_S = 1.0
HUM_CHECK_S = 2.0


def _latest_samples(snapshot: Snapshot, segment: Segment, seconds: float) -> np.ndarray:
    """About the last `seconds` of the EEG, or less if the counters keep less."""
    width = len(segment.layout.labels)
    chunks = [samples for _, samples in list(snapshot.counters.chunks) if samples.shape[1] == width]
    recent = []
    count = 0
    while chunks and count < seconds * segment.layout.rate:
        recent.append(chunks.pop())
        count += len(recent[-1])
    return np.concatenate(recent[::-1]) if recent else np.zeros((0, width))


def stream_doubts(snapshot: Snapshot, segment: Segment) -> tuple[str | None, str | None]:
    """Warns of a wrong unit, and of channels unlike EEG if neither a model nor the config says which to decode."""
    layout = segment.layout
    samples = _latest_samples(snapshot, segment, UNIT_CHECK_S)
    wrong_unit = layout.amplitude_warning(samples)
    has_chosen_channels = snapshot.spec.model or snapshot.spec.config.stream.channels
    unlike_eeg = None if has_chosen_channels else unlike_eeg_note(layout.unlike_eeg(samples))
    return wrong_unit, unlike_eeg


def hum_alarm(snapshot: Snapshot, segment: Segment) -> str | None:
    """Warns of mains hum. It must be in both halves of the latest signal, so that one jolt is not taken for it."""
    source = segment.source
    samples = _latest_samples(snapshot, segment, HUM_CHECK_S)
    half = len(samples) // 2
    if half < 0.02 * source.rate:
        return None
    halves = (samples[: 2 * half, source.columns] * source.scale_uv).reshape(2, half, -1)
    lasting_uv = hum_uv(halves, source.rate).min(axis=0)
    return hum_warning(dict(zip(segment.channels, lasting_uv.tolist())))


def not_eeg_alarm(snapshot: Snapshot, segment: Segment) -> str | None:
    """Warns that the signal is no EEG. With no model that knows the head, it goes by the latest signal alone."""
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
    config = snapshot.spec.config
    found = list[str]()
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


def _delay_alarm(snapshot: Snapshot) -> str | None:
    """Warns that samples arrive, but too late to act on."""
    is_stale = snapshot.decision is not None and not snapshot.decision.fresh
    if not (snapshot.flowing and is_stale and snapshot.delay_s > 0):
        return None
    since = f" since their stamps jumped back by {snapshot.jumped_back_s:.1f} s" if snapshot.jumped_back_s else ""
    return (
        f"the samples are {snapshot.delay_s:.1f} s old{since}, so nothing will move. "
        "If the amplifier's clock is at fault, set stream.timestamps: ignore."
    )


def _alarms(snapshot: Snapshot, not_eeg: str | None) -> list[str]:
    """What the operator should fix, most urgent first."""
    segment = snapshot.segment
    spec = snapshot.spec
    found = [*snapshot.stream_alarms, *snapshot.marker_alarms]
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
    found.append(_delay_alarm(snapshot))
    if spec.model and spec.mode == "run":
        found += [spec.model.header.caveat(), *spec.warnings]
    return list(dict.fromkeys(text for text in found if text))


def _stream_status(segment: Segment) -> dict[str, Any]:
    return {"name": segment.stream.name, "rate": segment.layout.rate, "channels": segment.channels}


def _model_status(model: Model) -> dict[str, Any]:
    header = model.header
    return {
        "decoder": header.decoder.kind,
        "signal": header.decoder.input_signal.name,
        "classes": header.classes,
        "accuracy": header.score.accuracy if header.score else None,
        "above_chance": header.score.above_chance if header.score else None,
    }


def _latency_status(counters: Counters) -> dict[str, float] | None:
    latencies_ms = [1000 * latency_s for latency_s in list(counters.latencies_s)]
    if not latencies_ms:
        return None
    return {"median": statistics.median(latencies_ms), "max": max(latencies_ms)}


def status(snapshot: Snapshot) -> dict[str, Any]:
    """The reply to `bcid ctl status` and to the console's `/api/status`."""
    spec = snapshot.spec
    segment = snapshot.segment
    engine = snapshot.engine
    counters = snapshot.counters
    decision = snapshot.decision
    intent = counters.last_intent
    recorder = segment.recorder if segment else None
    not_eeg = not_eeg_alarm(snapshot, segment) if segment else None
    return {
        "state": snapshot.state.value,
        "cause": snapshot.cause or None,
        "alarms": _alarms(snapshot, not_eeg),
        "not_eeg": not_eeg,
        "bad_channels": {segment.channels[index]: fault for index, fault in engine.faults.items()} if segment else {},
        "left_out": [segment.channels[index] for index in engine.left_out] if segment else [],
        "mode": spec.mode,
        "assesses": spec.assesses,
        "subject": spec.config.subject,
        "version": __version__,
        "config": str(spec.config.path),
        "stream": _stream_status(segment) if segment else None,
        "signal": snapshot.flowing,
        "model": _model_status(spec.model) if spec.model else None,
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
        "latency_ms": _latency_status(counters),
        "actuators": snapshot.fleet.status(),
        "deliveries": [{"time": when, **delivery.as_dict()} for when, delivery in list(counters.deliveries)],
        "recording": {"path": str(recorder.path), "bytes": recorder.size} if recorder and recorder.path else None,
        "calibration": calibration_status(snapshot.progress, spec.config),
        "practice": practice_status(snapshot.progress),
        "assessment": assessment_status(snapshot.progress, spec.config),
    }
