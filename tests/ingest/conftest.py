import pytest

from calib.ingest.read import read_tables
from calib.settings import load_settings


@pytest.fixture
def read(tmp_path):
    """Read text or bytes as a file, and return its one table."""

    def read(content, kind="tests", name="tests.csv", **settings):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        (table,) = read_tables(path, kind, load_settings(settings))
        return table

    return read
