import gc
import os
from contextlib import ExitStack

for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
    os.environ[name] = "1"

import pytest  # noqa: E402
from hypothesis import HealthCheck, settings  # noqa: E402

from bcid.streams.lsl import network  # noqa: E402
from bcid.streams.settings import Network  # noqa: E402
from tests import kit, live  # noqa: E402
from tests.browser import picture, visit  # noqa: E402, F401 (fixtures)

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=40, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
# Loopback only, and a session for each test process, so that no test sees another's streams.
network.configure(Network(session=kit.SESSION))


@pytest.fixture
def stack():
    gc.freeze()  # Emulators run in this process, and a full collection would pause them like a fault.
    with ExitStack() as stack:
        yield stack
    gc.unfreeze()


@pytest.fixture
def lab(tmp_path, stack):
    return live.Lab(tmp_path, stack)


def pytest_collection_modifyitems(items):
    """A test is slow if it runs in real time, as all with a browser do, or if it reads the public recordings."""
    for item in items:
        if "stack" in item.fixturenames or kit.needs_data.mark in item.iter_markers("skipif"):
            item.add_marker(pytest.mark.slow)
