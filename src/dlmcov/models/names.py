"""The names of a model's parts and of its states."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

from dlmcov.models.component import Component


def part_names(components: Sequence[Component]) -> list[str]:
    """The builders' names, numbered where one was used twice."""
    kinds = [part.kind for part in components]
    return [
        kind if kinds.count(kind) == 1 else f"{kind} {kinds[: i + 1].count(kind)}"
        for i, kind in enumerate(kinds)
    ]


def _names_of_part(part: Component, series: Sequence[Any], exog: Iterator[Any]) -> list[str]:
    roles = [f"{name} lag {lag + 1}" for lag in range(part.n_lags) for name in series]
    roles += [str(next(exog)) for _ in range(part.n_exog + part.n_inputs)][: part.n_exog]
    roles += part.roles
    if len(roles) == part.n_states:
        return roles
    if len(roles) * len(series) == part.n_states:
        return [f"{role}[{name}]" for role in roles for name in series]
    return [f"state {i}" for i in range(part.n_states)]


def state_names(
    components: Sequence[Component], series: Sequence[Any], exog: Sequence[Any] | None
) -> list[str]:
    """The states' names. One that several parts have is led by each part's name."""
    count = sum(part.n_exog + part.n_inputs for part in components)
    regressors = iter(exog or [f"x{k}" for k in range(count)])
    names = [_names_of_part(part, series, regressors) for part in components]
    users = Counter(name for group in names for name in set(group))
    return [
        name if users[name] == 1 else f"{part}.{name}"
        for part, group in zip(part_names(components), names, strict=True)
        for name in group
    ]
