"""The models that forecast the series from their own earlier rows."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from dlmcov._base.checks import as_count, as_flag, as_positive
from dlmcov._base.limits import check_dimensions
from dlmcov.models.builders import for_each_series, series_count
from dlmcov.models.component import make_component
from dlmcov.models.dlm import DLM, MatrixDLM
from dlmcov.models.free import Free, describe
from dlmcov.models.free_numbers import FreeScale

_LOG_TIGHTNESS = np.log(1e-4), np.log(100)  # that the search tries


def var(
    n_series: int,
    order: int = 1,
    intercept: bool = False,
    *,
    evolution_cov: ArrayLike | Free | None = None,
    discount: float | Free | None = None,
) -> DLM:
    """A vector autoregression; with ``discount`` or ``evolution_cov``, a time-varying one.

    The state is ``vec([Φ_1, ..., Φ_order])``, followed by the intercepts if there are any. The
    first ``order`` rows of the data serve only as lags.

    Examples
    --------
    >>> var(4, order=2, discount=0.99).n_states
    32
    """
    order, intercept = as_count(order, "order"), as_flag(intercept, "intercept")
    p = series_count(n_series, as_count(n_series, "n_series") * order + 1)
    design = np.r_[np.zeros(p * order), np.ones(int(intercept))]
    arguments = f", order={order}" + (", intercept=True" if intercept else "")
    roles, noise = ("intercept",) * intercept, (evolution_cov, discount)
    return for_each_series("var", arguments, p, design, noise, n_lags=order, roles=roles)


def bvar(
    n_series: int,
    order: int = 1,
    *,
    intercept: bool = True,
    n_exog: int = 0,
    discount: float | Free | None = None,
    tightness: float | Free = 0.2,
    unit_root: float | Free | None = None,
) -> MatrixDLM:
    """The conjugate VAR with a Minnesota prior, for many series and lags.

    Its ``loglik`` is the marginal likelihood, so `mle` can choose `Free` settings. The state is
    ``(k, p)``: a row for each lag of each series, then for each regressor, then for the intercepts.

    Parameters
    ----------
    n_exog : int
        The number of regressors, which are passed as ``exog=``. Their prior is vague.
    discount : float, optional
        Below 1, the coefficients drift. For a drifting Σ, pass ``obs_discount`` to `filter`.
    tightness : float
        The prior deviation of a series' coefficient on its own first lag.
    unit_root : float, optional
        Adds the sum-of-coefficients prior, which is tighter the smaller this is; 1 is usual.

    Examples
    --------
    >>> bvar(20, order=13).n_states
    261
    """
    order, p = as_count(order, "order"), as_count(n_series, "n_series")
    intercept, n_exog = as_flag(intercept, "intercept"), as_count(n_exog, "n_exog", 0)
    check_dimensions(p, p * order + n_exog + 1)
    given = {"tightness": tightness} | ({} if unit_root is None else {"unit_root": unit_root})
    free = {name: value for name, value in given.items() if isinstance(value, Free)}
    settings = {name: 0.2 if name in free else as_positive(given[name], name) for name in given}
    arguments = f"{p}, order={order}" + ", intercept=False" * (not intercept)
    arguments += f", n_exog={n_exog}" * (n_exog > 0)
    part = make_component(
        "bvar",
        arguments + "".join(f", {name}={describe(value)}" for name, value in given.items()),
        np.r_[np.zeros(p * order + n_exog), np.ones(int(intercept))][None],
        None,
        None,
        discount,
        n_lags=order,
        n_exog=n_exog,
        roles=("intercept",) * intercept,
        unknowns=tuple(
            FreeScale.of(name, value, (), *_LOG_TIGHTNESS) for name, value in free.items()
        ),
        prior_settings=tuple(settings.items()),
    )
    return MatrixDLM._of([part], p)


def dwr(
    n_series: int,
    discount: float | Free | None = None,
    *,
    evolution_cov: ArrayLike | Free | None = None,
) -> MatrixDLM:
    """Discount weighted regression: ``y_t = y_(t-1) + ψ_t + ε_t`` with a drifting ψ.

    It is the conjugate local level on first differences. Pass it levels; it forecasts levels.
    """
    p = series_count(n_series, 0)
    noise = evolution_cov, discount
    part = make_component("dwr", str(p), np.ones((1, 1)), None, *noise, roles=("drift",))
    return MatrixDLM._of([part], p)
