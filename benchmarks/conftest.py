from time import perf_counter

import pytest
from threadpoolctl import threadpool_limits

SECONDS = 3  # spent on a case, unless its fewest rounds take longer


@pytest.fixture(autouse=True)
def one_blas_thread():
    with threadpool_limits(1):
        yield


def seconds_taken(run):
    start = perf_counter()
    run()
    return perf_counter() - start


@pytest.fixture
def compare(benchmark):
    """Time ``ours`` against ``peers``. Each is a function and the units of work that it does.

    They take turns, so that a machine whose speed drifts slows them alike. Whatever is quick
    enough to feel cold caches runs once more just before it is timed.
    """

    def compare(case, ours, peers):
        run, units = ours
        first = {who: seconds_taken(peer) for who, (peer, _) in {"": ours, **peers}.items()}
        times = {who: [] for who in peers}

        def time_peers():
            for who, (peer, peer_units) in peers.items():
                if first[who] < 0.1:
                    peer()
                times[who].append(seconds_taken(peer) / peer_units)
            run()

        benchmark.group = case
        benchmark.extra_info.update(units=units, peers=times)
        rounds = min(max(int(SECONDS / sum(first.values())), 3), 200)
        benchmark.pedantic(run, setup=time_peers, rounds=rounds)

    return compare
