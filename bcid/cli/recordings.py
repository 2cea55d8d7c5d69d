"""The commands that work on one recording: replay and repair."""

import json
import time
from collections import Counter
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bcid.cli.app import Report, Subject, app, check_output, examples, load_config
from bcid.cli.terminal import print_table, progress_bar, say
from bcid.errors import InputError

if TYPE_CHECKING:
    from bcid.config.schema import Config
    from bcid.engine.ledger import Ledger
    from bcid.model import Header
    from bcid.recordings.replay import Replay
    from bcid.reports.timeline import Timeline

Recording = Annotated[Path, typer.Argument(metavar="RECORDING")]


def _cues(path: Path, config: "Config | None", header: "Header") -> list[tuple[float, str]]:
    """The classes' cues by name or, if the file has none of them, all its markers."""
    from bcid.config.schema import Config, TrialPeriod
    from bcid.recordings.readers.read import read_recording
    from bcid.recordings.trials.table import cues_in

    known = header.origin.markers if header.origin else {name: (name,) for name in header.classes}
    trial = TrialPeriod(start=header.trial_s[0], end=header.trial_s[1]) if header.trial_s else TrialPeriod()
    if config is None or not config.classes:  # Then the cues are those that the model was trained on.
        config = (config or Config()).model_copy(update={"classes": known, "trial": trial})
    try:
        recording = read_recording(path, config.stream)
        cues = [(sample, list(config.classes)[label]) for sample, label in cues_in(recording, config).cues]
    except InputError:  # The replay worked, so draw the timeline without cues.
        return []
    found = cues or [(marker.sample, marker.text) for marker in recording.markers]
    return [(sample / recording.layout.rate, text) for sample, text in found]


@dataclass
class _Counts:
    windows: int = 0
    rejected: int = 0
    intents: int = 0
    commands: int = 0

    def __str__(self) -> str:
        return f"{self.windows} windows, {self.rejected} rejected, {self.intents} intents, {self.commands} commands"


def _play_through(run: "Replay", ledger: "Ledger", timeline: "Timeline | None", decisions: Path | None) -> _Counts:
    """Give every output of a replay to the ledger and the timeline, and write its decisions to their file."""
    from bcid.engine.engine import Decision

    counts = _Counts()
    with progress_bar("Replaying"), decisions.open("w") if decisions else nullcontext() as lines:
        for output in run.outputs:
            counts.commands += len(output.commands)
            ledger.add(output, run.engine.rate)
            if timeline:
                timeline.add(output)
            if not isinstance(output, Decision):
                continue
            counts.windows += 1
            if output.probabilities is None:
                counts.rejected += 1
            if output.intent is not None:
                counts.intents += 1
            if lines:
                lines.write(json.dumps(output.as_dict()) + "\n")
    return counts


@app.command(epilog=examples("replay session.xdf --verify", "replay run3.edf --config vehicle.yaml --report run3.html"))
def replay(
    recording: Recording,
    config: Annotated[Path | None, typer.Option(help="Default: the one in the recording.")] = None,
    model: Annotated[Path | None, typer.Option(help="Default: the config's, or the one in the recording.")] = None,
    decisions: Annotated[Path | None, typer.Option(metavar="FILE", help="Write one JSON line a window.")] = None,
    verify: Annotated[bool, typer.Option("--verify", help="Exit 1 if a decision is not as recorded.")] = False,
    report: Report = None,
    subject: Subject = None,
) -> None:
    """Run the engine over a file at full speed. Touches no device."""
    from bcid.engine.ledger import Ledger, outcome_of
    from bcid.recordings.replay import open_replay, session_of
    from bcid.reports.timeline import Timeline

    if subject and not config:
        raise InputError("--subject chooses that person's model, so it needs --config too")
    if recording.suffix.lower() in (".yaml", ".yml"):
        raise InputError(f"{recording}: this is a config, not a recording. Use: bcid replay RECORDING --config CONFIG")
    loaded = load_config(config, devices=False, subject=subject) if config else None
    for path in (decisions, report):
        check_output(path, recording, config, model, loaded.model_path if loaded else None)
    started = time.perf_counter()
    run = open_replay(recording, loaded, model, verify)
    uses_intents = run.engine.policy is None or run.engine.policy.uses_intents
    timeline = Timeline(run.model.header.classes, run.engine.rate, uses_intents) if report else None
    ledger = Ledger(run.engine.policy)
    counts = _play_through(run, ledger, timeline, decisions)
    warnings = list(run.engine.alarm_history())
    if hum := run.hum.warning():
        warnings.append(hum)
    signal_s = run.engine.sample / run.engine.rate
    spent_s = time.perf_counter() - started
    print(f"{signal_s:.1f} s of signal in {spent_s:.1f} s: {counts}")
    say(*(f"alarm: {warning}" for warning in warnings))
    if outdated := run.model.header.outdated():
        say(f"warning: {outdated}")
    if run.comparison:
        print(f"Verified: {run.comparison.matched} decisions are the same, bit for bit.")
    if ledger.cued:
        outcomes = Counter(map(outcome_of, ledger.cued))
        listed = ", ".join(f"{count} {outcome}" for outcome, count in sorted(outcomes.items()))
        print(f"Cued trials: {listed}.")
    session = session_of(recording)
    result = None
    if session and ledger.attempts:
        from bcid.evaluation.assessment import assess
        from bcid.schedules.assessment import plan_of

        result = assess(ledger, plan_of(session), run.model, run.engine.false_per_minute)
        print_table(result.HEADINGS, result.rows())
        say(result.verdict())
    elif session and session.mode == "assess" and (config or model):
        print("It is not scored, because the subject answered another model or other rules. Replay it by itself.")
    if timeline and report:
        cues = _cues(recording, loaded, run.model.header)
        timeline.write(report, cues, name=recording.name, alarms=warnings, assessment=result, attempts=ledger.attempts)
        print(f"Wrote {report}")


@app.command(epilog=examples("repair crashed.xdf"))
def repair(
    recording: Recording,
    target: Annotated[Path | None, typer.Argument(metavar="[COPY]", help="Default: NAME-repaired.xdf.")] = None,
    output: Annotated[Path | None, typer.Option("--output", "-o", metavar="COPY", help="The same as COPY.")] = None,
) -> None:
    """Copy a damaged XDF file up to its last whole chunk. The original is not touched."""
    from bcid.recordings import repair as repairing

    if target and output:
        raise InputError("name the copy once, with or without -o")
    target = target or output or repairing.repaired_name(recording)
    dropped = repairing.repair(recording, target)
    print(f"Wrote {target}; {dropped} bytes at the end were left out.")
