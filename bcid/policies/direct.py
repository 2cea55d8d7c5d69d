"""The policy `direct`: each intent gives its command for a set time, and then a stop."""

from collections.abc import Mapping, Sequence
from typing import Any

from pydantic import ConfigDict, Field, field_validator

from bcid.policies.base import STOP, Command, Percept, Policy, User
from bcid.settings import Name
from bcid.trials import INSTANT_S


class Direct(Policy):
    """The settings of `direct`. The key `commands` is also a method of every policy, so its field has an alias."""

    # A recording stores the dumped config, and replay reads it back.
    model_config = ConfigDict(serialize_by_alias=True)

    commands_: dict[Name, Name] = Field(alias="commands")
    duration_s: float = Field(1.0, ge=0.1, le=30)

    @field_validator("commands_")
    @classmethod
    def _starts_something(cls, commands: dict[str, str]) -> dict[str, str]:
        if not set(commands.values()) - {STOP.name}:
            raise ValueError("needs a class with a command other than `stop`, such as {left: jump}")
        return commands

    def intents(self) -> Sequence[str]:
        return tuple(self.commands_)

    def commands(self) -> Sequence[str]:
        return tuple(name for name in dict.fromkeys(self.commands_.values()) if name != STOP.name)

    def class_for(self, target: str, view: Mapping[str, Any]) -> str | None:
        return next(name for name, command in self.commands_.items() if command == target)

    def actions(self) -> Mapping[str, str]:
        return {name: "stop" if given == STOP.name else f"send “{given}”" for name, given in self.commands_.items()}

    def start(self, user: User) -> "_Relaying":
        return _Relaying(self)


class _Relaying:
    def __init__(self, settings: Direct) -> None:
        self._settings = settings
        self._command = STOP
        self._until_s = 0.0

    def step(self, percept: Percept) -> Command | None:
        if percept.intent in self._settings.commands_:
            self._command = Command(self._settings.commands_[percept.intent])
            self._until_s = percept.time_s + self._settings.duration_s
            return self._command
        if self._command != STOP and percept.time_s >= self._until_s - INSTANT_S:
            self._command = STOP
            return STOP
        return None

    def view(self) -> Mapping[str, Any]:
        return {"state": "stopped" if self._command == STOP else self._command.name}
