"""Print pytest-benchmark's JSON as one Markdown table of ratios: ``report.py RESULTS.json``."""

import json
import sys
from collections import defaultdict
from pathlib import Path

from dlmcov._core.dispatch import INSTRUCTION_SET


def duration(seconds: float) -> str:
    unit, size = next(u for u in (("ms", 1e-3), ("µs", 1e-6), ("ns", 0)) if seconds >= u[1])
    return f"{seconds / (size or 1e-9):.3g} {unit}"


def main(path: str) -> None:
    results = json.loads(Path(path).read_text())
    cases: dict[str, dict[str, float]] = defaultdict(dict)
    for run in results["benchmarks"]:
        info = run["extra_info"]
        cases[run["group"]][info["who"]] = run["stats"]["min"] / info["units"]
    print(f"\n{results['machine_info']['cpu']['brand_raw']}, {INSTRUCTION_SET}\n")
    print("| case | dlmcov | peer | its time | ratio |\n|---|--:|---|--:|--:|")
    for case, times in cases.items():
        ours = times.pop("dlmcov")
        for who, theirs in times.items():
            ratio = f"{theirs / ours:.3g}" if theirs < 999 * ours else f"{theirs / ours:.0f}"
            print(f"| {case} | {duration(ours)} | {who} | {duration(theirs)} | {ratio} |")


if __name__ == "__main__":
    main(sys.argv[1])
