"""Measures the decoders `muscle` and `alpha`, and what blinks and clenches do to the imagery switch.

python -m scripts.figures.switches

The muscle's bursts are made up, and added to real EEG. The trials of closed eyes are cut from real recordings.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from statistics import fmean, median

import numpy as np
from scipy.signal import butter, resample_poly, sosfilt
from threadpoolctl import threadpool_limits

from bcid.config.schema import Config
from bcid.evaluation.evaluate import Evaluation, evaluate
from bcid.recordings.readers.read import read_recording
from bcid.recordings.recording import Recording
from bcid.streams.markers import Marker
from bcid.training.train import train
from bcid.trials import END_OF_REST, REST_MARKER
from scripts.figures.made_up import Spoil, as_recording, intents_a_minute, mean_and_worst, microvolts_of
from scripts.figures.one_switch import joined, unbroken_rest
from scripts.figures.shared_data import DATA, FRONT, config_for, require_data, splits

CENTRAL = ("C3", "C1", "C2", "C4")
MUSCLE = Config.model_validate(
    {"classes": {"tense": "tense", "rest": "rest"}, "decoder": "muscle", "trial": {"end": 2.5}}
)
EYES = Config.model_validate({"classes": {"closed": "closed", "rest": "rest"}, "decoder": "alpha"})
TALKING_S = 20.0
TRIAL_EVERY_S = 5.0
# A burst starts this long after its cue, and lasts this long. Its strength differs from one to the next by this factor.
REACTION_S = 0.3
BURST_S = 2.2
STRENGTH_SPREAD = 1.3
# Talking has this share of a clench's amplitude at the peak of each syllable.
TALKING_SHARE = 0.35
PIECE_S = 4.0


def level(signal: np.ndarray, rate: float) -> float:
    """The median channel's RMS at 8 to 32 Hz."""
    return float(np.median(sosfilt(butter(4, (8, 32), "band", fs=rate, output="sos"), signal, axis=0).std(axis=0)))


def muscle_noise(eeg: np.ndarray, rate: float, rise: float, rng: np.random.Generator) -> np.ndarray:
    """Two muscles, one on each side, that together raise the EEG's `level` by the factor `rise`."""
    sos = butter(2, (20, min(150, 0.48 * rate)), "band", fs=rate, output="sos")
    sides = np.linspace([1.0, 0.4], [0.4, 1.0], eeg.shape[1]).T
    noise = sosfilt(sos, rng.standard_normal((len(eeg), 2)), axis=0) @ sides
    return noise * np.sqrt(rise**2 - 1) * level(eeg, rate) / level(noise, rate)


def with_bursts(name: str, eeg: np.ndarray, rate: float, rise: float, rng: np.random.Generator) -> Recording:
    """As the preset calibrates: some talking, and then twenty trials."""
    times = np.arange(len(eeg)) / rate
    effort = TALKING_SHARE * np.sin(3 * np.pi * times) ** 2 * (times < TALKING_S)
    markers = [Marker(0, f"{REST_MARKER}talking"), Marker(round(TALKING_S * rate), END_OF_REST)]
    for number, cue in enumerate(rng.permutation(["tense", "rest"] * 10)):
        onset_s = TALKING_S + 1 + number * TRIAL_EVERY_S
        markers.append(Marker(round(onset_s * rate), str(cue)))
        if cue == "tense":
            is_burst = (times >= onset_s + REACTION_S) & (times < onset_s + REACTION_S + BURST_S)
            effort[is_burst] = STRENGTH_SPREAD ** rng.uniform(-1, 1)
    return as_recording(name, eeg + effort[:, None] * muscle_noise(eeg, rate, rise, rng), rate, CENTRAL, markers)


def central_runs(rate: int) -> Iterator[list[np.ndarray]]:
    """For each person of `physionet`, two runs of about two minutes."""
    for first in sorted(DATA.glob("physionet/*R04.edf")):
        runs = [read_recording(path, Config().stream) for path in (first, first.with_stem(f"{first.stem[:4]}R08"))]
        yield [resample_poly(microvolts_of(run, CENTRAL), rate, round(run.layout.rate), padtype="line") for run in runs]


def _row(case: str, results: Sequence[Evaluation]) -> str:
    times = [result.time_to_command_s - REACTION_S for result in results if result.time_to_command_s]
    hits = [result.hit_rate for result in results]
    false_rates = [result.false_per_minute for result in results]
    return (
        f"| {case} | {fmean(result.trial_accuracy for result in results):.0%} | {fmean(hits):.0%} ({min(hits):.0%}) | "
        f"{median(times):.1f} s | {fmean(false_rates):.1f} ({max(false_rates):.1f}) |"
    )


def measure_muscle() -> None:
    print("| Rate, and a clench's rise | Trials right | Hits (worst) | From the burst | False a minute (worst) |")
    for rate in (250, 125):
        people = list(central_runs(rate))
        for rise in (1.3, 1.7, 4.0):
            rng = np.random.default_rng(0)
            pairs = [[with_bursts(f"run {n}", eeg, rate, rise, rng) for n, eeg in enumerate(own)] for own in people]
            results = [evaluate([seen], MUSCLE, test=[unseen]) for seen, unseen in pairs]
            print(_row(f"{rate} Hz, {rise:g} times", results), flush=True)


def _one_loose(eeg: np.ndarray, rate: float, rng: np.random.Generator) -> np.ndarray:
    loose = rng.normal(0, 40, len(eeg)) + 300 * np.sin(2 * np.pi * 50 * np.arange(len(eeg)) / rate)
    return eeg + np.outer(loose, [1, 0, 0, 0])


def _blinks(eeg: np.ndarray, rate: float, rng: np.random.Generator) -> np.ndarray:
    """Hard ones, every 1.5 s. They are largest on the first channels."""
    phase = np.arange(len(eeg)) / rate % 1.5
    return eeg + np.outer(np.sin(np.pi * np.clip(phase / 0.3, 0, 1)) ** 2, np.linspace(200, 80, eeg.shape[1]))


def _clenches(eeg: np.ndarray, rate: float, rng: np.random.Generator) -> np.ndarray:
    is_burst = np.arange(len(eeg)) / rate % TRIAL_EVERY_S < BURST_S
    return eeg + is_burst[:, None] * muscle_noise(eeg, rate, rng.choice([1.7, 4.0]), rng)


NOT_A_MUSCLE: dict[str, Spoil] = {
    "Rest": lambda eeg, rate, rng: eeg,
    "Twice the gain": lambda eeg, rate, rng: 2 * eeg,
    "Hard blinks": _blinks,
    "One electrode loose, with hum and noise": _one_loose,
    "A test signal": lambda eeg, rate, rng: 50 * np.sign(np.sin(12 * np.arange(len(eeg))[:, None] / rate)) + eeg / 200,
    "White noise in place of the EEG": lambda eeg, rate, rng: rng.normal(0, 40, eeg.shape),
}
NOT_IMAGERY: dict[str, Spoil] = {"As it is": lambda eeg, rate, rng: eeg, "Hard blinks": _blinks, "Clenches": _clenches}


def measure_other_signals(rate: int = 250) -> None:
    rng = np.random.default_rng(0)
    people = list(central_runs(rate))
    models = [train([with_bursts("run", seen, rate, 1.7, rng)], MUSCLE).model for seen, _ in people]
    print("\n| Given to `muscle` | Intents a minute (worst) |")
    for case, spoil in NOT_A_MUSCLE.items():
        signals = [spoil(unseen, rate, rng) for _, unseen in people]
        rates = [intents_a_minute(model, MUSCLE, signal) for model, signal in zip(models, signals)]
        print(f"| {case} | {mean_and_worst(rates)} |", flush=True)


def measure_imagery_switch() -> None:
    """Each person's last run, whose cued imagery is cut out."""
    config = config_for(FRONT)
    rng = np.random.default_rng(0)
    rates: dict[str, list[float]] = {case: [] for case in NOT_IMAGERY}
    for split in {split.subject: split for split in splits(FRONT)}.values():
        model = train(split.train, config).model
        rest = unbroken_rest(split.test[0], config)[0]
        rate = rest.layout.rate
        eeg = microvolts_of(replace(rest, samples=rest.samples[: round(300 * rate)]), model.header.channels)
        for case, spoil in NOT_IMAGERY.items():
            rates[case].append(intents_a_minute(model, config, spoil(eeg, rate, rng)))
    print("\n| Rest, given to `auto` | Intents a minute (worst) |")
    for case, found in rates.items():
        print(f"| {case} | {mean_and_worst(found)} |", flush=True)


def spliced_eyes(subject: str, half: int) -> Recording:
    """Pieces of one half of the minute with open eyes, and of the one with closed eyes, in turn."""
    states = {
        name: read_recording(DATA / "eyes" / f"{subject}R0{run}.edf", Config().stream)
        for run, name in ((1, "rest"), (2, "closed"))
    }
    labels = states["rest"].layout.eeg_labels()
    rate = states["rest"].layout.rate
    length = round(PIECE_S * rate)
    pieces: list[np.ndarray] = []
    markers = []
    for number in range(7 * half, 7 * half + 7):
        for name, run in states.items():
            piece = microvolts_of(run, labels)[number * length : (number + 1) * length]
            markers.append(Marker(len(pieces) * length, name))
            pieces.append(joined(pieces[-1], piece, rate) if pieces else piece)
    return as_recording(f"half {half}", np.concatenate(pieces), rate, labels, markers)


def measure_eyes() -> None:
    config = EYES.model_copy(update={"trial": EYES.trial.model_copy(update={"start": 1.0})})
    print("\n| Person | Trials right | Windows rejected |")
    for subject in ("S001", "S003"):
        halves = [spliced_eyes(subject, half) for half in (0, 1)]
        results = [evaluate([seen], config, test=[unseen]) for seen, unseen in (halves, halves[::-1])]
        right = fmean(result.trial_accuracy for result in results)
        rejected = fmean(1 - result.windows["ok"] / sum(result.windows.values()) for result in results)
        print(f"| {subject} | {right:.0%} of {sum(result.trials for result in results)} | {rejected:.1%} |", flush=True)


if __name__ == "__main__":
    require_data()
    with threadpool_limits(1):
        measure_muscle()
        measure_other_signals()
        measure_eyes()
        measure_imagery_switch()
