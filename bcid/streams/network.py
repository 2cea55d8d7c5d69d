"""Sets how far liblsl's discovery reaches, and lists the streams within that reach."""

import os
import re
from contextlib import suppress
from pathlib import Path

import pylsl

from bcid.errors import InputError
from bcid.streams.description import Description, describe
from bcid.streams.settings import Network

RESOLVE_S = 0.35
_configured: list[Network] = []


def _lab_session() -> str | None:
    """A lab's SessionID hides its streams from other sessions, so it is the one setting taken over."""
    with suppress(KeyError, OSError):
        text = Path(os.environ["LSLAPICFG"]).read_text(errors="replace")
        if found := re.search(r"^SessionID\s*=\s*([\w.-]+)\s*$", text, re.MULTILINE | re.ASCII):
            return found[1]
    return None


def liblsl_config(network: Network) -> str:
    lines = ["[ports]", "IPv6 = disable", "[multicast]", f"ResolveScope = {network.scope}"]
    lines.append("MachineAddresses = {127.0.0.1}")
    if network.scope == "machine" and not network.peers:
        lines += ["ListenAddress = 127.0.0.1", "Interfaces = {127.0.0.1}"]
    lines += ["[lab]", f"KnownPeers = {{{', '.join(dict.fromkeys(('127.0.0.1', *network.peers)))}}}"]
    lines.append(f"SessionID = {network.session or _lab_session() or 'default'}")
    # Ask the known peers sooner and measure clocks faster than liblsl would, for a quick reconnect.
    lines += ["[tuning]", "MulticastMinRTT = 0.1", "TimeProbeCount = 6", "TimeUpdateMinProbes = 3"]
    lines += ["TimeProbeInterval = 0.02", "[log]", "level = -3"]
    return "\n".join(lines) + "\n"


def configure(network: Network = Network()) -> None:  # noqa: B008
    """Call before any other use of LSL. liblsl reads its config once, so the first call stands."""
    if not _configured:
        _configured.append(network)
        pylsl.set_config_content(liblsl_config(network))


def discover(wait_s: float = RESOLVE_S) -> list[tuple[pylsl.StreamInfo, Description]]:
    """The streams in reach. Their descriptions lack the channels, which only an inlet can ask for."""
    configure()
    found = []
    for info in pylsl.resolve_streams(wait_s):
        with suppress(InputError):  # Somebody else's odd stream is no reason to fail.
            found.append((info, describe(info.as_xml(), checked=False)))
    return found


def full_description(info: pylsl.StreamInfo, timeout_s: float = 2.0) -> Description:
    return describe(pylsl.StreamInlet(info, recover=False).info(timeout_s).as_xml())
