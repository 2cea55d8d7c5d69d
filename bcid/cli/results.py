"""The commands that take a study's results away: sessions and export."""

from pathlib import Path
from typing import Annotated

import typer

from bcid.cli.app import ConfigPath, Report, Subject, app, check_output, examples, load_config
from bcid.cli.terminal import print_table, progress_bar, say
from bcid.errors import InputError, pip_install

BAR = 40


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
    from bcid.reports import history, on_cue
    from bcid.text import write_table

    loaded, table, shown = load_config(config, devices=False, subject=subject), list[tuple[object, ...]](), False
    check_subject(loaded)
    for path in (report, csv):
        check_output(path, config, loaded.model_path, loaded.prior_path)
    others = loaded.subjects() if csv and not loaded.subject else []
    if report and others:
        raise InputError(f"a report is of one person; choose a --subject from: {', '.join(others)}")
    for own in (loaded, *(with_own_settings(loaded.model_copy(update={"subject": name})) for name in others)):
        folder = own.subject_folder or own.recordings_path
        with progress_bar("Scoring") as progress:
            found, notes = sessions_in(folder, own, progress)
        if not found:
            say(*notes)
            continue
        say(*([f"{own.subject or folder}:"] if others else []))
        print_table(history.HEADINGS, history.rows(found))
        print("\nLearning curve: each run's trials right, held out.")
        for number, run in history.each_run(found):
            if (share := run.shares()["held out"]) is not None:
                print(f"{number:3}  {run.when:%Y-%m-%d %H:%M}  {'#' * round(BAR * share):{BAR}} {share:.0%}")
        if days := on_cue.days_on_cue(found):
            print("\nOn cue:")
            print_table(on_cue.HEADINGS, on_cue.rows(days))
        say("", *history.summaries(found), *notes, "")
        table, shown = [*table, *history.csv_rows(own.subject, found)], True
    if not shown:
        known = f" Choose a --subject from: {', '.join(loaded.subjects())}" if loaded.subjects() else ""
        raise InputError(f"{loaded.subject_folder or loaded.recordings_path}: it holds no recording.{known}")
    print(history.METHOD)
    if report:
        history.write_history_report(report, loaded.subject or str(folder), found, len(loaded.classes))
    if csv:
        write_table(csv, history.CSV_HEADINGS, table)
    say(*(f"Wrote {path}" for path in (report, csv) if path))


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
    from bcid.recordings.entries import entries_in, entry_for
    from bcid.recordings.finding import readable

    if not (find_spec("mne_bids") and find_spec("pybv")):
        raise InputError(f"exporting needs the extra `bids`: run `{pip_install('mne-bids', 'pybv')}`")
    from bcid.evaluation.export.data_set import Outcome, open_data_set
    from bcid.evaluation.export.runs import Dating

    if missing := [path for path in recordings if not (path.exists() or path.is_symlink())]:
        raise InputError(f"{missing[0]}: no such file")
    entries = [e for path in recordings if path.is_dir() for e in entries_in(path) if not e.is_lead_in]
    entries = [entry for entry in entries if not entry.path.resolve().is_relative_to(output.resolve())]
    entries += [entry_for(path) for path in recordings if not path.is_dir()]
    if not subject and (nameless := [entry.path for entry in entries if not entry.subject]):
        raise InputError(f"{nameless[0]}: it does not say whose it is; give a pseudonym with --subject NAME")
    if subject and len(people := sorted({entry.subject for entry in entries if entry.subject})) > 1:
        raise InputError(f"these are recordings of {' and '.join(people)}, so one --subject cannot name them all")
    loaded = load_config(config, devices=False) if config else Config()
    # A file's marks of bad data are exported even if training is to ignore them.
    loaded = loaded.model_copy(update={"stream": loaded.stream.model_copy(update={"bad_marks": "heed"})})
    names = {entry.path: subject or entry.subject or "" for entry in entries}
    notes: list[str] = []
    with open_data_set(output, names.values(), loaded, Dating(shift_days or 0, number_sessions)) as data_set:
        for entry, recording in readable(sorted(entries, key=lambda entry: entry.when), loaded, notes):
            outcome, header = data_set.add(entry, recording, names[entry.path])
            if outcome is Outcome.COMPLETED:
                say(f"The data set had only part of {entry.path.name}, and now has all of it.")
            is_known = outcome is Outcome.ALREADY_THERE
            say(f"{entry.path.name} is in the data set already." if is_known else f"Wrote {header}")
    if notes or not entries:
        raise InputError("\n".join(notes) or "there is no recording to export")
