import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter, sosfilt

from bcid.dsp.filters import PASS_THROUGH, Band, design, filter_in_place
from bcid.dsp.frontend import Frontend, Source
from bcid.dsp.quality import QUALITIES, Limits, clip_only
from bcid.errors import InputError

RATE = 500.0
run_filter = numba.njit(filter_in_place)
SOS = design([Band(8, 30), Band(8, 13, 6), Band(8, 30, 5, after=Band(1, 100, 5, notch_hz=50))], RATE)


def noise(n, channels=4, seed=0):
    return np.random.default_rng(seed).normal(0, 10, (n, channels))


def frontend(channels=4, sos=SOS, rail=np.inf):
    source = Source(RATE, channels, range(channels), [1.0] * channels, rail)
    return Frontend(source, sos, 500, 50, Limits(np.full(channels, 200.0), np.full(channels, 0.01)))


def windows(front, *chunks):
    return [(QUALITIES[quality], front.window().copy()) for chunk in chunks for quality in front.feed(chunk)]


@given(st.integers(1, 40), st.integers(0, 300), st.integers(0, len(SOS) - 1))
def test_the_filter_agrees_with_scipy_across_a_cut(channels, cut, band):
    x = noise(300, channels)
    y = x.copy()
    state = np.zeros((SOS.shape[1], 2, channels))
    run_filter(SOS[band], state, y[:cut])
    run_filter(SOS[band], state, y[cut:])
    np.testing.assert_allclose(y, sosfilt(SOS[band], x, axis=0), atol=1e-9)


def test_windows_are_the_picked_scaled_and_filtered_signal_whatever_its_offset():
    x = noise(1300) + 150_000
    front = Frontend(Source(RATE, 4, [3, 1], [2.0, 0.5]), SOS, 500, 50, clip_only(2, 1e3))
    pole = np.exp(-2 * np.pi / RATE)
    high = lfilter([pole, -pole], [1, -pole], (x - x[0])[:, [3, 1]] * [2.0, 0.5], axis=0)
    found = windows(front, x)
    assert [quality for quality, _ in found] == ["ok"] * 17
    for band, sos in enumerate(SOS):
        np.testing.assert_allclose(found[-1][1][band], sosfilt(sos, high, axis=0)[800:], atol=1e-7)


@pytest.mark.parametrize(
    ("value", "length", "fault"),
    [
        (np.nan, 1, "nan"),
        (np.inf, 1, "nan"),
        (-1e300, 1, "nan"),
        (1e9, 1, "artifact"),
        (3.0, 60, "flat"),
        (187_500.0, 60, "railed"),
    ],
)
def test_a_fault_is_named_and_then_forgotten(value, length, fault):
    clean = noise(3000)
    bad = clean.copy()
    bad[1000 : 1000 + length, 2] = value
    front = frontend()
    assert windows(front, bad[:1100])[-1][0] == fault
    assert front.faults() == {2: fault}
    after, reference = windows(front, bad[1100:]), windows(frontend(), clean)
    assert all(quality != "ok" for quality, _ in after[:8]), "every window that holds it is rejected"
    assert after[13][0] == "ok"
    np.testing.assert_allclose(after[-1][1], reference[-1][1], atol=0.01)


def test_one_sample_at_an_integer_rail_is_railed():
    x = noise(500).astype(np.int16)
    x[400, 0] = -32768
    assert windows(frontend(rail=32767), x)[0][0] == "railed"


def test_a_gap_rejects_windows_until_it_is_withdrawn():
    front, x = frontend(), noise(700)
    windows(front, x[:600])
    front.mark_gap()
    assert windows(front, x[600:650])[0][0] == "gap"
    front.withdraw_gap()
    assert windows(front, x[650:])[0][0] == "ok"


@pytest.mark.parametrize("sos", [SOS, PASS_THROUGH])
def test_a_flat_input_never_decays_into_denormals(sos):
    last = windows(frontend(sos=sos), noise(500), np.zeros((100_000, 4)))[-1][1]
    assert np.all((last == 0) | (np.abs(last) > 1e-200))


def test_a_band_above_nyquist_is_refused():
    with pytest.raises(InputError, match=r"Nyquist.*62\.5 Hz"):
        design([Band(1, 100)], 125)


@given(st.sampled_from([2, 5, 10]), st.integers(1, 70), st.lists(st.integers(0, 900), max_size=6))
def test_a_thinned_window_holds_the_same_bits_however_it_was_chunked(stride, channels, cuts):
    x, source = noise(900, channels), Source(RATE, channels, range(channels), [1.0] * channels)
    whole = windows(Frontend(source, SOS, 500, 50, clip_only(channels)), x)
    thinned = windows(Frontend(source, SOS, 500, 50, clip_only(channels), stride), *np.split(x, sorted(cuts)))
    for (_, full), (_, found) in zip(whole, thinned, strict=True):
        assert np.array_equal(found, full[:, stride - 1 :: stride])


@pytest.mark.parametrize("channels", [1, 6, 33, 70])
def test_the_level_is_the_median_channels_and_a_fault_is_found_in_any_column(channels):
    usual, x = np.linspace(1, 2, channels), noise(550, channels)
    x[520, -1] = np.nan
    expected = Limits(np.full(channels, 200.0), np.zeros(channels), usual, 100 * usual)
    front = Frontend(Source(RATE, channels, range(channels), [1.0] * channels), SOS, 500, 50, expected)
    (first, _), (second, window) = windows(front, x)
    rms = np.sqrt(np.sum(np.mean(window[:, ::-5] ** 2, axis=1), axis=0))
    assert (first, second, front.faults()) == ("ok", "nan", {channels - 1: "nan"})
    assert front.rms() == pytest.approx(rms) and front.level == pytest.approx(np.median(rms / usual))
