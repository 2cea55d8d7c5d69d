"""The live view of `bcid demo`, in Rich's markup. Nothing is escaped, because it shows only the presets' own names."""

from typing import Any

from bcid.daemon.ctl_socket import Reply
from bcid.demo import DemoSetup, Moment
from bcid.sim.abb.controller import Controller
from bcid.sim.arduino.devices import Hand, Vehicle

BAR_WIDTH = 30
LABEL_WIDTH = 8
INDENT = " " * (LABEL_WIDTH + 2)
# An intent is flagged for this long.
FLAGGED_S = 0.6
MENU_KINDS = ("menu", "question", "cross", "imagery")
TASKS_PER_ROW = 3
# The vehicle's track starts again after this distance.
TRACK_M = 3
KUKA_JOINTS = (0, 1, 3)
JOINT_RANGE_DEG = 240
ARM_MARK = "[bold green]●[/]"


def _row(label: str, text: str) -> str:
    return f"[bold]{label:<{LABEL_WIDTH}}[/]  {text}"


def _rows(label: str, texts: list[str]) -> list[str]:
    """Several rows, of which only the first has the label."""
    return [_row(label if index == 0 else "", text) for index, text in enumerate(texts)]


def _clipped(share: float) -> float:
    return min(max(share, 0), 1)


def _bar(share: float, colour: str) -> str:
    filled = round(BAR_WIDTH * _clipped(share))
    return f"[{colour}]{'█' * filled}[/][dim]{'░' * (BAR_WIDTH - filled)}[/]"


def _track(share: float, mark: str) -> str:
    """A dotted line, with the mark at this share of its length."""
    before = round((BAR_WIDTH - 1) * _clipped(share))
    after = BAR_WIDTH - 1 - before
    return f"[dim]{'·' * before}[/]{mark}[dim]{'·' * after}[/]"


def verb_for(setup: DemoSetup) -> str:
    """What stands before the class that the subject is producing."""
    signal = setup.config.signal
    return "imagines" if signal.is_imagery else f"{signal.name}:"


def _subject(setup: DemoSetup, now: Moment) -> str:
    wish = f"wants [bold]{now.wanted}[/], and " if now.wanted else ""
    is_active = now.imagined and now.imagined != "rest"
    doing = f"[bold cyan]{verb_for(setup)} {now.imagined}[/]" if is_active else "rests"
    return _row("Subject", wish + doing)


def _evidence(status: Reply) -> list[str]:
    intent = status["last_intent"]
    is_recent = intent and status["decision"]["time"] - intent["time"] < FLAGGED_S
    bars = []
    for name, share in status["evidence"].items():
        if name != "rest":
            flag = " [reverse bold] intent [/]" if is_recent and intent["intent"] == name else ""
            bars.append(f"{_bar(share, 'cyan')} {name}{flag}")
    return _rows("Evidence", bars)


def _menu(policy: dict[str, Any]) -> list[str]:
    cells = []
    for task in policy["tasks"]:
        style = "black on yellow" if task["highlighted"] else "dim"
        cells.append(f"[{style}] {task['name'][:16]:<16} {100 * task['probability']:3.0f}% [/]")
    lines = ["", _row("Menu", f"Round {policy['round']}: answer if your task is highlighted")]
    for first in range(0, len(cells), TASKS_PER_ROW):
        lines.append(INDENT[1:] + "".join(cells[first : first + TASKS_PER_ROW]))  # A cell starts with a space.
    return lines


def _policy(setup: DemoSetup, status: Reply) -> list[str]:
    policy = status["policy"] or {}
    if policy.get("kind") in MENU_KINDS:
        return _menu(policy)
    wish = policy.get("state", "")
    if wish and isinstance(setup.device, Vehicle):
        wish = "drive forward" if wish.startswith("forward") else "stand still"
    return [f"{INDENT}[dim]A full bar gives an intent.[/]", "", _row("Policy", wish)]


def _abb(controller: Controller, view: dict[str, Any]) -> list[str]:
    lowest_mm, highest_mm = view["workspace_mm"]
    tracks = []
    for axis, at_mm, low_mm, high_mm in zip("xyz", controller.arm.pose, lowest_mm, highest_mm):
        share = (at_mm - low_mm) / (high_mm - low_mm)
        tracks.append(f"{_track(share, ARM_MARK)} {axis} {at_mm:4.0f} mm")
    if view.get("gripping"):
        tracks[-1] += ", gripping"
    return _rows("Arm", tracks)


def _kuka(view: dict[str, Any]) -> list[str]:
    if not view.get("joints_deg"):
        return []
    tracks = []
    for joint in KUKA_JOINTS:
        angle_deg = view["joints_deg"][joint]
        share = angle_deg / JOINT_RANGE_DEG + 0.5
        tracks.append(f"{_track(share, ARM_MARK)} joint {joint + 1} at {round(angle_deg):4d}°")
    return _rows("Arm", tracks)


def _device(setup: DemoSetup, status: Reply) -> list[str]:
    device = setup.device
    view = status["actuators"][0]["view"]
    if isinstance(device, Vehicle):
        mark = "[bold green]▶[/]" if device.firmware.motion == "F" else "■"
        share = device.distance_m % TRACK_M / TRACK_M
        return [_row("Vehicle", f"{_track(share, mark)} {device}")]
    if isinstance(device, Hand):
        return [_row("Hand", f"{_bar(device.closed, 'green')} {device}")]
    if isinstance(device, Controller):
        return _abb(device, view)
    return _kuka(view)


def screen(setup: DemoSetup, now: Moment, status: Reply, seconds: float) -> str:
    """The whole view at one moment of a demo that lasts for `seconds`."""
    lines = ["", _subject(setup, now), "", *_evidence(status), *_policy(setup, status), "", *_device(setup, status)]
    if now.wanted:
        task = f"[bold green]Running {status['task']}[/]" if status["busy"] else "[dim]Waiting for a task[/]"
        lines.append(INDENT + task)
    clock = f"{_bar(now.seconds / seconds, 'yellow')} {now.seconds:.0f} of {seconds:g} s. Ctrl-C ends it."
    lines += ["", _row(status["state"].capitalize(), clock)]
    return "\n".join(lines)
