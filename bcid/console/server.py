"""Serves the console on a thread of its own, and guards it: a token, and checks of Host and Origin."""

import asyncio
import errno
import json
import math
import secrets
import socket
import threading
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self
from urllib.parse import urlsplit

from aiohttp import WSMsgType, web
from prometheus_client import generate_latest

from bcid.calibration.conductor import Conductor, Ending
from bcid.calibration.schedule import cue_for, round_cross_s
from bcid.config.schema import WORDS, Config
from bcid.console.metrics import Metrics
from bcid.console.signal_view import SignalView, ViewOptions
from bcid.daemon.loop import Daemon
from bcid.daemon.mailbox import SenderWaits, waits_on
from bcid.daemon.snapshot import Snapshot
from bcid.daemon.status import status
from bcid.engine.safety import EventKind
from bcid.errors import RunError, reason
from bcid.logs import log

STATIC = Path(__file__).parent / "static"
PAGES = {"/": "operator.html", "/subject": "subject.html"}
FRAME_S, TICK_S = 0.1, 0.02
MAX_VIEWERS = 16
# A page confirms each frame. With this many unconfirmed it is sent no more, so frames cannot pile up.
FRAMES_AHEAD = 4
VIEWER_TIMEOUT_S = 10.0
# The subject's page counts as open for this long after it confirms a frame, unless it says that it is hidden.
PAGE_OPEN_S = 1.5
ENDING_TIMEOUT_S = 3.0
HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'; base-uri 'none'",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]


def _json(data: Any) -> str:
    return json.dumps(data, separators=(",", ":"), default=str)


def _sender_waits(request: web.Request) -> SenderWaits:
    connection = request.get_extra_info("socket")
    return waits_on(connection) if connection else lambda: False


def _guide(config: Config) -> list[dict[str, Any]]:
    """For each class of the policy, what to imagine and what that does."""
    actions = dict.fromkeys(config.control.intents()) | dict(config.control.actions()) if config.control else {}
    return [{"class": name, "action": action, "cue": cue_for(config, name)} for name, action in actions.items()]


@dataclass(eq=False)
class _Viewer:
    """One open page: the subject's, or else the operator's."""

    is_subject: bool
    unconfirmed: int = 0
    open_until: float = 0.0
    options: ViewOptions = field(default_factory=ViewOptions)
    frames: asyncio.Queue[str] = field(default_factory=lambda: asyncio.Queue(FRAMES_AHEAD))

    def send_frame(self, frame: dict[str, Any]) -> None:
        self.unconfirmed += 1
        self.frames.put_nowait(_json(frame))

    def receive(self, message: dict[str, Any], conductor: Conductor | None) -> None:
        if "seen" in message:
            self.unconfirmed = max(0, self.unconfirmed - 1)
            self.open_until = 0.0 if "hidden" in message else time.monotonic() + PAGE_OPEN_S
        elif "show" in message:
            show = message["show"]
            self.options = ViewOptions(int(show["page"]), bool(show["notch"]), bool(show["spectra"]))
        elif "ping" in message:
            self.frames.put_nowait(_json({"pong": float(message["ping"]), "now": time.monotonic()}))
        elif conductor and self.is_subject and math.isfinite(when := float(message["at"])):
            conductor.cue_drawn(message["drawn"], when, time.monotonic())


class Console:
    def __init__(self, daemon: Daemon, conductor: Conductor | None) -> None:
        self._daemon, self._conductor, settings = daemon, conductor, daemon.snapshot.spec.config.console
        self._cues = conductor if daemon.snapshot.spec.mode == "calibrate" else None
        self._token = secrets.token_urlsafe(24)
        host = "127.0.0.1" if settings.host == "localhost" else settings.host
        try:
            family = socket.AF_INET6 if ":" in host else socket.AF_INET
            self._socket = socket.create_server((host, settings.port), family=family)
        except OSError as error:
            cause = "another program uses that port" if error.errno == errno.EADDRINUSE else reason(error)
            raise RunError(
                f"the console cannot listen on {host}, port {settings.port}: {cause}. "
                "Change console.port, or set it to 0 for any free port."
            ) from error
        self._allowed_hosts = {name.lower() for name in ("localhost", "127.0.0.1", "::1", host, *settings.remote_names)}
        name = settings.remote_names[0] if settings.remote_names else host
        self.url = f"http://{f'[{name}]' if ':' in name else name}:{self._socket.getsockname()[1]}/?token={self._token}"
        self._viewers: set[_Viewer] = set()
        self._signal_view: SignalView | None = None
        self._ending: dict[str, Any] | None = None
        self._loop = asyncio.new_event_loop()
        self._closing, self._viewer_joined = asyncio.Event(), asyncio.Event()
        self._thread = threading.Thread(
            target=lambda: self._loop.run_until_complete(self._serve()), name="console", daemon=True
        )

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._loop.call_soon_threadsafe(self._closing.set)
        self._thread.join(1.0)

    def show_ending(self, work: Callable[[], Ending]) -> None:
        """Tell the pages that nothing moves any more, do the work, and print its result and send it to them.

        A page closes its connection once it has the result, and then keeps it on the screen.
        """
        self._ending = {"ready": False}
        time.sleep(2 * FRAME_S)  # For that to arrive, before the work slows this process.
        lines, report = work()
        print(*lines, sep="\n", flush=True)
        self._ending = {"ready": True, "lines": lines, "file": report, "report": report and report.read_text("utf-8")}
        deadline = time.monotonic() + ENDING_TIMEOUT_S
        while self._viewers and time.monotonic() < deadline:
            time.sleep(TICK_S)

    async def _serve(self) -> None:
        app = web.Application(middlewares=[self._check_access], client_max_size=1024)
        app.add_routes([web.get(path, self._page) for path in PAGES])
        app.add_routes([web.static("/static", STATIC), web.get("/metrics", self._metrics)])
        app.add_routes([web.get("/api/status", self._status), web.get("/api/live", self._live)])
        app.add_routes([web.post("/api/{act:arm|disarm|stop|reset}", self._safety_request)])
        app.add_routes([web.post("/api/calibration/{act:start|pause|resume}", self._calibration_request)])
        app.add_routes([web.post("/api/false-rate/{rate}", self._false_rate), web.get("/words.json", self._words)])
        runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.1)
        await runner.setup()
        await web.SockSite(runner, self._socket).start()
        broadcast = asyncio.create_task(self._broadcast())
        await self._closing.wait()
        broadcast.cancel()
        await runner.cleanup()

    @web.middleware
    async def _check_access(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        host, name = request.headers.get("Host", "").lower(), None
        with suppress(ValueError):
            name = urlsplit(f"//{host}").hostname
        if name not in self._allowed_hosts or "@" in host:
            raise web.HTTPForbidden(text="This Host is not the console's. See console.remote_names.")
        if request.headers.get("Origin", f"http://{host}").lower() not in (f"http://{host}", f"https://{host}"):
            raise web.HTTPForbidden(text="Requests from other sites are refused.")
        if request.path not in (*PAGES, "/metrics", "/words.json") and not request.path.startswith("/static/"):
            token = request.query.get("token") or request.headers.get("Authorization", "").removeprefix("Bearer ")
            if not secrets.compare_digest(token.encode(errors="replace"), self._token.encode()):
                text = "A token is needed. `bcid ctl CONFIG url` prints the address with it."
                raise web.HTTPUnauthorized(text=text, headers={"WWW-Authenticate": "Bearer"})
        response = await handler(request)
        if not response.prepared:
            response.headers.update(HEADERS)
        return response

    async def _page(self, request: web.Request) -> web.StreamResponse:
        return web.FileResponse(STATIC / PAGES[request.path])

    async def _words(self, request: web.Request) -> web.Response:
        own, lab = json.loads(WORDS.read_bytes()), self._daemon.snapshot.spec.config.words
        return web.json_response({"own": own, "lab": lab})

    async def _metrics(self, request: web.Request) -> web.Response:
        kind = "text/plain; version=0.0.4; charset=utf-8"
        return web.Response(body=generate_latest(Metrics(self._daemon.snapshot)), headers={"Content-Type": kind})

    def _status_of(self, snapshot: Snapshot) -> dict[str, Any]:
        plan = {self._conductor.job: self._conductor.view(time.monotonic())} if self._conductor else {}
        return status(snapshot) | {"calibration": None, "assessment": None, **plan}

    async def _status(self, request: web.Request) -> web.Response:
        return web.json_response(self._status_of(self._daemon.snapshot), dumps=_json)

    async def _safety_request(self, request: web.Request) -> web.Response:
        kind = EventKind(request.match_info["act"])
        if self._cues and kind is EventKind.STOP:  # Nothing moves in calibration, so a stop pauses the cues.
            self._cues.pause()
            return await self._status(request)
        return self._reply(await asyncio.to_thread(self._daemon.request, kind, _sender_waits(request)))

    async def _false_rate(self, request: web.Request) -> web.Response:
        rate = request.match_info["rate"]
        return self._reply(await asyncio.to_thread(self._daemon.set_false_rate, rate, _sender_waits(request)))

    def _reply(self, refusal: str | None) -> web.Response:
        reply = self._status_of(self._daemon.snapshot) | ({"refused": refusal} if refusal else {})
        return web.json_response(reply, status=409 if refusal else 200, dumps=_json)

    async def _calibration_request(self, request: web.Request) -> web.Response:
        if self._cues is None:
            return web.json_response({"refused": "no calibration is running"}, status=409)
        actions = {"start": self._cues.start, "pause": self._cues.pause, "resume": self._cues.resume}
        actions[request.match_info["act"]]()
        return await self._status(request)

    async def _live(self, request: web.Request) -> web.WebSocketResponse:
        if len(self._viewers) >= MAX_VIEWERS:
            raise web.HTTPServiceUnavailable(text="Too many pages are open.")
        websocket = web.WebSocketResponse(
            max_msg_size=1024, compress=False, receive_timeout=VIEWER_TIMEOUT_S, timeout=0.5
        )
        viewer = _Viewer(request.query.get("page") == "subject")
        await websocket.prepare(request)

        async def send() -> None:
            with suppress(OSError, RuntimeError):
                while True:
                    await websocket.send_str(await viewer.frames.get())

        sender = asyncio.create_task(send())
        self._viewers.add(viewer)
        self._viewer_joined.set()
        try:
            with suppress(TimeoutError):
                async for message in websocket:
                    if message.type is WSMsgType.TEXT:
                        with suppress(ValueError, KeyError, TypeError, OverflowError, asyncio.QueueFull):
                            viewer.receive(json.loads(message.data), self._conductor)
                        self._report_page()
        finally:
            self._viewers.discard(viewer)
            self._report_page()
            sender.cancel()
        return websocket

    def _report_page(self) -> None:
        times = (viewer.open_until for viewer in self._viewers if viewer.is_subject)
        self._daemon.page_is_open(max(times, default=0.0))

    async def _broadcast(self) -> None:
        due, step = 0.0, None
        while True:
            if not self._viewers and not self._conductor:
                self._signal_view = None
                self._viewer_joined.clear()
                await self._viewer_joined.wait()
            now, before = time.monotonic(), step
            try:
                if self._conductor and not self._ending:
                    self._conductor.tick(now)
                    step = self._conductor.view(now)["step"]
                if now >= due or step != before:
                    due = now + FRAME_S
                    self._send_frame(now)
            except Exception:
                log.exception("console_failed")
                await asyncio.sleep(1.0)
            await asyncio.sleep(TICK_S if self._conductor else FRAME_S)

    def _send_frame(self, now: float) -> None:
        ready = [viewer for viewer in self._viewers if viewer.unconfirmed < FRAMES_AHEAD and not viewer.frames.full()]
        if not ready:
            return
        snapshot = self._daemon.snapshot
        segment, config = snapshot.segment, snapshot.spec.config
        cross_s = round_cross_s((config.control.round_pause_s() if config.control else None) or 0.0)
        frame = self._status_of(snapshot) | {"now": now, "guide": _guide(config), "cross_s": cross_s}
        frame["ending"] = self._ending
        if segment and not all(viewer.is_subject for viewer in ready):
            if self._signal_view is None or self._signal_view.layout is not segment.layout:
                self._signal_view = SignalView(segment, snapshot.counters)
            self._signal_view.advance(snapshot.engine)
        for viewer in ready:
            view = self._signal_view if segment and not viewer.is_subject else None
            viewer.send_frame(frame | {"scope": view.frame(viewer.options) if view else None})
