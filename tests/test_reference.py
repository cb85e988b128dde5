"""Every public name is in the API reference, with its parameters, result and a working example."""

import ast
import doctest
import inspect
import re
import runpy
import shutil
import traceback
import warnings
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import pytest

import scrmodels as scr
from support.quick import use_few_draws

ROOT = Path(__file__).parents[1]
is_public = runpy.run_path(str(ROOT / "docs" / "conf.py"))["is_public"]


def public_callables():
    """By name. A class's methods follow it."""
    for module in (scr, scr.datasets, scr.simulate, scr.parts, scr.parts.checks):
        for name in getattr(module, "__all__", dir(module)):
            value = getattr(module, name)
            if not (inspect.isfunction(value) or inspect.isclass(value)):
                continue
            if not hasattr(module, "__all__") and (
                value.__module__ != module.__name__ or name.startswith("_")
            ):
                continue
            yield f"{module.__name__}.{name}", value
            for member, method in inspect.getmembers(value, callable):
                if inspect.isclass(value) and is_public(method) and parameters(method):
                    owner = method.__qualname__.partition(".")[0]
                    if owner == name or owner not in scr.parts.__all__:
                        yield f"{module.__name__}.{name}.{member}", method


def parameters(value):
    if inspect.isclass(value):
        # A warning or an interface has only the constructor that Python gives it.
        makers = filter(inspect.isfunction, (value.__init__, value.__new__))
        if all(maker.__module__ == "typing" for maker in makers):
            return set()
    return set(inspect.signature(value).parameters) - {"self"}


def sections(value):
    pieces = re.split(r"^(\w+)\n-{3,}\n", inspect.getdoc(value) or "", flags=re.M)
    return {"Summary": pieces[0]} | dict(zip(pieces[1::2], pieces[2::2], strict=True))


def examples(value):
    return doctest.DocTestParser().get_examples(sections(value).get("Examples", ""))


CALLABLES = dict(public_callables())


@pytest.mark.parametrize("name", CALLABLES)
def test_a_docstring_gives_parameters_result_and_example(name):
    value = CALLABLES[name]
    found = sections(value)
    described = re.findall(r"^(\S.*?)(?: :.*)?\n +\S", found.get("Parameters", ""), re.M)
    names = [one.strip(" *") for line in described for one in line.split(",")]
    assert found["Summary"].strip()
    assert sorted(names) == sorted(parameters(value))
    if not inspect.isclass(value) and inspect.signature(value).return_annotation is not None:
        assert found.get("Returns", "").strip()
    assert examples(value)


def test_the_pages_list_every_top_level_name():
    files = [p for p in (ROOT / "docs/reference").glob("*.rst") if p.stem != "parts"]
    pages = "".join(p.read_text(encoding="utf-8") for p in files)
    listed = re.findall(r"^\.\. auto(?:function|class|exception):: (\w+)$", pages, re.M)
    assert sorted(listed) == sorted(n for n in scr.__all__ if callable(getattr(scr, n)))


def check_calls(source):
    """What would sample, or needs a user's file, is not run. Its calls must fit all the same."""
    for call in ast.walk(ast.parse(source)):
        if isinstance(call, ast.Call) and re.fullmatch(r"scr[\w.]+", ast.unparse(call.func)):
            function = eval(ast.unparse(call.func), {"scr": scr})
            inspect.signature(function).bind(*call.args, **{k.arg: k for k in call.keywords})


def run_examples(value, scope):
    for example in examples(value):
        if example.options.get(doctest.SKIP):
            check_calls(example.source)
        else:
            exec(example.source, scope)


@pytest.mark.manual
def test_the_examples_run(tmp_path, monkeypatch):
    matplotlib.use("Agg")
    shutil.copytree(ROOT / "data", tmp_path / "data")
    monkeypatch.chdir(tmp_path)
    use_few_draws(monkeypatch.setattr)
    page = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    study = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", scr.FitWarning)
        exec(re.search(r"```python\n(.*?)```", page, re.S)[1], study)
    names = {name: value for name, value in study.items() if name != "truth"}
    scopes, failures, without_data = {}, [], []
    for name, value in CALLABLES.items():
        scopes[name] = scopes.get(name.rpartition(".")[0], {}) | names
        try:
            with warnings.catch_warnings():
                run_examples(value, scopes[name])
        except pytest.skip.Exception:
            without_data.append(name)
        except Exception:
            failures.append(f"{name}\n{traceback.format_exc(-2)}")
        plt.close("all")
    assert not failures, "\n".join(failures)
    if without_data:
        pytest.skip(f"All ran but those that need the public data: {', '.join(without_data)}")
