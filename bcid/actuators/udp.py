"""The actuator `udp`: sends commands with a lease, and optionally each window's probabilities, as JSON datagrams."""

import ipaddress
import itertools
import json
import re
import secrets
import socket
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, Field

from bcid.actuators.base import Actuator, Context, DeviceError, Driver
from bcid.errors import reason
from bcid.policies.base import STOP

RENEWALS_PER_LEASE = 4


def _host(host: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9._-]{0,252}", host):
        try:
            ipaddress.IPv6Address(host)
        except ValueError:
            raise ValueError(f"must be a host's name or address, with no scheme or port, not {host[:60]!r}") from None
    return host


class Udp(Actuator):
    host: Annotated[str, AfterValidator(_host)] = "127.0.0.1"
    port: int = Field(ge=1, le=65535)
    lease_ms: int = Field(400, ge=150, le=2000)
    probabilities: bool = False

    def check(self, commands: Sequence[str], folder: Path) -> None:
        if not commands and not self.probabilities:
            raise ValueError(
                "udp would have nothing to send; add a policy, such as `control: {kind: direct, commands: "
                "{left: jump}}`, or set `probabilities: true`"
            )

    def driver(self, context: Context) -> Driver:
        return _UdpDriver(self)


class _UdpDriver(Driver):
    follows_tasks = False

    def __init__(self, settings: Udp) -> None:
        self._settings = settings
        self.period_s = settings.lease_ms / 1000 / RENEWALS_PER_LEASE
        self.watches = settings.probabilities
        # Sequence numbers restart with each driver, so a random sender id lets a receiver tell the runs apart.
        self._sender = secrets.token_hex(4)
        self._numbers = itertools.count(1)
        self._command = STOP.name
        self._socket: socket.socket | None = None
        self._address: Any = None

    def open(self) -> None:
        host = self._settings.host
        port = self._settings.port
        try:
            found = socket.getaddrinfo(host, port, type=socket.SOCK_DGRAM)
        except (OSError, UnicodeError) as error:
            raise DeviceError(f"cannot find the host {host}: {reason(error)}") from error
        # `localhost` often has both sorts of address, and most receivers listen on IPv4 alone.
        ipv4 = [(family, address) for family, *_, address in found if family == socket.AF_INET]
        others = [(family, address) for family, *_, address in found if family != socket.AF_INET]
        family, self._address = (ipv4 or others)[0]
        self._socket = socket.socket(family, socket.SOCK_DGRAM)

    def send(self, command: str) -> None:
        self._command = command
        self._send_json(command=command, lease_ms=self._settings.lease_ms, renewal=False)

    def advance(self) -> bool:
        self._send_json(command=self._command, lease_ms=self._settings.lease_ms, renewal=True)
        return False

    def stop(self) -> None:
        self._command = STOP.name
        self._send_json(command=STOP.name, lease_ms=0, renewal=False)

    def watch(self, probabilities: Mapping[str, float] | None) -> None:
        self._send_json(command=None, probabilities=probabilities)

    def close(self) -> None:
        if self._socket:
            self._socket.close()
        self._socket = None

    def _send_json(self, **fields: Any) -> None:
        if self._socket is None:
            return
        message = fields | {"seq": next(self._numbers), "sender": self._sender}
        self._socket.sendto(json.dumps(message).encode(), self._address)
