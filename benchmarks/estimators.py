"""Accuracy against cost for the four estimates of Σ: ``estimators.py OUT.png``.

Prints the figures of docs/accuracy.md for few series. It takes some minutes.
"""

import sys
from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

import dlmcov
from dlmcov.experiments.paper import designs

PAPER = {str(design): design for design in designs()}
METHODS = {name: {"estimator": name} for name in ("spectral", "scoring", "mle", "gibbs")}
METHODS["gibbs"] |= {"chains": 1, "diagnose": False}


def compare(design, grid, estimators, replications) -> dlmcov.Comparison:
    options = {"losses": ["correlation", "frobenius"], "rng": 0, "n_threads": 1}
    return dlmcov.compare(
        design, grid=grid, estimators=estimators, replications=replications, **options
    )


def span(values, style: str = ".2f") -> str:
    return f"{np.min(values):{style}} to {np.max(values):{style}}"


def paper_designs() -> tuple[np.ndarray, np.ndarray]:
    """Return the milliseconds for a series, and the RMSEs over those of mle."""
    found = compare(lambda name: PAPER[name].design(), {"name": PAPER.keys()}, METHODS, 1000)
    errors = np.sqrt(found.mean / [2, 1])  # The loss counts the correlation twice.
    costs, ratios = 1e3 * found.seconds / found.replications, errors / errors[:, 2:3]
    print("| design | mle: RMSE of ρ | of Σ | spectral | scoring | gibbs |\n|---|" + "--:|" * 5)
    for name, (rho, sigma), own in zip(PAPER, errors[:, 2], ratios[:, [0, 1, 3]], strict=True):
        cells = " | ".join("{:.2f}, {:.2f}".format(*pair) for pair in own)
        print(f"| {name} | {rho:.3f} | {sigma:.2f} | {cells} |")
    medians = zip(METHODS, np.median(costs, axis=0), strict=True)
    print("\nms a series:", ", ".join(f"{name} {cost:.3g}" for name, cost in medians))
    return costs, ratios


def bad_priors() -> None:
    def errors(factor: float) -> np.ndarray:
        def design(name: str) -> dlmcov.Design:
            prior = dlmcov.Prior(0, 1000, factor * PAPER[name].prior.obs_cov)
            return replace(PAPER[name].design(), prior=prior)

        return np.sqrt(compare(design, {"name": PAPER.keys()}, "scoring", 1000).mean)

    ratios = np.array([errors(1e-4), errors(1e4)]) / errors(1)
    print(f"scoring with S_0 off by 10,000, over a good prior: {span(ratios)}")


def coverage() -> None:
    shares = []
    for design in (design for design in designs() if design.sigma < 3):
        y = dlmcov.simulate(design.model, 2000, design.obs_cov, size=2000, rng=0).y
        fit = dlmcov.filter(design.model, y, design.prior, estimator="scoring", keep="last")
        lower, upper = fit.obs_cov_interval(0.95)
        shares.append(100 * ((lower <= design.obs_cov) & (design.obs_cov <= upper)).mean(axis=0))
    print(f"scoring's 95% intervals at T = 2000 cover {span(shares, '.1f')}%")


def random_design(p: int, number: int) -> dlmcov.Design:
    generator = np.random.default_rng([p, number])
    d = generator.integers(2, 9)
    sigma, omega = (np.cov(generator.standard_normal((n, n + 3))) for n in (p, d))
    transition = generator.uniform(0.7, 1) * np.linalg.qr(generator.standard_normal((d, d)))[0]
    model = dlmcov.DLM(generator.standard_normal((p, d)), transition, evolution_cov=omega)
    return dlmcov.Design(model, sigma, 500, prior=dlmcov.Prior(0, 1000, 1))


def random_models() -> None:
    found = compare(random_design, {"p": [3, 4, 5, 6], "number": range(3)}, ["scoring", "mle"], 200)
    ratios = np.sqrt(found.mean[:, 0] / found.mean[:, 1])
    print(f"scoring over mle on 12 random models with p from 3 to 6: {span(ratios)}")


def main(path: str) -> None:
    costs, ratios = paper_designs()
    bad_priors()
    coverage()
    random_models()
    figure = Figure((9, 3.4), layout="constrained")
    for column, (ax, title) in enumerate(
        zip(figure.subplots(1, 2), ("Correlation", "Σ"), strict=True)
    ):
        for k, name in enumerate(METHODS):
            ax.semilogx(costs[:, k], ratios[:, k, column], "o", alpha=0.6, label=name)
        ax.set(title=title, xlabel="ms a series", ylabel="RMSE over that of mle", ylim=(0, None))
        ax.grid(alpha=0.3)
    figure.axes[0].legend(frameon=False)
    figure.savefig(path, dpi=90)


if __name__ == "__main__":
    main(sys.argv[1])
