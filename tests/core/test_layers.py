"""The rules between the three packages, and between their subpackages."""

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
MATHEMATICS = "core numerics files modulation coding ofdm channels deployment mimo gains receiver theory"


def dotted(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


def room(module):
    return ".".join(module.split(".")[:2])


SOURCES = {dotted(path): path for package in FORBIDDEN for path in (ROOT / package).rglob("*.py")}
ROOMS = sorted(name for name, path in SOURCES.items() if name.count(".") == 1 and path.name == "__init__.py")


@functools.cache
def nodes(module):
    return list(ast.walk(ast.parse(SOURCES[module].read_bytes())))


@functools.cache
def imports(module):
    """``(module, name)``, also within functions and for annotations alone."""
    found = []
    for node in nodes(module):
        if isinstance(node, ast.ImportFrom):
            inner = [f"{node.module}.{alias.name}" for alias in node.names]
            found += [(each if each in SOURCES else node.module, each.rpartition(".")[2]) for each in inner]
        elif isinstance(node, ast.Import):
            found += [(alias.name, None) for alias in node.names]
    return found


def reached(module):
    """All of our modules that one imports, directly or through others."""
    found, left = set(), [module]
    while left:
        new = {each for each, _ in imports(left.pop()) if each in SOURCES} - found
        found, left = found | new, [*left, *new]
    return found


@pytest.mark.parametrize("package", FORBIDDEN)
def test_imports_point_down(package):
    imported = {name.split(".")[0]: user for user in SOURCES if user.startswith(package) for name, _ in imports(user)}
    assert "numpy" in imported
    forbidden = FORBIDDEN[package] | {"tests", "benchmarks", "sionna", "torch"}
    assert not {name: user for name, user in imported.items() if name in forbidden}


def test_no_kernel_and_no_mathematics_imports_a_scenario():
    def compiles(module):
        return any(name in ("kernel", "inline", "numba") and "_cli" not in module for _, name in imports(module))

    def knows_scenarios(module):
        return bool({"dsp_blocks._scenario", "dsp_blocks._parameters", "dsp_blocks"} & set(map(room, reached(module))))

    rooms = [f"dsp_blocks._{name}" for name in MATHEMATICS.split()]
    plain = [module for module in SOURCES if room(module) in rooms or compiles(module)]
    assert set(rooms) <= set(ROOMS) and len(plain) > 50 and knows_scenarios("dsp_blocks._blocks.receiver")
    assert list(filter(knows_scenarios, plain)) == []


def test_the_mathematics_prints_nothing():
    names = [(user, node) for user in SOURCES if user.startswith("dsp_blocks") for node in nodes(user)]
    assert not [user for user, node in names if isinstance(node, ast.Name) and node.id == "print"]


def test_no_private_name_leaves_its_module():
    ours = [(user, name) for user in SOURCES for module, name in imports(user) if module in SOURCES]
    assert [(user, name) for user, name in ours if name and name.startswith("_")] == []


@pytest.mark.parametrize("level", [room, str], ids=["subpackages", "modules"])
def test_imports_form_no_circle(level):
    sorter = graphlib.TopologicalSorter()
    for user in SOURCES:
        sorter.add(level(user), *({level(module) for module, _ in imports(user) if module in SOURCES} - {level(user)}))
    assert len(list(sorter.static_order())) >= len(ROOMS)


def test_nothing_hides_an_import_from_that_check():
    assert [path.parent.name for package in FORBIDDEN for path in (ROOT / package).rglob("*.pyi")] == list(FORBIDDEN)
    lazy = [user for user in SOURCES if ("lazy_loader", None) in imports(user)]
    by_string = [user for user in SOURCES if user.startswith("dsp_blocks") and ("pkgutil", None) in imports(user)]
    assert (sorted(lazy), by_string) == (sorted(FORBIDDEN), [])


def test_the_packages_hold_only_subpackages_that_say_what_they_are_for():
    loose = [name for name in SOURCES if name.count(".") == 1 and name not in ROOMS]
    assert [name for name in loose if not name.startswith("flowgraphs.") or "._" in name] == ["flowgraphs.__main__"]
    assert all(ast.get_docstring(ast.parse(SOURCES[name].read_bytes())) for name in ROOMS)
