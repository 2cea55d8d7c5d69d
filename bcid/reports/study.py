"""The results of `bcid evaluate --by-subject`, as table cells and as a report."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from bcid.evaluation.by_subject import Comparison, Study
from bcid.evaluation.evaluate import Evaluation
from bcid.reports.page import Page, colour

COMPARISON_HEADINGS = ("first", "second", "subjects", "difference, points", "95% interval", "p")
CSV_HEADINGS = (
    "subject",
    "group",
    "decoder",
    "trials",
    "trial_accuracy",
    "interval_low",
    "interval_high",
    "balanced_accuracy",
    "chance_bound",
    "above_chance",
    "hit_rate",
    "false_per_minute",
    "time_to_command_s",
    "imagery_triggered",
    "rest_triggered",
)
METHOD = (
    "Trials right, in %, each by a model of that person's other runs. A star marks a score that luck could explain. "
    "Decoders are compared by a paired t-test over the subjects, with no correction for the number of pairs."
)


def _has_unequal_classes(study: Study) -> bool:
    return any(result.has_unequal_classes for person in study.subjects.values() for result in person.decoders)


def headings(study: Study) -> tuple[str, ...]:
    balanced = [f"{kind}, balanced" for kind in study.decoders if _has_unequal_classes(study)]
    return ("subject", "trials", *study.decoders, *balanced)


def _accuracy_cell(result: Evaluation | None) -> str:
    if result is None:
        return "-"
    return f"{100 * result.trial_accuracy:.1f}{'' if result.above_chance else '*'}"


def _mean_cell(shares: list[float]) -> str:
    spread = f" ± {100 * np.std(shares, ddof=1):.1f}" if len(shares) > 1 else ""
    return f"{100 * np.mean(shares):.1f}{spread}"


def rows(study: Study) -> Iterator[tuple[object, ...]]:
    """A row a person, and then the mean with its standard deviation."""
    shows_balanced = _has_unequal_classes(study)
    for name, person in study.subjects.items():
        results = [person.result(kind) for kind in study.decoders]
        balanced = [f"{100 * each.balanced_accuracy:.1f}" if each else "-" for each in results if shows_balanced]
        yield name, person.decoders[0].trials, *map(_accuracy_cell, results), *balanced
    columns = [study.results(kind).values() for kind in study.decoders]
    means = [_mean_cell([result.trial_accuracy for result in column]) for column in columns]
    balanced = [_mean_cell([result.balanced_accuracy for result in column]) for column in columns if shows_balanced]
    yield "mean ± SD", "", *means, *balanced


def comparison_row(comparison: Comparison) -> tuple[object, ...]:
    bounds = comparison.interval
    interval = f"{100 * bounds[0]:+.1f} to {100 * bounds[1]:+.1f}" if bounds else "-"
    p = "-" if comparison.p is None else f"{comparison.p:.2g}"
    return comparison.first, comparison.second, comparison.subjects, f"{100 * comparison.difference:+.1f}", interval, p


def csv_rows(study: Study) -> Iterator[tuple[object, ...]]:
    for name, person in study.subjects.items():
        for result in person.decoders:
            yield (
                name,
                person.group,
                result.decoder,
                result.trials,
                result.trial_accuracy,
                *result.trial_interval,
                result.balanced_accuracy,
                result.chance_bound,
                int(result.above_chance),
                result.hit_rate,
                result.false_per_minute,
                result.time_to_command_s,
                result.triggers.imagery if result.triggers else None,
                result.triggers.rest if result.triggers else None,
            )


def notes(study: Study) -> list[str]:
    """Who and what is missing from the table, and every warning, with the subjects that it is for."""
    found = [f"{name} is left out: {cause}" for name, cause in study.left_out.items()]
    warned: dict[str, dict[str, None]] = {}
    for name, person in study.subjects.items():
        found += [f"{name} has no score for {kind}: {cause}" for kind, cause in person.skipped.items()]
        for note in (note for result in person.decoders for note in result.notes):
            if note.startswith(("Warning", "Skipped", "This is simulated")):
                warned.setdefault(note, {})[name] = None
    return [*found, *(f"{', '.join(names)}: {note}" for note, names in warned.items())]


def _draw_subjects(page: Page, study: Study) -> None:
    names = list(study.subjects)
    decoders = study.decoders
    with page.figure("subjects", 3.8) as axes:
        axis = axes[0, 0]
        for shade, kind in enumerate(decoders):
            results = study.results(kind)
            offset = 0.6 * (shade - (len(decoders) - 1) / 2) / len(decoders)
            places = np.array([names.index(name) for name in results]) + offset
            right = 100 * np.array([result.trial_accuracy for result in results.values()])
            low, high = 100 * np.array([result.trial_interval for result in results.values()]).T
            axis.vlines(places, low, high, color=colour(shade), linewidth=1)
            axis.plot(places, right, "o", color=colour(shade), label=kind)
            axis.plot(len(names) + offset, right.mean(), "D", color=colour(shade))
        bounds = [100 * person.decoders[0].chance_bound for person in study.subjects.values()]
        middles = np.arange(len(names))
        axis.hlines(bounds, middles - 0.45, middles + 0.45, color="#8892a0", linestyle="--", label="chance bound")
        axis.set_xticks(
            range(len(names) + 1), [*(name[:16] for name in names), "mean"], rotation=90 if len(names) > 12 else 0
        )
        axis.set(ylabel="trials right, %", ylim=(0, 102))
        axis.figure.legend(loc="outside right center")


def write_study_report(path: Path, study: Study) -> None:
    page = Page()
    _draw_subjects(page, study)
    page.write(
        path,
        "study.html",
        method=METHOD,
        headings=headings(study),
        rows=rows(study),
        comparison_headings=COMPARISON_HEADINGS,
        comparisons=[comparison_row(comparison) for comparison in study.comparisons()],
        notes=notes(study),
    )
