"""The manual's examples run, and its tables are true."""

import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT, exactly, run

import agentsim
from agentsim import limits

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)
# The examples on the other pages are long runs, or need a cluster.
RUNNABLE = ["README.md", "docs/tutorial.md", "docs/network.md", "docs/extending.md"]


def text_of(page):
    return (ROOT / page).read_text(encoding="utf-8")


@pytest.mark.parametrize("page", RUNNABLE)
def test_a_pages_examples_run_in_order(tmp_path, page):
    """A block that begins with `# NAME.EXT` is a file."""
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    commands = 0
    for language, code in BLOCK.findall(text_of(page)):
        if named := re.match(r"# (\w+\.\w+)\n", code):
            (tmp_path / named[1]).write_text(code, encoding="utf-8")
        elif not code.startswith("make "):
            words = {"python": [sys.executable, "-c", code], "sh": ["bash", "-ec", code]}[language]
            done = subprocess.run(words, cwd=tmp_path, env=environment, capture_output=True, text=True)
            assert done.returncode == 0, code + done.stderr
            commands += 1
    assert commands


def test_the_python_example_of_sweeps_runs(tmp_path, monkeypatch, capsys):
    blocks = dict(BLOCK.findall(text_of("docs/sweeps.md")))
    monkeypatch.chdir(tmp_path)
    Path("s.toml").write_text('[problem]\nkind = "logistic"\n[stop]\ntolerance = 0.1\n' + blocks["toml"])
    exec(blocks["python"], {})
    assert capsys.readouterr().out.count("'converged': 3") == 8


def test_the_scenario_reference_is_true_to_the_schema():
    assert runpy.run_path(str(ROOT / "docs/make_reference.py"))["page"]() == text_of("docs/scenario.md"), (
        "make reference"
    )


def test_the_architecture_page_shows_a_real_method():
    assert dict(BLOCK.findall(text_of("docs/architecture.md")))["python"] == text_of("agentsim/algorithms/pg_extra.py")


def test_the_stated_limits_are_the_enforced_ones():
    stated = re.findall(r"\| (\d+,[\d,]+) \|$", text_of("docs/scenario.md"), re.MULTILINE)
    assert sorted(stated) == sorted(f"{value:,}" for name, value in vars(limits).items() if name.isupper())


def test_every_column_and_public_name_is_explained():
    result = run(exactly(1))
    columns = {re.sub("_(mean|std)$", "_*", name) for name in result.trace} - {"iteration", "residual"}
    assert [
        name for name in columns if f"`{name}`" not in text_of("docs/results.md") + text_of("docs/scenario.md")
    ] == []
    assert [name for name in agentsim.__all__ if f"`{name}" not in text_of("docs/extending.md")] == []
    assert all(getattr(agentsim, name) for name in agentsim.__all__)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text_of(page)):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            titles = re.findall(r"^#+ (.*)", text_of(target), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]
