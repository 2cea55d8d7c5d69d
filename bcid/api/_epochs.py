"""Reads a caller's epochs (an array or MNE's) and their labels, and filters each epoch by itself."""

import re
import sys
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from bcid.api._arguments import array_layout, as_labels, as_numbers, as_rate
from bcid.dsp.frontend import Frontend, Source
from bcid.dsp.quality import clip_only
from bcid.electrodes import canonical
from bcid.errors import InputError
from bcid.trials import IDLE_CLASS

# The filters first run over this much of the epoch's mirror image, so that they do not start from silence.
RUN_IN_S = 0.5
MEANINGS = ("left", "right", IDLE_CLASS, "none")
_KNOWN_LABEL = re.compile(r"(left|right)(?:[ _-]?(?:hand|fist))?|(rest)")


@dataclass(frozen=True)
class Epochs:
    """`data` is (trials, channels, samples). `unusable` names the channels that MNE has as bad, or as no EEG."""

    data: np.ndarray
    sfreq: float
    labels: Sequence[str]
    unusable: Sequence[str] = ()

    def default_channels(self) -> list[str]:
        """Those that `bcid train` would choose."""
        usable = [label for label in self.labels if label not in self.unusable]
        if not usable:
            raise InputError("the epochs have no good EEG channel; name the ones to decode in `picks`")
        return array_layout(usable, self.sfreq, "V").default_channels()

    def pick(self, channels: Sequence[str]) -> np.ndarray:
        """(trials, samples, channels), found by label."""
        known = [canonical(label) for label in self.labels]
        for label in channels:
            count = known.count(canonical(label))
            if count != 1:
                raise InputError(f"the epochs have {count or 'no'} channels called {label}: {', '.join(self.labels)}")
        picked = self.data[:, [known.index(canonical(label)) for label in channels]]
        broken = np.argwhere(~np.isfinite(picked).all(axis=2))
        if len(broken):
            epoch, channel = broken[0]
            raise InputError(f"epoch {epoch} has NaN or infinity in {channels[channel]}; drop it first")
        return picked.transpose(0, 2, 1)


def _mne_parts(given: Any) -> list[Any]:
    """MNE's Epochs as a list, or an empty one for anything else. Cross-validation cuts Epochs into such a list."""
    mne = sys.modules.get("mne")
    parts = list(given) if isinstance(given, list | tuple) else [given]
    return parts if mne and all(isinstance(part, mne.BaseEpochs) for part in parts) else []


def _from_mne(parts: Sequence[Any], sfreq: float | None) -> Epochs:
    first = parts[0]
    if len({(part.info["sfreq"], tuple(part.ch_names), len(part.times)) for part in parts}) > 1:
        raise InputError("the Epochs differ in their rate, their channels or their length")
    if sfreq is not None and abs(first.info["sfreq"] - sfreq) > 1e-3 * sfreq:
        raise InputError(f"the Epochs are at {first.info['sfreq']:g} Hz, but the classifier is for {sfreq:g} Hz")
    kinds = zip(first.ch_names, first.get_channel_types())
    unusable = [*first.info["bads"], *(label for label, kind in kinds if kind not in ("eeg", "csd"))]
    data = np.concatenate([part.get_data(verbose="error") for part in parts])
    return Epochs(data, float(first.info["sfreq"]), list(first.ch_names), unusable)


def _from_array(given: Any, sfreq: float | None, channels: Iterable[str] | None) -> Epochs:
    data = as_numbers(given, "X")
    if data.ndim != 3:
        raise InputError(f"X must be MNE's Epochs or an array of (trials, channels, samples), not {data.shape}")
    if sfreq is None:
        raise InputError("an array does not tell its sampling rate; give `sfreq`")
    width = data.shape[1]
    labels = [f"Ch{n + 1}" for n in range(width)] if channels is None else as_labels(channels, "channels")
    if len(labels) != width:
        raise InputError(f"X must be (trials, {len(labels)} channels, samples), not {data.shape}")
    return Epochs(data, sfreq, labels)


def read_epochs(given: Any, sfreq: float | None, channels: Iterable[str] | None) -> Epochs:
    """Read an array or MNE's Epochs. `channels` names an array's, and Epochs bring their own names."""
    sfreq = None if sfreq is None else as_rate(sfreq)
    parts = _mne_parts(given)
    epochs = _from_mne(parts, sfreq) if parts else _from_array(given, sfreq, channels)
    if not epochs.data.size:
        raise InputError(f"X is empty: its shape is {epochs.data.shape}")
    return epochs


def amplitude(signals: np.ndarray) -> float:
    """The usual step between neighbouring samples, which no offset affects. It is 0 if all are flat."""
    steps = np.array([np.abs(np.diff(signal.astype(float), axis=0)).mean(axis=0) for signal in signals])
    return float(np.median(steps[steps > 0])) if steps.any() else 0.0


def filtered(signal: np.ndarray, sfreq: float, scale_uv: float, sos: np.ndarray) -> np.ndarray:
    """One epoch, (samples, channels), through the engine's front end with its gate open: (bands, samples, channels)."""
    run_in = round(RUN_IN_S * sfreq)
    width = signal.shape[1]
    padded = np.pad(signal.astype(float), ((run_in, 0), (0, 0)), "reflect", reflect_type="odd")
    source = Source(sfreq, width, range(width), [scale_uv] * width)
    frontend = Frontend(source, sos, len(padded), len(padded), clip_only(width))
    list(frontend.feed(padded))
    return frontend.window()[:, run_in:].copy()


def as_vector(y: Any, trials: int) -> np.ndarray:
    """One label a trial. Labels that NumPy would turn into text or into rows are kept as objects."""
    if isinstance(y, list | tuple):
        has_mixed_types = len(set(map(type, y))) > 1
        if has_mixed_types or any(isinstance(label, tuple) for label in y):
            y = np.fromiter(y, object)
    vector = np.asarray(y)
    if vector.shape not in ((trials,), (trials, 1)):
        given = "None" if y is None else f"of shape {vector.shape}"
        raise InputError(f"y must have one label for each of the {trials} epochs, and not be {given}")
    return vector.ravel()


def encode(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The classes, sorted if they can be, and each label's place among them."""
    if any(label is None or label != label for label in labels):
        raise InputError("y has a missing label; drop that epoch")
    classes = list(dict.fromkeys(labels))
    with suppress(TypeError):
        classes = sorted(classes)
    places = {label: place for place, label in enumerate(classes)}
    return np.fromiter(classes, labels.dtype), np.array([places[label] for label in labels])


def _meaning(label: Any, imagery: Mapping[Any, str]) -> str | None:
    """What a label stands for, by `imagery` or else by its own text."""
    if label in imagery:
        return imagery[label]
    known = _KNOWN_LABEL.fullmatch(str(label).strip().lower())
    if known is None:
        return None
    side, rest = known.groups()
    return side or rest


def _class_name(place: int, label: Any, meaning: str | None) -> str:
    if meaning is None:  # It keeps its text, because a lab's own prior may have a class of that name.
        return str(label)
    return IDLE_CLASS if meaning == IDLE_CLASS else f"class {place}"


def class_names(classes: np.ndarray, imagery: Mapping[Any, str] | None) -> tuple[tuple[str, ...], dict[str, str]]:
    """The classes' names and the `imagery` section, as a config would have them."""
    labels = classes.tolist()
    imagery = {} if imagery is None else imagery
    if not isinstance(imagery, Mapping) or any(meaning not in MEANINGS for meaning in imagery.values()):
        raise InputError(f"imagery must map labels to one of {', '.join(MEANINGS)}, such as {{1: 'left', 2: 'right'}}")
    if unknown := [label for label in imagery if label not in labels]:
        raise InputError(f"imagery names {unknown[0]!r}, but the labels are {', '.join(map(repr, labels))}")
    meanings = [_meaning(label, imagery) for label in labels]
    names = [_class_name(place, label, meanings[place]) for place, label in enumerate(labels)]
    names = [f"{name} {place}" if name in names[:place] else name for place, name in enumerate(names)]
    return tuple(names), {name: meaning for name, meaning in zip(names, meanings) if meaning}
