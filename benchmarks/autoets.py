"""statsforecast's AutoETS, in an environment of its own: ``python autoets.py JOBS ANSWERS``.

JOBS is a pickled list of (series, period, horizon). Each answer has the quantiles 5%, 10%, ..., 95%
and the seconds that they took.
"""

import pickle
import sys
import time
import warnings
from pathlib import Path

import numpy as np
from statsforecast.models import AutoETS

LEVELS = list(range(10, 100, 10))


def answer(y: list[float], period: int, horizon: int) -> tuple[list[list[float]], float]:
    start = time.process_time()
    found = AutoETS(season_length=period).forecast(np.array(y), horizon, level=LEVELS)
    seconds = time.process_time() - start
    names = [*(f"lo-{n}" for n in LEVELS[::-1]), "mean", *(f"hi-{n}" for n in LEVELS)]
    return [found[name].tolist() for name in names], seconds


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    jobs = pickle.loads(Path(sys.argv[1]).read_bytes())
    answer(*jobs[0])  # whatever loads or compiles on first use is not timed
    Path(sys.argv[2]).write_bytes(pickle.dumps([answer(*job) for job in jobs]))
