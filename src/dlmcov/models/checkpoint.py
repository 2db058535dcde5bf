"""A model as plain settings and named arrays, for a checkpoint."""

from dataclasses import replace
from typing import Any

from dlmcov._base.checks import as_count, as_covariance, as_flag, as_positive
from dlmcov._base.types import Array
from dlmcov.models.component import Component, make_component
from dlmcov.models.dlm import DLM, MatrixDLM, Model

_MATRICES = ("design", "transition", "evolution", "control", "intercept", "obs_variances")
_SETTINGS = ("kind", "label", "discount", "n_rows", "n_exog", "n_lags")
_OPTIONAL = ("roles", "n_stationary", "prior_settings", "is_stationary")


def describe_model(model: Model) -> tuple[dict[str, Any], dict[str, Array]]:
    header = {
        "conjugate": isinstance(model, MatrixDLM),
        "n_series": model.n_series,
        "nested": model._nested,
        "components": [
            {key: getattr(part, key) for key in _SETTINGS + _OPTIONAL} for part in model._components
        ],
    }
    arrays = {
        f"model/{i}/{name}": matrix
        for i, part in enumerate(model._components)
        for name in _MATRICES
        if (matrix := getattr(part, name)) is not None
    }
    return header, arrays


def _component(settings: dict[str, Any], matrices: list[Any], header: dict[str, Any]) -> Component:
    """The kernels trust shapes, so a component from a file is checked like any other."""
    p, n_rows = as_count(header["n_series"], "n_series"), settings["n_rows"]
    *matrices, control, intercept, obs_variances = matrices
    design, transition, evolution = matrices
    discount = None if evolution is not None and settings["discount"] == 1 else settings["discount"]
    kind = settings["kind"]
    shift = {"control": control, "intercept": intercept}
    part = make_component(kind, "", design, transition, evolution, discount, **shift)
    is_stationary = as_flag(settings.get("is_stationary", False), "is_stationary")
    if obs_variances is not None:
        obs_variances = as_covariance(obs_variances, p, "obs_variances")[range(p), range(p)]
    roles = tuple(map(str, settings.get("roles", ())))
    n_stationary = as_count(settings.get("n_stationary", 0), "n_stationary", 0)
    regressors = as_count(settings["n_exog"], "n_exog", 0)
    regressors += p * as_count(settings["n_lags"], "n_lags", 0)
    shaping = tuple((str(k), as_positive(v, k)) for k, v in settings.get("prior_settings", ()))
    is_var = "tightness" in dict(shaping) and settings["n_lags"] > 0
    is_var &= transition is None and evolution is None and len(design) == 1
    is_var &= design.ravel().tolist() == [0] * regressors + [1] * (part.n_states > regressors)
    lengths = [len(matrix) for matrix in matrices if matrix is not None]
    if (
        design.shape[1:-1] != (1 if header["conjugate"] else p,)
        or regressors * design.shape[1] > part.n_states
        or (header["conjugate"] and regressors and not is_var)
        or n_stationary > part.n_states
        or n_stationary % p
        or (header["conjugate"] and (n_stationary or control is not None or intercept is not None))
        or any(n > 1 and (n_rows is None or n < as_count(n_rows, "n_rows")) for n in lengths)
    ):
        raise ValueError("the model's matrices do not fit together")
    kept = {key: settings[key] for key in _SETTINGS if key != "discount"}
    kept |= {"is_stationary": is_stationary, "obs_variances": obs_variances}
    return replace(part, **kept, roles=roles, n_stationary=n_stationary, prior_settings=shaping)


def rebuild_model(header: dict[str, Any], arrays: dict[str, Array]) -> Model:
    components = [
        _component(settings, [arrays.get(f"model/{i}/{name}") for name in _MATRICES], header)
        for i, settings in enumerate(header["components"])
    ]
    nested = header.get("nested", False)
    if nested not in (False, not header["conjugate"]) or not components:
        raise ValueError("the model is impossible")
    return (MatrixDLM if header["conjugate"] else DLM)._of(components, header["n_series"], nested)
