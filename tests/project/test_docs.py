"""The manual is true: its Python runs, and it names the commands and options that exist."""

import dataclasses
import doctest
import re
import shutil
from pathlib import Path

import pytest
from support import load, make_data

from kaldi_vts.commands import SUMMARIES
from kaldi_vts.commands.program import load_command
from kaldi_vts.settings import flag

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_python_examples(digits):
    results = doctest.testfile(str(ROOT / "docs/python.md"), module_relative=False, encoding="utf-8")
    assert results.attempted > 10
    assert not results.failed


def test_the_readmes_python(digits):
    """With the built-in system in the places that it names."""
    shutil.copytree("model", "exp/tri1")
    shutil.copytree(f"{make_data('data')}/conf", "conf")
    names = {"features": next(iter(load("ark:noisy.ark").values()))}
    exec(re.search(r"```python\n(.*?)```", PAGES[0].read_text("utf-8"), re.S)[1], names)
    assert names["clean"].shape == names["features"].shape
    assert names["words"] == ["one", "eight", "eight", "three"]


@pytest.mark.parametrize("name", SUMMARIES)
def test_the_pages_give_a_command_only_options_that_it_has(name):
    command = load_command(name)
    known = {flag(field.name) for kind in command.kinds for field in dataclasses.fields(kind)}
    text = "\n".join(page.read_text("utf-8") for page in PAGES).replace("\\\n", " ")
    for line in re.findall(rf"kaldi-vts {name} ([^|`\n]*)", text):
        assert set(re.findall(r"(?<![\w-])--[a-z0-9-]+", line.partition(" -- ")[0])) <= known


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    assert page.read_text("utf-8").startswith("# ")
    for target in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text("utf-8")):
        assert (page.parent / target).exists()
