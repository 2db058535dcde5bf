"""`auto` on series that cannot be negative: counts, intermittent demand and repeated values."""

import pickle
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import dlmcov
from dlmcov.forecasting.bounded import BoundedMarginals
from dlmcov.forecasting.distributions import Student
from dlmcov.forecasting.hurdle import Hurdle
from helpers import assert_close, covered, with_gaps

pytestmark = pytest.mark.filterwarnings("error")

LEVELS = np.array([0.03, 0.3, 0.6, 0.9, 0.999])


def sales(generator, chance, size, *shape):
    return (generator.random(shape) < chance) * (1.0 + generator.poisson(size - 1, shape))


def mixed_panel(n_rows, seed=0):
    """Rare sales, small and large seasonal counts, rain, a positive series, and one that is not."""
    generator, wave = np.random.default_rng(seed), np.sin(np.arange(n_rows) * np.pi / 2)
    columns = [
        sales(generator, 0.3, 3, n_rows),
        *generator.poisson([1.5 + 1.4 * wave, 30 + 29 * wave]),
    ]
    columns += [generator.gamma(2, size=n_rows) * (generator.random(n_rows) < 0.5)]
    return np.column_stack(
        [*columns, generator.gamma(2, size=n_rows), wave + generator.normal(size=n_rows)]
    )


@pytest.mark.parametrize("whole", [True, False])
@pytest.mark.parametrize(
    ("chance", "size", "dispersion"), [(0.2, 3, 0.5), (0.9, 4e6, 2), (0.5, 1.01, 1e-3)]
)
def test_a_hurdle_is_scipys(chance, size, dispersion, whole):
    hurdle, shape = Hurdle(*np.array([[chance], [size], [dispersion], [0.0]])), 1 / dispersion
    sale = (
        stats.nbinom(shape, shape / (shape + size - 1), loc=1)
        if whole
        else stats.gamma(shape, scale=size / shape)
    )
    expected = np.nan_to_num(sale.ppf(1 - (1 - LEVELS) / chance))
    flag, y = np.array([whole]), np.array([0, 1, round(size) + 1.0])
    np.testing.assert_allclose(hurdle.quantile(LEVELS, flag), expected, rtol=1e-9)
    assert hurdle.variances(flag) == pytest.approx(chance * sale.moment(2) - (chance * size) ** 2)
    densities = np.log(chance) + (sale.logpmf if whole else sale.logpdf)(y[1:])
    np.testing.assert_allclose(
        hurdle.log_density(y, flag), [np.log1p(-chance), *densities], rtol=1e-7
    )


@pytest.mark.parametrize("location", [-6, -0.5, 0, 1, 40])
def test_a_censored_forecast_has_the_integrals_moments_and_probabilities_that_add_up(location):
    latent = Student(np.full((1, 1, 1), location * 1.0), np.full((1, 1, 1), 2.0), np.array([8.0]))
    ours, theirs = BoundedMarginals(latent, np.True_, np.True_, None), stats.t(8, location, 2)
    first, second = (theirs.expect(lambda x, k=k: x**k, lb=0, epsrel=1e-11) for k in (1, 2))
    assert_close([ours.mean.item(), ours.variances().item()], [first, second - first**2], 1e-7)
    assert np.exp(ours.log_density(np.arange(3000.0))).sum() == pytest.approx(1, abs=1e-12)


@settings(max_examples=15)
@given(st.integers(0, 2**32), st.integers(8, 60), st.sampled_from([0, 0.2]))
def test_quantiles_draws_and_sums_keep_each_series_bounds(seed, n_rows, gaps):
    y = with_gaps(mixed_panel(n_rows, seed), np.random.default_rng(seed), gaps, keep=6)
    y[0, 5] = -1
    fit, given_values = dlmcov.auto(y, period=4), np.full((5, 6), np.nan)
    given_values[1, 5] = 0.5
    for ahead in (fit.forecast(5), fit.forecast(5, given=given_values)):
        total = ahead.combine([1, 2, 1, 0, 0, 0])
        for values, sums in (
            (ahead.quantile(LEVELS), total.quantile(LEVELS)),
            (ahead.sample(50, 0), total.sample(50, 0)),
        ):
            counts = np.concatenate([values[..., :3], sums], axis=-1)
            assert (values[..., :5] >= 0).all() and (sums >= 0).all() and (counts % 1 == 0).all()
        assert (np.diff(ahead.quantile(LEVELS), axis=0) >= 0).all()
        assert_close(total.mean[:, 0], ahead.mean[:, :3] @ [1, 2, 1], 1e-12)
    assert (ahead.sample(9, 0)[:, 1, 5] == 0.5).all()


def test_the_options_overrule_the_past():
    y = np.random.default_rng(0).poisson(1.0, 60)
    lower, upper = dlmcov.auto(y, counts=False).forecast(3).interval()
    assert (lower == 0).all() and (upper % 1 > 0).all()
    assert (dlmcov.auto(y, nonnegative=False).forecast(3).interval().lower < 0).all()
    assert (dlmcov.auto([0.5, 2.5]).forecast(1).interval().lower < 0).all()
    assert (dlmcov.auto([0.5, 2.5], nonnegative=True).forecast(1).interval().lower == 0).all()


@pytest.mark.parametrize(
    ("y", "options", "error", "message"),
    [
        ([1, 2.5, 3], {"counts": True}, ValueError, "counts=True, but .*'y0' in y is 2.5 at row 1"),
        ([1, 2, -3], {"nonnegative": True}, ValueError, "nonnegative=True, .* -3 at row 2"),
        ([1, 2, 3], {"counts": True, "log": True}, ValueError, "does not go with log"),
        ([1, 2, 3], {"counts": True, "nonnegative": False}, ValueError, "does not go with"),
        ([1, 2, 3], {"counts": "yes"}, TypeError, "counts must be"),
    ],
)
def test_bad_input(y, options, error, message):
    with pytest.raises(error, match=message):
        dlmcov.auto(y, **options)


def test_a_saved_stream_keeps_the_users_word(tmp_path):
    dlmcov.auto([1, 0, 2, 0], counts=True).online().save(tmp_path / "file")
    with pytest.raises(ValueError, match=r"counts=True, .* in rows is 0\.5"):
        dlmcov.load(tmp_path / "file").update(0.5)


@pytest.mark.parametrize("unit", [1, 0.37])
@pytest.mark.parametrize(("chance", "size"), [(0.04, 12), (0.3, 2), (0.7, 300)])
def test_intermittent_demand_has_the_right_mean_and_quantiles(chance, size, unit):
    y = unit * sales(np.random.default_rng(0), chance, size, 200, 220, 1)
    ahead, actual = dlmcov.auto(y[:, :200]).forecast(20), y[:, 200:]
    assert ahead.mean.mean() == pytest.approx(unit * chance * size, rel=0.06)
    for level in (0.8, 0.98):
        quantile = ahead.quantile(level)
        assert (actual < quantile).mean() - 0.02 < level < (actual <= quantile).mean() + 0.02


def test_small_counts_keep_their_season_and_their_regressor():
    generator, t = np.random.default_rng(0), np.arange(214)
    promotion = 1.0 * (t % 9 == 4)
    rate = 0.6 + 1.5 * (t % 7 == 5) + 3 * promotion
    y = generator.poisson(rate, (40, 214))[..., None]
    ahead = dlmcov.auto(y[:, :200], period=7, exog=promotion[:200]).forecast(
        14, exog=promotion[200:]
    )
    np.testing.assert_allclose(ahead.mean.mean(axis=0)[:, 0], rate[200:], rtol=0.35)


@pytest.mark.parametrize("correlation", [0, 0.5])
def test_the_draws_of_counts_have_the_forecasts_moments_and_totals_are_covered(correlation):
    generator = np.random.default_rng(0)
    z = np.sqrt([correlation, 1 - correlation]) @ np.stack(
        np.broadcast_arrays(
            generator.normal(size=(40, 210, 1)), generator.normal(size=(40, 210, 10))
        ),
        axis=2,
    )
    y = (z > 0.8) * (1.0 + generator.poisson(1, z.shape))
    ahead = dlmcov.auto(y[:, :200]).forecast(10)
    total, draws = ahead.combine(np.ones(10)), ahead.sample(400, rng=0)
    assert draws.mean() == pytest.approx(ahead.mean.mean(), rel=0.02)
    assert draws.var(axis=1).mean() == pytest.approx(ahead.cov.diagonal(0, 2, 3).mean(), rel=0.03)
    assert draws.sum(axis=3).var(axis=1).mean() == pytest.approx(total.cov.mean(), rel=0.1)
    assert (y[:, 200:].sum(axis=2, keepdims=True) <= total.quantile(0.9)).mean() == pytest.approx(
        0.91, abs=0.04
    )


def test_a_launch_and_a_withdrawal_are_followed():
    y = np.r_[np.zeros(60), np.random.default_rng(0).poisson(200, 30)]
    launched, withdrawn = (dlmcov.auto(x).forecast(1) for x in (y, y[::-1]))
    assert launched.interval().lower > 150 and withdrawn.interval().upper == 0


def test_a_given_sale_does_not_widen_the_other_forecasts():
    generator = np.random.default_rng(0)
    fit = dlmcov.auto(np.c_[sales(generator, 0.05, 20, 400), generator.normal(size=400)])
    given_values = [[25, np.nan], [np.nan, np.nan]]
    assert_close(fit.forecast(2, given=given_values).cov[1], fit.forecast(2).cov[1], 0.02)


def test_a_sum_of_one_series_is_that_series():
    ahead = dlmcov.auto(mixed_panel(50), period=4).forecast(4)
    assert_close(ahead.combine(np.eye(6)).quantile(LEVELS), ahead.quantile(LEVELS), 1e-4)


def test_backtests_streams_and_batches_choose_as_a_fit_to_the_past_would(tmp_path):
    y = mixed_panel(60)
    y[45, 0], y[48, 1], y[50, 4], y[:9, 2], y[52, 3] = 0.5, -1, 0, np.nan, np.nan
    found = dlmcov.backtest("auto", y, 2, start=40, period=4)
    stream = dlmcov.auto(y[:40], period=4).online()
    batch = dlmcov.auto(np.array([np.r_[np.nan * y[n:], y[:n]] for n in range(40, 60)]), period=4)
    for origin, n in enumerate(range(40, 60)):
        expected = dlmcov.auto(y[:n], period=4).forecast(2)
        assert_close(found.mean[origin, 0], expected.mean[0], 1e-10)
        assert_close(batch.forecast(2).interval().upper[origin], expected.interval().upper, 1e-10)
        assert_close(stream.forecast(2).interval(), expected.interval(), 1e-8)
        assert_close(stream.forecast(2).cov, expected.cov, 1e-8)
        assert_close(stream.update(y[n]).forecast_mean, expected.mean[0], 1e-8)
        stream.save(tmp_path / "file")
        stream = dlmcov.load(tmp_path / "file")
    assert np.isfinite(found.log_score).all()
    np.testing.assert_array_equal(
        pickle.loads(pickle.dumps(expected)).sample(3, 0), expected.sample(3, 0)
    )


def test_the_summary_names_intermittent_demand():
    y = sales(np.random.default_rng(0), 0.25, 4, 400)
    found = re.search(r"intermittent: (.*) on average in (.*)% of rows", dlmcov.auto(y).summary())
    assert list(map(float, found.groups())) == pytest.approx([4, 25], rel=0.2)


@pytest.mark.parametrize("chance", [0.04, 0.3])
@pytest.mark.parametrize("start", [0, 50])
def test_a_rate_that_seldom_moves_is_covered(chance, start):
    generator = np.random.default_rng(0)
    moves = generator.normal(size=(300, 224, 1)) * (generator.random((300, 224, 1)) < chance)
    y = start + moves.cumsum(axis=1)
    hits = covered(dlmcov.auto(y[:, :200]).forecast(24), y[:, 200:])
    assert 0.84 < hits[:, :2].mean() < 0.98 and 0.84 < hits[:, -4:].mean() < 0.96


@pytest.mark.parametrize("n_stuck", [60, 1000, 80_000])
def test_it_recovers_after_a_stuck_stretch(n_stuck):
    noise = np.random.default_rng(0).standard_normal((4, 350, 1))
    y = np.concatenate([noise[:, :200], np.full((4, n_stuck, 1), 0.3), noise[:, 200:]], axis=1)
    lower, upper = dlmcov.auto(y).forecast(1).interval()
    assert (2.3 < upper - lower).all() and (upper - lower < 4.5).all()


def test_car_parts(shared):
    y = np.genfromtxt(shared / "data/benchmarks/carparts.csv", delimiter=",", skip_header=1)[
        :, 1:
    ].T
    levels = np.arange(1, 10) / 10
    errors = (
        y[:, -12:] - dlmcov.auto(y[:, :-12, None], period=12).forecast(12).quantile(levels)[..., 0]
    )
    losses = 2 * np.maximum(levels * errors.T, (levels - 1) * errors.T).mean(axis=2)
    assert np.nansum(losses) / np.nansum(y[:, -12:]) <= 0.92
