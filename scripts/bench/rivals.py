"""The live peers, each a process: python -m scripts.bench.rivals KIND STREAM PORT PEER_FILE."""

import pickle
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from scripts.bench.plugins import connect

HOP, WINDOW = 50, 500
Send = Callable[[bytes], Any]


def relay(name: str, send: Send, peer_file: Path) -> None:
    """Computes nothing."""
    import pylsl

    inlet, count = pylsl.StreamInlet(pylsl.resolve_byprop("name", name)[0], as_numpy=True), 0
    while True:
        before, count = count, count + len(inlet.pull_chunk(0.05, 1000, min_samples=1)[1])
        if count // HOP > before // HOP:
            send(b"!")


def mne_lsl(name: str, send: Send, peer_file: Path) -> None:
    from mne_lsl.stream import StreamLSL

    peer = pickle.loads(peer_file.read_bytes())
    stream = StreamLSL(bufsize=2, name=name).connect(acquisition_delay=0.001, timeout=10)
    stream.filter(8, 30, iir_params={"order": 4, "ftype": "butter", "output": "sos"})
    while True:
        if stream.n_new_samples >= HOP:
            peer.classify(stream.get_data(winsize=1.0)[0].astype(float) + 1e-9)
            send(b"!")
        else:
            time.sleep(0.001)


def ezmsg(name: str, send: Send, peer_file: Path) -> None:
    import ezmsg.core as ez
    from ezmsg.lsl.inlet import LSLInfo, LSLInletUnit
    from ezmsg.sigproc.butterworthfilter import ButterworthFilter
    from ezmsg.sigproc.window import Window

    peer = pickle.loads(peer_file.read_bytes())

    class Classify(ez.Unit):
        INPUT = ez.InputStream(Any)

        @ez.subscriber(INPUT)
        async def on_windows(self, message: Any) -> None:
            for window in message.data:
                peer.classify(window.T.astype(float))
                send(b"!")

    units = {
        "INLET": LSLInletUnit(info=LSLInfo(name=name, type="EEG")),
        "FILTER": ButterworthFilter(axis="time", order=4, cuton=8, cutoff=30, coef_type="sos"),
        "WINDOW": Window(axis="time", newaxis="win", window_dur=1.0, window_shift=0.1, zero_pad_until="none"),
        "CLASSIFY": Classify(),
    }
    inlet, band, window, classify = units.values()
    links = [(inlet.OUTPUT_SIGNAL, band.INPUT_SIGNAL), (band.OUTPUT_SIGNAL, window.INPUT_SIGNAL)]
    ez.run(units, connections=[*links, (window.OUTPUT_SIGNAL, classify.INPUT)], force_single_process=True)


if __name__ == "__main__":
    kind, stream_name, port, file = sys.argv[1:]
    {"relay": relay, "mne_lsl": mne_lsl, "ezmsg": ezmsg}[kind](stream_name, connect(int(port)).send, Path(file))
