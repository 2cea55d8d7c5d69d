"""The pages in control, in a real browser."""

import re
import signal
from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import expect

from bcid.config.load import load_config
from bcid.config.presets import preset_path
from bcid.demo import answer_to
from bcid.training.prior.no_trials import train_without_trials
from bcid.training.train import train
from tests import kit
from tests.console.pages import RING, drawings
from tests.live import square_wave

FIST = ("fist", "rest")


@pytest.mark.parametrize(
    "policy",
    [
        {"kind": "toggle_confirm", "toggle": "left", "confirm": "right"},
        {"kind": "bayes_select", "first": "left", "second": "right"},
    ],
)
def test_menus_show_task_names_as_text(lab, visit, picture, policy):
    amp = lab.amp(imagery=None)
    lab.configure(control=policy | {"menu": [kit.HOSTILE, "Fetch water", "Open the door", "Wave"]}, actuators=["log"])
    lab.start("--arm")
    subject = visit("/subject")
    expect(subject.locator("#stage")).to_contain_text(kit.HOSTILE)
    picture(subject, policy["kind"])
    amp.spoil = lambda samples, stamps: samples[:, 0].fill(0)
    expect(visit().locator("#electrodes")).to_contain_text("C3 (flat)")


def test_ask_shows_each_round_and_then_the_task_that_runs(lab, visit, picture):
    preset = load_config(preset_path("kuka", switch=True))
    amp, wanted = lab.amp(imagery=None, classes=FIST), "Open the door"
    control = preset.control.model_dump() | {"pause_s": 1.0, "read_s": 4}
    kuka = preset.actuators[0].model_dump(mode="json") | {"speed_share": 0.3}
    sections = {"trial": {"end": 2.0}, "imagery": {"fist": "right"}, "subject_page": preset.subject_page}
    lab.configure(FIST, control=control, actuators=[kuka], **sections)
    train([kit.run(seed, FIST) for seed in (1, 2, 3)], load_config(lab.config)).model.save(lab.folder / "subject.bcid")
    lab.start()
    subject, operator = visit("/subject"), visit()
    expect(subject.locator(".tiles.reading div")).to_have_count(12)
    picture(subject, "menu-before-arming")
    drawn = drawings(subject)
    lab.rearm()
    expect(subject.locator("#stage[data-phase=menu]")).to_contain_text("We start afresh")
    picture(subject, "menu")

    def follow(until):
        def step(status):
            amp.imagery = answer_to(status, preset.control, wanted)
            return until(status)

        kit.wait_for(lambda: step(lab.ctl()), 180)

    follow(lambda status: status["policy"]["nearness"] > 0.3 and status["policy"]["phase"] == "look")
    picture(subject, "ask")
    follow(lambda status: status["busy"])
    # Each round is the highlights, then a cross, and then one and the same ring.
    pages = [page for _, page in drawn()]
    shown = "".join(
        "L" if 'class="lit"' in p else "+" if 'class="cross"' in p else "O" if RING in p else "" for p in pages
    )
    assert shown.count("+O") >= 3 and "LO" not in shown, shown
    assert len({page for page in pages if RING in page}) == 1
    assert any("when the ring comes: Imagine moving your right hand" in page for page in pages)
    expect(subject.locator("#stage h1")).to_have_text(wanted)
    expect(operator.locator("#policy")).to_have_text(wanted)
    expect(operator.locator("#device")).to_contain_text(f"Running: {wanted}")
    picture(subject, "task")
    amp.imagery = None
    expect(subject.locator("#stage[data-phase=menu]")).to_contain_text(f"You chose: {wanted}")
    assert kit.commands(lab.finish().motions()) == [wanted]


def test_a_model_with_no_trials_hum_and_a_lost_electrode_live(lab, visit, picture):
    amp = lab.amp(imagery=None)
    radio, xbee = lab.radio()
    lab.configure(decoder="auto", actuators=[xbee])
    rest = replace(kit.run(1), samples=kit.imagine((None, 60)))
    train_without_trials([rest], load_config(lab.config)).model.save(lab.folder / "subject.bcid")
    lab.start("--arm")
    operator = visit()
    expect(operator.locator("#model")).to_have_text("auto, not measured")
    assert lab.reach("armed")["model"]["accuracy"] is None

    def spoil(samples, stamps):
        samples[:, 3], samples[:, 5] = 0, samples[:, 5] + 1000 * np.sin(100 * np.pi * samples[:, -1] / kit.RATE)

    amp.spoil = spoil
    expect(operator.locator("#alarms")).to_contain_text(re.compile("FC3 is bad.*left out.*hum on CP5.*not measured"))
    assert lab.ctl()["left_out"] == ["FC3"]
    moved, amp.imagery = radio.distance_m, "left"
    kit.wait_for(lambda: radio.distance_m > moved)
    picture(operator, "alarms")
    assert lab.finish().decisions[-1].left_out == ("FC3",) and "electrode_bad" in lab.log and "mains_hum" in lab.log


def test_a_page_tells_a_missing_token_from_a_lost_daemon(lab, visit, picture):
    lab.amp()
    lab.configure()
    lab.start()
    address = lab.ctl("url")["url"].split("?")[0]
    for query in ("", "?token=old"):
        expect(visit(url=address + query).locator("#state")).to_have_text("No token")
    expect(visit(url=f"{address}subject").locator("#stage")).to_contain_text("lacks its token")
    operator = visit()
    expect(operator.locator("#state")).to_have_text("disarmed")
    operator.keyboard.press("Space")
    expect(operator.locator("#state")).to_have_text("fault")
    operator.click("#reset")
    expect(operator.locator("#state")).to_have_text("disarmed")
    lab.daemon.send_signal(signal.SIGSTOP)
    expect(operator.locator("#state")).to_have_text("No daemon")
    expect(operator.locator("#traces")).to_be_hidden()
    expect(operator.locator("#stop")).to_be_in_viewport()
    picture(operator, "lost")


def test_a_typed_false_rate_means_what_was_typed_and_a_large_rise_asks_first(lab, visit, picture):
    lab.amp()
    lab.drive()
    operator = visit()

    def type_in(text):
        operator.fill("#rate", "")
        operator.type("#rate", f"{text}\n")

    for text, meant in {"2,5": "2.5", "1.5": "1.5", ",75": "0.75"}.items():
        type_in(text)
        expect(operator.locator("#rate-now")).to_have_text(meant)
    for text in ("1,000", "1e1", "2,5,1", "-1"):
        type_in(text)
        expect(operator.locator("#alarms")).to_contain_text(f"“{text}” is not a clear number")
    type_in("25")
    expect(operator.locator("#confirm")).to_contain_text("from 0.75 to 25")
    picture(operator, "large-rise")
    operator.keyboard.press("Enter")  # The safe answer has the focus.
    expect(operator.locator("#confirm")).to_be_hidden()
    type_in("20")
    operator.click("#go-ahead")
    expect(operator.locator("#rate-now")).to_have_text("20")
    changes = [reaction.event.detail for reaction in lab.finish().reactions if reaction.event.kind == "false_rate"]
    assert changes == ["2.5", "1.5", "0.75", "20.0"]


def test_the_signal_check_names_a_test_signal_before_there_is_a_model(lab, visit, picture):
    amp = lab.amp(spoil=square_wave)
    lab.configure(calibration={"wait_for_operator": True})
    lab.start(command="calibrate")
    operator = visit()
    expect(operator.locator("#check")).to_contain_text("test signal is probably switched on")
    expect(operator.locator("#electrodes")).to_contain_text("does not look like EEG")
    picture(operator, "test-signal")
    amp.spoil = None
    expect(operator.locator("#not-eeg")).to_be_hidden()


def test_the_operator_sees_the_device_on_a_small_screen_and_needs_no_mouse(lab, visit):
    lab.amp()
    _, xbee = lab.radio()
    lab.configure(actuators=[xbee])
    lab.start(command="assess")
    operator = visit()
    operator.set_viewport_size({"width": 1024, "height": 768})
    expect(operator.locator("#device svg")).to_be_visible()
    assert operator.evaluate("document.getElementById('device').getBoundingClientRect().bottom <= innerHeight")
    expect(operator.locator("#arm")).to_be_enabled()

    def tab_to(name):
        for _ in range(30):
            operator.keyboard.press("Tab")
            if operator.evaluate("document.activeElement.id || document.activeElement.localName") == name:
                return
        raise AssertionError(f"{name} cannot be reached")

    lab.until(lambda status: status["actuators"][0]["connected"])
    for name in ("arm", "notch", "summary"):
        tab_to(name)
        operator.keyboard.press("Enter")
    expect(operator.locator("#state")).to_have_text("armed")
    expect(operator.locator("#notch")).not_to_be_checked()
    expect(operator.locator(".card").first).to_be_visible()


def test_a_page_that_runs_behind_says_so(lab, visit):
    lab.amp()
    lab.configure()
    lab.start()
    slow_frames = """() => {
      const parse = JSON.parse;
      JSON.parse = (text) => {
        const until = performance.now() + (window.isSlow && !text.includes("pong") ? 600 : 0);
        while (performance.now() < until);
        return parse(text);
      };
      window.isSlow = true;
    }"""
    for path, place in {"/": "#alarms", "/subject": "#behind:visible"}.items():
        page = visit(path)
        lab.windows_pass(10)
        page.evaluate(slow_frames)
        expect(page.locator(place)).to_contain_text("running behind")
        page.evaluate("window.isSlow = false")
        expect(page.locator(place, has_text="running behind")).to_have_count(0)
        page.close()
