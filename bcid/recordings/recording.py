"""A whole recording in memory, whatever format it came from."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bcid.control.safety import Kind
from bcid.dsp.kernel import Array
from bcid.engine import Event
from bcid.streams.description import Description
from bcid.streams.gaps import GapFinder
from bcid.streams.layout import Layout, resolve_layout
from bcid.streams.markers import Marker, trigger_markers
from bcid.streams.settings import StreamSettings

ENVELOPE_S = 3.0


@dataclass(frozen=True)
class Recording:
    """`samples` is (samples, channels) in the file's own units. `stamps` is None if the format has none."""

    name: str
    stream: Description
    layout: Layout
    samples: Array
    stamps: Array | None
    markers: Sequence[Marker]
    notes: Sequence[str] = ()

    def gap_events(self) -> list[Event]:
        """What the live daemon would have made of the time stamps."""
        found = [] if self.stamps is None else GapFinder(self.layout.rate).scan(self.stamps)
        return [Event(index, Kind.GAP if lost_s else Kind.GAP_WITHDRAWN) for index, lost_s in found]


def layout_for(stream: Description, settings: StreamSettings, recorded: Layout | None) -> Layout:
    """A bcid recording remembers its labels and units; a config that sets them overrides that."""
    if recorded is None or len(recorded.labels) != len(stream.channels) or recorded.rate != stream.rate:
        return resolve_layout(stream, settings)
    given = resolve_layout(stream, settings)
    names = given if settings.labels or settings.trigger else recorded
    scale_uv = (given if settings.unit else recorded).scale_uv
    return Layout(stream.rate, names.labels, names.roles, scale_uv, recorded.rail, given.notes)


def assemble(
    name: str,
    stream: Description,
    samples: Array,
    stamps: Array | None,
    markers: Sequence[Marker],
    settings: StreamSettings,
    notes: Sequence[str] = (),
    recorded: Layout | None = None,
) -> Recording:
    """Apply the config, and add the markers of trigger channels."""
    layout = layout_for(stream, settings, recorded)
    triggered = [marker for column in layout.columns("trigger") for marker in trigger_markers(samples[:, column])]
    markers = sorted(dict.fromkeys([*markers, *triggered]), key=lambda marker: marker.sample)
    warning = layout.amplitude_warning(samples)
    notes = [*notes, *layout.notes, *([warning] if warning else [])]
    return Recording(name, stream, layout, samples, stamps if settings.timestamps == "auto" else None, markers, notes)


def samples_at(times: Array, stamps: Array, rate: float) -> Array:
    """The sample at each time, or -1 for a time outside the signal or in a gap.

    A stamp can be late but never early, so each sample is dated by the least late stamp of the next
    few seconds. That removes jitter and, unlike a straight-line fit, keeps every gap where it was.
    """
    from scipy.ndimage import minimum_filter1d

    steady = np.arange(len(stamps)) / rate
    half = max(1, round(ENVELOPE_S * rate / 2))
    lag = minimum_filter1d(np.nan_to_num(stamps - steady, nan=np.inf), 2 * half + 1, mode="nearest", origin=-half)
    dated = np.minimum.accumulate((steady + lag)[::-1])[::-1]
    index = np.searchsorted(dated, times - 0.5 / rate).clip(0, len(stamps) - 1)
    return np.where(np.abs(dated[index] - times) <= max(0.5, 1 / rate), index, -1)
