"""Which columns the commands forecast, and the formats in which they write."""

import gzip
import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dlmcov

MONTHS = pd.date_range("2001-01", periods=120, freq="MS", name="date")
GENERATOR = np.random.default_rng(0)
WALKS = pd.DataFrame(GENERATOR.normal(0, 1, (120, 2)).cumsum(axis=0), MONTHS, ["tin", "=1+1"])
BITS = (GENERATOR.random(120) < 0.3).astype(int)


@pytest.fixture
def saved(tmp_path):
    def saved(frame):
        frame.to_csv(path := tmp_path / "table.csv")
        return path

    return saved


@pytest.mark.parametrize("command", ["forecast", "backtest", "fit"])
def test_counters_and_flags_are_left_out_with_a_note(run, saved, command):
    path = saved(WALKS.assign(RecNo=np.arange(120) % 70 + 500, is_holiday=BITS, rare_part=BITS))
    status, text, notes = run(command, path, "--json")
    assert status == 0 and json.loads(text)["columns"] == [*WALKS, "rare_part"]
    assert "counter; see --columns): 'RecNo'" in notes and "'is_holiday'" in notes
    assert dlmcov.read_table(path).shape == (120, 5)


def test_a_counter_is_forecast_if_it_is_asked_for_or_alone(run, saved):
    path = saved(WALKS.assign(n=range(120)))
    assert json.loads(run("forecast", path, "--json", "--columns", "n")[1])["columns"] == ["n"]
    assert json.loads(run("forecast", saved(WALKS.assign(n=range(120))[["n"]]), "--json")[1])[
        "columns"
    ] == ["n"]


def test_a_flag_beside_the_values_of_a_long_table_is_left_out(run, saved):
    long = WALKS.melt(var_name="metal", value_name="price", ignore_index=False)
    _, text, notes = run("forecast", saved(long.assign(strike=np.tile(BITS, 2))), "--json")
    assert json.loads(text)["columns"] == list(WALKS) and "'strike'" in notes


@pytest.mark.parametrize("command", ["forecast", "backtest", "fit"])
def test_a_series_that_ended_is_named_and_a_slow_one_is_not(run, saved, command):
    frame = WALKS.assign(old=WALKS["tin"][:60] ** 2, yearly=WALKS["tin"][::12] ** 3)
    status, _, notes = run(command, saved(frame), "--horizon", 3)
    (note,) = (line for line in notes.splitlines() if "ended" in line)
    assert status == 0 and "'old' at 2005-12" in note and "yearly" not in note


def test_rows_of_unequal_length_are_each_forecast_from_their_end(run, saved):
    rows = WALKS.reset_index(drop=True).T.add_prefix("V").rename_axis("id")
    rows.iloc[1, 50:] = np.nan
    found = json.loads(run("forecast", saved(rows), "--json", "--horizon", 1)[1])["forecast"]
    assert_allclose(found[1]["mean"], dlmcov.auto(WALKS.values[:50, 1]).forecast(1).mean[0, 0])


READERS = {
    "ods": lambda path: pd.read_excel(path, engine="odf"),
    "json": lambda path: pd.DataFrame(json.loads(path.read_text())),
    "parquet": pd.read_parquet,
    "feather": pd.read_feather,
    "dta": pd.read_stata,
    "json.gz": lambda path: pd.DataFrame(json.loads(gzip.decompress(path.read_bytes()))),
    **dict.fromkeys(
        ["csv.bz2", "csv.xz", "zip"], lambda path: pd.read_csv(path).replace("'=1+1", "=1+1")
    ),
}


@pytest.mark.parametrize("batch", ["--batch", "--no-batch"])
@pytest.mark.parametrize("suffix", READERS)
def test_output_opens_in_the_format_of_its_name(run, saved, tmp_path, suffix, batch):
    path = tmp_path / f"out.{suffix}"
    assert run("forecast", saved(WALKS), "--horizon", 2, batch, "--output", path)[0] == 0
    table = READERS[suffix](path).pivot(index="date", columns="series", values="mean")
    assert list(table.index) == ["2011-01-01", "2011-02-01"]
    assert_allclose(table[list(WALKS)], dlmcov.auto(WALKS).forecast(2).mean)


def test_names_stay_text_in_a_web_page(run, saved, tmp_path):
    run("forecast", saved(WALKS.add_prefix("<b>")), "--output", path := tmp_path / "out.html")
    assert "&lt;b&gt;tin" in path.read_text() and "<b>" not in path.read_text()
