"""What a user's function depends on, so that a store can tell when it has changed.

That is its code, and every value that it names: defaults, enclosing and global variables, and in
turn what those hold. Functions and classes of installed packages count by their names alone.
"""

import sys
import sysconfig
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cache
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

from dlmcov._base.digests import digest

_DEEPEST = 20  # of values within values


@cache
def _is_installed(module: str | None) -> bool:
    if module is None or module == "__main__" or module not in sys.modules:
        return False
    path = getattr(sys.modules[module], "__file__", None)
    folders = tuple(map(sysconfig.get_path, ("stdlib", "purelib", "platlib")))
    is_ours = module.partition(".")[0] == "dlmcov"
    return is_ours or path is None or path.startswith(folders) or "site-packages" in path


def _names_in(code: CodeType) -> set[str]:
    inner = (_names_in(x) for x in code.co_consts if isinstance(x, CodeType))
    return set(code.co_names).union(*inner)


def _parts_of_function(function: FunctionType) -> Iterator[tuple[str, Any]]:
    code, names = function.__code__, sorted(_names_in(function.__code__))
    variables = {name: function.__globals__[name] for name in names if name in function.__globals__}
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # It is not yet assigned.
            variables[name] = cell.cell_contents
    yield "<code>", code
    yield from ((f"<default {i}>", x) for i, x in enumerate(function.__defaults__ or ()))
    yield "<defaults>", function.__kwdefaults__
    for name, value in variables.items():
        if isinstance(value, ModuleType) and not _is_installed(value.__name__):
            value = {x: vars(value)[x] for x in names if x in vars(value)}
        yield name, value


def _parts_of(value: Any) -> Mapping[str, Any] | str:
    """Return what an object consists of, or else its name."""
    if isinstance(value, ModuleType):
        return value.__name__
    if isinstance(value, CodeType):
        arguments = value.co_varnames[: value.co_argcount + value.co_kwonlyargcount]
        return {"": (value.co_code, value.co_consts, value.co_names, arguments)}
    if isinstance(value, MethodType):
        return {"<function>": value.__func__, "<self>": value.__self__}
    if isinstance(value, staticmethod | classmethod | property):
        return {"": value.fget if isinstance(value, property) else value.__func__}
    if hasattr(value, "__wrapped__") and not isinstance(value, FunctionType | type):
        return {"": value.__wrapped__}
    if isinstance(value, FunctionType):
        is_named = _is_installed(value.__globals__.get("__name__")) and not value.__closure__
        return (
            f"{value.__module__}.{value.__qualname__}"
            if is_named
            else dict(_parts_of_function(value))
        )
    if isinstance(value, type):
        if _is_installed(value.__module__):
            return f"{value.__module__}.{value.__qualname__}"
        own = {k: x for k, x in vars(value).items() if k[:2] != "__" or isinstance(x, FunctionType)}
        return own | {"<bases>": value.__bases__}
    try:  # What would be pickled is what an object holds.
        reduced = value.__reduce_ex__(4)
    except Exception:
        return type(value).__qualname__
    if isinstance(reduced, str):
        return reduced
    parts = [list(x) if isinstance(x, Iterator) else x for x in reduced[1:]]
    state = list(parts.pop(1)) if len(parts) > 1 and isinstance(parts[1], tuple) else []
    return {"<type>": type(value)} | {f"<{i}>": x for i, x in enumerate(parts + state)}


def _flatten(value: Any, path: str, above: tuple[int, ...]) -> Iterator[tuple[str, str]]:
    if id(value) in above or len(above) > _DEEPEST:
        return
    above = (*above, id(value))
    if not (isinstance(value, dict) and all(isinstance(key, str) for key in value)):
        with suppress(TypeError, RecursionError):
            yield path, digest(value)
            return
        if isinstance(value, list | tuple):
            value = {str(i): item for i, item in enumerate(value)}
        elif isinstance(value, dict):
            value = {"": list(value.items())}
        elif isinstance(value := _parts_of(value), str):
            yield path, digest(value)
            return
    yield path, digest(sorted(value))
    for name, part in list(value.items()):
        yield from _flatten(part, f"{path}/{name}", above)


def dependencies(function: Any) -> dict[str, str]:
    """Return the digest of each thing that it depends on, by a path of names."""
    return dict(_flatten(function, "", ()))
