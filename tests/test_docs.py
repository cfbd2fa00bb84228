"""The commands and the code in the manual run, and its links lead somewhere."""

import re
import shlex
import shutil
from pathlib import Path

import pytest
from typer.testing import CliRunner

from calib_flows.cli import app

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(console|python|csv|toml)(?: (\S+))?\n(.*?)^```", re.MULTILINE | re.DOTALL)


def calib(command):
    arguments = shlex.split(command, comments=True)[1:]
    # The flow has tests of its own, and its server would add ten seconds to each command here.
    if arguments[0] in ("run", "network") and "--direct" not in arguments:
        arguments.append("--direct")
    result = CliRunner().invoke(app, arguments)
    refused_rows = arguments[0] == "check" and result.exit_code == 1
    assert result.exit_code == 0 or refused_rows, f"{command}\n{result.output}{result.exception}"
    return result.output


@pytest.fixture(scope="module")
def workplace(tmp_path_factory):
    folder = tmp_path_factory.mktemp("manual")
    shutil.copytree(ROOT / "data", folder / "data")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        calib("calib run data/sample/tests.csv --pipes data/sample/pipes.csv")
    return folder


def runnable(page):
    return re.search(r"^```(console|python)", page.read_text(encoding="utf-8"), re.MULTILINE)


@pytest.mark.parametrize("page", list(filter(runnable, PAGES)), ids=lambda page: page.name)
def test_page_runs(page, workplace, tmp_path, monkeypatch):
    """A block that names a file after its language is saved under that name."""
    text = page.read_text(encoding="utf-8")
    monkeypatch.chdir(shutil.copytree(workplace, tmp_path / "work", symlinks=True))
    if "$ calib run data/sample" in text and "Nothing new" not in text:
        shutil.rmtree("reports")
    names = {}
    for language, file, block in BLOCK.findall(text):
        if file:
            Path(file).write_text(block, encoding="utf-8")
        elif language == "python":
            exec(block, names)
        elif language == "console":
            for exchange in re.split(r"^\$ ", block.replace("\\\n", ""), flags=re.MULTILINE)[1:]:
                command, *shown = exchange.splitlines()
                printed = " ".join(calib(command).split())
                for line in shown:
                    assert " ".join(line.removesuffix("...").split()) in printed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
