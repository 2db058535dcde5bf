"""The only Python that knows the kernels: states, threads, failures and checkpoints."""

from dlmcov._kernels import Sampler, Stream, triangular_roots

__all__ = ["Sampler", "Stream", "triangular_roots"]
