"""Client and server of the control socket. A request is one line with its name and time; a reply is a JSON line.

A value follows its name after `=`. A reload can take minutes. Until its reply the daemon sends a space every second,
to show that it is alive. A client that gives up closes the connection, and its request is then not carried out.
Only a stop and a disarm are, because they can do no harm.
"""

import errno
import hashlib
import json
import os
import socket
import stat
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any, Self

from bcid.daemon.mailbox import SenderWaits, waits_on
from bcid.errors import RunError, reason

REQUESTS = ("status", "arm", "disarm", "stop", "reset", "reload", "url", "false-rate")
SERVICE_FOLDER = Path("/run/bcid")
TIMEOUT_S = 6.0
KEEPALIVE_S = 1.0
# An older request is refused, because things may have changed since. Requests queue while the daemon starts.
MAX_AGE_S = {"arm": 1.0, "reset": 1.0, "reload": TIMEOUT_S - KEEPALIVE_S}
NEVER_WITHDRAWN = ("stop", "disarm")
Reply = dict[str, Any]
# Carries out a request, and gives the reply to it.
Answer = Callable[[str, SenderWaits], Reply]


def _digest(path: Path) -> str:
    return hashlib.sha256(os.fsencode(path)).hexdigest()[:16]


def socket_paths(config: Path) -> tuple[Path, Path]:
    """The socket's path under systemd, and outside it. Both depend on the config's path alone."""
    key = _digest(config.resolve())
    return SERVICE_FOLDER / config.stem / f"{key}.sock", Path(f"/tmp/bcid-{key}/{key}.sock")


def _alias(config: Path) -> Path:
    """A link to a service's socket. It finds the daemon even if the config is a symlink whose target has changed."""
    return socket_paths(config)[0].with_name(f"{_digest(config.absolute())}.link")


def _connect(config: Path) -> socket.socket | None:
    for path in (_alias(config), *socket_paths(config)):
        client = socket.socket(socket.AF_UNIX)
        client.settimeout(TIMEOUT_S)
        try:
            client.connect(str(path))
        except OSError as error:
            client.close()
            if isinstance(error, PermissionError):
                raise RunError(f"{path}: only the daemon's user and group may use it; join that group") from error
        else:
            return client
    return None


def send_request(config: Path, request: str) -> Reply:
    """Send a request to the daemon that runs this config, and return its reply.

    It does not read the config, so a half-edited file cannot stand in the way of a stop.
    """
    client = _connect(config)
    if client is None:
        raise RunError(f"no daemon runs {config}; start one with `bcid run`")
    try:
        with client, client.makefile("rb") as replies:
            client.sendall(f"{request} {time.monotonic()}\n".encode())
            if not (reply := replies.readline().strip()):
                raise RunError(f"the daemon of {config} ended before it answered")
            return json.loads(reply)
    except (OSError, ValueError) as error:
        problem = f"the daemon of {config} does not answer ({reason(error)})"
        if request in NEVER_WITHDRAWN:
            problem += f". The {request} waits for it. If anything moves, use the hardware emergency stop"
        raise RunError(problem) from error


@contextmanager
def _keeping_alive(client: socket.socket) -> Iterator[None]:
    done = threading.Event()

    def keepalive() -> None:
        with suppress(OSError):
            client.sendall(b" ")
            while not done.wait(KEEPALIVE_S):
                client.sendall(b" ")

    thread = threading.Thread(target=keepalive, name="keepalive", daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def _refusal(request: str, sent_at: float) -> str | None:
    name = request.partition("=")[0]
    if name not in REQUESTS:
        return f"unknown request {request!r}"
    if request in MAX_AGE_S and not time.monotonic() - sent_at < MAX_AGE_S[request]:
        return "the request reached the daemon too late; try again"
    return None


def _serve_client(client: socket.socket, answer: Answer) -> None:
    with suppress(OSError, ValueError), client, client.makefile("rb") as lines:
        client.settimeout(TIMEOUT_S)
        request, sent_at = lines.readline(64).decode().split()
        with _keeping_alive(client) if request == "reload" else nullcontext():
            refusal = _refusal(request, float(sent_at))
            reply = {"refused": refusal} if refusal else answer(request, waits_on(client))
        client.sendall(json.dumps(reply, default=str).encode() + b"\n")


class CtlSocket:
    """The daemon's end of the socket. While it is entered, no second daemon can start on the same config."""

    def __init__(self, config: Path) -> None:
        self._config = config
        service, fallback = socket_paths(config)
        has_service_folder = service.parent.is_dir() and os.access(service.parent, os.W_OK)
        self.path = service if has_service_folder else fallback
        self._alias = _alias(config) if self.path == service else None
        self._instance_lock = socket.socket(socket.AF_UNIX)
        self._listener = socket.socket(socket.AF_UNIX)

    def __enter__(self) -> Self:
        running = RunError(f"a daemon already runs {self._config}; see `bcid ctl {self._config} status`")
        try:
            self._instance_lock.bind(f"\0bcid-{self.path.stem}")  # An abstract name: even a crash frees it.
            if other := _connect(self._config):  # The lock does not see a daemon in another network namespace.
                other.close()
                raise running
            self._listen()
        except OSError as error:
            if error.errno == errno.EADDRINUSE:
                raise running from None
            raise RunError(f"{self.path}: cannot make the control socket: {reason(error)}") from error
        return self

    def _listen(self) -> None:
        if not self._alias:  # Outside systemd, the folder is ours to make.
            self.path.parent.mkdir(0o700, exist_ok=True)
            found = self.path.parent.lstat()
            if not stat.S_ISDIR(found.st_mode) or found.st_uid != os.geteuid():
                raise RunError(f"{self.path.parent} belongs to another user; remove it")
            self.path.parent.chmod(0o750)
        self.path.unlink(missing_ok=True)
        self._listener.bind(str(self.path))
        self.path.chmod(0o660)
        self._listener.listen()
        if self._alias:
            self._alias.unlink(missing_ok=True)
            self._alias.symlink_to(self.path.name)

    def serve(self, answer: Answer) -> None:
        """Start answering clients. Each gets a thread, so that one that says nothing cannot hold up a stop."""
        threading.Thread(target=self._accept, args=(answer,), name="control", daemon=True).start()

    def _accept(self, answer: Answer) -> None:
        with suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                threading.Thread(target=_serve_client, args=(client, answer), daemon=True).start()

    def __exit__(self, *_: object) -> None:
        with suppress(OSError):
            self.path.unlink()
            if self._alias:
                self._alias.unlink()
            else:
                self.path.parent.rmdir()
            self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()
        self._instance_lock.close()
