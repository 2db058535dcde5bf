"""Refusing, before any work is done, what memory or LAPACK cannot hold."""

import os
from functools import cache
from pathlib import Path

FEW_DOUBLES = 2**21  # which any memory holds, so that a short call can skip its check
MAX_DIMENSION = 46_340  # the largest n whose square is a 32-bit integer


@cache
def memory_limit() -> float:
    """Return the bytes of physical memory, or the container's limit if that is lower."""
    limits = [2.0**46]
    if hasattr(os, "sysconf"):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    try:
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):  # There is no container, or no limit.
        pass
    return min(limits)


def check_memory(doubles: float, what: str, remedy: str) -> None:
    if 8 * doubles > memory_limit():
        raise MemoryError(
            f"{what} would take {8 * doubles / 2**30:,.1f} GiB, and this machine has "
            f"{memory_limit() / 2**30:,.1f} GiB; {remedy}"
        )


def check_dimensions(n_series: int, n_states: int) -> None:
    size = max(n_series, n_states)
    what = f"a model with {n_series:,} series and {n_states:,} states"
    remedy = 'use a smaller one (keep="last" saves only the paths)'
    if size > MAX_DIMENSION:
        raise MemoryError(
            f"{what} needs matrices of {8 * size**2 / 2**30:,.1f} GiB, beyond LAPACK's integer "
            f"range of {MAX_DIMENSION:,} rows; {remedy}"
        )
    check_memory(12 * size**2, what, remedy)
