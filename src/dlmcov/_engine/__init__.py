"""The only Python that knows the kernels: states, threads, failures and checkpoints."""

from dlmcov._kernels import (
    SHAPES,
    Sampler,
    Stream,
    climb,
    covariance_entries,
    pull_back_entries,
    triangular_roots,
)

__all__ = [
    "SHAPES",
    "Sampler",
    "Stream",
    "climb",
    "covariance_entries",
    "pull_back_entries",
    "triangular_roots",
]
