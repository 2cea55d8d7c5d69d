"""The list of commands in `bcid --help`, in the order of a day's work."""

from typing import Any

from typer.core import TyperGroup

# By heading, each command with its summary. A summary is one sentence, and must fit its line at 80 columns.
OVERVIEW = {
    "Try it out, with no hardware": {
        "demo": "Run the whole system on simulated parts.",
        "sim": "Start one simulated amplifier or device.",
        "play": "Publish a recording on LSL, as an amplifier would.",
    },
    "Set up": {
        "init": "Write a commented config.",
        "streams": "List the LSL streams in reach.",
        "firmware": "Copy out the programs that run on the devices.",
        "check": "Validate a config and its model.",
    },
    "With the subject": {
        "calibrate": "Give cues, record the EEG, and train a model.",
        "assess": "Name targets, and score how well the subject reaches them.",
        "practice": "Give cues, and move the device when the subject responds.",
        "run": "Let the subject control the device, once it is armed.",
        "ctl": "Arm, stop or reload a running daemon, or show its status.",
        "record": "Record the EEG and its markers, with no model.",
    },
    "Learn from recordings": {
        "train": "Fit a model, and print its cross-validated accuracy.",
        "evaluate": "Score and compare decoders as they would run live.",
        "pool": "Build a prior from your own people's calibrations.",
    },
    "Afterwards": {
        "sessions": "Show a subject's sessions and learning curve.",
        "replay": "Run the engine over a recording, or verify its decisions.",
        "export": "Write recordings as a BIDS-EEG data set.",
        "repair": "Copy what is whole of a damaged XDF file.",
    },
}


class GroupedCommands(TyperGroup):
    """The `bcid` command, whose help lists its commands under headings."""

    # The types of both arguments are Click's in older versions of Typer, and Typer's private ones in newer.
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(len(name) for name in self.commands)
        for heading, summaries in OVERVIEW.items():
            with formatter.section(heading):
                formatter.write_dl([(name.ljust(width), summary) for name, summary in summaries.items()])
