"""The dynamic linear model, and its conjugate matrix-variate form."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NoReturn, Self

import numpy as np
from numpy.typing import ArrayLike

from dlmcov._base.caching import cached_property
from dlmcov._base.checks import as_count, as_floats
from dlmcov._base.limits import check_dimensions
from dlmcov._base.types import Array
from dlmcov._base.values import ByValue
from dlmcov.data.arrays import Data
from dlmcov.models.assembly import assemble, state_spans
from dlmcov.models.bvar import VarSystem, minnesota_start
from dlmcov.models.component import Component, Unknown, make_component, refuse_free
from dlmcov.models.conjugate import ConjugateSystem, DifferencedSystem
from dlmcov.models.continuous import ContinuousSystem, in_continuous_time
from dlmcov.models.default_state import Scales, conjugate_start, dlm_start
from dlmcov.models.free import Free
from dlmcov.models.general import general_component
from dlmcov.models.names import part_names, state_names
from dlmcov.models.system import System


class Model(ByValue):
    """What `DLM` and `MatrixDLM` have in common. Models are immutable, and compare by value."""

    n_series: int
    _components: tuple[Component, ...]
    _nested: bool

    def _describe(
        self, components: Sequence[Component], n_series: int, nested: bool = False
    ) -> Self:
        vars(self).update(_components=tuple(components), n_series=n_series, _nested=nested)
        return self

    @classmethod
    def _of(cls, components: Sequence[Component], n_series: int, nested: bool = False) -> Self:
        return cls.__new__(cls)._describe(components, n_series, nested)

    def __reduce__(self) -> tuple[Any, ...]:
        return self._of, (self._components, self.n_series, self._nested)

    def _value(self) -> tuple[Any, ...]:
        return self._system.conjugate, self.n_series, self._nested, self._components

    def _definition(self) -> Any:
        return self._value()

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"cannot set {name}: a model is immutable, so build another")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __repr__(self) -> str:
        parts = " + ".join(part.label for part in self._components)
        return f"({parts}).nested()" if self._nested else parts

    @cached_property
    def _system(self) -> System:
        return assemble(self._components, self.n_series, self._nested)

    @cached_property
    def _continuous(self) -> ContinuousSystem:
        return in_continuous_time(self._components, self._system)

    def _system_for(self, data: Data) -> System:
        """Rows that have times read the model in continuous time."""
        return self._system if data.times is None else self._continuous

    def _with_evolution(self, evolution: Array) -> Self:
        """The same model with this constant Ω, in the parts that have one."""
        parts = [
            part if part.evolution is None else part.with_evolution(evolution[span, span])
            for part, span in zip(self._components, state_spans(self._components), strict=True)
        ]
        return self._of(parts, self.n_series, self._nested)

    @cached_property
    def _unknowns(self) -> dict[str, tuple[int, Unknown]]:
        """Each free setting and the place of its part, by name."""
        names = part_names(self._components)
        return {
            f"{names[place]}.{unknown.setting}": (place, unknown)
            for place, part in enumerate(self._components)
            for unknown in part.unknowns
        }

    def _with_values(self, values: Mapping[str, Any]) -> Self:
        """The model with these values for its `_unknowns`."""
        parts = [
            part.with_values(
                {unknown.setting: values[f"{name}.{unknown.setting}"] for unknown in part.unknowns}
            )
            for name, part in zip(part_names(self._components), self._components, strict=True)
        ]
        return self._of(parts, self.n_series, self._nested)

    def _start(self, scales: Scales) -> tuple[Array, Array]:
        """The default prior's means, and its variances or whole covariances."""
        return dlm_start(self._components, scales)

    @property
    def n_states(self) -> int:
        """d, the length of the state."""
        return sum(part.n_states for part in self._components)

    @property
    def n_exog(self) -> int:
        """The number of regressors and inputs that ``exog=`` must supply, in the parts' order."""
        return sum(part.n_exog + part.n_inputs for part in self._components)

    @property
    def state_names(self) -> list[str]:
        """Names such as ``slope[y1]``. A result's use the data's names of series and regressors."""
        return self._state_names(None, None)

    def _state_names(self, series: Sequence[Any] | None, exog: Sequence[Any] | None) -> list[str]:
        series = series or [f"y{i}" for i in range(self.n_series)]
        return state_names(self._components, series, exog)

    @property
    def design(self) -> Array:
        """F', ``(p, d)`` or ``(T, p, d)``, with zeros where regressors and lags go."""
        has_free = any(part.has_free_design for part in self._components)
        return _without_constant_axis(system_of(self, free=not has_free).design)

    @property
    def transition(self) -> Array:
        """G, ``(d, d)`` or ``(T, d, d)``."""
        stack = system_of(self).transition
        return np.eye(self.n_states) if stack is None else _without_constant_axis(stack)

    @property
    def intercept(self) -> Array:
        """c, ``(d,)``."""
        given = system_of(self).intercept
        return np.zeros(self.n_states) if given is None else given.copy()

    @property
    def evolution_cov(self) -> Array:
        """The fixed part of Ω, ``(d, d)`` or ``(T, d, d)``; discounts add to it."""
        stack = system_of(self).evolution
        return np.zeros((self.n_states,) * 2) if stack is None else _without_constant_axis(stack)


def _without_constant_axis(stack: Array) -> Array:
    return stack[0] if len(stack) == 1 else stack


class DLM(Model):
    """The model ``y_t = F'θ_t + ε_t``, ``θ_t = c + G θ_(t-1) + B x_t + ω_t``, with Var(ε) = Σ open.

    Models add up: ``a + b`` stacks the states, and each part keeps its own discount. Any matrix
    can be `Free`, wholly or in part, for `mle` to estimate.

    Parameters
    ----------
    design : (p, d) or (T, p, d) array_like
        F'. Rows of a time axis that lie beyond the data serve forecasts.
    transition : (d, d) or (T, d, d) array_like
        G.
    evolution_cov : float, (d,), (d, d) or (T, d, d) array_like, optional
        Ω. A scalar is that multiple of I, and a vector is a diagonal.
    discount : float, optional
        δ in (0, 1], in place of Ω: ``R = G P G' / δ``. With neither, the state is static.
    control : (d, k) array_like, optional
        B. The k known inputs x are passed as ``exog=``.
    intercept : float or (d,) array_like, optional
        c.
    stationary : bool
        Whether the default prior is the state's stationary distribution, and not a diffuse one. Its
        mean is ``(I - G)⁻¹ c``, with the inputs at zero. `mle` then keeps G stable.
    state_names : sequence of str, optional

    Examples
    --------
    >>> DLM([[1, 0]], [[1, 1], [0, 1]], discount=0.95).n_states
    2
    """

    def __init__(
        self,
        design: ArrayLike | Free,
        transition: ArrayLike | Free,
        *,
        evolution_cov: ArrayLike | Free | None = None,
        discount: float | Free | None = None,
        control: ArrayLike | Free | None = None,
        intercept: ArrayLike | Free | None = None,
        stationary: bool = False,
        state_names: Sequence[str] | None = None,
    ) -> None:
        given = {"transition": transition, "control": control, "intercept": intercept}
        noise = evolution_cov, discount
        part = general_component(design, given, noise, stationary, state_names)
        self._describe([part], part.design.shape[1])

    def __add__(self, other: DLM) -> DLM:
        if not isinstance(other, DLM):
            return NotImplemented
        if other.n_series != self.n_series:
            raise ValueError(
                f"cannot add models of {self.n_series} and {other.n_series} series; "
                "give every part the same n_series"
            )
        parts = self._components + other._components
        if sum(part.n_lags > 0 for part in parts) > 1:
            raise ValueError("cannot add two VARs; use one var() of the higher order")
        check_dimensions(self.n_series, self.n_states + other.n_states)
        return DLM._of(parts, self.n_series, self._nested or other._nested)

    def nested(self) -> DLM:
        """The same sum under the nested discount rule, which cannot run away.

        A plain sum discounts each part's own covariance. Where the data can hardly tell the parts
        apart, that adds far more than any one discount would. Nested, a part with a lower discount
        adds only what it leaves uncertain given the parts with higher ones. Parts that are added
        later are nested too.

        Examples
        --------
        >>> import dlmcov
        >>> (dlmcov.local_level(1, discount=0.9) + dlmcov.seasonal(1, 4, discount=0.99)).nested()
        (local_level(1, discount=0.9) + seasonal(1, period=4, discount=0.99)).nested()
        """
        return DLM._of(self._components, self.n_series, nested=True)


class MatrixDLM(Model):
    """The conjugate model ``y_t' = F'Θ_t + ε_t'``, in which all series share F, G and Ω.

    The state Θ is ``(d, p)``, and its covariances are relative to Σ: ``Var(vec Θ) = Σ ⊗ P``.
    The posterior of Σ is exactly inverse-Wishart, and forecasts are Student-t.

    Parameters
    ----------
    n_series : int
    design : (d,) or (T, d) array_like
    transition : (d, d) or (T, d, d) array_like
    evolution_cov, discount : optional
        As in `DLM`.

    Examples
    --------
    >>> MatrixDLM(4, [1, 0], [[1, 1], [0, 1]], discount=0.9)
    MatrixDLM(4, d=2, discount=0.9)
    """

    def __init__(
        self,
        n_series: int,
        design: ArrayLike,
        transition: ArrayLike,
        *,
        evolution_cov: ArrayLike | Free | None = None,
        discount: float | Free | None = None,
    ) -> None:
        p = as_count(n_series, "n_series")
        refuse_free(design, "design")
        vector = as_floats(design, "design")
        if vector.ndim not in (1, 2) or vector.size == 0:
            raise ValueError(f"design has shape {vector.shape}; pass (d,), or (T, d) if it varies")
        d = vector.shape[-1]
        check_dimensions(p, d)
        dynamics = transition, evolution_cov, discount
        part = make_component("MatrixDLM", f"{p}, d={d}", vector[..., None, :], *dynamics)
        self._describe([part], p)

    def __add__(self, other: object) -> NoReturn:
        raise TypeError("a conjugate model cannot be added to; a bvar takes regressors by n_exog=")

    @cached_property
    def _system(self) -> System:
        system = assemble(self._components, self.n_series)
        if self._components[0].kind == "dwr":
            return system.recast(DifferencedSystem, n_lags=1)
        return system.recast(VarSystem if system.n_lags else ConjugateSystem)

    def _start(self, scales: Scales) -> tuple[Array, Array]:
        part = self._components[0]
        return minnesota_start(part, scales) if part.n_lags else conjugate_start(part, scales)

    @property
    def design(self) -> Array:
        """F, ``(d,)`` or ``(T, d)``."""
        return super().design[..., 0, :]


def system_of(model: Any, name: str = "model", *, free: bool = False) -> System:
    """The model's arrays; ``free`` says that the caller will fix any `Free` settings."""
    if not isinstance(model, Model):
        raise TypeError(
            f"{name} must be a dlmcov model such as dlmcov.local_level(2), not "
            f"{type(model).__name__}; the model comes before the data"
        )
    if model._unknowns and not free:
        raise ValueError(
            f"{name} has free settings ({', '.join(model._unknowns)}). Estimate them with "
            "dlmcov.mle, whose result has the .model and the .fit, or sample covariances with "
            "dlmcov.gibbs"
        )
    return model._system
