"""The public face of a model, and of an engine that runs it on a caller's own samples."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from numpy.typing import ArrayLike

from bcid import model as stored
from bcid.api._arguments import ConfigLike, PathLike, array_layout, as_config, as_labels, as_numbers, as_path, as_rate
from bcid.config.load import check_model
from bcid.config.schema import Config, Window
from bcid.electrodes import canonical
from bcid.engine.engine import Decision, Engine
from bcid.engine.safety import EventKind
from bcid.errors import InputError


def _as_sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:].removesuffix('.')}."


class Feeder:
    """The live engine, armed and with no device. `Model.start` makes one."""

    def __init__(self, engine: Engine, width: int) -> None:
        self._engine = engine
        self._width = width
        engine.apply(EventKind.SIGNAL)
        engine.apply(EventKind.ARM)

    def feed(self, samples: ArrayLike) -> list[Decision]:
        """Take the next (channels, samples), and decide each window that they complete. Chunks may be of any size."""
        array = as_numbers(samples, "samples")
        if array.ndim != 2 or len(array) != self._width:
            hint = "; transpose it" if array.ndim == 2 and array.shape[1] == self._width else ""
            raise InputError(f"samples must be ({self._width} channels, samples), not {array.shape}{hint}")
        return self._engine.feed(array.T)

    def mark_gap(self) -> None:
        """Say that samples were lost before the next chunk. The windows across the gap are rejected."""
        self._engine.apply(EventKind.GAP)


class Model:
    """A trained model. `train` and `load_model` make one.

    `channels` are the electrodes that it decodes, and `decoder` is the decoder's kind. `accuracy` is the share of
    trials that were right when cross-validated, and one below `chance_bound` could be luck. Both are None for a model
    that has had no trials. `notes` are sentences to read: what training remarked on, and any doubt about the model.
    """

    def __init__(self, model: stored.Model, notes: Sequence[str] = ()) -> None:
        self._model = model
        header = model.header
        self.classes = header.classes
        self.channels = header.channels
        self.sfreq = header.rate
        self.decoder = header.decoder.kind
        self.accuracy = header.score.accuracy if header.score else None
        self.chance_bound = header.score.chance_bound if header.score else None
        doubts = [doubt for doubt in (header.outdated(), header.caveat()) if doubt]
        self.notes = (*notes, *map(_as_sentence, doubts))

    def save(self, path: PathLike) -> Path | None:
        """Write the file that `bcid run` reads. Returns where a different file that it replaced is kept."""
        return self._model.save(as_path(path, "a model's file"))

    def start(
        self, *, sfreq: float, channels: Iterable[str], unit: str | float = "V", config: ConfigLike | None = None
    ) -> Feeder:
        """Begin to decode a signal whose rows are `channels`, among which the model finds its own.

        `unit` is V, mV, uV, nV or microvolts per count. `config` gives the hop, the false rate and the policy.
        """
        header = self._model.header
        labels = as_labels(channels, "channels")
        if config is None:
            settings = Config(window=Window(length=header.window_samples / header.rate, hop=header.hop_s))
        else:
            settings = as_config(config)
            check_model(settings, self._model, "the model")
        known = {canonical(label) for label in labels}
        if missing := [label for label in header.channels if canonical(label) not in known]:
            raise InputError(f"the model needs {', '.join(missing)}, but `channels` has {', '.join(labels)}")
        source = array_layout(labels, as_rate(sfreq), unit).source(header.channels, header.rate)
        return Feeder(Engine(source, self._model, settings.rules(instant_tasks=True)), len(labels))

    def __repr__(self) -> str:
        score = "not measured" if self.accuracy is None else f"{self.accuracy:.1%}"
        signal = f"{len(self.channels)} channels at {self.sfreq:g} Hz"
        return f"<Model {self.decoder}: {', '.join(self.classes)}; {signal}; accuracy {score}>"
