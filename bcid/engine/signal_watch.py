"""What the engine makes of the gate's findings over time: another gain, bad electrodes, and a signal that is no EEG."""

from collections.abc import Sequence

from bcid.decoders.base import ElectrodeTolerant
from bcid.dsp.frontend import Frontend
from bcid.dsp.head import Cause
from bcid.dsp.quality import ARTIFACT, OK
from bcid.engine.electrode_watch import ElectrodeWatch
from bcid.engine.gain_watch import GainWatch
from bcid.legacy.formats import HEAD_CHECK_FROM
from bcid.legacy.gain_watch import GainWatchOfFormat3
from bcid.model import Model

# A tug on the cap can look like no EEG for a moment. The operator is told only of what lasts this long.
ALARM_AFTER_S = 2.0


def _gain_watch(frontend: Frontend, model: Model | None, hop_s: float) -> GainWatch | GainWatchOfFormat3 | None:
    if model is None or model.usual_covariance is None or model.header.decoder.input_signal.is_loud:
        return None
    if model.header.version < HEAD_CHECK_FROM:
        return GainWatchOfFormat3(frontend, model.usual_covariance, hop_s)
    return GainWatch(frontend, model.usual_covariance, hop_s, model.header.decoder.traits.scale_free)


class SignalWatch:
    """Has the last word on each window's quality, and on which electrodes are decoded.

    left_out  The labels of the electrodes that are decoded without.
    """

    def __init__(
        self,
        frontend: Frontend,
        model: Model | None,
        labels: Sequence[str],
        scorer: ElectrodeTolerant | None,
        hop_s: float,
    ) -> None:
        """`scorer` is the decoder's, if that can go on without an electrode."""
        self.electrodes = ElectrodeWatch(labels, hop_s, can_leave_out=scorer is not None)
        self.left_out: tuple[str, ...] = ()
        self._frontend = frontend
        self._labels = labels
        self._scorer = scorer
        self._hop_s = hop_s
        self._gain = _gain_watch(frontend, model, hop_s)
        self._left_out_channels: tuple[int, ...] = ()
        self._not_eeg_s = 0.0
        self._first_not_eeg_s: dict[Cause, float] = {}

    @property
    def is_not_eeg(self) -> bool:
        head = self._frontend.head
        return head is not None and head.rejects

    def judge(self, quality: int, now_s: float, armed: bool, moving: bool) -> int:
        """Take in the front end's latest window with the quality that the gate gave it, and return its final one."""
        self._time_not_eeg(now_s)
        had_fault = self._frontend.has_fault
        has_usable_size = self._gain is None or self._gain.step(armed)
        waits_for_disarm = not has_usable_size and self._gain is not None and self._gain.jumped
        if not waits_for_disarm:  # A new gain makes every electrode look bad, and is the fault of none.
            self._watch_electrodes(had_fault, now_s, moving)
        if quality != OK:
            return quality
        if not has_usable_size:
            return ARTIFACT
        if self.electrodes.decodes_noise:  # Only lasting noise rejects a window.
            return ARTIFACT
        return OK

    def _time_not_eeg(self, now_s: float) -> None:
        self._not_eeg_s = self._not_eeg_s + self._hop_s if self.is_not_eeg else 0.0
        if cause := self._lasting_cause():
            self._first_not_eeg_s.setdefault(cause, now_s)

    def _lasting_cause(self) -> Cause | None:
        head = self._frontend.head
        return head.cause if head and self._not_eeg_s >= ALARM_AFTER_S else None

    def _watch_electrodes(self, had_fault: bool, now_s: float, moving: bool) -> None:
        """No electrode is taken back during a motion."""
        # The decoder sees no window of a signal that is no EEG, so what it last found is out of date.
        noisy = self._scorer.noisy if self._scorer and not self.is_not_eeg else ()
        if self.electrodes.all_good and not had_fault and not noisy:
            return
        faults = dict.fromkeys(noisy, "noisy")
        if had_fault:
            faults |= self._frontend.faults()
        self.electrodes.step(faults, now_s, may_return=not moving)

    def change_electrodes(self) -> bool:
        """From the next window on, decode without the electrodes that are now bad. Returns whether that is a change."""
        wanted = self.electrodes.found.left_out
        if self._scorer is None or wanted == self._left_out_channels:
            return False
        self._frontend.ignore(wanted)
        self._scorer.leave_out(wanted)
        self._left_out_channels = wanted
        self.left_out = tuple(self._labels[channel] for channel in wanted)
        return True

    def faults(self) -> dict[int, str]:
        """Each decoded channel that has a fault now, or has kept having one."""
        if self.electrodes.all_good:
            return {}
        return {**self.electrodes.found.bad, **self._frontend.faults()}

    def not_eeg_alarms(self) -> list[str]:
        cause = self._lasting_cause()
        return [cause.alarm()] if cause else []

    def not_eeg_history(self) -> list[str]:
        """The first alarm of each cause, with its time."""
        return [f"at {at_s:.1f} s, {cause.alarm()}" for cause, at_s in self._first_not_eeg_s.items()]

    def gain_alarms(self) -> list[str]:
        """The size of a signal that is no EEG is beside the point."""
        if self._gain is None or self.is_not_eeg:
            return []
        return self._gain.alarms()
