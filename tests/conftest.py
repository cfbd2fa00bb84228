import ctypes
import os
import shutil
from pathlib import Path

import pytest
from hypothesis import settings

from calib.epanet.engine import library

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
def epanet_heads(tmp_path_factory, monkeypatch):
    """Give a file to the engine as it is, past all of calib's code. Heads are in its own unit."""

    def heads(path, *nodes):
        engine, project, found = library(), ctypes.c_void_p(), []
        with monkeypatch.context() as patch:
            folder = tmp_path_factory.mktemp("engine")
            shutil.copy(path, folder / "m.inp")
            patch.chdir(folder)
            engine.EN_createproject(ctypes.byref(project))
            assert engine.EN_open(project, b"m.inp", b"m.rpt", b"") == 0
            assert engine.EN_openH(project) == engine.EN_initH(project, 0) == 0
            assert engine.EN_runH(project, ctypes.byref(ctypes.c_long())) in (0, 6)
            for node in nodes:
                index, head = ctypes.c_int(), ctypes.c_double()
                assert engine.EN_getnodeindex(project, node.encode(), ctypes.byref(index)) == 0
                engine.EN_getnodevalue(project, index, 10, ctypes.byref(head))
                found.append(head.value)
            engine.EN_closeH(project)
            engine.EN_deleteproject(project)
        return found

    return heads
