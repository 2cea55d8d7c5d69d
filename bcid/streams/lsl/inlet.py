"""An open LSL stream, with deadlines on every call that liblsl would let wait for ever."""

import ctypes
from contextlib import suppress

import numpy as np
import pylsl
from pylsl.lib import lib
from pylsl.util import LostError, handle_error
from pylsl.util import TimeoutError as LslTimeout

from bcid.streams.description import describe

OPEN_TIMEOUT_S = 2.0
BACKLOG_S = 120
CONNECTION_ERRORS = (LostError, LslTimeout)


def header_of(info: pylsl.StreamInfo) -> bytes:
    """A stream's header, undecoded. pylsl's `as_xml` fails on one that is not UTF-8."""
    return lib.lsl_get_xml(info.obj)


def _arguments(samples: np.ndarray, stamps: np.ndarray, timeout_s: float) -> tuple[object, ...]:
    """For liblsl's `lsl_pull_chunk`, to fill these arrays."""
    buffers = ctypes.c_void_p(samples.ctypes.data), ctypes.c_void_p(stamps.ctypes.data)
    return *buffers, ctypes.c_size_t(samples.size), ctypes.c_size_t(stamps.size), ctypes.c_double(timeout_s)


class Inlet:
    """A connection to one stream. `correction_s` added to its stamps gives local time.

    liblsl's automatic reconnection is off, because it would accept a source with another rate or other labels.
    """

    def __init__(self, info: pylsl.StreamInfo) -> None:
        self.uid: str = info.uid()
        self.correction_s = 0.0
        self._inlet = pylsl.StreamInlet(info, max_buflen=BACKLOG_S, recover=False, as_numpy=True)
        self.description = describe(header_of(self._inlet.info(OPEN_TIMEOUT_S)))
        self.max_pull = int(np.clip(2 * (self.description.rate or 500), 64, 16384))

    def open(self) -> None:
        self.synchronise(OPEN_TIMEOUT_S)
        self._inlet.open_stream(OPEN_TIMEOUT_S)

    def synchronise(self, timeout_s: float = 0.0) -> None:
        """Take liblsl's latest estimate of the clock offset, if it has one."""
        with suppress(*CONNECTION_ERRORS):
            self.correction_s = self._inlet.time_correction(timeout_s)

    def pull(self, timeout_s: float) -> tuple[np.ndarray, np.ndarray]:
        """Wait for one sample, then take all that are there. Raises `LostError` on a broken connection."""
        if self._inlet.np_dtype is None:  # Text.
            return self._inlet.pull_chunk(timeout_s, self.max_pull, min_samples=1)
        # pylsl would prepare its second call only once the first sample has come, which delays a command by 0.1 ms.
        inlet = self._inlet
        error = ctypes.c_int()
        stamps = np.empty(self.max_pull)
        samples = np.empty((self.max_pull, inlet.channel_count), inlet.np_dtype)
        first = _arguments(samples[:1], stamps[:1], timeout_s)
        others = _arguments(samples[1:], stamps[1:], 0.0)
        values = inlet.do_pull_chunk(inlet.obj, *first, ctypes.byref(error))
        if values:
            values += inlet.do_pull_chunk(inlet.obj, *others, ctypes.byref(error))
        handle_error(error)
        count = values // samples.shape[1]
        return samples[:count].copy(), stamps[:count].copy()  # A view would keep a buffer of the full size alive.
