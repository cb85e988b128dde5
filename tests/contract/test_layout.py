"""The package keeps the layout that docs/architecture.md describes."""

import ast
import re
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import scrmodels as scr
from scrmodels.commands.fit import MODELS

ROOT = Path(scr.__file__).parent
ROWS = ["habitat survey", "readers", "datasets simulate", "engine", "parts", "inference results"]
ROWS += ["models", "studies commands cli __main__", "terms steps"]
DEPTH = {name: row for row, names in enumerate(ROWS) for name in names.split()}
# Habitat.from_points takes a file.
UPWARD = {"habitat.habitat": {"readers.gis.points"}}
FILES = {".".join(p.relative_to(ROOT).with_suffix("").parts): p for p in sorted(ROOT.rglob("*.py"))}


def exported(package):
    """From each name that a package's stub makes public, to the file that defines it."""
    stub = ROOT.joinpath(*filter(None, [package]), "__init__.pyi")
    nodes = ast.parse(stub.read_text(encoding="utf-8")).body if stub.exists() else []
    return {
        a.name: ".".join(filter(None, [package, n.module or a.name]))
        for n in nodes
        for a in n.names
    }


def imports(name):
    """The files and packages that a file imports, at any depth of its code."""
    found = set()
    for node in ast.walk(ast.parse(FILES[name].read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module.split(".")[0] == "scrmodels":
            module = node.module.partition(".")[2]
            for alias in node.names:
                inner = f"{module}.{alias.name}".lstrip(".")
                found.add(inner if inner in FILES else exported(module).get(alias.name, module))
    return found


@pytest.mark.parametrize("name", FILES)
def test_a_file_imports_nothing_from_a_row_below_nor_from_another_model(name):
    package = name.split(".")
    for other in (module.split(".") for module in imports(name) - UPWARD.get(name, set())):
        assert DEPTH.get(other[0], 0) <= DEPTH.get(package[0], 0), other
        if package[0] == other[0] == "models":
            assert package[1] == other[1], other


def test_no_files_import_each_other_in_a_circle():
    TopologicalSorter({name: imports(name) for name in FILES}).prepare()


@pytest.mark.parametrize("name", [name for name in FILES if name.endswith("builder")])
def test_a_builder_uses_only_public_names_and_its_own_folder(name):
    folder, tree = name.rpartition(".")[0], ast.parse(FILES[name].read_text(encoding="utf-8"))
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("scrmodels"):
            if not node.module.startswith(f"scrmodels.{folder}"):
                assert {alias.name for alias in node.names} <= set(scr.__all__), node.module
        elif isinstance(node, ast.Attribute) and getattr(node.value, "id", "") == "parts":
            assert node.attr in scr.parts.__all__


def test_shared_code_names_no_model():
    """Messages and docstrings may, to guide the user. Nothing may compare with a builder's name."""
    builders = [name for name, file in exported("").items() if file.endswith("builder")]
    assert len(builders) >= 9
    words = [
        *builders,
        *(folder.name for folder in (ROOT / "models").iterdir() if len(folder.name) > 6),
    ]
    for name, path in FILES.items():
        if name.split(".")[0] in ("engine", "parts", "inference", "results"):
            for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
                text = (
                    getattr(node, "value", None)
                    if isinstance(node, ast.Constant)
                    else getattr(node, "id", None)
                )
                if isinstance(text, str) and re.fullmatch(r"\w+", text):
                    assert not any(word in text for word in words), (name, text)


def test_every_builder_has_a_recovery_check_among_the_quick_tests():
    sources = (path.read_text("utf-8") for path in (ROOT.parent / "tests/models").rglob("*.py"))
    marks = re.findall(r"mark\.recovery\((.*)\)", "".join(sources))
    assert set(re.findall(r"\w+", " ".join(marks))) == set(MODELS)
