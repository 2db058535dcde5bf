"""One row at a time, from a Python loop."""

from functools import partial

import numpy as np
import pytest
from filterpy.kalman import KalmanFilter

import dlmcov
import peers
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


SENSORS = {
    "level, p=1": dlmcov.local_level(1, evolution_cov=1),
    "level, p=2": dlmcov.local_level(2, evolution_cov=1),
    "trend, p=2": dlmcov.polynomial(2, evolution_cov=0.1),
}
N_SENSORS, N_ROWS = 5000, 200


def sensors(name):
    model, prior = SENSORS[name], dlmcov.Prior(0, 10, 2)
    y = dlmcov.simulate(model, N_ROWS, 2, size=N_SENSORS, rng=0).y
    return model, y, prior, dlmcov.filter(model, y, prior, keep="last").online()


@pytest.mark.parametrize("reads", ["", ", with p-values"])
@pytest.mark.parametrize("name", SENSORS)
def test_a_batched_stream(compare, name, reads):
    """The unit is one row of one member. With keep="last", the filter reports nothing of a row."""
    model, y, prior, stream = sensors(name)
    rows, units = np.ascontiguousarray(y.swapaxes(0, 1)), N_SENSORS * N_ROWS

    def ours():
        for row in rows:
            update = stream.update(row)
            if reads:
                update.p_value  # noqa: B018

    batch = partial(dlmcov.filter, model, y, prior, n_threads=1)
    others = {
        "the batch filter": (batch, units),
        "the same, keep=last": (partial(batch, keep="last"), units),
    }
    if not reads:
        others["batched NumPy"] = (
            partial(peers.batched_filter, model, y[:, :10], prior),
            10 * N_SENSORS,
        )
    compare(f"5000 streams, {name}{reads}", (ours, units), others)


def test_saving_a_batch(compare, tmp_path):
    stream = sensors("level, p=2")[-1]
    some = [stream[i] for i in range(50)]
    compare(
        "saving 5000 streams",
        (partial(stream.save, tmp_path / "all"), N_SENSORS),
        {"each alone": (lambda: [one.save(tmp_path / "one") for one in some], 50)},
    )
