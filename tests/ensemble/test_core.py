"""The ensemble's kernel, against its NumPy statement and against statsmodels."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dlmcov
from dlmcov._ensemble import N_SETTINGS
from dlmcov.ensemble.candidates import Ensemble, ensemble_for
from dlmcov.ensemble.group import Group, Request, advance_group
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


def test_one_candidate_is_statsmodels_unobserved_components():
    from statsmodels.tsa.statespace.structural import UnobservedComponents

    generator, like = np.random.default_rng(0), ensemble_for((5.0,), 1)
    x = generator.standard_normal((66, 1))
    y = generator.standard_normal(60).cumsum() + 2 * x[:60, 0] + np.arange(60) % 5
    y[20:23] = np.nan
    prior, evolution = [0, 0, 1e8, 0.7 / 0.64, 0, *[1e8] * 4], [0.5, 0, 0, 0.7, 0, *[0.01] * 4]
    table = np.tile([0.3, 0.5, 0.6, 0, *prior, *evolution], (8, 1))
    assert table.shape[1] == N_SETTINGS + 2 * like.n_states
    ensemble = Ensemble(like.periods, 1, table, like.waves, like.rules._replace(outlier=1e30))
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
