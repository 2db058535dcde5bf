"""The baselines, written as a competent user would write them."""

import numpy as np
from scipy.stats import invwishart
from statsmodels.tsa.statespace.kalman_filter import (
    MEMORY_NO_GAIN,
    MEMORY_NO_PREDICTED,
    MEMORY_NO_SMOOTHING,
)
from statsmodels.tsa.statespace.mlemodel import MLEModel
from statsmodels.tsa.statespace.simulation_smoother import SIMULATION_STATE, SimulationSmoother

BARE_LOOP, BEST_SETTING = "its bare loop", "its best setting"


def configure(ssm, design, transition, evolution_cov, obs_cov, prior_variance):
    """statsmodels' prior stands at the first observation, one step after ours."""
    d = len(transition)
    ssm["design"], ssm["transition"], ssm["selection"] = design, transition, np.eye(d)
    ssm["state_cov"], ssm["obs_cov"] = evolution_cov, obs_cov
    ssm.initialize_known(np.zeros(d), prior_variance * transition @ transition.T + evolution_cov)
    return ssm


def state_space(y, design, transition, evolution_cov, obs_cov, steady_state=False, **setting):
    """Without its steady state, it updates its covariances at every step."""
    setting |= {} if steady_state else {"tolerance": 0}
    ssm = SimulationSmoother(y.shape[1], len(transition), nobs=len(y), **setting)
    ssm.bind(np.ascontiguousarray(y))
    return configure(ssm, design, transition, evolution_cov, obs_cov, 1000.0)


def statsmodels_filter(*args, **kwargs):
    """Its compiled loop alone: no results object, and no paths that we do not keep either."""
    ssm = state_space(*args, **kwargs)
    ssm.set_conserve_memory(MEMORY_NO_GAIN | MEMORY_NO_PREDICTED | MEMORY_NO_SMOOTHING)
    return ssm._filter


def statsmodels_sweeps(model, y, obs_cov, sweeps, steady_state=False, draws_obs_cov=True):
    matrices = model.design, model.transition, model.evolution_cov, obs_cov
    ssm = state_space(y, *matrices, steady_state=steady_state)
    smoother = ssm.simulation_smoother(simulation_output=SIMULATION_STATE)
    n, p = y.shape

    def run():
        generator = np.random.default_rng(0)
        for _ in range(sweeps):
            smoother.simulate()
            if not draws_obs_cov:
                continue
            residuals = y - (model.design @ smoother.simulated_state).T
            scale = residuals.T @ residuals + np.eye(p)
            ssm["obs_cov"] = np.atleast_2d(invwishart.rvs(n + p, scale, random_state=generator))

    return run


class CholeskyLikelihood(MLEModel):
    """Σ = L L' with L free, from the same kind of start that a user has: the data's changes."""

    def __init__(self, model, y):
        super().__init__(y, k_states=model.n_states)
        configure(self.ssm, model.design, model.transition, model.evolution_cov, np.eye(2), 1000)
        self.lower = np.tril_indices(y.shape[1])

    @property
    def start_params(self):
        return np.linalg.cholesky(np.cov(np.diff(self.endog, axis=0).T) / 2)[self.lower]

    def update(self, params, **kwargs):
        params = super().update(params, **kwargs)
        root = np.zeros((self.k_endog,) * 2, dtype=params.dtype)
        root[self.lower] = params
        self["obs_cov"] = root @ root.T


def batched_filter(model, y, prior, on_step=None):
    """Algorithm 1, vectorised over the batch."""
    Ft, G, omega = model.design, model.transition, model.evolution_cov
    (B, T, p), d, n = y.shape, len(G), prior.weight
    m = np.zeros((B, d))
    P = np.tile(prior.state_cov * np.eye(d), (B, 1, 1))
    S = np.tile(prior.obs_cov * np.eye(p), (B, 1, 1))
    for t in range(T):
        a, R = m @ G.T, G @ P @ G.T + omega
        FtR = Ft @ R
        values, vectors = np.linalg.eigh(FtR @ Ft.T + S)
        inverse_root = (vectors / np.sqrt(values)[:, None]) @ vectors.mT
        z, K = np.einsum("bij,bj->bi", inverse_root, y[:, t] - a @ Ft.T), inverse_root @ FtR
        m, P = a + np.einsum("bi,bij->bj", z, K), R - K.mT @ K
        values, vectors = np.linalg.eigh(S)
        u = np.einsum("bij,bj->bi", vectors, np.sqrt(values) * np.einsum("bi,bij->bj", z, vectors))
        S, n = (n * S + u[:, :, None] * u[:, None, :]) / (n + 1), n + 1
        if on_step:
            on_step(S, z)
    return S


def batched_study(model, obs_cov, prior, n_steps, replications):
    """Only the mean path and the MSSE: less than `study` reports."""
    generator = np.random.default_rng(0)
    states = generator.standard_normal((n_steps, replications, 2))
    for t in range(1, n_steps):
        states[t] += states[t - 1] @ model.transition.T
    y = states + generator.standard_normal(states.shape) @ np.linalg.cholesky(obs_cov).T
    means = []
    batched_filter(
        model, y.swapaxes(0, 1), prior, lambda S, z: means.append((S.mean(0), (z**2).mean(0)))
    )
    return means
