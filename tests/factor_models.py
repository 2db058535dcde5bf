"""Simulated panels, and statsmodels' DynamicFactorMQ beside our factor models."""

import warnings

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from statsmodels.tsa.statespace.dynamic_factor_mq import DynamicFactorMQ


def panel(seed, n=150, p=8, r=2, gaps=0.0, n_quarterly=0, rho=0.0, loads=True):
    """The last series are quarterly. Each has its own mean and unit."""
    generator = np.random.default_rng(seed)
    shocks = generator.standard_normal((n + 50, r)).T
    factors = np.transpose([lfilter([1], [1, -0.8 / (k + 1)], x) for k, x in enumerate(shocks)])
    loadings = generator.uniform(0.4, 1, (p, r)) * generator.choice([-1, 1], (p, r)) * loads
    y = factors @ loadings.T + lfilter([1], [1, -rho], generator.standard_normal((n + 50, p)), 0)
    y[:, p - n_quarterly :] = lfilter([1, 2, 3, 2, 1], [1], y, 0)[:, p - n_quarterly :]
    y = (y[50:] + generator.standard_normal(p)) * generator.uniform(0.5, 3, p)
    y[np.arange(n) % 3 < 2, p - n_quarterly :] = np.nan
    y[generator.random(y.shape) < gaps] = np.nan
    if gaps:
        y[: n // 4, 0] = y[n // 2 : n // 2 + 20, 1] = y[-2:, 2:] = y[n // 3] = np.nan
    index = pd.period_range("2000-01", periods=n, freq="M")
    return pd.DataFrame(y, index, [f"s{i}" for i in range(p)])


def read_panel(path):
    table = pd.read_csv(path, index_col=0)
    return table.set_axis(pd.PeriodIndex(table.index, freq="M"))


def peer_model(
    y, n_factors=1, order=1, blocks=None, idiosyncratic="white", quarterly=(), **options
):
    """It takes the arguments of dlmcov.factors. The quarterly series go last."""
    factors = 1
    if blocks is not None:
        factors = {name: list(blocks.columns[blocks.loc[name] > 0]) for name in y}
    return DynamicFactorMQ(
        y[[name for name in y if name not in quarterly] + list(quarterly)],
        k_endog_monthly=y.shape[1] - len(quarterly),
        factors=factors,
        factor_multiplicities=n_factors,
        factor_orders=order,
        idiosyncratic_ar1=idiosyncratic == "ar1",
        **options,
    )


def peer_fit(y, **settings):
    peer = peer_model(y, **settings)
    with warnings.catch_warnings(action="ignore"):
        return peer.fit(disp=False)


def stationary_loglik(y, fitted):
    """Their estimate's log-likelihood in the data's units, with a stationary start."""
    return fitted.model.loglike(fitted.params) - (y.count() * np.log(y.std())).sum()


def peer_parameters(peer, found):
    """Our estimates, in the order of statsmodels' names."""
    ours = {name.removeprefix("factors."): value for name, value in found.parameters.items()}
    rows = [found.names.index(name) for name in peer.endog_names]
    place = {name: k for k, name in enumerate(found.factor_names)}
    theirs = [place.get(name, k) for k, name in enumerate(peer.factor_names)]
    loads = peer.endog_factor_map.to_numpy(bool)
    blocks = [
        [theirs[peer.factor_names.index(x)] for x in block.factor_names]
        for block in peer._s.factor_blocks
    ]
    parts = [ours["loadings"][np.ix_(rows, theirs)][loads]]
    parts += [np.hstack(list(ours["coefficients"][:, b][:, :, b])).ravel() for b in blocks]
    roots = [np.linalg.cholesky(ours["evolution_cov"][np.ix_(b, b)]) for b in blocks]
    parts += [root[np.tril_indices(len(root))] for root in roots]
    parts += [
        ours[name][rows] for name in ("error_coefficients", "error_variances") if name in ours
    ]
    return np.concatenate(parts), theirs
