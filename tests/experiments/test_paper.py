"""The paper's simulation tables."""

import numpy as np
import pytest

from dlmcov.experiments import paper


@pytest.mark.parametrize("design", list(paper.designs()), ids=str)
def test_tables_1_and_2(design):
    found = design.study(30_000, rng=0)
    published, ours = design.published_estimates(), paper.table_estimates(found)
    np.testing.assert_allclose(ours[:3], published[:3], rtol=0.03)
    if str(design) == "LL 3":
        published[3, 0] = 0.874  # printed as 0.784, but this is what the row's own entries give
    np.testing.assert_allclose(ours[3], published[3], atol=0.02)
    msse = np.r_[found.msse, design.study(4000, rng=1, estimator="known").msse]
    np.testing.assert_allclose(msse, design.published_msse(), atol=0.02)


def test_the_design_of_tables_3_and_4():
    estimates, errors = (np.array(t.rows)[:, 1:].astype(float) for t in paper.gibbs_tables(0, 1000))
    assert estimates.shape == errors.shape == (9, 8)
    np.testing.assert_allclose(estimates[-1, ::2], [2, 3, 5, 0.95], rtol=0.25)
    np.testing.assert_allclose(estimates[-1, 1::2], estimates[-1, ::2], rtol=0.15)
    np.testing.assert_allclose(errors[-1, 5::2], errors[-1, 4::2], rtol=0.05)


def test_over_many_series_the_sampler_is_nearer_the_true_correlation():
    means = np.array(paper.replicated_table(40, 0).rows)[:, 1:].astype(float)
    np.testing.assert_allclose(means[-1, ::2], [2, 3, 5, 0.95], rtol=0.05)
    assert 0.95 > means[:, 6].mean() > means[:, 7].mean()
