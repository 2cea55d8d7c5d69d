"""Loads the config and the model again, and hands them to the decision loop."""

import threading
import time
from collections.abc import Callable
from dataclasses import replace

from bcid.actuators.fleet import Fleet
from bcid.config.load import load_config, load_model_for
from bcid.daemon.arming import REQUEST_TIMEOUT_S, Arming
from bcid.daemon.dispatch import Dispatcher
from bcid.daemon.live_session import LiveSession, RunSpec
from bcid.daemon.mailbox import SENDER_GONE, Mailbox, SenderWaits
from bcid.daemon.stream.connection import Connection
from bcid.engine.safety import EventKind, State
from bcid.errors import InputError, RunError, reason
from bcid.logs import log
from bcid.recordings.trials.sham import load_sham
from bcid.streams.settings import Network

CLOSE_TIMEOUT_S = 1.5


class Reloader:
    """Replaces the config, the model and the actuators of a running daemon.

    Everything slow, and everything that can fail, happens on the caller's thread and not the decision thread.
    """

    def __init__(
        self, session: LiveSession, connection: Connection, dispatcher: Dispatcher, arming: Arming, mailbox: Mailbox
    ) -> None:
        self._session = session
        self._connection = connection
        self._dispatcher = dispatcher
        self._arming = arming
        self._mailbox = mailbox
        self._lock = threading.Lock()

    def reload(self, prepare: Callable[[RunSpec], None], sender_waits: SenderWaits) -> str | None:
        """Blocks until the reload is over, and returns why it was refused, if it was. One reload runs at a time.

        `prepare` warms up the new model before it takes over.
        """
        with self._lock:
            self._dispatcher.notifier.reloading()
            try:
                spec = self._load()
                prepare(spec)
                self._hand_over(spec, sender_waits)
            except Exception as error:
                log.error("reload_refused", cause=reason(error), kept="the old config and model")
                return reason(error)
            finally:
                self._dispatcher.notifier.send("READY=1")
            log.info("reloaded", config=str(spec.config.path), model=str(spec.config.model_path))
            return None

    def _refusal(self) -> str | None:
        if (mode := self._session.spec.command) != "run":
            return f"`bcid {mode}` does not reload; end it and start it again"
        return "the daemon is armed; disarm first" if self._session.supervisor.state is State.ARMED else None

    def _load(self) -> RunSpec:
        if refusal := self._refusal():
            raise RunError(refusal)
        old = self._session.spec.config
        config = load_config(old.path, subject=old.subject_given)
        same_network = all(getattr(old.stream, key) == getattr(config.stream, key) for key in Network.model_fields)
        if not same_network or old.console != config.console:
            raise RunError("console, stream.scope, stream.peers and stream.session change only with a restart")
        spec = replace(self._session.spec, config=config, model=load_model_for(config), sham=load_sham(config))
        self._stream_mismatch(spec)  # Only to design any resampling filters here, off the decision thread.
        return spec

    def _hand_over(self, spec: RunSpec, sender_waits: SenderWaits) -> None:
        if refusal := self._mailbox.request(lambda: self._begin(spec), sender_waits, timeout_s=None):
            raise RunError(refusal)
        self._dispatcher.fleet.close(CLOSE_TIMEOUT_S)  # The old drivers must close their ports first.
        if not sender_waits():
            self._start_actuators(self._session.spec)
            raise RunError(SENDER_GONE)
        try:
            self._start_actuators(spec)
        except Exception as error:
            self._start_actuators(self._session.spec)
            raise RunError(f"an actuator cannot be set up: {reason(error)}") from error

    def _start_actuators(self, spec: RunSpec) -> None:
        fleet = self._dispatcher.new_fleet(spec)
        self._mailbox.post(lambda: self._finish(spec, fleet)).result()
        fleet.wait_for_first_try(REQUEST_TIMEOUT_S)

    def _keeps_stream(self, spec: RunSpec) -> bool:
        same = spec.config.stream.selector() == self._session.spec.config.stream.selector()
        return same and self._connection.reader is not None

    def _stream_mismatch(self, spec: RunSpec) -> str | None:
        try:
            if (segment := self._session.segment) and self._keeps_stream(spec):
                spec.match_stream(segment.stream)
        except InputError as error:
            return f"it does not fit the stream: {error}"
        return None

    def _begin(self, spec: RunSpec) -> str | None:
        """Block arming until `_finish`, or else return why the reload is refused. It runs on the decision thread."""
        if refusal := self._refusal() or self._stream_mismatch(spec):
            return refusal
        self._arming.begin_reload()
        return None

    def _finish(self, spec: RunSpec, fleet: Fleet) -> None:
        """Switch to the new spec and devices. It runs on the decision thread, once the old actuators are closed."""
        session = self._session
        connection = self._connection
        dispatcher = self._dispatcher
        kept = session.segment if self._keeps_stream(spec) and not self._stream_mismatch(spec) else None
        if kept is None:  # This also drops a stream that connected after `_begin` and does not suit the new spec.
            connection.disconnect()
        session.use_spec(spec)
        connection.configure(spec.config)
        dispatcher.use_fleet(fleet)
        outdated = (EventKind.DEVICE_DOWN,) if kept else (EventKind.DEVICE_DOWN, EventKind.SIGNAL)
        session.start_segment(kept.stream if kept else None, without=outdated)
        self._arming.end_reload()
        dispatcher.apply_device_events(time.monotonic())
        dispatcher.notifier.send(dispatcher.status_line())
