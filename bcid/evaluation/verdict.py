"""An evaluation in words and table cells, for the terminal and the report alike."""

from collections.abc import Mapping
from pathlib import Path

from bcid.config.schema import DEFAULT_DECODER, Config
from bcid.decoders.base import IMAGERY
from bcid.evaluation.evaluate import Evaluation
from bcid.policies.base import GIVE_UP_S, Selection, Triggers
from bcid.settings import installed
from bcid.training.metrics import FalseRate, wilson_interval
from bcid.training.train import Trained
from bcid.trials import IDLE_CLASS

RUN_HEADINGS = ("run", "trials", "right when held out")
# What a good result takes.
USABLE_ACCURACY = 0.7
USABLE_HIT_RATE = 0.5
# What it takes with a menu, in place of those.
USABLE_INTENDED = 0.9
MOST_WRONG = 0.05
MOST_IDLE_PER_HOUR = 1.0
# Less rest than this cannot show that rest seldom runs a task.
LEAST_IDLE_REST_S = 90.0
OTHER_SWITCHES = (
    "A clenched jaw proves the equipment in two minutes, and can work the device in place of imagery: "
    "`bcid init PRESET --switch --signal muscle`. For a menu, closed eyes can too: `--signal eyes`."
)


def signal_note(signal: str) -> str:
    """A sentence to follow any result, so that none is taken for one of imagery."""
    return "" if signal == IMAGERY else f" The signal is the {signal}, and not imagery."


def seconds(value: float | None) -> str:
    return "never" if value is None else f"{value:.1f} s"


def _share(value: float | None, interval: tuple[float, float] | None) -> str:
    if value is None or not interval:
        return "none"
    low, high = interval
    return f"{value:.1%} ({100 * low:.0f}-{100 * high:.0f})"


def score_row(result: Evaluation) -> dict[str, str]:
    """A decoder's row in the table of scores: each cell under its heading."""
    return {
        "decoder": result.decoder,
        "trials right": _share(result.trial_accuracy, result.trial_interval),
        **({"balanced": f"{result.balanced_accuracy:.1%}"} if result.has_unequal_classes else {}),
        "windows right": _share(result.window_accuracy, result.window_interval),
        "above chance": "yes" if result.above_chance else "NO",
        "hits": f"{result.hit_rate:.0%}",
        "false a minute": f"{result.false_per_minute:.1f}",
        "to a command": seconds(result.time_to_command_s),
        "bits a minute": f"{result.bits_per_minute:.1f}",
    }


def run_rows(trained: Trained) -> list[tuple[str, int, str]]:
    """Each run's own score, in the order of their files' names."""
    by_file = trained.results_by_file()
    rows = []
    for name in by_file:
        files = next((run for run in trained.whole_runs if name in run), [name])
        if name != min(files):
            continue
        right = [result for file in files for result in by_file[file]]
        share = f"{sum(right) / len(right):.0%}" if right else "taken as rest"
        rows.append((" + ".join(Path(file).name for file in sorted(files)), len(right), share))
    return rows


def grade(result: Evaluation) -> str:
    """The result in a word: "bad" at chance, "good" if it is enough for control, and otherwise "weak"."""
    if not result.above_chance:
        return "bad"
    if selection := result.selection:
        sure = selection.intended >= USABLE_INTENDED and selection.wrong <= MOST_WRONG
        return "good" if sure and selection.idle_per_hour <= MOST_IDLE_PER_HOUR else "weak"
    hit_rate = result.triggers.imagery if result.triggers else result.hit_rate
    return "good" if result.trial_accuracy >= USABLE_ACCURACY and hit_rate >= USABLE_HIT_RATE else "weak"


def false_rates_line(rates: Mapping[str, FalseRate]) -> str:
    each = "; ".join(f"{kind} {rate.per_minute:.1f} (in {rate.seconds:.0f} s)" for kind, rate in rates.items())
    return f"False intents a minute, on signal that did not set the threshold: {each}."


def _selection_lines(selection: Selection, rest_s: float) -> list[str]:
    quick = selection.seconds < GIVE_UP_S
    time = f"a median of {selection.seconds:.0f} s" if quick else f"over {GIVE_UP_S / 60:.0f} minutes"
    idle = f"{selection.idle_per_hour:.1f} tasks an hour" if selection.idle_per_hour >= 0.05 else "no task"
    bounds = selection.intended_interval
    interval = f" (95% interval {bounds[0]:.0%} to {bounds[1]:.0%})" if bounds else ""
    if rest_s >= LEAST_IDLE_REST_S or selection.idle_per_hour > MOST_IDLE_PER_HOUR:
        at_rest = f"Rest runs {idle}, in a simulation from {rest_s:.0f} s of it."
    else:
        at_rest = f"{rest_s:.0f} s of rest are too few to tell how often rest runs a task."
    return [
        f"With `ask`, the intended task runs in {selection.intended:.0%} of attempts{interval} and a wrong one in "
        f"{selection.wrong:.1%}. A selection takes {time}.",
        f"Answers that ignore the questions run a task in {selection.random_answers:.1%} of attempts.",
        at_rest,
    ]


def _triggers_line(triggers: Triggers, signal: str) -> str:
    low, high = wilson_interval(triggers.imagery, triggers.imagery_trials)
    time = "" if triggers.seconds is None else f", at a median of {triggers.seconds:.1f} s after the cue"
    return (
        f"With `cued`, {triggers.imagery:.0%} of {signal} trials trigger (95% interval {low:.0%} to {high:.0%})"
        f"{time}. So would {triggers.rest:.0%} of rest trials."
    )


def abilities(result: Evaluation) -> list[str]:
    """What this person will be able to do, and what is likely to help. At chance, there is only the help."""
    if not result.above_chance:
        return remedies(result)
    hits = ", ".join(f"{name} {rate:.0%}" for name, rate in result.class_hit_rates.items())
    switch = f"The best switch is {result.best_switch}." if result.best_switch else "No class would make a switch yet."
    lines = [f"Hit rate of each class: {hits}. {switch}"] if len(result.class_hit_rates) > 1 else []
    if result.selection:
        first_kind_of_rest = next(iter(result.false_rates.values()))
        lines += _selection_lines(result.selection, first_kind_of_rest.seconds)
    if result.triggers:
        lines.append(_triggers_line(result.triggers, result.signal))
    return [*lines, *remedies(result)]


def remedies(result: Evaluation) -> list[str]:
    """What is likely to help, if the result is weak."""
    if grade(result) == "good":
        return []
    found = []
    if result.decoder != DEFAULT_DECODER and result.signal == IMAGERY:
        why = installed("bcid.decoders")[result.decoder].load().traits.weakness or "it suits most people better"
        found.append(f"Try `{DEFAULT_DECODER}` in place of `{result.decoder}`, by deleting the `decoder` line: {why}.")
    if len(set(result.classes) - {IDLE_CLASS}) > 1:
        best = f", here {result.best_switch}," if result.best_switch else ""
        found.append(f"It may be easier to use one class{best} as a switch: see `bcid init PRESET --switch`.")
    elif result.above_chance and result.selection and result.selection.idle_per_hour > MOST_IDLE_PER_HOUR:
        found.append("To run fewer tasks at rest, raise control.confidence.")
    if result.signal == IMAGERY and (not result.above_chance or result.trial_accuracy < USABLE_ACCURACY):
        found.append(OTHER_SWITCHES)
    return found


def verdict(result: Evaluation) -> str:
    """The result in a few sentences, which open with its grade."""
    return _score_in_words(result) + signal_note(result.signal)


def _score_in_words(result: Evaluation) -> str:
    low, high = result.trial_interval
    score = f"{result.trial_accuracy:.0%} of {result.trials} held-out trials are right"
    score += f" (95% interval {low:.0%} to {high:.0%})"
    if result.has_unequal_classes:
        score += (
            f". The classes are unequal: the balanced accuracy, which weighs them alike, is "
            f"{result.balanced_accuracy:.0%}, where a guess gets {1 / len(result.classes):.0%}"
        )
    if grade(result) == "bad" and result.has_unequal_classes:
        return (
            f"No better than chance: {score}. Always naming the commonest class gets many right, so it takes "
            f"{min(result.chance_bound, 1):.0%} of all trials to rule out luck. Do not drive a device with it."
        )
    if grade(result) == "bad":
        return (
            f"No better than chance: {score}, and it takes {min(result.chance_bound, 1):.0%} to rule out luck. "
            "Do not drive a device with it."
        )
    opening = "Good enough for control" if grade(result) == "good" else "Above chance, but control will be slow"
    if result.selection or result.triggers:  # The policy's own forecast says more than the hit rate.
        return f"{opening}: {score}."
    commands = (
        f" {result.hit_rate:.0%} of {result.signal} trials give their command, "
        f"with {result.false_per_minute:.1f} false intents a minute in the worst kind of rest."
    )
    return f"{opening}: {score}.{commands}"


def untested_verdict(trained: Trained, config: Config) -> str:
    """The verdict on a model from the prior alone."""
    return (
        "Accuracy not measured: this model has had no trials of this person, and it does not work for everyone. "
        f"Its thresholds are set for {config.intent.false_per_minute:g} false intents a minute, on "
        f"{trained.model.header.rest_s:.0f} s of signal that was taken to be rest. "
        f"{false_rates_line(trained.false_rates)} "
        "To measure it and improve it, run `bcid calibrate`, and train on those trials."
    )
