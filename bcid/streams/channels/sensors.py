"""Tells electrodes from the other channels that amplifiers send: by what they are called, and by their values."""

import re
from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np

from bcid.electrodes import canonical, is_vendor_label, position
from bcid.streams.description import Channel

Role = Literal["eeg", "trigger", "other"]
_TRIGGER = re.compile(r"(EEG\W)?(TRIG|TRG|STI|STATUS|EVENT|MARKER)[A-Z_]*[\s_-]*\d*")
_OTHER = re.compile(
    r".*(EOG|ECG|EKG|EMG|COUNT|BATT|TIME|CLOCK|ACCEL|GYR|MAGNET|QUALITY|IMPED|CONTACT|INTERPOL|VALID|PACKET|PACKAGE).*"
    r"|(HEO|VEO)[A-Z]?|(ACC|AUX|RESP|GSR|EXG|MISC|BIP).*|[XYZ]|[AGM][XYZ]|Q[0-3WXYZ]"
    r"|([AM][12]|[LR](E|M|PA)|CM|EXT|REF)([-:/].*)?|([LR][\W_]?|LEFT.?|RIGHT.?)?(EAR|MASTOID).{0,6}"
)
_OTHER_WORD = re.compile(
    "ACC|ADC|ANA|ANALOG|AUX|BAT|CMS|CNT|CQ|DIGITAL|DIN|DRL|EDA|EQ|ERG|ERGO|FRAME|GND|GROUND|HR|IDX|IMP|IMU|INDEX|LIGHT|"
    "MAG|MOT|MOTION|OTHER|PHOTO|PITCH|PLET|PLETH|PPG|PULSE|QUAT|QUATERNION|ROLL|RSSI|SAMPLE|SEQ|SEQUENCE|SPARE|SPO|"
    "SYNC|TEMP|TEMPERATURE|TICK|TICKS|UNUSED|VREF|YAW"
)
_OTHER_UNIT = re.compile(r"m?g|m?m/s.*|(deg|rad|°).*|dps|%|percent|k?(ohms?|ω)|m?s|(milli)?seconds?|bpm|[uµμm]t|bool.*")
_NUMBERED = re.compile(r"(CH|CHAN|CHANNEL|E|EL|ELECTRODE|EEG)?[\s_#.-]*\d+|[A-H]\d+")
# Sites outside the 10-05 system, sites with a mark such as C3', and pairs of sites.
_SITE_LIKE = re.compile(
    r"(N|FP|AF|F|FC|FT|C|CB|T|CP|TP|P|PO|O|I|SP)(Z|\d\d?)(['\"AP]|[-_ ]\d|\s*[-:/]\s*[A-Z]+(Z|\d+))?"
)
MIN_SITES = 2
# A step is the change in a channel's value. Between electrodes on one head, its size differs by less than this factor.
MAX_STEP_RATIO = 8.0
MIN_SAMPLES = 100
MAX_SAMPLES = 20_000
MAX_UNCHANGED_SHARE = 0.8


def _role(label: str, channel: Channel, has_types: bool) -> Role:
    """A channel's role by its label, type and unit. `has_types` says that the stream calls some of its channels EEG."""
    name = canonical(label)
    kind = channel.type.upper().strip()
    if _TRIGGER.fullmatch(name) or _TRIGGER.fullmatch(kind):
        return "trigger"
    if _OTHER.fullmatch(kind) or _OTHER_UNIT.fullmatch(channel.unit.strip().lower()):
        return "other"
    if position(label):
        return "eeg"
    words = re.findall("[A-Z]+", f"{name} {kind}")
    if _OTHER.fullmatch(name) or any(map(_OTHER_WORD.fullmatch, words)):
        return "other"
    has_another_type = has_types and kind and "EEG" not in kind
    return "other" if has_another_type else "eeg"


def _names_an_electrode(label: str) -> bool:
    """Whether it is a site or like one, a vendor's pin, or just `EEG` and a number."""
    return bool(
        position(label)
        or _SITE_LIKE.fullmatch(canonical(label))
        or re.fullmatch(r"EEG[\s_-]*\d*", label.upper())
        or is_vendor_label(label)
    )


def roles_of(labels: Sequence[str], channels: Sequence[Channel]) -> tuple[list[Role], list[str]]:
    """Each channel's role, and the labels that were ruled out as EEG only for being unknown among known sites."""
    has_types = any(channel.type.upper() == "EEG" for channel in channels)
    has_names = any(labels)
    # Where some channels have names, the nameless ones are not electrodes.
    roles: list[Role] = [
        "other" if has_names and not label else _role(label, channel, has_types)
        for label, channel in zip(labels, channels)
    ]
    eeg = [column for column, role in enumerate(roles) if role == "eeg"]
    no_site = [column for column in eeg if not _names_an_electrode(labels[column])]
    sites = sum(1 for column in eeg if position(labels[column]) is not None)
    numbered = {column for column in no_site if _NUMBERED.fullmatch(canonical(labels[column]))}
    # Numbered channels stay EEG on a vendor's cap, or where they outnumber the channels with a site's name.
    kept = numbered if len(numbered) > sites or any(map(is_vendor_label, labels)) else set()
    # Among named electrodes, Neuroelectrics' NIC leaves the name ChN on each input that has none, however many.
    unused = {column for column in numbered if sites and labels[column] == f"Ch{column + 1}"}
    unknown = [column for column in no_site if column in unused or (column not in kept and sites >= MIN_SITES)]
    for column in unknown:
        roles[column] = "other"
    return roles, [labels[column] for column in unknown]


def _digital_pattern(values: np.ndarray) -> str | None:
    """What the values look like, if no electrode could give them."""
    steps, counts = np.unique(np.diff(values).astype(np.float32), return_counts=True)
    if len(steps) == 1 and steps[0] == 0:
        return "constant"
    if steps[0] >= 0 or counts[steps > 0].sum() > 0.95 * counts.sum():
        return "a counter or a clock"
    mostly_unchanged = counts[steps == 0].sum() > MAX_UNCHANGED_SHARE * counts.sum()
    return "a few levels" if mostly_unchanged or len(steps) <= 5 else None


def unlike_eeg(samples: np.ndarray, lag: int) -> dict[int, str]:
    """The columns that do not look like EEG, and what they look like. Steps are taken over `lag` samples."""
    samples = samples[:MAX_SAMPLES].astype(float)
    found = {}
    sizes = {}
    for column, values in enumerate(samples.T):
        values = values[np.isfinite(values)]
        if len(values) < max(MIN_SAMPLES, 2 * lag):
            continue
        if kind := _digital_pattern(values):
            found[column] = kind
        elif size := float(np.median(np.abs(values[lag:] - values[:-lag]))):
            sizes[column] = size
    if not sizes:  # If no channel looks like EEG, the amplifier is probably off, so none is singled out.
        return {}
    order = sorted(sizes, key=lambda column: sizes[column])
    log_ratios = np.diff(np.log([sizes[column] for column in order]))
    groups = np.split(order, np.flatnonzero(log_ratios > np.log(MAX_STEP_RATIO)) + 1)
    # Amplifiers send electrodes first, so the earliest group is the EEG, unless another has twice as many channels.
    largest = max(map(len, groups))
    eeg = min((group for group in groups if 2 * len(group) > largest), key=min)
    for column in set(order) - set(eeg.tolist()):
        found[column] = "far smaller than the others" if sizes[column] < sizes[eeg[0]] else "far larger than the others"
    return dict(sorted(found.items()))


def unlike_eeg_note(found: Mapping[str, str]) -> str | None:
    if not found:
        return None
    kinds: dict[str, list[str]] = {}
    for label, kind in found.items():
        kinds.setdefault(kind, []).append(label)
    listed = "; ".join(f"{', '.join(labels)} ({kind})" for kind, labels in kinds.items())
    return (
        f"these channels have no electrode's name and do not look like EEG, so training leaves them out: {listed}. "
        "Name the electrodes in stream.labels, or choose in stream.channels."
    )
