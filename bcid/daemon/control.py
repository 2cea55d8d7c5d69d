"""The control socket, both ends: a line with a request and its time, and one line of JSON in reply."""

import errno
import hashlib
import json
import os
import socket
import stat
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

from bcid.errors import RunError, reason

REQUESTS = ("status", "arm", "disarm", "stop", "reset", "url")
TIMEOUT_S = 6.0
# A request to arm that has waited longer, as behind a start-up, may be one that its sender has given up on.
ARM_WAIT_S = 1.0
Reply = dict[str, Any]


def _key(config: Path) -> str:
    return hashlib.sha256(os.fsencode(config.resolve())).hexdigest()[:16]


def socket_paths(config: Path) -> tuple[Path, Path]:
    """Under systemd, and otherwise. They depend on the config's path alone, so any shell finds them."""
    name = f"{_key(config)}.sock"
    return Path("/run/bcid") / config.stem / name, Path(f"/tmp/bcid-{_key(config)}") / name


def _connect(config: Path) -> socket.socket | None:
    for path in socket_paths(config):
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


def ask(config: Path, request: str) -> Reply:
    """It does not read the config, so a half-edited file cannot stand in the way of a stop."""
    client = _connect(config)
    if client is None:
        raise RunError(f"no daemon runs {config}; start one with `bcid run`")
    try:
        with client, client.makefile("rb") as replies:
            client.sendall(f"{request} {time.monotonic()}\n".encode())
            return json.loads(replies.readline())
    except (OSError, ValueError) as error:
        raise RunError(f"the daemon of {config} does not answer ({reason(error)})") from error


class ControlSocket:
    """While it is entered, no second daemon can start on the same config."""

    def __init__(self, config: Path) -> None:
        self._config = config
        service, plain = socket_paths(config)
        self.path = service if service.parent.is_dir() and os.access(service.parent, os.W_OK) else plain
        self._own_folder = self.path == plain
        self._claim, self._listener = socket.socket(socket.AF_UNIX), socket.socket(socket.AF_UNIX)

    def __enter__(self) -> Self:
        running = RunError(f"a daemon already runs {self._config}; see `bcid ctl {self._config} status`")
        try:
            self._claim.bind(f"\0bcid-{_key(self._config)}")  # The kernel frees this name, however we end.
            if other := _connect(self._config):  # One in another network namespace.
                other.close()
                raise running
            self._listen()
        except OSError as error:
            if error.errno == errno.EADDRINUSE:
                raise running from None
            raise RunError(f"{self.path}: cannot make the control socket: {reason(error)}") from error
        return self

    def _listen(self) -> None:
        if self._own_folder:
            self.path.parent.mkdir(0o700, exist_ok=True)
            found = self.path.parent.lstat()
            if not stat.S_ISDIR(found.st_mode) or found.st_uid != os.geteuid():
                raise RunError(f"{self.path.parent} belongs to another user; remove it")
            self.path.parent.chmod(0o750)
        self.path.unlink(missing_ok=True)
        self._listener.bind(str(self.path))
        self.path.chmod(0o660)
        self._listener.listen()

    def serve(self, answer: Callable[[str], Reply]) -> None:
        """Each client gets a thread, so that one that says nothing cannot hold up a stop."""

        def respond(request: str, sent: float) -> Reply:
            if request not in REQUESTS:
                return {"refused": f"unknown request {request!r}"}
            if request in ("arm", "reset") and not time.monotonic() - sent < ARM_WAIT_S:
                return {"refused": "the request reached the daemon too late; try again"}
            return answer(request)

        def talk(client: socket.socket) -> None:
            with suppress(OSError, ValueError), client, client.makefile("rb") as lines:
                client.settimeout(TIMEOUT_S)
                request, sent = lines.readline(64).decode().split()
                client.sendall(json.dumps(respond(request, float(sent)), default=str).encode() + b"\n")

        def accept() -> None:
            with suppress(OSError):
                while True:
                    threading.Thread(target=talk, args=(self._listener.accept()[0],), daemon=True).start()

        threading.Thread(target=accept, name="control", daemon=True).start()

    def __exit__(self, *_: object) -> None:
        with suppress(OSError):
            self.path.unlink()
            if self._own_folder:
                self.path.parent.rmdir()
            self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()
        self._claim.close()
