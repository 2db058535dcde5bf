"""Putting a model's components together into a `System`."""

from collections.abc import Sequence
from itertools import accumulate, pairwise

import numpy as np

from dlmcov._base.matrices import correlation, deviations, read_only
from dlmcov._base.types import Array, Flags, Integers
from dlmcov._matrices import state_owners
from dlmcov.models.component import Component
from dlmcov.models.system import System

_SPARSE_SHARE = 0.2  # of non-zero entries, below which skipping zeros beats BLAS
_LEAST_MARGIN = 1e-8  # Nearer to a unit root, a stationary variance would have no correct digit.


def state_spans(components: Sequence[Component]) -> list[slice]:
    edges = accumulate((part.n_states for part in components), initial=0)
    return [slice(start, stop) for start, stop in pairwise(edges)]


def _length(stacks: Sequence[Array | None], n_rows: int | None) -> int:
    varies = any(stack is not None and len(stack) > 1 for stack in stacks)
    return n_rows if varies and n_rows else 1


def _block_diagonal(
    stacks: Sequence[Array | None], spans: Sequence[slice], n_rows: int | None, absent: float
) -> Array | None:
    """``None`` stands for ``absent`` times the identity, in the parts and in the whole."""
    if all(stack is None for stack in stacks):
        return None
    whole = np.tile(absent * np.eye(spans[-1].stop), (_length(stacks, n_rows), 1, 1))
    for stack, span in zip(stacks, spans, strict=True):
        if stack is not None:
            whole[:, span, span] = stack[: len(whole)]
    return read_only(whole)


def _roots(covs: Array) -> Array:
    """Upper triangular roots of positive semi-definite matrices, zero rows for zero pivots."""
    size = covs.shape[-1]
    scales, correlations = deviations(covs), correlation(covs)
    if np.count_nonzero(correlations) == len(covs) * size:
        return scales[:, None, :] * np.eye(size)
    # Eigenvalues tell the rank reliably, which Cholesky's pivots do not.
    values, vectors = np.linalg.eigh(correlations)
    values[values < 1e-15 * size] = 0
    rows = (vectors * np.sqrt(values)[:, None, :]).mT * (scales > 0)[:, None, :]
    roots = np.zeros_like(covs)
    for j in range(size):  # Gram-Schmidt, which leaves a dependent column a zero row
        lengths = np.linalg.norm(rows[:, :, j], axis=1, keepdims=True)
        direction = rows[:, :, j] / np.where(lengths > 1e-12, lengths, np.inf)
        roots[:, j, j:] = np.einsum("ti,tij->tj", direction, rows[:, :, j:])
        rows[:, :, j:] -= direction[:, :, None] * roots[:, None, j, j:]
    return roots * scales[:, None, :]


def _owners(components: Sequence[Component], regressors: list[tuple[int, int]]) -> Integers:
    """A regressor's coefficient moves its series, although the design holds a zero for it."""
    moves = np.hstack([np.any(part.pattern("design"), axis=0) for part in components]).astype(float)
    series, stacks = np.arange(len(moves)), [part.pattern("transition") for part in components]
    for first, _ in regressors:
        moves[series, first + series] = 1
    stacks = [x if x is None else np.abs(x).max(axis=0, keepdims=True) for x in stacks]
    links = _block_diagonal(stacks, state_spans(components), None, 1)
    return state_owners(moves, None if links is None else links[0])


def _obs_variances(components: Sequence[Component]) -> Array | None:
    """A part's own Σ is the model's, unless another part has noise of its own."""
    owners = [part for part in components if part.obs_variances is not None]
    others = [part for part in components if part.obs_variances is None]
    if not owners or any(part.evolution is not None or part.discount < 1 for part in others):
        return None
    return np.sum([np.asarray(part.obs_variances) for part in owners], axis=0)


def are_stable(transitions: Array) -> Flags:
    """Whether each G is stable, and would stay so if rounding had changed it.

    The least change that puts an eigenvalue at z is the least singular value of z I - G. A
    companion matrix can be that close to a unit root though its eigenvalues are not.
    """
    values = np.linalg.eigvals(transitions)
    largest = values[np.arange(len(values)), np.abs(values).argmax(axis=1)]
    circle = np.exp(1j * np.angle(largest))[:, None, None] * np.eye(values.shape[1])
    margins = np.linalg.svd(circle - transitions, compute_uv=False)[:, -1]
    return (np.abs(largest) < 1) & (margins > _LEAST_MARGIN)


def _stationary_states(part: Component, p: int) -> Flags:
    """Flag the states of each series whose dynamics are stable, and that some noise reaches."""
    flags = np.full(part.n_states, part.is_stationary)
    if not part.n_stationary or part.evolution is None or len(part.evolution) > 1:
        return flags
    states = np.arange(part.n_states - part.n_stationary, part.n_states).reshape(-1, p).T
    rows, columns = states[:, :, None], states[:, None]
    if part.transition is not None:
        blocks, noise = part.transition[0, rows, columns], part.evolution[0, rows, columns]
        flags[states] = (are_stable(blocks) & noise.any(axis=(1, 2)))[:, None]
    return flags


def assemble(components: Sequence[Component], n_series: int, nested: bool = False) -> System:
    spans = state_spans(components)
    n_states = spans[-1].stop
    n_rows = min((part.n_rows for part in components if part.n_rows), default=None)
    length = _length([part.design for part in components], n_rows)
    blocks = [part.design[:length] for part in components]
    design = np.concatenate([np.broadcast_to(x, (length, *x.shape[1:])) for x in blocks], axis=2)
    transition = _block_diagonal([part.transition for part in components], spans, n_rows, 1)
    evolution = _block_diagonal([part.evolution for part in components], spans, n_rows, 0)

    n_exog = sum(part.n_exog + part.n_inputs for part in components)
    control, intercept = np.zeros((1, n_states, n_exog)), np.zeros(n_states)
    regressors, exog_used, discounted = [], 0, []
    for part, span in zip(components, spans, strict=True):
        lags = range(n_exog, n_exog + part.n_lags * n_series)
        for k, source in enumerate([*lags, *range(exog_used, exog_used + part.n_exog)]):
            regressors.append((span.start + k * design.shape[1], source))
        if part.intercept is not None:
            intercept[span] = part.intercept
        exog_used += part.n_exog + part.n_inputs
        if part.control is not None:
            control[0, span, exog_used - part.n_inputs : exog_used] = part.control
        discounted.append((part.discount, span))
    nested = nested and len(discounted) > 1 and any(discount < 1 for discount, _ in discounted)
    if nested:
        discounted.sort(key=lambda block: -block[0])
    else:
        discounted = [block for block in discounted if block[0] < 1]

    entries = np.count_nonzero(design) / len(design) + len(regressors) * design.shape[1]
    bounds = [(span.start, span.stop) for _, span in discounted]
    stationary = np.concatenate([_stationary_states(part, n_series) for part in components])
    return System(
        n_series=n_series,
        n_states=n_states,
        design=read_only(design),
        transition=transition,
        evolution=evolution,
        evolution_root=None if evolution is None else read_only(_roots(evolution)),
        discounts=np.array([[discount for discount, _ in discounted]], dtype=np.float64),
        discount_spans=np.array(bounds, np.int64).reshape(-1, 2),
        nested=nested,
        owners=_owners(components, regressors),
        regressors=np.array(regressors, np.int64).reshape(-1, 2),
        n_exog=n_exog,
        n_lags=max(part.n_lags for part in components),
        n_rows=n_rows,
        control=control if any(part.n_inputs for part in components) else None,
        intercept=intercept if any(part.intercept is not None for part in components) else None,
        obs_variances=_obs_variances(components),
        has_exact_diffuse=any(part.kind == "arima" for part in components),
        stationary=np.flatnonzero(stationary),
        evolution_labels=sum((part.evolution_labels for part in components), ()),
        sparse_design=bool(entries < _SPARSE_SHARE * design[0].size),
        sparse_transition=transition is not None
        and bool(np.count_nonzero(transition) < _SPARSE_SHARE * transition.size),
    )
