import os
import shutil
from pathlib import Path

import pytest
from epanet_plus import EpanetAPI
from hypothesis import settings

ROOT = Path(__file__).parent.parent

os.environ.setdefault("PREFECT_SERVER_ANALYTICS_ENABLED", "false")
os.environ.setdefault("DO_NOT_TRACK", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def public_data():
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public data sets are not beside the project, in ../shared/data")
    return folder


@pytest.fixture(scope="session")
def sample():
    return ROOT / "data" / "sample"


@pytest.fixture
def write_model(tmp_path):
    def write(text, name="model.inp"):
        path = tmp_path / name
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return path

    return write


@pytest.fixture
def epanet_heads(tmp_path_factory):
    """Give a file to the engine as it is, past all of calib's code. Heads are in its own unit."""

    def heads(path, *nodes):
        folder = tmp_path_factory.mktemp("engine")
        engine = EpanetAPI(use_project=True, ignore_error_codes=[2, 3, 4, 5, 6])
        engine.createproject()
        engine.open(str(shutil.copy(path, folder / "m.inp")), str(folder / "m.rpt"), "")
        engine.openH()
        engine.initH(0)
        engine.runH()
        found = [engine.getnodevalue(engine.getnodeindex(node), 10) for node in nodes]
        engine.closeH()
        engine.deleteproject()
        return found

    return heads
