"""Run the examples in the README and the manual. The blocks of one page share a namespace and a temporary folder."""

import os
import re
import subprocess
import sys
import textwrap
import tomllib
from pathlib import Path

import pytest

import spectral_gda as gda

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^( *)```(\w*)\n(.*?)^\1```$", re.MULTILINE | re.DOTALL)
FILE_NAME = re.compile(r"# ([\w-]+\.\w+)\n")
# These install the package, or start the tests or the benchmarks, and need a checkout to stand in.
SET_UP = re.compile(r"^.*(pip install|\bvenv\b|git clone|pytest|\.ci/run|tests/benchmarks).*$", re.MULTILINE)

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page):
    text = page.read_text(encoding="utf-8")
    for block in BLOCK.finditer(text):
        yield block[2], textwrap.dedent(block[3]), text.count("\n", 0, block.start(3))


def check_toml(code):
    tables = tomllib.loads(code)
    if "force_field" in tables or {"hamiltonian", "coordinates"} <= tables.keys():
        gda.load_case(tables)
    elif "flow" in tables:
        gda.load_case("pullen-edmonds").replace(**tables["flow"])


def run_shell(code, place):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        ["bash", "-e", "-o", "pipefail", "-c", SET_UP.sub("", code)],
        env=os.environ | {"PATH": path},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=900,
    )
    assert done.returncode == 0, f"{place}\n{code}\n{done.stderr}"


@each_page
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    namespace = {"__name__": "__main__"}
    for language, code, lines_above in blocks(page):
        place = f"{page.name}, line {lines_above}"
        assert language in ("python", "toml", "sh", "text", "math"), f"{place}: a {language!r} block would go untested"
        if language in ("toml", "text") and (name := FILE_NAME.match(code)):
            Path(name[1]).write_text(code, encoding="utf-8")
        if language == "python":
            exec(compile("\n" * lines_above + code, str(page), "exec"), namespace)
        elif language == "toml":
            check_toml(code)
        elif language == "sh":
            run_shell(code, place)
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", BLOCK.sub("", page.read_text(encoding="utf-8")), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each_page
def test_links_lead_to_files_and_headings(page):
    prose = re.sub(r"`[^`\n]*`", "", BLOCK.sub("", page.read_text(encoding="utf-8")))
    found = re.findall(r"\]\((?!\w+:)([^)#\s]*)#?([^)]*)\)", prose)
    links = [(page.parent / (target or page.name), anchor) for target, anchor in found]
    assert [target for target, _ in links if not target.exists()] == []
    assert [f"{target.name}#{anchor}" for target, anchor in links if anchor and anchor not in anchors(target)] == []


def test_ci_calls_the_test_command_of_the_readme():
    command = next(code for _, code, _ in blocks(ROOT / "README.md") if "pytest" in code)
    assert command.strip() in (ROOT / ".ci" / "run").read_text()


def test_the_readme_prints_what_it_says(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    found = {language: code for language, code, _ in blocks(ROOT / "README.md")}
    exec(found["python"], {})
    assert capsys.readouterr().out == found["text"]


@each_page
def test_every_module_that_a_page_names_exists(page):
    files = [path.as_posix() for folder in ("spectral_gda", "tests") for path in (ROOT / folder).rglob("*.py")]
    named = re.findall(r"`([\w/]+\.py)`", BLOCK.sub("", page.read_text(encoding="utf-8")))
    assert [name for name in named if not any(file.endswith(f"/{name}") for file in files)] == []
