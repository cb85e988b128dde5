"""The manual's code runs, and its links lead somewhere."""

import json
import re
import runpy
import shutil
import warnings
from itertools import pairwise
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import pytest

import scrmodels as scr
from support.data import require_public
from support.quick import use_few_draws

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
# The tutorials run in full, and may raise only these warnings, which their text explains.
TUTORIALS = {"first-study": ["Animal 15", "The chains disagree", "Pareto"], "your-own-model": []}
QUICK = [page for page in PAGES + NOTEBOOKS if page.stem not in TUTORIALS]


def cells_of(notebook):
    return json.loads(notebook.read_text(encoding="utf-8"))["cells"]


def code_cells(notebook):
    return [cell for cell in cells_of(notebook) if cell["cell_type"] == "code"]


def warnings_of(cell):
    shown = (out["text"] for out in cell.get("outputs", []) if out.get("name") == "stderr")
    return [line for text in shown for line in "".join(text).splitlines()]


def blocks(page):
    if page in NOTEBOOKS:
        return ["".join(cell["source"]) for cell in code_cells(page)]
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


@pytest.mark.manual
@pytest.mark.parametrize("page", [p for p in QUICK if blocks(p)], ids=lambda p: p.name)
def test_the_code_runs(page, tmp_path, monkeypatch):
    matplotlib.use("Agg")
    shutil.copytree(ROOT / "data", tmp_path / "data")
    folder = tmp_path / "notebooks" if page in NOTEBOOKS else tmp_path
    folder.mkdir(exist_ok=True)
    monkeypatch.chdir(folder)
    use_few_draws(monkeypatch.setattr)
    scope = {"__name__": "__main__"}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", scr.FitWarning)
        for block in blocks(page):
            exec(compile(block, page.name, "exec"), scope)
    plt.close("all")


@pytest.mark.manual
@pytest.mark.parametrize("name", TUTORIALS)
def test_a_tutorial_runs_whole_with_no_warning_that_it_does_not_explain(name):
    if name == "first-study":
        require_public("blackbear")
    run = runpy.run_path(str(ROOT / "tools" / "run_notebooks.py"))["run"]
    for cell in run(ROOT / "notebooks" / f"{name}.ipynb").cells:
        for warning in warnings_of(cell):
            assert any(words in warning for words in TUTORIALS[name]), warning


@pytest.mark.parametrize("page", PAGES + NOTEBOOKS, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    prose = re.sub(r"```.*?```|`.*?`", "", page.read_text(encoding="utf-8"), flags=re.S)
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", prose):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            assert anchor in [
                re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings
            ], link


@pytest.mark.parametrize("notebook", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_holds_the_outputs_of_one_whole_run(notebook):
    cells = code_cells(notebook)
    assert [cell["execution_count"] for cell in cells] == list(range(1, len(cells) + 1))
    assert any("image/png" in out.get("data", {}) for cell in cells for out in cell["outputs"])


@pytest.mark.parametrize("notebook", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_speaks_of_each_warning_that_it_shows(notebook):
    for cell, after in pairwise([*cells_of(notebook), {"source": []}]):
        assert not warnings_of(cell) or "warn" in "".join(after["source"]), warnings_of(cell)
