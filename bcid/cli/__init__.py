"""The command line: parsing and printing only. Each command imports what it needs, so all start fast."""

import gc
import io
import os
import sys

from bcid.cli.journal import prefix_output
from bcid.errors import InputError, RunError, reason


def main() -> None:
    """Run a command. It exits with 2 after a mistake in the input, and with 1 after any other failure."""
    prefix_output()
    # One window is too small to split among threads, and BLAS threads that busy-wait cause latency spikes.
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[name] = "1"
    gc.set_threshold(100_000)  # Imports make many objects and no garbage; collecting would only slow the start.
    if isinstance(sys.stdout, io.TextIOWrapper):  # A label or a µ must not fail in an ASCII locale.
        sys.stdout.reconfigure(errors="backslashreplace")
    # Importing them registers their commands.
    from bcid.cli import calibration, live, recordings, results, setup, simulate, training  # noqa: F401
    from bcid.cli.app import app

    try:
        app(prog_name="bcid")
    except InputError as error:  # Each of its lines is a mistake of its own.
        print(f"error: {error}".replace("\n", "\nerror: "), file=sys.stderr)
        sys.exit(2)
    except RunError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(1)
    except (OSError, MemoryError) as error:
        path = getattr(error, "filename", None)
        where = f"{path}: " if path else ""
        print(f"error: {where}{reason(error)}", file=sys.stderr)
        sys.exit(1)
