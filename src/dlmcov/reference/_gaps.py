"""What the filters remember across gaps: the discounts' Ω, uncertain lags, and counts."""

import numpy as np

from dlmcov._base.types import Array, Flags
from dlmcov.reference._matrices import Matrices


class Discounts:
    """What the discounts add to Ω. A state that the last row said nothing of keeps its variance."""

    def __init__(self, matrices: Matrices) -> None:
        d = len(matrices.inflation)
        self.matrices, self.idle, self.held = matrices, np.zeros(d, bool), np.zeros((d, d))
        self.started, self.scales = np.zeros(matrices.p, bool), np.ones(d)

    def of_states(self, flags: Flags) -> Flags:
        owners = self.matrices.owners
        return np.where(owners >= 0, flags[owners], flags.any())

    def fresh(self, moved: Array, change: Array) -> Array:
        """The rule at G P G' = ``moved``, as a linear map applied to ``change``."""
        if not self.matrices.nested:
            return (self.matrices.inflation - 1) * change
        shares = np.diag(self.matrices.inflation) - 1
        order = np.argsort(shares, kind="stable")
        root = np.linalg.cholesky(moved[np.ix_(order, order)])[np.argsort(order)]
        white = np.linalg.solve(root, np.linalg.solve(root, change).mT)
        return root @ (np.minimum.outer(shares[order], shares[order]) * white) @ root.T

    def given_vague(self, moved: Array, Ft: Array, G: Array, S: Array, n_vague: int) -> Array:
        """G P G' given a state for each vague direction, which the block rule would inflate."""
        inflation = self.matrices.inflation
        for _ in range(0 if self.matrices.nested or np.ptp(inflation) == 0 else n_vague):
            chosen, largest = None, 50.0
            sizes = np.maximum(Ft**2, (Ft @ G) ** 2) * np.diag(moved) / np.diag(S)[:, None]
            for j, size in reversed(list(enumerate(sizes.max(axis=0)))):
                chosen, largest = (j, size) if size > 1.9 * largest else (chosen, largest)
            if chosen is not None:
                moved = moved - np.outer(moved[chosen], moved[chosen]) / moved[chosen, chosen]
        return moved

    def at(self, moved: Array) -> Array:
        self.last, self.scales = self.fresh(moved, moved), np.ones(len(moved))
        if self.idle.any():
            fresh, held = np.diag(self.last), np.diag(self.held).clip(0)
            fresh = np.where(fresh > 1e-14 * held, fresh, np.inf)
            self.scales = np.where(self.idle, np.sqrt(held / fresh), 1)
            scaled = self.last * np.outer(self.scales, self.scales)
            self.last = self.held if self.idle.all() else scaled
        return self.last

    def note(self, seen: Flags, vague: Flags) -> None:
        if self.started.all() and seen.all() and not (vague.any() or self.idle.any()):
            return
        self.started = self.started | seen
        self.idle = ~self.of_states(seen) | self.of_states(vague)
        kept = self.of_states(self.started) & ~self.of_states(vague)
        self.held = self.last * np.outer(kept, kept)


class Lags:
    """A VAR in companion form. The lags' means are kept in the gaps of ``y``, which is changed."""

    def __init__(self, matrices: Matrices, y: Array) -> None:
        self.matrices, self.y, n = matrices, y, matrices.n_lags * matrices.p
        self.cov, self.cross, self.unsure = np.zeros((n, n)), np.zeros((matrices.p, n)), False

    def noise(self, m: Array) -> Array | float:
        """What the lags' errors add to the next row's."""
        if not self.unsure:
            self.cross = 0 * self.cross
            return 0.0
        slopes = self.matrices.lag_slopes(m)
        self.cross = slopes @ self.cov
        return self.cross @ slopes.T

    def note(self, t: int, f: Array, Q: Array, seen: Flags) -> None:
        order, n = self.matrices.n_lags, len(self.cov)
        if order == 0 or (seen.all() and not self.unsure):
            return
        mean = np.r_[f, self.y[t - order : t][::-1].ravel()]
        joint, o = np.block([[Q, self.cross], [self.cross.T, self.cov]]), np.flatnonzero(seen)
        gain = np.linalg.solve(joint[np.ix_(o, o)], joint[o]).T
        mean, joint = mean + gain @ (self.y[t, o] - f[o]), joint - gain @ joint[o]
        mean[o], joint[o], joint[:, o] = self.y[t, o], 0, 0
        self.y[t - order + 1 : t + 1] = mean[:n].reshape(order, -1)[::-1]
        self.cov, self.unsure = joint[:n, :n], bool(joint[:n, :n].any())


def average_by_counts(S: Array, u: Array, counts: Array, seen: Flags) -> Array:
    """Each observed series updates its regression b on those before it, and its variance D."""
    order = np.lexsort((-counts, ~seen))
    S, u, n = S[np.ix_(order, order)], u[order], counts[order]
    rows, D = np.eye(len(S)), np.empty(len(S))  # S = rows⁻¹ diag(D) rows⁻ᵀ
    for i in range(len(S)):
        b = np.linalg.solve(S[:i, :i], S[:i, i])
        D[i] = S[i, i] - b @ S[:i, i]
        if i < seen.sum():
            solved = np.linalg.solve(S[:i, :i], u[:i])
            v, h = u[i] - b @ u[:i], u[:i] @ solved
            b, D[i] = b + solved * v / (n[i] + h), n[i] * (D[i] + v**2 / (n[i] + h)) / (n[i] + 1)
        rows[i, :i] = -b
    L = np.linalg.inv(rows)[np.argsort(order)]
    return L * D @ L.T
