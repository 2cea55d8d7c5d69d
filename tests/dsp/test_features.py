import numba
import numpy as np
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.linalg import expm, logm
from sklearn.metrics import mutual_info_score

from bcid.decoders.calle import chaos
from bcid.decoders.wavelet_cnn import features as wavelets
from bcid.dsp import covariance, geometry, head, head_kernel, lanes, tangent
from bcid.dsp.information import mutual_information, rank_features

RNG = np.random.default_rng(0)
# The processor decides which of them `lanes.multiply` uses.
PRODUCTS = [numba.njit(product) for product in (lanes._multiply_by_rows, lanes._multiply_by_three_rows)]


@given(st.integers(1, 12), st.integers(40, 200))
def test_covariance_kernels_agree_with_numpy(channels, samples):
    rng = np.random.default_rng(samples)
    x, filters = rng.normal(size=(samples, channels)), rng.normal(size=(3, channels))
    cov = x.T @ x / samples
    np.testing.assert_allclose(covariance.covariance(x), cov, atol=1e-12)
    np.testing.assert_allclose(covariance.spatial_power(x, filters), np.mean((x @ filters.T) ** 2, axis=0))
    shrunk = 0.9 * cov + 0.1 * np.trace(cov) / channels * np.eye(channels)
    whitener = np.diag(rng.uniform(0.5, 2, channels))
    expected = logm(whitener @ shrunk @ whitener) * np.where(np.eye(channels), 1, np.sqrt(2))
    np.testing.assert_allclose(
        covariance.tangent_vector(x, whitener, 0.1), expected[np.triu_indices(channels)], atol=1e-9
    )


@given(st.integers(1, 20), st.integers(1, 20), st.integers(1, 70))
def test_the_product_of_padded_matrices_agrees_with_numpy(rows, inner, columns):
    rng = np.random.default_rng(rows)
    a = rng.normal(size=(inner, rows)).T
    b = rng.normal(size=(inner, columns))
    for multiply in PRODUCTS:
        out = lanes.padded_zeros(rows, columns)
        multiply(a, lanes.padded(b), out)
        np.testing.assert_allclose(out, lanes.padded(a @ b), atol=1e-12)


@given(st.integers(1, 3), st.integers(4, 120), st.integers(1, 16))
def test_the_head_kernel_agrees_with_numpy(bands, samples, checked):
    rng = np.random.default_rng(samples)
    window = (rng.normal(size=(bands, 2 * samples, 20)) @ rng.normal(size=(20, 20)))[:, ::-2]
    channels = rng.permutation(20)[:checked]
    weights, last = rng.normal(size=(2, checked, checked))
    correlation = head.correlation_of(window[:, :, channels])
    likeness = np.vdot(weights, head.partial_correlations(correlation))
    expected = (likeness, head.variety_of(correlation), head.change_between(correlation, last))
    assert head_kernel.measure(window, channels, weights, head.SHRINKAGE, last) == pytest.approx(expected, abs=1e-9)
    np.testing.assert_allclose(last, correlation, atol=1e-12)


@given(st.integers(1, 40), st.integers(8, 120), st.sampled_from([1e-6, 1.0, 1e6]))
def test_the_fast_tangents_agree_with_the_exact_ones_at_any_rank_and_scale(channels, samples, scale):
    rng = np.random.default_rng(samples)
    mixing = rng.normal(size=(2, channels, channels))
    window = scale * rng.normal(size=(2, samples, channels)) @ mixing
    whiteners = geometry.power(geometry.shrunk(mixing.mT @ mixing, 0.003), -0.5)
    exact = np.concatenate([covariance.tangent_vector(*band, 0.003) for band in zip(window, whiteners)])
    found = tangent.fast_tangents(window, lanes.padded(whiteners), 0.003, tangent.log_terms())
    np.testing.assert_allclose(found, exact, atol=1e-3)


def test_the_fast_tangents_of_silence_are_numbers():
    found = tangent.fast_tangents(np.zeros((1, 50, 4)), lanes.padded(np.eye(4)[None]), 0.003, tangent.log_terms())
    assert np.isfinite(found).all()


def test_the_small_exponential_agrees_with_scipy():
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(6, 6)))[0]
    matrix = rotation * np.linspace(-3, 3, 6) @ rotation.T
    ratios = np.linalg.eigvals(np.linalg.solve(expm(matrix), tangent.small_exp(matrix)))
    assert ratios == pytest.approx(1, abs=2e-3)


@given(st.integers(16, 520), st.sampled_from(["db4", "haar", "sym5"]))
def test_features_agree_with_pywavelets_and_scipy(samples, wavelet):
    window = np.random.default_rng(samples).normal(size=(samples, 2))
    taps, x = np.array(pywt.Wavelet(wavelet).filter_bank[:2]), window[:, 1] / 2
    nodes = np.array([node.data for node in pywt.WaveletPacket(x, wavelet, "symmetric", 4).get_level(4, "freq")])
    np.testing.assert_allclose(wavelets.wavelet_packet(x, taps), nodes, atol=1e-12)
    found = wavelets.window_features(window, np.array([1.0, 2.0]), taps)[1]
    slope, share = np.diff(x), x**2 / np.sum(x**2)
    mobility = slope.std() / x.std()
    in_time = [
        np.sqrt(np.mean(x**2)),
        -np.log(np.sum(share**2)),
        mobility,
        np.diff(slope).std() / slope.std() / mobility,
    ]
    np.testing.assert_allclose(found[:6], [*in_time, np.abs(slope).sum(), np.abs(x).mean()])
    if nodes.shape[1] > 2:
        size = np.abs(nodes).mean(axis=1)
        ratio = size / np.append(size[1:], size[-2])
        columns = [
            size,
            np.mean(nodes**2, axis=1),
            nodes.std(axis=1),
            ratio,
            stats.skew(nodes, 1),
            stats.kurtosis(nodes, 1),
        ]
        np.testing.assert_allclose(found[6:], np.transpose(columns).ravel(), atol=1e-7)


def orbit(step, state, count=3000):
    values = []
    for _ in range(count + 100):
        state = step(*state)
        values.append(state[0])
    return np.array(values[100:])


HENON = orbit(lambda x, y: (1 - 1.4 * x * x + y, 0.3 * x), (0.1, 0.1))


@pytest.mark.parametrize(
    ("series", "known"),
    [(orbit(lambda x: (4 * x * (1 - x),), (0.3,)), np.log(2)), (HENON, 0.419), (np.sin(0.37 * np.arange(3000)), 0.0)],
)
def test_the_lyapunov_exponent_matches_known_values(series, known):
    assert chaos.lyapunov(series, 2, 1, 10, 6) == pytest.approx(known, abs=0.03)


def test_neighbours_agree_with_numpy_and_respect_the_theiler_window():
    x, index = RNG.normal(size=80), np.arange(70)
    points = x[index[:, None] + [0, 3, 6]]
    distances = np.linalg.norm(points[:, None] - points, axis=2) + 1e9 * (np.abs(index[:, None] - index) <= 5)
    assert np.array_equal(chaos.nearest_neighbours(x, 70, 3, 3, 5), distances.argmin(axis=1))


def test_the_plain_embedding_finds_known_answers():
    noisy_sine = np.sin(2 * np.pi * np.arange(8000) / 24.3) + 0.4 * RNG.normal(size=8000)
    assert chaos.information_delay([noisy_sine], 12) in (5, 6, 7)  # A quarter of the period.
    assert chaos.false_neighbour_dimension([HENON[:1000]], 1, 5, 6) == 2


def test_mutual_information_agrees_with_scikit_learn_and_finds_the_telling_feature():
    labels, features = RNG.integers(3, size=400), RNG.normal(size=(400, 20))
    other = (labels + RNG.integers(2, size=400)) % 4
    assert mutual_information(labels, other) == pytest.approx(mutual_info_score(labels, other) / np.log(2))
    features[:, 7] += labels
    assert rank_features(features, labels)[0] == 7
