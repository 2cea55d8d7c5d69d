"""Measures selection among twelve tasks by `ask`, for the people of `imagery-vs-rest`.

python -m scripts.figures.one_switch               held-out trials, and unbroken rest, through the real policy
python -m scripts.figures.one_switch --ignoring    answers that ignore the highlights, in several ways
python -m scripts.figures.one_switch --live        one selection through the real daemon, on spliced trials
"""

import argparse
import json
import subprocess
import sys
import tempfile
import threading
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from bcid.config.load import load_config
from bcid.config.presets import preset_path
from bcid.config.schema import Config
from bcid.daemon.ctl_socket import send_request
from bcid.engine.engine import Engine
from bcid.errors import RunError
from bcid.evaluation.evaluate import HeldOut, replay_held_out, summarise
from bcid.model import Model
from bcid.policies.ask.forecast import answers_by_run, run_by_luck
from bcid.policies.ask.policy import Ask
from bcid.recordings.recording import Recording
from bcid.recordings.replay import run_armed
from bcid.recordings.trials.table import find_trials
from bcid.sim.playback import Block, publish
from bcid.streams.lsl import network
from bcid.training.data.levels import source_in
from bcid.training.train import train
from scripts.figures.shared_data import FRONT, config_for, require_data, splits

TASK = FRONT
# Each way to ignore the highlights, as the chances of a yes after a no and after a yes.
IGNORING = {
    "20% yes": (0.2, 0.2),
    "50% yes": (0.5, 0.5),
    "80% yes": (0.8, 0.8),
    "always yes": (1.0, 1.0),
    "streaks of five": (0.2, 0.8),
    "yes and no in turn": (1.0, 0.0),
}
# In these recordings imagery lasts 4 s from its cue, and its rebound is over 2 s later.
IMAGERY_AND_REBOUND_S, FADE_S, REST_S = 6.0, 0.1, 900.0
CHUNK_S, LIVE_S = 0.04, 400.0


def asking() -> Config:
    """The protocol's config, with the twelve tasks of the KUKA's preset."""
    preset = load_config(preset_path("kuka", switch=True), devices=False).control
    assert isinstance(preset, Ask)
    return config_for(TASK).model_copy(update={"control": preset.model_copy(update={"answer": "grasp"})})


def joined(before: np.ndarray, after: np.ndarray, rate: float) -> np.ndarray:
    """`after`, bent at its start to carry on from the last sample of `before`, so that the cut makes no step."""
    return after + (before[-1] - after[0]) * np.exp(-np.arange(len(after)) / (5 * FADE_S * rate))[:, None]


def unbroken_rest(run: Recording, config: Config) -> tuple[Recording, float]:
    """The run with its imagery cut out, over and over for `REST_S`; and the seconds of its longest uncut stretch."""
    rate, grasps = run.layout.rate, [trial.onset for trial in find_trials(run, config) if trial.label == 0]
    starts = [0, *(onset + round(IMAGERY_AND_REBOUND_S * rate) for onset in grasps[:-1])]
    pieces = [run.samples[a:b].astype(float) for a, b in zip(starts, grasps) if b - a > rate]
    parts = [pieces[0]]
    while sum(map(len, parts)) < REST_S * rate:
        parts.append(joined(parts[-1], pieces[len(parts) % len(pieces)], rate))
    return replace(run, samples=np.concatenate(parts), stamps=None, markers=[]), max(map(len, pieces)) / rate


def tasks_run(model: Model, recording: Recording, config: Config) -> int:
    engine = Engine(source_in(recording, model.header.channels, model.header.rate), model, config.rules(True))
    return sum(command.task for output in run_armed(engine, recording) for command in output.commands)


def measure() -> None:
    config, held_out = asking(), defaultdict[str, list[HeldOut]](list)
    at_rest = defaultdict[str, list[tuple[int, float, float]]](list)
    for split in splits(TASK):
        model = train(split.train, config).model
        held_out[split.subject].append(replay_held_out(model, split.test[0], config))
        rest, longest_s = unbroken_rest(split.test[0], config)
        at_rest[split.subject].append((tasks_run(model, rest, config), len(rest.samples) / rest.layout.rate, longest_s))
    print(
        "| Person | trials right | intended | wrong | median time | random answers | at rest, an hour | by the engine |"
    )
    print("|---" * 8 + "|")
    for subject, runs in held_out.items():
        result, (tasks, seconds, longest_s) = summarise(runs, config, ""), np.array(at_rest[subject]).T
        chosen = result.selection
        assert chosen is not None
        print(
            f"| {subject} | {result.trial_accuracy:.0%} | {chosen.intended:.1%} | {chosen.wrong:.1%} | "
            f"{chosen.seconds:.0f} s | {chosen.random_answers:.0%} | {chosen.idle_per_hour:.1f} | "
            f"{tasks.sum():.0f} in {seconds.sum() / 60:.0f} min, uncut for up to {longest_s.max():.0f} s |",
            flush=True,
        )


def measure_ignoring(attempts: int) -> None:
    """The attempts are shared out among all held-out runs."""
    config, rng = asking(), np.random.default_rng(0)
    policy, each = config.control, []
    assert isinstance(policy, Ask)
    for split in splits(TASK):
        held = replay_held_out(train(split.train, config).model, split.test[0], config)
        each += answers_by_run([(held.model.header.user(held.model.header.hop_s), held.scored)], policy.answer)
    for name, yes_chances in IGNORING.items():
        share = run_by_luck(policy, each, rng, yes_chances, attempts)
        print(f"{name}: {share:.1%} of {attempts} attempts ran a task", flush=True)


def _following(run: Recording, config: Config, wanted: str, view: Sequence[Any]) -> Iterator[Block]:
    """Each round gets the next unused trial, timed so that its cue falls on the round's. `view[0]` is the latest."""
    rate, trials = run.layout.rate, find_trials(run, config)
    unused = [iter([trial for trial in trials if trial.label == label] * 10) for label in (0, 1)]
    at, answered, n = 0, 0, round(CHUNK_S * rate)
    signal = run.samples.astype(float)
    while True:
        if (now := view[0]) and now["round"] > answered and now["phase"] == "look":
            answered, lit = now["round"], [task["name"] for task in now["tasks"] if task["highlighted"]]
            start = next(unused[wanted not in lit]).onset - round(now["left_s"] * rate)
            signal, at = joined(signal[: max(at, 1)], run.samples[start:].astype(float), rate), 0
            doing = "imagines" if wanted in lit else "rests"
            print(f"round {answered:2}: {len(lit):2} highlighted, {doing:8} {now['state']}", flush=True)
        at = min(at + n, len(signal))
        yield Block(signal[at - n : at].astype(run.stream.dtype))


def live(subject: str, wanted: str) -> str | None:
    """Train on all of a person's runs but the last, and answer the daemon's rounds with that one's trials."""
    config, split = asking(), [split for split in splits(TASK) if split.subject == subject][-1]
    with tempfile.TemporaryDirectory() as folder:
        path, done, view = Path(folder) / "ask.yaml", threading.Event(), list[Any]([None])
        kuka = load_config(preset_path("kuka", switch=True)).actuators[0].model_dump(mode="json")
        more = {
            "stream": {"name": "spliced", "session": Path(folder).name},
            "actuators": [kuka],
            "safety": {"stall_s": 2},
            "subject_page": "unused",
        }
        path.write_text(json.dumps(config.model_dump(mode="json", exclude={"stream"}) | more))
        train(split.train, config).model.save(load_config(path).model_path)
        network.configure(load_config(path).stream)
        stream = replace(split.test[0].stream, name="spliced", type="EEG")
        blocks = _following(split.test[0], config, wanted, view)
        amplifier = threading.Thread(target=publish, args=(stream, blocks, done, 1.0, True))
        amplifier.start()
        daemon = subprocess.Popen([sys.executable, "-m", "bcid", "run", path, "--arm"], stderr=subprocess.DEVNULL)
        try:
            deadline = time.monotonic() + LIVE_S
            while time.monotonic() < deadline and daemon.poll() is None:
                time.sleep(CHUNK_S)
                with suppress(RunError):
                    status = send_request(path, "status")
                    view[0] = status["policy"] if status["state"] == "armed" else None
                    if task := status["actuators"][0]["view"].get("task"):
                        print(f"The simulated arm runs {task!r}, after {status['decision']['time']:.0f} s.")
                        return task
            return None
        finally:
            daemon.terminate()
            daemon.wait()
            done.set()
            amplifier.join()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--live", action="store_true")
    parser.add_argument("--ignoring", action="store_true")
    parser.add_argument("--attempts", type=int, default=200, help="for --ignoring")
    parser.add_argument("--subject", default="sub-02", help="for --live")
    parser.add_argument("--task", default="Open the door", help="for --live")
    arguments = parser.parse_args()
    require_data()
    if arguments.ignoring:
        measure_ignoring(arguments.attempts)
    elif not arguments.live:
        measure()
    elif live(arguments.subject, arguments.task) != arguments.task:
        raise SystemExit("The wanted task did not run.")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
