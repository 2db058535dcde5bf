"""The store of `compare`: nothing is computed twice, nothing is mixed in, and nothing is lost."""

import json
import shutil
import subprocess
import sys
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from studies import GIBBS, changes, levels, noise, sample_cov, table

import dlmcov
from dlmcov.experiments import estimators
from helpers import LEVEL, ROOT


@pytest.fixture
def work(monkeypatch):
    """How many replications each estimator has been given."""
    counts = {}

    def counting(estimate):
        def counted(self, cell, y, first):
            counts[self.name] = counts.get(self.name, 0) + len(y)
            return estimate(self, cell, y, first)

        return counted

    for kind in (estimators.BuiltIn, estimators.Own):
        monkeypatch.setattr(kind, "estimate", counting(kind.estimate))
    return counts


def test_only_what_is_new_is_computed(tmp_path, work):
    options = {
        "grid": {"p": [2]},
        "estimators": {"own": changes, "gibbs": GIBBS},
        "replications": 70,
    }
    for change, expected in [
        ({}, {"own": 70, "gibbs": 72}),
        ({}, {}),
        ({"replications": 100}, {"own": 30, "gibbs": 32}),
        ({"grid": {"p": [3, 2]}}, {"own": 100, "gibbs": 104}),
        ({"estimators": {"mle": "mle", "own": changes}}, {"mle": 256}),
        ({"losses": ["frobenius", "stein"], "replications": 9}, {}),
        ({"estimators": {"gibbs": GIBBS | {"burn": 6}}}, {"gibbs": 32}),
        ({"estimators": {"gibbs": GIBBS}}, {}),
    ]:
        options |= change
        work.clear()
        found = dlmcov.compare(
            levels, store=tmp_path / "new" / "store", rng=0, n_threads=1, **options
        )
        assert work == expected
        assert (found.seconds > 0).all()
        np.testing.assert_array_equal(found.values, dlmcov.compare(levels, rng=0, **options).values)


def test_failures_and_warnings_are_stored(tmp_path, work):
    own, both = {"root": lambda model, y: np.sqrt(1 + y[:, :1, :1]) * sample_cov(model, y)}, []
    for _ in range(2):
        with pytest.warns(UserWarning, match="'root' failed"):
            both.append(
                dlmcov.compare(
                    noise(5), estimators=own, replications=90, store=tmp_path, n_threads=1
                )
            )
    assert work == {"root": 90}
    assert both[0].warnings.all()
    pd.testing.assert_frame_equal(both[0].replicates(), both[1].replicates())


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    "change",
    [
        {"model": dlmcov.local_level(2, evolution_cov=0.50001)},
        {"obs_cov": 1 + 1e-9},
        {"n_steps": 21},
        {"prior": dlmcov.Prior(weight=2)},
        {"true_model": dlmcov.local_level(2)},
        {"true_dof": 5},
        {"initial_state": 1},
        {"obs_scale": 2},
        {"missing": 0.1},
    ],
    ids=lambda change: next(iter(change)),
)
def test_a_store_of_another_design_is_refused(tmp_path, change):
    design = dlmcov.Design(LEVEL, 1, 20)
    options = {"estimators": "spectral", "replications": 3, "store": tmp_path, "rng": 0}
    dlmcov.compare(lambda a: design, grid={"a": [1]}, **options)
    before = contents(tmp_path)
    with pytest.raises(ValueError, match="made for another design in the cell a=1"):
        dlmcov.compare(lambda a: replace(design, **change), grid={"a": [0, 1]}, **options)
    dlmcov.compare(lambda a: replace(design, obs_cov=np.eye(2)), grid={"a": [1]}, **options)
    assert contents(tmp_path) == before


def test_other_seeds_grids_versions_and_folders_are_refused(tmp_path):
    run = partial(dlmcov.compare, levels, estimators=changes, replications=3, store=tmp_path)
    first = run(rng=0)
    np.testing.assert_array_equal(run().values, first.values)
    with pytest.raises(ValueError, match="another seed"):
        run(rng=1)
    with pytest.raises(ValueError, match="whose grid has the names"):
        run(grid={"p": [2]})
    for other in (tmp_path / "cells", tmp_path / "store.json"):
        with pytest.raises(ValueError, match="neither a store"):
            run(store=other)
    header = tmp_path / "store.json"
    header.write_text(json.dumps(json.loads(header.read_text()) | {"version": 2}))
    with pytest.raises(ValueError, match="upgrade dlmcov"):
        run()
    header.write_text("{")
    with pytest.raises(ValueError, match="is damaged"):
        run()


SCRIPT = """
import functools
import numpy as np
FACTOR, OPTIONS, TARGET, calls, count = 1, {"factor": 1}, np.eye(3), [], 0
def helper(y, factor=1):
    return factor * y.mT @ y
class Scaled:
    def __init__(self, factor):
        self.factor, self.calls = factor, 0
    def __call__(self, cov):
        self.calls += 1
        return 1 * self.factor * cov
def make(enclosed):
    def own(model, y, scaled=Scaled(1), bound=functools.partial(helper, factor=1)):
        global count
        count += 1
        calls.append(len(y))
        cov = scaled(helper(y) + bound(y)) + [TARGET for _ in y]
        return 1.0 * FACTOR * OPTIONS.get("factor") * enclosed * cov
    return own
own = make(1)
"""
EDITS = {
    "FACTOR, OPTIONS, TARGET, calls, count = 1": "FACTOR, OPTIONS, TARGET, calls, count = 2",
    '{"factor": 1}': '{"factor": 2}',
    "np.eye(3)": "np.eye(3) * 2",
    "y, factor=1": "y, factor=2",
    "factor * y.mT": "factor * 2 * y.mT",
    "1 * self.factor": "2 * self.factor",
    "Scaled(1)": "Scaled(2)",
    "helper, factor=1": "helper, factor=2",
    "1.0 * FACTOR": "2.0 * FACTOR",
    "helper(y) + bound(y)": "helper(y) * bound(y)",
    "make(1)": "make(2)",
}


@pytest.mark.parametrize("edit", EDITS)
def test_a_function_that_has_changed_is_run_again(tmp_path, edit):
    def run(script, names=None, **options):
        exec(script, names := {"__name__": "__main__"} if names is None else names)
        found = dlmcov.compare(noise(5), estimators=names["own"], replications=4, rng=0, **options)
        return found.values, names

    before, names = run(SCRIPT, store=tmp_path)
    assert run("", names, store=tmp_path)[1]["calls"] == [4]  # Its own counts are no change,
    assert run("# nor is a comment.\n" + SCRIPT, store=tmp_path)[1]["calls"] == []
    after, expected = (run(SCRIPT.replace(edit, EDITS[edit]), store=x)[0] for x in (tmp_path, None))
    np.testing.assert_array_equal(after, expected)
    assert (after != before).all()


@pytest.mark.parametrize("damage", ["empty", "cut", "flipped", "lost"])
def test_a_damaged_file_is_computed_again(tmp_path, work, damage):
    run = partial(
        dlmcov.compare,
        noise(5),
        estimators=sample_cov,
        replications=150,
        store=tmp_path,
        n_threads=1,
    )
    expected, (path,) = run().values, tmp_path.rglob("64-127.npz")
    data = path.read_bytes()
    flipped = data[:2000] + bytes([data[2000] ^ 1]) + data[2001:]
    path.write_bytes({"empty": b"", "cut": data[:-99], "flipped": flipped, "lost": data}[damage])
    work.clear()
    if damage == "lost":  # It was still a draft at a kill.
        path.rename(path.with_name(f".{path.name}.0.tmp"))
        np.testing.assert_array_equal(run().values, expected)
    else:
        with pytest.warns(UserWarning, match="64-127.npz is damaged"):
            np.testing.assert_array_equal(run().values, expected)
    np.testing.assert_array_equal(run().values, expected)
    assert work == {"sample_cov": 64}


def test_kills_lose_only_the_tasks_under_way(tmp_path, work):
    options = {"estimators": {"spectral": "spectral", "gibbs": GIBBS | {"draws": 300}}, "rng": 2}
    options |= {"grid": {"p": [2, 3]}, "replications": 1000}
    arguments = options | {"store": str(tmp_path)}
    script = f"import dlmcov, studies; dlmcov.compare(studies.levels, **{arguments})"
    for wanted in (1, 30, 60):
        with subprocess.Popen([sys.executable, "-c", script], cwd=Path(__file__).parent) as child:
            while len(list(tmp_path.rglob("*.npz"))) < wanted:
                assert child.poll() is None
                time.sleep(0.002)
            child.kill()
    stored = 0
    for path in tmp_path.rglob("*.npz"):
        with np.load(path) as arrays:
            stored += len(arrays["replications"])
    found = dlmcov.compare(levels, store=tmp_path, n_threads=1, **options)
    assert 0 < sum(work.values()) == 2 * (1024 + 1000) - stored
    pd.testing.assert_frame_equal(
        table(found), table(dlmcov.compare(levels, **options)), check_exact=True
    )


def first_version(kind):
    prior, wave = dlmcov.Prior(0, 100, [1, 2], 3), np.arange(12) % 3
    trend = dlmcov.polynomial(2, damping=0.5, discount=0.9) + dlmcov.regression(2, 1)
    options = {
        "true_dof": 5,
        "initial_state": 1,
        "exog": wave,
        "obs_scale": 1 + wave,
        "missing": 0.1,
    }
    if kind == "plain":
        return dlmcov.Design(LEVEL, 1, 600)
    return dlmcov.Design(trend, [[2, 1], [1, 3]], 12, prior=prior, true_model=LEVEL, **options)


def test_a_store_of_version_1(tmp_path, work):
    """Its results are taken up, and the data and the estimates of that seed are still the same."""
    shutil.copytree(ROOT / "tests" / "data" / "store_v1", tmp_path / "store")
    chosen = {"mle": {"estimator": "mle", "prior": dlmcov.Prior(0, 10)}, "gibbs": GIBBS}
    options = {
        "grid": {"kind": ["plain", "rich"]},
        "estimators": chosen,
        "replications": 8,
        "rng": 0,
    }
    stored = dlmcov.compare(first_version, store=tmp_path / "store", losses="frobenius", **options)
    assert not work
    fresh = dlmcov.compare(first_version, losses="frobenius", **options)
    np.testing.assert_allclose(stored.values, fresh.values, rtol=1e-3)
