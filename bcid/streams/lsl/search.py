"""Finds LSL streams on other computers, even if this computer's network addresses change.

liblsl's search lists the network interfaces only once per process, and waits for DNS on every search.
This one sends the same query, and hands the answers to liblsl, which does everything else.
"""

import ctypes
import fcntl
import re
import secrets
import select
import socket
import struct
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress

import pylsl
from pylsl.lib import lib

from bcid.errors import reason
from bcid.streams.settings import Scope

LOOPBACK = "127.0.0.1"
# liblsl's defaults. Each outlet listens on the shared port and on one of the others. A scope has groups and a TTL.
SHARED_PORT = 16571
OUTLET_PORTS = range(16572, 16604)
LINK_GROUPS = ("255.255.255.255", "224.0.0.1", "224.0.0.183")
GROUPS = {"machine": (), "link": LINK_GROUPS, "site": (*LINK_GROUPS, "239.255.172.215")}
TTL = {"machine": 0, "link": 1, "site": 24}
REPEAT_S = 0.5
LOOKUP_EVERY_S = 1.0
FIRST_LOOKUP_S = 5.0
# From netdevice(7). An `ifreq` is a name, and then a union whose largest member is an `ifmap`.
SIOCGIFCONF = 0x8912
SIOCGIFFLAGS = 0x8913
IFF_UP = 0x1
IFF_MULTICAST = 0x1000
IFREQ_BYTES = struct.calcsize("16sLLHBBB0L")
IFREQ_FLAGS_AT = 16
IFREQ_IPV4_ADDRESS = slice(20, 24)
MAX_ADDRESSES = 1024

_info_from_xml = ctypes.CFUNCTYPE(ctypes.c_void_p, ctypes.c_char_p)(("lsl_streaminfo_from_xml", lib))


def local_addresses() -> Iterator[str]:
    """The IPv4 addresses of the interfaces that are up and can multicast, which loopback cannot."""
    table = ctypes.create_string_buffer(IFREQ_BYTES * MAX_ADDRESSES)
    with socket.socket(type=socket.SOCK_DGRAM) as kernel:
        request = struct.pack("iP", len(table), ctypes.addressof(table))
        filled, _ = struct.unpack("iP", fcntl.ioctl(kernel, SIOCGIFCONF, request))
        for (entry,) in struct.iter_unpack(f"{IFREQ_BYTES}s", table.raw[:filled]):
            with suppress(OSError):  # The interface has just gone.
                (flags,) = struct.unpack_from("H", fcntl.ioctl(kernel, SIOCGIFFLAGS, entry), IFREQ_FLAGS_AT)
                if flags & IFF_UP and flags & IFF_MULTICAST:
                    yield socket.inet_ntoa(entry[IFREQ_IPV4_ADDRESS])


def local_address_for(address: str) -> str | None:
    """Which of this computer's addresses talks to `address`, if there is a route. It sends nothing."""
    with suppress(OSError), socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.connect((address, SHARED_PORT))
        return probe.getsockname()[0]
    return None


class _Peer:
    """A host and its last known addresses. A thread looks them up, so a dead name server delays no search."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.addresses: tuple[str, ...] = ()
        self.failure = "no answer yet"
        self.tried = threading.Event()
        self._due = 0.0

    def refresh(self) -> None:
        if time.monotonic() >= self._due:
            self._due = float("inf")
            threading.Thread(target=self._look_up, name="lookup", daemon=True).start()

    def _look_up(self) -> None:
        try:
            found = socket.getaddrinfo(self.name, None, socket.AF_INET, socket.SOCK_DGRAM)
            self.addresses = tuple(str(socket_address[0]) for *_, socket_address in found)
        except (OSError, UnicodeError) as error:
            self.failure = reason(error)
        self._due = time.monotonic() + LOOKUP_EVERY_S
        self.tried.set()


def _listener() -> socket.socket:
    """A socket for the answers. It prefers liblsl's ports, because a lab's firewall lets those in."""
    listener = socket.socket(type=socket.SOCK_DGRAM)
    listener.setblocking(False)
    for port in OUTLET_PORTS:
        with suppress(OSError):
            listener.bind(("", port))
            return listener
    listener.bind(("", 0))
    return listener


def _stream_at(address: str, xml: bytes) -> pylsl.StreamInfo | None:
    """The stream in an answer. An outlet does not know at which address it was reached, so that is filled in here."""
    xml = re.sub(rb"<v4address ?/>|<v4address></v4address>", f"<v4address>{address}</v4address>".encode(), xml)
    handle = _info_from_xml(xml)
    return pylsl.StreamInfo(handle=handle) if handle else None


class Search:
    """Asks this computer, the peers and the scope's multicast groups for the streams of one LSL session."""

    def __init__(self, scope: Scope, peers: Sequence[str], session: str) -> None:
        self._scope = scope
        self._session = session
        self._peers = [_Peer(name) for name in peers]
        self._lookup_wait_s = FIRST_LOOKUP_S
        self._reached_at: dict[str, str] = {}

    def streams(self, wait_s: float) -> list[pylsl.StreamInfo]:
        """The streams that answer. One with several addresses keeps that of the last search, or gets the quickest."""
        self._look_up_peers()
        found: dict[str, tuple[str, pylsl.StreamInfo]] = {}
        for address, xml in self._answers(wait_s):
            info = _stream_at(address, xml)
            if info is None:
                continue
            uid = info.uid()
            if uid and (uid not in found or address == self._reached_at.get(uid)):
                found[uid] = address, info
        self._reached_at = {uid: address for uid, (address, _) in found.items()}
        return [info for _, info in found.values()]

    def obstacles(self) -> Iterator[str]:
        """What keeps the search from places that it should reach."""
        if GROUPS[self._scope] and not any(local_addresses()):
            yield "this computer has no network address"
        for peer in self._peers:
            if not peer.addresses:
                yield f"the peer {peer.name} has no known address ({peer.failure})"
            elif not any(map(local_address_for, peer.addresses)):
                yield f"this computer has no route to the peer {peer.name}"

    def _look_up_peers(self) -> None:
        """Only the first search waits for DNS, because a command such as `bcid streams` searches just once."""
        deadline = time.monotonic() + self._lookup_wait_s
        self._lookup_wait_s = 0.0
        for peer in self._peers:
            peer.refresh()
        for peer in self._peers:
            peer.tried.wait(max(0.0, deadline - time.monotonic()))

    def _answers(self, wait_s: float) -> Iterator[tuple[str, bytes]]:
        """Ask again and again for `wait_s`, and give each answer's sender and header."""
        with _listener() as listener:
            tag = str(secrets.randbits(63))
            due = 0.0
            deadline = time.monotonic() + wait_s
            _, port = listener.getsockname()
            query = f"LSL:shortinfo\r\nsession_id='{self._session}'\r\n{port} {tag}\r\n".encode()
            poll = select.poll()
            poll.register(listener, select.POLLIN)
            while (now := time.monotonic()) < deadline:
                if now >= due:
                    due = now + REPEAT_S
                    self._ask(query)
                if poll.poll(1000 * (min(due, deadline) - now)):
                    with suppress(BlockingIOError):
                        answer, (address, _) = listener.recvfrom(65536)
                        echoed, _, xml = answer.partition(b"\n")
                        if echoed.strip() == tag.encode():
                            yield address, xml

    def _ask(self, query: bytes) -> None:
        peer_addresses = [address for peer in self._peers for address in peer.addresses]
        for host in dict.fromkeys([LOOPBACK, *peer_addresses]):
            self._send(query, "", ((host, port) for port in (SHARED_PORT, *OUTLET_PORTS)))
        if groups := GROUPS[self._scope]:
            for address in local_addresses():  # Linux sends to a group through the interface of the source address.
                self._send(query, address, ((group, SHARED_PORT) for group in groups))

    def _send(self, query: bytes, source: str, targets: Iterable[tuple[str, int]]) -> None:
        """Each call has its own socket, because datagrams for a host that is off fill a socket's buffer."""
        with suppress(OSError), socket.socket(type=socket.SOCK_DGRAM) as sender:
            sender.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, bool(source))
            sender.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, TTL[self._scope])
            sender.bind((source, 0))
            for target in targets:
                with suppress(OSError):  # No route yet, or none any more.
                    sender.sendto(query, socket.MSG_DONTWAIT, target)
