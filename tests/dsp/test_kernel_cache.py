"""A cached kernel runs only for the sources that it was compiled from."""

import os
import shutil
import subprocess
import sys

import pytest

from tests import kit

# The front end's kernel is in one file, and the gate that it calls is in another.
JUDGE_A_STILL_SIGNAL = """
import numpy as np
from bcid.dsp.filters import PASS_THROUGH
from bcid.dsp.frontend import Frontend, Source
from bcid.dsp.kernel import watch_compiler
from bcid.dsp.quality import QUALITIES, clip_only

compiled = []
with watch_compiler(compiled.append):
    frontend = Frontend(Source(100.0, 1, [0], [1.0]), PASS_THROUGH, 100, 100, clip_only(1))
    (quality,) = frontend.feed(np.full((100, 1), 5000.0))
print(QUALITIES[quality], "compiled" if compiled else "cached")
"""


@pytest.mark.slow
def test_an_edit_to_the_gate_takes_effect_although_the_kernel_that_calls_it_is_cached(tmp_path):
    shutil.copytree(kit.ROOT / "bcid", tmp_path / "bcid", ignore=shutil.ignore_patterns("__pycache__"))
    cache = tmp_path / "kernels"  # As under systemd, where the cache outlasts an upgrade.

    def judge():
        command = [sys.executable, "-c", JUDGE_A_STILL_SIGNAL]
        environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).strip()

    assert judge() == "flat compiled"
    assert judge() == "flat cached"
    before = set(cache.rglob("*.nbc"))

    gate = tmp_path / "bcid" / "dsp" / "quality.py"
    gate.write_text(gate.read_text().replace("RAILED_UV = 10_000.0", "RAILED_UV = 1_000.0"))
    assert judge() == "railed compiled"
    assert before and before.isdisjoint(cache.rglob("*.nbc"))
