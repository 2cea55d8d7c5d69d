"""The command group, and what its commands share."""

import math
import signal
import threading
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bcid import __version__
from bcid.cli.journal import goes_to_journal
from bcid.cli.overview import GroupedCommands
from bcid.errors import InputError

if TYPE_CHECKING:
    from bcid.config.schema import Config

LIVE_COMMANDS = ("run", "record", "calibrate", "assess", "practice")
RECORDING_SUFFIXES = (".xdf", ".edf", ".bdf", ".gdf", ".fif", ".cnt", ".nedf", ".easy")


def examples(*lines: str) -> str:
    """The end of a command's help. The backspace keeps Click from wrapping it."""
    heading = "Examples:" if len(lines) > 1 else "Example:"
    commands = [f"  bcid {line}" for line in lines]
    return "\n".join(["\b", heading, *commands])


app = typer.Typer(
    cls=GroupedCommands,
    help="Turns imagined movement into robot commands.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
    epilog=examples(
        "demo vehicle --switch",
        "init vehicle --switch",
        "calibrate vehicle.yaml --subject P01",
        "run vehicle.yaml --subject P01",
    ),
)


def positive(value: float | None) -> float | None:
    if value is not None and not 0 < value < math.inf:
        raise typer.BadParameter("must be a number above 0")
    return value


ConfigPath = Annotated[Path, typer.Argument(metavar="CONFIG", help="The YAML config.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Subject = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="Whose files these are; they live in subjects/NAME/. Use a pseudonym."),
]
Report = Annotated[Path | None, typer.Option(metavar="FILE.html", help="Write a self-contained report.")]
Arm = Annotated[bool, typer.Option("--arm", help="Arm once, when the signal is first good.")]
SignalName = Annotated[
    str, typer.Option("--signal", help="What works the switch: imagery, muscle (a clenched jaw or EMG), or eyes.")
]
Switch = Annotated[bool, typer.Option("--switch", help="Control it by one imagined movement against rest.")]
Seconds = Annotated[float | None, typer.Option(callback=positive, help="End after this many seconds.")]


def _version(wanted: bool) -> None:
    if wanted:
        print(f"bcid {__version__}")
        raise typer.Exit


Version = Annotated[bool, typer.Option("--version", callback=_version, is_eager=True, help="Print the version.")]


@app.callback()
def _start(context: typer.Context, version: Version = False) -> None:
    if context.invoked_subcommand != "ctl":  # A stop should not wait for imports.
        from bcid import logs

        is_live = context.invoked_subcommand in LIVE_COMMANDS
        logs.configure(background=is_live, journal=goes_to_journal(2))


def load_config(path: Path, devices: bool = True, subject: str | None = None) -> "Config":
    """Load a config. Its slow imports wait until a command needs one."""
    from bcid.config import load

    return load.load_config(path, devices, subject)


def until_interrupted(seconds: float | None = None) -> threading.Event:
    """An event that Ctrl-C, SIGTERM or the end of `seconds` sets."""
    done = threading.Event()
    # It is set from a new thread: a signal handler may interrupt `done.wait` while that holds the event's lock.
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGALRM):
        signal.signal(number, lambda *_: threading.Thread(target=done.set).start())
    signal.setitimer(signal.ITIMER_REAL, min(seconds or 0, 1e8))
    return done


def check_output(path: Path | None, *inputs: Path | None) -> None:
    """Refuse, before the work is done, an output that cannot be written or would destroy an input."""
    if path is None:
        return
    if any(other and other.exists() and path.exists() and path.samefile(other) for other in inputs):
        raise InputError(f"{path}: it is also an input, and would be overwritten; choose another name")
    if path.suffix.lower() in RECORDING_SUFFIXES and path.exists():
        raise InputError(f"{path}: it is a recording, and would be overwritten; choose another name")
    if path.is_dir():
        raise InputError(f"{path}: it is a folder; give a file's name")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot make its folder: {error.strerror}") from error
