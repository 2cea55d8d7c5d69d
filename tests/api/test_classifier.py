import enum
import functools
import pickle

import mne
import numpy as np
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from bcid import api
from bcid.recordings.trials.table import find_trials
from tests import kit

pytestmark = pytest.mark.slow

Side = enum.Enum("Side", "A B")
QUICK = {"calle": {"embedding": "plain"}, "wavelet_cnn": {"steps": 100}}


@functools.cache
def epochs(seed, classes=kit.TWO):
    run = kit.run(seed, classes)
    trials = find_trials(run, kit.config(classes))
    return np.array([run.samples[t.start : t.end].T * 1e-6 for t in trials]), np.array(
        [classes[t.label] for t in trials]
    )


def classifier(**settings):
    return api.Classifier(**{"sfreq": kit.RATE, "channels": kit.LABELS} | settings)


def as_mne(X, labels=kit.LABELS, sfreq=kit.RATE):
    return mne.EpochsArray(X, mne.create_info(list(labels), sfreq, "eeg"), verbose="error")


@pytest.mark.parametrize("kind", ["auto", "csp", "fbcsp", "mspcsp", "riemann", "wavelet_cnn", "calle"])
def test_each_decoder_learns_and_answers_each_epoch_by_itself(kind):
    fitted = clone(classifier(decoder={"kind": kind} | QUICK.get(kind, {}))).fit(*epochs(1))
    X, y = epochs(2)
    together = fitted.predict_proba(X)
    np.testing.assert_allclose(together.sum(axis=1), 1)
    assert np.array_equal(together, np.concatenate([fitted.predict_proba(epoch[None]) for epoch in X]))
    assert np.array_equal(together, pickle.loads(pickle.dumps(fitted)).predict_proba(X))
    # The simulated person has no chaos for `calle` to find.
    assert fitted.score(*epochs(1)) > 0.6 if kind == "calle" else fitted.score(X, y) >= 0.75


def test_adaptation_is_causal_and_leaves_no_trace():
    fitted, X = classifier(adapt=True).fit(*epochs(1)), epochs(2)[0]
    whole = fitted.predict_proba(X)
    assert np.array_equal(whole[:5], fitted.predict_proba(X[:5]))
    assert not np.array_equal(whole[5:], fitted.predict_proba(X[5:]))


def test_it_works_in_pipelines_and_searches_in_any_unit():
    X, y = epochs(1)
    pipeline = make_pipeline(FunctionTransformer(lambda volts: 1e6 * volts), api.Classifier(sfreq=kit.RATE))
    grid = {"classifier__decoder": ["auto", {"kind": "csp", "pairs": 1}]}
    assert GridSearchCV(pipeline, grid, cv=2, scoring="roc_auc", error_score="raise").fit(X, y).best_score_ > 0.8
    in_volts = api.Classifier(sfreq=kit.RATE).fit(X, y).predict_proba(X)
    np.testing.assert_allclose(pipeline.fit(X, y).predict_proba(X), in_volts, atol=1e-4)


def test_mne_epochs_bring_their_rate_names_and_bad_channels():
    X, y = epochs(1)
    fitted = api.Classifier().fit(as_mne(X), y)
    expected = classifier().fit(X, y).predict_proba(X)
    np.testing.assert_allclose(fitted.predict_proba(as_mne(X[:, ::-1], kit.LABELS[::-1])), expected, atol=1e-6)
    assert cross_val_score(api.Classifier(), as_mne(X), y, cv=2, error_score="raise").mean() >= 0.75
    marked = as_mne(X)
    marked.info["bads"] = ["Cz"]
    assert set(kit.LABELS) - set(api.Classifier().fit(marked, y).channels_) == {"Cz"}
    assert classifier(picks=["C4", "C3"]).fit(X, y).channels_ == ("C4", "C3")
    assert classifier(channels=["C4", "C3"]).fit(marked, y).channels_ == ("C4", "C3")


@pytest.mark.parametrize(
    "pair", [(7, -1), (True, False), (0.5, 1.5), (b"a", b"b"), (1, "1"), tuple(Side), ((0, 1), (1, 0))]
)
def test_labels_of_any_type_come_back(pair):
    X, y = epochs(1)
    labels = [pair[name == "left"] for name in y.tolist()]
    fitted = classifier().fit(X[:, :, :300], labels)
    assert set(fitted.predict(X).tolist()) == set(pair)
    assert fitted.score(X, labels) >= 0.75


def test_more_classes_short_epochs_and_few_trials():
    assert classifier().fit(*epochs(1, kit.FOUR)).score(*epochs(2, kit.FOUR)) > 0.5
    (X, y), (unseen, truth) = epochs(1), epochs(2)
    assert classifier().fit(X[:, :, -125:], y).score(unseen[:, :, -125:], truth) > 0.6
    few = np.r_[np.flatnonzero(y == "left")[:2], np.flatnonzero(y == "right")[:2]]
    fitted = classifier().fit(X[few], y[few])
    assert fitted.score(unseen, truth) > 0.6
    assert fitted.predict_proba(unseen).max() < 0.6


def test_labels_that_say_what_they_mean_get_the_prior():
    X, y = epochs(1)
    X, numbers = X[:, :, :300], (y == "right").astype(int)
    named = classifier().fit(X, np.char.add(y, "_hand"))
    explained = classifier(imagery={0: "left", 1: "right"}).fit(X, numbers)
    assert "PhysioNet" in named.prior_
    assert np.array_equal(named.predict_proba(X), explained.predict_proba(X))
    for without in (
        classifier().fit(X, numbers),
        classifier().fit(X, np.char.add(y, "_foot")),
        classifier(prior="none").fit(X, y),
        classifier(channels=None).fit(X, y),
    ):
        assert without.prior_ is None
        assert not np.allclose(without.predict_proba(X), named.predict_proba(X))


def test_mistakes_are_named():
    X, y = epochs(1)
    with pytest.raises(NotFittedError):
        classifier().predict(X)
    fitted, holed = classifier().fit(X, y), X.copy()
    holed[3, 2, 9] = np.nan
    for message, mistake in {
        "give `sfreq`": lambda: api.Classifier().fit(X, y),
        "sfreq must be": lambda: classifier(sfreq=0).fit(X, y),
        "Nyquist": lambda: classifier(sfreq=40, decoder="csp").fit(X, y),
        "did you mean 'csp'": lambda: classifier(decoder="cps").fit(X, y),
        "decoder.pears: unknown key": lambda: classifier(decoder={"kind": "csp", "pears": 1}).fit(X, y),
        "^window_s: ": lambda: classifier(window_s=0).fit(X, y),
        r"\(trials, channels, samples\), not": lambda: classifier().fit(X[0], y),
        "6 channels, samples": lambda: classifier().fit(X.transpose(0, 2, 1), y),
        "If its axes are": lambda: classifier(channels=None).fit(X.transpose(0, 2, 1), y),
        "differ in length": lambda: classifier().fit([X[0], X[1, :, 1:]], y[:2]),
        "shorter than 0.1 s": lambda: classifier().fit(X[:, :, :9], y),
        "flat": lambda: classifier().fit(0 * X, y),
        "one label for each": lambda: classifier().fit(X, y[1:]),
        "missing label": lambda: classifier().fit(X, [None, *y[1:]]),
        "1 of 'odd'": lambda: classifier().fit(X, ["odd", *y[1:].tolist()]),
        "no channels called Pz": lambda: classifier(picks=["Pz"]).fit(X, y),
        "imagery names 1": lambda: classifier(imagery={1: "left"}).fit(X, y),
        "does not know the electrodes": lambda: classifier(channels=None, imagery={"left": "left"}).fit(X, y),
        "cannot read the prior": lambda: classifier(prior="absent.prior").fit(X, y),
        "epoch 3 has NaN or infinity in C4": lambda: fitted.predict(holed),
        "a window has 250": lambda: fitted.predict(X[:, :, :100]),
        "same unit": lambda: fitted.predict(X * 1e6),
        "at 500 Hz": lambda: fitted.predict(as_mne(X, sfreq=500)),
        "empty": lambda: fitted.predict(X[:0]),
    }.items():
        with pytest.raises(api.InputError, match=message):
            mistake()
