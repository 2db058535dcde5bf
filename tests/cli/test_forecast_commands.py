"""``dlmcov forecast`` and ``dlmcov backtest``."""

import json

import numpy as np
import pandas as pd
import pytest

import dlmcov
from dlmcov.cli.main import main
from helpers import assert_close, level_data

FRAME = pd.DataFrame(
    level_data() + 40, pd.period_range("2015-01", periods=60, freq="M"), ["=1+1", "$b$"]
)


@pytest.fixture
def run(tmp_path, capsys, monkeypatch):
    def run(*arguments):
        status = main(list(map(str, arguments)))
        return status, *capsys.readouterr()

    monkeypatch.chdir(tmp_path)
    FRAME.to_csv("y.csv")
    return run


def test_forecast_gives_what_the_library_does(run):
    status, out, _ = run(
        "forecast", "y.csv", "--log", "--horizon", 3, "--json", "--output", "out.csv"
    )
    answer, ahead = json.loads(out), dlmcov.auto(FRAME, log=True).forecast(3)
    assert (status, answer["periods"], answer["forecast"]["dates"][0]) == (0, [12], "2020-01")
    assert_close(answer["forecast"]["upper"], ahead.interval().upper, 1e-10)
    table = pd.read_csv("out.csv")
    assert list(table["series"][:2]) == ["'=1+1", "$b$"]
    assert_close(table["mean"], ahead.mean.ravel(), 1e-10)


def test_backtest_gives_what_the_library_does(run):
    _, out, _ = run(
        "backtest", "y.csv", "--start", "2018-06", "--period", 3, "--json", "--output", "out.csv"
    )
    found = dlmcov.backtest("auto", FRAME, 12, start=41, period=3)
    assert_close(json.loads(out)["no_change"]["crps"], found.no_change.crps, 1e-10)
    table = pd.read_csv("out.csv")
    assert table["series"][0] == "'=1+1"
    assert_close(table["mase"], found.mase.ravel(), 1e-10)
    assert "19 origins" in run("backtest", "y.csv", "--start", -19)[1]


@pytest.mark.parametrize("command", ["forecast", "backtest"])
@pytest.mark.parametrize("p", [1, 14])
def test_text_and_pictures(run, tmp_path, command, p):
    pd.DataFrame(np.tile(level_data(), 7)[:, :p] + np.arange(p)).add_prefix("s").to_csv("wide.csv")
    status, out, _ = run(command, "wide.csv", "--plot", "out.png")
    assert status == 0 and f"s{p - 1}" in out and "no-change" in out
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("forecast", "y.csv", "--period", 1.5), "period must be at least 2"),
        (("forecast", "y.csv", "--output", "y.csv"), "would overwrite"),
        (("backtest", "y.csv", "--start", "1990-01"), "matches 0 rows"),
    ],
)
def test_an_error_is_one_line(run, arguments, message):
    status, _, err = run(*arguments)
    assert status == 1 and message in err and err.count("\n") == 1


@pytest.mark.parametrize("name", ["ecb_eurofxref_hist", "fred_rates", "worldbank_pink_sheet"])
def test_published_files(run, shared, name):
    status, out, _ = run("forecast", shared / "messy" / f"{name}.csv", "--json")
    answer = json.loads(out)
    assert status == 0 and np.isfinite(np.array(answer["forecast"]["lower"], float)).all()
    assert 0.85 < np.median(answer["one_step"]["coverage"]) < 0.95


@pytest.mark.parametrize("command", ["forecast", "backtest", "fit"])
def test_every_command_says_what_it_read(run, command):
    FRAME.assign(unit="t").to_csv("y.csv")
    line = "Read 2 series ('=1+1', '$b$'), 2015-01 to 2019-12, monthly, 60 rows; left out 'unit'"
    assert line in run(command, "y.csv")[1]
    assert line in json.loads(run(command, "y.csv", "--json")[1])["read"]


def unrelated_series(count):
    rng = np.random.default_rng(0)
    for k in range(count):
        frequency = ["MS", "ME", "QS", "W-MON", "W-THU", "D", "B"][k % 7]
        dates = pd.date_range(
            f"{rng.integers(1990, 2020)}", periods=rng.integers(30, 90), freq=frequency
        )
        y = pd.Series(50 + rng.normal(size=len(dates)).cumsum(), dates, name=f"={k}")
        y.iloc[7] = np.nan if frequency != "B" else 50
        yield y


def test_a_long_table_is_a_batch(run, tmp_path):
    every = [*unrelated_series(300), pd.Series(4.0, pd.date_range("2001", periods=9), name="flat")]
    pd.concat({y.name: y.dropna() for y in every}, names=["id", "ds"]).rename("y").to_csv(
        "long.csv"
    )
    status, out, _ = run(
        "forecast", "long.csv", "--horizon", 3, "--output", "o.csv", "--plot", "o.png"
    )
    assert status == 0 and "Read 301 series" in out and (tmp_path / "o.png").exists()
    table = pd.read_csv("o.csv", parse_dates=["date"]).set_index("series")
    assert len(table) == 903
    for y in every[:14] + every[-2:]:
        ahead, own = dlmcov.auto(y).forecast(3), table.loc[y.name.replace("=", "'=")]
        assert list(own["date"]) == list(ahead.index)
        assert_close(own["upper"], ahead.interval().upper.ravel(), 1e-9)


def test_batch_can_be_asked_for_or_declined(run):
    long = FRAME.melt(var_name="series", ignore_index=False)
    long.to_csv("level.csv")
    long[:-5].to_csv("ragged.csv")
    assert "error_corr" in json.loads(run("forecast", "level.csv", "--json")[1])
    assert "error_corr" in json.loads(run("forecast", "ragged.csv", "--json", "--no-batch")[1])
    last = json.loads(run("forecast", "ragged.csv", "--json", "--log")[1])["forecast"][-1]
    assert (last["series"], last["step"], last["date"]) == ("$b$", 12, "2020-07")
    assert_close(
        last["median"], dlmcov.auto(FRAME["$b$"][:-5], log=True).forecast(12).median[-1, 0], 1e-9
    )
    assert json.loads(run("forecast", "y.csv", "--json", "--batch")[1])["forecast"][0]["step"] == 1
    long[:61].to_csv("short.csv")
    assert "series '$b$' has only 1 value" in run("forecast", "short.csv")[2]


@pytest.mark.parametrize("command", ["forecast", "backtest", "fit"])
def test_output_has_the_format_that_its_name_asks_for(run, command, tmp_path):
    for name in ("out.csv", "out.tsv", "out.XLSX"):
        assert run(command, "y.csv", "--horizon", 2, "--output", name)[0] == 0
    text, book = pd.read_csv("out.csv"), pd.read_excel("out.XLSX", engine="openpyxl")
    pd.testing.assert_frame_equal(pd.read_csv("out.tsv", sep="\t"), text)
    assert_close(book.iloc[:, 2:], text.iloc[:, 2:], 1e-14)
    assert (book["series"][0], text["series"][0]) == ("=1+1", "'=1+1")
    (old := tmp_path / "report.xls").write_text("kept")
    status, _, error = run(command, "y.csv", "--output", old)
    assert (status, old.read_text()) == (1, "kept") and ".xlsx" in error


def shops():
    """A long table in which the town alone would name each series."""
    towns = {"Lyon": "east", "Brest": "west", "Metz": "east", "Caen": "west", "Nice": "south"}
    months, sales = FRAME.index.astype(str), level_data(300)[:, 0].reshape(5, 60) + 90
    return pd.concat(
        pd.DataFrame({"month": months, "region": region, "town": town, "sales": values})
        for (town, region), values in zip(towns.items(), sales, strict=True)
    )


def test_totals_follow_the_keys_of_a_long_table(run):
    long = shops()[:-2]
    long.to_csv("shops.csv", index=False)
    outputs = ["--json", "--output", "out.csv", "--plot", "out.png"]
    status, out, err = run("forecast", "shops.csv", "--totals", "--horizon", 2, *outputs)
    wide, answer = dlmcov.from_long(long, ["region", "town"], "month", "sales"), json.loads(out)
    regions = np.array([[1, 1, 1, 1, 1], [1, 0, 1, 0, 0], [0, 1, 0, 1, 0], [0, 0, 0, 0, 1]])
    expected = dlmcov.auto(wide).forecast(2).combine(np.r_[regions, np.eye(5)])
    assert status == 0
    assert "1 series with no value in the last row, such as 'south / Nice'" in err
    assert answer["forecast"]["series"] == ["total", "east", "west", "south", *wide.columns]
    assert_close(answer["forecast"]["upper"], expected.interval().upper, 1e-10)
    assert_close(pd.read_csv("out.csv")["mean"], expected.mean.ravel(), 1e-10)
    assert "total" in run("forecast", "y.csv", "--totals")[1]


def test_totals_refuse_a_batch_and_subtotals(run):
    FRAME.set_axis(["east", "east / Lyon"], axis=1).to_csv("mixed.csv")
    assert "'east / Lyon' has 2 and 'east' has 1" in run("forecast", "mixed.csv", "--totals")[2]
    assert "drop --batch" in run("forecast", "y.csv", "--totals", "--batch")[2]


@pytest.mark.parametrize("mode", ["--batch", "--no-batch"])
def test_trading_days_keep_their_weekdays_and_holidays(run, mode):
    pytest.importorskip("holidays")
    days = pd.bdate_range("2023-01-03", "2023-12-20").delete([9, 34, 68, 104, 119, 130, 174, 232])
    y = 50 + 20 * (days.day_of_week == 4) + np.random.default_rng(0).poisson(2, len(days))
    pd.DataFrame({"date": days, "orders": y}).to_csv("days.csv", index=False)
    for options, last in (([], "2023-12-27"), (["--holidays", "NYSE"], "2023-12-28")):
        assert (
            run("forecast", "days.csv", mode, "--horizon", 5, "--output", "out.csv", *options)[0]
            == 0
        )
        table = pd.read_csv("out.csv")
        assert table["date"].iloc[-1] == last and (table["upper"] % 1 == 0).all()
        np.testing.assert_allclose(table["mean"], [52, 72, 52, 52, 52], atol=1.5)
    run("forecast", "days.csv", mode, "--no-counts", "--output", "out.csv")
    assert (pd.read_csv("out.csv")["upper"] % 1 > 0).all()
