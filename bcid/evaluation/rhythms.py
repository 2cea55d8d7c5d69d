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
from bcid.training.data.channels import described
from bcid.training.data.levels import filters_for
from bcid.training.data.prepare import FilteredRun, filter_run, prepare
from bcid.trials import IDLE_CLASS

MOTOR_SITES = ("C3", "Cz", "C4")
# The two bands of a run's signal: 8 to 30 Hz, and all of the EEG.
RHYTHMS = 0
WIDE = 1
# Power in a trial is compared with that of this long before it.
BEFORE_S = 1.5
# A small Laplacian takes up to four neighbours, within this many head radii.
NEIGHBOURS = 4
REACH = 0.55
# The least peak that counts as a mu rhythm, the least fall in power (ERD) that counts, and the most windows rejected.
LEAST_PEAK_DB = 2.0
LEAST_ERD = 0.1
MOST_REJECTED = 0.1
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


def _motor_channels(channels: Sequence[str]) -> list[int]:
    """The channel nearest to each of MOTOR_SITES. If two are the same, other channels fill the gap."""
    far_away = (9.0, 9.0)
    places = np.array([position(label) or far_away for label in channels])
    nearest = [int(np.linalg.norm(places - position(site), axis=1).argmin()) for site in MOTOR_SITES]
    candidates = dict.fromkeys([*nearest, *range(len(channels))])
    return list(candidates)[: len(MOTOR_SITES)]


class Rhythms:
    """A person's recordings, filtered to show the rhythms at the motor sites.

    It uses the same bands whatever the decoder, so that people can be compared. The gate is the decoder's own.
    Each run's signal has the bands RHYTHMS and WIDE. `filters` is (sites, channels), a Laplacian for each of `sites`.
    """

    def __init__(self, recordings: Sequence[Recording], config: Config) -> None:
        recordings = at_one_rate(recordings)
        self.config = config
        self.setup = prepare(recordings, config)
        self.rate = self.setup.shape.rate
        self.channels = list(self.setup.shape.channels)
        self.top_hz = min(45.0, 0.45 * self.rate)
        bands = [Band(min(8.0, self.top_hz / 2), min(30.0, self.top_hz)), Band(1.0, self.top_hz, 2)]
        sos = filters_for(config, self.rate, bands)
        self.runs = [self._filtered(recording, sos) for recording in recordings]
        self.trials = [(run, trial) for run in self.runs for trial in run.clean_trials()]
        self.labels = np.array([trial.label for _, trial in self.trials])
        shown = _motor_channels(self.channels)
        self.sites = [self.channels[channel] for channel in shown]
        self.filters = np.array([laplacian(self.channels, channel) for channel in shown])

    def _filtered(self, recording: Recording, sos: np.ndarray) -> FilteredRun:
        """A run as the decoder's gate judges it, but with its signal in the bands of `sos`."""
        open_gate = self.setup.limits._replace(usual_uv=None, high_uv=None, correlations=None)
        signal = filter_run(recording, self.config, self.setup.shape, sos, open_gate).signal
        return replace(self.setup.filter(recording), signal=signal)

    def periods(self, band: int) -> list[np.ndarray]:
        """Each clean trial's imagery period in one band, as (samples, channels)."""
        return [run.signal[band, trial.start : trial.end] for run, trial in self.trials]

    def _powers(self, label: int, after_s: float) -> tuple[np.ndarray, np.ndarray]:
        """The seconds from the cue, and (trials, samples, sites): the 8-30 Hz power in a class's trials."""
        period = self.config.trial
        first = round((min(period.start, 0) - BEFORE_S) * self.rate)
        last = round((period.end + after_s) * self.rate)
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
        before = powers[:, : round(BEFORE_S * self.rate)]
        return times, powers.mean(axis=0) / before.mean(axis=(0, 1)) - 1

    def erd(self) -> dict[str, np.ndarray]:
        """For each imagined class, the share of its power that each site loses; or 0, if that could be chance."""
        found = {}
        for label, name in enumerate(self.config.classes):
            times, powers = self._powers(label, 0.0)
            if name == IDLE_CLASS or len(powers) < 2:
                continue
            before = powers[:, : round(BEFORE_S * self.rate)]
            during = powers[:, times >= self.config.trial.start]
            log_falls = np.log(before.mean(axis=1) / during.mean(axis=1))
            mean_fall = log_falls.mean(axis=0)
            by_chance = SIGNIFICANT_ERRORS * log_falls.std(axis=0, ddof=1) / np.sqrt(len(log_falls))
            found[name] = np.where(mean_fall > by_chance, 1 - np.exp(-mean_fall), 0.0)
        return found

    def mu_peak_db(self) -> float:
        """How far the spectrum stands above its 1/f background at 8 to 14 Hz, at the best site."""
        from scipy.signal import welch

        second = round(self.rate)
        clean_seconds = []
        for run in self.runs:
            for start in range(0, run.signal.shape[1] - second, second):
                if run.is_clean(start, start + second):
                    clean_seconds.append(run.signal[WIDE, start : start + second] @ self.filters.T)
        hz, density = welch(np.array(clean_seconds), self.rate, nperseg=second, axis=1)
        decibels = 10 * np.log10(np.median(density, axis=0) + FLOOR)
        # The background is fitted below the mu rhythm, between it and beta, and above beta.
        flanks = ((hz >= 4) & (hz <= 7)) | ((hz >= 15) & (hz <= 17)) | ((hz >= 28) & (hz <= self.top_hz - 10))
        slope, level = np.polyfit(np.log(hz[flanks]), decibels[flanks], 1)
        mu = (hz >= 8) & (hz <= 14)
        return float(np.max(decibels[mu] - np.outer(np.log(hz[mu]), slope) - level))

    def diagnosis(self) -> list[str]:
        """The likely causes of a weak result, each with what to do."""
        found = []
        sites = ", ".join(self.sites)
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
        rejected = np.mean(np.concatenate([run.qualities for run in self.runs]) != OK)
        if rejected > MOST_REJECTED:
            found.append(f"The gate rejected {rejected:.0%} of the windows. Ask the subject to relax jaw and neck.")
        erd = self.erd()
        peak_db = self.mu_peak_db()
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
