"""The rules between the three packages, and between their rooms."""

import ast
import functools
import graphlib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
FORBIDDEN = {
    "dsp_blocks": {"hw", "flowgraphs", "zmq", "socket", "threading", "multiprocessing", "subprocess", "rich", "click"},
    "hw": {"flowgraphs", "rich", "click"},
    "flowgraphs": set(),
}


def nodes(package):
    return [(path, node) for path in (ROOT / package).rglob("*.py") for node in ast.walk(ast.parse(path.read_bytes()))]


@pytest.mark.parametrize("package", FORBIDDEN)
def test_imports_point_down(package):
    imported = {}
    for path, node in nodes(package):
        if isinstance(node, ast.Import):
            imported |= {alias.name.split(".")[0]: path for alias in node.names}
        elif isinstance(node, ast.ImportFrom) and not node.level:
            imported[node.module.split(".")[0]] = path
    assert "numpy" in imported
    forbidden = FORBIDDEN[package] | {"tests", "benchmarks", "sionna", "torch"}
    assert not {name: path for name, path in imported.items() if name in forbidden}


def test_the_mathematics_prints_nothing():
    assert not [path for path, node in nodes("dsp_blocks") if isinstance(node, ast.Name) and node.id == "print"]


def dotted(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


def room(module):
    return ".".join(module.split(".")[:2])


SOURCES = {dotted(path): path for package in FORBIDDEN for path in (ROOT / package).rglob("*.py")}
ROOMS = sorted(name for name, path in SOURCES.items() if name.count(".") == 1 and path.name == "__init__.py")


@functools.cache
def door(package):
    """Each name that a package exports, with the module that it comes from."""
    stub = SOURCES[package].with_suffix(".pyi")
    lines = ast.parse(stub.read_bytes()).body if stub.exists() else []
    return {alias.name: f"{package}.{line.module or alias.name}" for line in lines for alias in line.names}


@functools.cache
def imports(module):
    """Of our own modules, also within functions: ``(module, name)``."""
    found = []
    for node in ast.walk(ast.parse(SOURCES[module].read_bytes())):
        if isinstance(node, ast.ImportFrom) and node.module in SOURCES:
            found += [(node.module, alias.name) for alias in node.names]
        elif isinstance(node, ast.Import):
            found += [(alias.name, None) for alias in node.names if alias.name in SOURCES]
    return found


def origin(module, name):
    """The module that defines what is imported, behind any doors."""
    while name in (exports := door(module)):
        module = exports[name]
    return f"{module}.{name}" if f"{module}.{name}" in SOURCES else module


def test_rooms_are_entered_by_their_front_doors():
    crossings = [(user, module) for user in SOURCES for module, _ in imports(user) if room(module) != room(user)]
    assert len(crossings) > 100
    assert [(user, module) for user, module in crossings if module != room(module)] == []


def test_no_private_name_leaves_its_module():
    assert [(user, name) for user in SOURCES for _, name in imports(user) if name and name.startswith("_")] == []


@pytest.mark.parametrize("level", [room, str], ids=["rooms", "modules"])
def test_imports_form_no_circle(level):
    sorter = graphlib.TopologicalSorter()
    for user in SOURCES:
        sorter.add(level(user), *({level(origin(*each)) for each in imports(user)} - {level(user)}))
    assert len(list(sorter.static_order())) >= len(ROOMS)


def test_the_floors_hold_only_rooms_that_say_what_they_are_for():
    loose = [name for name in SOURCES if name.count(".") == 1 and name not in ROOMS]
    assert [name for name in loose if not name.startswith("flowgraphs.") or "._" in name] == ["flowgraphs.__main__"]
    assert all(ast.get_docstring(ast.parse(SOURCES[name].read_bytes())) for name in ROOMS)


def test_a_door_exports_nothing_that_a_module_would_hide():
    exports = [(each, name, module) for each in ROOMS for name, module in door(each).items()]
    assert [name for each, name, module in exports if f"{each}.{name}" in SOURCES.keys() - {module}] == []
