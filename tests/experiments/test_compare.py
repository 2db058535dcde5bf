"""`compare` against closed forms and against the functions that it calls; and its failures."""

import pickle
import threading
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import digamma
from studies import GIBBS, SIGMA, changes, levels, noise, sample_cov, table

import dlmcov
from helpers import LEVEL, PRIOR, assert_close, peak_bytes

LOSSES = ["stein", "frobenius", "correlation"]
SHRUNK = {"sample": sample_cov, "shrunk": lambda model, y: 0.8 * sample_cov(model, y)}


def risks(n, factor=1.0):
    """Stein's and the squared Frobenius loss of a multiple of the sample covariance (Wishart)."""
    log_det = digamma((n - np.arange(3)) / 2).sum() + 3 * np.log(2 * factor / n)
    squares = (SIGMA**2).sum()
    variance = factor**2 * (squares + np.trace(SIGMA) ** 2) / n
    return np.array([3 * factor - log_det - 3, variance + (1 - factor) ** 2 * squares])


def test_means_errors_and_ratios_agree_with_closed_forms():
    options = {"estimators": SHRUNK, "losses": LOSSES[:2], "replications": 40_000, "rng": 0}
    found = dlmcov.compare(noise, grid={"n_steps": [8, 30]}, **options)
    expected = np.array([[risks(n), risks(n, 0.8)] for n in (8, 30)])
    assert np.abs((found.mean - expected) / found.se).max() < 3
    ratios = found.to_frame(relative_to="sample")
    errors = ratios["mean"] - (expected / expected[:, :1]).ravel()
    assert (errors.abs() <= 3 * ratios["se"]).all()
    assert ratios.query("estimator == 'sample'")[["mean", "se"]].values.tolist() == [[1, 0]] * 4


def test_the_standard_error_of_a_loss_whose_variance_is_known():
    losses = {"s11": lambda estimate, truth: estimate[:, 0, 0]}
    found = dlmcov.compare(
        noise(10), estimators=sample_cov, losses=losses, replications=20_000, rng=0
    )
    assert found.se.item() == pytest.approx(2 * np.sqrt(2 / 10 / 20_000), rel=0.02)
    assert found.median.item() == pytest.approx(
        2 * 9.34182 / 10, rel=0.02
    )  # That of χ² with 10 dof.


def test_intervals_cover_over_repeated_studies():
    """Each cell has its own draws, and so is a study by itself."""
    options = {"estimators": SHRUNK, "losses": LOSSES[:2], "replications": 256, "rng": 0}
    found = dlmcov.compare(lambda study: noise(12), grid={"study": range(1000)}, **options)
    truth = np.array([risks(12), risks(12, 0.8)])
    ratios = found.to_frame(relative_to="sample").query("estimator == 'shrunk'")
    errors = (ratios["mean"].to_numpy().reshape(-1, 2) - truth[1] / truth[0]).ravel() / ratios["se"]
    scores = np.hstack(
        [((found.mean - truth) / found.se).reshape(-1, 4), errors.values.reshape(-1, 2)]
    )
    coverage = (np.abs(scores) < 1.96).mean(axis=0)
    assert ((coverage > 0.93) & (coverage < 0.97)).all(), coverage


def losses_by_hand(estimates, truth):
    values = np.linalg.eigvals(np.linalg.solve(truth, estimates)).real
    corrs = [c / np.sqrt(np.outer(np.diag(c), np.diag(c))) for c in (*estimates, truth)]
    norms = (
        np.linalg.norm(x, axis=(1, 2)) ** 2 for x in (estimates - truth, corrs[:-1] - corrs[-1])
    )
    return np.array([(values - np.log(values) - 1).sum(axis=1), *norms])


WAVE = np.cos(np.arange(60))
DESIGNS = {
    "plain": dlmcov.Design(LEVEL, [[4, 1], [1, 3]], 60, prior=PRIOR),
    "gaps": dlmcov.Design(LEVEL, [4, 3], 60, missing=0.2),
    "five": dlmcov.Design(dlmcov.local_level(5, evolution_cov=0.1), 2, 60),
    "regression": dlmcov.Design(LEVEL + dlmcov.regression(2, 1), 4, 60, exog=WAVE, initial_state=1),
    "scaled": dlmcov.Design(LEVEL, 4, 60, obs_scale=2 + WAVE, true_dof=6),
    "discount": dlmcov.Design(dlmcov.local_level(2, discount=0.8), 4, 60, true_model=LEVEL),
    "var": dlmcov.Design(dlmcov.var(2), 1, 60, initial_state=[0.5, 0, 0.1, 0.5], missing=0.02),
}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", DESIGNS)
def test_the_losses_are_those_of_each_estimator_on_the_data_that_are_drawn(name):
    design, options = DESIGNS[name], {"obs_discount": 0.95, "obs_structure": "diagonal"}
    estimators = {x: x for x in ("spectral", "scoring", "mle")}
    estimators |= {"options": {"estimator": "spectral", "prior": dlmcov.Prior(weight=9), **options}}
    estimators |= {"gibbs": GIBBS}
    found = dlmcov.compare(design, estimators=estimators, losses=LOSSES, replications=8, rng=0)
    y = np.array([found.draw(i) for i in range(8)])
    inputs = {"model": design.model, "y": y, "exog": design.exog, "obs_scale": design.obs_scale}
    seed, sampling = (
        found._cells[0].seed(0, 1),
        {k: x for k, x in GIBBS.items() if k != "estimator"},
    )
    expected = [
        dlmcov.filter(prior=design.prior, **inputs).obs_cov,
        dlmcov.filter(prior=design.prior, estimator="scoring", **inputs).obs_cov,
        dlmcov.mle(prior=design.prior, **inputs).obs_cov,
        dlmcov.filter(prior=dlmcov.Prior(weight=9), **options, **inputs).obs_cov,
        dlmcov.gibbs(prior=design.prior, rng=seed, **sampling, **inputs).obs_cov_mean,
    ]
    for values, estimates in zip(found.values[0], expected, strict=True):
        assert_close(values, losses_by_hand(estimates, design.truth), 1e-6)
    assert (found.seconds > 0).all()


def test_free_settings_and_conjugate_models():
    free, conjugate = dlmcov.local_level(2, evolution_cov=dlmcov.Free()), dlmcov.bvar(2)
    estimators = {"mle": "mle", "gibbs": GIBBS, "known Ω": {"estimator": "mle", "model": LEVEL}}
    design = dlmcov.Design(free, 4, 300, true_model=LEVEL)
    found = dlmcov.compare(design, estimators=estimators, replications=8, rng=0)
    assert_close(
        found.values[0, 0, :, 5:6],
        losses_by_hand(dlmcov.mle(free, [found.draw(5)]).obs_cov, design.truth)[:1],
        1e-4,
    )
    assert found.mean.max() < 0.1
    design = dlmcov.Design(conjugate, [1, 9], 2000, initial_state=0.5 * np.eye(3, 2))
    assert dlmcov.compare(design, estimators="spectral", replications=50, rng=0).mean < 0.003


def drawn(design, replications=4000):
    batches = []

    def keep(model, y):
        batches.append(y)
        return np.ones((len(y), 1, 1)) * np.eye(y.shape[2])

    dlmcov.compare(design, estimators=keep, replications=replications, rng=0, n_threads=1)
    return np.concatenate(batches)


@pytest.mark.parametrize("dof", [None, 12])
def test_a_sigma_that_changes(dof):
    path = np.array([SIGMA, np.eye(3), 4 * SIGMA[::-1, ::-1]])
    design = noise(3, path, true_dof=dof, obs_scale=[1, 9, 1])
    covs = sample_cov(None, drawn(design, 40_000).swapaxes(0, 1)) / [[[1]], [[9]], [[1]]]
    for cov, expected in zip(covs, path, strict=True):
        assert_close(cov, expected, 0.03)
    np.testing.assert_array_equal(design.truth, path[-1])


def test_a_changing_sigma_feeds_back_through_the_lags():
    design = dlmcov.Design(dlmcov.var(1), np.array([9, 1, 1])[:, None, None], 3, initial_state=0.5)
    assert_close(drawn(design, 40_000).var(axis=0)[:, 0], [9, 3.25, 1.8125], 0.02)


def test_gaps_fall_at_random_on_the_same_values():
    whole, ragged = drawn(noise(20)), drawn(noise(20, missing=0.3))
    gaps = np.isnan(ragged)
    np.testing.assert_array_equal(ragged[~gaps], whole[~gaps])
    assert abs(gaps.mean() - 0.3) < 0.005
    assert np.abs(np.corrcoef(gaps.reshape(4000, -1).T) - np.eye(60)).max() < 0.07


ALL = {"spectral": "spectral", "scoring": "scoring", "mle": "mle", "gibbs": GIBBS, "own": changes}


@pytest.mark.parametrize("replications", [1, 2, 13, 130])
def test_adding_to_a_study_changes_no_earlier_result(replications):
    grid = {"n_steps": [30, 600], "p": np.array([3.0, 2.0])}
    more = dlmcov.compare(
        lambda p, n_steps: levels(int(p), n_steps),
        grid=grid,
        estimators=ALL,
        replications=135,
        rng=3,
    )
    fewer = {name: ALL[name] for name in ("own", "gibbs", "mle", "spectral")}
    options = {"estimators": fewer, "replications": replications, "rng": 3}
    less = dlmcov.compare(levels, grid={"p": [2], "n_steps": [600]}, **options)
    np.testing.assert_array_equal(less.values[0], more.values[3, [4, 3, 2, 0], :, :replications])
    np.testing.assert_array_equal(less.draw(0), more.draw(0, n_steps=600, p=2))


def test_cells_replications_and_seeds_have_draws_of_their_own():
    grid, options = (
        {"a": [0, 1, "1", True, None, 0.5]},
        {"estimators": sample_cov, "replications": 2100},
    )
    each = [
        dlmcov.compare(lambda a: noise(5), grid=grid, rng=x, **options) for x in (0, 1, None, None)
    ]
    assert len(np.unique([found.values for found in each])) == 4 * 6 * 2100


def test_any_form_of_grid():
    def design(sigma, model):
        return dlmcov.Design(model, sigma, 20)

    grid = {"sigma": [np.eye(2), (1, 2)], "model": [LEVEL, dlmcov.polynomial(2, evolution_cov=1)]}
    found = dlmcov.compare(design, grid=grid, estimators="spectral", replications=3, rng=0)
    assert found.to_frame()["model"].map(repr).tolist() == list(map(repr, grid["model"])) * 2
    for cells in (found.cells[1:], pd.DataFrame(found.cells[1:])):
        some = dlmcov.compare(design, grid=cells, estimators="spectral", replications=3, rng=0)
        np.testing.assert_array_equal(some.values, found.values[1:])
    assert found.draw(2, sigma=np.eye(2), model=LEVEL).shape == (20, 2)
    assert "sigma=(1, 2), model=polynomial(2" in found.summary()


def test_a_function_may_change_its_arguments_and_ask_for_more():
    def spoil(model, y):
        y[:] = 0
        return np.ones((len(y), 1, 1)) * SIGMA

    def spoil_loss(estimate, truth):
        estimate[:] = truth[:] = 0
        return estimate[:, 0, 0]

    def asks(model, y, n_steps, obs_scale, factor=1):
        return factor * y.mT @ (y / obs_scale[:, None]) / n_steps

    def design(n_steps):
        return noise(n_steps, obs_scale=np.ones(n_steps))

    options = {"grid": {"n_steps": [9]}, "replications": 70, "rng": 0}
    found = dlmcov.compare(
        design, estimators=[spoil, sample_cov, asks], losses=[spoil_loss, "stein"], **options
    )
    plain = dlmcov.compare(design, estimators=sample_cov, **options)
    assert_close(found.values[0, 1:, 1], plain.values[0, [0, 0], 0], 1e-12)


def fragile(model, y):
    if (y[:, 0, 0] > 2).any():
        raise ZeroDivisionError("too large")
    if (y[:, 0, 1] > 1).any():
        warnings.warn("a doubt", stacklevel=1)
    return np.where(y[:, :1, 2:] > 3, np.nan, sample_cov(model, y))


@pytest.mark.parametrize("n_threads", [1, 2])
def test_failures_and_warnings_are_counted_and_named(n_threads):
    filters, show = list(warnings.filters), warnings.showwarning
    options = {"replications": 500, "rng": 0, "n_threads": n_threads}
    with pytest.warns(UserWarning, match="'fragile' failed on .* too large") as caught:
        found = dlmcov.compare(noise(6), estimators=[fragile, sample_cov], **options)
    assert len(caught) == 1
    assert (filters, show) == (warnings.filters, warnings.showwarning)
    first = np.array([found.draw(i)[0] for i in range(500)])
    raises, is_lost = first[:, 0] > 2, (first[:, 0] > 2) | (first[:, 2] > 3)
    warns = (first[:, 1] > 1) & ~raises
    rows = found.replicates().query("estimator == 'fragile'")
    assert rows["value"].isna().tolist() == rows["error"].notna().tolist() == is_lost.tolist()
    assert set(rows["error"][raises]) == {"ZeroDivisionError: too large"}
    assert set(rows["error"][is_lost & ~raises]) == {"it returned NaN"}
    assert (rows["warning"] == "UserWarning: a doubt").tolist() == warns.tolist()
    frame, kept = found.to_frame(), found.values[0, 1, 0, ~is_lost]
    assert frame[["failures", "warnings"]].values.tolist() == [[is_lost.sum(), warns.sum()], [0, 0]]
    assert frame["mean"][0] == pytest.approx(kept.mean())
    assert frame["se"][0] == pytest.approx(kept.std(ddof=1) / np.sqrt(len(kept)))
    assert found.to_frame("sample_cov")["mean"].tolist() == pytest.approx([1, 1])
    assert f"'fragile' warned on {warns.sum()} of 500 replications" in found.summary()


def test_the_library_s_own_failures_and_warnings_are_counted_by_replication():
    design = dlmcov.Design(LEVEL, [[1, 0.9], [0.9, 1]], 8, missing=0.6)
    with pytest.warns(UserWarning, match="'mle' failed on .* has no values"):
        found = dlmcov.compare(design, estimators="mle", replications=128, rng=0)
    y = np.array([found.draw(i) for i in range(128)])
    assert np.isnan(found.values[0, 0, 0]).tolist() == np.isnan(y).all(axis=1).any(axis=1).tolist()

    estimators = {
        "mle": "mle",
        "spectral": {"estimator": "spectral", "prior": dlmcov.Prior(0, 9, 1e5)},
    }
    found = dlmcov.compare(
        replace(design, missing=0, n_steps=20), estimators=estimators, replications=40, rng=0
    )
    assert 0 < found.warnings[0, 0, 0] < found.warnings[0, 1, 0] == 40
    for row in found.replicates().itertuples():
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            if row.estimator == "mle":
                dlmcov.mle(LEVEL, found.draw(row.replication))
            else:
                dlmcov.filter(LEVEL, found.draw(row.replication), dlmcov.Prior(0, 9, 1e5))
        assert bool(caught) == isinstance(row.warning, str)
    short = dlmcov.compare(
        levels(), estimators={"short": GIBBS | {"diagnose": True}}, replications=5
    )
    assert "'short' warned on 5 of 5 replications, as on number 0: Convergence" in short.summary()


def test_another_thread_keeps_its_warnings():
    def meanwhile(model, y):
        thread = threading.Thread(target=warnings.warn, args=["from elsewhere"])
        thread.start()
        thread.join()
        return sample_cov(model, y)

    with pytest.warns(UserWarning, match="from elsewhere"):
        assert not dlmcov.compare(noise(5), estimators=meanwhile, replications=3).warnings.any()


def test_infinite_losses_are_shown():
    def rarely_indefinite(model, y):
        return sample_cov(model, y) * np.where(y[:, :1, :1] > 2, -1, 1)

    estimators = [rarely_indefinite, sample_cov]
    options = {"estimators": estimators, "losses": LOSSES, "replications": 200, "rng": 0}
    found = dlmcov.compare(noise, grid={"n_steps": [9, 1]}, **options)
    count = sum(found.draw(i, n_steps=9)[0, 0] > 2 for i in range(200))
    assert found.infinite[0].tolist() == [[count, 0, count], [0, 0, 0]]
    assert found.mean[0, 0, 0] == found.median[1, 1, 0] == np.inf > found.median[0, 0, 0]
    assert not found.failures.any()
    assert (
        found.infinite[1, 1, 0] == 200
    )  # One row gives a singular estimate, whatever the rounding.
    assert found.to_frame("sample_cov")["mean"][0] == np.inf
    assert "'rarely_indefinite' has an infinite 'stein' loss" in found.summary()


def test_a_loss_that_fails_leaves_the_other_losses():
    def root(estimate, truth):
        return np.sqrt(estimate[:, 0, 2])

    with pytest.warns(UserWarning, match="in the loss 'root', it returned NaN"):
        found = dlmcov.compare(noise(5), estimators=sample_cov, losses=[root, "stein"], rng=0)
    assert 400 < found.failures[0, 0, 0] == found.warnings[0, 0, 0] < 600
    assert found.failures[0, 0, 1] == 0


def test_the_tables():
    estimators = {"<b>$a$": "spectral", "own": lambda model, y: changes(model, y)}
    grid = {"p": [2, 3], "n_steps": [20, 30, 40]}
    found = dlmcov.compare(
        levels, grid=grid, estimators=estimators, losses=LOSSES, replications=7, rng=0
    )
    frame, rows, keys = found.to_frame(), found.replicates(), ["p", "n_steps", "estimator", "loss"]
    assert list(frame)[:9] == [*keys, "mean", "se", "median", "failures", "seconds"]
    grouped = rows.groupby(keys, sort=False)["value"].agg(["mean", "sem", "median"]).reset_index()
    pd.testing.assert_frame_equal(grouped.rename(columns={"sem": "se"}), frame.iloc[:, :7])
    assert frame["p"].dtype == rows["replication"].dtype == np.int64
    assert f"{found.mean[5, 1, 0]:.2f}"[:-1] in found.summary().split("p=3, n_steps=40")[1]
    assert "<b>" not in found._repr_html_()
    pd.testing.assert_frame_equal(table(pickle.loads(pickle.dumps(found))), table(found))
    assert np.isnan(dlmcov.compare(levels(), replications=1, rng=0).se).all()
    for call, error, text in [
        (lambda: found.draw(7, p=2, n_steps=20), IndexError, r"lie in \[0, 7\)"),
        (lambda: found.draw(0, p=2), ValueError, "3 cells have p=2"),
        (lambda: found.draw(0, p=4, n_steps=20), ValueError, "0 cells have"),
        (lambda: found.draw(0, q=2), TypeError, "no name 'q'"),
        (lambda: found.to_frame("mle"), ValueError, "relative_to must be one of"),
    ]:
        with pytest.raises(error, match=text):
            call()


def test_memory_grows_only_by_the_losses():
    """Tasks have their full size from the 33,000th replication on."""

    def peak(n):
        options = {"estimators": ["spectral", changes], "replications": n, "n_threads": 1}
        return peak_bytes(lambda: dlmcov.compare(levels(2, 500), **options))

    peak(10)
    assert peak(80_000) < peak(40_000) + 1.3 * 40_000 * 2 * 8


@pytest.mark.parametrize(
    ("options", "error", "text"),
    [
        ({"design": LEVEL}, TypeError, "design must be a Design"),
        ({"design": levels(), "grid": {"p": [2]}}, TypeError, "must be a function of its names"),
        ({"design": lambda: LEVEL}, TypeError, "must return a dlmcov.Design"),
        ({"grid": {"p": [2, 0]}}, ValueError, "the design in the cell p=0: n_series"),
        ({"grid": {"q": [2]}}, TypeError, "unexpected keyword argument 'q'"),
        ({"grid": {"p": 2}}, TypeError, "pass a list"),
        ({"grid": {"p": []}}, ValueError, "is empty"),
        ({"grid": {"p": [2, 2.0]}}, ValueError, "p=2 twice"),
        ({"grid": {"p": [object()]}}, TypeError, "put a label in the grid"),
        ({"grid": {"loss": [1]}}, ValueError, "cannot have the name 'loss'"),
        ({"grid": [{"p": 2}, {"n_steps": 9}]}, TypeError, "the same names"),
        ({"estimators": []}, ValueError, "one or more"),
        ({"estimators": ["mle", "mle"]}, ValueError, "different names"),
        ({"estimators": "best"}, ValueError, "must be one of 'spectral'"),
        ({"estimators": {"a": {"dof": 5}}}, ValueError, "among its options"),
        ({"estimators": {"estimator": "mle", "max_iter": 5}}, TypeError, "name them"),
        ({"estimators": {"a": {"estimator": "mle", "dof": 5}}}, TypeError, "no option 'dof'"),
        ({"estimators": {"a": {"estimator": "spectral", "dof": 0}}}, ValueError, "'a': dof must"),
        ({"estimators": {"a": GIBBS | {"draws": 0}}}, ValueError, "'a': draws must"),
        ({"estimators": {"a": GIBBS | {"model": dlmcov.bvar(2)}}}, ValueError, "exact posterior"),
        ({"estimators": {"a": GIBBS | {"model": dlmcov.var(3)}}}, ValueError, "has 3 series"),
        ({"estimators": {"a": lambda y: y}}, TypeError, r"must take \(model, y\)"),
        ({"estimators": {"a": lambda model, y: np.eye(2)}}, ValueError, r"'a': it returned shape"),
        ({"estimators": {"a": lambda model, y, k: y}}, TypeError, "parameter 'k' with no default"),
        ({"estimators": {"a": lambda model, y: None}}, ValueError, "returned None"),
        ({"losses": "mse"}, ValueError, "must be one of 'stein'"),
        ({"losses": {"a": lambda estimate, truth: 1}}, ValueError, "loss 'a': it returned shape"),
        ({"design": noise(9, np.ones((3, 3)))}, ValueError, "obs_cov, which is singular"),
        ({"design": noise(9, [1, 0, 1]), "losses": "correlation"}, ValueError, "variance of zero"),
        ({"replications": 0}, ValueError, "at least 1"),
        ({"replications": 10**13}, MemoryError, "the losses would take"),
        ({"executor": "dask"}, TypeError, "executor must be"),
        ({"store": 3}, TypeError, "name of a folder"),
    ],
)
def test_bad_studies(options, error, text):
    with pytest.raises(error, match=text):
        dlmcov.compare(**{"design": levels, "replications": 3} | options)


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ({"model": dlmcov.local_level(2, discount=0.9)}, "pass a true_model"),
        ({"model": dlmcov.local_level(2, evolution_cov=dlmcov.Free())}, "pass a true_model"),
        ({"true_model": dlmcov.local_level(3)}, "same n_series"),
        ({"obs_cov": [[1, 2], [2, 1]]}, "not positive semi-definite"),
        ({"obs_cov": np.ones((4, 1, 1)) * np.eye(2)}, "has 4 matrices; pass one, or 9"),
        ({"obs_cov": np.ones((9, 1, 1)) * np.eye(2), "model": dlmcov.bvar(2)}, "has one Σ"),
        ({"missing": 10}, "use 0.1 for 10%"),
        ({"prior": dlmcov.Prior(obs_cov=np.eye(3))}, "prior.obs_cov has shape"),
        ({"exog": np.ones(9)}, "has no regressors"),
        ({"obs_scale": np.ones(8)}, "obs_scale has shape"),
    ],
)
def test_bad_designs(options, text):
    with pytest.raises(ValueError, match=text):
        dlmcov.Design(**{"model": LEVEL, "obs_cov": 1, "n_steps": 9} | options)
