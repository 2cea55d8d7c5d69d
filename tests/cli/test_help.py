"""The lists of commands in `bcid --help` and `bcid sim --help`."""

import pytest
import typer

from bcid.cli import calibration, live, recordings, results, setup, simulate, training  # noqa: F401 (they register)
from bcid.cli.app import app
from bcid.cli.overview import OVERVIEW
from tests.kit import bcid


@pytest.fixture(autouse=True)
def eighty_columns(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")


def rows_under(heading, text):
    """Each line of a section, as its first word and the rest."""
    section = text.split(f"\n{heading}:\n")[1].split("\n\n")[0]
    return [tuple(line.split(maxsplit=1)) for line in section.splitlines()]


def is_one_whole_sentence(text):
    return text[0].isupper() and text.endswith(".") and not text.endswith("...") and ". " not in text


def test_every_command_is_in_exactly_one_group():
    listed = [name for summaries in OVERVIEW.values() for name in summaries]
    assert sorted(listed) == sorted(typer.main.get_command(app).commands)


def test_each_command_has_a_whole_sentence_on_one_line_under_its_heading():
    text = bcid("--help")
    assert max(map(len, text.splitlines())) <= 80
    for heading, summaries in OVERVIEW.items():
        assert rows_under(heading, text) == list(summaries.items())
        assert all(map(is_one_whole_sentence, summaries.values()))


def test_no_simulated_part_is_cut_off():
    rows = rows_under("Commands", bcid("sim", "--help"))
    assert len(rows) == len(simulate.sim.registered_commands)
    assert all(is_one_whole_sentence(summary) for _, summary in rows)
