"""The tree keeps its shape. import-linter holds the directions between packages."""

import ast
import graphlib
from pathlib import Path

import grimp
import pytest

ROOT = Path(__file__).parents[1]
PACKAGES = sorted(file.parent for file in (ROOT / "wrbft").rglob("__init__.py"))
each_package = pytest.mark.parametrize("package", PACKAGES, ids=lambda p: str(p.relative_to(ROOT)))


def test_no_module_imports_itself_by_way_of_others_even_for_types():
    graph = grimp.build_graph("wrbft", cache_dir=None)
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    for name in graph.find_children("wrbft.crypto"):
        # The extension has no source, so importing it looks like importing its package.
        lines = graph.get_import_details(importer=name, imported="wrbft.crypto")
        if all(each["line_contents"].endswith("import _native") for each in lines):
            imports[name].discard("wrbft.crypto")
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) == len(imports) > 100


@each_package
def test_a_folder_needs_only_a_glance(package):
    assert len(list(package.glob("*.py"))) <= 16


@each_package
def test_a_package_says_what_it_may_import(package):
    assert "import" in ast.get_docstring(ast.parse((package / "__init__.py").read_text()))


def test_tests_mirror_the_packages():
    packages = {each.name for each in PACKAGES if each.parent.name == "wrbft"}
    assert packages <= {each.name for each in (ROOT / "tests").iterdir()}
