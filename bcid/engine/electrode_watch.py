"""Tells an electrode that stays bad from a passing artifact, and says which ones to decode without."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from bcid.errors import first_few
from bcid.trials import INSTANT_S

# An electrode is bad once it has had faults for this long in all.
BAD_AFTER_S = 4.0
# Each clean second takes this much off that time. So an electrode that fails more than an eighth of the time becomes
# bad in the end, and a mended one is good again after 27 s.
RECOVERY_RATE = 0.15
# Noise hovers about its threshold, so a bad electrode must be quiet for this long before its windows count again.
QUIET_S = 2.0


def most_left_out(channels: int) -> int:
    """A fifth of the electrodes, or one, as long as two remain."""
    return max(1, channels // 5) if channels > 2 else 0


class BadElectrodes(NamedTuple):
    """The electrodes that fail, by their channel.

    bad       Each that stays bad, with its fault.
    left_out  Those of them that are not decoded.
    too_many  All that fail now, with their faults, if too many do.
    """

    bad: Mapping[int, str] = {}
    left_out: tuple[int, ...] = ()
    too_many: Mapping[int, str] = {}


class ElectrodeWatch:
    """Counts for how long each electrode has had faults.

    found          The bad electrodes. It is replaced and never changed, so that other threads may read it.
    all_good       No electrode has had a fault lately.
    decodes_noise  A bad electrode could not be left out, and has been noisy within `QUIET_S`.
    """

    def __init__(self, labels: Sequence[str], hop_s: float, can_leave_out: bool) -> None:
        self.found = BadElectrodes()
        self.all_good = True
        self.decodes_noise = False
        self._labels = labels
        self._hop_s = hop_s
        self._can_leave_out = can_leave_out
        self._most = most_left_out(len(labels))
        self._faulty_s: dict[int, float] = {}
        self._noisy_at: dict[int, float] = {}
        self._widespread_s = 0.0
        self._first_alarms: dict[int | None, str] = {}

    def step(self, faults: Mapping[int, str], now_s: float, may_return: bool) -> None:
        """Take in one window's faults. While `all_good`, a window with none need not be passed in."""
        failing = self._failing(faults)
        is_widespread = len(failing) > max(self._most, 1)
        self._widespread_s = self._widespread_s + self._hop_s if is_widespread else 0.0
        has_lasted = self._widespread_s >= BAD_AFTER_S - INSTANT_S

        bad = self._count_faults(faults, is_widespread, may_return)
        left_out = self._to_leave_out(bad)
        self._noisy_at |= {channel: now_s for channel, fault in faults.items() if fault == "noisy"}
        self.decodes_noise = any(self._was_noisy(channel, now_s) for channel in bad if channel not in left_out)
        self.found = BadElectrodes(bad, left_out, too_many=failing if has_lasted else {})
        self.all_good = not (self._faulty_s or self._widespread_s)
        for key, text in self._alarms().items():
            self._first_alarms.setdefault(key, f"at {now_s:.1f} s, {text}")

    def _failing(self, faults: Mapping[int, str]) -> dict[int, str]:
        """The electrodes that are of no use in this window: those with a fault other than noise, and those left out."""
        failing = {channel: fault for channel, fault in faults.items() if fault != "noisy"}
        for channel in self.found.left_out:
            failing[channel] = self.found.bad[channel]
        return failing

    def _count_faults(self, faults: Mapping[int, str], is_widespread: bool, may_return: bool) -> dict[int, str]:
        """Add this window to each electrode's time with faults, and return those that are now bad."""
        counted = self._faulty_s.keys() | faults.keys()
        if is_widespread:  # A clenched jaw or a tug on the cap spoils many at once, and counts against none of them.
            counted = self._faulty_s.keys() - faults.keys()
        bad = dict(self.found.bad)
        for channel in counted:
            change_s = self._hop_s if channel in faults else -RECOVERY_RATE * self._hop_s
            faulty_s = self._faulty_s.get(channel, 0.0) + change_s
            faulty_s = min(max(faulty_s, 0.0), BAD_AFTER_S)
            self._faulty_s[channel] = faulty_s
            if faulty_s >= BAD_AFTER_S - INSTANT_S and channel in faults:
                bad[channel] = faults[channel]
            elif faulty_s == 0.0 and (may_return or channel not in self.found.left_out):
                del self._faulty_s[channel]
                bad.pop(channel, None)
        return bad

    def _to_leave_out(self, bad: Mapping[int, str]) -> tuple[int, ...]:
        """As many of the bad electrodes as can be spared. Those that are left out already come first."""
        if not self._can_leave_out:
            return ()
        already = [channel for channel in self.found.left_out if channel in bad]
        further = sorted(channel for channel in bad if channel not in already)
        return tuple(sorted([*already, *further][: self._most]))

    def _was_noisy(self, channel: int, now_s: float) -> bool:
        return now_s - self._noisy_at.get(channel, -QUIET_S) < QUIET_S

    def history(self) -> list[str]:
        """The first alarm of each electrode, with its time."""
        return list(self._first_alarms.values())

    def alarms(self) -> list[str]:
        """What is wrong, and what the operator should do."""
        return list(self._alarms().values())

    def _alarms(self) -> dict[int | None, str]:
        """Each bad electrode's alarm, by its channel. The one alarm for too many of them has the key None."""
        bad, left_out, too_many = self.found
        labels = self._labels
        if too_many:
            named = first_few(f"{labels[c]} ({too_many[c]})" for c in sorted(too_many))
            return {None: f"too many electrodes are bad, so nothing will move: {named}. Check the cap."}
        return {c: f"the electrode {labels[c]} is bad ({bad[c]}). {self._advice(c in left_out)}" for c in sorted(bad)}

    def _advice(self, left_out: bool) -> str:
        if left_out:
            return "It is left out, and decoding goes on. Check its gel and lead; it returns after 30 s of good signal."
        if self._can_leave_out:
            return "No more can be left out. Check its gel and lead."
        return (
            "Check its gel and lead. If it cannot be mended, leave it out of stream.channels and train again, "
            "or train `auto`, which carries on without a bad electrode."
        )
