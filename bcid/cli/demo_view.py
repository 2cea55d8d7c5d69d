"""What `bcid demo` shows: one live view on a terminal, and rows of text elsewhere."""

from collections import deque

from rich.live import Live
from rich.spinner import Spinner

from bcid.cli.demo_screen import screen, verb_for
from bcid.cli.terminal import open_browser
from bcid.daemon.ctl_socket import Reply
from bcid.demo import POLL_S, DemoSetup, Moment, Totals, run_demo

ROW_S = 0.5
# An intent is right if the subject imagined its class within this long, which covers the window behind it.
RECENT_S = 1.5


def _on_armed(url: str) -> None:
    print(f"Armed. Console: {url}", flush=True)
    open_browser(url)


def _policy_cell(status: Reply) -> str:
    if status["state"] != "armed":
        return status["state"].upper()
    return f"running {status['task']}" if status["busy"] else status["policy"]["state"]


def _text_row(setup: DemoSetup, now: Moment, status: Reply, last_row_s: float) -> str:
    """The latest decision, with any intent since the last row, and what the policy and the device are doing."""
    decision = status["decision"]
    probabilities = decision["probabilities"] or {}
    scores = " ".join(f"{name} {probability:.2f}" for name, probability in probabilities.items())
    intent = status["last_intent"]
    fired = intent["intent"] if intent and intent["time"] > last_row_s else "-"
    device = setup.device or f"arm: {status['actuators'][0]['view'].get('task') or 'at home'}"
    thought = f"{decision['time']:5.1f} s  {verb_for(setup)} {now.imagined or '-':<9} {scores or decision['quality']}"
    return f"{thought}  intent {fired:<9} {_policy_cell(status):<21} {device}"


def show_rows(setup: DemoSetup, seconds: float) -> Totals:
    """Run the demo, and print a row every ROW_S."""
    last_row_s = -1.0

    def show(now: Moment, status: Reply) -> None:
        nonlocal last_row_s
        decision = status["decision"]
        if decision and decision["time"] >= last_row_s + ROW_S:
            print(_text_row(setup, now, status, last_row_s), flush=True)
            last_row_s = decision["time"]

    return run_demo(setup, seconds, _on_armed, show)


class _Score:
    """How many of the tasks the subject wanted or, if the policy gives no tasks, how many of the intents."""

    def __init__(self, counts_tasks: bool) -> None:
        self._counts_tasks = counts_tasks
        self._recent = deque[Moment](maxlen=round(RECENT_S / POLL_S))
        self._was_wanted: dict[float, bool] = {}  # By the time of the task or the intent.

    def add(self, now: Moment, status: Reply) -> None:
        before = self._recent[-1] if self._recent else None
        self._recent.append(now)
        intent = status["last_intent"]
        if self._counts_tasks and before:
            new_commands = now.commands - before.commands
            if new_commands.keys() - {"stop"}:
                self._was_wanted[now.seconds] = before.wanted in new_commands
        elif not self._counts_tasks and intent:
            was_imagined = any(moment.imagined == intent["intent"] for moment in self._recent)
            self._was_wanted.setdefault(intent["time"], was_imagined)

    def __str__(self) -> str:
        counted = "Tasks" if self._counts_tasks else "Intents"
        return f"{counted} that the subject wanted: {sum(self._was_wanted.values())} of {len(self._was_wanted)}."


def show_live(setup: DemoSetup, seconds: float) -> Totals:
    """Run the demo in one live view, and end with its score."""
    policy = setup.config.control
    score = _Score(counts_tasks=policy is not None and policy.gives_tasks)

    def show(now: Moment, status: Reply) -> None:
        score.add(now, status)
        live.update(screen(setup, now, status, seconds), refresh=True)

    with Live(Spinner("dots", "Starting the daemon")) as live:
        totals = run_demo(setup, seconds, _on_armed, show)
    print(f"\n{score}")
    print(f"Commands that the device carried out: {totals.commands_executed}.")
    return totals
