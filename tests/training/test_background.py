"""Each case runs in a fresh interpreter, because pytest's own threads would rule out a fork."""

import os
import subprocess
import sys

import pytest

from tests import kit

pytestmark = pytest.mark.skipif(len(os.sched_getaffinity(0)) < 2, reason="with one core, nothing is forked")
IMPORTS = "import os, threading, time\nfrom bcid.training.background import in_background\n"


def run(code):
    command = [sys.executable, "-c", IMPORTS + code]
    return subprocess.run(command, cwd=kit.ROOT, capture_output=True, text=True, timeout=60, check=False)


def test_the_result_comes_from_another_process():
    assert run("with in_background(os.getpid) as pid: print(pid() == os.getpid())").stdout == "False\n"


def test_a_process_with_threads_does_the_work_itself():
    thread = "threading.Thread(target=time.sleep, args=(60,), daemon=True).start()\n"
    assert run(thread + "with in_background(os.getpid) as pid: print(pid() == os.getpid())").stdout == "True\n"


def test_an_error_is_raised_once_in_the_caller():
    assert run("with in_background(lambda: 1 / 0) as result: result()").stderr.count("ZeroDivisionError") == 1


def test_work_that_nobody_waits_for_is_ended():
    assert run("with in_background(lambda: time.sleep(600)): pass").returncode == 0
