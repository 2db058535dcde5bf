"""A short run of fuzz_tables.py."""

import pytest

import fuzz_tables
from dlmcov.io.sources import delimited


@pytest.fixture(params=["as text", "in bulk"])
def path(request, tmp_path, monkeypatch):
    """Blocks of a few lines make a small file take the way of a large one."""
    if request.param == "in bulk":
        monkeypatch.setattr(delimited, "SAMPLE_BYTES", 300)
        monkeypatch.setattr(delimited, "BLOCK_BYTES", 30)
    return tmp_path / "table.csv"


def test_any_form_is_read_right_or_refused_with_its_cause(path):
    assert sum(fuzz_tables.check_whole(path, seed) for seed in range(200)) > 190


def test_damage_never_crashes(path):
    for seed in range(200):
        fuzz_tables.check_damaged(path, seed)
