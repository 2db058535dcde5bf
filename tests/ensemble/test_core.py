"""The ensemble's kernel, against its NumPy statement and against statsmodels."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dlmcov
from dlmcov._ensemble import DLM, N_SETTINGS
from dlmcov.ensemble.candidates import Family
from dlmcov.ensemble.group import Group, advance_group
from dlmcov.ensemble.lattice import ensemble_for
from dlmcov.ensemble.moments import Request
from dlmcov.ensemble.tape import TAPES, WORTHWHILE_CALLS
from helpers import assert_close, with_gaps


@pytest.mark.filterwarnings("ignore:exog moves", "ignore:.*has only")
@settings(max_examples=30)
@given(
    st.integers(0, 2**32),
    st.integers(2, 60),
    st.sampled_from([1, 2, 4, 7.5, 12, (3, 6), (2, 5.2)]),
    st.integers(0, 2),
    st.sampled_from([0, 0.2]),
    st.sampled_from(["plain", "outliers", "a break", "still at first"]),
)
def test_against_the_reference(seed, n_rows, period, n_exog, gaps, kind):
    generator = np.random.default_rng(seed)
    exog = generator.standard_normal((n_rows + 10, n_exog))
    exog[: n_rows // 2, 1:] = 0
    y = generator.standard_normal((11, n_rows + 4, 1)) * generator.uniform(0, 2, (11, 1, 1))
    y += 0.5 * generator.standard_normal(y.shape).cumsum(axis=1) + exog[:-6].sum(axis=1)[:, None]
    if kind == "outliers":
        y[:, 20::13] += 40
    elif kind == "a break":
        y[:, 25:] -= 40
    elif kind == "still at first":
        y[:, : n_rows // 3] = 7
    y = with_gaps(y, generator, gaps, keep=4)
    for member in range(11):
        y[member, : member % 3] = np.nan
    regressors = {"exog": exog[:-6]} if n_exog else {}
    ahead = dlmcov.auto(y, period=period, **regressors).forecast(
        6, exog=exog[-6:] if n_exog else None
    )
    for member in (0, 10):
        expected = dlmcov.reference.auto(y[member], 6, period=period, exog=exog if n_exog else None)
        assert_close(ahead.mean[member, :, 0], expected.mean, 1e-8)
        assert_close(np.sqrt(0.75 * ahead.cov[member, :, 0, 0]), expected.scale, 1e-8)


def assert_as_the_reference(y, horizon, exog=None, tolerance=1e-8, **options):
    past, future = (None, None) if exog is None else np.split(exog, [len(y)])
    ahead = dlmcov.auto(y, exog=past, **options).forecast(horizon, exog=future)
    expected = dlmcov.reference.auto(y, horizon, exog=exog, **options)
    assert_close(ahead.mean[:, 0], expected.mean, tolerance)
    assert_close(np.sqrt(0.75 * ahead.cov[:, 0, 0]), expected.scale, tolerance)


@pytest.mark.parametrize("n_exog", [0, 2])
@pytest.mark.parametrize(("period", "level"), [(18, 200), ((4, 20), 200), (17.5, 0), (36, 0)])
def test_sharp_seasons_against_the_reference(period, level, n_exog):
    generator, length = np.random.default_rng(n_exog), round(np.max(period))
    t, x = np.arange(150), generator.standard_normal((150, n_exog))
    shapes = generator.standard_normal((9, length)).cumsum(axis=0)
    y = level + 8 * shapes[0, t % length] + shapes[t // length % 9, t % length] + x.sum(axis=1)
    y += (
        60 * (t % length == 7)
        + 50 * (t == 90)
        + np.convolve(generator.normal(size=153), [1, 1, 1, 1], "valid")
    )
    y[[30, 61, 62, 108, 109]] = np.nan
    assert_as_the_reference(y[:110], 40, x if n_exog else None, period=period)


def test_a_peak_against_the_reference():
    t = np.arange(150)
    y = 20 + t / 2 + 40 * (t % 40 == 30) + np.random.default_rng(0).standard_normal(150)
    assert_as_the_reference(y, 45, period=40)


@pytest.mark.parametrize("counts", [None, False])
@pytest.mark.parametrize("kind", ["rare", "seasonal", "large", "rain", "ties", "turns negative"])
def test_bounded_series_against_the_reference(kind, counts):
    generator, wave = np.random.default_rng(len(kind)), np.sin(np.arange(60) * np.pi / 2)
    y = {
        "rare": generator.poisson(3, 60) * (generator.random(60) < 0.3),
        "seasonal": generator.poisson(1.5 + 1.45 * wave),
        "large": generator.poisson(30 + 29.5 * wave),
        "rain": generator.gamma(2, size=60) * (generator.random(60) < 0.5),
        "ties": 4 + generator.choice([-0.25, 0, 0, 0, 0.25], 60).cumsum(),
        "turns negative": np.r_[generator.poisson(1, 50), -1, generator.poisson(1, 9)],
    }[kind].astype(float)
    y[[7, 20]] = np.nan
    # The core's log-gamma function is Stirling's series, whose error is under 1e-7.
    assert_as_the_reference(y, 5, tolerance=1e-7, period=4, counts=counts)


def test_kept_gains_change_no_bit():
    y = 50 + np.random.default_rng(0).standard_normal((3, 70)).cumsum(axis=1)

    def results(series):
        fit = dlmcov.auto(series, period=7)
        return [fit.forecast(9).mean, fit.forecast(30).cov, fit.paths.std_error]

    for series in (y[0, :33], y[1], y[2, :8]):
        for _ in range(WORTHWHILE_CALLS):
            dlmcov.auto(series, period=7).forecast(1)
        kept = results(series)
        assert (
            TAPES.find(dlmcov.auto(series, period=7)._run.ensemble, len(series), None) is not None
        )
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(TAPES, "find", lambda *_: None)
            np.testing.assert_equal(results(series), kept)


def test_one_candidate_is_statsmodels_unobserved_components():
    from statsmodels.tsa.statespace.structural import UnobservedComponents

    generator, like = np.random.default_rng(0), ensemble_for((5.0,), 1)
    x = generator.standard_normal((66, 1))
    y = generator.standard_normal(60).cumsum() + 2 * x[:60, 0] + np.arange(60) % 5
    y[20:23] = np.nan
    prior, evolution = [0, 0, 1e8, 0.7 / 0.64, 0, *[1e8] * 4], [0.5, 0, 0, 0.7, 0, *[0.01] * 4]
    table = np.tile([0.3, 0.5, 0.6, 0, *prior, *evolution, 0], (8, 1))
    assert table.shape[1] == N_SETTINGS + 2 * like.n_states + 1
    ensemble = replace(
        like, families=(Family(DLM, False, table),), rules=like.rules._replace(outlier=1e30)
    )
    _, (ours,) = advance_group(ensemble, Group(np.arange(1)), y[:, None], x, [Request(1, 6)])
    peer = UnobservedComponents(
        y,
        "lldtrend",
        freq_seasonal=[{"period": 5}],
        autoregressive=1,
        exog=x[:60],
        mle_regression=False,
        use_exact_diffuse=True,
    )
    theirs = peer.filter([0.3, 0.5, 0.01, 0.7, 0.6]).get_forecast(6, exog=x[60:])
    assert_close(ours.means[0, 0], theirs.predicted_mean, 1e-6)
    assert_close(ours.scales[0, 0] / ours.scales[0, 0, 0], theirs.se_mean / theirs.se_mean[0], 1e-6)
