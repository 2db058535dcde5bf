"""Generated problems, and comparisons, for all the tests."""

import io
import json
import subprocess
import sys
import textwrap
import tracemalloc
import zipfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from hypothesis import strategies as st

import dlmcov

ROOT = Path(__file__).parent.parent
PATHS = (
    "obs_cov",
    "state_mean",
    "state_cov",
    "forecast_mean",
    "forecast_cov",
    "error",
    "std_error",
)
SIGMA = np.array([[2.0, 1.2], [1.2, 3.0]])
LEVEL = dlmcov.local_level(2, evolution_cov=0.5)
PRIOR = dlmcov.Prior(0, 10, 2)


def level_data(n_steps=60, size=None, rng=0):
    return dlmcov.simulate(LEVEL, n_steps, SIGMA, size=size, rng=rng).y


def covered(ahead, actual):
    """Whether each value lies in its 90% interval."""
    lower, upper = ahead.interval(0.9)
    return (lower <= actual) & (actual <= upper)


def deviations(covs):
    return np.sqrt(np.abs(np.diagonal(covs, 0, -2, -1)))


def _are_covariances(values):
    if values.ndim < 2 or values.shape[-1] != values.shape[-2]:
        return False
    bounds = deviations(values)[..., None] * deviations(values)[..., None, :]
    return (np.abs(values) <= 1.001 * bounds).all() and (
        np.abs(values - values.mT) <= 1e-3 * bounds
    ).all()


def entry_scales(values):
    """The scale of each entry, which no other row or series can inflate.

    A covariance C_ij has the scale sqrt(C_ii C_jj), and any other entry its own size. A series that
    passes through zero has no relative accuracy there, so it has at least its median size.
    """
    values = np.nan_to_num(np.asarray(values, float), posinf=0, neginf=0)
    if _are_covariances(values):
        return deviations(values)[..., None] * deviations(values)[..., None, :]
    sizes = np.abs(values)
    if values.ndim < 2 or not values.size:
        return sizes
    rows = values.reshape(-1, values.shape[-1])
    changes_sign = (rows.min(axis=0) < 0) & (rows.max(axis=0) > 0)
    return np.maximum(sizes, changes_sign * np.median(np.abs(rows), axis=0))


def assert_close(actual, expected, tolerance, scale=None):
    """Each entry is within ``tolerance`` times its scale, and NaN stands in the same places.

    Pass ``scale`` where an entry's own size is not its scale, as for a mean that may be zero.
    """
    actual, expected = np.asarray(actual), np.asarray(expected)
    assert actual.shape == expected.shape
    np.testing.assert_array_equal(np.isnan(actual), np.isnan(expected))
    scale = np.broadcast_to(entry_scales(expected) if scale is None else scale, expected.shape)
    with np.errstate(all="ignore"):
        same = (actual == expected) | np.isnan(expected)
        errors = np.where(same, 0, np.abs(1.0 * actual - expected) / scale)
    if not (errors <= tolerance).all():
        at = np.unravel_index(np.argmax(errors), errors.shape)
        raise AssertionError(
            f"entry {list(map(int, at))} of {expected.shape} is {actual[at]}, not {expected[at]}: "
            f"off by {errors[at]:.2g} of its scale, {scale[at]:.2g}; {tolerance:g} is allowed"
        )


def mean_scales(means, covs):
    """A mean is known to within its deviation, and is rounded in proportion to its size."""
    sizes = deviations(covs)
    return np.abs(means) + (sizes if sizes.shape == means.shape else sizes[..., None])


def assert_same_fit(fit, expected, tolerance):
    paths = expected.paths
    forecasts = mean_scales(paths.forecast_mean, paths.forecast_cov)
    scales = {
        "state_mean": mean_scales(paths.state_mean, paths.state_cov),
        "forecast_mean": forecasts,
        "error": forecasts,
        "std_error": 1 + np.abs(paths.std_error),
    }
    for name in PATHS:
        assert_close(getattr(fit.paths, name), getattr(paths, name), tolerance, scales.get(name))
    scales = {"state_mean": mean_scales(expected.state_mean, expected.state_cov)}
    for name in ("obs_cov", "state_mean", "state_cov", "loglik"):
        assert_close(getattr(fit, name), getattr(expected, name), tolerance, scales.get(name))


def random_cov(generator, size, rank=None):
    factor = generator.standard_normal((size, rank or size + 2))
    return factor @ factor.T / factor.shape[1]


def stable_matrix(generator, size, radius=0.95):
    return radius * np.linalg.qr(generator.standard_normal((size, size)))[0]


def with_gaps(y, generator, share=0.2, keep=0):
    y = y.copy()
    y[..., keep:, :][generator.random(y[..., keep:, :].shape) < share] = np.nan
    return y


class Problem(NamedTuple):
    model: dlmcov.DLM
    y: np.ndarray
    prior: dlmcov.Prior
    exog: np.ndarray | None


KINDS = ("fixed", "singular", "varying", "discount", "parts", "regression", "var")


def random_model(generator, kind, p, d, n_steps):
    design, transition = generator.standard_normal((p, d)), stable_matrix(generator, d)
    if kind == "fixed":
        return dlmcov.DLM(design, transition, evolution_cov=random_cov(generator, d))
    if kind == "singular":
        return dlmcov.DLM(design, transition, evolution_cov=random_cov(generator, d, rank=1))
    if kind == "varying":
        return dlmcov.DLM(
            generator.standard_normal((n_steps + 5, p, d)),
            [stable_matrix(generator, d) for _ in range(n_steps + 6)],
            evolution_cov=[random_cov(generator, d) for _ in range(n_steps + 7)],
        )
    if kind == "discount":
        return dlmcov.DLM(design, transition, discount=generator.uniform(0.85, 1))
    level = dlmcov.local_level(p, evolution_cov=0.3)
    if kind == "parts":
        cycle = dlmcov.DLM(design[:, :2], stable_matrix(generator, min(d, 2)), discount=0.9)
        return cycle + dlmcov.seasonal(p, 2, discount=0.97) + (level if d > 3 else cycle)
    if kind == "regression":
        return level + dlmcov.regression(p, 1 + d % 2, discount=0.95)
    return dlmcov.var(p, 1 + d % 2, intercept=d > 3, discount=0.97)


def make_problem(seed, kind, p, d, gaps, n_steps=45, size=None):
    generator = np.random.default_rng(seed)
    model = random_model(generator, kind, p, d, n_steps)
    shape = (n_steps, p) if size is None else (size, n_steps, p)
    y = generator.standard_normal(shape) @ np.linalg.cholesky(random_cov(generator, p)).T
    if gaps:
        y = with_gaps(y, generator, keep=2 * (kind == "var"))
        y[..., 9, :] = np.nan
    exog = generator.standard_normal((*shape[:-1], model.n_exog)) if model.n_exog else None
    d = model.n_states
    mean, cov = generator.standard_normal(d), random_cov(generator, d)
    shrink = 0.1 / p if kind == "var" else 1  # keeps the filled lags from exploding
    prior = dlmcov.Prior(shrink * mean, shrink * cov, random_cov(generator, p), weight=2.5)
    return Problem(model, y, prior, exog)


@st.composite
def problems(draw, max_series=12, max_states=12, kinds=KINDS, **options):
    kind = draw(st.sampled_from(kinds))
    p = draw(st.integers(1, min(max_series, 4) if kind == "var" else max_series))
    seed, d, gaps = draw(
        st.tuples(st.integers(0, 2**32), st.integers(1, max_states), st.booleans())
    )
    return make_problem(seed, kind, p, d, gaps, **options)


def statsmodels_system(model, y, prior):
    """The same state space with Σ known. Its prior stands at the first row, one step after ours."""
    from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

    (n, p), d = y.shape, model.n_states
    design, transition, evolution = (
        m if m.ndim == 3 else np.tile(m, (n + 1, 1, 1))
        for m in (model.design, model.transition, model.evolution_cov)
    )
    ssm = KalmanSmoother(p, d, nobs=n, tolerance=0)
    ssm.bind(y.copy())
    ssm["design"] = np.moveaxis(design[:n], 0, -1).copy()
    ssm["transition"] = np.moveaxis(transition[1 : n + 1], 0, -1).copy()
    ssm["state_cov"] = np.moveaxis(evolution[1 : n + 1], 0, -1).copy()
    ssm["selection"], ssm["obs_cov"] = np.eye(d), np.array(prior.obs_cov)
    first = transition[0]
    ssm.initialize_known(first @ prior.state_mean, first @ prior.state_cov @ first.T + evolution[0])
    return ssm


def run_python(code, **options):
    """Run code in a new interpreter, and return what it prints."""
    command = [sys.executable, "-c", textwrap.dedent(code)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def rewrite(path, header=lambda header: None, **arrays):
    """Change a saved stream's header or arrays."""
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    content = json.loads(members["header.json"])
    header(content)
    members["header.json"] = json.dumps(content)
    for name, array in arrays.items():
        np.save(buffer := io.BytesIO(), array)
        members[f"{name}.npy"] = buffer.getvalue()
    with zipfile.ZipFile(path, "w") as archive:
        for name, member in members.items():
            archive.writestr(name, member)


def peak_bytes(call):
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def differences(f, x, step=2e-4):
    """Central differences of the fourth order."""
    near = f(x + step * np.multiply.outer([1, -1, 2, -2], np.eye(len(x))))
    return (8 * (near[0] - near[1]) - near[2] + near[3]) / (12 * step)
