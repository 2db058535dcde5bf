"""Run the first example of docs/studies.md, and save its picture: ``example_study.py OUT.png``."""

import re
import sys
from pathlib import Path

import matplotlib.pyplot as plt

if __name__ == "__main__":
    page = (Path(__file__).parents[1] / "docs" / "studies.md").read_text("utf-8")
    plt.switch_backend("Agg")
    exec(re.findall(r"(?ms)^```python\n(.*?)^```", page)[0], {})
    plt.savefig(sys.argv[1], dpi=90)
