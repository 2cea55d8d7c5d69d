"""The commands that work on files: train, evaluate, replay and repair."""

import json
import os
import sys
import time
from collections import Counter
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bcid.cli.app import AsJson, ConfigPath, app, check_output, print_table, printable, progress_bar
from bcid.errors import InputError

if TYPE_CHECKING:
    from bcid.config.schema import Config
    from bcid.training.evaluate import Evaluation
    from bcid.training.train import Trained

Recordings = Annotated[list[Path], typer.Argument(metavar="RECORDING...", help="XDF, .easy, or what MNE reads.")]
Recording = Annotated[Path, typer.Argument(metavar="RECORDING")]
Report = Annotated[Path | None, typer.Option(metavar="FILE.html", help="Write a self-contained report.")]


def print_training(trained: "Trained", config: "Config") -> "Evaluation":
    from bcid.training.evaluate import summarise_training
    from bcid.training.verdict import seconds, verdict

    header, result = trained.model.header, summarise_training(trained, config)
    print(f"{header.decoder.kind} on {len(header.channels)} channels: {printable(' '.join(header.channels))}")
    print(f"Cross-validated accuracy: {result.trial_accuracy:.1%} ({result.trials} trials, {result.method})")
    print(f"Left out of fitting because of artifacts or gaps: {header.score.left_out} trials")
    print(
        f"At the threshold for {config.intent.false_per_minute:g} false intents a minute: "
        f"hit rate {result.hit_rate:.0%}, "
        f"{result.false_per_minute:.1f} false a minute in {result.rest_s:.0f} s of rest, "
        f"time to a command {seconds(result.time_to_command_s)}"
    )
    print(*map(printable, trained.notes), verdict(result), sep="\n")
    return result


@app.command()
def train(
    config: ConfigPath,
    recordings: Recordings,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="MODEL", help="Default: the config's model.")
    ] = None,
    report: Report = None,
) -> None:
    """Fit a model, and print its cross-validated accuracy."""
    from bcid.config.load import load_config
    from bcid.recordings.read import read_recording
    from bcid.training import train as training

    loaded = load_config(config, devices=False)
    output = output or loaded.model_path
    check_output(output, config, *recordings)
    check_output(report, config, output, *recordings)
    runs = [read_recording(path, loaded.stream) for path in recordings]
    with progress_bar("Training") as progress:
        trained = training.train(runs, loaded, progress)
    trained.model.save(output)
    result = print_training(trained, loaded)
    print(f"Wrote {output}")
    if report:
        from bcid.reports.training import write_training_report

        write_training_report(report, loaded, runs, [result], trained)
        print(f"Wrote {report}")


def _print_comparison(results: "list[Evaluation]") -> None:
    from bcid.training.verdict import SCORE_HEADINGS, score_row

    first = results[0]
    print(f"{first.trials} trials, {first.method}. Chance bound: {first.chance_bound:.1%}. Intervals are at 95%.\n")
    print_table(SCORE_HEADINGS, map(score_row, results))
    print("\nConfusion: trials of each cue, by answer.")
    print_table(
        ("decoder", "cue", *first.classes),
        ((r.decoder, c, *row) for r in results for c, row in zip(r.classes, r.confusion)),
    )
    print("\nError of the latest window, by seconds after the marker.")
    times = [time_s for time_s, _ in first.error_over_time if time_s % 0.5 == 0]
    curves = ((r.decoder, dict(r.error_over_time)) for r in results)
    print_table(
        ("decoder", *map(str, times)),
        ((name, *(f"{c.get(t, float('nan')):.0%}" for t in times)) for name, c in curves),
    )


@app.command()
def evaluate(
    config: ConfigPath,
    recordings: Recordings,
    decoder: Annotated[list[str] | None, typer.Option(help="Only this decoder. May be repeated. Default: all.")] = None,
    test: Annotated[
        list[Path] | None, typer.Option(help="Score on this recording, and not on folds. May be repeated.")
    ] = None,
    report: Annotated[
        Path | None,
        typer.Option(metavar="FILE.html", help="Default: CONFIG-evaluation.html, beside the config."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Score and compare decoders as they would run live."""
    from bcid.config.load import load_config
    from bcid.recordings.read import read_recording
    from bcid.reports.training import write_training_report
    from bcid.training.evaluate import compare
    from bcid.training.verdict import verdict

    loaded = load_config(config, devices=False)
    folder = config.parent if os.access(config.parent, os.W_OK) else Path()
    report = report or folder / f"{config.stem}-evaluation.html"
    check_output(report, config, *recordings, *(test or ()))
    runs, unseen = ([read_recording(path, loaded.stream) for path in paths] for paths in (recordings, test or []))
    with progress_bar("Evaluating") as progress:
        results, skipped = compare(runs, loaded, decoder or (), unseen, progress)
    if as_json:
        print(json.dumps({"decoders": [asdict(result) for result in results], "skipped": skipped}), flush=True)
    else:
        _print_comparison(results)
        print("", *(f"Skipped {kind}: {cause}" for kind, cause in skipped.items()), sep="\n")
        print(f"{results[0].decoder}: {verdict(results[0])}", flush=True)
    write_training_report(report, loaded, runs, results)
    print(f"Wrote {report}", file=sys.stderr if as_json else sys.stdout)


@app.command()
def replay(
    recording: Recording,
    config: Annotated[Path | None, typer.Option(help="Default: the one in the recording.")] = None,
    model: Annotated[Path | None, typer.Option(help="Default: the config's, or the one in the recording.")] = None,
    decisions: Annotated[Path | None, typer.Option(metavar="FILE", help="Write one JSON line a window.")] = None,
    verify: Annotated[
        bool, typer.Option("--verify", help="Exit 1 at the first difference from the recording.")
    ] = False,
    report: Report = None,
) -> None:
    """Run the engine over a file at full speed. Touches no device."""
    from bcid.config.load import load_config
    from bcid.engine import Decision
    from bcid.replay import open_replay
    from bcid.reports.timeline import Timeline

    loaded = load_config(config, devices=False) if config else None
    for path in (decisions, report):
        check_output(path, recording, config, model, loaded.model_path if loaded else None)
    started, counts = time.perf_counter(), Counter[str]()
    run = open_replay(recording, loaded, model, verify)
    timeline = Timeline(run.model.header.classes, run.model.header.rate) if report else None
    with ExitStack() as stack:
        lines = stack.enter_context(decisions.open("w")) if decisions else None
        for output in run.outputs:
            counts["commands"] += len(output.commands)
            if timeline:
                timeline.add(output)
            if isinstance(output, Decision):
                counts["windows"] += 1
                counts["rejected"] += output.probabilities is None
                counts["intents"] += output.intent is not None
                if lines:
                    lines.write(json.dumps(output.as_dict()) + "\n")
    signal_s, spent_s = run.engine.sample / run.model.header.rate, time.perf_counter() - started
    print(
        f"{signal_s:.1f} s of signal in {spent_s:.1f} s: {counts['windows']} windows, {counts['rejected']} rejected, "
        f"{counts['intents']} intents, {counts['commands']} commands"
    )
    if run.comparison:
        print(f"Verified: {run.comparison.matched} decisions are the same, bit for bit.")
    if timeline and report:
        timeline.write(report, recording.name)
        print(f"Wrote {report}")


@app.command()
def repair(
    recording: Recording,
    target: Annotated[Path | None, typer.Argument(metavar="[COPY]", help="Default: NAME-repaired.xdf.")] = None,
    output: Annotated[Path | None, typer.Option("--output", "-o", metavar="COPY", help="The same as COPY.")] = None,
) -> None:
    """Copy a damaged XDF file up to its last whole chunk. The original is not touched."""
    from bcid.recordings import repair as repairing

    if target and output:
        raise InputError("name the copy once, with or without -o")
    target = target or output or recording.with_name(f"{recording.stem}-repaired.xdf")
    dropped = repairing.repair(recording, target)
    print(f"Wrote {target}; {dropped} bytes at the end were left out.")
