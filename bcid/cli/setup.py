"""The commands that come before a session: init, check, streams and firmware."""

import shutil
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bcid.cli.app import ConfigPath, SignalName, Subject, Switch, app, examples, load_config, positive
from bcid.cli.terminal import print_table, say
from bcid.errors import InputError

if TYPE_CHECKING:
    import pylsl

    from bcid.config.schema import Config
    from bcid.streams.description import Description

STREAM_HEADINGS = ("name", "type", "host", "source_id", "rate", "channels", "unit", "labels")


@app.command(epilog=examples("init vehicle --switch", "init kuka lab/arm.yaml", "init hand --switch --signal muscle"))
def init(
    preset: Annotated[str, typer.Argument(help="vehicle, kuka, hand, abb-planar or abb-grasp.")] = "vehicle",
    path: Annotated[Path | None, typer.Argument(help="Where to write it. Default: PRESET.yaml.")] = None,
    switch: Switch = False,
    cued: Annotated[bool, typer.Option("--cued", help="Move the hand or the vehicle on cue, as in therapy.")] = False,
    signal: SignalName = "imagery",
) -> None:
    """Write a commented config."""
    from bcid.config.presets import WARNINGS, Variant, write_preset

    if Path(preset).suffix in (".yaml", ".yml"):
        raise InputError(f"{preset}: give the preset first, and then the path: bcid init vehicle {preset}")
    variant = Variant(switch, cued, signal)
    written = write_preset(preset, path, variant)
    print(f"Wrote {written}. Find your amplifier with `bcid streams`, then run:")
    print(f"bcid calibrate {written} --subject P01")
    if variant.is_published:
        print(f"This is the system of its paper. {WARNINGS.get(preset, '')}".rstrip())
        print(f"One imagined movement against rest is less to learn: bcid init {preset} --switch")


def _check_model(config: Path, loaded: "Config") -> None:
    """Load the config's model, and say what it is and what is wrong with it."""
    from bcid.config.load import load_model_for
    from bcid.config.outdated import model_warnings

    header = load_model_for(loaded).header
    if header.score is None:
        verdict = "from the prior alone, with no accuracy measured"
    else:
        caveat = "" if header.score.above_chance else ", which is no better than chance"
        verdict = f"{header.score.accuracy:.0%}{caveat}"
    print(f"{config} is valid, and {loaded.model_path} fits it: {header.decoder.kind}, {verdict}.")
    if not header.decoder.input_signal.is_imagery:
        print(f"The signal is the {header.decoder.input_signal.name}, and not imagery.")
    if origin := header.origin:
        whose = f" for {origin.subject}" if origin.subject else ""
        say(f"It was made{whose} on {origin.made}, from {', '.join(origin.files)}.")
    say(*(f"warning: {warning}" for warning in model_warnings(loaded, header)))


@app.command(epilog=examples("check vehicle.yaml --subject P01"))
def check(config: ConfigPath, subject: Subject = None) -> None:
    """Validate a config, and its model if that exists. Touches no device."""
    from bcid.decoders.auto.prior import load_prior
    from bcid.recordings.trials.sham import load_sham
    from bcid.schedules.calibration import refusal

    loaded = load_config(config, subject=subject)
    if cause := refusal(loaded):
        # Only a config with a `calibration` section is surely meant for calibrating, so any other gets a warning.
        if "calibration" in loaded.model_fields_set and loaded.classes and loaded.console.enabled:
            raise InputError(f"{config}: {cause}")
        print(f"warning: `bcid calibrate` would refuse this config: {cause}.")
    load_sham(loaded)
    prior = loaded.prior_path
    if prior and prior.exists():
        load_prior(prior)
    elif prior:
        print(f"There is no prior yet at {prior}. Training needs it: make it with `bcid pool`.")
    if loaded.model_path.exists():
        _check_model(config, loaded)
    else:
        print(f"{config} is valid. There is no model yet at {loaded.model_path}.")


def _stream_row(info: "pylsl.StreamInfo", stream: "Description") -> tuple[str, ...]:
    """A row under STREAM_HEADINGS. The labels are only in the full description, which the stream must be asked for."""
    from bcid.streams.lsl import network
    from bcid.streams.lsl.inlet import CONNECTION_ERRORS

    try:
        stream = network.full_description(info)
    except (InputError, *CONNECTION_ERRORS) as error:
        labels = f"unknown ({error})"
    else:
        labels = " ".join(channel.label for channel in stream.channels).strip() or "none"
        if stream.refusal:
            labels = f"not readable: {stream.refusal}"
    unit = "/".join(sorted({channel.unit for channel in stream.channels if channel.unit}))
    if not unit:
        unit = f"{stream.resolution_uv:g} µV a count" if stream.resolution_uv else "none"
    rate = f"{stream.rate:g} Hz" if stream.rate else "irregular"
    if stream.speed != 1:
        rate += f", played at {stream.speed:g}×"
    channels = f"{stream.n_channels} × {stream.format}"
    return stream.name, stream.type, stream.hostname, stream.source_id, rate, channels, unit, labels


@app.command(epilog=examples("streams --peer amplifier-pc"))
def streams(
    config: Annotated[Path | None, typer.Option(help="Search with this config's scope and peers.")] = None,
    scope: Annotated[str | None, typer.Option(help="machine (the default), link or site.")] = None,
    peer: Annotated[list[str] | None, typer.Option(help="Ask this host too. May be repeated.")] = None,
    wait: Annotated[float, typer.Option(callback=positive, help="Seconds to search.")] = 1.0,
) -> None:
    """List LSL streams: host, rate, labels, unit."""
    from pydantic import ValidationError

    from bcid.streams.lsl import network
    from bcid.streams.settings import Network

    base = load_config(config, devices=False).stream if config else Network()
    try:
        search = Network(scope=scope or base.scope, peers=peer or base.peers, session=base.session)
    except ValidationError as error:
        mistake = error.errors()[0]
        raise InputError(f"--{mistake['loc'][0]}: {mistake['msg']}") from None
    network.configure(search)
    found = sorted(network.discover(wait), key=lambda pair: pair[1].name)
    if found:
        print_table(STREAM_HEADINGS, [_stream_row(info, stream) for info, stream in found])
    else:
        print(f"No stream in scope '{search.scope}'. For an amplifier on another computer, add --peer HOST.")


@app.command(epilog=examples("firmware device-side"))
def firmware(folder: Annotated[Path, typer.Argument(help="A folder that does not exist yet.")]) -> None:
    """Copy out the device-side programs: the Arduino sketch, the RAPID module and the ROS 2 watchdog."""
    if folder.exists():
        raise InputError(f"{folder}: it exists already; choose another path")
    actuators = Path(__file__).parents[1] / "actuators"
    shutil.copytree(actuators / "arduino" / "bcid_device", folder / "bcid_device")
    shutil.copy(actuators / "abb" / "BcidServer.mod", folder)
    print(f"Wrote {folder / 'bcid_device'} (Arduino) and {folder / 'BcidServer.mod'} (RAPID).")
    watchdog = shutil.copy(actuators / "ros2" / "bcid_watchdog.py", folder)
    print(f"Wrote {watchdog} (ROS 2).")
