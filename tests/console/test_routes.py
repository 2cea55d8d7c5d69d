import asyncio
import json
import socket
from http.client import HTTPConnection
from urllib.parse import parse_qs, urlsplit

import aiohttp
from prometheus_client.parser import text_string_to_metric_families

from bcid.console.viewer import FRAMES_AHEAD
from tests import kit
from tests.live import stopped


def test_the_routes_and_their_guards(lab):
    lab.amp()
    radio = lab.drive()
    url = urlsplit(kit.bcid("ctl", lab.config, "url").strip())
    token = parse_qs(url.query)["token"][0]
    bearer = {"Authorization": f"Bearer {token}"}

    def call(method, path, **headers):
        connection = HTTPConnection(url.hostname, url.port, timeout=30)
        connection.request(method, path, headers=headers)
        reply = connection.getresponse()
        return reply.status, reply.read().decode()

    upgrade = {
        "Upgrade": "websocket",
        "Connection": "Upgrade",
        "Sec-WebSocket-Key": "a" * 22 + "==",
        "Sec-WebSocket-Version": "13",
    }
    guarded = [("GET", "/api/status", {}), ("GET", "/api/live", upgrade)]
    for method, path, headers in guarded + [("POST", f"/api/{act}", {}) for act in ("arm", "disarm", "stop", "reset")]:
        assert call(method, path, **headers)[0] == call(method, f"{path}?token=%C3%A9", **headers)[0] == 401
        for foreign in ({"Origin": "http://example.org"}, {"Origin": "null"}, {"Host": f"example.org:{url.port}"}):
            assert call(method, path, **headers, **bearer, **foreign)[0] == 403
    assert call("GET", "/api/arm", **bearer)[0] == 405 and call("GET", "/static/../server.py")[0] in (403, 404)
    assert call("GET", "/static/console.css")[0] == 200 and token not in call("GET", "/")[1] + lab.log
    assert json.loads(call("GET", "/api/status", **bearer)[1])["state"] == "armed"

    families = text_string_to_metric_families(call("GET", "/metrics")[1])
    values = {(sample.name, *sample.labels.values()): sample.value for family in families for sample in family.samples}
    assert values["bcid_state", "armed"] == 1 and values["bcid_commands_total", "forward"] >= 1
    assert values["bcid_samples_total",] > 250 and values["bcid_latency_seconds_count",] > 5
    assert (
        values["bcid_gaps_total",]
        == values["bcid_device_errors_total", "xbee"]
        == values["bcid_rejected_windows_total", "nan"]
        == 0
    )

    assert json.loads(call("POST", "/api/stop", **bearer)[1])["state"] == "fault"
    stopped(radio)
    assert [call("POST", f"/api/{act}", **bearer)[0] for act in ("arm", "reset", "arm", "disarm")] == [
        409,
        200,
        200,
        200,
    ]
    assert token.encode() not in lab.files()[0].read_bytes()

    async def frames_sent_to_a_stuck_page():
        async with (
            aiohttp.ClientSession() as session,
            session.ws_connect(f"http://{url.netloc}/api/live?{url.query}") as line,
        ):
            for nonsense in ("{", "[]", '{"drawn": 1, "at": null}', '{"ping": "x"}'):
                await line.send_str(nonsense)
            await asyncio.to_thread(lab.windows_pass, 20)
            await line.send_json({"ping": 1})
            count = 0
            while "pong" not in await line.receive_json():
                count += 1
            return count

    assert asyncio.run(frames_sent_to_a_stuck_page()) == FRAMES_AHEAD
    lab.finish()


def test_a_busy_port_gets_a_clear_message(lab):
    with socket.create_server(("127.0.0.1", 0)) as other:
        lab.configure(console={"port": other.getsockname()[1]})
        assert "another program uses that port. Change console.port" in kit.bcid("run", lab.config, expect=1)
