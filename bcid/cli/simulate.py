"""The commands that stand in for hardware: demo, play and sim."""

import json
import signal
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer

from bcid.cli.app import AsJson, Seconds, SignalName, Switch, app, examples, load_config, positive, until_interrupted
from bcid.cli.terminal import progress_bar
from bcid.errors import InputError

sim = typer.Typer(help="Start one simulated part alone.", no_args_is_help=True, rich_markup_mode=None)
app.add_typer(sim, name="sim")
Link = Annotated[Path | None, typer.Option(help="Also make this symbolic link to the port.")]


def _up_to(most: float) -> Callable[[float], float]:
    def check(value: float) -> float:
        if not 0 <= value <= most:
            raise typer.BadParameter(f"must be from 0 to {most:g}")
        return value

    return check


Skill = Annotated[
    float,
    typer.Option(callback=_up_to(1), help="The subject's, from 0 to 1. At 0.25 they often miss, and at 0 they guess."),
]


@app.command(epilog=examples("demo kuka --switch"))
def demo(
    preset: Annotated[str, typer.Argument(help="vehicle, kuka, hand, abb-planar or abb-grasp.")] = "vehicle",
    seconds: Annotated[float, typer.Option(callback=positive, help="How long to stay armed.")] = 30.0,
    as_json: AsJson = False,
    switch: Switch = False,
    skill: Skill = 1.0,
    signal_name: SignalName = "imagery",
) -> None:
    """Run the whole system on simulated parts."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    live = sys.stdout.isatty() and not as_json
    if live:
        print("Simulated: the subject, the amplifier and the device. The scores say nothing about real EEG.")
        print("Real: the daemon, with its LSL stream, decoder, safety rules and device protocol.\n")
    from bcid.cli.demo_view import show_live, show_rows
    from bcid.config.presets import Variant
    from bcid.demo import set_up_demo, train_demo

    with set_up_demo(preset, Variant(switch, signal=signal_name), skill) as setup:
        kind = setup.config.decoder.kind
        print(f"Training {kind} on a synthetic subject. The first time, kernels compile too.", flush=True)
        with progress_bar("Training") as progress:
            score = train_demo(setup, progress).model.header.score
        assert score is not None
        print(f"{score.accuracy:.0%} of {score.trials} synthetic trials right. That shows the plumbing, not accuracy.")
        show = show_live if live else show_rows
        totals = show(setup, seconds)
    if as_json:
        print(json.dumps(totals._asdict()))
    elif live:
        switch_flag = " --switch" if switch else ""
        signal_flag = "" if signal_name == "imagery" else f" --signal {signal_name}"
        print(f"Next, write a config for your own cap: {sys.argv[0]} init {preset}{switch_flag}{signal_flag}")
    else:
        sent = totals.commands_sent
        started = totals.commands_executed
        others = " The other commands were stops, or kept a motion going." if sent > started else ""
        print(f"Windows: {totals.windows}. Commands sent: {sent}. Motions started: {started}.{others}")


@app.command(epilog=examples("play run3.edf --config vehicle.yaml --wait"))
def play(
    recording: Annotated[Path, typer.Argument(metavar="RECORDING")],
    name: Annotated[str | None, typer.Option(help="The stream's name. Default: the recording's.")] = None,
    speed: Annotated[float, typer.Option(callback=positive, help="Times real time.")] = 1.0,
    wait: Annotated[bool, typer.Option("--wait", help="Start only when something listens.")] = False,
    config: Annotated[Path | None, typer.Option(help="Take the stream's name and scope from this config.")] = None,
) -> None:
    """Publish a recording on LSL, as an amplifier would. Its markers go out as NAME-Markers."""
    from bcid.recordings.readers.read import read_recording
    from bcid.sim import playback
    from bcid.streams.lsl import network
    from bcid.streams.settings import StreamSettings

    settings = load_config(config, devices=False).stream if config else StreamSettings()
    loaded = read_recording(recording, settings)
    network.configure(settings)
    name = name or settings.name or loaded.stream.name or recording.stem
    print(f"Playing {len(loaded.samples) / loaded.layout.rate:.0f} s as {name!r}", flush=True)
    playback.play(loaded, name, speed, wait, until_interrupted())


@sim.command(short_help="An amplifier on a synthetic subject.", epilog=examples("sim amplifier --config vehicle.yaml"))
def amplifier(
    config: Annotated[
        Path | None,
        typer.Option(help="Be the amplifier that this config expects. Default: the vehicle preset."),
    ] = None,
    device: Annotated[str | None, typer.Option(help="enobio, neuroscan or cap64.")] = None,
    name: Annotated[str | None, typer.Option(help="The stream's name.")] = None,
    chunk: Annotated[float, typer.Option(callback=positive, max=10, help="Seconds a chunk.")] = 0.02,
    seconds: Seconds = None,
    skill: Skill = 1.0,
) -> None:
    """An amplifier on a synthetic subject, who follows cues, menus and targets, or else gives its own cues."""
    import secrets

    from bcid.config.presets import preset_path
    from bcid.demo import follow_daemon
    from bcid.sim.amplifier import amplifier_for, stream_live
    from bcid.streams.lsl import network

    loaded = load_config(config or preset_path("vehicle"), devices=False)
    if not loaded.classes:
        raise InputError(f"{config}: classes: is required, for the subject to imagine them")
    if config is None:
        loaded = loaded.model_copy(update={"stream": loaded.stream.model_copy(update={"name": None})})
    chosen = amplifier_for(loaded, device, name, skill)
    network.configure(loaded.stream)
    print(f"Streaming {chosen.stream}", flush=True)
    done = until_interrupted(seconds)
    stream_live(loaded, chosen, done, chunk_s=chunk, seed=secrets.randbits(32), answers=follow_daemon(loaded, done))


def _run_and_print(device: Any, where: str, done: threading.Event) -> None:
    """Run an emulator until `done`, and print its state whenever that changes."""
    with device:
        print(where.format(port=device.port), flush=True)
        last = ""
        while not done.wait(0.25):
            state = str(device)
            if state != last:
                print(state, flush=True)
                last = state


@sim.command(epilog=examples("sim xbee --link radio"))
def xbee(
    link: Link = None,
    transparent: Annotated[bool, typer.Option("--transparent", help="Transparent mode, and not API mode.")] = False,
    seconds: Seconds = None,
) -> None:
    """An XBee radio with a vehicle, on a pty."""
    from bcid.sim.arduino.devices import Vehicle
    from bcid.sim.arduino.xbee import XbeeRadio

    device = Vehicle(link) if transparent else XbeeRadio(link)
    _run_and_print(device, "XBee on {port}", until_interrupted(seconds))


@sim.command(epilog=examples("sim hand --link hand-port"))
def hand(link: Link = None, seconds: Seconds = None) -> None:
    """A bionic hand, on a pty."""
    from bcid.sim.arduino.devices import Hand

    _run_and_print(Hand(link), "Hand on {port}", until_interrupted(seconds))


def _read_typed_commands(operate: Callable[[str], None]) -> None:
    """Hands each line of standard input to `operate`, on a thread of its own."""

    def read() -> None:
        # Unbuffered, because a thread that waits inside `sys.stdin` would hold its lock at exit.
        with suppress(OSError), open(0, "rb", buffering=0, closefd=False) as lines:
            for line in filter(bytes.strip, lines):
                try:
                    operate(line.decode(errors="replace"))
                except InputError as error:
                    print(f"error: {error}", file=sys.stderr, flush=True)

    signal.signal(signal.SIGTTIN, signal.SIG_IGN)  # A background job then fails to read, and is not suspended.
    threading.Thread(target=read, daemon=True).start()


@sim.command(epilog=examples("sim abb --port 5000"))
def abb(
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 for any free port.")] = 5000,
    open_abb: Annotated[bool, typer.Option("--open-abb", help="Speak the open_abb protocol.")] = False,
    module_v1: Annotated[bool, typer.Option("--module-v1", help="Run version 1 of bcid's RAPID module.")] = False,
    planning: Annotated[float, typer.Option(callback=_up_to(0.3), help="Seconds before a move starts.")] = 0.1,
    settling: Annotated[float, typer.Option(callback=_up_to(0.3), help="Seconds to settle after a move.")] = 0.15,
    pendant_speed: Annotated[float, typer.Option(callback=_up_to(100), help="The pendant's speed, in %.")] = 100.0,
    seconds: Seconds = None,
) -> None:
    """An ABB controller with an IRB 120, on loopback.

    While it runs, type pause, start, main, speed PERCENT, jog X Y Z, unplug or plug.
    """
    from bcid.sim.abb.controller import MODULE, MODULE_V1, OPEN_ABB, Controller

    if open_abb and module_v1:
        raise InputError("--open-abb and --module-v1 are different programs; choose one")
    module = MODULE
    if open_abb:
        module = OPEN_ABB
    elif module_v1:
        module = MODULE_V1
    controller = Controller(port, module, planning_s=planning, settling_s=settling, pendant_speed=pendant_speed)
    _read_typed_commands(controller.operate)
    _run_and_print(controller, "ABB controller on 127.0.0.1:{port}", until_interrupted(seconds))
