"""Choosing the build of the engine, once, at import."""

import os
from importlib import import_module
from importlib.util import find_spec

from dlmcov._core.cpu import instruction_sets

_KNOWN = ("baseline", "avx2", "avx512")


def choose_instruction_set(ceiling: str | None) -> str:
    """The widest instruction set that this machine has, up to ``ceiling``."""
    if ceiling and ceiling not in _KNOWN:
        raise ValueError(f"DLMCOV_SIMD is {ceiling!r}; unset it or use one of {', '.join(_KNOWN)}")
    name = instruction_sets()[: _KNOWN.index(ceiling or _KNOWN[-1]) + 1][-1]
    if find_spec(f"dlmcov._core.engine_{name}") is None:
        raise ImportError(f"this dlmcov has no {name} code; build it without -Dportable=false")
    return name


INSTRUCTION_SET = choose_instruction_set(os.environ.get("DLMCOV_SIMD"))
ENGINE, BATCHED, SCALAR, AUTO = (
    import_module(f"dlmcov._core.{name}_{INSTRUCTION_SET}").table
    for name in ("engine", "batched", "scalar", "auto")
)
