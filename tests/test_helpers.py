"""The tests' own comparison must see an error in any entry, however large the others are."""

import numpy as np
import pytest

from helpers import assert_close

VAGUE_START = np.array([1e9, 1.0, 0.5])[:, None, None] * np.array([[2.0, 0.0], [0.0, 3e-8]])


@pytest.mark.parametrize("entry", [(2, 0, 0), (0, 1, 1), (1, 0, 1)])
def test_a_large_row_or_series_hides_no_error(entry):
    wrong = VAGUE_START.copy()
    wrong[entry] += 1e-7 * np.sqrt(
        wrong[entry[0], entry[1], entry[1]] * wrong[entry[0], entry[2], entry[2]]
    )
    assert_close(wrong, VAGUE_START, 1e-6)
    with pytest.raises(AssertionError, match=r"off by 1e-07"):
        assert_close(wrong, VAGUE_START, 1e-9)


@pytest.mark.parametrize("wrong", [[1e9, 1.001], [1e9, np.nan], [np.inf, 1], [1e9]])
def test_each_entry_of_a_vector_counts(wrong):
    with pytest.raises(AssertionError):
        assert_close(wrong, [1e9, 1.0], 1e-6)
