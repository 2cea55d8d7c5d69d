"""Turns the latest samples into traces, and into a signal check of every electrode, decoded or not."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from bcid.daemon.live_session import Segment
from bcid.daemon.snapshot import Counters, EngineState
from bcid.dsp.filters import mains_notches
from bcid.dsp.frontend import Frontend, Source
from bcid.dsp.hum import HUM_UV, hum_uv
from bcid.dsp.quality import clip_only
from bcid.electrodes import position
from bcid.engine.engine import samples_in

# Traces are decimated to no less than this rate, which still shows mains hum.
TRACE_HZ = 200
TRACES_PER_PAGE = 12
NOISY_UV = 150.0
CLIP_UV = 50_000.0
WINDOW_S = 2.0
SPECTRUM_HZ = 70
CHECK_EVERY_S = 0.5
# The front end's two bands.
RAW, NOTCHED = 0, 1
# A second-order section that changes nothing.
PASS_THROUGH = (1.0, 0, 0, 1, 0, 0)


@dataclass(frozen=True)
class ViewOptions:
    """What one page shows: which page of traces, whether mains hum is filtered out, and whether spectra are open."""

    page: int = 0
    notch: bool = True
    spectra: bool = False


def _quality(hum_level_uv: float, peak_uv: float) -> str:
    """The word for an electrode in which the gate finds no fault."""
    if hum_level_uv > HUM_UV:
        return "hum"
    return "noisy" if peak_uv > NOISY_UV else "ok"


class SignalView:
    """The signal as the operator's page shows it.

    It has a front end of its own, so that an open page costs the decision thread nothing.
    """

    def __init__(self, segment: Segment, counters: Counters) -> None:
        layout = segment.layout
        decoded = list(segment.source.columns)
        self.layout = layout
        self._counters = counters
        self._samples_seen = counters.samples
        columns = [*decoded, *(column for column in layout.columns("eeg") if column not in decoded)]
        self._labels = [layout.labels[column] for column in columns]
        self._n_decoded = len(decoded)
        self._decimation = max(1, int(layout.rate / TRACE_HZ))
        self._hop = self._decimation * max(1, round(0.05 * layout.rate / self._decimation))
        scales = [layout.scale_uv[column] for column in columns]
        source = Source(layout.rate, len(layout.labels), columns, scales, layout.rail or np.inf)
        notches = mains_notches(layout.rate)
        sos = np.array([np.tile(PASS_THROUGH, (len(notches), 1)), notches])
        window = max(self._hop, samples_in(WINDOW_S, layout.rate))
        self._frontend = Frontend(source, sos, window, self._hop, clip_only(len(columns), CLIP_UV))
        self._new_samples: np.ndarray = np.zeros((2, 0, len(columns)))
        self._electrodes: list[dict[str, Any]] = []
        self._spectra: dict[bool, list[list[int]]] = {}
        self._checked_at = -np.inf

    def advance(self, engine: EngineState) -> None:
        """Filter the samples that have arrived since the last frame."""
        rows = [self._new_samples[:, :0]]
        for end, samples in list(self._counters.chunks):
            if end > self._samples_seen and samples.shape[1] == len(self.layout.labels):
                self._samples_seen = end
                for _ in self._frontend.feed(samples):
                    rows.append(self._frontend.window()[:, -self._hop :: self._decimation].copy())
        self._new_samples = np.concatenate(rows, axis=1)
        if self._frontend.sample >= self._checked_at + CHECK_EVERY_S * self.layout.rate:
            self._checked_at = self._frontend.sample
            self._electrodes = self._check(engine)
            self._spectra = {}

    def _check(self, engine: EngineState) -> list[dict[str, Any]]:
        raw, notched = self._frontend.window()[:, -samples_in(1.0, self.layout.rate) :]
        peaks = np.abs(notched).max(axis=0)
        rms_values = notched.std(axis=0)
        hums = hum_uv(raw, self.layout.rate)
        faults = self._frontend.faults() | dict(engine.faults)
        left_out = engine.left_out
        return [
            {
                "label": label,
                "at": position(label),
                "decoded": index < self._n_decoded and index not in left_out,
                "quality": faults.get(index, _quality(hums[index], peaks[index])),
                "rms_uv": round(float(rms_values[index]), 1),
                "hum_uv": round(float(hums[index])),
            }
            for index, label in enumerate(self._labels)
        ]

    def _spectrum(self, notch: bool) -> list[list[int]]:
        """Each electrode's Welch spectrum (three windows of 1 s) in dB re 1 µV²/Hz, at each whole Hz from 1."""
        if notch not in self._spectra:
            signal = self._frontend.window()[NOTCHED if notch else RAW]
            length = samples_in(1.0, self.layout.rate)
            taper = np.hanning(length)[:, None]
            last_start = len(signal) - length
            parts = np.array([signal[start : start + length] * taper for start in (0, last_start // 2, last_start)])
            power = np.mean(np.abs(np.fft.rfft(parts, axis=1)) ** 2, axis=0)
            density = 2 * power / (length * np.sum(taper**2))
            decibels = 10 * np.log10(density[1 : SPECTRUM_HZ + 1].T + 1e-6)
            self._spectra[notch] = np.rint(decibels).astype(int).tolist()
        return self._spectra[notch]

    def frame(self, options: ViewOptions) -> dict[str, Any]:
        """What one page is to draw. The traces are in tenths of a microvolt, and the decoded electrodes come first."""
        pages = math.ceil(len(self._labels) / TRACES_PER_PAGE)
        first = min(max(options.page, 0), pages - 1) * TRACES_PER_PAGE
        shown = slice(first, first + TRACES_PER_PAGE)
        traces = self._new_samples[NOTCHED if options.notch else RAW, :, shown].T
        return {
            "electrodes": self._electrodes,
            "spectra": self._spectrum(options.notch) if options.spectra else None,
            "traces_a_page": TRACES_PER_PAGE,
            "trace_labels": self._labels[shown],
            "trace_hz": self.layout.rate / self._decimation,
            "traces": np.rint(10 * traces).astype(int).tolist(),
        }
