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
