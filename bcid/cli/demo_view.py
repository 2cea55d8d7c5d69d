"""What `bcid demo` shows: one live view on a terminal, and rows of text elsewhere."""

from collections import deque
from pathlib import Path

from jinja2 import Template
from rich.live import Live
from rich.spinner import Spinner

from bcid.cli.terminal import open_browser
from bcid.daemon.ctl_socket import Reply
from bcid.demo import POLL_S, DemoSetup, Moment, run_demo

VIEW = Template(Path(__file__).with_name("demo_view.txt").read_text("utf-8"), trim_blocks=True, lstrip_blocks=True)
ROW_S = 0.5
# An intent is right if the subject imagined its class within this long, which covers the window behind it.
RECENT_S = 1.5


def _on_armed(url: str) -> None:
    print(f"Armed. Console: {url}", flush=True)
    open_browser(url)


def show_rows(setup: DemoSetup, seconds: float) -> dict[str, int]:
    shown_s = -1.0

    def show(now: Moment, status: Reply) -> None:
        nonlocal shown_s
        decision, intent = status["decision"], status["last_intent"]
        if decision and decision["time"] >= shown_s + ROW_S:
            scores = " ".join(f"{name} {p:.2f}" for name, p in (decision["probabilities"] or {}).items())
            fired = intent["intent"] if intent and intent["time"] > shown_s else "-"
            device = setup.device or f"arm: {status['actuators'][0]['view'].get('task') or 'at home'}"
            doing = f"running {status['task']}" if status["busy"] else status["policy"]["state"]
            policy, shown_s = doing if status["state"] == "armed" else status["state"].upper(), decision["time"]
            verb = "imagines" if setup.config.signal.is_imagery else f"{setup.config.signal.name}:"
            thought = f"{shown_s:5.1f} s  {verb} {now.imagined or '-':<9} {scores or decision['quality']}"
            print(f"{thought}  intent {fired:<9} {policy:<21} {device}", flush=True)

    return run_demo(setup, seconds, _on_armed, show)


def show_live(setup: DemoSetup, seconds: float) -> dict[str, int]:
    """It ends with a score: of the tasks if the policy gives tasks, or else of the intents."""
    recent, right = deque[Moment](maxlen=round(RECENT_S / POLL_S)), dict[object, bool]()
    tasks = bool(setup.config.control and setup.config.control.gives_tasks)

    def show(now: Moment, status: Reply) -> None:
        if tasks and recent and (ran := now.commands - recent[-1].commands).keys() - {"stop"}:
            right[now.seconds] = recent[-1].wanted in ran
        recent.append(now)
        if not tasks and (intent := status["last_intent"]):
            right.setdefault(intent["time"], any(intent["intent"] == moment.imagined for moment in recent))
        live.update(VIEW.render(status, setup=setup, now=now, seconds=seconds), refresh=True)

    with Live(Spinner("dots", "Starting the daemon")) as live:
        totals = run_demo(setup, seconds, _on_armed, show)
    print(f"\n{'Tasks' if tasks else 'Intents'} that the subject wanted: {sum(right.values())} of {len(right)}.")
    print(f"Commands that the device carried out: {totals['commands_executed']}.")
    return totals
