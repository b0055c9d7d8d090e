"""The rules between the three packages."""

import ast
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
