"""Menus of tasks, of any depth: a list holds tasks or submenus, and a mapping names submenus."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from pydantic import field_validator

from bcid.policies.base import STOP, Policy


@dataclass(frozen=True)
class Item:
    """A task, or a submenu if it has children."""

    name: str
    children: tuple["Item", ...] = ()


def parse_menu(menu: Any) -> tuple[Item, ...]:
    """The top items of a menu, from the config's plain data."""
    if isinstance(menu, str) and menu:
        return (Item(menu),)
    if isinstance(menu, dict) and menu:
        return tuple(Item(str(name), parse_menu(entries)) for name, entries in menu.items())
    if isinstance(menu, list | tuple) and menu:
        return tuple(item for entry in menu for item in parse_menu(entry))
    raise ValueError("each menu must be a list of task names, or a mapping of names to menus, and not empty")


def tasks_of(items: Sequence[Item]) -> list[str]:
    """The names of all tasks among these items and in their submenus, in order."""
    tasks = []
    for item in items:
        if item.children:
            tasks += tasks_of(item.children)
        else:
            tasks.append(item.name)
    return tasks


class MenuPolicy(Policy):
    """A policy whose commands are the tasks of a menu."""

    gives_tasks = True
    needs_display = True

    menu: Any

    @field_validator("menu")
    @classmethod
    def _distinct_tasks(cls, menu: Any) -> Any:
        tasks = Counter(tasks_of(parse_menu(menu)))
        if repeated := [task for task, count in tasks.items() if count > 1]:
            raise ValueError(f"each task needs a name of its own, but {repeated[0]!r} is there twice")
        if STOP.name in tasks:
            raise ValueError("'stop' is reserved; give that task another name")
        if len(tasks) < 2:
            raise ValueError("a menu needs at least two tasks")
        return menu

    def commands(self) -> Sequence[str]:
        return tasks_of(parse_menu(self.menu))
