"""A subject's sessions and learning curve, as table cells and as the report of `bcid sessions`."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from bcid.decoders.base import IMAGERY
from bcid.evaluation.history import RunScore, SessionScore, Trial
from bcid.evaluation.verdict import signal_note
from bcid.reports import on_cue
from bcid.reports.page import Page, colour

SHARE_HEADINGS = ("held out", "feedback right", "targets reached")
HEADINGS = ("session", "started", "kind", "signal", "minutes", "trials", *SHARE_HEADINGS, "file")
CSV_HEADINGS = ("subject", "session", "started", "kind", "file", "trial", *Trial._fields, "group", "signal")
METHOD = (
    "Feedback is the run's own game, by a model of the runs before it. Held out is by a model of the session's "
    "other trials. A run of 20 trials is uncertain by about 10 points, so look at the trend."
)


def each_run(sessions: Sequence[SessionScore]) -> list[tuple[int, RunScore]]:
    """Every run, with the number of its session."""
    return [(number, run) for number, session in enumerate(sessions, 1) for run in session.runs]


def rows(sessions: Sequence[SessionScore]) -> Iterator[tuple[object, ...]]:
    for number, run in each_run(sessions):
        shares = ("-" if share is None else f"{share:.0%}" for share in run.shares().values())
        minutes = sum(file.seconds for file in run.files) / 60
        names = " + ".join(file.name for file in run.files)
        started = f"{run.when:%Y-%m-%d %H:%M}"
        yield number, started, run.kind, run.signal, f"{minutes:.1f}", len(run.trials), *shares, names


def csv_rows(subject: str | None, sessions: Sequence[SessionScore]) -> Iterator[tuple[object, ...]]:
    for number, run in each_run(sessions):
        for file in run.files:
            started = f"{file.when:%Y-%m-%d %H:%M:%S}"
            for place, trial in enumerate(file.trials, 1):
                yield subject, number, started, file.kind, file.name, place, *trial, file.group, file.signal


def summaries(sessions: Sequence[SessionScore]) -> Iterator[str]:
    for number, own in enumerate(sessions, 1):
        if score := own.score:
            day = own.runs[0].when.date()
            luck = "" if score.above_chance else ", which is no better than chance"
            signal = signal_note(own.runs[0].signal)
            yield f"Session {number}, {day}: {score.accuracy:.0%} of {score.trials} trials right{luck}.{signal}"
        elif own.note:
            yield f"Session {number} could not be scored: {own.note}"


def _draw_learning_curve(page: Page, sessions: Sequence[SessionScore], classes: int) -> None:
    """A point for each run that has trials, on a background that is shaded by session."""
    cued = [(number, run) for number, run in each_run(sessions) if run.trials]
    numbers = np.array([number for number, _ in cued], dtype=int)
    shares_by_run = [run.shares() for _, run in cued]
    labels = list(shares_by_run[0]) if cued else []
    places = np.arange(1, len(cued) + 1)
    with page.figure("curve", 3.4) as axes:
        axis = axes[0, 0]
        for shade, label in enumerate(labels):
            shares = np.array([of_run[label] for of_run in shares_by_run], dtype=float)
            axis.plot(places, 100 * shares, "o-", color=colour(shade), label=label)
        for number in np.unique(numbers).tolist():
            own = places[numbers == number]
            axis.axvspan(own[0] - 0.5, own[-1] + 0.5, color="#eef1f5" if number % 2 else "white", zorder=0)
            name = f"session {number}" if len(sessions) <= 8 else str(number)
            signal = sessions[number - 1].runs[0].signal
            axis.text(own.mean(), 4, name if signal == IMAGERY else f"{name}\n{signal}", ha="center")
        axis.axhline(100 / classes, color="#8892a0", linewidth=0.8, linestyle="--", label="chance, for trials")
        axis.set(xlabel="run", ylabel="%", ylim=(0, 104), xticks=places[:: len(cued) // 20 + 1])
        axis.figure.legend(loc="outside right center")


def write_history_report(path: Path, whose: str, sessions: Sequence[SessionScore], classes: int) -> None:
    page = Page()
    _draw_learning_curve(page, sessions, classes)
    if days := on_cue.days_on_cue(sessions):
        on_cue.draw_days(page, days)
    page.write(
        path,
        "sessions.html",
        whose=whose,
        method=METHOD,
        lines=summaries(sessions),
        headings=HEADINGS,
        rows=rows(sessions),
        cue_headings=on_cue.HEADINGS,
        cue_rows=list(on_cue.rows(days)),
    )
