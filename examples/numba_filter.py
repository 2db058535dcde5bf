"""Calling dlmcov's C functions from a Numba loop, which Numba can cache."""

import llvmlite.binding
import numba
import numpy as np
from numba import types
from numba.extending import get_cython_function_address

import dlmcov

SIZE, POINTER, DOUBLE, INT = types.intp, types.voidptr, types.float64, types.intc
SPECTRAL, NULL = 1, 0


def bind(name, returns, *arguments):
    """Link by name. An address changes from run to run, so code that holds one is not cached."""
    address = get_cython_function_address("dlmcov.cython_api", name)
    llvmlite.binding.add_symbol(f"dlmcov_{name}", address)
    return types.ExternalFunction(f"dlmcov_{name}", returns(SIZE, SIZE, *arguments))


state_size = bind("state_size", SIZE)
workspace_size = bind("workspace_size", SIZE, SIZE)
init_state = bind("init_state", INT, *[POINTER] * 4, DOUBLE)
read_state = bind("read_state", INT, *[POINTER] * 5)
filter_step = bind("filter_step", INT, *[POINTER] * 5, DOUBLE, INT, DOUBLE, *[POINTER] * 4)


@numba.njit(cache=True)
def level_covariance(y: np.ndarray, discount: float) -> np.ndarray:
    """Algorithm 1 for a discounted local level, from the prior (0, I, I, 1)."""
    p = y.shape[1]
    state, work = np.empty(state_size(p, p)), np.empty(workspace_size(p, p, 0))
    zeros, identity, obs_cov = np.zeros(p), np.eye(p), np.empty((p, p))
    status = init_state(p, p, state.ctypes, zeros.ctypes, identity.ctypes, identity.ctypes, 1.0)
    for row in y:
        status = status or filter_step(
            p, p, state.ctypes, row.ctypes, identity.ctypes, NULL, NULL, discount, SPECTRAL, 1.0,
            NULL, NULL, NULL, work.ctypes,
        )  # fmt: skip
    if status or read_state(p, p, state.ctypes, NULL, NULL, obs_cov.ctypes, NULL):
        raise ValueError("the filter failed")
    return obs_cov


if __name__ == "__main__":
    y = dlmcov.simulate(dlmcov.local_level(3, evolution_cov=0.1), 500, 0.5 + np.eye(3), rng=0).y
    expected = dlmcov.filter(dlmcov.local_level(3, discount=0.8), y, dlmcov.Prior(0, 1, 1)).obs_cov
    np.testing.assert_allclose(level_covariance(y, 0.8), expected, rtol=1e-12)
    print("Numba's loop matches dlmcov.filter:", expected, sep="\n")
