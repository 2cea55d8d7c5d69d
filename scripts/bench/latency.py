"""Times the last sample pushed to the command at a device's socket, and the processor's load meanwhile."""

import importlib.util
import itertools
import os
import pickle
import select
import shutil
import socket
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import psutil

from bcid.daemon.ctl_socket import send_request
from bcid.streams.lsl import network
from bcid.streams.lsl.outlet import open_outlet
from bcid.streams.settings import Network
from scripts.bench import plugins
from scripts.bench.common import FOLDER, RATE, chunks_of, model_of, peer_of, process, sessions, wait_for, write_config
from scripts.figures.peers import MNE_CSP

HOP = 50
WARM_UP = 25
COUNT = 75
ROUNDS = 2
RELAY, OWN, WATCHED = "bare pylsl relay", "bcid", "bcid, console open"
AUTO = "bcid, with auto"
RIVALS = {RELAY: "relay", "MNE-LSL + MNE CSP + LDA": "mne_lsl", "ezmsg + MNE CSP + LDA": "ezmsg"}


@contextmanager
def _browser(url: str) -> Iterator[None]:
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        flags = ["--disable-background-networking", "--disable-component-update"]
        playwright.chromium.launch(executable_path=shutil.which("chromium"), args=flags).new_page().goto(url)
        yield


def _start(contender: str, port: int, stack: ExitStack) -> psutil.Process:
    name = sessions()[0].stream.name
    if contender in RIVALS:
        arguments = ("scripts.bench.rivals", RIVALS[contender], name, str(port), FOLDER / "peer.pickle")
        return psutil.Process(stack.enter_context(process(*arguments, LSLAPICFG=str(FOLDER / "lsl.cfg"))).pid)
    sections = {"decoder": "auto", "model": "auto.bcid"} if contender == AUTO else {}
    path = write_config("latency", **sections).path
    text = path.read_text().replace('"vehicle", "forward": "left", "stop": "right"', '"every_window"')
    path.write_text(f'{text[:-1]}, "actuators": [{{"kind": "byte", "port": {port}}}]}}')
    daemon = stack.enter_context(process("bcid", "run", path, "--arm", PYTHONPATH=f"{FOLDER}{os.pathsep}{Path.cwd()}"))
    if contender == WATCHED:
        wait_for(lambda: send_request(path, "url"))
        stack.enter_context(_browser(send_request(path, "url")["url"]))
    return psutil.Process(daemon.pid)


def _measure(contender: str) -> tuple[list[float], float]:
    """Latencies in milliseconds, and the share of a core."""
    run = sessions()[0]
    outlet, latencies = open_outlet(run.stream), []
    with ExitStack() as stack:
        listener = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
        listener.settimeout(30)
        child = _start(contender, listener.getsockname()[1], stack)
        device = stack.enter_context(listener.accept()[0])
        wait_for(outlet.have_consumers)
        first = time.monotonic() + 1.0
        for index, chunk in zip(range(WARM_UP + COUNT), itertools.cycle(chunks_of(run.samples, HOP))):
            due = first + index * HOP / RATE
            time.sleep(max(0.0, due - time.monotonic()))
            while select.select([device], [], [], 0)[0] and device.recv(4096):
                pass
            if index == WARM_UP:
                busy_s, started = sum(child.cpu_times()[:2]), time.monotonic()
            pushed = time.perf_counter()
            outlet.push_chunk(chunk, due)
            answered = select.select([device], [], [], 0.09)[0]
            if index >= WARM_UP:
                latencies.append(1000 * (time.perf_counter() - pushed) if answered else np.inf)
        return latencies, (sum(child.cpu_times()[:2]) - busy_s) / (time.monotonic() - started)


def main() -> None:
    model_of("mspcsp")
    model_of("auto").save(FOLDER / "auto.bcid")
    (FOLDER / "peer.pickle").write_bytes(pickle.dumps(peer_of(MNE_CSP)))
    (FOLDER / "lsl.cfg").write_text(network.liblsl_config(Network()))
    (FOLDER / "bench-0.dist-info").mkdir(exist_ok=True)
    (FOLDER / "bench-0.dist-info" / "METADATA").write_text("Name: bench\nVersion: 0\n")
    (FOLDER / "bench-0.dist-info" / "entry_points.txt").write_text(plugins.ENTRY_POINTS)
    rivals = [name for name, module in RIVALS.items() if name == RELAY or importlib.util.find_spec(module)]
    results: dict[str, list[tuple[list[float], float]]] = {name: [] for name in (OWN, WATCHED, AUTO, *rivals)}
    for _, name in itertools.product(range(ROUNDS), results):
        results[name].append(_measure(name))
    pooled = {name: np.concatenate([latencies for latencies, _ in rounds]) for name, rounds in results.items()}
    print(f"| {ROUNDS * COUNT} chunks each | median | mean | over the relay's | 99th percentile | share of a core |")
    print("|---" * 6 + "|")
    for name, latencies in pooled.items():
        median, tail = np.percentile(latencies, [50, 99], method="higher")
        load = np.mean([share for _, share in results[name]])
        mean, ratio = latencies.mean(), latencies.mean() / pooled[RELAY].mean()
        print(f"| {name} | {median:.2f} ms | {mean:.2f} ms | {ratio:.2f} | {tail:.2f} ms | {load:.1%} |")
