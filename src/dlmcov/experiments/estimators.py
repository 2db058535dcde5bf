"""The estimators of `compare`: `filter`, `mle`, `gibbs`, and a user's own functions."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from dlmcov._base.checks import check_choice
from dlmcov._base.errors import NumericalError
from dlmcov._base.types import Array
from dlmcov.data.labels import Labels
from dlmcov.estimation.mle import mle
from dlmcov.experiments.arguments import by_name, returned_array
from dlmcov.experiments.attempts import Attempt, Refusal, Results
from dlmcov.experiments.cells import Cell, power_of_two_within
from dlmcov.filtering.estimators.table import CHOICES
from dlmcov.filtering.filter import filter
from dlmcov.filtering.method import Method
from dlmcov.filtering.running import GROUP
from dlmcov.models.dlm import system_of
from dlmcov.models.prior import as_prior, given_fields
from dlmcov.sampling.gibbs import gibbs

_OF_DESIGN = ("prior", "exog", "obs_scale")
_SET_BY_COMPARE = "y exog keep keep_states thin start on_error progress rng n_threads".split()
_OWN_BATCH = 64  # of replications; a function of unknown cost should not be given more at once


class Estimator:
    """An estimator takes a cell's replications in batches that start at multiples of its size."""

    name: str
    is_one_pass = False  # It then costs no more than the data, so tasks draw those once for all.
    # Whether the last batch is filled up beyond the replications that are wanted. Series that share
    # the lanes affect each other's rounding, which must not change when replications are added.
    fills_batches = True

    def batch_size(self, cell: Cell) -> int:
        """A power of two, and no more than a block."""
        raise NotImplementedError

    def check(self, cell: Cell) -> None:
        """Refuse, before any work is done, a cell that it cannot take."""
        raise NotImplementedError

    def estimate(self, cell: Cell, y: Array, first: int) -> Results:
        """``y`` has the replications from ``first`` on."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class BuiltIn(Estimator):
    name: str
    options: dict[str, Any]  # with the "estimator"

    def _arguments(self, cell: Cell) -> dict[str, Any]:
        design = cell.design
        arguments = {"model": design.model, "prior": design.prior, "obs_scale": design.obs_scale}
        arguments |= self.options
        exog = design._exog_for(system_of(arguments["model"], free=True))
        return arguments | {"exog": exog, "on_error": "flag", "n_threads": 1}

    def _call(
        self, y: Array, seed: Callable[[], Any], **arguments: Any
    ) -> tuple[Array, dict[int, str]]:
        raise NotImplementedError

    def check(self, cell: Cell) -> None:
        arguments = self._arguments(cell)
        model, p = arguments["model"], cell.design.model.n_series
        if model.n_series != p:
            raise ValueError(f"its model has {model.n_series} series, and the design's has {p}")
        given_fields(as_prior(arguments["prior"]), model, 1, Labels())

    def estimate(self, cell: Cell, y: Array, first: int) -> Results:
        arguments = self._arguments(cell)

        def run(start: int, stop: int) -> tuple[Array, dict[int, str]]:
            try:
                return self._call(y[start:stop], partial(cell.seed, first + start, 1), **arguments)
            except NumericalError:
                raise
            except (TypeError, ValueError) as error:  # What the data cause is flagged.
                raise Refusal from error

        return Attempt(run, y.shape[2:] * 2, names_members=True)(0, len(y))


class _Filter(BuiltIn):
    is_one_pass = True

    def _method(self, cell: Cell) -> Method:
        options = {name: self.options[name] for name in Method._fields if name in self.options}
        return Method(**options).checked(system_of(self._arguments(cell)["model"]))

    def batch_size(self, cell: Cell) -> int:
        size = max(cell.block_size // self._method(cell).rules.cost, min(cell.block_size, GROUP))
        return power_of_two_within(size)

    def check(self, cell: Cell) -> None:
        super().check(cell)
        self._method(cell)

    def _call(
        self, y: Array, seed: Callable[[], Any], **arguments: Any
    ) -> tuple[Array, dict[int, str]]:
        fit = filter(y=y, keep="last", **arguments)
        return np.array(fit.obs_cov), dict(fit.errors)


class _Mle(BuiltIn):
    def batch_size(self, cell: Cell) -> int:
        """Only small searches gain by running in step."""
        return power_of_two_within(min(cell.block_size, 128, 512 // cell.design.model.n_series**2))

    def check(self, cell: Cell) -> None:
        super().check(cell)
        if not (model := self._arguments(cell)["model"])._unknowns:
            model._system.require_likelihood("mle without Free settings")

    def _call(
        self, y: Array, seed: Callable[[], Any], **arguments: Any
    ) -> tuple[Array, dict[int, str]]:
        del arguments["estimator"]
        found = mle(y=y, progress=False, **arguments)
        return np.array(found.obs_cov), dict(found.errors)


class _Gibbs(BuiltIn):
    def batch_size(self, cell: Cell) -> int:
        is_small = cell.design._start.kernel().fits_lanes
        return min(cell.block_size, GROUP if is_small else 1)

    def check(self, cell: Cell) -> None:
        super().check(cell)
        self._arguments(cell)["model"]._system.require_likelihood("gibbs")

    def _call(
        self, y: Array, seed: Callable[[], Any], **arguments: Any
    ) -> tuple[Array, dict[int, str]]:
        del arguments["estimator"]
        found = gibbs(y=y, progress=False, rng=seed(), **arguments)
        return found.obs_cov_mean, dict(found.errors)


@dataclass(frozen=True, eq=False)
class Own(Estimator):
    name: str
    function: Callable[..., Any]
    wanted: list[str]  # its parameters after the first two that have no default
    fills_batches = False

    def _arguments(self, cell: Cell) -> dict[str, Any]:
        known = {name: getattr(cell.design, name) for name in _OF_DESIGN} | cell.values
        return {name: known[name] for name in self.wanted}

    def batch_size(self, cell: Cell) -> int:
        return min(cell.block_size, _OWN_BATCH)

    def check(self, cell: Cell) -> None:
        if unknown := set(self.wanted) - {*_OF_DESIGN, *cell.values}:
            raise TypeError(
                f"it has a parameter {unknown.pop()!r} with no default; after (model, y), only "
                f"{[*_OF_DESIGN, *cell.values]} can be filled in"
            )

    def estimate(self, cell: Cell, y: Array, first: int) -> Results:
        shape, arguments = y.shape[2:] * 2, self._arguments(cell)

        def run(start: int, stop: int) -> tuple[Array, dict[int, str]]:
            returned = self.function(cell.design.model, y[start:stop].copy(), **arguments)
            return returned_array(returned, (stop - start, *shape)), {}

        return Attempt(run, shape)(0, len(y))


_BUILT_IN: dict[str, tuple[type[BuiltIn], Callable[..., Any]]] = {
    **dict.fromkeys(CHOICES, (_Filter, filter)),
    "mle": (_Mle, mle),
    "gibbs": (_Gibbs, gibbs),
}


def _built_in(name: str, given: Any) -> BuiltIn:
    options = dict(given) if isinstance(given, Mapping) else {"estimator": given}
    where = f'the estimator {name!r}, or the "estimator" among its options,'
    check_choice(options.get("estimator"), where, _BUILT_IN)
    kind, function = _BUILT_IN[options["estimator"]]
    taken = [x for x in inspect.signature(function).parameters if x not in _SET_BY_COMPARE]
    if unknown := options.keys() - {"estimator", *taken}:
        raise TypeError(f"the estimator {name!r} has no option {unknown.pop()!r}; it takes {taken}")
    return kind(name, options)


def _own(name: str, function: Callable[..., Any]) -> Own:
    try:
        signature = inspect.signature(function)
        given = signature.bind_partial(None, None).arguments
    except ValueError:  # Compiled functions may have no signature.
        return Own(name, function, [])
    except TypeError as error:
        raise TypeError(f"the estimator {name!r} must take (model, y), not {signature}") from error
    further = [x for x in signature.parameters.values() if x.name not in given]
    named = [x for x in further if x.kind not in (x.VAR_POSITIONAL, x.VAR_KEYWORD)]
    return Own(name, function, [x.name for x in named if x.default is x.empty])


def read_estimators(given: Any) -> list[Estimator]:
    if isinstance(given, Mapping) and "estimator" in given and len(given) > 1:
        raise TypeError('estimators has options; name them, as {"mine": {"estimator": ..., ...}}')
    return [
        _own(name, one) if callable(one) else _built_in(name, one)
        for name, one in by_name(given, "estimators").items()
    ]
