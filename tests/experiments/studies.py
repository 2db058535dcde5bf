"""Designs and estimators that the tests of `compare` share. Other processes import them too."""

import numpy as np

import dlmcov

SIGMA = np.array([[2.0, 0.6, 0], [0.6, 1, -0.3], [0, -0.3, 3]])
GIBBS = {"estimator": "gibbs", "draws": 20, "burn": 5, "chains": 1, "diagnose": False}


def levels(p=2, n_steps=40):
    return dlmcov.Design(dlmcov.local_level(p, evolution_cov=1), 0.5 + 0.5 * np.eye(p), n_steps)


def noise(n_steps, obs_cov=SIGMA, **options):
    """The state stays at zero, so the rows are the errors."""
    return dlmcov.Design(dlmcov.local_level(3), obs_cov, n_steps, **options)


def sample_cov(model, y):
    return y.mT @ y / y.shape[1]


def changes(model, y):
    return sample_cov(model, np.diff(y, axis=1)) / 3


def table(found, **options):
    return found.to_frame(**options).drop(columns="seconds")
