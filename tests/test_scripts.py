"""What the shell scripts ask pip for. The programs that they call are stubs, which print their arguments."""

import os
import re
import shutil
import subprocess

import pytest

from bcid.errors import pip_install
from tests import kit


def stub(path, code='echo "${0##*/} $*"'):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\n{code}\n")
    path.chmod(0o755)
    return str(path)


def run(script, **environment):
    return subprocess.run([script], env=os.environ | environment, capture_output=True, text=True, timeout=60)


@pytest.mark.parametrize(("extras", "asked"), [("", "kuka"), ("ros2,formats", "kuka,ros2,formats"), ("ros", None)])
def test_the_service_gets_the_extras_that_are_named(tmp_path, extras, asked):
    stub(tmp_path / "opt/bcid/bin/pip")
    python = stub(tmp_path / "python")
    result = run(kit.ROOT / "scripts/install-service", DESTDIR=str(tmp_path), PYTHON=python, EXTRAS=extras)
    if asked:
        assert result.returncode == 0 and f"{kit.ROOT}[{asked}]" in result.stdout
    else:
        assert result.returncode == 2 and "not 'ros'" in result.stderr and not result.stdout


def test_the_tests_run_without_a_wheel_of_cyclonedds(tmp_path):
    stub(tmp_path / "scripts/setup", '[ "$1" != ros2 ]')
    stub(tmp_path / ".venv/bin/pytest")
    stub(tmp_path / "bin/id", "echo 1000")  # As root, it would install system packages.
    script = shutil.copy(kit.ROOT / "scripts/test", tmp_path / "scripts")
    result = run(script, PATH=f"{tmp_path / 'bin'}:{os.environ['PATH']}")
    assert result.returncode == 0 and result.stdout.startswith("pytest ")
    assert "ROS 2 tests will be skipped" in result.stderr


def test_no_message_sends_pip_to_an_index_for_bcid_and_its_command_runs_from_anywhere(tmp_path):
    for path in (kit.ROOT / "bcid").rglob("*.py"):
        assert not re.search(r"pip install \W*bcid", path.read_text()), path
    done = subprocess.run(pip_install("--no-index", "numpy"), shell=True, cwd=tmp_path, env={}, capture_output=True)
    assert b"already satisfied" in done.stdout
