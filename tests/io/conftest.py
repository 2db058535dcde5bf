import pytest

import dlmcov


@pytest.fixture
def read(tmp_path):
    def read(content, *args, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return dlmcov.read_table(path, *args, **options)

    return read
