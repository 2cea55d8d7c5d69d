"""Works out each channel's label, role and scale from the stream's header and the config."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bcid.dsp.frontend import Source
from bcid.electrodes import canonical, is_motor, is_vendor_label, pin_name, position, tidy, without_reference
from bcid.errors import InputError
from bcid.streams.channels.caps import add_cap_sites
from bcid.streams.channels.sensors import Role, roles_of, unlike_eeg
from bcid.streams.description import Description
from bcid.streams.settings import StreamSettings, microvolts_in

DENSE_CAP_CHANNELS = 20
MIN_MOTOR_CHANNELS = 6
# The range of EEG's usual change over STEP_S.
PLAUSIBLE_UV = (0.3, 1000.0)
STEP_S = 0.02


def same_rate(rate: float, other: float) -> bool:
    return abs(rate - other) <= 1e-3 * other


@dataclass(frozen=True)
class Layout:
    """A signal's rate, and each channel's label, role and scale. Recordings store these fields by name.

    rate            It may differ from the one that the header declares.
    rail            Where an integer format saturates.
    notes           Warnings.
    remarks         These only say what was assumed.
    with_reference  The labels as they came, if `labels` leave out a reference.
    """

    rate: float
    labels: tuple[str, ...]
    roles: tuple[Role, ...]
    scale_uv: tuple[float, ...]
    rail: float | None = None
    notes: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()
    with_reference: tuple[str, ...] = ()

    def columns(self, role: Role) -> list[int]:
        return [column for column, found in enumerate(self.roles) if found == role]

    def eeg_labels(self) -> list[str]:
        labels = [self.labels[column] for column in self.columns("eeg")]
        if not labels:
            raise InputError(f"no EEG channel among {', '.join(self.labels)}; name them in stream.channels")
        return labels

    def default_channels(self) -> list[str]:
        """The EEG channels, narrowed to the motor strip on a dense cap."""
        labels = self.eeg_labels()
        motor = [label for label in labels if is_motor(label)]
        return motor if len(labels) > DENSE_CAP_CHANNELS and len(motor) >= MIN_MOTOR_CHANNELS else labels

    def source(self, channels: Sequence[str], rate: float) -> Source:
        """How to read a model's `channels` from this stream. A rate within 0.1% of the model's counts as equal."""
        rate = rate if same_rate(self.rate, rate) else self.rate
        columns = self.find(channels)
        scales = [self.scale_uv[column] for column in columns]
        return Source(rate, len(self.labels), columns, scales, self.rail or np.inf, tuple(channels))

    def find(self, channels: Sequence[str]) -> list[int]:
        """The column of each. `C3` means a vendor's pin C3 if all of `channels` are pins, and otherwise the site."""
        known = [canonical(label) for label in self.labels]
        # A channel may be asked for with its reference or without.
        shortened = {canonical(label): name for label, name in zip(self.with_reference, known)}
        shortened |= {name: name for name in known}
        bare = without_reference(channels)
        wanted = [shortened.get(canonical(label), canonical(short)) for label, short in zip(channels, bare)]
        pins = [pin_name(label) for label in self.labels]
        if set(wanted) <= set(pins) and not any(map(is_vendor_label, channels)):
            known = pins
        else:
            sites = dict(zip(pins, known))
            wanted = [name if position(name) else sites.get(name, name) for name in wanted]
        if missing := [label for label, name in zip(channels, wanted) if name not in known]:
            raise InputError(
                f"no channel {', '.join(missing)}; the signal has {', '.join(self.labels)}. "
                "Name its channels in stream.labels, or choose others in stream.channels and train again."
            )
        if twice := [label for label, name in zip(channels, wanted) if known.count(name) > 1]:
            raise InputError(f"two channels are labelled {twice[0]}; set stream.labels, with stream.relabel: true")
        return [known.index(name) for name in wanted]

    def unlike_eeg(self, samples: np.ndarray) -> dict[str, str]:
        """The EEG channels that have no site's name and whose values do not look like EEG, each with the reason."""
        columns = self.columns("eeg")
        no_site = {column for column in columns if position(self.labels[column]) is None}
        if not no_site or any(map(is_vendor_label, self.labels)):
            return {}
        with np.errstate(all="ignore"):
            found = unlike_eeg(samples[:, columns] * np.array(self.scale_uv)[columns], self._step_samples)
        return {self.labels[columns[at]]: kind for at, kind in found.items() if columns[at] in no_site}

    @property
    def _step_samples(self) -> int:
        return max(1, round(STEP_S * self.rate))

    def amplitude_warning(self, samples: np.ndarray) -> str | None:
        """Warns of a wrong unit. It measures the signal's changes over 20 ms, so that a DC offset does not matter."""
        columns = self.columns("eeg")
        with np.errstate(all="ignore"):
            signal = samples[:: self._step_samples][:3000, columns] * np.array(self.scale_uv)[columns]
            steps = np.abs(np.diff(signal, axis=0))
        steps = steps[np.isfinite(steps) & (steps > 0)]
        if steps.size < 10:
            return None
        size = float(np.median(steps))
        if PLAUSIBLE_UV[0] <= size <= PLAUSIBLE_UV[1]:
            return None
        return (
            f"the amplitude is about {size:.2g} µV, where EEG has 2 to 100 µV. The unit is probably wrong: "
            f"one step of its values is taken for {self.scale_uv[columns[0]]:g} µV. "
            "To correct that, set stream.unit (V, mV, uV, nV, or microvolts per count)."
        )


def _mostly_name_sites(labels: Sequence[str]) -> bool:
    """Whether at least half of the labels are sites, and not a vendor's pins that look like sites."""
    n_named = sum(1 for label in labels if label)
    n_sites = sum(1 for label in labels if position(label) is not None)
    if n_named == 0 or 2 * n_sites < n_named:
        return False
    _, cap_remarks = add_cap_sites(labels)
    return not cap_remarks


def _labels(stream: Description, settings: StreamSettings) -> tuple[list[str], list[str]]:
    """Each channel's label, empty where it has none, and any warning."""
    declared = [channel.label for channel in stream.channels]
    given = list(settings.labels or ())
    if not given:
        return declared, []
    if _mostly_name_sites(declared) and not settings.relabel:
        agree = list(map(canonical, given)) == list(map(canonical, declared[: len(given)]))
        note = "the signal has labels of its own, which differ from stream.labels; stream.relabel overrides them"
        return declared, [] if agree else [note]
    if len(given) > len(declared):
        raise InputError(f"stream.labels has {len(given)} names, but {stream} has {len(declared)} channels")
    return given + [""] * (len(declared) - len(given)), []


def _ambiguous_names(chosen: Sequence[str], labels: Sequence[str]) -> list[str]:
    """A warning, if `stream.channels` is read as a vendor's pins, but the user could have meant sites."""
    pins = {pin_name(label) for label in labels if pin_name(label) != canonical(label)}
    ambiguous = [label for label in chosen if position(label) and canonical(label) in pins]
    all_pins = {*map(canonical, chosen)} <= {*map(pin_name, labels)}
    if not ambiguous or not all_pins or any(map(is_vendor_label, chosen)):
        return []
    return [
        f"in stream.channels, {', '.join(ambiguous)} are taken for the cap's own names, and not for 10-10 sites. "
        "For the sites, leave the key out, or add one that only the 10-10 system has, such as Cz."
    ]


def _ends_with_triggers(stream: Description, labels: Sequence[str]) -> bool:
    """Whether a nameless last channel holds the triggers: if all others have names, or with Neuroscan's bridge."""
    *others, last = labels
    is_neuroscan = stream.name == "Neuroscan" and stream.format == "int32"
    return not last and (is_neuroscan or (len(others) > 0 and all(others)))


def _trigger_column(trigger: str, labels: Sequence[str], given: Sequence[str]) -> int:
    """The column that `stream.trigger` names, by its final label or by the one that it was `given`."""
    wanted = canonical(trigger)
    for names in (list(map(pin_name, labels)), list(map(canonical, given))):
        if wanted in names:
            return names.index(wanted)
    raise InputError(f"stream.trigger: no channel {trigger}; the signal has {', '.join(labels)}")


def resolve_layout(stream: Description, settings: StreamSettings) -> Layout:
    """A signal's layout, from its header and the config alone. Its values are not looked at."""
    if stream.format == "string" or not stream.channels:
        raise InputError(f"{stream} is not a signal")
    rate = settings.rate or stream.rate
    if not rate:
        raise InputError(f"{stream} declares no regular rate; if it has one, set stream.rate")

    given, notes = _labels(stream, settings)
    bare = without_reference(given)
    named, remarks = add_cap_sites(bare)
    labels = [tidy(label) or f"Ch{number}" for number, label in enumerate(named, 1)]
    notes += _ambiguous_names(settings.channels or (), labels)

    roles, unknown = roles_of(named, stream.channels)
    if unknown and not settings.channels:
        remarks.append(f"not decoded, as no electrode is called so: {', '.join(unknown)}. stream.channels overrides.")
    if _ends_with_triggers(stream, named):
        roles[-1] = "trigger"
    if settings.trigger:
        roles[_trigger_column(settings.trigger, labels, given)] = "trigger"

    scales = [
        settings.unit or microvolts_in(channel.unit) or stream.resolution_uv or 1.0 for channel in stream.channels
    ]
    return Layout(
        rate=rate,
        labels=tuple(labels),
        roles=tuple(roles),
        scale_uv=tuple(scales),
        rail=float(np.iinfo(stream.dtype).max) if stream.dtype.kind == "i" else None,
        notes=tuple(notes),
        remarks=tuple(remarks),
        with_reference=tuple(given) if given != bare else (),
    )
