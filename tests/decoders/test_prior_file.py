import io
import json
import zipfile

import numpy as np
import pytest

from bcid.decoders import archive
from bcid.decoders.auto import fitting
from bcid.decoders.auto.prior import BUILT_IN, load_prior, parse_prior
from bcid.dsp import geometry
from bcid.dsp.covariance import tangent_vector
from bcid.errors import InputError
from scripts.figures.shared_data import physionet_prior
from tests import kit

PRIOR = load_prior(BUILT_IN)


def change(labels, name, against):
    """How each electrode's mu power differs between two classes."""
    vectors = PRIOR.class_vectors(PRIOR.mixing(labels))
    return geometry.to_matrices(vectors[name] - vectors[against], len(labels))[0].diagonal()


def test_the_built_in_prior_is_small_and_credited():
    assert BUILT_IN.stat().st_size < 200_000 and "Schalk" in PRIOR.header.source and "ODC-By" in PRIOR.header.source


@kit.needs_data
def test_the_script_rebuilds_the_built_in_prior():
    rebuilt = physionet_prior()
    assert rebuilt.header.digests == PRIOR.header.digests
    np.testing.assert_allclose(rebuilt.covariances, PRIOR.covariances, atol=1e-4 * PRIOR.covariances.max())


@pytest.mark.parametrize("labels", [["C3", "C4"], ["c3..", "EEG C4-REF", "T3", "Cz"], ["CCP3h", "CCP4h", "FCC1h"]])
def test_a_hand_weakens_the_opposite_side_on_any_cap(labels):
    left_side, right_side = change(labels, "right", "left")[:2]
    assert left_side < 0 < right_side and change(labels, "right", "rest")[0] < 0


def test_an_unknown_electrode_gets_nothing_and_changes_nothing():
    assert list(change(["C3", "Ch7", "C4"], "left", "right")) == [
        *np.insert(change(["C3", "C4"], "left", "right"), 1, 0)
    ]


def rewritten(**changes):
    out = io.BytesIO()
    with zipfile.ZipFile(BUILT_IN) as old, zipfile.ZipFile(out, "w") as new:
        new.writestr("prior.json", json.dumps(json.loads(old.read("prior.json")) | changes))
        new.writestr("covariances.npy", old.read("covariances.npy"))
    return out.getvalue()


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (rewritten(version=2), "version 2; upgrade"),
        (rewritten(channels=["C3", "C4"]), "wrong shape"),
        (archive.pack("prior", PRIOR.header, {"covariances": -PRIOR.covariances}), "no covariance"),
        ((kit.ROOT / "tests/fixtures/model-v1-csp.bcid").read_bytes(), "it is a model"),
        (b"", "bcid pool"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_prior_is_refused_with_its_cause(data, message):
    with pytest.raises(InputError, match=message):
        parse_prior(data, "lab.prior")


def test_the_geometry_agrees_with_the_kernel_and_with_itself():
    windows = np.random.default_rng(0).normal(size=(9, 2, 50, 4)) * [1, 2, 3, 4]
    covs = geometry.shrunk(windows.mT @ windows / 50, 0.01)
    mean = geometry.geometric_mean(covs)
    tangents = geometry.seen_from(mean, covs)
    kernel = [tangent_vector(band, w, 0.01) for band, w in zip(windows[0], geometry.power(mean, -0.5))]
    np.testing.assert_allclose(geometry.to_vectors(tangents)[0], np.concatenate(kernel), atol=1e-9)
    np.testing.assert_allclose(geometry.to_matrices(geometry.to_vectors(tangents), 4), tangents, atol=1e-12)
    np.testing.assert_allclose(
        geometry.power(mean, 0.5) @ geometry.exp(tangents) @ geometry.power(mean, 0.5), covs, atol=1e-9
    )
    np.testing.assert_allclose(tangents.mean(axis=0), 0, atol=1e-4)


@pytest.mark.parametrize("samples", [10, 100])
def test_the_weights_follow_the_formula_with_few_samples_or_many(samples):
    rng = np.random.default_rng(0)
    x, freedom, means = rng.normal(size=(samples, 30)), rng.uniform(0.1, 1, 30), rng.normal(size=(3, 30))
    s = np.cov(x.T, bias=True)
    shift = rng.normal(size=30)
    expected = np.linalg.solve(
        s + 4 * s.diagonal().mean() * np.diag(1 / freedom) + 30 * np.outer(shift, shift), means.T
    ).T
    np.testing.assert_allclose(fitting._solve(x, freedom, 4, [shift], means), expected, atol=1e-9)
