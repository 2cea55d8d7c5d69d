"""The commands that learn from recordings: train, evaluate and pool."""

import json
import math
import os
import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import asdict, replace
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bcid.cli.app import AsJson, ConfigPath, Report, Subject, app, check_output, examples, load_config
from bcid.cli.terminal import print_table, progress_bar, say
from bcid.errors import InputError

if TYPE_CHECKING:
    from bcid.config.schema import Config
    from bcid.evaluation.evaluate import Evaluation
    from bcid.training.train import Trained

Recordings = Annotated[
    list[Path] | None,
    typer.Argument(metavar="RECORDING", help="Files, or folders of them. Default: the subject's folder."),
]


def _print_scores(trained: "Trained", config: "Config", diagnosis: Callable[[], list[str]]) -> "Evaluation":
    from bcid.evaluation.evaluate import summarise_training
    from bcid.evaluation.verdict import RUN_HEADINGS, abilities, false_rates_line, grade, run_rows, seconds, verdict

    result = summarise_training(trained, config)
    score = trained.model.header.score
    assert score is not None
    print(f"Cross-validated accuracy: {result.trial_accuracy:.1%} ({result.trials} trials, {result.method})")
    print_table(RUN_HEADINGS, run_rows(trained))
    print(f"Left out of fitting because of artifacts or gaps: {score.left_out} trials")
    print(
        f"At the threshold for {config.intent.false_per_minute:g} false intents a minute: "
        f"hit rate {result.hit_rate:.0%}, "
        f"{result.false_per_minute:.1f} false a minute in {result.rest_s:.0f} s of rest, "
        f"time to a command {seconds(result.time_to_command_s)}"
    )
    causes = diagnosis() if grade(result) != "good" else []
    say(false_rates_line(result.false_rates), *causes, "", verdict(result), *abilities(result), "")
    return result


def _print_written(path: Path, kept: Path | None) -> None:
    replaced = f"; the one that it replaces is kept as {kept}" if kept else ""
    print(f"Wrote {path}{replaced}")


def train_and_save(
    config: "Config",
    paths: Sequence[Path],
    output: Path | None = None,
    report: Path | None = None,
    no_trials: bool = False,
) -> bool:
    """All of `bcid train`. Calibration ends with it too. Returns whether the model is known to be above chance."""
    from bcid.electrodes import is_vendor_label, pin_name
    from bcid.evaluation.rhythms import Rhythms
    from bcid.evaluation.verdict import untested_verdict
    from bcid.recordings.finding import find_recordings
    from bcid.training.background import in_background
    from bcid.training.fitting import load_libraries
    from bcid.training.prior.no_trials import train_without_trials
    from bcid.training.screen_check import check_screen
    from bcid.training.train import train_and_check

    runs, notes = find_recordings(paths, config, rest=no_trials)
    output = output or config.model_path
    inputs = (config.path, config.prior_path, *(Path(run.name) for run in runs))
    check_output(output, *inputs)
    check_output(report, output, config.model_path, *inputs)
    with ExitStack() as background:
        if not no_trials:  # These fork, so they must start before the progress bar's thread does.
            load_libraries()
            screen_check = background.enter_context(in_background(lambda: check_screen(runs, config)))
            diagnosis = background.enter_context(in_background(lambda: Rhythms(runs, config).diagnosis()))
        with progress_bar("Training") as progress:
            if no_trials:
                trained = train_without_trials(runs, config)
            else:
                trained = train_and_check(runs, config, progress, screen_check)
        trained = replace(trained, notes=[*notes, *trained.notes])
        header = trained.model.header
        kept = trained.model.save(output)
        channels = " ".join(pin_name(label) if is_vendor_label(label) else label for label in header.channels)
        say(f"{header.decoder.kind} on {len(header.channels)} channels: {channels}", *trained.notes)
        results = []
        if no_trials:
            print(untested_verdict(trained, config))
        else:
            results.append(_print_scores(trained, config, diagnosis))
    _print_written(output, kept)
    if report:
        from bcid.reports.training import write_training_report

        write_training_report(report, config, runs, results, trained)
        print(f"Wrote {report}")
    return any(result.above_chance for result in results)


@app.command(
    epilog=examples(
        "train vehicle.yaml --subject P01 --report report.html",
        "train vehicle.yaml run1.edf run2.edf",
        "train vehicle.yaml rest.xdf --no-trials",
    )
)
def train(
    config: ConfigPath,
    recordings: Recordings = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="MODEL", help="Default: the config's.")
    ] = None,
    report: Report = None,
    no_trials: Annotated[
        bool, typer.Option("--no-trials", help="Use the prior alone. The recordings need only be a minute of rest.")
    ] = False,
    subject: Subject = None,
) -> None:
    """Fit a model, and print its cross-validated accuracy."""
    train_and_save(load_config(config, devices=False, subject=subject), recordings or [], output, report, no_trials)


def _print_selection(results: "list[Evaluation]") -> None:
    rows = []
    for result in results:
        if selection := result.selection:
            shares = (f"{selection.intended:.1%}", f"{selection.wrong:.1%}")
            rows.append((result.decoder, *shares, f"{selection.seconds:.0f} s", f"{selection.idle_per_hour:.1f}"))
    if rows:
        print("\nSelection with `ask`.")
        print_table(("decoder", "intended", "wrong", "median time", "tasks an hour at rest"), rows)


def _print_confusion(results: "list[Evaluation]") -> None:
    rows = []
    for result in results:
        for cue, counts in zip(result.classes, result.confusion):
            rows.append((result.decoder, cue, *counts))
    print("\nConfusion: trials of each cue, by answer.")
    print_table(("decoder", "cue", *results[0].classes), rows)


def _print_errors_over_time(results: "list[Evaluation]") -> None:
    times_s = [time_s for time_s, _ in results[0].error_over_time if time_s % 0.5 == 0]
    rows = []
    for result in results:
        error_at = dict(result.error_over_time)
        cells = [f"{error_at.get(time_s, math.nan):.0%}" for time_s in times_s]
        rows.append((result.decoder, *cells))
    print("\nError of the latest window, by seconds after the marker.")
    print_table(("decoder", *map(str, times_s)), rows)


def _print_comparison(results: "list[Evaluation]", skipped: Mapping[str, str]) -> None:
    """Print the decoders' tables, why any decoder was skipped, and the verdict on the first."""
    from bcid.evaluation.verdict import abilities, false_rates_line, score_row, verdict

    first = results[0]
    print(f"{first.trials} trials, {first.method}. Chance bound: {first.chance_bound:.1%}. Intervals are at 95%.\n")
    print_table(list(score_row(first)), [list(score_row(result).values()) for result in results])
    _print_selection(results)
    _print_confusion(results)
    _print_errors_over_time(results)
    say(*first.notes)
    print()
    for kind, cause in skipped.items():
        print(f"Skipped {kind}: {cause}")
    say(false_rates_line(first.false_rates), "", f"{first.decoder}: {verdict(first)}", *abilities(first))


def _evaluate_by_subject(
    config: "Config", paths: Sequence[Path], kinds: Sequence[str], report: Path, csv: Path | None, as_json: bool
) -> None:
    from bcid.config.load import check_classes
    from bcid.evaluation.by_subject import evaluate_study
    from bcid.reports import study as tables
    from bcid.text import write_table

    check_classes(config)
    with progress_bar("Evaluating each subject") as draw_bar:

        def progress(done: int, total: int) -> None:
            draw_bar(done, total)
            if done and not sys.stderr.isatty():
                print(f"{done} of {total} subjects are done.", file=sys.stderr, flush=True)

        study = evaluate_study(paths, config, kinds, progress)
    if as_json:
        print(json.dumps(study.as_dict()))
    else:
        print_table(tables.headings(study), tables.rows(study))
        if comparisons := study.comparisons():
            print()
            print_table(tables.COMPARISON_HEADINGS, map(tables.comparison_row, comparisons))
        say("", tables.METHOD, *tables.notes(study))
    sys.stdout.flush()
    if csv:
        write_table(csv, tables.CSV_HEADINGS, tables.csv_rows(study))
    tables.write_study_report(report, study)
    for path in filter(None, (csv, report)):
        print(f"Wrote {path}", file=sys.stderr if as_json else sys.stdout)


@app.command(
    epilog=examples(
        "evaluate vehicle.yaml --subject P01",
        "evaluate vehicle.yaml day1/ --test day2/",
        "evaluate vehicle.yaml subjects/ --by-subject --decoder auto --decoder csp --csv table.csv",
    )
)
def evaluate(
    config: ConfigPath,
    recordings: Recordings = None,
    decoder: Annotated[list[str] | None, typer.Option(help="Only this decoder. May be repeated. Default: all.")] = None,
    test: Annotated[list[Path] | None, typer.Option(help="Score on this, and not on folds. May be repeated.")] = None,
    report: Annotated[
        Path | None,
        typer.Option(metavar="FILE.html", help="Default: CONFIG-evaluation.html, with the subject's files."),
    ] = None,
    as_json: AsJson = False,
    subject: Subject = None,
    by_subject: Annotated[
        bool, typer.Option("--by-subject", help="Score each person apart. The folder holds NAME/ or sub-NAME/.")
    ] = False,
    csv: Annotated[
        Path | None, typer.Option(metavar="FILE", help="With --by-subject: a row a person and decoder.")
    ] = None,
) -> None:
    """Score and compare decoders as they would run live."""
    from bcid.evaluation.evaluate import compare
    from bcid.recordings.finding import each_recording, find_recordings, several_subjects_warning
    from bcid.reports.training import write_training_report
    from bcid.training.screen_check import check_screen

    loaded = load_config(config, devices=False, subject=subject)
    own_folder = config.parent if os.access(config.parent, os.W_OK) else Path()
    if by_subject:
        if test or subject:
            raise InputError("--by-subject scores everyone on their own runs, so it takes no --test and no --subject")
        report = report or own_folder / f"{config.stem}-by-subject.html"
        for path in (report, csv):
            check_output(path, config, loaded.model_path, loaded.prior_path, *(recordings or ()))
        _evaluate_by_subject(loaded, recordings or [config.parent / "subjects"], decoder or (), report, csv, as_json)
        return
    if csv:
        raise InputError("--csv is for --by-subject. For one person's figures, use --json")
    runs, notes = find_recordings(recordings or [], loaded)
    if mixed := several_subjects_warning(runs):  # It is repeated at the end, but the wait may be for nothing.
        print(mixed, file=sys.stderr, flush=True)
    unseen = list(each_recording(test, loaded, notes)) if test else []
    if not recordings:  # The subject's folder may hold the test recordings too.
        runs = [run for run in runs if not any(Path(run.name).samefile(other.name) for other in unseen)]
    report = report or (loaded.subject_folder or own_folder) / f"{config.stem}-evaluation.html"
    check_output(report, config, loaded.model_path, loaded.prior_path, *(Path(run.name) for run in (*runs, *unseen)))
    with progress_bar("Evaluating") as progress:
        results, skipped = compare(runs, loaded, decoder or (), unseen, progress)
        notes += check_screen(runs, loaded).warnings(results[0].trial_accuracy)
    results = [replace(result, notes=[*notes, *result.notes]) for result in results]
    if as_json:
        print(json.dumps({"decoders": [asdict(result) for result in results], "skipped": skipped}))
    else:
        _print_comparison(results, skipped)
    sys.stdout.flush()  # The report takes a while.
    write_training_report(report, loaded, runs, results)
    print(f"Wrote {report}", file=sys.stderr if as_json else sys.stdout)


@app.command(epilog=examples("pool vehicle.yaml subjects/ -o lab.prior"))
def pool(
    config: ConfigPath,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="Where to write the prior.")],
    recordings: Recordings = None,
    subject: Annotated[list[str] | None, typer.Option(metavar="NAME", help="Whose runs. May be repeated.")] = None,
) -> None:
    """Build a prior from your own people's calibration runs. Use it with `prior: FILE` in a config."""
    from bcid.recordings.finding import each_recording
    from bcid.training.prior import pool as pooling

    loaded = load_config(config, devices=False)
    notes = list[str]()
    people = [load_config(config, devices=False, subject=name) for name in subject or ()]
    # Each source is paths and the config to read them by. With no paths, it is the folder of the config's subject.
    sources: list[tuple[list[Path], Config]] = [([], person) for person in people]
    if recordings or not people:
        sources.insert(0, (recordings or [], loaded))
    check_output(output, config, loaded.model_path, *(recordings or ()))
    with progress_bar("Pooling"):
        runs = chain.from_iterable(each_recording(paths, own, notes) for paths, own in sources)
        prior, pooling_notes = pooling.pool(runs, loaded)
    kept = prior.save(output)
    header = prior.header
    summary = f"Pooled {len(header.digests)} recordings on {len(header.channels)} channels."
    say(*notes, *pooling_notes, f"{summary} Classes: {', '.join(header.classes)}.")
    _print_written(output, kept)
    print(f"To use it, add this to a config: prior: {os.path.relpath(output, config.parent)}")
