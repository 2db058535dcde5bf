"""One row at a time, from a Python loop."""

import numpy as np
from filterpy.kalman import KalmanFilter

import dlmcov
from problems import dense


def test_update(compare):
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

    compare(
        "update() of one row, p=2, d=2",
        (ours, 1000),
        {"reference": (reference, 1000), "filterpy": (theirs, 1000)},
    )
