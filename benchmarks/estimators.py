"""Accuracy against cost for the four estimates of Σ: ``estimators.py OUT.png``.

Prints the figures of docs/estimators.md for few series. It takes some minutes.
"""

import sys
import warnings
from functools import partial
from time import process_time

import numpy as np
from matplotlib.figure import Figure

import dlmcov
from dlmcov._base.matrices import correlation
from dlmcov.experiments.paper import designs

SERIES = 1000
GIBBS_SERIES = 40  # it is slow, so it gets the first of them, and is compared with mle on those


def one_pass(estimator: str, model, y, prior) -> np.ndarray:
    return dlmcov.filter(model, y, prior, estimator=estimator, keep="last", n_threads=1).obs_cov


def posterior_means(model, y, prior) -> np.ndarray:
    run = partial(dlmcov.gibbs, model, prior=prior, chains=1, diagnose=False)
    return np.array(
        [run(series, rng=seed).obs_cov_mean for seed, series in enumerate(y[:GIBBS_SERIES])]
    )


METHODS = {
    "spectral": partial(one_pass, "spectral"),
    "scoring": partial(one_pass, "scoring"),
    "mle": lambda model, y, prior: dlmcov.mle(model, y, prior, n_threads=1).obs_cov,
    "gibbs": posterior_means,
}


def errors(estimates: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """The RMSE of a correlation, and that of Σ in Frobenius norm."""
    p, gaps = len(truth), (correlation(estimates) - correlation(truth), estimates - truth)
    return np.sqrt([(gap**2).sum(axis=(1, 2)).mean() for gap in gaps] / np.array([p * p - p, 1]))


def span(values, style: str = ".2f") -> str:
    return f"{np.min(values):{style}} to {np.max(values):{style}}"


def paper_designs() -> tuple[dict[str, list[float]], dict[str, list[np.ndarray]]]:
    costs, ratios = {name: [] for name in METHODS}, {name: [] for name in METHODS}
    bad_priors, coverages = [], []
    print(
        "| design | mle: RMSE of ρ | of Σ | spectral | scoring | gibbs |\n|---|--:|--:|--:|--:|--:|"
    )
    for design in designs():
        model, truth, prior, found = design.model, design.obs_cov, design.prior, {}
        y = dlmcov.simulate(model, 500, truth, size=SERIES, rng=0).y
        for name, method in METHODS.items():
            start = process_time()
            found[name] = method(model, y, prior)
            costs[name].append(1e3 * (process_time() - start) / len(found[name]))
        for name, estimates in found.items():
            ratios[name].append(
                errors(estimates, truth) / errors(found["mle"][: len(estimates)], truth)
            )
        cells = ["{:.2f}, {:.2f}".format(*ratios[name][-1]) for name in METHODS if name != "mle"]
        print(
            "| {} | {:.3f} | {:.2f} | {} |".format(
                design, *errors(found["mle"], truth), " | ".join(cells)
            )
        )

        for factor in (1e-4, 1e4):
            bad = one_pass("scoring", model, y, dlmcov.Prior(0, 1000, factor * prior.obs_cov))
            bad_priors.append(errors(bad, truth) / errors(found["scoring"], truth))
        if design.sigma < 3:
            long = dlmcov.simulate(model, 2000, truth, size=2 * SERIES, rng=0).y
            fit = dlmcov.filter(model, long, prior, estimator="scoring", keep="last")
            lower, upper = fit.obs_cov_interval(0.95)
            coverages.append(100 * ((lower <= truth) & (truth <= upper)).mean(axis=0))
    print("\nms a series:", ", ".join(f"{name} {np.median(c):.3g}" for name, c in costs.items()))
    print(f"scoring with S_0 off by 10,000, over a good prior: {span(bad_priors)}")
    print(f"scoring's 95% intervals at T = 2000 cover {span(coverages, '.1f')}%")
    return costs, ratios


def random_models() -> None:
    generator, ratios = np.random.default_rng(0), []
    for p in np.repeat([3, 4, 5, 6], 3):
        d = generator.integers(2, 9)
        sigma, omega = (np.cov(generator.standard_normal((n, n + 3))) for n in (p, d))
        transition = generator.uniform(0.7, 1) * np.linalg.qr(generator.standard_normal((d, d)))[0]
        model = dlmcov.DLM(generator.standard_normal((p, d)), transition, evolution_cov=omega)
        problem = (
            model,
            dlmcov.simulate(model, 500, sigma, size=50, rng=generator).y,
            dlmcov.Prior(0, 1000, 1),
        )
        ratios.append(
            errors(METHODS["scoring"](*problem), sigma) / errors(METHODS["mle"](*problem), sigma)
        )
    print(f"scoring over mle on 12 random models with p from 3 to 6: {span(ratios)}")


def main(path: str) -> None:
    warnings.simplefilter("ignore", dlmcov.PriorWarning)
    costs, ratios = paper_designs()
    random_models()
    figure = Figure((9, 3.4), layout="constrained")
    for column, (ax, title) in enumerate(
        zip(figure.subplots(1, 2), ("Correlation", "Σ"), strict=True)
    ):
        for name in METHODS:
            ax.semilogx(costs[name], np.array(ratios[name])[:, column], "o", alpha=0.6, label=name)
        ax.set(title=title, xlabel="ms a series", ylabel="RMSE over that of mle", ylim=(0, None))
        ax.grid(alpha=0.3)
    figure.axes[0].legend(frameon=False)
    figure.savefig(path, dpi=90)


if __name__ == "__main__":
    main(sys.argv[1])
