"""Names and dates."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest

import dlmcov
from helpers import LEVEL, PRIOR, assert_close, level_data, run_python

MONTHS = pd.date_range("2015-01-01", periods=62, freq="MS")
FRAME = pd.DataFrame(level_data(), MONTHS[:60], ["gold", "tin"])
FORMS = {
    "pandas": FRAME,
    "no freq attribute": FRAME.set_axis(pd.DatetimeIndex(list(FRAME.index))),
    "date column": FRAME.reset_index(),
    "ISO text": FRAME.set_axis(FRAME.index.strftime("%Y-%m-%d")),
    "date objects": FRAME.set_axis(FRAME.index.date),
    "polars": pl.DataFrame({"day": FRAME.index.to_numpy("datetime64[D]"), **FRAME.to_dict("list")}),
}


@pytest.mark.parametrize("name", FORMS)
def test_names_and_dates_carry_through(name):
    fit = dlmcov.filter(LEVEL, FORMS[name])
    assert isinstance(fit.obs_cov, np.ndarray)
    np.testing.assert_array_equal(fit.obs_cov, dlmcov.filter(LEVEL, FRAME.to_numpy()).obs_cov)
    assert "2015-01-01 to 2019-12-01" in fit.summary()
    errors = fit.to_frame("error")
    assert (list(errors), list(errors.index)) == (["gold", "tin"], list(FRAME.index))
    assert fit.to_frame("obs_cov")["gold", "tin"].iloc[-1] == fit.obs_cov[0, 1]
    forecast = fit.forecast(2).to_frame(0.8)
    assert list(forecast.index) == list(MONTHS[60:])
    np.testing.assert_array_equal(
        forecast["upper"][["gold", "tin"]], fit.forecast(2).interval(0.8).upper
    )
    assert list(fit.smooth().to_frame()) == ["gold", "tin"]


@pytest.mark.parametrize("name", ["pandas", "polars"])
def test_every_function_takes_a_frame(name):
    frame, y = FORMS[name], FRAME.to_numpy()
    np.testing.assert_array_equal(dlmcov.mle(LEVEL, frame).obs_cov, dlmcov.mle(LEVEL, y).obs_cov)
    posterior = dlmcov.gibbs(LEVEL, frame, draws=200, rng=0)
    assert "gold, tin" in posterior.summary()
    assert list(posterior.forecast(2).index) == list(MONTHS[60:])
    assert dlmcov.select([LEVEL], frame).fits[0].names == ["gold", "tin"]
    stream = dlmcov.online(LEVEL, dlmcov.default_prior(LEVEL, frame))
    stream.update(frame)
    assert list(stream.forecast(2).index) == list(MONTHS[60:])
    model = dlmcov.regression(1, 2)
    assert_close(
        dlmcov.simulate(model, 60, 0, initial_state=1, exog=frame).y[:, 0], y.sum(axis=1), 1e-15
    )


@pytest.mark.parametrize("batch", [False, True])
@pytest.mark.parametrize("model", [LEVEL + dlmcov.seasonal(2, 3), dlmcov.dwr(2, 0.9)], ids=repr)
def test_every_path_has_a_frame(model, batch):
    fit = dlmcov.filter(model, level_data(size=3 if batch else None), keep="all")
    for name in ("obs_cov", "obs_corr", "state_mean", "state_var", "state_cov", "log_density"):
        frame = fit.to_frame(name)
        assert len(frame) == (180 if batch else 60)
        np.testing.assert_array_equal(frame.to_numpy().ravel(), getattr(fit.paths, name).ravel())


def test_what_was_not_kept_says_how_to_keep_it():
    with pytest.raises(AttributeError, match='keep="all"'):
        dlmcov.filter(LEVEL, FRAME).to_frame("state_cov")
    last = dlmcov.filter(LEVEL, FRAME, keep="last")
    with pytest.raises(AttributeError, match='keep="paths"'):
        last.to_frame("error")
    assert "Correlation" in last.summary()


@pytest.mark.parametrize(
    "convert", [lambda f: f, lambda f: pl.DataFrame(f.reset_index().to_dict("list"))]
)
def test_bad_dates(convert):
    with pytest.raises(ValueError, match="not sorted: 2019-11-01 in row 1 follows 2019-12-01"):
        dlmcov.filter(LEVEL, convert(FRAME[::-1]))
    with pytest.raises(ValueError, match="2015-02-01 repeated in row 2"):
        dlmcov.filter(LEVEL, convert(FRAME.iloc[[0, 1, 1, 2]]))
    with pytest.raises(ValueError, match="no date in row 1"):
        dlmcov.filter(LEVEL, FRAME[:2].set_axis(pd.DatetimeIndex(["2020", None])))


@pytest.mark.parametrize(
    "frame",
    [
        FRAME.drop(MONTHS[7]),
        FRAME.to_numpy(),
        FRAME.set_axis([f"row {i}" for i in range(60)]),
        FRAME.set_axis(pd.bdate_range("2020-01-01", periods=61).delete(13)),
    ],
)
@pytest.mark.filterwarnings("ignore:y has no rows between")
def test_dates_are_never_invented(frame):
    index = dlmcov.filter(LEVEL, frame).forecast(3).to_frame().index
    assert (index.name, list(index)) == ("step", [1, 2, 3])


def test_a_stream_matches_by_name_and_keeps_the_calendar():
    model = LEVEL + dlmcov.regression(2, 2)
    exog = pd.DataFrame(level_data(62, rng=1), MONTHS, ["rate", "oil"])
    stream = dlmcov.filter(model, FRAME[:50], PRIOR, exog=exog[:50]).online()
    stream.update(FRAME[50:56][["tin", "gold"]], exog[50:56][["oil", "rate"]])
    stream.update(FRAME.iloc[56][["tin", "gold"]], exog.iloc[56][["oil", "rate"]])
    stream.update(dict(FRAME.iloc[57][["tin", "gold"]]), dict(exog.iloc[57][["oil", "rate"]]))
    stream.update(FRAME.to_numpy()[58], exog.to_numpy()[58])
    stream.update(FORMS["polars"][59:].select("tin", "day", "gold"), exog[59:60])
    found = stream.forecast(2, exog=exog[60:][["oil", "rate"]]).to_frame()
    fit = dlmcov.filter(model, FRAME, PRIOR, exog=exog[:60])
    pd.testing.assert_frame_equal(
        found, fit.forecast(2, exog=exog[60:]).to_frame(), check_index_type=False, check_freq=False
    )

    with pytest.raises(ValueError, match="has already seen 2019-12-01"):
        stream.update(FRAME[59:], exog[59:60])
    with pytest.raises(ValueError, match=r"the columns \['gold', 'zinc'\]"):
        stream.update(FRAME[:1].set_axis(["gold", "zinc"], axis=1), exog[:1])
    with pytest.raises(
        ValueError, match="exog is dated 2015-01-01 in row 0, where 2020-01-01 is due"
    ):
        fit.forecast(2, exog=exog[:2])


def test_a_stream_that_skips_a_date_stops_dating_its_forecasts():
    stream = dlmcov.filter(LEVEL, FRAME).online()
    stream.update(pd.DataFrame([[1, 2]], [datetime.date(2020, 1, 17)], FRAME.columns))
    assert stream.forecast(1).index.name == "step"


def test_errors_use_the_labels():
    frame = FRAME.copy()
    frame.iloc[30, 1] = 1e300
    with pytest.raises(dlmcov.NumericalError, match=r"at row 30 \(2017-07-01\), for series 'tin'"):
        dlmcov.filter(LEVEL, frame)


def test_months_written_as_text_are_dates():
    frame = FRAME.set_axis(FRAME.index.strftime("%Y-%m"))
    assert str(dlmcov.filter(LEVEL, frame).forecast(1).index[0]) == "2020-01"
    with pytest.raises(ValueError, match="not sorted"):
        dlmcov.filter(LEVEL, frame[::-1])


def test_polars_needs_no_pandas_for_numbers():
    printed = run_python("""
        import datetime, sys
        sys.modules["pandas"] = None
        import dlmcov, polars
        days = [datetime.date(2020, 1, day) for day in (1, 2, 3)]
        fit = dlmcov.filter(dlmcov.local_level(1), polars.DataFrame({"day": days, "a": [1, 2, 3]}))
        print(fit.summary(), fit.online().forecast(2).mean.shape)
    """)
    assert "2020-01-01 to 2020-01-03" in printed
    assert printed.endswith("(2, 1)\n")
