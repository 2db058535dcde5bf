"""Time the cases of grid.py: ``sweep.py [--only REGEX] [--picture OUT.png]``.

It prints each panel's range of ratios, as a Markdown table, and draws every case.
"""

import argparse
import re
import sys
import textwrap
import warnings
from collections import defaultdict
from statistics import median
from time import perf_counter

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from threadpoolctl import threadpool_limits

import grid
import peers

SECONDS = 0.6  # spent on a case, unless its fewest rounds take longer
LONG_ROUND = 1.0  # seconds, after which one round has little noise
MARKERS = {
    "statsmodels": "o",
    peers.BARE_LOOP: "_",
    peers.BEST_SETTING: "x",
    "NumPy": "s",
    "dynamax": "^",
}
WIN, LOSS = "#1f5f8b", "#d1372c"

Ratios = dict[str, dict[tuple[int, int], float]]  # by peer, then by (p, d)


def seconds_taken(run) -> float:
    start = perf_counter()
    run()
    return perf_counter() - start


def ratios_of(contenders: dict[str, grid.Timed]) -> dict[str, float]:
    """Each peer's time over ours. They take turns, so a machine that drifts slows them alike."""
    first = {who: seconds_taken(run) for who, (run, _) in contenders.items()}
    times, total = defaultdict(list), sum(first.values())
    for _ in range(1 if total > LONG_ROUND else min(max(int(SECONDS / total), 5), 100)):
        for who, (run, units) in contenders.items():
            if first[who] < 0.01:
                run()  # or it would feel the caches that the last contender left
            times[who].append(seconds_taken(run) / units)
    ours = times.pop("dlmcov")
    return {
        who: median(theirs / own for theirs, own in zip(taken, ours, strict=True))
        for who, taken in times.items()
    }


def measure(only: str) -> dict[str, Ratios]:
    found: dict[str, Ratios] = defaultdict(lambda: defaultdict(dict))
    for case in grid.cases():
        label = f"{case.panel}:{case.p},{case.d};"
        if re.search(only, label):
            ratios = ratios_of(case.contenders())
            for who, ratio in ratios.items():
                found[case.panel][who][case.p, case.d] = ratio
            print(label, *(f"{who} {r:.3g}" for who, r in ratios.items()), file=sys.stderr)
    return found


def print_ranges(found: dict[str, Ratios]) -> None:
    print("| job | peer | least, at (p, d) | median | most |\n|---|---|--:|--:|--:|")
    for panel, by_peer in found.items():
        for k, (who, ratios) in enumerate(by_peer.items()):
            worst, values = min(ratios, key=ratios.__getitem__), ratios.values()
            cells = f"{min(values):.3g} {worst} | {median(values):.3g} | {max(values):.3g}"
            print(f"| {'' if k else panel} | {who} | {cells} |")


def draw_panel(ax: Axes, title: str, by_peer: Ratios) -> None:
    for who, ratios in by_peer.items():
        colours = [WIN if ratio >= 1 else LOSS for ratio in ratios.values()]
        ax.scatter(range(len(ratios)), list(ratios.values()), 20, colours, marker=MARKERS[who])
    ax.set_xticks(range(len(ratios)), [f"{p},{d}" for p, d in ratios], rotation=90, fontsize=7)
    ax.set_yscale("log")
    ax.yaxis.set_major_formatter("{x:g}")
    ax.axhspan(0.1, 1, color=LOSS, alpha=0.08, linewidth=0)
    ax.set(ylim=(0.1, 1000), xlim=(-0.7, len(ratios) - 0.3))
    title = textwrap.fill(title, 2 * len(ratios) + 2, break_long_words=False)
    ax.set_title(title, fontsize=8, loc="left")
    ax.grid(axis="y", alpha=0.3)


def draw(found: dict[str, Ratios], path: str, row_length: int = 68) -> None:
    """Each panel is as wide as it has cases."""
    widths = {panel: len(next(iter(by_peer.values()))) for panel, by_peer in found.items()}
    rows: list[list[str]] = [[]]
    for panel, width in widths.items():
        if rows[-1] and sum(widths[other] for other in rows[-1]) + width > row_length:
            rows.append([])
        rows[-1].append(panel)
    figure = Figure((11, 2.6 * len(rows) + 0.4), layout="constrained")
    for strip, row in zip(figure.subfigures(len(rows), squeeze=False)[:, 0], rows, strict=True):
        axes = strip.subplots(
            1, len(row), sharey=True, squeeze=False, width_ratios=[widths[name] for name in row]
        )[0]
        axes[0].set_ylabel("peer's time / ours")
        for ax, panel in zip(axes, row, strict=True):
            draw_panel(ax, panel, found[panel])
    keys = [Line2D([], [], color=WIN, marker=m, ls="", label=who) for who, m in MARKERS.items()]
    keys.append(Line2D([], [], color=LOSS, marker="o", ls="", label="a loss; ticks are p,d"))
    figure.legend(handles=keys, loc="outside lower center", ncols=len(keys), frameon=False)
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", help='matched against "panel:p,d;"')
    parser.add_argument("--picture")
    options = parser.parse_args()
    warnings.filterwarnings("ignore", "The univariate filtering approach")
    with threadpool_limits(1):
        found = measure(options.only)
    print_ranges(found)
    if options.picture:
        draw(found, options.picture)


if __name__ == "__main__":
    main()
