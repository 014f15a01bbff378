"""Rules of the source's structure that `lint-imports` and ruff cannot state."""

import ast
import inspect
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import hclimits

ROOT = Path(hclimits.__file__).parent
# Results import these when .plot() or .save() is called.
DRAWING_AND_SAVING = ("hclimits.plots.", "hclimits.io.stored.", "hclimits.laboratory.report.")


@pytest.fixture(scope="module")
def modules():
    paths = sorted(set(ROOT.rglob("*.py")) - set(ROOT.rglob("__init__.py")))
    return {
        ".".join(path.relative_to(ROOT.parent).with_suffix("").parts): ast.parse(path.read_bytes())
        for path in paths
    }


def imports(node, in_plot_or_save=False):
    if isinstance(node, ast.FunctionDef) and node.name.startswith(("plot", "save")):
        in_plot_or_save = True
    if isinstance(node, ast.ImportFrom):
        if not (in_plot_or_save and node.module.startswith(DRAWING_AND_SAVING)):
            yield node.module
            yield from (f"{node.module}.{each.name}" for each in node.names)
    elif isinstance(node, ast.Import):
        yield from (each.name for each in node.names)
    for child in ast.iter_child_nodes(node):
        yield from imports(child, in_plot_or_save)


def test_no_imports_go_in_a_circle_even_for_type_checking(modules):
    graph = {name: set(imports(tree)) & set(modules) for name, tree in modules.items()}
    assert "hclimits.core.counts" in graph["hclimits.core.limits"]
    # A circle raises CycleError, which names its modules.
    assert set(TopologicalSorter(graph).static_order()) == set(modules)


def test_no_two_classes_share_a_name(modules):
    names = Counter(
        node.name.lstrip("_")
        for tree in modules.values()
        for node in ast.walk(tree)
        if isinstance(node, ast.ClassDef)
    )
    assert {name for name, times in names.items() if times > 1} == set()


def test_every_public_function_says_what_it_returns():
    functions = filter(inspect.isfunction, (getattr(hclimits, name) for name in hclimits.__all__))
    assert [each.__name__ for each in functions if "Returns\n" not in each.__doc__] == []
