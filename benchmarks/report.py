"""Print pytest-benchmark's JSON as one Markdown table of ratios: ``report.py RESULTS.json``."""

import json
import sys
from pathlib import Path
from statistics import median

from dlmcov._core.dispatch import INSTRUCTION_SET

UNITS = {"s": 1.0, "ms": 1e-3, "µs": 1e-6, "ns": 1e-9}


def duration(seconds: float) -> str:
    unit = next((unit for unit, size in UNITS.items() if seconds >= size), "ns")
    return f"{seconds / UNITS[unit]:.3g} {unit}"


def main(path: str) -> None:
    results = json.loads(Path(path).read_text())
    print(f"\n{results['machine_info']['cpu']['brand_raw']}, {INSTRUCTION_SET}\n")
    print("| case | dlmcov | peer | its time | ratio |\n|---|--:|---|--:|--:|")
    for run in results["benchmarks"]:
        ours = run["stats"]["median"] / run["extra_info"]["units"]
        own_cells = f"{run['group']} | {duration(ours)}"
        for who, times in run["extra_info"]["peers"].items():
            ratio = median(times) / ours
            shown = f"{ratio:.0f}" if ratio >= 100 else f"{ratio:.3g}"
            print(f"| {own_cells} | {who} | {duration(median(times))} | {shown} |")
            own_cells = " | "


if __name__ == "__main__":
    main(sys.argv[1])
