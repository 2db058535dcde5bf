"""What moved an estimate, as a bar for each release."""

from __future__ import annotations

from typing import Any

import numpy as np

from dlmcov._base.checks import as_count
from dlmcov.estimation.news import News
from dlmcov.plot._axes import one_axes
from dlmcov.plot._text import AS_TEXT, add_caption, literal


def news(found: News, *, largest: int = 15, ax: Any = None) -> Any:
    """The impacts of the ``largest`` releases, of the others together, and of the revisions."""
    if not isinstance(found, News):
        raise TypeError(f"found must come from dlmcov.news, not be {type(found).__name__}")
    order, count = np.argsort(-np.abs(found.impact), kind="stable"), as_count(largest, "largest")
    names, others = found._labels(), order[count:]
    bars = [(names[k], found.impact[k]) for k in order[:count]]
    bars += [(f"{len(others)} other releases", found.impact[others].sum())] * (len(others) > 0)
    labels, impacts = zip(*bars, ("revisions", found.revision_impact), strict=True)
    ax = one_axes(ax, (6.5, 1 + 0.28 * len(labels)))
    colours = ["C0" if impact > 0 else "C3" for impact in impacts[:-1]]
    ax.barh(range(len(labels)), impacts, color=[*colours, "0.6"])
    ax.set_yticks(range(len(labels)), list(map(literal, labels)), **AS_TEXT)
    ax.set_ylim(len(labels) - 0.5, -0.5)
    ax.axvline(0, color="0.3", linewidth=0.6)
    ax.set_xlabel("impact")
    ax.locator_params(axis="x", nbins=5)
    add_caption(ax, literal(found._title()), f"The bars add up to {found.new - found.old:+.3g}.")
    return ax
