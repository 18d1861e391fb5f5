"""Every example in the README, docs/ and examples/ runs.

A page's blocks of one language run in order, in an empty folder that holds a copy of examples/.
Of the shell blocks, the lines that call mibridge run. A ``text`` block straight after a Python
block is what that block prints, up to its decimals, which depend on the versions of R's packages.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SCRIPTS = sorted([*(ROOT / "examples").glob("*.py"), *(ROOT / "examples").glob("*.R")])

pytestmark = pytest.mark.filterwarnings("ignore::mibridge.MibridgeWarning")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```$", page.read_text(), re.MULTILINE | re.DOTALL)


def commands(page):
    lines = "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines()
    return [line for line in lines if line.startswith("mibridge ")]


def pages_with(found):
    pages = [page for page in PAGES if found(page)]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


def run(*command):
    search = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        command, capture_output=True, text=True, env=os.environ | {"PATH": search}
    )
    assert done.returncode == 0, f"{command}\n{done.stdout}{done.stderr}"
    return done.stdout


def words(text):
    return re.sub(r"-?\d+(\.\d+)?(e[-+]\d+)?", "0", text).split()


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)


@pages_with(lambda page: blocks(page, "python"))
def test_python_blocks_run_and_print_what_is_shown(page, capsys):
    names, text = {"__name__": "example"}, page.read_text()
    for code in blocks(page, "python"):
        exec(compile(code, page.name, "exec"), names)
        shown = re.search(re.escape(code) + r"```\n+```text\n(.*?)```", text, re.DOTALL)
        printed = capsys.readouterr().out
        if shown:
            assert words(printed) == words(shown[1])


@pages_with(lambda page: blocks(page, "r"))
def test_r_blocks_run(page, r_package):
    Path("page.R").write_text("".join(blocks(page, "r")))
    run("Rscript", "page.R")


@pages_with(commands)
def test_commands_run(page):
    for command in commands(page):
        run("bash", "-o", "pipefail", "-c", command)


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.name)
def test_scripts_run(script, r_package):
    assert run("Rscript" if script.suffix == ".R" else sys.executable, script).strip()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text()):
        assert (page.parent / target).exists(), target
