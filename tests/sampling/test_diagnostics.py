"""R-hat and the effective sample size, against ArviZ and a closed form."""

import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy.signal import lfilter

from dlmcov.sampling.diagnostics import bulk_ess, diagnose, split_rhat


def autoregressions(shape, slope):
    return lfilter([1], [1, -slope], np.random.default_rng(0).standard_normal(shape))


@pytest.mark.parametrize("slope", [-0.6, 0, 0.5, 0.95, 1])
@pytest.mark.parametrize("shape", [(4, 1000), (2, 301), (3, 60), (1, 500)])
def test_against_arviz(shape, slope):
    """ArviZ gives one rank to the two draws beside the median, which are equally far from it."""
    chains, axes = (
        np.exp(autoregressions((20, *shape), slope) / 3),
        {"chain_axis": 1, "draw_axis": 2},
    )
    np.testing.assert_allclose(bulk_ess(chains), array_stats.ess(chains, **axes), rtol=1e-9)
    compared = chains.reshape(20, 2, -1) if shape[0] == 1 else chains
    expected = array_stats.rhat(compared, **axes)
    np.testing.assert_allclose(split_rhat(chains), expected, rtol=1 / np.prod(shape))


def test_the_effective_size_of_an_autoregression():
    found = bulk_ess(autoregressions((10, 4, 10_000), 0.8))
    np.testing.assert_allclose(found.mean(), 40_000 * 0.2 / 1.8, rtol=0.05)


def test_each_entry_of_each_member_has_its_own():
    draws = np.moveaxis(autoregressions((3, 2, 2, 4, 5000), 0.5), (1, 2), (3, 4))
    draws[1, :, :, 1, 1] = 2
    found = diagnose(draws, bulk_ess)
    assert np.argwhere(np.isnan(found)).tolist() == [[1, 1, 1]]
    assert found[2, 1, 0] == pytest.approx(bulk_ess(draws[2:, :, :, 0, 1])[0])
    assert np.isnan(diagnose(draws[0, :, :7], split_rhat)).all()
