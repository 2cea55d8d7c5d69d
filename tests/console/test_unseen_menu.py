"""A menu that the subject cannot see or follow, and a model that has shown no skill."""

import os
from dataclasses import replace

from playwright.sync_api import expect

from bcid.engine.safety import EventKind
from tests import kit
from tests.console.pages import set_hidden

MENU = {"kind": "toggle_confirm", "toggle": "left", "confirm": "right", "menu": ["Wave", "Fetch water"]}
TROUBLED = f"""
from bcid.policies.toggle_confirm import ToggleConfirm

class Troubled(ToggleConfirm):
    def start(self, user):
        controller = super().start(user)
        view = controller.view
        controller.view = lambda: {{**view(), "trouble": {kit.HOSTILE!r}}}
        return controller
"""


def alarm(status):
    return next((text for text in status["alarms"] if "subject's page" in text), "")


def test_a_menu_pauses_while_its_page_is_closed_hidden_or_frozen_and_that_replays(lab, visit):
    amp = lab.amp(imagery="right")
    lab.configure(control=MENU, actuators=["log"], subject_page="required")
    lab.start("--arm")
    lab.reach("armed")
    status = lab.windows_pass(25)
    assert status["paused"] and "is paused" in alarm(status) and not status["commands"].get("Wave")
    subject = visit("/subject")
    lab.until(lambda status: status["commands"].get("Wave") and not alarm(status))
    amp.imagery = None
    debugger = subject.context.new_cdp_session(subject)
    debugger.send("Debugger.enable")
    for hide, show in [
        (lambda: set_hidden(subject, True), lambda: set_hidden(subject, False)),
        (lambda: debugger.send("Debugger.pause"), lambda: debugger.send("Debugger.resume")),
    ]:
        hide()
        lab.until(lambda status: status["paused"] and alarm(status))
        show()
        lab.until(lambda status: not status["paused"] and not alarm(status))
    subject.close()
    assert lab.until(lambda status: status["paused"])["state"] == "armed"
    recorded = lab.finish()
    assert recorded.kinds.count(EventKind.PAUSE) == recorded.kinds.count(EventKind.RESUME) + 1 >= 4
    assert recorded.motions()[0].sample > recorded.sample_of(EventKind.RESUME) and "menu_not_followed" in lab.log


def test_an_older_config_gets_only_the_alarm_and_a_lab_with_its_own_display_gets_none(lab):
    lab.amp(imagery="right")
    lab.configure(control=MENU, actuators=["log"])
    lab.start("--arm")
    assert "goes on unseen" in alarm(lab.until(lambda status: status["commands"].get("Wave")))
    lab.ctl("disarm")
    lab.configure(control=MENU, actuators=["log"], subject_page="unused")
    lab.ctl("reload")
    lab.rearm()
    assert not alarm(status := lab.ctl()) and not status["paused"]
    assert EventKind.PAUSE not in lab.finish().kinds


def test_the_console_asks_again_for_a_model_at_chance_and_tells_of_a_menus_trouble(lab, visit, picture):
    (plugin := lab.folder / "troubled-1.dist-info").mkdir()
    (plugin / "METADATA").write_text("Name: troubled\nVersion: 1\n")
    (plugin / "entry_points.txt").write_text("[bcid.policies]\ntroubled = troubled:Troubled\n")
    (lab.folder / "troubled.py").write_text(TROUBLED)
    lab.amp(imagery=None)
    lab.configure(control=MENU | {"kind": "troubled"}, actuators=["log"])
    model = kit.model()
    header = model.header.model_copy(update={"score": model.header.score.model_copy(update={"accuracy": 0.5})})
    replace(model, header=header).save(lab.folder / "subject.bcid")
    lab.start(PYTHONPATH=os.pathsep.join([str(kit.ROOT), str(lab.folder)]))
    operator, subject = visit(), visit("/subject")
    operator.click("#arm")
    expect(operator.locator("#confirm")).to_contain_text("no better than chance (50%")
    picture(operator, "confirm")
    operator.keyboard.press("Enter")  # The safe answer has the focus.
    expect(operator.locator("#confirm")).to_be_hidden()
    assert lab.windows_pass(3)["state"] == "disarmed"
    operator.click("#arm")
    operator.click("#go-ahead")
    expect(subject.locator("#stage .warning")).to_contain_text("That happens to everyone")
    expect(operator.locator("#alarms")).to_contain_text(kit.HOSTILE)
    picture(subject, "trouble")
    assert kit.HOSTILE in lab.ctl()["alarms"]
    kit.wait_for(lambda: any("menu_not_followed" in line and "onerror" in line for line in lab.log.splitlines()))
    assert lab.ctl("disarm")["state"] == "disarmed" and lab.ctl("arm")["state"] == "armed"
