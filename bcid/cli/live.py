"""The commands of a live session: record, run and ctl."""

import json
import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from bcid.cli.app import Arm, AsJson, ConfigPath, Seconds, Subject, app, examples, load_config
from bcid.cli.terminal import announce, say
from bcid.daemon.ctl_socket import REQUESTS, send_request
from bcid.errors import InputError, RunError

Request = StrEnum("Request", REQUESTS)  # type: ignore[misc]


def _parse_request(text: str) -> str:
    if text not in REQUESTS:
        swapped = " Give the config first, as in: bcid ctl CONFIG status" if Path(text).is_file() else ""
        raise typer.BadParameter(f"{text!r} is not one of {', '.join(REQUESTS)}.{swapped}")
    return text


def _print_console_url(url: str) -> None:
    if sys.stdout.isatty():  # The token stays out of the journal.
        announce(f"Console: {url}")


@app.command(epilog=examples("record vehicle.yaml --subject P01 --seconds 60"))
def record(config: ConfigPath, seconds: Seconds = None, subject: Subject = None) -> None:
    """Record the EEG and its markers without a model, until Ctrl-C."""
    from bcid.daemon.cues.status import cue_alarms, cue_lines, cue_status
    from bcid.daemon.live_session import RunSpec
    from bcid.service import serve

    loaded = load_config(config, devices=False, subject=subject)
    daemon = serve(RunSpec("record", loaded, None), seconds=seconds, on_ready=_print_console_url)
    for recorder in daemon.recorders():
        if recorder.path:
            print(f"Recorded {recorder.path}")
        if recorder.alarm:
            raise RunError(recorder.alarm)
    end = daemon.snapshot
    say(*cue_lines(cue_status(end)))
    say(*(f"warning: {alarm}" for alarm in (*end.marker_alarms, *cue_alarms(end))))
    recorded_s = end.counters.samples / end.segment.layout.rate if end.segment else 0
    if seconds and recorded_s < seconds:
        causes = " ".join(filter(None, end.stream_alarms))
        raise RunError(f"only {recorded_s:.1f} s of {seconds:g} s were recorded. {causes}".strip())
    if not daemon.recorders():
        print("Nothing was recorded: no usable stream came.")


@app.command(epilog=examples("run vehicle.yaml --subject P01"))
def run(
    config: ConfigPath,
    arm: Arm = False,
    recordings: Annotated[Path | None, typer.Option(help="Record here, whatever the config says.")] = None,
    subject: Subject = None,
) -> None:
    """Run the daemon. Nothing moves until it is armed."""
    from bcid.config.load import load_model_for
    from bcid.daemon.live_session import RunSpec
    from bcid.recordings.trials.sham import load_sham
    from bcid.service import serve

    loaded = load_config(config, subject=subject)
    spec = RunSpec("run", loaded, load_model_for(loaded), recordings, sham=load_sham(loaded))
    serve(spec, arm, on_ready=_print_console_url)


def _describe(status: dict[str, Any]) -> list[str]:
    """A daemon's status in words. The daemon may be older than this command, and lack some keys."""
    cause = f" ({status['cause']})" if status["cause"] else ""
    lines = [f"state: {status['state']}{cause}"]
    lines += [f"alarm: {alarm}" for alarm in status["alarms"]]
    lines += [f"bad electrode: {label} ({fault})" for label, fault in status["bad_channels"].items()]
    if stream := status["stream"]:
        flow = "" if status["signal"] else ", silent"
        n_channels = len(stream["channels"])
        lines.append(f"stream: {stream['name']}, {stream['rate']:g} Hz, {n_channels} channels decoded{flow}")
    lines.append(f"windows: {status['windows']}, of which {status['rejected']} rejected; gaps: {status['gaps']}")
    if status["mode"] == "run" and "false_per_minute" in status:
        lines.append(f"false rate: set for {status['false_per_minute']:g} intents a minute")
    if cues := status.get("cues"):
        counts = ", ".join(f"{name} {count}" for name, count in cues["classes"].items())
        lines.append(f"cues: {counts or 'no classes'}; markers of no class: {sum(cues['unmatched'].values())}")
    for device in status["actuators"]:
        state = "connected" if device["connected"] else "not connected"
        lines.append(f"{device['name']}: {state}, {device['sent']} commands sent")
    if recording := status["recording"]:
        lines.append(f"recording: {recording['path']} ({recording['bytes'] / 1e6:.1f} MB)")
    return lines


@app.command(epilog=examples("ctl vehicle.yaml status", "ctl vehicle.yaml false-rate 1"))
def ctl(
    config: ConfigPath,
    request: Annotated[Request, typer.Argument(parser=_parse_request, metavar="|".join(REQUESTS))],
    rate: Annotated[float | None, typer.Argument(metavar="[N]", help="For false-rate: intents a minute.")] = None,
    as_json: AsJson = False,
) -> None:
    """Talk to the daemon that runs this config. `stop` latches a fault; `disarm` does not.

    `reload` returns when the config and the model are loaded again, and fails if they are refused.
    """
    needs_number = request == "false-rate"
    has_number = rate is not None
    if needs_number != has_number:
        raise InputError(f"only false-rate takes a number, and it needs one, as in: bcid ctl {config} false-rate 1")
    reply = send_request(config, request if rate is None else f"{request}={rate}")
    if as_json:
        print(json.dumps(reply))
    elif "state" in reply:
        say(*_describe(reply))
    elif "url" in reply:
        say(reply["url"])
    if "refused" in reply:
        outdated = "unknown request" in reply["refused"]
        advice = "; the daemon is older than this command, so restart it" if outdated else ""
        raise RunError(f"{request} was refused: {reply['refused']}{advice}")
