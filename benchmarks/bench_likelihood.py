"""The public likelihood, by the call."""

import numpy as np
import pytest
import statsmodels.api as sm

import dlmcov
from dlmcov import Free

LEVEL, TREND = (
    dlmcov.local_level(1, evolution_cov=Free()),
    dlmcov.polynomial(1, evolution_cov=Free()),
)
PAIRS = {
    "level": (LEVEL, {"level": "llevel"}),
    "trend": (TREND, {"level": "lltrend"}),
    "level and AR(1)": (
        LEVEL + dlmcov.autoregression(1, Free(), evolution_cov=Free()),
        {"level": "llevel", "autoregressive": 1},
    ),
}
GRADIENTS = {
    "trend": TREND,
    "trend and season": TREND + dlmcov.seasonal(1, 12, 5, evolution_cov=Free()),
    "two discounts": dlmcov.polynomial(2, discount=Free()) + dlmcov.seasonal(2, 7, discount=Free()),
    "ten levels": dlmcov.local_level(10, evolution_cov=Free()),
}


def series(n_rows, p=1):
    return dlmcov.simulate(dlmcov.local_level(p, evolution_cov=0.2), n_rows, 1, rng=0).y


def repeated(function, x, count=20):
    return lambda: [function(x) for _ in range(count)], count


@pytest.mark.parametrize("name", PAIRS)
def test_a_value(compare, name):
    model, options = PAIRS[name]
    f, peer = dlmcov.likelihood(model, y := series(100)), sm.tsa.UnobservedComponents(y, **options)
    theirs = repeated(peer.loglike, np.full(peer.k_params, 0.5))
    compare(f"f(x), {name}, T=100", repeated(f, f.start), {"statsmodels": theirs})


@pytest.mark.parametrize("rows", ["T=100", "T=5000", "T=1000, uneven"])
@pytest.mark.parametrize("name", GRADIENTS)
def test_a_gradient(compare, name, rows):
    """The ratio is how many values a gradient costs."""
    model, n_rows = GRADIENTS[name], int(rows[2:].split(",")[0])
    times = np.random.default_rng(0).exponential(1, n_rows).cumsum() if "," in rows else None
    f = dlmcov.likelihood(model, series(n_rows, model.n_series), times=times)
    gradient = repeated(f.value_and_grad, f.start, 5)
    compare(f"f(x), {name}, {rows}", repeated(f, f.start, 5), {"its gradient": gradient})
