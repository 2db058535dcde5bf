"""Peers for a batch with Σ known, which compute every covariance once."""

import os

import numpy as np

PRIOR_VARIANCE = 1000.0


def numpy_loop(model, y, obs_cov, smooth):
    """The state's means alone, with time as the first axis."""
    Ft, G, omega = model.design, model.transition, model.evolution_cov
    (B, T, _), d = y.shape, len(G)
    rows, means = np.ascontiguousarray(y.swapaxes(0, 1)), np.empty((T, B, d))
    m, P, pulls = np.zeros((B, d)), PRIOR_VARIANCE * np.eye(d), []
    for t in range(T):
        R = G @ P @ G.T + omega
        if smooth:
            pulls.append(np.linalg.solve(R, G @ P))
        gain = np.linalg.solve(Ft @ R @ Ft.T + obs_cov, Ft @ R)
        P, a = R - gain.T @ Ft @ R, m @ G.T
        m = np.add(a, (rows[t] - a @ Ft.T) @ gain, out=means[t])
    for t in range(T - 2, -1, -1) if smooth else ():
        means[t] += (means[t + 1] - means[t] @ G.T) @ pulls[t + 1]
    return means.swapaxes(0, 1)


def dynamax_call(model, y, obs_cov, smooth):
    """Compiled beforehand. It returns the means and the log-likelihoods, and no covariances."""
    os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false intra_op_parallelism_threads=1"
    import jax

    jax.config.update("jax_enable_x64", True)
    from dynamax.linear_gaussian_ssm import inference

    G, omega = model.transition, model.evolution_cov
    first = PRIOR_VARIANCE * G @ G.T + omega  # its prior stands at the first observation
    arrays = np.zeros(len(G)), first, G, omega, model.design, obs_cov
    params = inference.make_lgssm_params(*map(jax.numpy.asarray, arrays))

    def one(params, series):
        found = (inference.lgssm_smoother if smooth else inference.lgssm_filter)(params, series)
        return found.smoothed_means if smooth else found.filtered_means, found.marginal_loglik

    data = jax.numpy.asarray(y)
    compiled = jax.jit(jax.vmap(one, (None, 0))).lower(params, data).compile()
    return lambda: jax.block_until_ready(compiled(params, data))[0]
