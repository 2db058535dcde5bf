"""`auto` as a forecaster of sktime."""

from __future__ import annotations

from typing import Any, ClassVar, Self

import numpy as np

from dlmcov._base.errors import require
from dlmcov._base.types import Array
from dlmcov.data.dates import is_dated
from dlmcov.ensemble.auto import auto

pandas = require("pandas", "sktime")
BaseForecaster: Any = require("sktime.forecasting.base", "sktime").BaseForecaster


def _merged(earlier: Any, later: Any) -> Any:
    """The later rows replace any that have the same labels."""
    if earlier is None or later is None:
        return earlier
    return pandas.concat([earlier[~earlier.index.isin(later.index)], later]).sort_index()


class AutoDLM(BaseForecaster):
    """`dlmcov.auto` as an sktime forecaster. The columns of a frame are forecast jointly.

    In-sample predictions are the one-step forecasts, which are NaN up to a series' first value.
    `auto` has no parameters to hold, so an update gives what a fit to all the rows would.

    Parameters
    ----------
    sp : float or several, optional
        The lengths of the seasons in rows; 1 means none. By default the dates tell them.
    log, counts, nonnegative, holidays, n_threads
        As for `dlmcov.auto`.

    Attributes
    ----------
    result_ : dlmcov.AutoResult
        The fit, with its summary, its joint paths and its totals.

    Examples
    --------
    >>> import numpy as np
    >>> from dlmcov.adapters.sktime import AutoDLM
    >>> AutoDLM(sp=4).fit(np.tile([10.0, 20, 30, 20], 12)).predict([1, 2]).round().ravel()
    array([10., 20.])
    """

    _tags: ClassVar[dict[str, Any]] = {
        "authors": "dlmcov",
        "maintainers": "dlmcov",
        "y_inner_mtype": "pd.DataFrame",
        "X_inner_mtype": "pd.DataFrame",
        "requires-fh-in-fit": False,
        "capability:multivariate": True,
        "capability:exogenous": True,
        "capability:categorical_in_X": False,
        "capability:missing_values": True,
        "capability:insample": True,
        "capability:pred_int": True,
        "capability:pred_int:insample": True,
        "capability:update": True,
    }

    def __init__(
        self,
        sp: Any = None,
        log: bool = False,
        counts: bool | None = None,
        nonnegative: bool | None = None,
        holidays: Any = None,
        n_threads: int | None = None,
    ) -> None:
        self.sp, self.log, self.counts, self.nonnegative = sp, log, counts, nonnegative
        self.holidays, self.n_threads = holidays, n_threads
        super().__init__()

    def _fit(self, y: Any, X: Any, fh: Any) -> Self:
        self._rows, self._regressors = y.copy(), None if X is None else X.copy()
        return self._refit()

    def _update(self, y: Any, X: Any = None, update_params: bool = True) -> Self:
        self._rows, self._regressors = _merged(self._rows, y), _merged(self._regressors, X)
        return self._refit()

    def _refit(self) -> Self:
        """Fit the rows up to the cutoff, which an update may have moved back."""
        rows, known = self._rows.loc[: self.cutoff[0]], self._regressors
        exog = None if known is None else known.reindex(rows.index).to_numpy()
        names = "log", "counts", "nonnegative", "holidays", "n_threads"
        options = {name: getattr(self, name) for name in names}
        table = rows if is_dated(rows.index) else rows.to_numpy()
        self.result_ = auto(table, period=self.sp, exog=exog, **options)
        return self

    def _future_regressors(self, fh: Any, X: Any, steps: Any) -> Array | None:
        """A step's forecast reads only its own regressors, so those not asked for may be any."""
        if self._regressors is None:
            return None
        known = _merged(self._regressors, X)
        wanted = known.reindex(fh.to_absolute_index(self.cutoff)[steps > 0])
        if wanted.isna().to_numpy().any():
            raise ValueError("the forecaster was fitted with X; pass X with every row of fh too")
        places = np.minimum(
            np.searchsorted(steps[steps > 0], 1 + np.arange(steps.max())), len(wanted) - 1
        )
        return np.asarray(wanted.to_numpy()[places])

    def _at_steps(self, fh: Any, X: Any, read: Any) -> Array:
        """Return ``(..., len(fh), p)``. ``read`` takes that from a batch of one distribution."""
        steps, n_rows = np.asarray(fh.to_relative(self.cutoff).to_numpy(), int), self.result_.n_rows
        parts = []
        if steps.min() <= 0:
            past, rows = read(self.result_._steps.distribution), n_rows - 1 + steps[steps <= 0]
            parts.append(np.where(rows[:, None] < 0, np.nan, past[..., 0, rows.clip(0), :]))
        if steps.max() > 0:
            ahead = self.result_.forecast(
                int(steps.max()), exog=self._future_regressors(fh, X, steps)
            )
            parts.append(read(ahead._distribution)[..., 0, steps[steps > 0] - 1, :])
        return np.concatenate(parts, axis=-2)

    def _frame(self, fh: Any, values: Array, columns: Any) -> Any:
        return pandas.DataFrame(values, fh.to_absolute_index(self.cutoff), columns)

    def _predict(self, fh: Any, X: Any) -> Any:
        return self._frame(fh, self._at_steps(fh, X, lambda found: found.mean), self._rows.columns)

    def _predict_quantiles(self, fh: Any, X: Any, alpha: list[float]) -> Any:
        values = self._at_steps(fh, X, lambda found: found.quantile(np.array(alpha, float)))
        columns = self._get_columns("predict_quantiles", alpha=alpha)
        return self._frame(fh, values.transpose(1, 2, 0).reshape(len(fh), -1), columns)

    def _predict_var(self, fh: Any, X: Any = None, cov: bool = False) -> Any:
        if cov:
            raise NotImplementedError("for covariances, use result_.forecast(h).cov or .sample(n)")
        values = self._at_steps(fh, X, lambda found: found.variances())
        return self._frame(fh, values, self._get_columns("predict_var"))

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """The settings that sktime's own checks try."""
        return [{}, {"sp": 3, "nonnegative": False, "n_threads": 1}]
