"""`read_table` against `pandas.read_csv` on large plain files: ``make bench-reading``.

Each reading has a process of its own, so that its peak memory can be told. Linux only.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import polars as pl

FILES = {  # rows, series, decimals (None for all of them), and whether there are dates
    "1 series": (6_700_000, 1, 4, True),
    "10 series": (1_750_000, 10, 4, True),
    "the same, a tenth": (175_000, 10, 4, True),
    "20 series, every digit": (510_000, 20, None, True),
    "3,000 series": (9000, 3000, 3, True),
    "5 series, no dates": (4_500_000, 5, 3, False),
}
READERS = ("dlmcov.read_table", "pandas.read_csv")
SCRIPT = """
import re, sys, time, warnings, dlmcov, pandas
warnings.simplefilter("ignore")
start = time.perf_counter()
{}(sys.argv[1])
print(time.perf_counter() - start)
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""


def write(path, n_rows, n_series, decimals, is_dated):
    walks = np.random.default_rng(0).normal(size=(n_rows, n_series)).cumsum(axis=0)
    frame = pl.DataFrame(walks if decimals is None else walks.round(decimals))
    if is_dated:
        minutes = np.datetime64("2000-01-01", "us") + np.arange(n_rows).astype("m8[m]")
        frame.insert_column(0, pl.Series("date", minutes))
    frame.write_csv(path, datetime_format="%Y-%m-%d %H:%M:%S")


def cost(reader, path):
    """Seconds, and kilobytes."""
    command = [sys.executable, "-c", SCRIPT.format(reader), path]
    return list(map(float, subprocess.check_output(command).split()))


if __name__ == "__main__":
    print(
        "| file | MB | seconds | over pandas' | peak MB | over pandas' |\n|---|--:|--:|--:|--:|--:|"
    )
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        for name, shape in FILES.items():
            write(path, *shape)
            ours, theirs = np.median([[cost(r, path) for r in READERS] for _ in range(5)], axis=0)
            time, memory = ours / theirs
            cells = f"{ours[0]:.2f} | {time:.1f} | {ours[1] / 1000:.0f} | {memory:.1f}"
            print(f"| {name} | {path.stat().st_size / 1e6:.0f} | {cells} |", flush=True)
