"""The motor rhythms in a person's recordings, apart from any decoder, and what they say about a weak result."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bcid.config.schema import Config
from bcid.dsp.covariance import FLOOR
from bcid.dsp.filters import Band
from bcid.dsp.quality import OK
from bcid.electrodes import position
from bcid.errors import first_few
from bcid.recordings.recording import Recording
from bcid.recordings.resample import at_one_rate
from bcid.training.data.channels import described, filters_for
from bcid.training.data.prepare import filter_run, prepare
from bcid.trials import IDLE_CLASS

MOTOR_SITES = ("C3", "Cz", "C4")
RHYTHMS, WIDE = 0, 1
BEFORE_S = 1.5
# A small Laplacian takes up to four neighbours, within this many head radii.
NEIGHBOURS, REACH = 4, 0.55
# The least peak that counts as a mu rhythm, the least fall in power (ERD) that counts, and the most windows rejected.
LEAST_PEAK_DB, LEAST_ERD, MOST_REJECTED = 2.0, 0.1, 0.1
# An ERD of this much shows that there is a rhythm to lose, whatever the spectrum looks like.
CLEAR_ERD = 0.15
# An ERD counts from this many standard errors, since three sites are tried.
SIGNIFICANT_ERRORS = 2.4


def laplacian(channels: Sequence[str], centre: int) -> np.ndarray:
    """Weights that take the nearest electrodes' mean from one, and so remove what the whole head shares."""
    places = np.array([position(label) or (np.nan, np.nan) for label in channels])
    distances = np.nan_to_num(np.linalg.norm(places - places[centre], axis=1), nan=np.inf)
    near = [c for c in np.argsort(distances).tolist() if c != centre and distances[c] <= REACH][:NEIGHBOURS]
    weights = np.eye(len(channels))[centre]
    if len(near) >= 2:
        weights[near] = -1 / len(near)
    return weights


class Rhythms:
    """It uses the same bands whatever the decoder, so that people can be compared. The gate is the decoder's own.

    Each run's signal has the bands RHYTHMS and WIDE. `filters` is (sites, channels), a Laplacian for each of `sites`.
    """

    def __init__(self, recordings: Sequence[Recording], config: Config) -> None:
        recordings = at_one_rate(recordings)
        self.config, self.setup = config, (setup := prepare(recordings, config))
        self.rate, self.channels = setup.shape.rate, list(setup.shape.channels)
        self.top_hz = min(45.0, 0.45 * self.rate)
        bands = [Band(min(8.0, self.top_hz / 2), min(30.0, self.top_hz)), Band(1.0, self.top_hz, 2)]
        sos, open_gate = filters_for(config, self.rate, bands), setup.limits._replace(usual_uv=None, high_uv=None)
        shown_signals = (filter_run(recording, config, setup.shape, sos, open_gate).signal for recording in recordings)
        self.runs = [replace(setup.filter(run), signal=signal) for run, signal in zip(recordings, shown_signals)]
        self.trials = [(run, trial) for run in self.runs for trial in run.clean_trials()]
        self.labels = np.array([trial.label for _, trial in self.trials])
        places = np.array([position(label) or (9.0, 9.0) for label in self.channels])
        nearest = [int(np.linalg.norm(places - position(site), axis=1).argmin()) for site in MOTOR_SITES]
        shown = list(dict.fromkeys([*nearest, *range(len(places))]))[: len(MOTOR_SITES)]
        self.sites = [self.channels[c] for c in shown]
        self.filters = np.array([laplacian(self.channels, c) for c in shown])

    def periods(self, band: int) -> list[np.ndarray]:
        return [run.signal[band, trial.start : trial.end] for run, trial in self.trials]

    def _powers(self, label: int, after_s: float) -> tuple[np.ndarray, np.ndarray]:
        """The seconds from the cue, and (trials, samples, sites): the 8-30 Hz power in a class's trials."""
        period = self.config.trial
        first, last = round((min(period.start, 0) - BEFORE_S) * self.rate), round((period.end + after_s) * self.rate)
        powers = [
            (run.signal[RHYTHMS, trial.onset + first : trial.onset + last] @ self.filters.T) ** 2
            for run, trial in self.trials
            if trial.label == label and trial.onset + first >= 0 and trial.onset + last <= run.signal.shape[1]
        ]
        return np.arange(first, last) / self.rate, np.array(powers) + FLOOR

    def power_change(self, label: int, after_s: float) -> tuple[np.ndarray, np.ndarray] | None:
        """The seconds from the cue, and (samples, sites): a class's mean power over that before the cue, less 1."""
        times, powers = self._powers(label, after_s)
        if not len(powers):
            return None
        return times, powers.mean(axis=0) / powers[:, : round(BEFORE_S * self.rate)].mean(axis=(0, 1)) - 1

    def erd(self) -> dict[str, np.ndarray]:
        """For each imagined class, the share of its power that each site loses; or 0, if that could be chance."""
        found = {}
        for label, name in enumerate(self.config.classes):
            times, powers = self._powers(label, 0.0)
            if name != IDLE_CLASS and len(powers) > 1:
                before, during = powers[:, : round(BEFORE_S * self.rate)], powers[:, times >= self.config.trial.start]
                falls = np.log(before.mean(axis=1) / during.mean(axis=1))
                sure = falls.mean(axis=0) > SIGNIFICANT_ERRORS * falls.std(axis=0, ddof=1) / np.sqrt(len(falls))
                found[name] = sure * (1 - np.exp(-falls.mean(axis=0)))
        return found

    def mu_peak_db(self) -> float:
        """How far the spectrum stands above its 1/f background at 8 to 14 Hz, at the best site."""
        from scipy.signal import welch

        n = round(self.rate)
        starts = ((run, at) for run in self.runs for at in range(0, run.signal.shape[1] - n, n))
        clean = (run.signal[WIDE, at : at + n] for run, at in starts if run.is_clean(at, at + n))
        seconds = np.array([second @ self.filters.T for second in clean])
        hz, density = welch(seconds, self.rate, nperseg=n, axis=1)
        decibels = 10 * np.log10(np.median(density, axis=0) + FLOOR)
        flanks = ((hz >= 4) & (hz <= 7)) | ((hz >= 15) & (hz <= 17)) | ((hz >= 28) & (hz <= self.top_hz - 10))
        slope, level = np.polyfit(np.log(hz[flanks]), decibels[flanks], 1)
        mu = (hz >= 8) & (hz <= 14)
        return float(np.max(decibels[mu] - np.outer(np.log(hz[mu]), slope) - level))

    def diagnosis(self) -> list[str]:
        """The likely causes of a weak result, each with what to do."""
        found, sites = [], ", ".join(self.sites)
        if self.setup.bad:
            found.append(f"Bad electrodes: {described(self.setup.bad)}. Mend them before the next session.")
        if any("mains hum" in note for note in self.setup.notes):
            found.append("There is strong mains hum, so some electrodes had poor contact. Use the signal check first.")
        signal = self.config.signal
        if not signal.is_imagery:
            return [
                *found,
                f"The {signal.name} did not stand out from rest at {first_few(self.channels)}. Watch their traces "
                "while the subject tries. If they change, check that `trial` covers that time. If not, suspect the "
                "electrodes, stream.labels and stream.channels.",
            ]
        if (rejected := np.mean(np.concatenate([run.qualities for run in self.runs]) != OK)) > MOST_REJECTED:
            found.append(f"The gate rejected {rejected:.0%} of the windows. Ask the subject to relax jaw and neck.")
        erd, peak_db = self.erd(), self.mu_peak_db()
        if peak_db < LEAST_PEAK_DB and all(shares.max() < CLEAR_ERD for shares in erd.values()):
            found.append(
                f"No mu rhythm: at {sites}, 8 to 14 Hz stands only {max(peak_db, 0):.1f} dB above the background. "
                "Check the cap's position and stream.labels. Some people have little of it, and then learn slowly."
            )
        if flat := [name for name, shares in erd.items() if shares.max() < LEAST_ERD]:
            found.append(
                f"No ERD: imagining {' or '.join(flat)} does not clearly lower the 8 to 30 Hz power at {sites}. "
                "Check that `trial` covers the imagery, and ask the subject to feel the movement "
                "rather than picture it."
            )
        elif erd and not found:
            falls = (f"{name} by {shares.max():.0%} at {self.sites[shares.argmax()]}" for name, shares in erd.items())
            strongest = ", ".join(falls)
            found.append(f"The signal is sound, and imagery lowers the rhythms: {strongest}. More practice may help.")
        return found
