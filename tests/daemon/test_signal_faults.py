"""The amplifier misbehaves. Each case checks what the vehicle saw and what the recording holds."""

import signal
import time
from dataclasses import replace

import numpy as np
import pytest

from bcid.engine.safety import EventKind
from bcid.streams.description import Channel
from tests import kit
from tests.kit import wait_for
from tests.live import COUNTED, square_wave, stopped


def test_a_killed_amplifier_stops_the_vehicle_and_a_restarted_one_does_not_rearm(lab):
    amplifier = lab.spawn("tests.live", kit.SESSION)
    radio = lab.drive()
    amplifier.kill()
    executed = stopped(radio)
    assert "a fault is latched" in lab.ctl("arm")["refused"]
    lab.amp()
    assert lab.windows_pass(40)["state"] == "fault" and radio.executed == executed
    assert lab.ctl("reset")["state"] == "disarmed"
    assert lab.windows_pass()["state"] == "disarmed" and radio.executed == executed
    lab.rearm()
    wait_for(lambda: radio.firmware.motion == "F")
    recorded = lab.finish()
    assert recorded.kinds.count(EventKind.ARM) == 2 and {EventKind.SIGNAL_LOST, EventKind.GAP, EventKind.RESET} <= set(
        recorded.kinds
    )


def test_a_frozen_amplifier_trips_the_deadline_and_its_backlog_is_stale(lab):
    amplifier = lab.spawn("tests.live", kit.SESSION)
    radio = lab.drive()
    amplifier.send_signal(signal.SIGSTOP)
    executed = stopped(radio)
    assert "no samples for" in lab.reach("fault")["cause"]
    time.sleep(0.5)  # The length of the fault, so that the backlog is older than the limit.
    amplifier.send_signal(signal.SIGCONT)
    lab.windows_pass(30)
    recorded = lab.finish()
    assert radio.executed == executed and EventKind.STALE in recorded.kinds and recorded.steps == {1}


def test_the_default_limit_stops_the_vehicle_after_300_ms_of_silence(lab):
    """It is judged by the recording. A busy machine can only make a stop late, so the best of a few tries counts."""
    amp = lab.amp(chunk_s=0.02)
    radio, xbee = lab.radio()
    lab.configure(actuators=[xbee], safety={})
    lab.start()

    def is_driving():
        if lab.ctl()["state"] != "armed":  # A busy machine may trip so short a limit by itself.
            lab.ctl("reset")
            lab.ctl("arm")
        return radio.firmware.motion == "F"

    for _ in range(4):
        wait_for(is_driving)
        amp.spoil = lambda samples, stamps: True
        lab.until(lambda status: status["state"] == "fault" and not status["signal"])
        stopped(radio, cause=None)
        amp.spoil = None
    recorded = lab.finish()

    events = recorded.records("bcid-events")
    losses = [(at, event) for at, event in events if event["kind"] == "signal_lost"]
    sample_times = recorded.streams["amp"]["time_stamps"]
    silences_s = [at - sample_times[event["sample"] - 1] for at, event in losses]
    assert len(losses) >= 4
    assert 0.25 < min(silences_s) <= 0.3 + 1 / kit.RATE
    assert all(event["state"] == "fault" and event["commands"] == ["stop"] for _, event in losses)
    deliveries = [delivery for _, delivery in recorded.records("bcid-deliveries")]
    stops = {
        delivery["sample"] for delivery in deliveries if (delivery["command"], delivery["outcome"]) == ("stop", "sent")
    }
    assert stops >= {event["sample"] for _, event in losses}


def test_a_test_signal_stops_the_vehicle_and_is_named(lab):
    amp = lab.amp()
    radio = lab.drive()
    amp.spoil = square_wave
    status = lab.until(lambda status: status["not_eeg"])
    executed = stopped(radio)
    assert "test signal" in status["not_eeg"]
    assert status["not_eeg"] in status["alarms"]
    assert lab.windows_pass(20)["state"] == "armed"
    assert radio.executed == executed
    assert "not_eeg" in lab.finish().qualities
    assert "signal_not_eeg" in lab.log


def test_the_backlog_of_a_frozen_daemon_is_recorded_and_moves_nothing(lab):
    amp = lab.amp()
    radio = lab.drive()
    lab.daemon.send_signal(signal.SIGSTOP)
    executed, count = stopped(radio, "lease"), amp.count
    wait_for(lambda: amp.count > count + 2 * kit.RATE)
    lab.daemon.send_signal(signal.SIGCONT)
    lab.until(lambda status: status["state"] == "fault" and status["signal"])
    lab.windows_pass()
    recorded = lab.finish()
    assert radio.executed == executed and recorded.steps == {1}
    assert [d for d in recorded.decisions if not d.fresh] and not recorded.motions(
        recorded.sample_of(EventKind.SIGNAL_LOST)
    )


def test_bad_channels_and_lost_samples_stop_the_vehicle_and_are_named(lab):
    amp = lab.amp()
    radio = lab.drive()
    for value, fault in [(np.nan, "nan"), (np.inf, "nan"), (0.0, "flat"), (187_500.0, "railed")]:
        amp.spoil = lambda samples, stamps, value=value: samples[:, 2].fill(value)
        stopped(radio)
        assert lab.until(lambda status, fault=fault: status["bad_channels"] == {"C4": fault})["state"] == "armed"
        amp.spoil = None
        wait_for(lambda: radio.firmware.motion == "F")
    amp.spoil = lambda samples, stamps: amp.count % 100 == 0
    stopped(radio)
    assert lab.ctl()["gaps"] > 0
    recorded = lab.finish()
    assert recorded.qualities >= {"ok", "nan", "flat", "railed", "gap"} and recorded.steps == {1, 11}
    assert {d.quality for d in recorded.motions()} == {"ok"}
    assert np.isinf(recorded.streams["amp"]["time_series"]).any(), "the recording holds what arrived"


SPOILERS = {
    "bursty": lambda samples, stamps: stamps.fill(stamps[-1]),
    "unix clock": lambda samples, stamps: stamps.__iadd__(1.7e9) is None,
    "clock behind": lambda samples, stamps: stamps.__isub__(1e5) is None,
}


@pytest.mark.parametrize("name", SPOILERS)
def test_odd_time_stamps_are_neither_loss_nor_age(lab, name):
    lab.amp(spoil=SPOILERS[name])
    radio = lab.drive()
    assert lab.windows_pass()["state"] == "armed" and radio.firmware.motion == "F"
    recorded = lab.finish()
    assert {(d.quality, d.fresh) for d in recorded.decisions[5:]} == {("ok", True)}
    assert abs(recorded.streams["amp"]["time_stamps"][-1] - time.monotonic()) < 30, "offsets lead to the local clock"


def test_a_stream_that_is_always_late_never_arms(lab):
    lab.amp(spoil=lambda samples, stamps: stamps.__isub__(5) is None)
    radio, xbee = lab.radio()
    lab.configure(actuators=[xbee])
    lab.start("--arm")
    status = lab.windows_pass(30)
    assert status["state"] == "disarmed" and "s old" in status["alarms"][0] and radio.executed == 0
    assert not any(d.fresh for d in lab.finish().decisions)


def test_one_chunk_a_second_is_no_stall_and_the_motion_has_no_pause(lab):
    amp = lab.amp(chunk_s=1.0)
    radio = lab.drive(safety={})
    assert lab.windows_pass(30)["state"] == "armed" and [verb for _, verb, _ in radio.firmware.changes] == ["F"]
    amp.spoil = lambda samples, stamps: True
    stopped(radio)
    lab.reach("fault")
    assert lab.finish().steps == {1}


def test_two_matching_streams_are_an_error_that_lists_them(lab):
    first, _ = lab.amp(), lab.amp(stream=replace(COUNTED, name="twin"))
    radio, xbee = lab.radio()
    lab.configure(actuators=[xbee])
    lab.start("--arm")
    status = lab.until(lambda status: "2 streams match" in str(status["alarms"]))
    assert status["state"] == "waiting" and "'amp'" in status["alarms"][0] and "'twin'" in lab.log
    assert radio.executed == 0 and lab.files() == []
    first.close()
    wait_for(lambda: radio.firmware.motion == "F")
    lab.amp()
    stopped(radio)
    assert "2 streams match" in lab.reach("fault")["cause"] and EventKind.FAULT in lab.finish().kinds


def test_a_stream_that_comes_back_changed_is_refused_with_the_reason(lab):
    amp = lab.amp()
    radio = lab.drive()
    swapped = (Channel("C4"), Channel("Cz"), Channel("C3"), *COUNTED.channels[3:])
    for stream, cause in [
        (replace(COUNTED, rate=500.0), "rate is now 500 Hz"),
        (replace(COUNTED, channels=swapped), "channels"),
    ]:
        amp.close()
        amp = lab.amp(stream=stream)
        lab.until(lambda status, cause=cause: any("refused" in alarm and cause in alarm for alarm in status["alarms"]))
    assert lab.ctl("reset")["state"] == "waiting" and radio.firmware.motion == "S"
    assert lab.finish().steps == {1}


def test_samples_that_only_trickle_in_end_the_motion_by_the_clock(lab):
    amp = lab.amp()
    radio = lab.drive()
    amp.spoil = lambda samples, stamps: amp.count % 150 != 0
    stopped(radio)
    assert "lease of xbee ran out" in lab.reach("fault")["cause"] and EventKind.FAULT in lab.finish().kinds
