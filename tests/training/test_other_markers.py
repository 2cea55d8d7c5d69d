"""Trials of a class that the config does not name are neither rest nor a class."""

from dataclasses import replace

import numpy as np

from bcid.streams.markers import Marker
from bcid.training.data.unscored import other_marker_notes, unscored_trials
from bcid.training.train import train
from bcid.trials import UNCUED_REST
from tests import kit

THREE = ("left", "right", "rest")
SWITCH = ("right", "rest")


def uncued_rest_s(trained):
    return sum(run.rest_by_kind(1)[UNCUED_REST].sum() for run in trained.held_out) * trained.model.header.hop_s


def test_they_are_named_and_are_not_rest_unless_the_config_says_so():
    runs = [kit.run(seed, THREE) for seed in (1, 2)]
    trained = train(runs, kit.config(SWITCH))
    assert kit.matches(r"no class.*'left' \(12 trials\).*other_markers: {\"left\": rest}", " ".join(trained.notes))
    for run in trained.held_out:
        at_rest = np.any(list(run.rest_by_kind(1).values()), axis=0)
        assert len(run.unscored) == 6
        assert not any(at_rest[run.response_windows(trial)].any() for trial in run.unscored)

    as_rest = train(runs, kit.config(SWITCH, other_markers={"left": "rest"}))
    assert "no class" not in " ".join(as_rest.notes)
    assert uncued_rest_s(as_rest) > uncued_rest_s(trained) + 12 * 3


def test_a_marker_that_comes_with_every_trial_or_only_once_starts_no_task():
    run = kit.run(1)
    ends = [Marker(marker.sample + round(3.6 * kit.RATE), "end") for marker in run.markers]
    marked = replace(run, markers=sorted([Marker(0, "hello"), *run.markers, *ends], key=lambda marker: marker.sample))
    assert unscored_trials(marked, kit.config()) == []
    assert len(unscored_trials(marked, kit.config(other_markers={"end": "task"}))) == len(ends)
    assert not any("hello" in note for note in other_marker_notes([marked], kit.config()))
