"""Serves the console on a thread of its own, and guards it: a token, and checks of Host and Origin."""

import asyncio
import errno
import json
import secrets
import socket
import threading
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any, Self
from urllib.parse import urlsplit

from aiohttp import WSMsgType, web
from prometheus_client import generate_latest

from bcid.console.metrics import Metrics
from bcid.console.signal_view import SignalView
from bcid.console.viewer import Viewer, compact_json
from bcid.daemon.loop import Daemon
from bcid.daemon.mailbox import SenderWaits, waits_on
from bcid.daemon.snapshot import Snapshot
from bcid.daemon.status import status
from bcid.engine.safety import EventKind
from bcid.errors import InputError, RunError, reason
from bcid.logs import log
from bcid.schedules.messages import Act
from bcid.views.operator import Ending, briefing_of
from bcid.views.subject import controls_of, scene_of
from bcid.views.words import own_words

STATIC = Path(__file__).parent / "static"
PAGES = {"/": "operator.html", "/subject": "subject.html"}
FRAME_S = 0.1
# During a schedule, the console looks for a new step this often.
LOOK_S = 0.01
MAX_VIEWERS = 16
VIEWER_TIMEOUT_S = 10.0
ENDING_TIMEOUT_S = 3.0
BY_THE_SUBJECT = "stopped from the subject's page"
HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'; base-uri 'none'",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]


def _sender_waits(request: web.Request) -> SenderWaits:
    connection = request.get_extra_info("socket")
    return waits_on(connection) if connection else lambda: False


def _listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, port), family=family)
    except OSError as error:
        cause = "another program uses that port" if error.errno == errno.EADDRINUSE else reason(error)
        raise RunError(
            f"the console cannot listen on {host}, port {port}: {cause}. "
            "Change console.port, or set it to 0 for any free port."
        ) from error


class Console:
    """The web server. It shows the daemon's snapshot and passes requests on, and keeps no state of the session."""

    def __init__(self, daemon: Daemon) -> None:
        self._daemon = daemon
        settings = daemon.snapshot.spec.config.console
        self._token = secrets.token_urlsafe(24)
        host = "127.0.0.1" if settings.host == "localhost" else settings.host
        self._socket = _listen(host, settings.port)
        self._allowed_hosts = {name.lower() for name in ("localhost", "127.0.0.1", "::1", host, *settings.remote_names)}
        name = settings.remote_names[0] if settings.remote_names else host
        name_in_url = f"[{name}]" if ":" in name else name
        port = self._socket.getsockname()[1]
        self.url = f"http://{name_in_url}:{port}/?token={self._token}"
        self._viewers: set[Viewer] = set()
        self._signal_view: SignalView | None = None
        self._ending: dict[str, Any] | None = None
        self._loop = asyncio.new_event_loop()
        self._closing = asyncio.Event()
        self._viewer_joined = asyncio.Event()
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
        """Once the daemon has ended, do the work, and print its result and send it to the pages.

        A page closes its connection once it has the result, and then keeps it on the screen.
        """
        time.sleep(2 * FRAME_S)  # For the pages to learn that nothing moves, before the work slows this process.
        try:
            ending = work()
        except (InputError, RunError) as error:
            self._send_ending(Ending([reason(error)]))
            raise
        print(*ending.lines, sep="\n", flush=True)
        self._send_ending(ending)

    def _send_ending(self, ending: Ending) -> None:
        report = ending.report.read_text("utf-8") if ending.report else None
        self._ending = {"lines": ending.lines, "file": ending.report, "report": report}
        deadline = time.monotonic() + ENDING_TIMEOUT_S
        while self._viewers and time.monotonic() < deadline:
            time.sleep(LOOK_S)

    async def _serve(self) -> None:
        app = web.Application(middlewares=[self._check_access], client_max_size=1024)
        app.add_routes([web.get(path, self._page) for path in PAGES])
        app.add_routes(
            [
                web.static("/static", STATIC),
                web.get("/metrics", self._metrics),
                web.get("/api/status", self._status),
                web.get("/api/live", self._live),
                web.post("/api/{act:arm|disarm|stop|reset}", self._safety_request),
                web.post("/api/calibration/{act:start|pause|resume}", self._calibration_request),
                web.post("/api/false-rate/{rate}", self._false_rate),
                web.get("/words.json", self._words),
            ]
        )
        runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.1)
        await runner.setup()
        await web.SockSite(runner, self._socket).start()
        broadcast = asyncio.create_task(self._broadcast())
        await self._closing.wait()
        broadcast.cancel()
        await runner.cleanup()

    @web.middleware
    async def _check_access(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        host = request.headers.get("Host", "").lower()
        name = None
        with suppress(ValueError):
            name = urlsplit(f"//{host}").hostname
        if name not in self._allowed_hosts or "@" in host:
            raise web.HTTPForbidden(text="This Host is not the console's. See console.remote_names.")
        origin = request.headers.get("Origin", f"http://{host}").lower()
        if origin not in (f"http://{host}", f"https://{host}"):
            raise web.HTTPForbidden(text="Requests from other sites are refused.")
        is_public = request.path in (*PAGES, "/metrics", "/words.json") or request.path.startswith("/static/")
        if not is_public:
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
        return web.json_response({"own": own_words(), "lab": self._daemon.snapshot.spec.config.words})

    async def _metrics(self, request: web.Request) -> web.Response:
        kind = "text/plain; version=0.0.4; charset=utf-8"
        return web.Response(body=generate_latest(Metrics(self._daemon.snapshot)), headers={"Content-Type": kind})

    async def _status(self, request: web.Request) -> web.Response:
        return self._reply(None)

    async def _safety_request(self, request: web.Request) -> web.Response:
        kind = EventKind(request.match_info["act"])
        sender_waits = _sender_waits(request)
        if kind is EventKind.STOP and self._daemon.snapshot.spec.mode == "calibrate":
            # Nothing moves in calibration, so a stop pauses the cues.
            return self._reply(await asyncio.to_thread(self._daemon.act, Act.PAUSE, sender_waits))
        cause = BY_THE_SUBJECT if kind is EventKind.STOP and request.query.get("by") == "subject" else ""
        return self._reply(await asyncio.to_thread(self._daemon.request, kind, sender_waits, cause))

    async def _false_rate(self, request: web.Request) -> web.Response:
        rate = request.match_info["rate"]
        return self._reply(await asyncio.to_thread(self._daemon.set_false_rate, rate, _sender_waits(request)))

    def _reply(self, refusal: str | None) -> web.Response:
        reply = status(self._daemon.snapshot)
        if refusal:
            reply["refused"] = refusal
        return web.json_response(reply, status=409 if refusal else 200, dumps=compact_json)

    async def _calibration_request(self, request: web.Request) -> web.Response:
        act = Act(request.match_info["act"])
        return self._reply(await asyncio.to_thread(self._daemon.act, act, _sender_waits(request)))

    async def _live(self, request: web.Request) -> web.WebSocketResponse:
        if len(self._viewers) >= MAX_VIEWERS:
            raise web.HTTPServiceUnavailable(text="Too many pages are open.")
        websocket = web.WebSocketResponse(
            max_msg_size=1024, compress=False, receive_timeout=VIEWER_TIMEOUT_S, timeout=0.5
        )
        viewer = Viewer(request.query.get("page") == "subject", self._daemon.page_drew)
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
                            viewer.receive(json.loads(message.data))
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
        """Send a frame every FRAME_S, and at once when a schedule shows something new."""
        due = 0.0
        last_shown = None
        while True:
            if not self._viewers:
                self._signal_view = None
                self._viewer_joined.clear()
                await self._viewer_joined.wait()
            now = time.monotonic()
            snapshot = self._daemon.snapshot
            progress = snapshot.progress
            shown = (progress.showing, progress.waiting) if progress else None
            try:
                if now >= due or shown != last_shown:
                    due = now + FRAME_S
                    last_shown = shown
                    self._send_frames(snapshot, now)
            except Exception:
                log.exception("console_failed")
                await asyncio.sleep(1.0)
            await asyncio.sleep(LOOK_S if progress else FRAME_S)

    def _send_frames(self, snapshot: Snapshot, now: float) -> None:
        ready = [viewer for viewer in self._viewers if viewer.is_ready]
        has_ended = snapshot.progress is not None and snapshot.progress.end is not None
        common = {"now": now, "has_ended": has_ended}
        if subjects := [viewer for viewer in ready if viewer.is_subject]:
            frame = common | self._subjects_frame(snapshot)
            for viewer in subjects:
                viewer.send_frame(frame, now)
        if operators := [viewer for viewer in ready if not viewer.is_subject]:
            frame = common | self._operators_frame(snapshot)
            signal_view = self._advanced_signal_view(snapshot)
            for viewer in operators:
                viewer.send_frame(frame | {"scope": signal_view and signal_view.frame(viewer.options)}, now)

    def _subjects_frame(self, snapshot: Snapshot) -> dict[str, Any]:
        return {
            "scene": asdict(scene_of(snapshot)),
            "controls": asdict(controls_of(snapshot)),
            "actuators": snapshot.fleet.status(),
            "busy": snapshot.engine.busy,
        }

    def _operators_frame(self, snapshot: Snapshot) -> dict[str, Any]:
        ending = self._ending
        briefing = briefing_of(snapshot, has_result=ending is not None)
        return status(snapshot) | {"briefing": asdict(briefing), "ending": ending}

    def _advanced_signal_view(self, snapshot: Snapshot) -> SignalView | None:
        segment = snapshot.segment
        if segment is None:
            return None
        if self._signal_view is None or self._signal_view.layout is not segment.layout:
            self._signal_view = SignalView(segment, snapshot.counters)
        self._signal_view.advance(snapshot.engine)
        return self._signal_view
