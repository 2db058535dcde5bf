import pytest
from threadpoolctl import threadpool_limits


@pytest.fixture(autouse=True)
def one_blas_thread():
    with threadpool_limits(1):
        yield


@pytest.fixture
def measure(benchmark):
    """Time ``run`` as contender ``who`` in ``case``. It does ``units`` of the case's work."""

    def measure(case, who, run, units):
        benchmark.group = case
        benchmark.extra_info.update(who=who, units=units)
        return benchmark(run)

    return measure
