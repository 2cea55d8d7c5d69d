"""Sets how far liblsl's discovery reaches, and lists the streams within that reach."""

import os
import re
from contextlib import suppress
from functools import cache
from pathlib import Path

import pylsl

from bcid.errors import InputError
from bcid.streams.description import Description, decode_header, describe
from bcid.streams.lsl.inlet import OPEN_TIMEOUT_S, header_of
from bcid.streams.lsl.search import LOOPBACK, Search, local_address_for
from bcid.streams.settings import Network

RESOLVE_S = 0.35
_configured: list[Network] = []


def _session(network: Network) -> str:
    """LSL's session id.

    It may come from the user's liblsl config. Nothing else there is used, but without this no stream is seen.
    """
    if network.session:
        return network.session
    with suppress(KeyError, OSError):
        text = Path(os.environ["LSLAPICFG"]).read_text(errors="replace")
        if found := re.search(r"^SessionID\s*=\s*([\w.-]+)\s*$", text, re.MULTILINE | re.ASCII):
            return found[1]
    return "default"


def _loopback_only(network: Network) -> bool:
    return network.scope == "machine" and not network.peers


def liblsl_config(network: Network) -> str:
    """The text of liblsl's config.

    It lists no peers, or liblsl would wait for DNS each time that it opens a stream. `Search` asks them instead.
    """
    lines = ["[ports]", "IPv6 = disable", "[multicast]", f"ResolveScope = {network.scope}"]
    lines.append("MachineAddresses = {127.0.0.1}")
    if _loopback_only(network):
        lines += ["ListenAddress = 127.0.0.1", "Interfaces = {127.0.0.1}"]
    lines += ["[lab]", "KnownPeers = {127.0.0.1}", f"SessionID = {_session(network)}"]
    # Ask the known peers sooner and measure clocks faster than liblsl would, for a quick reconnect.
    lines += ["[tuning]", "MulticastMinRTT = 0.1", "TimeProbeCount = 6", "TimeUpdateMinProbes = 3"]
    lines += ["TimeProbeInterval = 0.02", "[log]", "level = -3"]
    return "\n".join(lines) + "\n"


def configure(network: Network = Network()) -> None:  # noqa: B008
    """Call before any other use of LSL. liblsl reads its config once, so later calls do nothing."""
    if not _configured:
        _configured.append(network)
        pylsl.set_config_content(liblsl_config(network))


@cache
def _wider_search() -> Search | None:
    configure()
    network = _configured[0]
    return None if _loopback_only(network) else Search(network.scope, network.peers, _session(network))


def discover(wait_s: float = RESOLVE_S) -> list[tuple[pylsl.StreamInfo, Description]]:
    """The streams in reach. Their descriptions lack the channels, which only an inlet can ask for."""
    search = _wider_search()
    infos = search.streams(wait_s) if search else pylsl.resolve_streams(wait_s)
    found = []
    for info in infos:
        with suppress(InputError):  # Another program's damaged header is no reason to fail.
            found.append((info, describe(header_of(info), checked=False)))
    return found


def obstacles() -> list[str]:
    """What keeps `discover` from the other computers that it should reach."""
    search = _wider_search()
    return list(search.obstacles()) if search else []


def route(info: pylsl.StreamInfo) -> tuple[str | None, str]:
    """This computer's address and the stream's. A connection dies, with no error, when either of them changes."""
    found = re.search(r"<v4address>([\d.]+)<", decode_header(header_of(info)))
    address = found[1] if found else LOOPBACK
    return local_address_for(address), address


def full_description(info: pylsl.StreamInfo) -> Description:
    """A stream's description with its channels, for which it must be asked."""
    full_info = pylsl.StreamInlet(info, recover=False).info(OPEN_TIMEOUT_S)
    return describe(header_of(full_info), checked=False)
