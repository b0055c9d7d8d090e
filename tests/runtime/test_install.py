"""How ``make`` sets up ``.venv``, with scripts that stand in for interpreters, so that nothing is downloaded."""

import shutil
import subprocess
from pathlib import Path

import pytest

from tests.peers import require

ROOT = Path(__file__).resolve().parents[2]
PYTHON = """#!/bin/sh
case "$1 $2" in
"-m venv") rm -rf .venv; mkdir -p .venv/bin; cp "$0" .venv/bin/python; cp "$0" .venv/bin/pip ;;
"-m pip") test {minor} -ge 11 && test ! -e offline ;;
*) test {minor} -ge 11 && echo "3.{minor} $0" ;;
esac
"""


@pytest.fixture
def clone(tmp_path):
    require(shutil.which("make"), "make")
    shutil.copytree(ROOT / "scripts", tmp_path / "scripts")
    for name in ("Makefile", "pyproject.toml"):
        shutil.copy(ROOT / name, tmp_path)
    (tmp_path / "the tools").mkdir()
    for tool in ("make", "sh", "sed", "cut", "rm", "mkdir", "cp", "touch"):
        (tmp_path / "the tools" / tool).symlink_to(shutil.which(tool))
    add_python(tmp_path / "the tools" / "python3", 10)
    return tmp_path


def add_python(path, minor):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(PYTHON.format(minor=minor))
    path.chmod(0o755)


def install(clone, *words):
    environment = {"PATH": str(clone / "the tools"), "HOME": str(clone)}
    return subprocess.run(["make", ".venv/installed", *words], cwd=clone, env=environment, capture_output=True)


@pytest.mark.parametrize("words", [[], ["PYTHON=python3"]])
def test_an_old_python_alone_is_refused_and_leaves_nothing(clone, words):
    done = install(clone, *words)
    assert done.returncode and b"needs Python 3.11 or later" in done.stderr and not (clone / ".venv").exists()


@pytest.mark.parametrize("place", ["the tools/python3.12", ".pyenv/versions/3.12.1/bin/python3"])
def test_a_newer_python_is_found_and_replaces_what_an_old_one_left(clone, place):
    add_python(clone / ".venv/bin/python", 10)
    add_python(clone / ".venv/bin/pip", 10)
    add_python(clone / place, 12)
    assert install(clone).returncode == 0 and "3.12" in (clone / ".venv/bin/python").read_text()


def test_a_failed_install_removes_a_new_venv_but_not_ones_own(clone):
    add_python(clone / "the tools/python3.12", 12)
    (clone / "offline").touch()
    assert install(clone).returncode and not (clone / ".venv").exists()
    for name in ("python", "pip"):
        add_python(clone / ".venv/bin" / name, 13)
    assert install(clone).returncode and "3.13" in (clone / ".venv/bin/python").read_text()
