"""The models and data that the benchmarks run on."""

from functools import cache

import numpy as np

import dlmcov


@cache
def dense(p, d, n_steps, size=None):
    """A stable model with dense F and G; its data; its Σ; and a prior."""
    generator = np.random.default_rng(100 * p + d)
    transition = 0.95 * np.linalg.qr(generator.standard_normal((d, d)))[0]
    design = generator.standard_normal((p, d)) / np.sqrt(d)
    model = dlmcov.DLM(design, transition, evolution_cov=0.5)
    obs_cov = 0.5 + 0.5 * np.eye(p)
    y = dlmcov.simulate(model, n_steps, obs_cov, size=size, rng=generator).y
    return model, y, obs_cov, dlmcov.Prior(0, 1000, 1)


def state_space_of(model, y, obs_cov):
    return y, model.design, model.transition, model.evolution_cov, obs_cov


@cache
def autoregression(order, n_steps):
    """Data from a VAR(1) of four series, and statsmodels' time-varying design for this order."""
    coefficients = 0.5 * np.eye(4) + 0.1
    y = dlmcov.simulate(
        dlmcov.var(4),
        n_steps + order,
        0.5 + 0.5 * np.eye(4),
        initial_state=coefficients.ravel(),
        rng=0,
    ).y
    designs = [np.kron(y[t - order : t][::-1].ravel(), np.eye(4)) for t in range(order, len(y))]
    return y, np.stack(designs, axis=-1)
