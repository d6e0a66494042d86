"""The manual is true: its examples run, and the options, messages and pages that it names exist."""

import ast
import doctest
import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from kaldi_vts.commands._catalogue import ENTRIES
from kaldi_vts.commands._help import options_of
from kaldi_vts.commands.program import load_command

ROOT = Path(__file__).resolve().parents[2]
GENERATED = ("commands.md", "stages.md", "api.md")
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
WRITTEN = [page for page in PAGES if page.name not in GENERATED]
SHELL = re.compile(r"^```sh\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", re.S | re.M)  # an example, and what it prints


def text_of(page):
    return page.read_text("utf-8")


def each(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


@pytest.fixture
def recipe(here, demo_output):
    shutil.copytree(demo_output, here, dirs_exist_ok=True, ignore=shutil.ignore_patterns("ali.ark"))


@pytest.fixture
def installed(tmp_path_factory, monkeypatch):
    """Only kaldi-vts and the system's own programs are on the PATH."""
    program = tmp_path_factory.mktemp("bin") / "kaldi-vts"
    program.write_text(f"#!/bin/sh\nexec '{sys.executable}' -m kaldi_vts \"$@\"\n")
    program.chmod(0o755)
    monkeypatch.setenv("PATH", f"{program.parent}:/usr/bin:/bin")
    monkeypatch.delenv("PYTHONDONTWRITEBYTECODE", raising=False)  # or each command would compile the package again


def without_figures(text):
    """Figures differ a little between processors."""
    return " ".join(re.sub(r"[-+]?\d+\.\d+", "#", text).split())


@each([page for page in WRITTEN if SHELL.search(text_of(page))])
def test_shell_examples(page, here, installed, request):
    examples = SHELL.findall(text_of(page))
    if "kaldi-vts demo" not in examples[0][0]:
        request.getfixturevalue("recipe")
    script = "printf '\\0'\n".join(example for example, _ in examples)
    done = subprocess.run(["bash", "-e", "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert not re.search(r"\b[1-9]\d* with errors", done.stderr)
    for (_, shown), printed in zip(examples, done.stdout.split("\0"), strict=True):
        assert without_figures(shown) in without_figures(printed)


@each([page for page in WRITTEN if "```python" in text_of(page)])
def test_python_examples(page, recipe):
    blocks = re.findall(r"^```python\n(.*?)^```", text_of(page), re.S | re.M)
    names = {}
    for block in blocks:
        if block.startswith(">>>"):
            test = doctest.DocTestParser().get_doctest(block, names, page.name, str(page), 0)
            assert not doctest.DocTestRunner().run(test, clear_globs=False).failed
            names = test.globs
        else:
            exec(block, names)


def test_the_examples_of_help(recipe, cli):
    """In the order of the overview, since some read what earlier ones wrote."""
    cli("enhance-feats exp/tri1 data/test ark,scp:enhanced.feats,enhanced.scp")
    cli("collapse-model --num-gauss=16 exp/tri1 small.dubm")
    cli("train-nat --step=accumulate --work-dir=stats small.dubm data/train nat.dubm")
    for job in (1, 2):
        shutil.copy(next(Path("stats").glob("*stats*")), f"{job}.stats")
    for name in (name for name in ENTRIES if name not in ("demo", "completion")):
        for line in ENTRIES[name].example.replace("\\\n", " ").splitlines():
            cli(shlex.join(shlex.split(line, comments=True)[1:]))


def test_the_pages_name_only_options_that_exist():
    flags = {name: set(options_of(name, load_command(name))) for name in ENTRIES}
    text = "\n".join(map(text_of, WRITTEN)).replace("\\\n", " ")
    for name, line in re.findall(r"(?:kaldi-vts |`)([a-z-]+) (-[^|`\n]*)", text):
        if name in flags:
            assert set(re.findall(r"(?<![\w-])--[a-z0-9-]+", line.partition(" -- ")[0])) <= flags[name], line
    scripts = "".join(text_of(path) for folder in ("scripts", "egs") for path in (ROOT / folder).glob("**/*.[sp][hy]"))
    for flag in set(re.findall(r"`(--[a-z0-9-]+)", text)) - set().union(*flags.values()):
        assert re.search(rf"{flag}\b", scripts), flag


def test_troubleshooting_quotes_real_messages():
    trees = [ast.parse(text_of(path)) for path in (ROOT / "kaldi_vts").rglob("*.py")]
    nodes = (node for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Constant))
    strings = "\n".join(node.value for node in nodes if isinstance(node.value, str))
    strings += "".join(map(text_of, (ROOT / "scripts/steps/vts").iterdir()))
    quoted = re.findall(r"^\| `([^`]+)` \|", text_of(ROOT / "docs/troubleshooting.md"), re.M)
    assert len(quoted) > 10
    assert [message for message in quoted if message not in strings] == []


@each(PAGES)
def test_links_lead_somewhere(page):
    assert text_of(page).startswith("# ")
    for target in re.findall(r"\]\(([^)#:]+)[)#]", text_of(page)):
        assert (page.parent / target).exists()


def test_the_reference_is_current():
    pages = runpy.run_path(str(ROOT / "scripts/dev/make_reference.py"))["pages"]()
    stale = [name for name in GENERATED if text_of(ROOT / "docs" / name) != pages[name]]
    assert not stale, "run scripts/dev/make_reference.py"
