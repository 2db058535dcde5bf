"""One row at a time, from a Python loop."""

import numpy as np
import pytest
from filterpy.kalman import KalmanFilter
from problems import dense

import dlmcov


@pytest.mark.parametrize("who", ["dlmcov", "filterpy", "reference"])
def test_update(measure, who):
    model, y, obs_cov, prior = dense(2, 2, 1000)
    rows, stream, kalman = list(y), dlmcov.online(model, prior), KalmanFilter(2, 2)
    kalman.F, kalman.H = np.array(model.transition), np.array(model.design)
    kalman.Q, kalman.R = np.array(model.evolution_cov), obs_cov

    def ours():
        for row in rows:
            stream.update(row)

    def theirs():
        for row in rows:
            kalman.predict()
            kalman.update(row)

    def reference():
        dlmcov.reference.filter(model, y, prior)

    run = {"dlmcov": ours, "filterpy": theirs, "reference": reference}[who]
    measure("update() of one row, p=2, d=2", who, run, len(rows))
