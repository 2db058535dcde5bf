"""Writable copies of a repeated block, which share their memory until they are written to."""

import ctypes
import mmap
import os
import sys
from functools import cache
from math import lcm
from typing import Any

import numpy as np

from dlmcov._base.types import Array

_FEWEST_BYTES = 2**20
# A process may have only so many mappings.
_MOST_MAPPINGS, _SMALLEST_MAPPING = 64, 2**17
_MAP_FIXED = 0x10


@cache
def _system_mmap() -> Any:
    """Python's own cannot put a mapping at a given address."""
    function = ctypes.CDLL(None).mmap
    function.restype = ctypes.c_void_p
    function.argtypes = [ctypes.c_void_p, ctypes.c_size_t, *[ctypes.c_int] * 3, ctypes.c_long]
    return function


def _mapped_copies(block: Array, count: int) -> Array | None:
    """Map one file in memory, of some copies, privately again and again."""
    unit = lcm(block.nbytes, mmap.PAGESIZE)
    period = unit * -(-max(count * block.nbytes // _MOST_MAPPINGS, _SMALLEST_MAPPING) // unit)
    n_mappings = -(-count * block.nbytes // period)
    if sys.platform != "linux" or n_mappings < 3:
        return None
    with open(os.memfd_create("dlmcov"), "wb") as file:
        file.write(np.tile(block.ravel(), period // block.nbytes).data)
        file.flush()
        whole = np.frombuffer(mmap.mmap(-1, n_mappings * period, mmap.MAP_PRIVATE))
        options = mmap.PROT_READ | mmap.PROT_WRITE, mmap.MAP_PRIVATE | _MAP_FIXED, file.fileno(), 0
        for start in range(whole.ctypes.data, whole.ctypes.data + whole.nbytes, period):
            if _system_mmap()(start, period, *options) != start:
                return None
    return whole[: count * block.size]


def writable_copy(array: Array) -> Array:
    """Copy an array. On Linux, its leading axes take little memory if they only repeat."""
    if array.nbytes < _FEWEST_BYTES:
        return array.copy()
    block = array
    while block.ndim and (block.strides[0] == 0 or len(block) == 1):
        block = block[0, ...]
    try:
        found = _mapped_copies(block, array.size // block.size)
    except (AttributeError, OSError):  # The system does not allow it.
        found = None
    return array.copy() if found is None else found.reshape(array.shape)
