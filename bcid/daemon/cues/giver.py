"""Gives cues to the engine as recorded events, with the triggers of a sham if the subject has one."""

from collections import Counter

from bcid.daemon.dispatch import Dispatcher
from bcid.daemon.live_session import LiveSession
from bcid.engine.safety import EventKind
from bcid.policies.cues import Cue


def give_cue(name: str, onset_s: float, session: LiveSession, dispatcher: Dispatcher) -> None:
    """Give the engine a cue.

    A sham's trials of a class follow the other recording's, in order, and then start again.
    """
    cue = Cue(name, round(onset_s, 4))
    sham = session.spec.sham
    if sham is not None:
        done = Counter(trial.cue for trial in session.cued_trials if not trial.void)
        triggers_s = sham.get(name) or [None]
        cue = Cue(name, cue.onset_s, is_sham=True, sham_s=triggers_s[done[name] % len(triggers_s)])
    dispatcher.apply(EventKind.CUE, cue.as_detail())
