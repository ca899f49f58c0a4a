"""Rules of the layout that the import linter cannot express."""

import ast
import graphlib
from collections import Counter

import pytest
from support import ROOT

PACKAGE = ROOT / "phqueue"
SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): path.read_text("utf-8") for path in PACKAGE.rglob("*.py")
}
MOST_FILES = 13
DOCUMENTED = {"_replace", "_asdict", "_fields", "_exit"}  # public in Python, despite their underscore


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def foreign_private_names(source):
    """Private names that are imported, or read from an object although this file never defines them."""
    nodes = list(ast.walk(ast.parse(source)))
    attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
    own = {node.name for node in nodes if isinstance(node, ast.FunctionDef | ast.ClassDef)}
    own |= {node.attr for node in attributes if getattr(node.value, "id", "") in ("self", "cls")}
    imported = {alias.name for node in nodes if isinstance(node, ast.ImportFrom) for alias in node.names}
    return sorted(filter(is_private, imported | ({node.attr for node in attributes} - own - DOCUMENTED)))


def imports(source):
    found = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom):
            found |= {node.module, *(f"{node.module}.{alias.name}" for alias in node.names)}
    return found & SOURCES.keys()


@pytest.mark.parametrize("line", ["from phqueue.laws.general import _named", "queue._regimes", "exact._FLOPS"])
def test_the_rule_on_private_names_can_fail(line):
    assert foreign_private_names(line)


def test_no_file_uses_the_private_names_of_another():
    assert {name: found for name, source in SOURCES.items() if (found := foreign_private_names(source))} == {}


def test_imports_make_no_circle_even_inside_functions():
    order = graphlib.TopologicalSorter({name: imports(source) for name, source in SOURCES.items()})
    assert len(list(order.static_order())) == len(SOURCES)


def test_each_folder_can_be_taken_in_at_a_glance():
    files = Counter(name.rpartition(".")[0] for name in SOURCES if not name.endswith("__init__"))
    assert [folder for folder, count in files.items() if count > MOST_FILES] == []


@pytest.mark.parametrize(
    ("kind", "home"), [("BrownianQueue", "brownian"), ("MarkovChain", "markov_chain"), ("SimPyModel", "simpy_model")]
)
def test_a_kind_is_known_only_to_its_own_files(kind, home):
    users = {
        name.rpartition(".")[2]
        for name, source in SOURCES.items()
        if any(getattr(node, "id", getattr(node, "name", None)) == kind for node in ast.walk(ast.parse(source)))
    }
    assert home in users and users <= {home, "__init__", "state_space", "story", "chain"}


def test_the_plain_simpy_model_is_short_and_uses_nothing_of_ours():
    source = SOURCES["phqueue.sim.engines.simpy.plain_model"]
    assert len(source.splitlines()) < 100 and not imports(source)
