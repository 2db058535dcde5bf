"""Fisher scoring in blocks; docs/method.md states the method."""

from __future__ import annotations

from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.linalg import cholesky, eigh, inv, solve

from dlmcov._base.types import Array, Integers
from dlmcov.models.dlm import DLM
from dlmcov.models.prior import Prior
from dlmcov.reference._disturbances import Filter, Sums, smoothed_sums
from dlmcov.reference._matrices import unpack

RIDGE = 1e-11


def _root_given_others(sums: Sums, S: Array, last: Array, order: Integers) -> Array:
    """Return L, where L L' = D⁻¹ and L is lower triangular with the series in this order.

    An absent series keeps its regression on the others from the ``last`` L L'.
    """
    counts = sums.counts.diagonal()
    present = order[: (q := np.count_nonzero(counts))]
    root = cholesky(inv(sums.information[np.ix_(present, present)])) * np.sqrt(counts[present])
    # The lags add to the information, but not where the states have no part.
    factor, noise = 1 + 2 * sums.lags / max(sums.lag_rows, 1), S[np.ix_(present, present)]
    state_part = max(1 - np.trace(solve(root @ root.T, noise)) / q, 1e-3)
    share = min((1 - factor**-0.5) / state_part, 0.8)
    root = cholesky((1 - share) * root @ root.T + share * noise)
    whole = cholesky(last[np.ix_(order, order)])
    whole[:, :q] = whole[:, :q] @ solve(whole[:q, :q], root)
    return np.asarray(whole[np.argsort(order)], float)


def _positive(values: Array, before: Array, n: float) -> Array:
    """The s that maximises log(s) / 8 - n (s - value)² / 4, plus the value's known error."""
    return (values + np.sqrt(values**2 + 1 / n)) / 2 + (np.minimum(before, 1) - 1 - values).clip(0)


def _ratio(above: Array, below: Array, otherwise: float = 0) -> Array:
    return np.divide(above, below, out=np.full(below.shape, float(otherwise)), where=below > 0)


class _Estimate:
    """The mean of the blocks' targets, which may be indefinite, and the S that is made from it."""

    def __init__(self, S0: Array, n0: float, beta: float, is_diagonal: bool) -> None:
        self.S0, self.n0, self.beta, self.is_diagonal = S0, n0, beta, is_diagonal
        self.S, self.target, self.counts, self.ages = S0, 0 * S0, 0 * S0, np.zeros(len(S0))
        self.last = S0

    def _count(self, rows: Array) -> Array:
        """Add the block's rows to the counts, and return the weight of each."""
        ages, beta = self.ages, self.beta
        self.ages = ages + rows.diagonal()
        kept = np.where(ages < 4 * len(ages) + 16, _ratio(ages, self.ages) ** 2, 1)
        weights = rows if beta == 1 else (1 - beta**rows) / (1 - beta)
        self.counts = np.minimum.outer(kept, kept) * beta**rows * self.counts + weights
        return _ratio(weights, rows, 1)

    def _diagonal(self, sums: Sums, weights: Array, D: Array, n0: float) -> Array:
        rows, totals = sums.counts.diagonal(), self.counts.diagonal()
        target = np.maximum(self.target.diagonal(), -1 / D.diagonal())
        move = solve(D * D, _ratio(sums.score.diagonal(), np.sqrt(rows))) * np.sqrt(rows)
        target += _ratio(weights.diagonal() * (move + rows * (self.S.diagonal() - target)), totals)
        self.target = np.diag(target)
        mixed = (totals * target + n0 * self.S0.diagonal()) / (totals + n0)
        return np.diag(
            _positive(mixed * D.diagonal(), np.diag(self.S * D), totals.max()) / D.diagonal()
        )

    def _full(self, sums: Sums, weights: Array, L: Array, order: Integers, n0: float) -> Array:
        p, W, both, totals = len(L), inv(L), np.ix_(order, order), self.counts.diagonal()
        counts = np.maximum(self.counts, np.outer(totals, totals) / totals.max())[both]
        white, target, rows = W @ self.S @ W.T, W @ self.target @ W.T, sums.counts[both]
        target /= np.sqrt(np.outer(*[np.maximum(-target.diagonal(), 1)] * 2))
        pull = weights[both] * (L.T @ sums.score @ L + rows * (white - target))
        target = target + _ratio(pull, counts) * (np.outer(*[rows.diagonal()] * 2) > 0)
        growth = np.maximum(1 + np.diag(L @ target @ L.T - self.S) / np.diag(L @ L.T), 0)
        partial = W * (growth / np.diag(W.T @ W)) @ W.T + white - np.eye(p)
        extra = p * p / np.maximum(counts, p)
        mixed = counts * target + n0 * W @ self.S0 @ W.T + extra * partial
        values, vectors = eigh(mixed / (counts + n0 + extra))
        self.target, axes = L @ target @ L.T, L @ vectors
        return axes * _positive(values, np.diag(vectors.T @ white @ vectors), totals.max()) @ axes.T

    def step(self, sums: Sums, averages: Any) -> bool:
        """Go on from the target, counts and ages before the block, or afresh in a refit.

        Return whether S moved so far that the step is to be repeated.
        """
        if not sums.counts.any():
            return False
        self.target, self.counts, self.ages = averages or (self.S, 0 * self.S, 0 * self.ages)
        weights, before, p = self._count(sums.counts), self.S, len(self.S)
        order = np.lexsort((-self.ages, sums.counts.diagonal() == 0))
        W = inv(L := _root_given_others(sums, before, self.last, order))
        self.last = L @ L.T
        n0 = self.n0 / (1 + ((W @ (self.S0 - before) @ W.T) ** 2).sum() / p)
        if self.is_diagonal:
            S = self._diagonal(sums, weights, W.T @ W, n0)
        else:
            S = self._full(sums, weights, L, order, n0)
        self.S = (S + S.T) / 2 + RIDGE * np.diag(np.diag(S + self.S0))
        move = W @ (self.S - before) @ W.T
        is_felt = (move**2).sum() * self.counts.diagonal().max() > 0.1 * p * (p + 1)
        return bool(np.abs(move.diagonal()).max() > 0.5 or (is_felt and not averages))


def _refit_rows(model: DLM, beta: float, longest: int) -> list[int]:
    resolving = model.n_states // model.n_series - model._system.n_lags * model.n_series
    first, *later = (2**k for k in range(3, 30) if 2**k >= 4 + resolving)
    return [min(first, longest), *(n for n in later if n <= longest and n * (1 - beta) <= 1)]


def _is_review(rows: int) -> bool:
    return rows in (8, 16) or rows % 32 == 0


def _replay(kalman: Filter, S: Array, origin: int, stop: int, n: float) -> Sums:
    rows = []
    while kalman.t < stop:
        rows.append(kalman.step(S))
        if _is_review(kalman.t - origin):
            kalman.try_to_hold(S, stop - kalman.t, n)
    return smoothed_sums(rows)


def block_scoring(
    model: DLM, y: Array, prior: Prior, beta: float, exog: Any, obs_scale: Any, obs_structure: str
) -> SimpleNamespace:
    (m0, P0, S0, n), (n_rows, p) = unpack(model, prior), y.shape
    is_diagonal, longest = obs_structure == "diagonal", max(256, 16 * p)
    estimate = _Estimate(S0 * np.eye(p) if is_diagonal else S0, n, beta, is_diagonal)
    kalman = Filter(model, y, exog, obs_scale, m0, P0, may_hold=beta == 1)
    path = np.full((n_rows, p, p), np.nan)
    while kalman.t < n_rows and np.isnan(y[kalman.t]).all():
        path[kalman.t] = estimate.S
        kalman.step(estimate.S)
    start, block_start = kalman.copy(S0), kalman.copy(S0)
    origin = kalman.t  # The buffer begins there.
    refits = [start.t + rows for rows in _refit_rows(model, beta, longest)]
    stop, limit = refits[0], np.inf

    for t in range(start.t, n_rows):
        kalman.step(estimate.S)
        if not np.isnan(y[t]).all():
            n, estimate.n0 = beta * n + 1, beta * estimate.n0
        if ends := t + 1 == stop or (kalman.distance >= limit and estimate.counts.any()):
            stop = t + 1
            averages = stop not in refits and (estimate.target, estimate.counts, estimate.ages)
            for step in range(12):
                again = (block_start if averages else start).copy(estimate.S)
                repeats = estimate.step(_replay(again, estimate.S, origin, stop, n), averages)
                kalman = again if step or not averages else kalman
                if not repeats:
                    break
            origin = origin if stop < refits[-1] else stop
            limit = 4 * p + n / 2  # A row beyond it ends its block.
            share, least = (16, max(p, 4)) if beta == 1 else (64, 4)
            length = min(max(int(n) // share, min(int(n) // 4, least), 1), longest)
            stop, kalman.held = min([stop + length, *(row for row in refits if row > stop)]), None
        if ends or _is_review(kalman.t - origin):
            kalman.try_to_hold(estimate.S, stop - kalman.t, n)
        block_start, path[t] = kalman.copy(estimate.S) if ends else block_start, estimate.S
    paths = SimpleNamespace(obs_cov=path)
    return SimpleNamespace(obs_cov=estimate.S, state_mean=kalman.m, paths=paths)
