"""The commands that give the subject cues or targets, and end with a verdict: calibrate and assess."""

import json
import shlex
import sys
from contextlib import nullcontext, redirect_stdout
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bcid.cli.app import Arm, AsJson, ConfigPath, Subject, app, examples, load_config
from bcid.cli.terminal import announce, open_browser, print_table, say
from bcid.errors import InputError, RunError

if TYPE_CHECKING:
    from bcid.calibration.conductor import Conductor, Ending
    from bcid.config.schema import Config
    from bcid.daemon.loop import Daemon

WHY_NO_TRIAL = {
    "operator": "nobody pressed Start on the operator's page",
    "page": "the subject's page was not open",
    "signal": "no EEG was flowing",
    "paused": "the cues were paused",
}


def _command(config: "Config", name: str, *more: str) -> str:
    subject = ["--subject", config.subject_given] if config.subject_given else []
    return shlex.join(["bcid", name, str(config.path), *subject, *more])


def _show_pages(lines: list[str], url: str) -> None:
    announce(f"Operator's page: {url}", f"Subject's page:  {url.replace('/?', '/subject?')}", *lines)
    open_browser(url)


def _end_calibration(config: "Config", daemon: "Daemon", conductor: "Conductor") -> "Ending":
    from bcid.cli.training import train_and_save

    say(*(f"Run {run}: {right} of {trials} trials right." for run, (right, trials) in conductor.game.scores.items()))
    if not conductor.trials:
        why = WHY_NO_TRIAL.get(conductor.waiting or "", "it ended before the first cue")
        return [f"No trial was recorded: {why}."], None
    print(f"Recorded {conductor.trials} trials.", flush=True)
    train = _command(config, "train", *conductor.files)
    if not conductor.finished or any(recorder.alarm for recorder in daemon.recorders()):
        return [f"To carry on today: {_command(config, 'calibrate')}", "To train on the trials so far:", train], None
    report = (config.subject_folder or config.path.parent) / f"{config.path.stem}-report.html"
    try:
        usable = train_and_save(config, [Path(file) for file in conductor.files], report=report)
    except InputError as error:
        return [f"No model was made: {error}", "To try again:", train], None
    if not usable:
        return [f"After a rest, record more trials: {_command(config, 'calibrate')}"], report
    return [f"To measure control: {_command(config, 'assess')}", f"To use it: {_command(config, 'run')}"], report


@app.command(epilog=examples("calibrate vehicle.yaml --subject P01"))
def calibrate(
    config: ConfigPath,
    subject: Subject = None,
    feedback: Annotated[bool, typer.Option(help="Play the game that shows the subject how they are doing.")] = True,
    fresh: Annotated[bool, typer.Option("--fresh", help="Do not carry on from an unfinished calibration.")] = False,
) -> None:
    """Present cues in a browser, record them with the EEG, and train a model at the end. Nothing moves."""
    from numpy.random import default_rng

    from bcid.calibration import schedule
    from bcid.calibration.conductor import Conductor
    from bcid.calibration.feedback import start_fit
    from bcid.calibration.unfinished import Unfinished, find_unfinished
    from bcid.config.schema import LEAD_IN
    from bcid.daemon.live_session import RunSpec
    from bcid.service import serve

    loaded = load_config(config, devices=False, subject=subject)
    if cause := schedule.refusal(loaded):
        raise InputError(f"{config}: {cause}")
    plan, done = schedule.timing(loaded), Unfinished() if fresh else find_unfinished(loaded)
    plan = plan.model_copy(update={"other_rest": {k: v for k, v in plan.other_rest.items() if k not in done.rests}})
    cueing = loaded.model_copy(update={"control": None, "actuators": (), "calibration": plan})
    lines = [f"Warning: {doubt}" for doubt in schedule.doubts(loaded)]
    if done.files:
        lines.append(f"Carrying on from today's {done.trials.total()} trials. For another person or cap, add --fresh.")
    pressed = "you press Start on the operator's page, " if plan.wait_for_operator else ""
    lines += [f"The cues start when {pressed}the subject's page is open and the EEG flows."]
    lines += ["Ctrl-C keeps the trials so far."]
    lead_in = loaded.recordings_path / LEAD_IN if feedback or plan.wait_for_operator or plan.other_rest else None
    steps = schedule.schedule(cueing, default_rng(plan.seed), feedback, done.trials)
    fit = partial(start_fit, cueing) if feedback else None
    serve(
        RunSpec("calibrate", cueing, None, lead_in),
        on_ready=partial(_show_pages, lines),
        conduct=lambda daemon: Conductor(daemon, steps, fit, (done.files, done.trials.total())),
        on_end=partial(_end_calibration, loaded),
    )


@app.command(epilog=examples("assess vehicle.yaml --subject P01"))
def assess(config: ConfigPath, arm: Arm = False, subject: Subject = None, as_json: AsJson = False) -> None:
    """As `run`, but name targets and spells of rest, and score what the device is told to do."""
    from bcid.calibration.assessor import Assessor
    from bcid.config.load import load_model_for
    from bcid.daemon.live_session import RunSpec
    from bcid.evaluation import assessment
    from bcid.reports.page import Page
    from bcid.service import serve

    loaded, out = load_config(config, subject=subject), sys.stdout
    if loaded.control is None or not loaded.console.enabled:
        raise InputError(f"{config}: an assessment needs a `control` section, and the console to name its targets")
    model = load_model_for(loaded)

    def end(daemon: "Daemon", conductor: "Conductor") -> "Ending":
        segment, rate = daemon.snapshot.segment, daemon.snapshot.spec.config.intent.false_per_minute
        if not (segment and segment.attempts.all and segment.recorder):
            raise RunError("nothing was assessed: that starts once the daemon is armed and the subject's page is open")
        result, attempts = assessment.assess(segment.attempts, model, rate), segment.attempts.all
        recording = segment.recorder.path
        report = recording.with_suffix(".html") if recording else None
        if as_json:
            each = [asdict(attempt) | {"outcome": attempt.outcome} for attempt in attempts]
            files = {"recording": recording, "report": report}
            print(json.dumps(asdict(result) | {"attempts": each, **files}, default=str), file=out)
        print_table(result.HEADINGS, result.rows())
        say(result.verdict())
        if report:
            name = f"{loaded.subject or loaded.path.name}, in {report.stem}"
            Page().write(report, "assessment.html", name=name, assessment=result, attempts=attempts)
            print(f"Wrote {report}")
        learn = [f"To learn from this session too: {_command(loaded, 'train')}"] if conductor.trials else []
        return learn if loaded.subject else [], report

    lines = ["The targets start when the daemon is armed and the subject's page is open. Ctrl-C keeps the score."]
    spec = RunSpec("run", loaded, model, assesses=True)
    with redirect_stdout(sys.stderr) if as_json else nullcontext():
        serve(spec, arm, on_ready=partial(_show_pages, lines), conduct=Assessor, on_end=end)
