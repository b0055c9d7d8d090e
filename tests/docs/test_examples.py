"""Every example in the README and the docs.

A page's ``python`` and ``sh`` blocks run in order in one folder, and one that opens with ``# NAME.toml`` or
``# NAME.py`` is saved there first. ``console`` blocks need hardware or minutes, so only their commands and
flags are checked.
"""

import os
import re
import runpy
import shlex
import sys
from pathlib import Path

import click
import pytest

from flowgraphs._cli import _build

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, *languages):
    found = re.findall(r"^```(\w+)\n(.*?)^```$", page.read_text(), re.MULTILINE | re.DOTALL)
    return [(language, text) for language, text in found if language in languages]


def pages_with(*languages):
    return pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, *languages)], ids=lambda p: p.name)


def plain_commands(text):
    """The arguments of each line, if all are ``pilotless`` commands that need no shell. That spares a process each."""
    lines = [line for line in text.replace("\\\n", "").splitlines() if line.strip()]
    plain = all(re.fullmatch(r"pilotless [^|&;<>$*~`#]*(#.*)?", line) for line in lines)
    return [shlex.split(line, comments=True)[1:] for line in lines] if plain else []


@pages_with("python", "sh")
def test_the_examples_run(page, tmp_path, monkeypatch):
    script = ["import pathlib as _pathlib, subprocess as _subprocess", "from flowgraphs._cli import main as _main"]
    for language, text in blocks(page, "python", "sh", "toml"):
        if name := re.match(r"# ([\w-]+\.py)\n" if language == "python" else r"# ([\w-]+\.toml)", text):
            script.append(f"_pathlib.Path({name[1]!r}).write_text({text!r}, 'utf-8')")
        if language == "python":
            script.append(text)
        elif language == "sh" and (commands := plain_commands(text)):
            script += [f"assert _main({words!r}) == 0" for words in commands]
        elif language == "sh":
            script.append(f"_subprocess.run(['bash', '-euo', 'pipefail', '-c', {text!r}], check=True)")
    (tmp_path / "page.py").write_text("\n".join(script))
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    monkeypatch.setenv("MPLBACKEND", "agg")
    runpy.run_path(str(tmp_path / "page.py"), run_name="__main__")  # here, where the kernels are loaded already


def console_commands():
    lines = [line for page in PAGES for _, text in blocks(page, "console") for line in re.split(r"(?<!\\)\n", text)]
    commands = [shlex.split(line.replace("\\\n", ""), comments=True) for line in lines if re.match(r"\S*\$ ", line)]
    return [[word.removeprefix(".venv/bin/") for word in words[1:]] for words in commands]


def test_commands_that_are_not_run_exist_with_their_flags():
    commands = [words for words in console_commands() if words[0] == "pilotless"]
    assert commands
    for _, *words in commands:
        command = _build()
        while isinstance(command, click.Group):
            command = command.get_command(click.Context(command), words.pop(0))
        known = {flag for option in command.params for flag in (*option.opts, *option.secondary_opts)}
        assert {word.split("=")[0] for word in words if word.startswith("--")} <= known | {"--help"}, words


def test_modules_that_are_not_run_exist():
    modules = [words[2] for words in console_commands() if words[:2] == ["python", "-m"]]
    paths = [ROOT / name.replace(".", "/") for name in modules if name.startswith(("benchmarks", "flowgraphs", "hw"))]
    assert paths and [path for path in paths if not (path.is_dir() or path.with_suffix(".py").exists())] == []
