"""The config's sections. Decoders, policies, actuators and the stream keep theirs beside their code."""

import ipaddress
import os
import re
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, PrivateAttr, SerializeAsAny, field_validator, model_validator

from bcid import limits
from bcid.actuators.base import Actuator
from bcid.decoders.base import Signal
from bcid.engine.engine import Rules
from bcid.legacy.ensemble import DecoderSection
from bcid.policies.base import Policy
from bcid.settings import Name, Names, Settings, plugin_from, resolve_path
from bcid.streams.channels.layout import Layout
from bcid.streams.markers import marker_key
from bcid.streams.settings import StreamSettings
from bcid.trials import END_OF_REST, IDLE_CLASS, REST_MARKER

FORMAT_VERSION = 1
# The folder, among the recordings, for what comes before a calibration's first run.
LEAD_IN = "lead-in"
OWN_SETTINGS = "subject.yaml"
DEFAULT_DECODER = "auto"
WORDS = Path(__file__).with_name("words.json")
BUILT_IN_PRIOR = "built-in"
NO_PRIOR = "none"
SIDES = ("left", "right")
MOST_FALSE_A_MINUTE = 60
Seconds = Annotated[float, Field(ge=0, le=600)]


def _folder_name(name: str) -> str:
    if not re.fullmatch(r"\w([\w .-]{0,58}\w)?", name):
        raise ValueError(
            f"{name[:60]!r} will not do as a folder's name. Use a pseudonym of up to 60 letters, digits, hyphens "
            "and underscores, such as P01"
        )
    return name


SubjectName = Annotated[str, AfterValidator(_folder_name)]


class TrialPeriod(Settings):
    start: float = Field(0.5, ge=-60, le=600)
    end: float = Field(3.5, ge=-60, le=600)

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.end <= self.start:
            raise ValueError(f"end ({self.end:g}) must be after start ({self.start:g})")
        return self


class Window(Settings):
    length: float = Field(1.0, ge=0.1, le=limits.WINDOW_S)
    hop: float = Field(0.1, ge=0.001)

    @model_validator(mode="after")
    def _covers_the_signal(self) -> Self:
        if self.hop > self.length:
            raise ValueError(f"hop ({self.hop:g}) must not exceed length ({self.length:g})")
        return self


class Intent(Settings):
    false_per_minute: float = Field(2.0, gt=0, le=MOST_FALSE_A_MINUTE)


class Safety(Settings):
    stall_s: float = Field(0.3, ge=0.1, le=5)
    max_rejected_s: float = Field(0.5, ge=0, le=5)
    max_motion_s: float = Field(20.0, ge=1, le=3600)


class Record(Settings):
    enabled: bool = True
    directory: Name = "recordings"
    rotate_minutes: float = Field(60.0, gt=0)
    min_free_mb: float = Field(200.0, ge=0)


class Console(Settings):
    enabled: bool = True
    port: int = Field(0, ge=0, le=65535)
    host: Name = "127.0.0.1"
    remote_names: tuple[Name, ...] = ()

    @model_validator(mode="after")
    def _explicit_beyond_loopback(self) -> Self:
        try:
            local = self.host == "localhost" or ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            raise ValueError(f"host must be an IP address of this computer, not {self.host!r}") from None
        if not local and not self.remote_names:
            raise ValueError("a host beyond loopback needs remote_names: the names that browsers will use for it")
        return self


class Cue(Settings):
    symbol: Literal["left", "right", "up", "down", "fist", "open", "circle", "wave", "none"] = "none"
    text: Name | None = None
    colour: str = Field("#f2f4f8", pattern=r"^#[0-9a-fA-F]{6}$")


class OtherRest(Settings):
    text: Name
    seconds: float = Field(30.0, ge=1, le=600)
    show: Literal["vehicle", "hand", "abb", "kuka"] | None = None


class Calibration(Settings):
    runs: int = Field(3, ge=1, le=100)
    trials_per_class: int = Field(10, ge=1, le=500)
    wait_for_operator: bool = False
    lead_in_s: Seconds = 5.0
    other_rest: dict[Name, OtherRest] = {}
    instruction_s: Seconds = 0.0
    cross_s: Seconds = 2.0
    cue_s: float = Field(1.0, ge=0.1, le=600)
    imagery_s: Seconds = 3.0
    rest_s: tuple[Seconds, Seconds] = (3.5, 4.0)
    break_s: Seconds = 30.0
    seed: int | None = Field(None, ge=0)
    cues: dict[Name, Cue] = {}

    @field_validator("other_rest")
    @classmethod
    def _not_the_end(cls, kinds: dict[str, OtherRest]) -> dict[str, OtherRest]:
        if any(marker_key(REST_MARKER + name) == marker_key(END_OF_REST) for name in kinds):
            raise ValueError(f"the marker {END_OF_REST} ends a kind of rest; give that kind another name")
        return kinds


class Assessment(Settings):
    targets: int = Field(10, ge=1, le=500)
    target_s: float | None = Field(None, ge=1, le=3600)
    rest_s: float | None = Field(None, ge=1, le=3600)
    seed: int | None = Field(None, ge=0)


class Practice(Settings):
    trials_per_class: int = Field(30, ge=1, le=500)
    rest_trials: int = Field(10, ge=0, le=500)
    seed: int | None = Field(None, ge=0)


class OwnSettings(Settings):
    """What differs from one subject to the next. The file OWN_SETTINGS in their folder overrides the config's."""

    side: Literal["left", "right"] | None = None
    group: Name | None = None
    sham: Name | None = None


class Export(Settings):
    name: Name | None = None
    authors: Names | None = None
    license: Name | None = None
    task: str | None = Field(None, pattern="[A-Za-z0-9]", max_length=60)
    manufacturer: Name | None = None
    amplifier: Name | None = None
    reference: Name | None = None
    ground: Name | None = None
    mains_hz: float | None = Field(None, gt=0, le=1000)


class Config(Settings):
    """A whole config file. `load_config` also checks its sections against each other."""

    version: int = FORMAT_VERSION
    subject: SubjectName | None = None
    own: OwnSettings = Field(default_factory=OwnSettings)
    stream: StreamSettings = Field(default_factory=StreamSettings)
    classes: dict[Name, Names] = {}
    other_markers: dict[Name, Literal["rest", "task"]] = {}
    imagery: dict[Name, Literal["left", "right", "none"]] = {}
    trial: TrialPeriod = Field(default_factory=TrialPeriod)
    window: Window = Field(default_factory=Window)
    decoder: DecoderSection = Field(default=DEFAULT_DECODER, validate_default=True)
    prior: Name = BUILT_IN_PRIOR
    seed: int = Field(0, ge=0)
    model: Name = "subject.bcid"
    intent: Intent = Field(default_factory=Intent)
    control: Annotated[SerializeAsAny[Policy], plugin_from("bcid.policies")] | None = None
    actuators: tuple[Annotated[SerializeAsAny[Actuator], plugin_from("bcid.actuators")], ...] = ()
    safety: Safety = Field(default_factory=Safety)
    record: Record = Field(default_factory=Record)
    console: Console = Field(default_factory=Console)
    subject_page: Literal["expected", "required", "unused"] = "expected"
    calibration: Calibration = Field(default_factory=Calibration)
    assessment: Assessment = Field(default_factory=Assessment)
    practice: Practice = Field(default_factory=Practice)
    words: dict[Name, str] = {}
    export: Export = Field(default_factory=Export)

    _path: Path = PrivateAttr(Path("bcid.yaml"))
    _subject_given: str | None = PrivateAttr(None)

    @model_validator(mode="before")
    @classmethod
    def _empty_is_absent(cls, data: object) -> object:
        """A section whose lines are all commented out takes its defaults."""
        if not isinstance(data, dict):
            return data
        return {key: value for key, value in data.items() if value is not None or key not in cls.model_fields}

    @field_validator("version")
    @classmethod
    def _readable(cls, version: int) -> int:
        if version != FORMAT_VERSION:
            raise ValueError(f"this bcid reads config version {FORMAT_VERSION}; upgrade it to read {version}")
        return version

    @field_validator("classes")
    @classmethod
    def _distinct(cls, classes: dict[str, tuple[str, ...]]) -> dict[str, tuple[str, ...]]:
        if len(classes) == 1:
            raise ValueError("needs at least two classes; the idle one is called rest")
        owners: dict[str, str] = {}
        for name, markers in classes.items():
            for marker in markers:
                owner = owners.setdefault(marker_key(marker), name)
                if owner != name:
                    raise ValueError(f"the marker {marker!r} is in both {owner} and {name}")
        return classes

    @property
    def path(self) -> Path:
        return self._path

    @property
    def subject_given(self) -> str | None:
        """The subject, if the command line named one in place of the file's."""
        return self._subject_given

    @property
    def subject_folder(self) -> Path | None:
        return self._path.parent / "subjects" / self.subject if self.subject else None

    def subjects(self) -> list[str]:
        """Everyone who has a folder beside the config."""
        return sorted(folder.name for folder in (self._path.parent / "subjects").glob("*/"))

    def _subject_path(self, setting: str) -> Path:
        """Where a setting's path leads. With a subject it stays in their folder: if not, only its last name counts."""
        if self.subject_folder is None:
            return resolve_path(self._path.parent, setting)
        path = Path(os.path.expanduser(setting))
        outside = path.is_absolute() or ".." in path.parts
        return self.subject_folder / (path.name.strip(".") if outside else path)

    @property
    def model_path(self) -> Path:
        return self._subject_path(self.model)

    @property
    def recordings_path(self) -> Path:
        return self._subject_path(self.record.directory)

    @property
    def prior_path(self) -> Path | None:
        """The prior's file, or None unless the config names one."""
        return None if self.prior in (BUILT_IN_PRIOR, NO_PRIOR) else resolve_path(self._path.parent, self.prior)

    @property
    def signal(self) -> Signal:
        return self.decoder.input_signal

    def channels_in(self, layout: Layout) -> list[str]:
        """The channels to decode."""
        if self.stream.channels:
            return list(self.stream.channels)
        usual = layout.default_channels() if layout.columns("eeg") else []
        return list(self.decoder.default_channels(usual, layout.labels) or layout.default_channels())

    @property
    def has_menu(self) -> bool:
        return self.control is not None and self.control.needs_display

    @property
    def pauses_unseen_menu(self) -> bool:
        return self.has_menu and self.subject_page == "required"

    @property
    def sham_path(self) -> Path | None:
        return resolve_path(self._path.parent, self.own.sham) if self.own.sham else None

    def _stated_meaning(self, name: str) -> str | None:
        """What `imagery` says that a class stands for. By default that is its name, in lower case if it is a side."""
        default = name.lower() if name.lower() in SIDES else name
        said = self.imagery.get(name, default)
        return None if said == "none" else said

    def classes_of_a_hand(self) -> list[str]:
        return [name for name in self.classes if name != IDLE_CLASS and self._stated_meaning(name) in SIDES]

    def meaning(self, name: str) -> str | None:
        """The class of a prior that stands for this class. None if `imagery` says that it is neither hand.

        A subject's own side takes the place of the one that the config states.
        """
        if name == IDLE_CLASS:
            return name
        if self.own.side and self.classes_of_a_hand() == [name]:
            return self.own.side
        return self._stated_meaning(name)

    def rules(self, instant_tasks: bool = False) -> Rules:
        """The settings that the engine needs."""
        return Rules(
            hop_s=self.window.hop,
            false_per_minute=self.intent.false_per_minute,
            max_rejected_s=self.safety.max_rejected_s,
            policy=self.control,
            instant_tasks=instant_tasks,
            max_motion_s=self.safety.max_motion_s,
        )
