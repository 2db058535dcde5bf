import csv
import json
import runpy
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import dlmcov
from helpers import ROOT, assert_close, level_data

MACRO = str(dlmcov.datasets.us_macro().path)
TWO = [MACRO, "--columns", "realgdp", "realcons", "--log"]


def test_json_is_the_librarys_answer(run):
    status, out, err = run(
        "fit", *TWO, "--model", "trend", "--discount", 0.5, "--horizon", 3, "--json"
    )
    answer = json.loads(out)
    fit = dlmcov.filter(
        dlmcov.polynomial(2, discount=0.5), np.log(dlmcov.datasets.us_macro(TWO[2:4]))
    )
    assert (status, err) == (0, "")
    assert [answer[key] for key in ("columns", "n_obs", "start", "end")] == [
        TWO[2:4],
        203,
        "1959Q1",
        "2009Q3",
    ]
    assert answer["forecast"]["dates"] == ["2009Q4", "2010Q1", "2010Q2"]
    assert_close(answer["obs_cov"], fit.obs_cov, 1e-13)
    assert_close(answer["forecast"]["upper"], fit.forecast(3).interval(0.9).upper, 1e-13)


def test_it_chooses_a_model_and_says_which(run, tmp_path):
    t = np.arange(120)
    y = level_data(120) + 9 * np.sin(np.pi * t / 6)[:, None] + 4 * (t % 12 == 3)[:, None]
    pd.DataFrame(y, pd.period_range("2000-01", periods=120, freq="M"), ["a", "b"]).to_csv(
        tmp_path / "y.csv"
    )
    status, out, _ = run("fit", tmp_path / "y.csv")
    assert status == 0
    assert out.startswith("Chose local_level(2")
    for part in (
        "+ seasonal(2, period=12",
        "Observation covariance",
        "Correlation",
        "MSSE",
        "2010-12",
    ):
        assert part in out


@pytest.mark.parametrize("p", [2, 8])
def test_it_tells_noise_from_drift(run, tmp_path, p):
    """Each series has its own units and its own share of drift."""
    units, sigma = 10.0 ** np.arange(p), 0.7 + 0.3 * np.eye(p)
    model = dlmcov.local_level(p, evolution_cov=np.geomspace(0.01, 0.3, p))
    y = dlmcov.simulate(model, 600, sigma, rng=0).y * units
    pd.DataFrame(y).add_prefix("y").to_csv(tmp_path / "y.csv", index=False)
    answer = json.loads(run("fit", tmp_path / "y.csv", "--json")[1])
    assert answer["model"].startswith("local_level")
    assert_close(answer["obs_cov"] / np.outer(units, units), sigma, 0.25)


@pytest.mark.parametrize(
    "options",
    [
        ["level"],
        ["var", "--order", 3],
        ["tvvar"],
        ["dwr"],
        ["seasonal+trend"],
        ["var", "--estimator", "scoring"],
    ],
)
def test_named_models(run, options):
    status, out, _ = run("fit", *TWO, "--json", "--model", *options)
    assert status == 0
    assert np.shape(json.loads(out)["forecast"]["mean"]) == (12, 2)


@pytest.mark.parametrize("p", [1, 3, 13])
def test_names_stay_text_in_files(run, tmp_path, p):
    names = ["=1+1", "$a_$", "<b>x</b>", *(f"@{i};-{i}" for i in range(10))][:p]
    y = np.random.default_rng(0).standard_normal((30, p))
    pd.DataFrame(y, columns=names).to_csv(tmp_path / "y.csv", index=False)
    files = ["--plot", tmp_path / "out.png", "--output", tmp_path / "out.csv"]
    status, out, _ = run("fit", tmp_path / "y.csv", "--horizon", 1, "--json", *files)
    answer = json.loads(out)
    assert (status, answer["columns"], answer["start"]) == (0, names, None)
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")
    header, *rows = csv.reader((tmp_path / "out.csv").read_text().splitlines())
    assert header == ["step", "series", "mean", "lower", "upper"]
    assert [row[1] for row in rows] == ["'" * (name[0] in "=@") + name for name in names]
    assert [float(row[2]) for row in rows] == answer["forecast"]["mean"][0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "required"),
        (["fit", "absent.csv"], "absent.csv: No such file"),
        (["fit", MACRO, "--columns", "gdp\nx"], "has no column"),
        (["fit", MACRO, "--model", "arima"], "--model is 'arima'"),
        (["fit", MACRO, "--horizon", "0"], "--horizon must be at least 1"),
        (["fit", MACRO, "--horizon", "soon"], "invalid int value"),
        (["fit", MACRO, "--discount", "2"], "--discount must lie"),
        (["fit", MACRO, "--encoding", "klingon"], "--encoding"),
        (["fit", MACRO, "--output", MACRO], "--output would overwrite FILE"),
        (["fit", *TWO, "--output", "absent/out.csv"], "its folder does not exist"),
        (["fit", *TWO, "--plot", "out.xyz"], "'xyz' is not supported"),
        (["fit", "small.csv", "--log"], "'a' is -2 at 1"),
        (["fit", "small.csv", "--model", "seasonal"], "set --period"),
        (["fit", "small.csv", "--columns", "b"], "at least 3 are needed"),
        (["reproduce", "--replications", "0"], "replications must be at least 1"),
    ],
)
def test_errors_are_one_line(run, arguments, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "small.csv").write_text("Title\na,b\n1,5\n-2,\n3,\n")
    status, out, err = run(*arguments)
    assert status != 0
    assert (out, err.count("\n")) == ("", 1)
    assert err.startswith("dlmcov: error: ")
    assert message in err
    assert [path.name for path in tmp_path.iterdir()] == ["small.csv"]


def test_as_a_module_with_notices_apart_from_the_json(tmp_path):
    (tmp_path / "y.csv").write_text("a,b\n1,7\n5,7\n3,7\n4,7\n")
    command = [sys.executable, "-m", "dlmcov", "fit", tmp_path / "y.csv", "--json"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert json.loads(done.stdout)["columns"] == ["a"]
    assert done.stderr == "dlmcov: note: y.csv: left out (constant): 'b'\n"


@pytest.mark.parametrize(
    ("name", "columns", "options"),
    [
        ("ecb_eurofxref_hist", ["USD", "JPY", "HRK"], {}),
        ("fred_rates", ["DFF", "DGS3MO"], {"na_values": "."}),
        (
            "worldbank_pink_sheet",
            ["Copper", "Crude oil, WTI"],
            {"skiprows": [0, 1, 2, 3, 5, 6], "na_values": ["…", "..."]},
        ),
    ],
)
def test_a_published_file_gives_the_estimate_of_its_clean_equivalent(
    run, shared, tmp_path, name, columns, options
):
    messy, clean = shared / "messy" / f"{name}.csv", tmp_path / "clean.csv"
    frame = pd.read_csv(messy, index_col=0, dtype=object, **options)[columns].astype(float)
    frame.sort_index().rename(index=lambda date: date.replace("M", "-")).to_csv(clean)
    ours, theirs = (
        json.loads(run("fit", *a, "--json")[1]) for a in ([messy, "--columns", *columns], [clean])
    )
    assert ours == theirs


def test_reproduce(run, monkeypatch):
    from dlmcov.experiments import paper

    monkeypatch.setattr(paper.gibbs_tables, "__defaults__", (300,))
    status, out, _ = run("reproduce", "--replications", 100)
    assert status == 0
    assert all(f"Table {number}" in out for number in (1, 2, 3, 4))
    assert "100.039" in out


def test_the_metals_example(capsys, monkeypatch):
    monkeypatch.setattr(
        sys, "argv", ["metals_study.py", *TWO[:4], "--start", "1980Q1", "--rows", "100"]
    )
    runpy.run_path(ROOT / "examples" / "metals_study.py", run_name="__main__")
    out = capsys.readouterr().out
    assert "100 rows, 1980Q1 to 2004Q4" in out
    assert all(f"| {name}" in out for name in ("VAR(10)", "TVVAR(10)", "MV-DLM", "DWR"))
    assert "failed" not in out
