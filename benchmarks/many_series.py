"""Accuracy against cost for the estimates of Σ, up to 100 series: ``many_series.py``.

Prints the figures of docs/accuracy.md for many series. It takes some minutes.
"""

import warnings
from functools import partial
from itertools import product
from time import process_time
from timeit import repeat

import numpy as np
from scipy.linalg import solve_discrete_are
from threadpoolctl import threadpool_limits

import dlmcov
import peers
from builders import structural
from dlmcov._base.matrices import correlation
from estimators import span
from problems import dense

KINDS = ("levels", "trends", "dense")


def design(kind: str, p: int):
    model = dense(p, 3 * p // 2, 1)[0] if kind == "dense" else structural(kind, p, 1)[0]
    return model, 0.5 + 0.5 * np.eye(p)


def ragged(y: np.ndarray) -> np.ndarray:
    """A tenth of the values are missing, and every fourth series starts in the first half."""
    generator, (_, n_rows, p) = np.random.default_rng(0), y.shape
    y = np.where(generator.random(y.shape) < 0.1, np.nan, y)
    for series in range(0, p, 4):
        y[:, : generator.integers(n_rows // 10, n_rows // 2), series] = np.nan
    return y


def stein_loss(model, estimates: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """The loss of the steady one-step forecast covariance."""

    def forecast_cov(S: np.ndarray) -> np.ndarray:
        Ft, regular = model.design, S + 1e-10 * np.eye(len(S))
        R = solve_discrete_are(model.transition.T, Ft.T, model.evolution_cov, regular)
        return Ft @ R @ Ft.T + S

    ratios = np.linalg.eigvals(
        np.linalg.solve(forecast_cov(truth), [*map(forecast_cov, estimates)])
    )
    return (ratios - np.log(ratios) - 1).real.sum(axis=1)


def scoring_from(scale: float) -> dict:
    return {"estimator": "scoring", "prior": dlmcov.Prior(0, 1000, scale)}


ESTIMATORS = {name: name for name in ("spectral", "scoring", "mle")}
ESTIMATORS |= {"good": scoring_from(1), "small": scoring_from(1e-4), "large": scoring_from(1e4)}
WITH_GAPS = {
    "ragged scoring": lambda model, y: (
        dlmcov.filter(model, ragged(y), estimator="scoring", keep="last").obs_cov
    ),
    "ragged mle": lambda model, y: dlmcov.mle(model, ragged(y)).obs_cov,
}


def accuracy() -> None:
    """Each cell is a study by itself, as it has its own loss and its own number of panels."""
    with_gaps, from_bad_priors = [], []
    print("| model | p | spectral | scoring | ms: spectral | scoring | mle |\n|---|" + "--:|" * 6)
    for kind, p in product(KINDS, (5, 10, 20, 50, 100)):
        model, truth = design(kind, p)
        found = dlmcov.compare(
            dlmcov.Design(model, truth, 50 * p),
            estimators=ESTIMATORS | (WITH_GAPS if p <= 50 else {}),
            losses={"stein": partial(stein_loss, model)},
            replications=max(2000 // p**2, 1),
            rng=0,
            n_threads=1,
        )
        losses, costs = found.mean[0, :, 0], 1e3 * found.seconds[0, :3] / found.replications
        cells = [f"{x:.2f}" for x in losses[:2] / losses[2]]
        cells += [f"{x:,.{int(x < 10)}f}" for x in costs]
        print(f"| {kind * (p == 5)} | {p} | {' | '.join(cells)} |", flush=True)
        from_bad_priors += list(losses[4:6] / losses[3])
        with_gaps += list(losses[6:7] / losses[7:])
    print(f"\nscoring over mle with gaps and late starts, up to p = 50: {span(with_gaps)}")
    print(f"scoring with S_0 off by 10,000, over a good prior: {span(from_bad_priors)}")


def coverage() -> None:
    for p, size in ((10, 400), (40, 60)):
        shares = []
        for model, truth in (design(kind, p) for kind in KINDS):
            y = dlmcov.simulate(model, 50 * p, truth, size=size, rng=1).y
            fit = dlmcov.filter(model, y, estimator="scoring", keep="last")
            for (lower, upper), values, entries in (
                (fit.obs_cov_interval(), truth, np.diag_indices(p)),
                (fit.obs_corr_interval(), correlation(truth), np.triu_indices(p, 1)),
            ):
                shares.append(100 * ((lower <= values) & (values <= upper))[:, *entries].mean())
        print(
            f"95% intervals of variances and correlations at p = {p} cover {span(shares, '.1f')}%"
        )


def likelihood_costs() -> None:
    """Levels of 1,000 rows. A small, free Ω has a singular estimate, which is slower to find."""
    for (p, is_free), size in product([(100, False), (30, True), (40, True)], (0.1, 1)):
        evolution = size * (0.3 + 0.7 * np.eye(p) if is_free else np.eye(p))
        truth = 0.5 + 0.5 * np.eye(p)
        model = dlmcov.local_level(p, evolution_cov=evolution)
        y = dlmcov.simulate(model, 1000, truth, rng=0).y
        ssm = peers.state_space(
            y, model.design, model.transition, evolution, truth, steady_state=True
        )
        fitted = dlmcov.local_level(p, evolution_cov=dlmcov.Free("full")) if is_free else model
        start = process_time()
        assert dlmcov.mle(fitted, y).converged
        seconds, peer = process_time() - start, min(repeat(ssm.filter, number=1, repeat=3))
        what = "Σ and Ω" if is_free else "Σ alone"
        print(
            f"mle of {what}, p = {p}, Ω of {size}: {seconds:.2f} s, or {seconds / peer:.0f} passes"
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    with threadpool_limits(1):
        likelihood_costs()
        accuracy()
        coverage()
