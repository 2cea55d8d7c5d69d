"""The report of `bcid train` and `bcid evaluate`."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from bcid.config.schema import Config
from bcid.evaluation import verdict
from bcid.evaluation.evaluate import Evaluation
from bcid.evaluation.rhythms import Rhythms
from bcid.recordings.recording import Recording
from bcid.reports.page import Page, colour
from bcid.reports.physiology import draw_patterns, draw_rhythms, rejected_rows
from bcid.training.train import Trained


def _draw_scores(page: Page, results: Sequence[Evaluation], config: Config) -> None:
    first = results[0]
    with page.figure("scores", 3.2, 1, 3) as axes:
        matrix, errors, trade = axes[0]
        counts = np.array(first.confusion)
        ticks = range(len(first.classes))
        matrix.imshow(counts, cmap="Blues", vmin=0)
        for (cue, answer), count in np.ndenumerate(counts):
            ink = "white" if count > counts.max() * 0.6 else "black"
            matrix.text(answer, cue, count, ha="center", va="center", color=ink)
        matrix.set_xticks(ticks, first.classes)
        matrix.set_yticks(ticks, first.classes)
        matrix.set(title=f"Confusion of {first.decoder}", xlabel="answer", ylabel="cue")
        for index, result in enumerate(results):
            style = {"color": colour(index), "linewidth": 1.0 if index else 2.0}
            times_s, error_rates = np.reshape(result.error_over_time, (-1, 2)).T
            errors.plot(times_s, 100 * error_rates, **style)
            false_rates, hit_rates = np.array(result.trade_off).T
            trade.plot(false_rates, 100 * hit_rates, label=result.decoder, **style)
            trade.scatter(result.false_per_minute, 100 * result.hit_rate, color=colour(index), s=24)
        errors.axvspan(config.trial.start, config.trial.end, color="#eef1f5", zorder=0)
        errors.axhline(100 - 100 / len(first.classes), color="#8892a0", linewidth=0.8, linestyle="--")
        errors.set(title="Error over the trial", xlabel="seconds after the cue")
        errors.set(ylabel="windows wrong, %", ylim=(0, None))
        trade.set(title="Hits against false intents", xlabel="false intents a minute")
        trade.set(ylabel="trials with a hit, %", ylim=(0, 103), xlim=(-0.05, max(trade.get_xlim()[1], 1.0)))
        trade.figure.legend(loc="outside right center")


def write_training_report(
    path: Path,
    config: Config,
    recordings: Sequence[Recording],
    results: Sequence[Evaluation],
    trained: Trained | None = None,
) -> None:
    """Write the report. Its verdict is on the first result. There is none for a model that has had no trials."""
    page = Page()
    described = recordings if results else [replace(recording, markers=()) for recording in recordings]
    found = Rhythms(described, config)
    if results:
        _draw_scores(page, results, config)
    if results and config.signal.is_imagery:
        draw_rhythms(page, found)
        draw_patterns(page, found)
    page.write(
        path,
        "training.html",
        words=verdict,
        rhythms=found,
        config=config,
        recordings=recordings,
        results=results,
        trained=trained,
        scores=[verdict.score_row(result).values() for result in results],
        rejected=rejected_rows(found),
    )
