"""The standard models. States run component by component, with the series varying fastest."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from dlmcov._base.checks import as_count, as_positive
from dlmcov._base.limits import check_dimensions
from dlmcov._base.types import Array
from dlmcov.models.component import make_component
from dlmcov.models.dlm import DLM, MatrixDLM


def _for_each_series(
    kind: str,
    arguments: str,
    n_series: int,
    design: Array,
    transition: Array | None,
    evolution_cov: Any,
    discount: Any,
    **regressors: int,
) -> DLM:
    """The same univariate model for every series: ``F' ⊗ I`` and ``G ⊗ I``."""
    identity = np.eye(n_series)
    part = make_component(
        kind,
        f"{n_series}{arguments}",
        np.kron(design, identity).astype(np.float64),
        None if transition is None else np.kron(transition, identity),
        evolution_cov,
        discount,
        **regressors,
    )
    return DLM._of([part], n_series)


def _series_count(n_series: Any, states_each: int) -> int:
    p = as_count(n_series, "n_series")
    check_dimensions(p, p * states_each)
    return p


def local_level(
    n_series: int, *, evolution_cov: ArrayLike | None = None, discount: float | None = None
) -> DLM:
    """A level for each series. ``evolution_cov`` and ``discount`` are as in `DLM`.

    Examples
    --------
    >>> local_level(2, discount=0.9)
    local_level(2, discount=0.9)
    """
    p = _series_count(n_series, 1)
    return _for_each_series("local_level", "", p, np.ones(1), None, evolution_cov, discount)


def polynomial(
    n_series: int,
    order: int = 2,
    *,
    evolution_cov: ArrayLike | None = None,
    discount: float | None = None,
) -> DLM:
    """A polynomial trend: order 1 is a level, order 2 adds a slope, and so on.

    The state is the p levels, then the p slopes, and so on.

    Examples
    --------
    >>> polynomial(1).transition
    array([[1., 1.],
           [0., 1.]])
    """
    order = as_count(order, "order")
    p = _series_count(n_series, order)
    transition = np.eye(order) + np.eye(order, k=1)
    return _for_each_series(
        "polynomial", f", order={order}", p, np.eye(1, order), transition, evolution_cov, discount
    )


def seasonal(
    n_series: int,
    period: float,
    harmonics: int | Iterable[int] | None = None,
    *,
    evolution_cov: ArrayLike | None = None,
    discount: float | None = None,
) -> DLM:
    """A seasonal pattern with mean zero, in Fourier form.

    Parameters
    ----------
    period : float
        At least 2; it need not be whole.
    harmonics : int or iterable of int, optional
        How many to use, or which. By default all, up to ``period / 2``. Each takes two states a
        series, but the one at exactly ``period / 2`` takes one.

    Examples
    --------
    >>> seasonal(1, period=12).n_states, seasonal(1, period=365.25, harmonics=2).n_states
    (11, 4)
    """
    period = as_positive(period, "period")
    if period < 2:
        raise ValueError(f"period must be at least 2, not {period:g}")
    highest = int(period // 2)
    chosen: list[int] | range
    if isinstance(harmonics, Iterable):
        chosen = [as_count(j, "harmonics") for j in harmonics]
        if not chosen or len(set(chosen)) < len(chosen):
            raise ValueError(f"harmonics is {chosen}; name at least one, and each only once")
    else:
        chosen = range(1, 1 + (highest if harmonics is None else as_count(harmonics, "harmonics")))
    p = _series_count(n_series, 2 * len(chosen))
    if max(chosen) > highest:
        raise ValueError(f"harmonics go up to {highest} for period {period:g}, not {max(chosen)}")

    blocks = []
    for j in chosen:
        cosine, sine = np.cos(2 * np.pi * j / period), np.sin(2 * np.pi * j / period)
        blocks.append([[-1.0]] if 2 * j == period else [[cosine, sine], [-sine, cosine]])
    design = np.concatenate([np.eye(len(block))[0] for block in blocks])
    arguments = f", period={period:g}"
    if harmonics is not None:
        arguments += f", harmonics={chosen if isinstance(chosen, list) else harmonics}"
    return _for_each_series(
        "seasonal", arguments, p, design, block_diag(*blocks), evolution_cov, discount
    )


def regression(
    n_series: int,
    n_exog: int,
    *,
    evolution_cov: ArrayLike | None = None,
    discount: float | None = None,
) -> DLM:
    """A regression of every series on the same regressors, which come as ``exog=`` to the verbs.

    The state is the p coefficients of the first regressor, then those of the second, and so on.
    """
    k = as_count(n_exog, "n_exog")
    p = _series_count(n_series, k)
    return _for_each_series(
        "regression", f", n_exog={k}", p, np.zeros(k), None, evolution_cov, discount, n_exog=k
    )


def var(
    n_series: int,
    order: int = 1,
    intercept: bool = False,
    *,
    evolution_cov: ArrayLike | None = None,
    discount: float | None = None,
) -> DLM:
    """A vector autoregression; with ``discount`` or ``evolution_cov``, a time-varying one.

    The state is ``vec([Φ_1, ..., Φ_order])``, followed by the intercepts if there are any. The
    first ``order`` rows of the data serve only as lags.

    Examples
    --------
    >>> var(4, order=2, discount=0.99).n_states
    32
    """
    order = as_count(order, "order")
    if intercept not in (True, False):
        raise TypeError(f"intercept must be True or False, not {intercept!r}")
    p = _series_count(n_series, as_count(n_series, "n_series") * order + 1)
    design = np.r_[np.zeros(p * order), np.ones(int(intercept))]
    arguments = f", order={order}" + (", intercept=True" if intercept else "")
    return _for_each_series(
        "var", arguments, p, design, None, evolution_cov, discount, n_lags=order
    )


def dwr(
    n_series: int, discount: float | None = None, *, evolution_cov: ArrayLike | None = None
) -> MatrixDLM:
    """Discount weighted regression: ``y_t = y_(t-1) + ψ_t + ε_t`` with a drifting ψ.

    It is the conjugate local level on first differences. Pass it levels; it forecasts levels.
    """
    p = _series_count(n_series, 0)
    part = make_component("dwr", str(p), np.ones((1, 1)), None, evolution_cov, discount)
    return MatrixDLM._of([part], p)
