"""Properties of the defaults, over drawn models, gaps, late starts, units and offsets."""

from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dlmcov
from helpers import assert_close, random_cov, with_gaps

pytestmark = pytest.mark.filterwarnings("ignore:the discounts run away")

DISCOUNTS = st.sampled_from([None, 0.9, 0.98])


class Case(NamedTuple):
    model: dlmcov.DLM
    y: np.ndarray  # a batch
    exog: np.ndarray | None

    def fit(self, y=None, exog=None, **options):
        exog = self.exog if exog is None else exog
        return dlmcov.filter(self.model, self.y[0] if y is None else y, exog=exog, **options)

    def _repr_pretty_(self, printer, _):
        printer.text(f"{self.model!r} on {self.y.shape}")

    def ahead(self, fit):
        return fit.forecast(1, exog=None if self.exog is None else self.exog[-1:])


@st.composite
def models(draw, p):
    if draw(st.integers(0, 3)) == 0:
        order, intercept = draw(st.integers(1, 2)), draw(st.booleans())
        return dlmcov.var(p, order, intercept, discount=draw(st.sampled_from([None, 0.99])))
    parts = [dlmcov.polynomial(p, draw(st.integers(1, 2)), discount=draw(DISCOUNTS))]
    if period := draw(st.sampled_from([0, 0, 2, 4, 7, 5.5])):
        parts.append(dlmcov.seasonal(p, period, discount=draw(st.sampled_from([None, 0.98]))))
    if n_exog := draw(st.integers(0, 2)):
        parts.append(dlmcov.regression(p, n_exog, discount=draw(st.sampled_from([None, 0.98]))))
    model = reduce(add, parts)
    return model.nested() if draw(st.booleans()) else model


@st.composite
def cases(draw):
    p, n_rows = draw(st.integers(1, 4)), draw(st.integers(50, 120))
    model, generator = draw(models(p)), np.random.default_rng(draw(st.integers(0, 2**32)))
    y = generator.multivariate_normal(np.zeros(p), random_cov(generator, p), (4, n_rows))
    y += draw(st.sampled_from([0, 0.3])) * generator.standard_normal(y.shape).cumsum(axis=1)
    y = with_gaps(y, generator, draw(st.sampled_from([0, 0.05, 0.25])))
    y[:, : draw(st.sampled_from([0, 1, 9, 25])), -1] = np.nan
    y += draw(st.sampled_from([0, 10, -1e4]))
    y *= 10.0 ** generator.integers(-1, 2, p)
    exog = 3 + generator.standard_normal((n_rows, model.n_exog)) if model.n_exog else None
    return Case(model, y, exog)


def assert_same_answers(case, fit, expected, unit=1.0):
    """To 1e-4 of each series' deviation. An offset of 1e4 costs four digits, and the prior six."""
    ours, theirs = case.ahead(fit), case.ahead(expected)
    sizes = np.sqrt(np.diag(theirs.cov[0]))
    for found, wanted, scale in (
        (fit.obs_cov / unit**2, expected.obs_cov, np.outer(sizes, sizes)),
        (ours.cov / unit**2, theirs.cov, np.outer(sizes, sizes)),
        (ours.mean / unit, theirs.mean, sizes),
    ):
        assert (np.abs(found - wanted) < 1e-4 * scale).all()


@settings(max_examples=150)
@given(cases(), st.sampled_from([1e-9, 0.3, 1e7]))
def test_results_are_finite_and_rescale(case, unit):
    fit = case.fit()
    assert np.isfinite(fit.loglik) and np.isfinite(fit.smooth().filled[30:]).all()
    if case.exog is not None:
        assert_close(case.fit(exog=case.exog / unit).obs_cov, fit.obs_cov, 1e-4)
    assert_same_answers(case, case.fit(unit * case.y[0]), fit, unit)


@settings(max_examples=150)
@given(cases(), st.sampled_from([1, 13, 200]))
def test_leading_empty_rows_change_nothing(case, n_empty):
    y = np.r_[np.full((n_empty, case.y.shape[2]), np.nan), case.y[0]]
    exog = (
        None if case.exog is None else np.r_[np.full((n_empty, case.model.n_exog), 50.0), case.exog]
    )
    fit, expected = case.fit(y, exog), case.fit()
    assert_same_answers(case, fit, expected)
    assert fit.loglik == pytest.approx(expected.loglik, abs=1e-3)


@settings(max_examples=150)
@given(cases(), st.integers(1, 49))
def test_batch_stream_and_single_fits_agree(case, split):
    single = case.fit()
    assert_same_answers(case, case.fit(case.y)[0], single)
    assert_same_answers(case, case.fit(kernel="lapack"), single)
    stream = dlmcov.online(case.model, single.prior)
    for rows in (slice(split), *range(split, case.y.shape[1])):
        stream.update(case.y[0, rows], None if case.exog is None else case.exog[rows])
    assert_same_answers(case, stream, single)
