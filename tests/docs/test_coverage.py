"""The docs name all that is public, and their links lead somewhere."""

import importlib
import re

import pytest

from dsp_blocks._parameters.declared import PARAMETERS
from tests.docs.test_examples import PAGES, ROOT


@pytest.mark.parametrize("name", ["dsp_blocks", "hw", "flowgraphs"])
def test_the_api_page_lists_exactly_the_public_names(name):
    package = importlib.import_module(name)
    section = (ROOT / "docs" / "api.md").read_text().split(f"## `{name}`")[1].split("\n## ")[0]
    listed = [
        word for row in re.findall(r"^\| (`.*?) \|", section, re.MULTILINE) for word in re.findall(r"`(\w+)", row)
    ]
    assert sorted(listed) == sorted(package.__all__)
    assert all(getattr(package, public).__doc__ for public in package.__all__)


def test_every_parameter_is_in_the_docs():
    text = "".join(page.read_text() for page in PAGES)
    assert [name for name in PARAMETERS if f"--{name.replace('_', '-')}" not in text and f"`{name}`" not in text] == []


def test_links_lead_to_files_and_headings():
    broken = []
    for page in PAGES:
        for path, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
            target = page.parent / path if path else page
            if not target.exists():
                broken.append((page.name, path))
            elif anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
                if anchor not in [re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings]:
                    broken.append((page.name, path, anchor))
    assert broken == []


def test_the_readme_leads_to_every_page():
    readme = PAGES[0].read_text()
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []
