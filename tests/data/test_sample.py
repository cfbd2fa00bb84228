import runpy

import pytest


@pytest.fixture(scope="module")
def generated(sample, tmp_path_factory):
    folder = tmp_path_factory.mktemp("sample")
    runpy.run_path(str(sample / "generate.py"))["generate"](folder)
    runpy.run_path(str(sample / "generate_town.py"))["generate"](folder)
    return folder


@pytest.mark.parametrize(
    "name",
    ["tests.csv", "pipes.csv", "truth-tests.csv", "truth-pipes.csv", "town.inp", "hydrants.csv"],
)
def test_the_generator_reproduces_the_file(name, generated, sample):
    assert (generated / name).read_text("utf-8") == (sample / name).read_text("utf-8")
