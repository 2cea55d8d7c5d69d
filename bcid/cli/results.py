"""The commands that take a study's results away: sessions and export."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bcid.cli.app import ConfigPath, Report, Subject, app, check_output, examples, load_config
from bcid.cli.terminal import print_table, progress_bar, say
from bcid.errors import InputError, pip_install

if TYPE_CHECKING:
    from bcid.evaluation.history import SessionScore
    from bcid.recordings.entries import Entry

BAR_WIDTH = 40


def _print_sessions(found: "Sequence[SessionScore]", notes: Sequence[str]) -> None:
    """Print one person's table of runs, their learning curve, and their trials on cue."""
    from bcid.reports import history, on_cue

    print_table(history.HEADINGS, history.rows(found))
    print("\nLearning curve: each run's trials right, held out.")
    for number, run in history.each_run(found):
        share = run.shares()["held out"]
        if share is not None:
            bar = "#" * round(BAR_WIDTH * share)
            print(f"{number:3}  {run.when:%Y-%m-%d %H:%M}  {bar:{BAR_WIDTH}} {share:.0%}")
    if days := on_cue.days_on_cue(found):
        print("\nOn cue:")
        print_table(on_cue.HEADINGS, on_cue.rows(days))
    say("", *history.summaries(found), *notes, "")


@app.command(epilog=examples("sessions vehicle.yaml --subject P01", "sessions vehicle.yaml --csv all.csv"))
def sessions(
    config: ConfigPath,
    subject: Subject = None,
    report: Report = None,
    csv: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a row a trial or target. With no subject, everyone's.")
    ] = None,
) -> None:
    """Show a subject's sessions, and their learning curve."""
    from bcid.config.load import check_subject, with_own_settings
    from bcid.evaluation.history import sessions_in
    from bcid.reports import history
    from bcid.text import write_table

    loaded = load_config(config, devices=False, subject=subject)
    check_subject(loaded)
    for path in (report, csv):
        check_output(path, config, loaded.model_path, loaded.prior_path)
    others = loaded.subjects() if csv and not loaded.subject else []
    if report and others:
        raise InputError(f"a report is of one person; choose a --subject from: {', '.join(others)}")
    other_configs = [with_own_settings(loaded.model_copy(update={"subject": name})) for name in others]
    table: list[tuple[object, ...]] = []
    has_shown_any = False
    for own in (loaded, *other_configs):
        folder = own.subject_folder or own.recordings_path
        with progress_bar("Scoring") as progress:
            found, notes = sessions_in(folder, own, progress)
        if not found:
            say(*notes)
            continue
        if others:
            say(f"{own.subject or folder}:")
        _print_sessions(found, notes)
        table += history.csv_rows(own.subject, found)
        has_shown_any = True
    if not has_shown_any:
        known = f" Choose a --subject from: {', '.join(loaded.subjects())}" if loaded.subjects() else ""
        raise InputError(f"{loaded.subject_folder or loaded.recordings_path}: it holds no recording.{known}")
    print(history.METHOD)
    if report:
        history.write_history_report(report, loaded.subject or str(folder), found, len(loaded.classes))
    if csv:
        write_table(csv, history.CSV_HEADINGS, table)
    say(*(f"Wrote {path}" for path in (report, csv) if path))


def _entries_to_export(paths: Sequence[Path], output: Path) -> "list[Entry]":
    """The recordings in the folders, without lead-ins and the data set's own files, and then the named files."""
    from bcid.recordings.entries import entries_in, entry_for

    for path in paths:
        if not (path.exists() or path.is_symlink()):
            raise InputError(f"{path}: no such file")
    entries = []
    for folder in filter(Path.is_dir, paths):
        for entry in entries_in(folder):
            if not entry.is_lead_in and not entry.path.resolve().is_relative_to(output.resolve()):
                entries.append(entry)
    return entries + [entry_for(path) for path in paths if not path.is_dir()]


def _subjects_by_file(entries: "Sequence[Entry]", subject: str | None) -> dict[Path, str]:
    """Whose each file is: the given subject's, or else the one's that it names."""
    people = sorted({entry.subject for entry in entries if entry.subject})
    if subject and len(people) > 1:
        raise InputError(f"these are recordings of {' and '.join(people)}, so one --subject cannot name them all")
    names = {}
    for entry in entries:
        name = subject or entry.subject
        if not name:
            raise InputError(f"{entry.path}: it does not say whose it is; give a pseudonym with --subject NAME")
        names[entry.path] = name
    return names


@app.command(
    epilog=examples("export subjects/ -o study", "export subjects/ -o study --shift-days 9137 --number-sessions")
)
def export(
    recordings: Annotated[list[Path], typer.Argument(metavar="RECORDING", help="Files, or folders of them.")],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FOLDER", help="A new data set, or one to add to.")],
    subject: Annotated[str | None, typer.Option(metavar="NAME", help="Default: the one in each recording.")] = None,
    config: Annotated[
        Path | None, typer.Option(help="For its section `export`, and the labels, unit and cues of other files.")
    ] = None,
    shift_days: Annotated[
        int | None, typer.Option(metavar="N", min=1, max=100_000, help="Move every date N days into the past.")
    ] = None,
    number_sessions: Annotated[
        bool, typer.Option("--number-sessions", help="Call the sessions 01, 02 and so on, and not by their dates.")
    ] = False,
) -> None:
    """Write recordings as a BIDS-EEG data set, with their cues, rounds, intents and commands as events."""
    from importlib.util import find_spec

    from bcid.config.schema import Config
    from bcid.recordings.finding import readable

    if not (find_spec("mne_bids") and find_spec("pybv")):
        raise InputError(f"exporting needs the extra `bids`: run `{pip_install('mne-bids', 'pybv')}`")
    from bcid.evaluation.export.data_set import Outcome, open_data_set
    from bcid.evaluation.export.runs import Dating

    entries = _entries_to_export(recordings, output)
    names = _subjects_by_file(entries, subject)
    loaded = load_config(config, devices=False) if config else Config()
    # A file's marks of bad data are exported even if training is to ignore them.
    loaded = loaded.model_copy(update={"stream": loaded.stream.model_copy(update={"bad_marks": "heed"})})
    notes: list[str] = []
    with open_data_set(output, names.values(), loaded, Dating(shift_days or 0, number_sessions)) as data_set:
        for entry, recording in readable(sorted(entries, key=lambda entry: entry.when), loaded, notes):
            outcome, header = data_set.add(entry, recording, names[entry.path])
            if outcome is Outcome.COMPLETED:
                say(f"The data set had only part of {entry.path.name}, and now has all of it.")
            if outcome is Outcome.ALREADY_THERE:
                say(f"{entry.path.name} is in the data set already.")
            else:
                say(f"Wrote {header}")
    if notes or not entries:
        raise InputError("\n".join(notes) or "there is no recording to export")
