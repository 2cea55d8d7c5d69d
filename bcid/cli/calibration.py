"""The commands that give the subject cues or targets, and end with a result: calibrate, assess and practice."""

import json
import shlex
import sys
import time
import uuid
from contextlib import nullcontext, redirect_stdout
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TextIO

import typer

from bcid.cli.app import Arm, AsJson, ConfigPath, Subject, app, examples, load_config
from bcid.cli.terminal import announce, open_browser, print_table, say
from bcid.errors import InputError, RunError, reason

if TYPE_CHECKING:
    from bcid.calibration.unfinished import Recorded
    from bcid.config.schema import Config
    from bcid.daemon.loop import Daemon
    from bcid.engine.ledger import Ledger
    from bcid.recordings.session import AssessmentPlan, CalibrationPlan
    from bcid.views.operator import Ending

WHY_NO_TRIAL = {
    "operator": "nobody pressed Start on the operator's page",
    "page": "the subject's page was not open",
    "signal": "no EEG was flowing",
    "paused": "the cues were paused",
}


def _command(config: "Config", name: str, *more: str) -> str:
    """A command line for the user to type next, with this config and subject."""
    subject = ["--subject", config.subject_given] if config.subject_given else []
    return shlex.join(["bcid", name, str(config.path), *subject, *more])


def _show_pages(lines: list[str], url: str) -> None:
    announce(f"Operator's page: {url}", f"Subject's page:  {url.replace('/?', '/subject?')}", *lines)
    open_browser(url)


def _keep_old_report(report: Path) -> None:
    from bcid.decoders.archive import keep_copy

    try:
        if report.is_file():
            print(f"The last report is kept as {keep_copy(report)}")
    except OSError as error:
        raise InputError(f"{report}: cannot keep the last report: {reason(error)}") from error


def _train_on(recorded: "Recorded", config: "Config") -> "Ending":
    from bcid.cli.training import train_and_save
    from bcid.views.operator import Ending

    train = _command(config, "train", *recorded.files)
    report = (config.subject_folder or config.path.parent) / f"{config.path.stem}-report.html"
    try:
        _keep_old_report(report)
        is_usable = train_and_save(config, [Path(file) for file in recorded.files], report=report)
    except InputError as error:
        return Ending([f"No model was made: {error}", "To try again:", train])
    except KeyboardInterrupt:
        return Ending(["Training was interrupted. Every trial is recorded. To train on them:", train])
    if not is_usable:
        return Ending([f"After a rest, record more trials: {_command(config, 'calibrate')}"], report)
    return Ending(
        [f"To measure control: {_command(config, 'assess')}", f"To use it: {_command(config, 'run')}"], report
    )


def _end_calibration(config: "Config", plan: "CalibrationPlan", is_fresh: bool, daemon: "Daemon") -> "Ending":
    """Train if every trial is on the disk, however the daemon was ended. Otherwise, say how to go on."""
    from bcid.calibration.unfinished import recorded_of
    from bcid.views.operator import Ending

    recorded = recorded_of(plan, config)
    if not recorded.trials:
        progress = daemon.snapshot.progress
        why = WHY_NO_TRIAL.get(str(progress and progress.waiting), "it ended before the first one was over")
        lines = [f"No trial was recorded: {why}."]
        if is_fresh and not any(recorder.path for recorder in daemon.recorders()):  # No file holds the new plan.
            lines.append(f"To start afresh, give --fresh again: {_command(config, 'calibrate', '--fresh')}")
        return Ending(lines)
    say(*(f"Run {score.run}: {score.hits} of {score.trials} trials right." for score in recorded.ledger.run_scores()))
    if recorded.is_complete:
        print(f"Recorded {recorded.trials} trials.", flush=True)
        return _train_on(recorded, config)
    return Ending(
        [
            f"The calibration was broken off. Recorded {recorded.trials} trials of {plan.size}.",
            f"To carry on: {_command(config, 'calibrate')}",
            "To train on the trials so far:",
            _command(config, "train", *recorded.files),
        ]
    )


@app.command(epilog=examples("calibrate vehicle.yaml --subject P01"))
def calibrate(
    config: ConfigPath,
    subject: Subject = None,
    feedback: Annotated[bool, typer.Option(help="Play the game that shows the subject how they are doing.")] = True,
    fresh: Annotated[bool, typer.Option("--fresh", help="Do not carry on from an unfinished calibration.")] = False,
) -> None:
    """Present cues in a browser, record them with the EEG, and train a model at the end. Nothing moves."""
    from bcid.calibration.feedback import start_fit
    from bcid.calibration.unfinished import Recorded, where_to_start
    from bcid.config.schema import LEAD_IN
    from bcid.daemon.conducting import Programme
    from bcid.daemon.live_session import RunSpec
    from bcid.schedules import calibration
    from bcid.schedules.conductor import Conductor
    from bcid.service import serve

    loaded = load_config(config, devices=False, subject=subject)
    if cause := calibration.refusal(loaded):
        raise InputError(f"{config}: {cause}")
    feedback = feedback and loaded.signal.is_imagery  # A person feels any other signal for themselves.
    new_plan = calibration.plan_for(loaded, plan_id=uuid.uuid4().hex)
    if fresh:
        done = Recorded(new_plan)
        news = None
    else:
        done, news = where_to_start(new_plan, loaded, time.time())
    schedule = calibration.calibration_schedule(loaded, done.plan, feedback, done.ledger.trials, done.rests)
    cueing = loaded.model_copy(update={"control": None, "actuators": (), "calibration": calibration.timing(loaded)})

    lines = [f"Warning: {doubt}" for doubt in calibration.doubts(loaded)]
    if news:
        lines.append(news)
    pressed = "you press Start on the operator's page, " if schedule.waits_for_operator else ""
    lines.append(f"The cues start when {pressed}the subject's page is open and the EEG flows.")
    lines.append("Ctrl-C keeps the trials so far.")
    programme = Programme(
        conductor=Conductor(schedule, cueing, done.ledger.trials),
        fit_feedback=partial(start_fit, cueing) if feedback else None,
        earlier_files=done.files,
    )
    serve(
        RunSpec("calibrate", cueing, None, directory=loaded.recordings_path / LEAD_IN, plan=done.plan),
        on_ready=partial(_show_pages, lines),
        programme=programme,
        on_end=partial(_end_calibration, loaded, done.plan, fresh),
    )


def _end_assessment(plan: "AssessmentPlan", ledger: "Ledger", json_to: TextIO | None, daemon: "Daemon") -> "Ending":
    from bcid.evaluation.assessment import assess
    from bcid.reports.page import Page
    from bcid.schedules.assessment import gives_trials
    from bcid.views.operator import Ending

    spec = daemon.snapshot.spec
    config = spec.config
    segment = daemon.snapshot.segment
    if not (ledger.attempts and spec.model and segment and segment.recorder):
        raise RunError("nothing was assessed: that starts once the daemon is armed and the subject's page is open")
    result = assess(ledger, plan, spec.model, config.intent.false_per_minute)
    recording = segment.recorder.path
    report = recording.with_suffix(".html") if recording else None
    if json_to:
        files = {"recording": recording, "report": report}
        print(json.dumps(result.as_dict(ledger) | files, default=str), file=json_to)
    print_table(result.HEADINGS, result.rows())
    say(result.verdict())
    if report:
        name = f"{config.subject or config.path.name}, in {report.stem}"
        Page().write(report, "assessment.html", name=name, assessment=result, attempts=ledger.attempts)
        print(f"Wrote {report}")
    can_learn = config.subject and result.targets and gives_trials(config)
    return Ending([f"To learn from this session too: {_command(config, 'train')}"] if can_learn else [], report)


@app.command(epilog=examples("assess vehicle.yaml --subject P01"))
def assess(config: ConfigPath, arm: Arm = False, subject: Subject = None, as_json: AsJson = False) -> None:
    """As `run`, but name targets and spells of rest, and score what the device is told to do."""
    from bcid.config.load import load_model_for
    from bcid.daemon.conducting import Programme
    from bcid.daemon.live_session import RunSpec
    from bcid.recordings.trials.sham import load_sham
    from bcid.schedules.assessment import assessment_schedule, plan_for
    from bcid.schedules.conductor import Conductor
    from bcid.service import serve

    loaded = load_config(config, subject=subject)
    if loaded.control is None or not loaded.console.enabled:
        raise InputError(f"{config}: an assessment needs a `control` section, and the console to name its targets")
    if loaded.control.takes_cues:
        raise InputError(f"{config}: under `cued`, every trial is scored already. Use: {_command(loaded, 'practice')}")
    plan = plan_for(loaded, plan_id=uuid.uuid4().hex)
    spec = RunSpec("run", loaded, load_model_for(loaded), plan=plan, sham=load_sham(loaded))
    conductor = Conductor(assessment_schedule(loaded, plan), loaded)
    lines = ["The targets start when the daemon is armed and the subject's page is open. Ctrl-C keeps the score."]
    end = partial(_end_assessment, plan, conductor.ledger, sys.stdout if as_json else None)
    with redirect_stdout(sys.stderr) if as_json else nullcontext():
        serve(spec, arm, on_ready=partial(_show_pages, lines), programme=Programme(conductor), on_end=end)


def _end_practice(daemon: "Daemon") -> "Ending":
    """Sum the practice up. It says only what the device did, so that it does not give a sham away."""
    from bcid.daemon.cues.status import cue_lines, cue_status
    from bcid.views.operator import Ending

    snapshot = daemon.snapshot
    progress = snapshot.progress
    if progress is None or not progress.counted:
        raise RunError("no trial was done: they start once the daemon is armed and the subject's page is open")
    done = f"{progress.counted} of {progress.planned} trials were done."
    results = f"For the results: {_command(snapshot.spec.config, 'sessions')}"
    return Ending([done, *cue_lines(cue_status(snapshot)), results])


@app.command(epilog=examples("practice hand.yaml --subject P01"))
def practice(config: ConfigPath, arm: Arm = False, subject: Subject = None) -> None:
    """As `run` under the policy `cued`, with the cues on bcid's own page."""
    from bcid.config.load import load_model_for
    from bcid.daemon.conducting import Programme
    from bcid.daemon.live_session import RunSpec
    from bcid.recordings.trials.sham import load_sham
    from bcid.schedules.calibration import refusal
    from bcid.schedules.conductor import Conductor
    from bcid.schedules.practice import plan_for, practice_schedule
    from bcid.service import serve

    loaded = load_config(config, subject=subject)
    if loaded.control is None or not loaded.control.takes_cues:
        raise InputError(f"{config}: a practice needs `control: {{kind: cued}}`. `bcid init hand --cued` writes one")
    if cause := refusal(loaded):
        raise InputError(f"{config}: {cause}")
    plan = plan_for(loaded, plan_id=uuid.uuid4().hex)
    spec = RunSpec("run", loaded, load_model_for(loaded), plan=plan, sham=load_sham(loaded))
    programme = Programme(Conductor(practice_schedule(loaded, plan), loaded))
    lines = ["The cues start when the daemon is armed and the subject's page is open. Ctrl-C keeps the trials so far."]
    serve(spec, arm, on_ready=partial(_show_pages, lines), programme=programme, on_end=_end_practice)
