"""Times one engine step, with the gap finder, gate, intents, policy and recording on."""

import gc
import itertools
import os
import tempfile
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from bcid.config.schema import Window
from bcid.daemon.live_session import RunSpec, Segment
from bcid.engine.safety import EventKind
from bcid.recordings.recorder import FLUSH_S
from bcid.settings import installed
from bcid.training.train import train
from scripts.bench.common import CHANNELS, FOLDER, RATE, chunks_of, model_of, peer_of, sessions, write_config
from scripts.figures.peers import MNE_CSP, PYRIEMANN

CONTESTS = (("mspcsp", 50, MNE_CSP), ("mspcsp", 500, MNE_CSP), ("auto", 50, PYRIEMANN), ("riemann", 50, PYRIEMANN))
Step = Callable[[np.ndarray], Any]


class Stepper:
    """The decision thread's work for one pull."""

    def __init__(self, spec: RunSpec, stream: Any, hop: int) -> None:
        self.segment = Segment(spec, stream, 0.0)
        self._stamps = (np.arange(at, at + hop) / stream.rate for at in itertools.count(0, hop))
        for kind in (EventKind.SIGNAL, EventKind.ARM):
            self.segment.apply(kind, "", 0.0)
        self.gain = 1.0
        self.prepare()

    def prepare(self) -> None:
        """Make the next chunk's time stamps, outside the time that is measured."""
        self._next = next(self._stamps)

    def __call__(self, chunk: np.ndarray) -> Any:
        return list(self.segment.feed(chunk, self._next, 0, 0.0))

    def close(self) -> None:
        assert self.segment.recorder
        self.segment.recorder.finish(0.0)
        self.segment.recorder.join(60)
        assert self.segment.recorder.alarm is None, self.segment.recorder.alarm


def stepper(decoder: str, hop: int) -> Stepper:
    config = write_config("steps", decoder=decoder, window={"hop": hop / RATE})
    return Stepper(RunSpec("run", config, model_of(decoder)), sessions()[0].stream, hop)


def switch_stepper(hop: int) -> Stepper:
    """`mspcsp` on one class against `rest`. With no hidden class, it has a third of the filters."""
    control = {"kind": "vehicle", "forward": "left", "stop": "rest"}
    config = write_config("switch", classes={"left": "left", "rest": "right"}, control=control)
    model = train(sessions(), config).model
    config = config.model_copy(update={"window": Window(hop=hop / RATE)})
    return Stepper(RunSpec("run", config, model), sessions()[0].stream, hop)


def times_us(
    steps: Sequence[Step], chunks: Sequence[np.ndarray], rounds: int = 10, length: int = 200
) -> list[np.ndarray]:
    """The time of each contender's steps, after a first turn to warm up.

    They take turns of `length` steps, so that a busy spell slows them alike.
    """
    gc.freeze()  # As the daemon does.
    times: list[list[float]] = [[] for _ in steps]
    for turn, (step, own) in itertools.product(range(rounds + 1), zip(steps, times)):
        for i in range(turn * length, (turn + 1) * length):
            if isinstance(step, Stepper):
                step.prepare()
            chunk = chunks[i % len(chunks)] * getattr(step, "gain", 1.0)  # New, and in the cache, as if just pulled.
            started = time.perf_counter()
            step(chunk)
            own.append(time.perf_counter() - started)
        if isinstance(step, Stepper):
            time.sleep(FLUSH_S + 0.1)  # The recorder catches up, as it does between the chunks of a session.
    return [1e6 * np.array(own[length:]) for own in times]


def _summary(times: np.ndarray) -> str:
    return f"{times.mean():.0f} µs | {np.percentile(times, 99):.0f} µs"


def _writer_us(decoder: str, hop: int, chunks: Sequence[np.ndarray]) -> float:
    """The recorder thread's processor time for each step."""
    step = stepper(decoder, hop)
    total = time.process_time()
    own = time.thread_time()
    times_us([step], chunks, rounds=4)
    step.close()
    process_s = time.process_time() - total
    own_thread_s = time.thread_time() - own
    return 1e6 * (process_s - own_thread_s) / 1000


def _bare_write_us(hop: int) -> float:
    """The same for only handing as many bytes to the kernel, and syncing them."""
    data = bytes(100 * hop * (9 + 4 * CHANNELS))
    started = time.thread_time()
    with tempfile.NamedTemporaryFile(dir=FOLDER, buffering=0, delete=False) as file:
        for _ in range(10):
            file.write(data)
        os.fdatasync(file.fileno())
    return 1e6 * (time.thread_time() - started) / 1000


def _print_against_peers(signal: np.ndarray) -> None:
    print("| Step | mean | 99th | peer | mean | 99th | ratio of means | recorder's thread | a bare write |")
    print("|---" * 9 + "|")
    for decoder, hop, peer in CONTESTS:
        chunks = chunks_of(signal, hop)
        own = stepper(decoder, hop)
        ours, theirs = times_us([own, peer_of(peer).step], chunks, rounds=50)
        own.close()
        print(
            f"| `{decoder}`, hop {hop} | {_summary(ours)} | {peer} | {_summary(theirs)} "
            f"| {theirs.mean() / ours.mean():.1f} | {_writer_us(decoder, hop, chunks):.0f} µs "
            f"| {_bare_write_us(hop):.0f} µs |"
        )
    for hop in (50, 500):
        own = switch_stepper(hop)
        ours, theirs = times_us([own, peer_of(MNE_CSP).step], chunks_of(signal, hop), rounds=30)
        own.close()
        cells = f"{_summary(ours)} | {MNE_CSP} | {_summary(theirs)} | {theirs.mean() / ours.mean():.1f}"
        print(f"| `mspcsp` as a switch, hop {hop} | {cells} | | |")


def _print_every_decoder(signal: np.ndarray) -> None:
    print("\n| Decoder, hop 50 | mean | 99th |\n|---|---|---|")
    for decoder in installed("bcid.decoders"):
        own = stepper(decoder, 50)
        print(f"| `{decoder}` | {_summary(*times_us([own], chunks_of(signal, 50), rounds=5))} |")
        own.close()


def _print_flat_input(signal: np.ndarray) -> None:
    """A flat input must not slow the filters down, as denormal numbers would."""
    own = stepper("mspcsp", 500)
    dead = stepper("mspcsp", 500)
    dead(signal[:500])
    dead.gain = 0.0
    live, flat = times_us([own, dead], chunks_of(signal, 500), rounds=3)
    own.close()
    dead.close()
    print(f"\nA step of 500 samples takes {live.mean():.0f} µs, and {flat.mean():.0f} µs over 600 s of flat input.")


def main() -> None:
    signal = sessions()[0].samples
    _print_against_peers(signal)
    _print_every_decoder(signal)
    _print_flat_input(signal)
