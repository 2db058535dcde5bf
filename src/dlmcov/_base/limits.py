"""Refusing, before any work is done, what memory or LAPACK cannot hold."""

import os
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

FEW_DOUBLES = 2**21  # which any memory holds, so that a short call can skip its check
MAX_DIMENSION = 46_340  # the largest n whose square is a 32-bit integer


@cache
def _machine_limit() -> float:
    """Return the bytes of physical memory, or the container's limit if that is lower."""
    limits = [2.0**46]
    if hasattr(os, "sysconf"):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):  # There is no container, or no limit.
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    return min(limits)


def _process_limits() -> list[float]:
    """Return the bytes that are left under the process's own limits, which can change."""
    if sys.platform == "win32":
        return []
    import resource

    limits: list[float] = []
    for kind, column in ((resource.RLIMIT_AS, 0), (resource.RLIMIT_DATA, 5)):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            with suppress(OSError):  # Only Linux tells what is in use.
                pages = int(Path("/proc/self/statm").read_text().split()[column])
                limit -= pages * resource.getpagesize()
            limits.append(max(limit, 0))
    return limits


def memory_limit() -> float:
    """Return the most bytes that a request may take."""
    return min([_machine_limit(), *_process_limits()])


def check_memory(doubles: float, what: str, remedy: str) -> None:
    if doubles > FEW_DOUBLES and 8 * doubles > (limit := memory_limit()):
        raise MemoryError(
            f"{what} would take {8 * doubles / 2**30:,.1f} GiB, and this process can have "
            f"{limit / 2**30:,.1f} GiB; {remedy}"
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
