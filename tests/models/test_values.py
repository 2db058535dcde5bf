"""Models, priors and free settings are values: they compare, hash, copy and clone."""

import copy
import pickle
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from sklearn.base import BaseEstimator, clone

import dlmcov
from dlmcov import Free, Prior


def values():
    level, season = dlmcov.local_level(2, discount=0.9), dlmcov.seasonal(2, 7, discount=0.99)
    return [
        *(level, level + season, season + level, (level + season).nested()),
        *(
            dlmcov.local_level(2, evolution_cov=x)
            for x in (1, 1 + 1e-15, [1, 2], Free(), Free("full"))
        ),
        *(dlmcov.cycle(1, Free(start=x), Free()) for x in (None, 5, 6)),
        *(dlmcov.cycle(1, 5, Free()), dlmcov.cycle(1, 6, Free())),
        *(dlmcov.var(2), dlmcov.var(2, 2), dlmcov.bvar(2), dlmcov.bvar(2, tightness=0.1)),
        *(dlmcov.DLM([[1]], [[1]], state_names=names) for names in (None, ["a"])),
        dlmcov.MatrixDLM(1, [1], [[1]]),
        *(Prior(), Prior(weight=1), Prior(0, 1, 1), Prior(0, 1, 2), Prior(0, 1, 1, diffuse=True)),
        *(Prior(obs_cov=pd.Series([1, 2], names)) for names in (["a", "b"], ["b", "a"])),
        *(Free(), Free("full"), Free(start=[1, 2])),
    ]


def test_those_built_alike_are_equal_and_no_others():
    for first, second in zip(values(), values(), strict=True):
        for same in (second, copy.deepcopy(first), pickle.loads(pickle.dumps(first)), clone(first)):
            assert same == first
            assert hash(same) == hash(first)
        assert first != "text"
    assert not any(a == b for a, b in combinations(values(), 2))


def test_the_spelling_of_a_number_does_not_matter():
    assert dlmcov.local_level(2, evolution_cov=1) == dlmcov.local_level(2, evolution_cov=np.eye(2))
    assert Prior(-0.0, [1, 2]) == Prior(0, np.array([1, 2], "float32"))


def test_a_model_comes_back_equal_from_a_checkpoint(tmp_path):
    model = dlmcov.polynomial(1, damping=0.9, evolution_cov=1) + dlmcov.seasonal(1, 4, discount=0.9)
    dlmcov.online(model, Prior(0, 1, 1)).save(tmp_path / "f")
    assert dlmcov.load(tmp_path / "f").model == model


@pytest.mark.parametrize("value", values()[::4], ids=repr)
def test_an_estimator_that_holds_one_can_be_cloned(value):
    class Holder(BaseEstimator):
        def __init__(self, held=None):
            self.held = held

    assert clone(Holder(value)).get_params() == {"held": value}
