"""The manual's plug-ins, and the mistakes that a new author makes."""

import re
import socket
import subprocess
import sys

import numpy as np
import pytest

from bcid import api
from bcid.training.train import train
from tests import kit

MANUAL = (kit.ROOT / "docs" / "plugins.md").read_text()


def test_the_manual_shows_the_decoder_alpha_as_it_is():
    source = (kit.ROOT / "bcid" / "switches" / "alpha.py").read_text()
    assert source.split('"""\n\n', 1)[1] in MANUAL


def test_the_switches_use_the_public_api_alone():
    for path in (kit.ROOT / "bcid" / "switches").glob("*.py"):
        assert set(re.findall(r"^\s*(?:from|import) (bcid[\w.]*)", path.read_text(), re.MULTILINE)) <= {"bcid.api"}


def test_the_manuals_package_installs_trains_and_drives(lab):
    for name, text in re.findall(r"```\w+\n# (\S+)\n(.*?)```", MANUAL, re.DOTALL):
        (lab.folder / "package" / name).parent.mkdir(parents=True, exist_ok=True)
        (lab.folder / "package" / name).write_text(text)
    (lab.folder / "package" / "bcid_lab" / "__init__.py").touch()
    flags = ["--quiet", "--no-index", "--no-deps", "--no-build-isolation", "--target", lab.folder / "site"]
    subprocess.run([sys.executable, "-m", "pip", "install", *flags, lab.folder / "package"], check=True)
    runs = [kit.write_xdf(lab.folder / f"run{seed}.xdf", kit.run(seed)) for seed in (1, 2, 3)]
    installed = {"PYTHONPATH": f"{lab.folder / 'site'}:{kit.ROOT}"}
    with socket.socket(type=socket.SOCK_DGRAM) as cart:
        cart.bind(("127.0.0.1", 0))
        cart.settimeout(60)
        actuators = [{"kind": "cart", "port": cart.getsockname()[1]}]
        lab.configure(decoder="band_power", control={"kind": "latch", "switch": "left"}, actuators=actuators)
        assert lab.spawn("bcid", "train", lab.config, *runs, **installed).wait(300) == 0
        assert "Good enough for control" in (lab.folder / "other.log").read_text()
        lab.amp()
        lab.start("--arm", **installed)
        received = [cart.recv(99) for _ in range(2)]
        while received[-1] != b"stop":
            received.append(cart.recv(99))
        assert received[:3] == [b"stop", b"go 400", b"go 400"]


def decoder_that(fits=lambda: {"weight": np.ones(2)}, scores=lambda window: np.zeros(2)):
    class Mine(api.Decoder):
        def bands(self, rate):
            return [api.Band(8, 30)]

        def fit(self, examples):
            return fits()

        def scorer(self, arrays, shape, hop_s):
            return scores

    return Mine(kind="mine")


MISTAKES = {
    r"one number, but each of the 2 classes needs one\. If one number d": {"scores": lambda window: 0.3},
    r"an array of shape \(1, 2\)": {"scores": lambda window: np.zeros((1, 2))},
    r"\[-inf, 0.0\], but a score must be finite": {"scores": lambda window: np.array([-np.inf, 0.0])},
    "NaN for each window": {"scores": lambda window: np.full(2, np.nan)},
    "its scorer returned a NoneType": {"scores": lambda window: None},
    "`scorer` returned a NoneType": {"scores": None},
    "`fit` returned a object, and not a dict": {"fits": object},
    "`fit` returned a object under 'pipeline'": {"fits": lambda: {"pipeline": object()}},
    "NaN or infinity under 'weight'": {"fits": lambda: {"weight": np.array([np.nan])}},
}


@pytest.mark.parametrize("message", MISTAKES)
def test_a_decoders_mistake_is_named_before_any_fold_is_done(message):
    config = kit.config().model_copy(update={"decoder": decoder_that(**MISTAKES[message])})
    done = []
    with pytest.raises(api.InputError, match=rf"the decoder `mine` \(.*Mine\) has a mistake: .*{message}"):
        train([kit.run(1), kit.run(2)], config, lambda count, total: done.append(count))
    assert done == [0]


def test_a_scorer_may_reject_single_windows():
    def scores(window):
        powers = np.log(window[0].var(axis=0))
        return np.full(2, np.nan) if window[0, -1, 0] > 20 else powers[[0, 2]]

    config = kit.config().model_copy(update={"decoder": decoder_that(scores=scores)})
    assert train([kit.run(1), kit.run(2)], config).model.header.score.accuracy > 0.9
