"""Many forecasters of `auto` in one stream."""

import pickle

import numpy as np
import pytest

import dlmcov
from helpers import assert_close, with_gaps

OUTPUTS = ("forecast_mean", "forecast_cov", "std_error", "log_density")


def batch_of(kind, size=6, n_rows=50, p=2):
    generator = np.random.default_rng(0)
    wave = np.sin(np.pi / 2 * np.arange(n_rows))[:, None]
    y = 20 + 2 * wave + generator.standard_normal((size, n_rows, p)).cumsum(axis=1) / 3
    exog = generator.standard_normal((size, n_rows + 3, 1)) if kind == "exog" else None
    y = generator.poisson(y / 20) * 1.0 if kind == "counts" else y
    if kind == "gaps":
        y[:3] = with_gaps(y[:3], generator, 0.1, keep=3)
        y[4, :7] = np.nan
    return y, exog, {"period": 4, "log": kind == "log"}


@pytest.mark.parametrize("p", [1, 2])
@pytest.mark.parametrize("kind", ["plain", "gaps", "exog", "counts", "log"])
def test_it_gives_the_batchs_results_whichever_members_are_updated(kind, p, tmp_path):
    (y, exog, options), generator = batch_of(kind, p=p), np.random.default_rng(1)

    def regressors(*rows):
        return None if exog is None else exog[rows]

    fit = dlmcov.auto(y, exog=regressors(slice(None), slice(50)), **options)
    stream = dlmcov.auto(y[:, :30], exog=regressors(slice(None), slice(30)), **options).online()
    while len(waiting := np.flatnonzero(stream.n_rows < 50)):
        which = generator.permutation(waiting)[: generator.integers(1, 9)]
        rows = which, stream.n_rows[which]
        if rows[1].max() < 47 and generator.random() < 0.3:
            rows = which[:, None], rows[1][:, None] + np.arange(3)
        update = stream.update(y[rows], regressors(*rows), which=which)
        for name in OUTPUTS:
            expected = getattr(fit.paths, name)[rows]
            assert_close(getattr(update, name), expected, 1e-8, 1 + np.abs(expected))
        assert update.p_value.shape == update.outlier_score.shape == update.log_density.shape
        if generator.random() < 0.15:
            stream.save(tmp_path / "f")
            stream = pickle.loads(pickle.dumps(dlmcov.load(tmp_path / "f")))
    future = regressors(slice(None), slice(50, 53))
    ahead, expected = (source.forecast(3, exog=future) for source in (stream, fit))
    assert_close(ahead.cov, expected.cov, 1e-8)
    assert_close(ahead.quantile(0.8), expected.quantile(0.8), 1e-8)
    assert_close(
        stream[4].forecast(3, exog=regressors(4, slice(50, 53))).cov, expected.cov[4], 1e-8
    )
    assert_close(stream.error_corr, fit.error_corr, 1e-8)
    assert len(stream._snapshot().groups) == 1 or kind in ("gaps", "exog")


def test_a_member_that_fails_is_flagged_and_can_be_restarted(tmp_path):
    y, _, options = batch_of("log")
    stream, broken = dlmcov.auto(y[:, :30], **options).online(), y.copy()
    broken[2, 35, 1] = -1
    assert np.isnan(stream.update(broken[:, 30:40]).p_value).any(axis=1).tolist() == [
        0,
        0,
        1,
        0,
        0,
        0,
    ]
    stream.save(tmp_path / "f")
    stream = dlmcov.load(tmp_path / "f")
    stream.update(y[:, 40:])
    assert "log needs positive values" in stream.errors[2]
    np.testing.assert_array_equal(np.isnan(stream.forecast(2).mean[:, 0, 0]), stream.failed)
    with pytest.raises(dlmcov.NumericalError, match="member 2 has failed"):
        stream[2]
    stream.restart(stream.failed)
    stream.update(y[2], which=2)
    assert not stream.errors
    assert_close(stream.forecast(2).cov, dlmcov.auto(y, **options).forecast(2).cov, 1e-8)


def test_members_keep_their_numbers_as_others_come_and_go(tmp_path):
    y, _, options = batch_of("counts")
    stream = dlmcov.auto(y[:4, :30], **options).online()
    assert stream.add(2).tolist() == [4, 5]
    stream.drop([0, 2])
    stream.save(tmp_path / "f")
    stream = dlmcov.load(tmp_path / "f")
    assert stream.update(y[:0, 0], which=[]).p_value.shape == (0,)
    stream.update(y[4:, :30], which=[4, 5])
    stream.update(y[stream.members, 30:])
    expected = dlmcov.auto(y[[1, 3, 4, 5]], **options).forecast(3)
    assert_close(stream.forecast(3).mean, expected.mean, 1e-8)
    stream[5].save(tmp_path / "g")
    assert_close(dlmcov.load(tmp_path / "g").forecast(3).mean, expected.mean[3], 1e-8)
    with pytest.raises(ValueError, match="was dropped"):
        stream.update(y[:1, 0], which=[2])
