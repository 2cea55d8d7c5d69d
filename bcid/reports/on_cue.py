"""A subject's trials under `cued`, session by session, as table cells and as a figure."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import date
from statistics import fmean, median
from typing import NamedTuple

import numpy as np

from bcid.engine.ledger import Outcome
from bcid.evaluation.history import CUED, SessionScore, Trial
from bcid.reports.page import Page, colour

HEADINGS = ("session", "day", "signal", "device", "triggered", "rest triggered", "time", "evidence", "ERD", "moved")


class Measures(NamedTuple):
    """Of one session's trials of imagery, or of its trials of rest. `seconds` and `erd_percent` are medians."""

    trials: int
    triggered: int
    seconds: float | None
    evidence: float | None
    erd_percent: float | None

    @property
    def triggered_percent(self) -> float | None:
        return 100 * self.triggered / self.trials if self.trials else None


class Day(NamedTuple):
    """One session's trials on cue. `moved` counts those in which the device moved."""

    session: int
    day: date
    signal: str
    is_sham: bool
    moved: int
    imagery: Measures
    rest: Measures


def _known(values: Iterable[float | None]) -> list[float]:
    return [value for value in values if value is not None]


def _measures(trials: Sequence[Trial]) -> Measures:
    times = _known(trial.seconds for trial in trials)
    evidence = _known(trial.evidence for trial in trials)
    erd = _known(trial.erd_percent for trial in trials)
    return Measures(
        trials=len(trials),
        triggered=len(times),
        seconds=median(times) if times else None,
        evidence=fmean(evidence) if evidence else None,
        erd_percent=median(erd) if erd else None,
    )


def days_on_cue(sessions: Sequence[SessionScore]) -> list[Day]:
    days = []
    for number, session in enumerate(sessions, 1):
        trials = [trial for run in session.runs if run.kind == CUED for trial in run.trials]
        if not trials:
            continue
        rests = [trial for trial in trials if trial.outcome in (Outcome.QUIET, Outcome.FALSE)]
        days.append(
            Day(
                session=number,
                day=session.runs[0].when.date(),
                signal=session.runs[0].signal,
                is_sham=any(trial.sham for trial in trials),
                moved=sum(trial.moved_s is not None for trial in trials),
                imagery=_measures([trial for trial in trials if trial.is_aimed]),
                rest=_measures(rests),
            )
        )
    return days


def _cell(value: float | None, form: str) -> str:
    return "-" if value is None else form.format(value)


def rows(days: Sequence[Day]) -> Iterator[tuple[object, ...]]:
    for day in days:
        imagery = day.imagery
        yield (
            day.session,
            day.day,
            day.signal,
            "sham" if day.is_sham else "follows the subject",
            f"{imagery.triggered} of {imagery.trials}",
            f"{day.rest.triggered} of {day.rest.trials}",
            _cell(imagery.seconds, "{:.1f} s"),
            _cell(imagery.evidence, "{:+.2f}"),
            _cell(imagery.erd_percent, "{:.0f}%"),
            day.moved,
        )


def draw_days(page: Page, days: Sequence[Day]) -> None:
    panels = {
        "triggered_percent": "trials that triggered, %",
        "seconds": "median time to the trigger, s",
        "evidence": "mean evidence",
        "erd_percent": "median ERD, %",
    }
    curves = {"cued to move": [day.imagery for day in days], "rest": [day.rest for day in days]}
    numbers = [day.session for day in days]
    with page.figure("on_cue", 2.8, columns=len(panels)) as axes:
        for axis, (measure, title) in zip(axes[0], panels.items()):
            for shade, (label, measures) in enumerate(curves.items()):
                values = np.array([getattr(of_day, measure) for of_day in measures], dtype=float)
                axis.plot(numbers, values, "o-", color=colour(shade), label=label)
            axis.set(title=title, xlabel="session", xticks=numbers[:: len(numbers) // 8 + 1])
        axes[0, 0].set(ylim=(-4, 104))
        axes[0, 0].figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper right", ncols=2)
