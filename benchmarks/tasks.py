"""`auto` on six forecasting tasks, three hierarchies and 25 stocks: part of ``make bench-auto``.

The data are looked for under $DLMCOV_TEST_DATA. The scores of TiRex and AutoETS on the tasks are
the published ones, which come with the data; neither is run here.
"""

import json
import os
import sys
import warnings
from pathlib import Path

import augurs
import numpy as np
import pandas as pd

import dlmcov
from forecasting import covered, m3_series, padded, seconds_of, show

DECILES = np.arange(1, 10) / 10
HIERARCHIES = {"labour": (12, 8), "tourism": (4, 8), "wiki": (7, 1)}  # period and horizon


def task_batch(folder, name):
    if name.startswith("M3"):
        return padded([np.r_[s.x, s.xx] for s in m3_series(name.split()[1])])
    return pd.read_csv(folder / f"{name}.csv", index_col=0).to_numpy(float).T[:, :, None]


def task_row(folder, name, facts):
    past, actual = np.split(task_batch(folder, name), [-facts["horizon"]], axis=1)
    ahead = dlmcov.auto(past, period=facts["period"]).forecast(facts["horizon"])
    errors = np.moveaxis(actual - ahead.quantile(DECILES), 0, -1)
    losses = 2 * np.maximum(DECILES * errors, (DECILES - 1) * errors).mean(axis=-1)
    wql, seen = np.nansum(losses) / np.nansum(np.abs(actual)), ~np.isnan(actual)
    return {
        "WQL": wql,
        "TiRex (published)": facts["tirex"],
        "AutoETS (published)": facts["autoets"],
        "ratio to TiRex": wql / facts["tirex"],
        "ratio to AutoETS": wql / facts["autoets"],
        "coverage": covered(np.array(ahead.interval())[:, seen], actual[seen]),
    }


def hierarchy_row(folder, name, period, horizon):
    """Coverage of the total and the first level, from 16 origins in the last 40% of the rows."""
    frame = pd.read_csv(folder / f"{name}.csv", index_col=0)
    keys = pd.read_csv(folder / f"{name}_keys.csv", index_col=0).loc[frame.columns]
    y = frame.to_numpy(float)
    weights = np.vstack([np.ones(y.shape[1]), pd.get_dummies(keys.iloc[:, 0]).T])
    origins = np.linspace(0.6 * len(y), len(y) - horizon, 16).astype(int)
    sums = (dlmcov.auto(y[:n], period=period).forecast(horizon).combine(weights) for n in origins)
    bounds = np.stack([ahead.interval() for ahead in sums], axis=1)
    actual = np.array([y[n : n + horizon] @ weights.T for n in origins])
    return {
        "coverage": covered(bounds, actual),
        "of the total alone": covered(bounds[..., 0], actual[..., 0]),
    }


def regret(returns):
    """The mean over quarters of the log density lost against each quarter's own second moment."""
    covs, found = dlmcov.auto(returns.to_numpy()).paths.forecast_cov, []
    quarters = returns.index.to_period("Q").where(returns.index >= "2011-12-28")
    for quarter in quarters.dropna().unique():
        x, cov = returns.to_numpy()[quarters == quarter], covs[quarters == quarter]
        if len(x) > 30:
            distances = (x * np.linalg.solve(cov, x[..., None])[..., 0]).sum(axis=1)
            best = np.linalg.slogdet(x.T @ x / len(x))[1] + x.shape[1]
            found.append((np.mean(np.linalg.slogdet(cov)[1] + distances) - best) / 2)
    return np.mean(found)


def one_at_a_time():
    """Each fits M3's monthly series in turn, and gives 18 steps with 90% intervals."""
    series = [s.x.astype(float) for s in m3_series("monthly")]

    def theirs(y):
        model = augurs.MSTL.ets([12])
        model.fit(y)
        model.predict(18, level=0.9)

    def ours(y):
        dlmcov.auto(y, period=12, n_threads=1).forecast(18).interval()

    def seconds(run, part):
        return seconds_of(lambda: [run(y) for y in part])

    # The two take turns, as the machine's speed drifts.
    parts = [series[start : start + 102] for start in range(0, len(series), 102)]
    totals = np.sum([[seconds(run, part) for run in (theirs, ours)] for part in parts], axis=0)
    peer, own = 1000 * totals / len(series)
    print(f"A series at a time: {own:.2f} ms, {peer / own:.2f} times as fast as augurs' MSTL")


def cost_of_gaps(folder, facts):
    gappy = task_batch(folder, "nn5")[:, : -facts["horizon"]]
    filled = pd.DataFrame(gappy[..., 0].T).ffill().bfill().to_numpy().T[..., None]
    with_gaps, without = (
        seconds_of(
            lambda y=y: (
                dlmcov.auto(y, period=facts["period"], n_threads=1)
                .forecast(facts["horizon"])
                .interval()
            )
        )
        for y in (gappy, filled)
    )
    print(
        f"NN5 with its gaps: {with_gaps:.1f} s, {with_gaps / without:.2f} times as long as filled"
    )


if __name__ == "__main__":
    warnings.filterwarnings("ignore", ".*among its first values")
    one_at_a_time()
    if "DLMCOV_TEST_DATA" not in os.environ:
        print("Set DLMCOV_TEST_DATA for the tasks, the hierarchies and the stocks.")
        sys.exit()
    folder = Path(os.environ["DLMCOV_TEST_DATA"], "data", "benchmarks")
    tasks = json.loads((folder / "tasks.json").read_text())
    cost_of_gaps(folder, tasks["nn5"])
    print()
    show({name: task_row(folder, name, facts) for name, facts in tasks.items()}, digits=4)
    show({name: hierarchy_row(folder, name, *facts) for name, facts in HIERARCHIES.items()})
    stocks = pd.read_csv(folder / "returns_stocks.csv", index_col=0, parse_dates=True)
    print(f"Regret on the stocks: {regret(stocks):.2f}\n")
