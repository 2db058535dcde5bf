"""Fisher scoring in blocks: its standard errors, and what its state must obey."""

from typing import Any

import numpy as np

from dlmcov._base.blas import serial_blas
from dlmcov._base.matrices import deviations, outer
from dlmcov._base.types import Array
from dlmcov.filtering.uncertainty import SamplingCov, invert_information


def full_sampling_cov(precision: Array, counts: Array, shares: Array) -> SamplingCov:
    """With L as in ``estimators/blocks/step.pxd``, the entries of L⁻¹S L'⁻¹ are independent."""
    totals, scales = counts.diagonal(), deviations(precision)
    order = np.argsort(-totals, kind="stable")
    both, counts = np.ix_(order, order), np.maximum(counts, outer(totals) / totals.max())
    upper = np.linalg.cholesky((precision / outer(scales))[both][::-1, ::-1])[::-1, ::-1]
    root = np.linalg.inv(upper).T[np.argsort(order)] / scales[:, None]
    ratios = np.divide(shares, counts, out=np.zeros(counts.shape), where=counts > 0)
    return SamplingCov(
        *np.where(counts > 0, SamplingCov.of_independent(root, ratios[both]), np.nan)
    )


def _of_diagonal(precision: Array, counts: Array, shares: Array) -> SamplingCov:
    roots = np.sqrt(counts.diagonal() / shares.diagonal())
    return SamplingCov.of_variances(invert_information(outer(roots) * precision**2 / 2))


def sampling_cov(state: Any) -> SamplingCov:
    """Under obs_discount, a mean's variance is Σ w² / Σ w times what its count says."""
    p, beta = state.system.n_series, state.method.obs_discount
    of_one = _of_diagonal if state.method.obs_structure == "diagonal" else full_sampling_cov
    precisions, counts = (state[name].reshape(-1, p, p) for name in ("precision", "counts"))
    shares = (2 - np.minimum(counts * (1 - beta), 1)) / (1 + beta)
    found = np.full((3, *counts.shape), np.nan)
    with serial_blas(p):
        for i in np.flatnonzero(counts.any(axis=(1, 2)) & (state["status"][:, 0] == 0)):
            found[:, i] = of_one(precisions[i], counts[i], shares[i])
    return SamplingCov(*found)


def relations(state: Any) -> dict[str, Any]:
    """The buffer's rows must be the last that the filter took, and must fit in it."""
    system, p, k = state.system, state.system.n_series, state.system.n_exog
    n, first, stop = (state[name] for name in ("buffered", "block_first", "block_stop"))
    slots = state["buffer"].reshape(len(n), -1, 2 * p + k + 1 + system.n_states)
    is_unused, scale_roots = np.arange(slots.shape[1]) >= n, slots[:, :, p + k : 2 * p + k]

    def leads_here(name: str, n_rows: Array) -> Any:
        earlier = state.earlier(name)
        return (earlier["row"] + n_rows == state["row"]) & (earlier["lag_rows"] == system.n_lags)

    return {
        "block_stop": (first <= n) & ((n < stop) & (stop <= slots.shape[1]) | (n + stop == 0)),
        "block_start": (n == first) | leads_here("block_start", n - first),
        "start": (n == 0) | (state["refits"] == 0) | leads_here("start", n),
        "intervention": state["intervention"][:, 0] >= 0,
        "buffer": is_unused | (scale_roots[:, :, 0] == 0) | (scale_roots > 0).all(axis=2),
    }
