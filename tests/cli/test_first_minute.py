"""What a newcomer sees: the demo on a terminal, and progress while kernels compile."""

import os
import pty
import re
import subprocess
import sys
from contextlib import suppress

import pytest

from tests import kit

pytestmark = pytest.mark.slow


def on_terminal(*arguments):
    """All that it writes, without the escape codes."""
    screen, keyboard = pty.openpty()
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "100", "DISPLAY": "", "WAYLAND_DISPLAY": "", "BROWSER": ""}
    command = [sys.executable, "-m", "bcid", *arguments]
    child = subprocess.Popen(command, stdin=keyboard, stdout=keyboard, stderr=keyboard, env=environment)
    written = b""
    os.close(keyboard)
    with suppress(OSError):  # The terminal closes when the child ends.
        while data := os.read(screen, 65536):
            written += data
    os.close(screen)
    assert child.wait() == 0, written
    return re.sub(r"\x1b\[[\d;?]*\w", "", written.decode())


@pytest.mark.parametrize(
    ("preset", "device", "sort"),
    [("vehicle", "drive forward.*vehicle moving", "Intents"), ("abb-planar", r"y +-?\d+ mm", "Tasks")],
)
def test_the_demo_has_one_live_view_and_ends_with_a_score_and_the_next_step(preset, device, sort):
    text = on_terminal("demo", preset, "--seconds", "6")
    assert kit.matches(rf"Simulated: .*Real: .*Console: http://127.*imagines.*Evidence.*{device}", text)
    assert kit.matches(rf"{sort} that the subject wanted: [1-9] of [1-9].*Next.* init {preset}", text)
    assert " s  imagines" not in text


def test_a_piped_demo_prints_rows():
    text = kit.bcid("demo", "--seconds", "2")
    assert kit.matches(r"^Training mspcsp.*Armed. Console: .* s  imagines left +left \d.*\nWindows: \d+\.", text)
    assert "\x1b" not in text and "Simulated:" not in text


def test_the_daemon_names_each_kernel_that_it_compiles_and_compiles_none_once_it_is_ready(lab, tmp_path, monkeypatch):
    cache = tmp_path / "kernels"
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(cache))
    lab.amp()
    lab.configure(decoder="auto")
    kit.model("auto").save(lab.folder / "subject.bcid")
    lab.start()
    compiled = set(cache.rglob("*.nbc"))
    lab.windows_pass(130)  # `auto` first looks for noisy electrodes after ten seconds.
    assert compiled == set(cache.rglob("*.nbc")) != set()
    assert kit.matches(r'"kernel": "push".*"kernel": "tangent".*"event": "ready"', lab.log)
