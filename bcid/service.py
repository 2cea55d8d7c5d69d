"""Puts a daemon together with its control socket, console and signal handlers, and runs it."""

import gc
import itertools
import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any

import numpy as np

from bcid.daemon.conducting import Programme
from bcid.daemon.ctl_socket import CtlSocket, Reply
from bcid.daemon.cues.status import cue_alarms
from bcid.daemon.live_session import RunSpec, Segment
from bcid.daemon.loop import Daemon
from bcid.daemon.mailbox import SenderWaits
from bcid.daemon.snapshot import Snapshot
from bcid.daemon.status import hum_alarm, menu_alarms, not_eeg_alarm, status, stream_doubts
from bcid.daemon.systemd import Latch
from bcid.dsp.kernel import watch_compiler
from bcid.engine.engine import NOT_EEG_ALARM, warm_up
from bcid.engine.safety import EventKind
from bcid.errors import RunError
from bcid.logs import log
from bcid.streams.description import Description
from bcid.streams.lsl import network
from bcid.streams.timing.gaps import GapFinder
from bcid.views.operator import Ending

# How long another thread may hold the GIL against the decision thread. The default is 5 ms.
SWITCH_INTERVAL_S = 0.0005
# A low threshold makes garbage collections frequent, and so keeps each one short.
GC_THRESHOLD = 700
# A recording of a set length ends if there is no signal for this long.
NO_SIGNAL_TIMEOUT_S = 15.0
WATCH_EVERY_S = 0.25
HUM_EVERY_TURNS = 8


def _warm_up_and_warn(spec: RunSpec) -> None:
    with watch_compiler(lambda name: log.info("compiling", kernel=name, note="only on the first start")):
        warm_up(spec.model, spec.config.rules())
        GapFinder(1.0).scan(np.zeros(1))
    if spec.model is None:
        return
    for warning in spec.warnings:
        log.warning("model_out_of_date", cause=warning)
    score = spec.model.header.score
    if score is None:
        log.warning("model_not_measured", advice="it has had no trials of this person; calibrate to learn its accuracy")
    elif not score.above_chance:
        log.warning(
            "model_no_better_than_chance",
            accuracy=round(score.accuracy, 3),
            chance_bound=round(score.chance_bound, 3),
            advice="its commands will be random; do not drive a device with it",
        )


def _handle_signals(daemon: Daemon) -> None:
    """SIGHUP reloads a run, unless it means that the terminal has closed. The other signals end the daemon."""
    terminals = [fd for fd in range(3) if os.isatty(fd)]

    def on_sighup(*_: Any) -> None:
        terminal_closed = not all(map(os.isatty, terminals))
        if daemon.snapshot.spec.mode != "run" or terminal_closed:
            daemon.exit()
        else:
            threading.Thread(target=daemon.reload, args=(_warm_up_and_warn,), name="reload", daemon=True).start()

    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGQUIT):
        signal.signal(number, lambda *_: daemon.exit())
    signal.signal(signal.SIGHUP, on_sighup)


def _log_stream(snapshot: Snapshot, segment: Segment) -> None:
    for note in filter(None, (*segment.layout.notes, *stream_doubts(snapshot, segment))):
        log.warning("stream_doubtful", note=note)
    if snapshot.spec.model and snapshot.spec.model.header.rate != segment.source.rate:
        log.info("rate_converted", stream_hz=segment.source.rate, model_hz=snapshot.spec.model.header.rate)
    for remark in segment.layout.remarks:
        log.info("channels", note=remark)


def _events_by_alarm(snapshot: Snapshot, segment: Segment) -> dict[str, str]:
    """The text of each present alarm, with the name of its event in the log."""
    events = {alarm.text: alarm.event for alarm in snapshot.engine.alarms}
    events |= dict.fromkeys(menu_alarms(snapshot), "menu_not_followed")
    events |= dict.fromkeys(cue_alarms(snapshot), "cues_not_followed")
    if not_eeg := not_eeg_alarm(snapshot, segment):
        events[not_eeg] = NOT_EEG_ALARM
    return events


class _WarningLog:
    """Logs each warning about the stream, the EEG, the menu and the cues once, as it appears."""

    def __init__(self) -> None:
        self._logged_stream: Description | None = None
        self._logged_alarms: set[str] = set()
        self._is_humming = False

    def log_stream(self, snapshot: Snapshot, segment: Segment) -> None:
        has_a_second = snapshot.engine.sample >= segment.layout.rate
        if segment.stream is not self._logged_stream and has_a_second:
            self._logged_stream = segment.stream
            _log_stream(snapshot, segment)

    def log_alarms(self, snapshot: Snapshot, segment: Segment) -> None:
        events = _events_by_alarm(snapshot, segment)
        for alarm, event in events.items():
            if alarm not in self._logged_alarms:
                log.warning(event, alarm=alarm)
        self._logged_alarms = set(events)

    def log_hum(self, snapshot: Snapshot, segment: Segment) -> None:
        alarm = hum_alarm(snapshot, segment)
        if alarm and not self._is_humming:
            log.warning("mains_hum", alarm=alarm)
        self._is_humming = bool(alarm)


def _watch(daemon: Daemon, seconds: float | None, done: threading.Event) -> None:
    """Log warnings about the EEG and the menu, and end the session once `seconds` are recorded."""
    warnings = _WarningLog()
    flowed_at = time.monotonic()
    for turn in itertools.count():
        if done.wait(WATCH_EVERY_S):
            return
        snapshot = daemon.snapshot
        if snapshot.flowing:
            flowed_at = time.monotonic()
        elif seconds and time.monotonic() - flowed_at > NO_SIGNAL_TIMEOUT_S:
            daemon.exit()
        segment = snapshot.segment
        if segment is None:
            continue
        warnings.log_stream(snapshot, segment)
        warnings.log_alarms(snapshot, segment)
        if turn % HUM_EVERY_TURNS == 0:
            warnings.log_hum(snapshot, segment)
        recording_failed = snapshot.spec.mode == "record" and segment.recorder and segment.recorder.alarm
        has_enough = seconds and snapshot.counters.samples >= seconds * segment.layout.rate
        if recording_failed or has_enough:
            daemon.exit()


def _answer(daemon: Daemon, url: str | None, request: str, sender_waits: SenderWaits) -> Reply:
    """Carry out a request from the control socket. `url` is the console's address."""
    if request == "url":
        return {"url": url} if url else {"refused": "the console is switched off in the config"}
    if request == "status":
        refusal = None
    elif request == "reload":
        refusal = daemon.reload(_warm_up_and_warn, sender_waits)
    elif request.startswith("false-rate"):
        refusal = daemon.set_false_rate(request.partition("=")[2], sender_waits)
    else:
        refusal = daemon.request(EventKind(request), sender_waits)
    reply = status(daemon.snapshot)
    if refusal:
        reply["refused"] = refusal
    return reply


def _shorten_pauses() -> None:
    """Keep the garbage collector and the other threads from holding up the decision thread for long."""
    gc.freeze()  # A full collection would otherwise walk every imported module, for tens of milliseconds.
    gc.set_threshold(GC_THRESHOLD)
    sys.setswitchinterval(SWITCH_INTERVAL_S)


def serve(
    spec: RunSpec,
    arm: bool = False,
    seconds: float | None = None,
    on_ready: Callable[[str], None] = lambda url: None,
    programme: Programme | None = None,
    on_end: Callable[[Daemon], Ending] | None = None,
) -> Daemon:
    """Run until the process is told to end, or the job is done. `on_ready` gets the console's address.

    `programme` has the cues or targets. `on_end` then runs once devices and files are closed, and the pages show its
    result.
    """
    config = spec.config
    for number in (signal.SIGTERM, signal.SIGINT):  # Nothing is open yet, so there is nothing to stop.
        signal.signal(number, lambda *_: sys.exit(0))
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    network.configure(config.stream)
    with ExitStack() as stack:
        control = stack.enter_context(CtlSocket(config.path))
        _warm_up_and_warn(spec)
        latch = Latch.of_service(config.path) if spec.mode == "run" else None
        daemon = Daemon(spec, arm, latch, programme)
        stack.callback(lambda: daemon.snapshot.fleet.close(1.0))
        _handle_signals(daemon)
        url = None
        if config.console.enabled:
            from bcid.console.server import Console

            console = stack.enter_context(Console(daemon))
            url = console.url
        control.serve(partial(_answer, daemon, url))
        done = threading.Event()
        stack.callback(done.set)
        threading.Thread(target=_watch, args=(daemon, seconds, done), name="watch", daemon=True).start()
        _shorten_pauses()
        log.info("ready", mode=spec.mode, control=str(control.path), console=url and url.split("?")[0])
        if url:
            on_ready(url)
        daemon.run()
        if on_end:
            signal.signal(signal.SIGINT, signal.default_int_handler)
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
            console.show_ending(lambda: on_end(daemon))
            for recorder in daemon.recorders():
                if recorder.alarm:
                    raise RunError(recorder.alarm)
    return daemon
