"""The figures that describe the signal itself: ERD/ERS, spectra, spatial patterns and their features."""

from collections import Counter
from pathlib import Path

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.signal import welch

from bcid.decoders.csp.spatial import normalised_covariances, one_vs_others
from bcid.dsp.covariance import FLOOR
from bcid.dsp.quality import OK, QUALITIES
from bcid.electrodes import position
from bcid.engine.engine import samples_in
from bcid.evaluation.rhythms import RHYTHMS, WIDE, Rhythms
from bcid.reports.page import Page, colour

AFTER_S = 1.5
SMOOTH_S = 0.5


def draw_rhythms(page: Page, found: Rhythms) -> None:
    """For each site and class: the change of power over the trial above, and the spectrum below."""
    period = found.config.trial
    rate = found.rate
    classes = list(found.config.classes)
    periods = np.array(found.periods(WIDE)) @ found.filters.T
    hz, density = welch(periods, rate, nperseg=min(round(rate), periods.shape[1]), axis=1)
    band = (hz >= 3) & (hz <= found.top_hz - 5)
    with page.figure("rhythms", 5, 2, len(found.sites), sharey="row") as axes:
        changes = [found.power_change(k, AFTER_S) for k in range(len(classes))]
        for column, site in enumerate(found.sites):
            above, below = axes[:, column]
            for k, change in enumerate(changes):
                if change:
                    times_s, by_site = change
                    curve = uniform_filter1d(by_site[:, column], samples_in(SMOOTH_S, rate))
                    above.plot(times_s, 100 * curve, color=colour(k))
                spectrum = density[found.labels == k, :, column].mean(axis=0)
                below.plot(hz[band], 10 * np.log10(spectrum[band] + FLOOR), color=colour(k))
            above.axvspan(period.start, period.end, color="#eef1f5", zorder=0)
            above.axhline(0, color="#8892a0", linewidth=0.6)
            above.set(title=site, xlabel="seconds after the cue")
            below.set(xlabel="Hz")
        axes[0, 0].set_ylabel("power change, %")
        axes[1, 0].set_ylabel("dB re 1 µV²/Hz")
        axes[1, -1].legend(axes[1, -1].lines, classes)


def _can_be_mapped(places: np.ndarray) -> bool:
    """Whether electrodes at these (x, y) make a map: enough of them, all apart, and spread in both directions."""
    if len(places) < 5:
        return False
    are_apart = len(np.unique(places, axis=0)) == len(places)
    return are_apart and bool(np.ptp(places, axis=0).min() > 0.1)


def draw_patterns(page: Page, found: Rhythms) -> None:
    """For each class, where the source that weakens in it lies. Beside that, the trials by two sources' power."""
    import mne

    periods = found.periods(RHYTHMS)
    covs = normalised_covariances(periods)
    names = list(found.config.classes)
    filters = one_vs_others(covs, found.labels, names, 1, 0.05)
    # The filter with the least power in a class is the one that sees its rhythm weaken.
    weakest = filters[0, ::-1] if len(names) == 2 else filters[:, 1]
    patterns = weakest @ covs.mean(axis=0)
    placed = [c for c, label in enumerate(found.channels) if position(label)]
    places = np.array([position(found.channels[c]) for c in placed]).reshape(-1, 2)
    mapped = _can_be_mapped(places)
    ratios = [1] * len(names) + [1.7]
    with page.figure("patterns", 3.1, 1, len(names) + 1, width_ratios=ratios) as axes:
        for axis, name, pattern in zip(axes[0], names, patterns):
            pattern = pattern / pattern[np.abs(pattern).argmax()]
            if mapped:
                image, _ = mne.viz.plot_topomap(
                    pattern[placed], places * 0.095, axes=axis, show=False, sphere=0.095,
                    cmap="RdBu_r", vlim=(-1, 1), extrapolate="local", contours=4,
                )  # fmt: skip
            else:
                axis.barh(range(len(pattern)), pattern, tick_label=found.channels, color="#8892a0")
            axis.set_title(f"weakens in {name}")
        if mapped:
            axes[0, 0].figure.colorbar(image, ax=axes[0, :-1], shrink=0.7, label="the source's relative strength")
        features = np.log([np.mean((period @ weakest[:2].T) ** 2, axis=0) + FLOOR for period in periods])
        scatter = axes[0, -1]
        groups = (features[found.labels == k].T for k in range(len(names)))
        dots = [scatter.scatter(*group, s=16, color=colour(k), alpha=0.8) for k, group in enumerate(groups)]
        scatter.set(xlabel=f"log power, {names[0]} source", ylabel=f"log power, {names[1]} source")
        scatter.legend(dots, names)


def rejected_rows(found: Rhythms) -> list[tuple[str, int, int, str, str]]:
    """For each run: its name, its trials, those left out, the share of rejected windows, and their causes."""
    rows = []
    for run in found.runs:
        faults = Counter(QUALITIES[quality] for quality in run.qualities if quality != OK)
        causes = ", ".join(f"{count} {cause}" for cause, count in faults.most_common()) or "none"
        left_out = len(run.trials) - len(run.clean_trials())
        share = faults.total() / max(len(run.qualities), 1)
        rows.append((Path(run.name).name, len(run.trials), left_out, f"{share:.1%}", causes))
    return rows
