"""Measures how often `cued` triggers, for the people of `imagery-vs-rest`.

python -m scripts.figures.on_cue           each held-out run, through the real engine
python -m scripts.figures.on_cue --live    one held-out run, played over LSL to the daemon and the emulated hand
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from statistics import fmean, median

from threadpoolctl import threadpool_limits

from bcid.config.load import load_config
from bcid.config.schema import Config
from bcid.daemon.ctl_socket import send_request
from bcid.engine.engine import Decision
from bcid.errors import RunError
from bcid.policies.cued.policy import Cued
from bcid.policies.cues import CuedTrial
from bcid.recordings.replay import Output, open_replay
from bcid.sim.arduino.devices import Hand
from bcid.training.train import train
from scripts.figures.shared_data import FRONT, Split, config_for, require_data, splits

CONTROL = {"kind": "cued", "commands": {"grasp": "close"}, "release": "open"}
BCID = (sys.executable, "-m", "bcid")


def on_cue() -> Config:
    return config_for(FRONT).model_copy(update={"control": Cued.model_validate(CONTROL)})


def counted(outputs: Iterable[Output]) -> list[CuedTrial]:
    ended = [output.trial for output in outputs if isinstance(output, Decision) and output.trial]
    return [trial for trial in ended if not trial.void]


def row(name: str, trials: Sequence[CuedTrial]) -> str:
    imagery = [trial.trigger_s for trial in trials if not trial.is_rest]
    rest = [trial.trigger_s for trial in trials if trial.is_rest]
    times = [after_s for after_s in imagery if after_s is not None]
    false_share = fmean(after_s is not None for after_s in rest)
    return (
        f"| {name} | {len(times) / len(imagery):.0%} of {len(imagery)} | {false_share:.0%} of {len(rest)} | "
        f"{median(times) if times else float('nan'):.1f} s |"
    )


def measure() -> None:
    config = on_cue()
    trials = defaultdict[str, list[CuedTrial]](list)
    for split in splits(FRONT):
        model = train(split.train, config).model
        trials[split.subject] += counted(open_replay(Path(split.test[0].name), config, model).outputs)
    print("| Person | Imagery trials that trigger | Rest trials that would | Median time |\n|---|---|---|---|")
    for subject, own in trials.items():
        print(row(subject, own))
    print(row("All", [trial for own in trials.values() for trial in own]))


def _wait_until_it_answers(config: Path) -> None:
    while True:
        time.sleep(0.2)
        with suppress(RunError):
            send_request(config, "status")
            return


def live(split: Split, folder: Path) -> None:
    path = folder / "cued.yaml"
    with Hand() as hand:
        sections = on_cue().model_dump(mode="json", include={"classes", "imagery", "window", "control"})
        sections["stream"] = {"name": "played", "session": folder.name, "channels": on_cue().stream.channels}
        sections["actuators"] = [{"kind": "hand", "port": hand.port, "lease_ms": 1000}]
        sections["safety"] = {"stall_s": 2}
        sections["subject"] = split.subject
        path.write_text(json.dumps(sections))
        config = load_config(path)
        train(split.train, config).model.save(config.model_path)
        with subprocess.Popen([*BCID, "run", path, "--arm"], stderr=subprocess.DEVNULL) as daemon:
            try:
                _wait_until_it_answers(path)
                subprocess.run([*BCID, "play", split.test[0].name, "--config", path, "--wait"], check=True)
            finally:
                daemon.terminate()
        closings = sum(motion == "C" for _, motion, _ in hand.firmware.changes)
        print(f"The hand closed {closings} times, and is now {hand.closed:.0%} closed.")
    (recording,) = config.recordings_path.glob("*.xdf")
    print(row("Live", counted(open_replay(recording, verify=True).outputs)))
    replayed = open_replay(Path(split.test[0].name), config)
    print(row("The file, replayed", counted(replayed.outputs)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--live", action="store_true")
    parser.add_argument("--subject", default="sub-02", help="for --live")
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="for --live: where to keep the session")
    arguments = parser.parse_args()
    require_data()
    if not arguments.live:
        measure()
        return
    split = [split for split in splits(FRONT) if split.subject == arguments.subject][-1]
    with tempfile.TemporaryDirectory() as scratch:
        live(split, arguments.keep or Path(scratch))


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
