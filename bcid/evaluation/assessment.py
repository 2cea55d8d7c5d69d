"""The score of an assessment, with its intervals and its chance level, beside calibration's forecast."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from statistics import median
from typing import Any, NamedTuple

from scipy.stats import binom, chi2

from bcid.engine.ledger import NOTHING, Attempt, Ledger, Outcome
from bcid.evaluation.verdict import signal_note
from bcid.model import Model
from bcid.recordings.session import AssessmentPlan
from bcid.training.metrics import wilson_interval

GOOD_REACHED = 0.7
MOST_WRONG = 0.1
MOST_FALSE_A_MINUTE = 2.0
# Fewer targets get no verdict. Even all of four reached leaves an interval down to a half.
LEAST_TARGETS = 5
MOST_LUCK = 0.05
FORMATS = {
    "reached": ("Targets reached", "{:.0%}"),
    "wrong": ("Targets with a wrong command", "{:.0%}"),
    "seconds": ("Median time to a target", "{:.1f} s"),
    "false_per_minute": ("False commands a minute at rest", "{:.2f}"),
}
OPENINGS = {
    "good": "Good control",
    "weak": "Some control",
    "bad": "No control was shown",
    "few": f"Too few attempts for a verdict, which takes {LEAST_TARGETS} targets",
}


@dataclass(frozen=True)
class Figure:
    """One measure of an assessment, its 95% interval, and what calibration forecast for it."""

    value: float | None
    interval: tuple[float, float] | None
    forecast: float | None


class _Forecast(NamedTuple):
    reached: float | None = None
    wrong: float | None = None
    seconds: float | None = None
    false_per_minute: float | None = None


class _Chance(NamedTuple):
    """The share of targets that a person with no control reaches, and how often they would do as well as this one."""

    share: float
    luck: float


@dataclass(frozen=True)
class Assessment:
    """How a person did.

    targets       The attempts at a target that count, of `targets_planned`.
    rests         The spells of rest that count, of `rests_planned`. They held `rest_s` of usable signal.
    figures       It has the keys of FORMATS.
    chance        The share of targets that a person with no control would reach.
    above_chance  It is false with too few targets, whatever their outcome.
    halts         The cause of each stop, disarm or fault on the way.
    false_rates   Each false rate that was set on the way.
    """

    HEADINGS = ("", "measured", "95% interval", "calibration's forecast")

    targets: int
    outcomes: dict[str, int]
    false_commands: int
    rest_s: float
    figures: dict[str, Figure]
    chance: float
    above_chance: bool
    targets_planned: int
    rests: int
    rests_planned: int
    halts: Sequence[str]
    false_rates: Sequence[float]
    signal: str

    @property
    def grade(self) -> str:
        """One of the keys of OPENINGS."""
        reached = self.figures["reached"].value
        wrong = self.figures["wrong"].value
        false = self.figures["false_per_minute"].value
        if reached is None or wrong is None or self.targets < LEAST_TARGETS:
            return "few"
        if not self.above_chance:
            return "bad"
        is_quiet = false is not None and false <= MOST_FALSE_A_MINUTE
        return "good" if reached >= GOOD_REACHED and wrong <= MOST_WRONG and is_quiet else "weak"

    def _course(self) -> list[str]:
        """What was planned and made, and what happened on the way."""
        is_whole = self.targets >= self.targets_planned and self.rests >= self.rests_planned
        opening = "Attempts made" if is_whole else "It was cut short. Attempts made"
        sentences = [
            f"{opening}: {self.targets} of the "
            f"{self.targets_planned} targets planned, and {self.rests} of the {self.rests_planned} spells of rest."
        ]
        if self.halts:
            causes = (cause if n == 1 else f"{cause} ({n} times)" for cause, n in Counter(self.halts).items())
            sentences.append(f"Stops and faults: {'; '.join(causes)}.")
        if self.false_rates:
            rates = ", then ".join(f"{rate:g}" for rate in self.false_rates)
            sentences.append(f"The false rate was changed on the way, to {rates} a minute, so the figures are a mix.")
        return sentences

    def verdict(self) -> str:
        if not self.targets:
            return " ".join(["Nothing was measured, because no attempt at a target was completed.", *self._course()])
        score = (
            f"{OPENINGS[self.grade]}: {self.outcomes.get(Outcome.REACHED, 0)} of {self.targets} targets were reached, "
            f"where chance reaches {self.chance:.0%}. Wrong commands: {self.outcomes.get(Outcome.WRONG, 0)}. "
            f"False commands in {self.rest_s:.0f} s of rest: {self.false_commands}."
        )
        return " ".join([score + signal_note(self.signal), *self._course()])

    def rows(self) -> Sequence[tuple[str, ...]]:
        """The table of figures, under HEADINGS."""
        rows = []
        for key, (name, form) in FORMATS.items():
            figure = self.figures[key]
            value = "-" if figure.value is None else form.format(figure.value)
            interval = " to ".join(map(form.format, figure.interval)) if figure.interval else "-"
            forecast = "-" if figure.forecast is None else form.format(figure.forecast)
            rows.append((name, value, interval, forecast))
        return rows

    def as_dict(self, ledger: Ledger) -> dict[str, Any]:
        """For `--json`, with each attempt."""
        attempts = [asdict(attempt) | {"outcome": attempt.outcome} for attempt in ledger.attempts]
        return asdict(self) | {"verdict": self.verdict(), "attempts": attempts}


def _forecast(model: Model, has_menu: bool, false_per_minute: float) -> _Forecast:
    if not has_menu:
        point = model.operating_point(false_per_minute)
        return _Forecast(reached=point.hit_rate, seconds=point.latency_s, false_per_minute=point.false_bound)
    if selection := model.header.selection:
        return _Forecast(selection.intended, selection.wrong, selection.seconds, selection.idle_per_hour / 60)
    return _Forecast()


def _share(count: int, total: int, forecast: float | None) -> Figure:
    if not total:
        return Figure(None, None, forecast)
    return Figure(count / total, wilson_interval(count / total, total), forecast)


def _median(times: Sequence[float], forecast: float | None) -> Figure:
    """The median of sorted times. Its interval is a pair of them, and takes at least six."""
    if not times:
        return Figure(None, None, forecast)
    rank = int(binom.ppf(0.025, len(times), 0.5))
    return Figure(median(times), (times[rank - 1], times[-rank]) if rank else None, forecast)


def _rate(count: int, seconds: float, forecast: float | None) -> Figure:
    """A count as a rate a minute, with the exact interval of a Poisson count."""
    if not seconds:
        return Figure(None, None, forecast)
    low = chi2.ppf(0.025, 2 * count) / 2 if count else 0.0
    high = chi2.ppf(0.975, 2 * count + 2) / 2
    return Figure(60 * count / seconds, (float(60 * low / seconds), float(60 * high / seconds)), forecast)


def _chance_of_a_switch(aimed: Sequence[Attempt], false_commands: int, rest_s: float, target_s: float) -> _Chance:
    """What the false commands of rest would reach in the time that a target is given, even if it was stopped sooner."""
    false_a_second = (false_commands + 0.5) / rest_s
    reached = sum(attempt.outcome is Outcome.REACHED for attempt in aimed)
    trying_s = sum(attempt.commands[0].after_s if attempt.commands else attempt.usable_s for attempt in aimed)
    luck = binom.sf(reached - 1, reached + false_commands, trying_s / (trying_s + rest_s))
    return _Chance(share=1 - math.exp(-false_a_second * target_s), luck=luck)


def assess(ledger: Ledger, plan: AssessmentPlan, model: Model, false_per_minute: float) -> Assessment:
    """Score the attempts in a ledger.

    Among several targets, chance is a guess. With only one, it is what the false commands of rest would reach.
    """
    policy = ledger.policy
    assert policy is not None
    counted = ledger.counted_attempts()
    aimed = [attempt for attempt in counted if not attempt.is_rest]
    rests = [attempt for attempt in counted if attempt.is_rest]
    outcomes = Counter(attempt.outcome.value for attempt in ledger.attempts)
    false_commands = sum(len(attempt.commands) for attempt in rests)
    rest_s = sum(attempt.usable_s for attempt in rests)
    times = sorted(attempt.commands[0].after_s for attempt in aimed if attempt.outcome is Outcome.REACHED)

    if len(policy.targets()) == 1 and aimed and rest_s:
        chance = _chance_of_a_switch(aimed, false_commands, rest_s, plan.target_s)
    else:
        guess = 1 / len(policy.targets())
        chance = _Chance(guess, luck=binom.sf(len(times) - 1, len(aimed), guess))
    forecast = _forecast(model, policy.needs_display, false_per_minute)
    return Assessment(
        signal=model.header.decoder.input_signal.name,
        targets=len(aimed),
        outcomes=dict(outcomes),
        false_commands=false_commands,
        rest_s=rest_s,
        figures={
            "reached": _share(outcomes[Outcome.REACHED], len(aimed), forecast.reached),
            "wrong": _share(outcomes[Outcome.WRONG], len(aimed), forecast.wrong),
            "seconds": _median(times, forecast.seconds),
            "false_per_minute": _rate(false_commands, rest_s, forecast.false_per_minute),
        },
        chance=chance.share,
        above_chance=bool(chance.luck < MOST_LUCK) and len(aimed) >= LEAST_TARGETS,
        targets_planned=plan.size - plan.attempts.count(NOTHING),
        rests=len(rests),
        rests_planned=plan.attempts.count(NOTHING),
        halts=tuple(ledger.halts),
        false_rates=tuple(ledger.false_rates),
    )
