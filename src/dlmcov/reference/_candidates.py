"""The two kinds of candidates of `auto`, for one series less its first value."""

from typing import NamedTuple

import numpy as np

from dlmcov._base.types import Array, Integers
from dlmcov._ensemble import CYCLE, DRIFT, FIRST_STATIC, LEVEL, N_HW_SETTINGS, N_SETTINGS, SLOPE
from dlmcov.ensemble.candidates import Ensemble
from dlmcov.reference._scores import Scores


class Row(NamedTuple):
    F: Array
    positions: Integers  # in the two seasons of the Holt-Winters candidates
    y: float = np.nan
    is_tie: bool = False
    jacobian: float = 0.0
    direction: Array | None = None  # the gain, if the row resolves a diffuse state


class DLMs:
    """Their Kalman filters side by side, with an exact diffuse start."""

    def __init__(self, ensemble: Ensemble, settings: Array) -> None:
        n, identity = len(settings), np.eye(ensemble.n_states)
        self.noise, damping, persistence, recent_share = settings[:, :N_SETTINGS].T
        priors, evolutions = np.hsplit(settings[:, N_SETTINGS:-1], 2)
        self.G = np.tile(identity, (n, 1, 1))
        self.G[:, SLOPE, SLOPE] = self.G[:, LEVEL, SLOPE] = damping
        self.G[:, LEVEL, DRIFT], self.G[:, CYCLE, CYCLE] = 1, persistence
        # The slope's noise moves the level.
        shocks = identity + np.outer(identity[LEVEL], identity[SLOPE])
        self.W = shocks * evolutions[:, None] @ shocks.T
        self.m, self.P = np.zeros(priors.shape), priors[:, None] * identity
        self.scores = Scores(
            ensemble.rules, ensemble.rules.lasting_discount, (recent_share, settings[:, -1])
        )
        self.excess, self.learns_peaks = np.zeros(n), bool(ensemble.position_periods)
        self.peaks, self.outliers = np.zeros((2, max(ensemble.n_positions), n))
        self.season = int(len(ensemble.position_periods) > 1)

    def predict(self, m: Array, P: Array) -> tuple[Array, Array]:
        return (self.G @ m[:, :, None])[:, :, 0], self.G @ P @ self.G.mT + self.W

    def take(self, row: Row) -> None:
        self.m, self.P = self.predict(self.m, self.P)
        if np.isnan(row.y):
            return
        F, position = row.F, row.positions[self.season]
        e, RF = row.y - self.m @ F - self.peaks[position], self.P @ F
        q = RF @ F + self.noise
        if row.direction is not None:
            A = np.tile(row.direction, (len(e), 1))
        else:
            usual = self.scores.learn(e, q, row.is_tie, row.jacobian, self.scores.n_errors + 1)
            A, e = RF / q[:, None], self.hold_outliers(e, q, usual, position)
        keep = np.eye(len(F)) - A[:, :, None] * F
        self.m = self.m + A * e[:, None]
        self.P = keep @ self.P @ keep.mT + self.noise[:, None, None] * A[:, :, None] * A[:, None]

    def hold_outliers(self, e: Array, q: Array, usual: Array, position: int) -> Array:
        """Return the errors less what is a peak or an outlier."""
        if self.learns_peaks:
            outliers = e * (e**2 / q >= usual)
            gain = np.where(self.peaks[position] != 0, 0.5, outliers * self.outliers[position] > 0)
            self.peaks[position] += gain * e
            self.outliers[position], e = outliers, e * (gain == 0)
        bound = q * np.sqrt(usual / self.noise)
        excess = e - e.clip(-bound, bound)
        jumps = excess * self.excess > 0
        self.m[:, LEVEL] += jumps * excess
        self.excess = ~jumps * excess
        return e - excess

    def forecast(self, rows: list[Row]) -> Array:
        """The means, the relative variances and the trends' growth, ``(3, rows, candidates)``."""
        m, P, found = self.m, self.P, []
        for row in rows:
            m, P = self.predict(m, P)
            mean = m @ row.F + self.peaks[row.positions[self.season]]
            found.append([mean, P @ row.F @ row.F + self.noise, m[:, LEVEL] - self.m[:, LEVEL]])
        return np.swapaxes(found, 0, 1)


class HoltWinters:
    """The equations are in ``_core/ensemble/channels.pxd``. Channel 0 is the series."""

    def __init__(self, ensemble: Ensemble, settings: Array) -> None:
        n, k = len(settings), ensemble.n_regressors
        self.discount, self.omega, self.phi, rho, share = settings[:, :N_HW_SETTINGS].T
        self.AR = np.array([[self.phi + rho, -self.phi * rho], [1 + 0 * rho, 0 * rho]]).T.mT
        self.m, self.x = ensemble.n_positions, slice(FIRST_STATIC, FIRST_STATIC + k)
        self.S, self.W = (np.zeros((size, 1 + k, n)) for size in self.m)
        self.residuals, self.last = np.zeros((2, 1 + k, n)), np.zeros((1 + k, n))
        self.counts = np.zeros((self.m[0], n))
        self.gap_cov = np.zeros((n, 2, 2))
        self.drift = 0 * rho
        self.beta, self.C = np.zeros((k, n)), settings[:, N_HW_SETTINGS:, None] * np.eye(k)
        self.excess, self.excesses = np.zeros(n), np.zeros((max(self.m), n))
        self.scores = Scores(ensemble.rules, ensemble.rules.holt_winters_discount, (share, share))

    def gain(self, position: int) -> Array:
        return (1 - self.omega) / (self.discount * self.counts[position] + 1)

    def step(self, residuals: Array, cov: Array) -> tuple[Array, Array]:
        """The last two residuals, and their covariance, a row later."""
        later_cov = self.AR @ cov @ self.AR.mT + np.diag([1, 0])
        return np.einsum("nij,jcn->icn", self.AR, residuals), later_cov

    def take(self, row: Row) -> None:
        (i, j), (self.residuals, cov) = row.positions, self.step(self.residuals, self.gap_cov)
        if np.isnan(row.y):
            self.drift += cov[:, 0, 0] * (self.gain(i) ** 2 / self.m[0] + self.omega**2 / self.m[1])
            self.gap_cov = cov
            return
        is_new, values = not self.counts[i, 0], np.r_[row.y, row.F[self.x]][:, None] + 0 * self.phi
        errors = values - (self.last if is_new else self.S[i] + self.W[j] + self.residuals[0])
        if row.direction is not None:
            self.C += 1e4 * np.outer(row.direction[self.x], row.direction[self.x])
        e = errors[0] - (self.beta * errors[1:]).sum(axis=0)
        Cx = (self.C @ errors[1:].T[..., None])[..., 0].T * (not is_new)
        q, excess = cov[:, 0, 0] + self.drift + (Cx * errors[1:]).sum(axis=0), 0 * e
        if row.direction is None:
            n = self.scores.n_errors + 1
            usual = self.scores.learn(
                e, q, row.is_tie, row.jacobian, n - (self.m[0] - 2) * (n >= self.m[0])
            )
            bound = np.sqrt(usual * q / (1 - self.phi**2))
            excess = (e - e.clip(-bound, bound)) * (not is_new)
        position = j if self.m[1] > 1 else i
        held = excess * (excess * self.excess <= 0) * (excess * self.excesses[position] <= 0)
        self.excess = self.excesses[position] = excess
        self.beta += Cx / q * (e - held)
        self.C -= (Cx / q).T[:, :, None] * Cx.T[:, None]
        values[0] -= held
        if is_new:
            self.S[i] = values - self.W[j]
        self.residuals[0] = 0 if is_new else values - self.S[i] - self.W[j]
        self.S[i] += self.gain(i) * self.residuals[0]
        self.W[j] += self.omega * self.residuals[0]
        self.counts[i] = self.discount * self.counts[i] + 1
        self.last, self.gap_cov, self.drift = values, 0 * cov, 0 * q

    def with_echoes(self, path: list[Array], gain: Array) -> Array:
        """The last of some residuals, with what the earlier ones have added to the levels."""
        first, second = (sum(path[-1 - m :: -m] if len(path) > m else []) for m in self.m)
        return path[-1] + gain * first + self.omega * second

    def forecast(self, rows: list[Row]) -> Array:
        """As for `DLMs`."""
        residuals = self.residuals
        cov = self.gap_cov
        gain = self.gain(rows[0].positions[0])
        found = []
        impulse, path, responses, through_levels = np.zeros((2, 1, len(gain))), [], [], self.drift
        for row in rows:
            (i, j), (residuals, cov) = row.positions, self.step(residuals, cov)
            path.append(residuals[0])
            if len(path) == 1:
                impulse[0] = 1
            else:
                impulse = self.step(impulse, cov)[0]
            responses.append(impulse[0, 0])
            through_levels = (
                through_levels + self.with_echoes(responses, gain) ** 2 - responses[-1] ** 2
            )
            means = (
                self.S[i] + self.W[j] + self.with_echoes(path, gain)
                if self.counts[i, 0]
                else self.last
            )
            surprises = row.F[self.x, None] - means[1:]
            variance = (
                cov[:, 0, 0]
                + through_levels
                + np.einsum("in,nij,jn->n", surprises, self.C, surprises)
            )
            found.append([means[0] + (self.beta * surprises).sum(axis=0), variance, 0 * gain])
        return np.swapaxes(found, 0, 1)
