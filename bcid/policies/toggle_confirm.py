"""The toggle-confirm policy: one class steps through a menu, and the other chooses."""

from collections.abc import Mapping, Sequence
from typing import Any

from bcid.policies.base import Command, Percept, User
from bcid.policies.menu import Item, MenuPolicy, parse_menu, tasks_of
from bcid.policies.views import ViewKind
from bcid.settings import Name

CANCEL = Item("Cancel")


class ToggleConfirm(MenuPolicy):
    toggle: Name
    confirm: Name

    def intents(self) -> Sequence[str]:
        return (self.toggle, self.confirm)

    def actions(self) -> Mapping[str, str]:
        return {self.toggle: "move on", self.confirm: "choose"}

    def class_for(self, target: str, view: Mapping[str, Any]) -> str | None:
        items = parse_menu(self.menu)
        for name in view["path"]:
            items = next(item.children for item in items if item.name == name and item.children)
        holding_target = (index for index, item in enumerate(items) if target in tasks_of([item]))
        wanted = next(holding_target, len(items))  # If none holds it, the way leads through Cancel, which comes last.
        return self.confirm if view["index"] == wanted else self.toggle

    def start(self, user: User) -> "_Browsing":
        return _Browsing(self)


class _Browsing:
    def __init__(self, settings: ToggleConfirm) -> None:
        self._settings = settings
        self._top = parse_menu(settings.menu)
        self._cursor: tuple[int, ...] = (0,)  # The highlighted item of each open menu, from the top down.

    def _open_menu(self, cursor: tuple[int, ...]) -> tuple[list[str], tuple[Item, ...]]:
        """The names of the submenus that lead to the cursor, and the items of the last of them."""
        path = []
        items = self._top
        for index in cursor[:-1]:
            path.append(items[index].name)
            items = (*items[index].children, CANCEL)
        return path, items

    def step(self, percept: Percept) -> Command | None:
        if percept.intent not in self._settings.intents():
            return None
        _, items = self._open_menu(self._cursor)
        above = self._cursor[:-1]
        index = self._cursor[-1]
        if percept.intent == self._settings.toggle:
            self._cursor = (*above, (index + 1) % len(items))
        elif items[index] is CANCEL:
            self._cursor = above
        elif items[index].children:
            self._cursor = (*above, index, 0)
        else:
            self._cursor = (0,)
            return Command(items[index].name, task=True)
        return None

    def view(self) -> Mapping[str, Any]:
        cursor = self._cursor
        path, items = self._open_menu(cursor)
        return {
            "kind": ViewKind.LIST,
            "state": " › ".join([*path, items[cursor[-1]].name]),
            "path": path,
            "items": [item.name for item in items],
            "tasks_of_items": [[] if item is CANCEL else tasks_of([item]) for item in items],
            "index": cursor[-1],
            "toggle": self._settings.toggle,
            "confirm": self._settings.confirm,
        }
