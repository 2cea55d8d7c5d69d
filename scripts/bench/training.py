"""Times `bcid train` and a study's evaluation as whole commands, and practice's refit.

python -m scripts.bench.training [--baseline FOLDER] [--rounds N] [--only ROW]...

A baseline is a checkout of an older version. It is timed in turn with this one, so that both meet the same machine.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from importlib.util import find_spec
from pathlib import Path
from statistics import median

import numpy as np

from bcid.calibration.feedback import start_fit
from bcid.config.load import load_config
from bcid.config.presets import preset_path
from bcid.config.schema import Config
from bcid.recordings.writer import XdfWriter
from bcid.sim.amplifier import Amplifier, amplifier_for, record_session
from bcid.streams.description import Channel, Description
from bcid.streams.lsl.outlet import marker_stream
from scripts.bench.common import FOLDER
from scripts.figures.shared_data import CLASSES, DATA, IMAGINED_RUNS

MOTOR_STRIP = tuple(f"{row}{column}" for row in ("FC", "C", "CP") for column in "531z246")
RATE = 250.0
RUNS = 10
TRIALS_PER_CLASS = 30
THIS_CHECKOUT = Path(__file__).resolve().parents[2]
ROWS = ("train", "study", "large", "refit")
STUDY_DECODERS = ("--decoder", "auto", "--decoder", "csp")
Arguments = Sequence[str | Path]


@dataclass(frozen=True)
class Job:
    """Python commands that run one after another, in a checkout's folder."""

    checkout: Path
    commands: Sequence[Arguments]


@dataclass(frozen=True)
class Cost:
    """`cpu_s` includes the child processes that a command waited for. `megabytes` is the peak of the largest one."""

    wall_s: float
    cpu_s: float
    megabytes: float


def _synthetic_runs(config: Config, amplifier: Amplifier, runs: int, trials_per_class: int) -> list[Path]:
    paths = [FOLDER / f"{amplifier.stream.name}-{n}.xdf" for n in range(runs)]
    for seed, path in enumerate(paths):
        run = record_session(config, amplifier, trials_per_class, seed)
        rate = amplifier.stream.rate
        writer = XdfWriter(path)
        writer.add_stream(1, run.stream)
        writer.add_stream(2, marker_stream("cues"))
        writer.add_samples(1, np.arange(len(run.samples)) / rate, run.samples)
        writer.add_samples(2, [m.sample / rate for m in run.markers], [[m.text.encode()] for m in run.markers])
        writer.close()
    return paths


def _write_config(name: str, **sections: object) -> Path:
    path = FOLDER / f"{name}.yaml"
    path.write_text(json.dumps(sections))
    return path


def _run(job: Job) -> Cost:
    log_path = FOLDER / "command.log"
    cpu_s = 0.0
    megabytes = 0.0
    started = time.perf_counter()
    for arguments in job.commands:
        with log_path.open("wb") as log:
            # `python -m` looks in the current folder first, so the checkout's own bcid runs.
            child = subprocess.Popen([sys.executable, *arguments], cwd=job.checkout, stdout=log, stderr=log)
        _, status, usage = os.wait4(child.pid, 0)
        if status != 0:
            sys.exit(f"A command failed in {job.checkout}:\n{log_path.read_text()}")
        cpu_s += usage.ru_utime + usage.ru_stime
        megabytes = max(megabytes, usage.ru_maxrss / 1024)
    return Cost(time.perf_counter() - started, cpu_s, megabytes)


def _compare(title: str, jobs: Mapping[str, Job], rounds: int) -> None:
    """Run the jobs in turn, and print a row of medians for each."""
    costs: dict[str, list[Cost]] = {name: [] for name in jobs}
    for _ in range(rounds):
        for name, job in jobs.items():
            costs[name].append(_run(job))
    wall_s = {name: median(cost.wall_s for cost in own) for name, own in costs.items()}
    for name, own in costs.items():
        share = f"{wall_s[name] / wall_s['baseline']:.2f}" if "baseline" in jobs else "-"
        cpu_s = median(cost.cpu_s for cost in own)
        megabytes = median(cost.megabytes for cost in own)
        print(f"| {title} | {name} | {wall_s[name]:.1f} s | {share} | {cpu_s:.1f} s | {megabytes:.0f} MB |", flush=True)


def _training_jobs(checkouts: Mapping[str, Path], config: Path, paths: Sequence[Path]) -> dict[str, Job]:
    return {name: Job(checkout, [["-m", "bcid", "train", config, *paths]]) for name, checkout in checkouts.items()}


def _time_one_person(checkouts: Mapping[str, Path], rounds: int) -> None:
    config = _write_config("person", classes=CLASSES["imagery-vs-rest"], imagery={"grasp": "right"})
    paths = sorted(DATA.glob("imagery-vs-rest/sub-02_*.edf"))
    jobs = _training_jobs(checkouts, config, paths)
    if find_spec("pyriemann"):
        jobs["MNE + pyRiemann"] = Job(THIS_CHECKOUT, [[Path(__file__).with_name("plain_training.py"), *paths]])
    for job in jobs.values():  # The first run compiles the kernels, and fills the file cache.
        _run(job)
    _compare("`train`, one person of `imagery-vs-rest`", jobs, rounds)


def _physionet_study() -> dict[Path, list[Path]]:
    """Make a study's folder of links to the runs of imagery. Returns the runs in each person's folder."""
    people: dict[Path, list[Path]] = {}
    for path in sorted(DATA.glob("physionet/*.edf")):
        person, _, run = path.stem.partition("R")
        if run in IMAGINED_RUNS:
            folder = FOLDER / "study" / person
            folder.mkdir(parents=True, exist_ok=True)
            (folder / path.name).symlink_to(path)
            people.setdefault(folder, []).append(folder / path.name)
    return people


def _time_a_study(checkouts: Mapping[str, Path]) -> None:
    """The baseline takes a command for each person, and this version one for all."""
    evaluate: Arguments = ["-m", "bcid", "evaluate", _write_config("study", classes=CLASSES["physionet"])]
    people = _physionet_study()
    each_person: list[Arguments] = [[*evaluate, *paths, *STUDY_DECODERS] for paths in people.values()]
    jobs = {}
    for name, checkout in checkouts.items():
        _run(Job(checkout, each_person[:1]))  # It compiles the kernels.
        if name == "baseline":
            jobs[name] = Job(checkout, each_person)
        else:
            jobs[name] = Job(checkout, [[*evaluate, FOLDER / "study", "--by-subject", *STUDY_DECODERS]])
    _compare(f"`evaluate`, {len(people)} people of `physionet`, two decoders", jobs, rounds=1)


def _time_many_trials(checkouts: Mapping[str, Path]) -> None:
    classes = {"left": "left", "right": "right"}
    stream = Description("amp", "EEG", RATE, "float32", tuple(Channel(label, "EEG", "uV") for label in MOTOR_STRIP))
    amplifier = Amplifier("enobio", replace(stream, simulated=True), MOTOR_STRIP)
    paths = _synthetic_runs(Config.model_validate({"classes": classes}), amplifier, RUNS, TRIALS_PER_CLASS)
    jobs = _training_jobs(checkouts, _write_config("large", classes=classes), paths)
    _compare(f"`train`, {2 * RUNS * TRIALS_PER_CLASS} trials of {len(MOTOR_STRIP)} channels at {RATE:g} Hz", jobs, 1)


def _time_the_longest_refit() -> None:
    """The longest is that in the last break of a preset's calibration."""
    config = load_config(preset_path("vehicle", switch=True), devices=False).model_copy(update={"control": None})
    amplifier = amplifier_for(config)
    plan = config.calibration
    paths = _synthetic_runs(config, amplifier, plan.runs - 1, plan.trials_per_class)
    started = time.perf_counter()
    start_fit(config, amplifier.stream, list(map(str, paths)), "").result()
    seconds = time.perf_counter() - started
    print(f"The last refit of `vehicle --switch` takes {seconds:.1f} s of its {plan.break_s:g} s.")


def main(baseline: Path | None = None, rounds: int = 3, rows: Sequence[str] = ROWS) -> None:
    checkouts = {"this version": THIS_CHECKOUT}
    if baseline:
        checkouts["baseline"] = baseline
    if not DATA.is_dir():
        print(f"The public recordings are skipped: none are in {DATA}. Set BCID_DATA to their folder.")
    print("| command | version | time | of the baseline's | CPU time | peak memory |\n|---|---|---|---|---|---|")
    if "train" in rows and DATA.is_dir():
        _time_one_person(checkouts, rounds)
    if "study" in rows and DATA.is_dir():
        _time_a_study(checkouts)
    if "large" in rows:
        _time_many_trials(checkouts)
    if "refit" in rows:
        _time_the_longest_refit()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--baseline", type=Path, metavar="FOLDER", help="a checkout of an older version")
    parser.add_argument("--rounds", type=int, default=3, help="how often the row `train` is timed")
    parser.add_argument("--only", action="append", choices=ROWS, help="time only this row; may be repeated")
    options = parser.parse_args()
    main(options.baseline, options.rounds, options.only or ROWS)
