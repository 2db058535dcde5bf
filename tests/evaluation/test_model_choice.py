"""The choice of a model that `dlmcov fit` makes, without the command line."""

import numpy as np

import dlmcov
from dlmcov.evaluation.model_choice import choose_model
from helpers import SIGMA, assert_close, level_data


def test_a_season_is_found_where_there_is_one():
    level = level_data(160)
    seasonal = level + 8 * np.sin(np.pi / 2 * np.arange(160))[:, None]
    for y, has_season in [(level, False), (seasonal, True)]:
        fit, selection = choose_model(y, 4)
        assert ("seasonal" in repr(fit.model)) == has_season
        assert fit is selection.fits[0]
        assert selection.log_score[0] == max(selection.log_score)
        assert_close(fit.obs_cov, SIGMA, 0.4)


def test_a_model_that_is_given_whole_is_just_filtered():
    y = level_data()
    fit, selection = choose_model(y, None, ["trend"], discount=0.9)
    assert selection is None
    expected = dlmcov.filter(dlmcov.polynomial(2, discount=0.9), y)
    np.testing.assert_array_equal(fit.obs_cov, expected.obs_cov)
