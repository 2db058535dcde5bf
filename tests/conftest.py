import gc
import os
import signal
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

os.environ.setdefault("MPLBACKEND", "Agg")
# A shell starts a background job with SIGINT ignored, and some tests interrupt themselves.
signal.signal(signal.SIGINT, signal.default_int_handler)
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder with other people's files, which the project does not carry."""
    folder = os.environ.get("DLMCOV_TEST_DATA")
    if not folder:
        pytest.skip("DLMCOV_TEST_DATA does not name the folder of third-party test data")
    return Path(folder)


@pytest.fixture(scope="session")
def metals(shared):
    import pandas as pd

    return pd.read_csv(shared / "data" / "metals_monthly.csv", index_col=0, parse_dates=True)


@pytest.fixture
def run(capsys):
    """Run the command, and return its status, output and errors."""
    from dlmcov.cli.main import main

    def run(*arguments):
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as exit:
            status = exit.code
        return status, *capsys.readouterr()

    return run


@pytest.fixture
def no_collection():
    """Hypothesis runs a callback at each collection, and a signal that lands there is lost."""
    gc.disable()
    yield
    gc.enable()
