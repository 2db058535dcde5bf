"""Plot the cost of one series against p, d and T: ``scaling.py OUT.png``."""

import sys
from functools import partial
from timeit import timeit

import numpy as np
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

import dlmcov
import peers
from problems import dense, state_space_of

PANELS = {
    "series p (d = 2p)": {p: (p, 2 * p, 1000) for p in (1, 2, 3, 4, 6, 8, 12, 16, 24, 32)},
    "states d (p = 2)": {d: (2, d, 1000) for d in (1, 2, 4, 8, 12, 16, 32, 64)},
    "rows T (p = d = 2)": {n: (2, 2, n) for n in (10, 100, 1000, 10_000, 100_000)},
}


def costs(p: int, d: int, n_steps: int) -> dict[str, float]:
    """Median microseconds a row, with the contenders taking turns."""
    model, y, obs_cov, prior = dense(p, d, n_steps)
    runs = {
        "dlmcov": partial(dlmcov.filter, model, y, prior),
        'dlmcov, kernel="lapack"': partial(dlmcov.filter, model, y, prior, kernel="lapack"),
        "statsmodels, Σ known": peers.statsmodels_filter(*state_space_of(model, y, obs_cov)),
    }
    times = np.median([[timeit(run, number=1) for run in runs.values()] for _ in range(7)], axis=0)
    return dict(zip(runs, 1e6 * times / n_steps, strict=True))


def main(path: str) -> None:
    figure = Figure((11, 3.4), layout="constrained")
    for ax, (label, sizes) in zip(figure.subplots(1, 3, sharey=True), PANELS.items(), strict=True):
        found = [costs(*size) for size in sizes.values()]
        for name in found[0]:
            ax.loglog(list(sizes), [cost[name] for cost in found], "o-", markersize=3, label=name)
        ax.set_xlabel(label)
        ax.grid(alpha=0.3)
    figure.axes[0].set_ylabel("µs a row")
    figure.axes[0].legend(frameon=False)
    figure.savefig(path, dpi=90)


if __name__ == "__main__":
    with threadpool_limits(1):
        main(sys.argv[1])
